"""From a user's objects to a finished fit."""

import json
import os
from collections.abc import Iterator, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd

from . import _core
from ._covariates import Covariates, from_matrix, from_table, joined
from ._ids import as_index, as_text, texts
from ._inputs import Graph, as_table, pair_places, per_row, read_graph, set_weights_and_layers
from ._messages import ProgressBar, warn
from ._result import Fit

Path = str | os.PathLike[str]
POLL_SECONDS = 0.1
FILE_KEYS = ["path", "edges", "features", "nodes", "labels", "unobserved", "tie_column", "sheet", "node_sheet"]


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


def choose_covariates(
    graph: Graph, covariates: Any, side: Any, settings: Mapping[str, Any], said: list[str]
) -> tuple[Covariates, list[str | None] | None]:
    """The covariates and the labels. The sides, wherever they stand, go into the graph."""
    table, absent, matrix = graph.node_table, [False] * len(graph.ids), None
    chosen = None
    if isinstance(covariates, pd.DataFrame):
        given, absent = joined(covariates, graph.ids, said)
        table = pd.concat([given, table.drop(columns=given.columns, errors="ignore")], axis=1)
        chosen = list(dict.fromkeys(given.columns))
    elif covariates is False or isinstance(covariates, str):
        chosen = [covariates] if covariates else []
    elif isinstance(covariates, list | tuple) and all(isinstance(name, str) for name in covariates):
        chosen = list(covariates)
    elif covariates is not None:
        matrix = from_matrix(covariates)
    for name in chosen or []:
        per_row(table, name, "the nodes")

    label = settings["data.label_column"] or ("label" if "label" in table else None)
    labels = texts(per_row(table, label, "the nodes")) if label else None
    if labels and not settings["data.label_column"] and len(set(labels)) == len(labels):
        labels = None
        said.append("`label` differs for every node, so it was taken as a display name and not used")
    if side is not None:
        by_id = isinstance(side, Mapping | pd.Series)
        graph.edges.sides = texts(map(side.get, graph.ids) if by_id else per_row(table, side, "the nodes"))
    spent = [label, side if isinstance(side, str) else None]
    kept = [name for name in (table.columns if chosen is None else chosen) if name not in spent]
    return matrix or from_table(table[kept], absent), labels


def start(
    graph: Any, covariates: Any, kinds: dict[str, Any], settings: _core.Settings, said: list[str]
) -> tuple[_core.Job, pd.Index]:
    entries = json.loads(settings.entries())
    for key in FILE_KEYS:
        if entries[f"data.{key}"] is not None:
            raise ValueError(f"data.{key} is for files, and the graph is in memory; pass graph=None to read the files")
    if isinstance(covariates, pd.Series):
        covariates = covariates.to_frame()
    is_table = isinstance(covariates, pd.DataFrame)
    if is_table and entries["data.id_column"]:
        per_row(covariates, entries["data.id_column"], "the covariates")
        covariates = covariates.set_index(entries["data.id_column"])
    found = read_graph(graph, as_index(covariates.index) if is_table else None, entries)
    weight, layer, side = (
        entries[f"data.{name}_column"] if kinds[name] is None else kinds[name] for name in ("weight", "layer", "side")
    )
    set_weights_and_layers(found, weight, layer)
    found.edges.directed = entries["data.directed"]
    if kinds["unobserved"] is not None:
        found.edges.unobserved = pair_places(found.ids, as_table(kinds["unobserved"]))
    encoded, labels = choose_covariates(found, covariates, side, entries, said)
    if not entries["data.allow_unlisted_nodes"] and any(encoded.absent):
        raise ValueError(f"the node {found.ids[encoded.absent.index(True)]!r} is not in the covariates; add it there")
    return _core.Job.of_arrays(settings, as_text(found.ids), found.edges, encoded, labels), found.ids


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
    *,
    unobserved: Any = None,
    progress: bool | None = None,
) -> Fit:
    """Fits the model to a network.

    Parameters
    ----------
    graph
        A NetworkX or igraph graph, an adjacency matrix, a dict of such matrices (one a layer), a data frame
        of edges, or the path of a file or folder that the command reads.
    covariates
        A data frame, which is joined by its index; a matrix with one row a node; or the names of some of the
        graph's node attributes. None takes them all, and False none. A `label` is only for scoring.
    communities
        Their number.
    seed
        Fixes every random choice.
    directed
        Whether an edge runs from its source to its target.
    weight, layer
        The name of an attribute or column of the edges, or a value for each. `weight=True` takes a matrix's cells.
    side
        Each node's side in a two-mode network: an attribute or column, a mapping, or a value for each node.
        True takes sources and targets, or rows and columns, as the sides.
    config
        Any settings, as in ``{"model.dim": 8}``, or the path of a TOML file. An argument that is not at its
        default overrides them.
    unobserved
        Pairs that are neither edges nor non-edges. A NaN in a matrix is one too.
    progress
        Whether to draw a progress bar. None draws it on a terminal and in a notebook.
    """
    arguments: dict[str, Any] = {
        "seed": seed or None,
        "communities.count": None if communities == "auto" else communities,
        "data.directed": directed or None,
        "data.two_mode": side is True or None,
    }
    kinds = {"weight": weight, "layer": layer, "side": None if side is True else side, "unobserved": unobserved}
    said: list[str] = []
    if graph is None or isinstance(graph, str | os.PathLike):
        if covariates is not None and not isinstance(covariates, str | os.PathLike):
            raise TypeError("with a path for the graph, give a path for the covariates too")
        arguments |= {"data.path": graph, "data.features": covariates, "data.unobserved": kinds.pop("unobserved")}
        settings = make_settings(config, arguments | {f"data.{name}_column": value for name, value in kinds.items()})
        job, ids = _core.Job.of_files(settings), None
    else:
        settings = make_settings(config, arguments)
        job, ids = start(graph, covariates, kinds, settings, said)
    model, train, total = finish(job, progress)
    result = Fit(model, ids, train, total)
    warn([*said, *result.summary["warnings"]])
    if folder := json.loads(settings.entries())["output.folder"]:
        result.save(folder)
    return result
