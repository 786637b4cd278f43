"""A user's graph and what goes with it, in the forms that the core takes."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._frames import Frame, Matrix, as_pandas, coded, edge_frame, flattened, has_index, is_sparse, matrix, node_frame
from ._frames import numbers as as_numbers
from ._ids import Spellings, as_index, distinct_spellings

# The attributes in which igraph may keep its ids, which are then no numbers or dates to be converted.
IGRAPH_IDS = ("name", "_nx_name")


@dataclass
class GraphObject:
    node_count: int
    nodes: Frame
    ends: NDArray[np.uint32]
    edges: Frame
    is_directed: bool


# Each with the name of its form, by which the core knows it.
HeldGraph = tuple[str, Any]
HeldCovariates = tuple[str, Any]


@dataclass
class Held:
    graph: HeldGraph | None = None
    covariates: HeldCovariates | None = None
    node_values: list[Frame] = field(default_factory=list)
    unobserved: Frame | None = None
    pair_covariates: list[tuple[str, HeldGraph]] = field(default_factory=list)


@dataclass
class Graph:
    """A graph as the core takes it, with the user's own objects in which its ids may stand."""

    held: HeldGraph
    spellings: Spellings = field(default_factory=dict)
    table: pd.DataFrame | None = None
    id_holders: list[Any] = field(default_factory=list)

    def add_edge_values(self, name: str, values: Any) -> None:
        """One value for each edge: in a column of this name, or in place of a matrix's cells."""
        held = self.held[1]
        if isinstance(held, Frame | GraphObject):
            frame = held if isinstance(held, Frame) else held.edges
            frame.columns += edge_frame(pd.DataFrame({name: list(values)}), {}).columns
        elif isinstance(held, Matrix) and name == "(weight)" and len(values) == len(held.values):
            held.values = as_numbers(values, "the weights")
        else:
            raise ValueError(f"a matrix takes no {name.strip('()')} for each edge; give the edges as a data frame")

    def holders(self, ends: list[int]) -> list[Any]:
        """Where the ids stand, given the columns of the ends, among which an index counts as the first."""
        if self.table is None:
            return self.id_holders
        columns = [self.table.index.to_flat_index()] if has_index(self.table) else []
        columns += [values for _, values in self.table.items()]
        return [columns[end] for end in ends] or [self.table.columns.to_flat_index(), columns[0]]


def is_a(thing: object, module: str, name: str) -> bool:
    return module in sys.modules and isinstance(thing, getattr(sys.modules[module], name))


def from_networkx(graph: Any) -> Graph:
    ids, place = list(graph), {node: at for at, node in enumerate(graph)}
    spellings, edges = distinct_spellings(ids), list(graph.edges(data=True))
    ends = np.array([(place[source], place[target]) for source, target, _ in edges], np.uint32).reshape(-1, 2)
    nodes = node_frame(pd.DataFrame([data for _, data in graph.nodes(data=True)]), {})
    nodes.index = ("", coded("text", pd.Series(ids, dtype=object), spellings))
    attributes = edge_frame(pd.DataFrame([data for _, _, data in edges]), {})
    held = GraphObject(len(ids), nodes, ends, Frame(None, attributes.columns), graph.is_directed())
    return Graph(("object", held), spellings, id_holders=[as_index(ids)])


def from_igraph(graph: Any) -> Graph:
    attributes = {name: graph.vs[name] for name in graph.vs.attributes()}
    named = next((name for name in IGRAPH_IDS if name in attributes), None)
    ids = attributes.pop(named) if named else []
    spellings = distinct_spellings(ids)
    nodes = Frame(None, node_frame(pd.DataFrame(attributes), {}).columns)
    if named:
        nodes.columns.insert(0, (named, coded("text", pd.Series(ids, dtype=object), spellings)))
    ends = np.array(graph.get_edgelist(), np.uint32).reshape(-1, 2)
    edges = edge_frame(pd.DataFrame({name: graph.es[name] for name in graph.es.attributes()}), {})
    held = GraphObject(graph.vcount(), nodes, ends, Frame(None, edges.columns), graph.is_directed())
    return Graph(("object", held), spellings, id_holders=[as_index(ids)] if named else [])


def convert_graph(graph: Any) -> Graph:
    graph = as_pandas(graph)
    if is_a(graph, "networkx", "Graph"):
        return from_networkx(graph)
    if is_a(graph, "igraph", "Graph"):
        return from_igraph(graph)
    if isinstance(graph, pd.DataFrame):
        table = flattened(graph)
        return Graph(("frame", edge_frame(table, {})), table=table)
    if isinstance(graph, np.ndarray) or is_sparse(graph):
        if graph.ndim != 2:
            raise ValueError(f"an adjacency matrix has two axes, and this has {graph.ndim}")
        return Graph(("matrix", matrix(graph, "an adjacency matrix's cells")))
    if isinstance(graph, Mapping):
        layers = {
            str(name): convert_graph(np.asarray(own) if isinstance(own, list) else own) for name, own in graph.items()
        }
        holders = [holder for layer in layers.values() for holder in layer.holders([])]
        return Graph(("layers", [(name, layer.held) for name, layer in layers.items()]), id_holders=holders)
    raise TypeError(
        "the graph must be of NetworkX or igraph, an adjacency matrix, a dict of such matrices, "
        f"a data frame of edges or a path, and not a {type(graph).__name__}"
    )


def convert_covariates(covariates: Any, spellings: Spellings) -> HeldCovariates:
    if isinstance(covariates, pd.DataFrame):
        return ("frame", node_frame(covariates, spellings))
    if covariates is False or isinstance(covariates, str):
        return ("attributes", [covariates] if covariates else [])
    if isinstance(covariates, list | tuple) and all(isinstance(name, str) for name in covariates):
        return ("attributes", list(covariates))
    return ("matrix", matrix(covariates, "covariates that are no data frame"))


def node_values(name: str, values: Any, spellings: Spellings) -> Frame:
    """A mapping from the nodes, or one value for each in their order."""
    by_id = dict(values.items()) if isinstance(values, Mapping | pd.Series) else None
    cells = coded("text", pd.Series(list(values if by_id is None else by_id.values()), dtype=object), {})
    index = None if by_id is None else ("", coded("text", pd.Series(list(by_id), dtype=object), spellings))
    return Frame(index, [(name, cells)])
