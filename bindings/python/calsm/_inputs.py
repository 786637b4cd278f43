"""Graphs, matrices and data frames as one list of edges."""

import sys
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ._ids import as_index, check_distinct, places, texts

END_NAMES = [("source", "target"), ("from", "to"), ("src", "dst"), ("sender", "receiver"), ("ego", "alter")]
# A weight past 32 bits must not turn into no tie, or into an infinite one.
WEIGHT_RANGE = (1e-37, 1e37)


def no_pairs() -> NDArray[np.uint32]:
    return np.zeros((0, 2), np.uint32)


@dataclass
class Edges:
    """What the core takes. Nodes are places among the ids."""

    ends: NDArray[np.uint32] = field(default_factory=no_pairs)
    values: NDArray[np.float32] | None = None
    layers: NDArray[np.uint32] | None = None
    layer_names: list[str] = field(default_factory=list)
    sides: list[str | None] | None = None
    unobserved: NDArray[np.uint32] = field(default_factory=no_pairs)
    weighted: bool = False
    directed: bool = False
    has_directions: bool = False
    is_matrix: bool = False


@dataclass
class Graph:
    """Any kind of input, with the attributes of its nodes and of its edges."""

    ids: pd.Index
    edges: Edges
    node_table: pd.DataFrame
    edge_table: pd.DataFrame


def is_a(thing: object, module: str, name: str) -> bool:
    """An object of a module that was never imported cannot exist, so none is imported here."""
    return module in sys.modules and isinstance(thing, getattr(sys.modules[module], name))


def is_sparse(thing: object) -> bool:
    return "scipy.sparse" in sys.modules and bool(sys.modules["scipy.sparse"].issparse(thing))


def numbers(values: Any, what: str) -> NDArray[np.float64]:
    try:
        if np.iscomplexobj(values):
            raise TypeError("they are complex")
        if isinstance(values, pd.Series | pd.DataFrame):
            return np.asarray(values.to_numpy(np.float64, na_value=np.nan))
        return np.asarray(values, np.float64)
    except (TypeError, ValueError) as error:
        raise ValueError(f"{what} must be numbers ({error})") from None


def as_weights(values: Any) -> NDArray[np.float32]:
    real = numbers(values, "the weights")
    narrowed = np.sign(real) * np.clip(np.abs(real), *WEIGHT_RANGE)
    return np.where(np.isfinite(real), narrowed, real).astype(np.float32)


def end_columns(table: pd.DataFrame, source: str | None = None, target: str | None = None) -> list[Any]:
    if table.shape[1] < 2:
        raise ValueError("a data frame of edges needs two columns, for their sources and their targets")
    names = {str(column).lower(): column for column in table}
    usual = next(([names[a], names[b]] for a, b in END_NAMES if a in names and b in names), list(table.columns[:2]))
    ends = [source or usual[0], target or usual[1]]
    for end in ends:
        if per_row(table, end, "the edges").isna().any():
            raise ValueError(f"the column {end!r} of the edges has a missing value; fill it in, or drop its row")
    return ends


def as_table(pairs: Any) -> pd.DataFrame:
    """A data frame, or (source, target) pairs with perhaps a layer after them."""
    if isinstance(pairs, pd.DataFrame):
        return pairs
    try:
        rows = [tuple(row) for row in pairs if not isinstance(row, str)]
    except TypeError:
        rows = [()]
    widths = {len(row) for row in rows} or {2}
    if widths not in ({2}, {3}) or (hasattr(pairs, "__len__") and len(rows) != len(pairs)):
        raise TypeError("give pairs as a data frame, or as a list such as [(source, target), ...]")
    return pd.DataFrame(rows, columns=["source", "target", "layer"][: max(widths)], dtype=object)


def pair_places(ids: pd.Index, table: pd.DataFrame, columns: list[Any] | None = None) -> NDArray[np.uint32]:
    return np.column_stack([places(ids, table[end]) for end in columns or end_columns(table)])


def per_row(table: pd.DataFrame, given: Any, what: str) -> pd.Series:
    """The column that `given` names, or else `given` itself, which has a value for each row."""
    if pd.api.types.is_scalar(given):
        if given not in table:
            raise ValueError(f"{what} have no attribute or column {given!r}; they have {list(table.columns)}")
        return table[given]
    if len(given) != len(table):
        raise ValueError(f"{len(given)} values were given for the {len(table)} rows of {what}; give one for each")
    return pd.Series(list(given))


def from_networkx(graph: Any) -> Graph:
    ids, place = as_index(graph), {node: at for at, node in enumerate(graph)}
    edges = list(graph.edges(data=True))
    ends = np.array([(place[source], place[target]) for source, target, _ in edges], np.uint32).reshape(-1, 2)
    node_table = pd.DataFrame([data for _, data in graph.nodes(data=True)], index=ids)
    edge_table = pd.DataFrame([data for _, _, data in edges], index=range(len(edges)))
    return Graph(ids, Edges(ends, has_directions=graph.is_directed()), node_table, edge_table)


def from_igraph(graph: Any) -> Graph:
    attributes = {name: graph.vs[name] for name in graph.vs.attributes()}
    ids = as_index(attributes.pop("name", range(graph.vcount())))
    ends = np.array(graph.get_edgelist(), np.uint32).reshape(-1, 2)
    edge_table = pd.DataFrame({name: graph.es[name] for name in graph.es.attributes()}, index=range(len(ends)))
    return Graph(ids, Edges(ends, has_directions=graph.is_directed()), pd.DataFrame(attributes, index=ids), edge_table)


