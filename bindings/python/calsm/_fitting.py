"""From a user's objects to a finished fit."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from . import _core
from ._frames import as_pandas, edge_frame, pair_table
from ._held import Graph, Held, HeldGraph, convert_covariates, convert_graph, node_values
from ._ids import as_given, as_index
from ._messages import ProgressBar, warn
from ._result import Fit

Path = str | os.PathLike[str]
Likelihood = Literal["lognormal", "poisson", "negbin", "ordinal", "normal"]
POLL_SECONDS = 0.1


def flattened(config: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    """Dotted keys, each with its value as TOML."""
    for key, value in config.items():
        if isinstance(value, Mapping):
            yield from flattened(value, f"{prefix}{key}.")
        elif value is not None:
            plain = value.tolist() if isinstance(value, np.generic | np.ndarray | pd.Index) else value
            yield f"{prefix}{key}", json.dumps(plain, default=os.fspath, ensure_ascii=False)


def make_settings(config: Mapping[str, Any] | Path | None, arguments: Mapping[str, Any]) -> _core.Settings:
    """The arguments over the config, over the defaults."""
    if isinstance(config, Mapping):
        return _core.Settings(None, [*flattened(config), *flattened(arguments)])
    if config is None or isinstance(config, str | os.PathLike):
        return _core.Settings(config, list(flattened(arguments)))
    raise TypeError(f"config must be a dict or the path of a TOML file, and not a {type(config).__name__}")


def is_path(thing: object) -> bool:
    return isinstance(thing, str | os.PathLike)


def convert_pairs(values: Any) -> HeldGraph:
    if is_path(values):
        return ("file", os.fspath(values))
    return convert_graph(np.asarray(values) if isinstance(values, list) else values).held


class Inputs:
    """The arguments of `fit` or `inspect`: what is in memory, and the settings that name the rest."""

    def __init__(self, graph: Any, covariates: Any) -> None:
        self.held = Held()
        self.settings: dict[str, Any] = {}
        self.graph: Graph | None = None
        self.covariates = as_pandas(covariates)
        if graph is None or is_path(graph):
            self.settings["data.path"] = graph
        else:
            self.graph = convert_graph(graph)
            self.held.graph = self.graph.held
        self.spellings = self.graph.spellings if self.graph else {}
        # Beside a graph in memory, a string is the name of an attribute.
        if isinstance(covariates, os.PathLike) or (self.graph is None and is_path(covariates)):
            self.settings["data.features"] = covariates
        elif covariates is not None:
            self.held.covariates = convert_covariates(self.covariates, self.spellings)

    def add_edge_column(self, kind: str, given: Any) -> None:
        """A column's name, True for the usual name, or the values."""
        if given is None or given is False:
            return
        if pd.api.types.is_scalar(given):
            self.settings[f"data.{kind}_column"] = kind if given is True else str(given)
        elif self.graph is None:
            raise TypeError(f"with a path for the graph, give `{kind}` the name of a column")
        else:
            self.graph.add_edge_values(f"({kind})", given)
            self.settings[f"data.{kind}_column"] = f"({kind})"

    def add_kinds(self, directed: bool, weight: Any, layer: Any, sign: Any, side: Any, unobserved: Any) -> None:
        self.settings["data.directed"] = directed or None
        for kind, given in {"weight": weight, "layer": layer, "sign": sign}.items():
            self.add_edge_column(kind, given)
        if sign is True and weight is not None and weight is not False:
            self.settings["data.sign_column"] = self.settings["data.weight_column"]
        if side is True:
            self.settings["data.two_mode"] = True
        elif isinstance(side, str | int):
            self.settings["data.side_column"] = None if side is False else str(side)
        elif side is not None:
            self.held.node_values.append(node_values("(side)", side, self.spellings))
            self.settings["data.side_column"] = "(side)"
        if is_path(unobserved):
            self.settings["data.unobserved"] = unobserved
        elif unobserved is not None:
            self.held.unobserved = edge_frame(pair_table(unobserved), self.spellings)

    def add_pair_covariates(self, given: Any) -> None:
        if is_path(given):
            self.settings["data.pair_covariates"] = given
        elif given is not None:
            several = given if isinstance(given, list | tuple) else [given]
            # A file without a name of ours has its own.
            unnamed = [("" if is_path(one) else "pair_covariates", one) for one in several]
            named = given.items() if isinstance(given, Mapping) else unnamed
            self.held.pair_covariates = [(str(name), convert_pairs(values)) for name, values in named]

    def ids(self, reading: _core.Reading) -> pd.Index:
        """The nodes' ids, as the objects that they were."""
        ends, id_column = reading.id_places()
        if self.graph is None:
            return as_index(reading.ids())
        holders = self.graph.holders(ends)
        if isinstance(self.covariates, pd.DataFrame) and id_column is not None:
            columns = [values for name, values in self.covariates.items() if str(name) == id_column]
            holders = [*holders, *(columns or [self.covariates.index.to_flat_index()])]
        return as_given(reading.ids(), holders, self.spellings)


