"""A fitted model, whose answers are data frames."""

import html
import json
import operator
import os
from collections.abc import Callable, Iterable
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd

from . import _core
from ._covariates import Covariates, from_matrix, from_table
from ._ids import as_index, check_distinct, places, texts
from ._inputs import Edges, as_table, as_weights, pair_places, per_row
from ._messages import warn

SHOWN_COVARIATES = 5
MOST_DRAWN_EDGES = 50_000


def as_frame(columns: list[tuple[str, str, Any]], ids: pd.Index) -> pd.DataFrame:
    def values(kind: str, data: Any) -> Any:
        if kind == "text":
            return [text or None for text in data]
        return ids.take(np.frombuffer(data, np.int64)) if kind == "node" else np.frombuffer(data, kind)

    found = {name: values(kind, data) for name, kind, data in columns}
    index = found.pop("node", None)
    return pd.DataFrame(found, index=index)


def positive(count: int, name: str) -> int:
    if not 1 <= operator.index(count) < 2**32:
        raise ValueError(f"{name} must be a whole number from 1, and is {count}")
    return operator.index(count)


class Fit:
    """What `calsm.fit` and `calsm.load` return. Its frames have the columns of a run folder's CSV files."""

    def __init__(self, model: _core.Model, ids: pd.Index | None, train: float, total: float) -> None:
        self._model = model
        self._ids = as_index(model.ids()) if ids is None else ids
        self._seconds = (train, total)

    def __reduce__(self) -> tuple[Callable[..., "Fit"], tuple[Any, ...]]:
        return restore, (self._model.to_bytes(), self._ids, *self._seconds)

    def _table(self, name: str) -> pd.DataFrame:
        return as_frame(self._model.table(name), self._ids)

    @cached_property
    def summary(self) -> dict[str, Any]:
        """What summary.json holds."""
        return dict(json.loads(self._model.summary(*self._seconds)))

    @cached_property
    def nodes(self) -> pd.DataFrame:
        """Each node's community, confidence, mismatch and effects, indexed by its id."""
        return self._table("nodes")

    @cached_property
    def positions(self) -> pd.DataFrame:
        """Each node's mean position and its standard deviation, indexed by its id."""
        return self._table("positions")

    @cached_property
    def covariates(self) -> pd.DataFrame:
        """Each covariate's importance, and whether it is selected."""
        return self._table("covariates")

    @cached_property
    def columns(self) -> pd.DataFrame:
        """The same for each column of a data frame as a whole, such as a category or a text."""
        return self._table("columns")

    @cached_property
    def coefficients(self) -> pd.DataFrame:
        """The mean of B, indexed by the covariates' names."""
        return self._table("coefficients").set_index("name")

    def communities(self, count: int, basis: Literal["auto", "links", "covariates", "both"] = "auto") -> pd.DataFrame:
        """Another level of communities, without refitting."""
        return as_frame(self._model.communities(positive(count, "count"), basis), self._ids)

    def _ties(self, pairs: Any, ids: pd.Index, with_weights: bool) -> Edges:
        table, kind = as_table(pairs), self.summary["kind"]
        edges, layers = Edges(pair_places(ids, table)), [name for name, _ in kind["layers"]]
        if len(layers) > 1 and len(table):
            found = pd.Index(layers).get_indexer(texts(per_row(table, "layer", "the pairs")))
            if (found < 0).any():
                raise ValueError(f"the layer {table['layer'].iloc[found.argmin()]!r} is none of the fit's: {layers}")
            edges.layers = found.astype(np.uint32)
        if with_weights and kind["weighted"] and len(table):
            edges.values = as_weights(per_row(table, "weight", "the edges"))
        return edges

    def predict(self, pairs: Any) -> pd.DataFrame:
        """The chance of a link for each pair: a data frame, or (source, target) tuples, with a layer if need be."""
        return as_frame(self._model.predict(self._ties(pairs, self._ids, with_weights=False)), self._ids)

    def missing_links(self, top: int = 5, nodes: Iterable[Any] | None = None, exact: bool = False) -> pd.DataFrame:
        """The likeliest missing links of each node, or of `nodes`. `exact` scores every pair, however many."""
        if isinstance(nodes, str):
            nodes = [nodes]
        sources = list(range(len(self._ids))) if nodes is None else places(self._ids, nodes).tolist()
        return as_frame(self._model.missing_links(sources, positive(top, "top"), exact), self._ids)

    def _new_covariates(self, covariates: Any) -> Covariates:
        names, has_table = self._model.given_covariates()
        is_table = isinstance(covariates, pd.DataFrame)
        if has_table and not is_table:
            raise TypeError("the fit's covariates were a table, so give the new nodes as a data frame of its columns")
        if has_table or (is_table and not names):
            return from_table(covariates, [False] * len(covariates))
        return from_matrix(covariates[names] if is_table and set(names) <= set(covariates) else covariates)

    def embed(self, covariates: Any, edges: Any = None, *, side: Any = None, top: int | None = None) -> pd.DataFrame:
        """Places nodes that the fit never saw. With `top`, gives each one's likeliest links instead.

        The covariates are in the form that the fit had. A data frame's index names the new nodes, and
        a matrix's rows are new1, new2 and so on. `edges` are theirs, with `layer` and `weight` columns if the fit
        has those. `side` is a column, or a value for each node; without it the edges tell the sides.
        """
        encoded = self._new_covariates(covariates)
        new = as_index(f"new{row + 1}" for row in range(len(encoded.absent)))
        table = covariates if isinstance(covariates, pd.DataFrame) else pd.DataFrame(index=new)
        ids = as_index([*self._ids, *table.index])
        if edges is not None or top is not None:
            check_distinct(ids, "the fitted and the new nodes")
        ties = Edges() if edges is None else self._ties(edges, ids, with_weights=True)
        if side is not None:
            ties.sides = texts(per_row(table, side, "the new nodes"))
        columns, warnings = self._model.embed(encoded, ties, None if top is None else positive(top, "top"))
        if self.coefficients.empty:
            warnings.append("this fit does not use covariates, so only edges can place a new node")
        warn(warnings)
        return as_frame(columns, ids)

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """The edges of a network drawn from the fitted model."""
        return as_frame(self._model.simulate(positive(seed + 1, "seed + 1") - 1), self._ids)

    def plot(self, colour: str = "community", ax: Any = None, edges: bool = True) -> Any:
        """Draws the report's map with matplotlib, coloured by a column of `nodes`. Returns the axes."""
        from matplotlib import pyplot
        from matplotlib.collections import LineCollection

        values, plane = per_row(self.nodes, colour, "the nodes"), self._table("map").to_numpy()
        ax = ax or pyplot.subplots(figsize=(7, 6))[1]
        if edges:
            table = self._table("edges")
            drawn = table.sample(min(len(table), MOST_DRAWN_EDGES), random_state=0)
            ax.add_collection(LineCollection(list(plane[pair_places(self._ids, drawn)]), colors="0.85", linewidths=0.3))
        style = {"s": np.clip(20_000 / len(plane), 1, 40), "linewidths": 0, "zorder": 2}
        if colour != "community" and pd.api.types.is_numeric_dtype(values):
            ax.figure.colorbar(ax.scatter(*plane.T, c=values, **style), ax=ax, label=colour)
        else:
            codes, names = pd.factorize(values, sort=True, use_na_sentinel=False)
            palette = pyplot.get_cmap("tab10" if len(names) <= 10 else "tab20")
            for code, name in enumerate(names):
                label = str(name).replace("$", r"\$")
                ax.scatter(*plane[codes == code].T, color=palette(code % palette.N), label=label, **style)
            if len(names) <= palette.N:
                ax.legend(title=colour, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
        ax.set_axis_off()
        return ax

    def report(self, path: str | os.PathLike[str]) -> Path:
        """Writes the report, which is one page of HTML."""
        Path(path).write_text(self._model.report(), encoding="utf-8")
        return Path(path)

    def save(self, folder: str | os.PathLike[str], overwrite: bool = False) -> None:
        """Writes a run folder, which `calsm.load` and the command open. It keeps ids as text; a pickle keeps them."""
        self._model.save(folder, overwrite, *self._seconds)

    def _lines(self) -> list[str]:
        size = self.summary["data"]
        lines = [f"A CALSM fit to {size['nodes']} nodes, {size['edges']} edges and {size['features']} covariates."]
        selected = self.covariates[self.covariates["selected"]].nlargest(SHOWN_COVARIATES, "importance")["name"]
        mattering = [f"Covariates that matter most: {', '.join(selected)}."] if len(selected) else []
        return [*lines, *self._model.sentences(), *mattering]

    def __repr__(self) -> str:
        return "\n".join(self._lines())

    def _repr_html_(self) -> str:
        title, *lines = map(html.escape, self._lines())
        groups = self.nodes.groupby("community")["confidence"].agg(nodes="size", confidence="mean")
        table = groups.to_html(float_format="{:.2f}".format, max_rows=20)
        return f"<p><b>{title}</b></p><ul>{''.join(f'<li>{line}</li>' for line in lines)}</ul>{table}"


def restore(model: bytes, ids: pd.Index, train: float, total: float) -> Fit:
    """Pickles name this function, so it stays where it is."""
    return Fit(_core.Model.from_bytes(model), ids, train, total)


def load(folder: str | os.PathLike[str]) -> Fit:
    """Opens a run folder that the command or `Fit.save` wrote. Its ids are text."""
    model, summary = _core.Model.open(folder), Path(folder) / "summary.json"
    seconds = json.loads(summary.read_bytes())["seconds"] if summary.exists() else {"train": 0.0, "total": 0.0}
    return Fit(model, None, seconds["train"], seconds["total"])