def from_edge_table(table: pd.DataFrame, listed: pd.Index | None, columns: list[Any], two_mode: bool) -> Graph:
    """Nodes are in the order of the covariates, and then of their first mention, as for the command."""
    mentioned = np.column_stack([table[end].to_numpy(object) for end in columns]).ravel()
    ids = as_index(dict.fromkeys([*([] if listed is None else listed), *mentioned]))
    if listed is not None and len(table) and not listed.isin(set(mentioned)).any():
        raise ValueError(f"no node of the edges, such as {mentioned[0]!r}, is in the covariates' index; use set_index")
    edges = Edges(pair_places(ids, table, columns))
    if two_mode:
        edges.sides = texts(np.where(np.isin(np.arange(len(ids)), edges.ends[:, 1]), "targets", "sources"))
    return Graph(ids, edges, pd.DataFrame(index=ids), table.drop(columns=columns))


def cells(matrix: Any) -> tuple[tuple[int, ...], pd.DataFrame]:
    """The shape, and the cells that are not zero."""
    if is_sparse(matrix) and matrix.ndim == 2:
        sparse = matrix.tocoo()
        rows, columns, values = sparse.row, sparse.col, numbers(sparse.data, "an adjacency matrix's cells")
    else:
        matrix = numbers(matrix, "an adjacency matrix's cells")
        if matrix.ndim != 2:
            raise ValueError(f"an adjacency matrix has two axes, and this has {matrix.ndim}")
        rows, columns = np.nonzero(matrix)
        values = matrix[rows, columns]
    return matrix.shape, pd.DataFrame({"source": rows, "target": columns, "weight": values})[values != 0]


def from_matrices(matrices: Mapping[Any, Any], listed: pd.Index | None, two_mode: bool, layered: bool) -> Graph:
    """A matrix that is not square is two-mode: its rows are the first nodes, and its columns the rest."""
    found = {name: cells(matrix) for name, matrix in matrices.items()}
    shapes = {shape for shape, _ in found.values()}
    if len(shapes) != 1:
        raise ValueError(f"the layers' matrices must have one shape, and these have {shapes}")
    (rows, columns), first = shapes.pop(), next(iter(matrices.values()))
    table = pd.concat([part.assign(layer=name) if layered else part for name, (_, part) in found.items()])
    if columns == 2 and rows > 2 and not two_mode and table["weight"].max() > 1:
        raise ValueError("this array has two columns; give a list of edges as a data frame, or pass side=True")
    sides = None
    if two_mode or rows != columns:
        table["target"] += rows
        sides = texts(["rows"] * rows + ["columns"] * columns)
    ids = as_index(range(len(sides) if sides else rows))
    if isinstance(first, pd.DataFrame):
        ids = as_index([*first.index, *(first.columns if sides else [])])
    elif listed is not None and len(listed) == len(ids) and not listed.isin(ids).all():
        ids = as_index(listed)
    edges = Edges(np.ascontiguousarray(table[["source", "target"]], np.uint32), sides=sides, is_matrix=True)
    return Graph(ids, edges, pd.DataFrame(index=ids), table.drop(columns=["source", "target"]))


def read_graph(graph: Any, listed: pd.Index | None, settings: Mapping[str, Any]) -> Graph:
    """`listed` is the index of the covariates, if they are a data frame."""
    two_mode = settings["data.two_mode"] is True
    if is_a(graph, "networkx", "Graph"):
        found = from_networkx(graph)
    elif is_a(graph, "igraph", "Graph"):
        found = from_igraph(graph)
    elif isinstance(graph, pd.DataFrame) and not (len(graph) > 2 and graph.index.equals(graph.columns)):
        columns = end_columns(graph, settings["data.source_column"], settings["data.target_column"])
        found = from_edge_table(graph, listed, columns, two_mode)
    elif isinstance(graph, np.ndarray | pd.DataFrame) or is_sparse(graph):
        found = from_matrices({"": graph}, listed, two_mode, layered=False)
    elif isinstance(graph, Mapping):
        found = from_matrices(graph, listed, two_mode, layered=True)
    else:
        raise TypeError(
            "the graph must be of NetworkX or igraph, an adjacency matrix, a dict of such matrices, "
            f"a data frame of edges or a path, and not a {type(graph).__name__}"
        )
    if two_mode and found.edges.sides is None:
        raise ValueError("a graph object does not say which side a node is on; give `side` the name of an attribute")
    check_distinct(found.ids, "the graph")
    return found


def set_weights_and_layers(graph: Graph, weight: Any, layer: Any) -> None:
    edges, table = graph.edges, graph.edge_table
    edges.weighted = weight is not None and weight is not False
    if edges.weighted:
        is_own = weight is True or (edges.is_matrix and isinstance(weight, str))
        edges.values = as_weights(per_row(table, "weight" if is_own else weight, "the edges"))
    elif "weight" in table and pd.api.types.is_numeric_dtype(table["weight"]):
        # Unasked for, an edge without a weight is still an edge, while a matrix's NaN is unobserved.
        edges.values = as_weights(table["weight"] if edges.is_matrix else table["weight"].fillna(1))
    if layer is None and edges.is_matrix and "layer" in table:
        layer = "layer"
    if layer is not None:
        codes, names = pd.factorize(per_row(table, layer, "the edges"))
        if (codes < 0).any():
            raise ValueError(f"row {np.argmin(codes) + 1} of the edges has no layer; fill it in, or drop the row")
        edges.layers, edges.layer_names = codes.astype(np.uint32), [str(name) for name in names]