def finish(job: _core.Job, progress: bool | None) -> tuple[_core.Model, float, float]:
    bar = ProgressBar(progress)
    try:
        while (result := job.wait(POLL_SECONDS)) is None:
            bar.show(*job.progress())
        return result
    finally:
        job.cancel()
        bar.clear()


def fit(
    graph: Any,
    covariates: Any = None,
    communities: int | Literal["auto"] = "auto",
    seed: int = 0,
    directed: bool = False,
    weight: Any = None,
    layer: Any = None,
    side: Any = None,
    config: Mapping[str, Any] | Path | None = None,
    terms: str | list[str] | None = None,
    pair_covariates: Any = None,
    *,
    sign: Any = None,
    likelihood: Likelihood | None = None,
    method: Literal["auto", "svi", "cavi", "mcmc"] | None = None,
    unobserved: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fits the model to a network.

    Parameters
    ----------
    graph
        A NetworkX or igraph graph; a matrix; a dict of matrices, one a layer; a data frame of pandas, polars,
        PyArrow or DuckDB, which is read as a file would be; or the path of a file or folder that the command reads.
    covariates
        A data frame, which is joined by its column of ids or its index; a matrix with one row a node; or the names
        of some of the graph's node attributes. None takes them all, and False none. A `label` is only for scoring.
    communities
        Their number.
    seed
        Fixes every random choice.
    directed
        Whether an edge runs from its source to its target.
    weight, layer, sign
        The name of an attribute or column of the edges, or a value for each. True takes a matrix's cells.
    likelihood
        How the weights arise. By default a link comes first, and then a log-normal weight. "poisson" and "negbin" take
        counts, "normal" any real numbers, and "ordinal" ratings: numbers, or an ordered categorical.
    side
        Each node's side in a two-mode network: an attribute or column, a mapping, or a value for each node.
        True takes sources and targets, or rows and columns, as the sides.
    config
        Any settings, as in ``{"model.dim": 8}``, or the path of a TOML file. An argument that is not at its
        default overrides them.
    terms
        Regression terms, as in ``"nodematch(office) + absdiff(age) + edgecov(distance)"``.
    pair_covariates
        For `edgecov`: a data frame of source, target and a column for each, a path, a list of those, or a dict of
        matrices, graphs, frames or paths. A matrix without names is in the order of the nodes.
    method
        How the posterior is fitted. By default that is MCMC for a small network with terms, and else SVI.
    unobserved
        Pairs that are neither edges nor non-edges. A NaN or a masked cell of a matrix is one too.
    progress
        Whether to draw a progress bar. None draws it on a terminal and in a notebook.
    """
    inputs = Inputs(graph, covariates)
    inputs.add_kinds(directed, weight, layer, sign, side, unobserved)
    inputs.add_pair_covariates(pair_covariates)
    arguments = {
        "seed": seed or None,
        "method": method,
        "model.likelihood": likelihood,
        "communities.count": None if communities == "auto" else communities,
        "model.terms": " + ".join(terms) if isinstance(terms, list | tuple) else terms,
    }
    settings = make_settings(config, inputs.settings | arguments)
    reading = _core.Reading(settings, inputs.held)
    ids = inputs.ids(reading)
    model, train, total = finish(_core.Job(settings, reading), progress)
    result = Fit(model, ids, train, total)
    warn(result.summary["warnings"])
    if folder := json.loads(settings.entries())["output.folder"]:
        result.save(folder)
    return result


class Inspection(dict[str, Any]):
    """What `calsm inspect --json` gives, which prints as `calsm inspect` does."""

    text = ""

    def __repr__(self) -> str:
        return self.text


def inspect(
    graph: Any,
    covariates: Any = None,
    *,
    directed: bool = False,
    weight: Any = None,
    layer: Any = None,
    side: Any = None,
    sign: Any = None,
    likelihood: Likelihood | None = None,
    unobserved: Any = None,
    pair_covariates: Any = None,
    config: Mapping[str, Any] | Path | None = None,
) -> Inspection:
    """Says what `fit` would read, without fitting. The arguments are those of `fit`."""
    inputs = Inputs(graph, covariates)
    inputs.add_kinds(directed, weight, layer, sign, side, unobserved)
    inputs.add_pair_covariates(pair_covariates)
    settings = make_settings(config, inputs.settings | {"model.likelihood": likelihood})
    fields, text = _core.Reading(settings, inputs.held).inspection()
    found = Inspection(json.loads(fields))
    found.text = text
    return found
