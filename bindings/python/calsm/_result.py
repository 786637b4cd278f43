"""A fitted model, whose answers are data frames."""

import html
import json
import operator
import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from . import _core
from ._frames import Frame, as_pandas, edge_frame, pair_table
from ._held import HeldCovariates, convert_covariates
from ._ids import Spellings, as_given, as_index, places, spell
from ._messages import warn

SHOWN_COVARIATES = 5
MOST_DRAWN_EDGES = 50_000
# Where colours repeat, so many of the largest communities get their number on the map.
MOST_NUMBERED = 40


@dataclass
class Newcomers:
    covariates: HeldCovariates
    edges: Frame | None
    pairs: Frame | None
    sides: list[str] | None
    side_column: str | None
    top: int | None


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

    @cached_property
    def hierarchy(self) -> pd.DataFrame:
        """Each node's community at every level, from the coarsest to the finest, indexed by its id."""
        return self._table("hierarchy")

    @cached_property
    def memberships(self) -> pd.DataFrame:
        """A row for each community that a node belongs to, with the share of its ties there, indexed by its id."""
        return self._table("memberships")

    @cached_property
    def terms(self) -> pd.DataFrame:
        """Each regression term's estimate, standard deviation and 90% interval."""
        return self._table("terms")

    @cached_property
    def variances(self) -> pd.DataFrame:
        """The variances of the positions and of the node effects."""
        return self._table("variances")

    @cached_property
    def draws(self) -> dict[str, NDArray[np.float64]]:
        """After MCMC, the draws of each term and each scale, with one row a chain."""
        table = self._table("draws")
        return {str(name): table[name].to_numpy().reshape(table["chain"].max(), -1) for name in table.columns[2:]}

    def to_arviz(self, log_likelihood: bool = True) -> Any:
        """Those draws as ArviZ's own object. A slash in a name, which xarray refuses, becomes a bar.

        For `arviz.loo` it has each pair's log likelihood in a thinned set of the draws, unless the pairs are too many.
        """
        import arviz

        if not self.draws:
            raise ValueError('this fit has no draws; fit it with method="mcmc"')
        groups = {"posterior": {name.replace("/", "|"): values for name, values in self.draws.items()}}
        if log_likelihood and (found := self._model.log_likelihoods()):
            shape, values = found
            groups["log_likelihood"] = {"pairs": np.frombuffer(values, np.float64).reshape(shape).transpose(1, 2, 0)}
        return arviz.from_dict(**groups) if int(arviz.__version__.split(".")[0]) < 1 else arviz.from_dict(groups)

    def communities(self, count: int, basis: Literal["auto", "links", "covariates", "both"] = "auto") -> pd.DataFrame:
        """Another level of communities, without refitting."""
        return as_frame(self._model.communities(positive(count, "count"), basis), self._ids)

    @cached_property
    def _spellings(self) -> Spellings:
        return {one: text for one, text in zip(self._ids, self._model.ids(), strict=True) if spell(one, {}) != text}

    def _pairs(self, pairs: Any) -> Frame:
        return edge_frame(pair_table(pairs), self._spellings)

    def predict(self, pairs: Any) -> pd.DataFrame:
        """The chance of a link for each pair: a data frame, or (source, target) tuples, with a layer if need be."""
        columns, warnings = self._model.predict(self._pairs(pairs))
        warn(warnings)
        return as_frame(columns, self._ids)

    def missing_links(self, top: int = 5, nodes: Iterable[Any] | None = None, exact: bool = False) -> pd.DataFrame:
        """The likeliest missing links of each node, or of `nodes`. `exact` scores every pair, however many."""
        if isinstance(nodes, str):
            nodes = [nodes]
        sources = list(range(len(self._ids))) if nodes is None else places(self._ids, nodes).tolist()
        return as_frame(self._model.missing_links(sources, positive(top, "top"), exact), self._ids)

    def embed(
        self, covariates: Any, edges: Any = None, *, side: Any = None, top: int | None = None, pairs: Any = None
    ) -> pd.DataFrame:
        """Places nodes that the fit never saw. With `top` or `pairs`, gives their likeliest links or those instead.

        The covariates are in the form that the fit had. A data frame names the new nodes as the fit's did, and
        a matrix's rows are new1, new2 and so on. `edges` are theirs, with `layer`, `weight` and `sign` columns if the
        fit has those. `side` is a column, or a value for each node; without it the edges tell the sides.
        """
        table = as_pandas(covariates)
        is_table = isinstance(table, pd.DataFrame)
        if self._model.given_covariates()[1] and not is_table:
            raise TypeError("the fit's covariates were a table, so give the new nodes as a data frame of its columns")
        if is_table:
            # Even a range names new nodes.
            table = table.set_axis(pd.Index(table.index.to_numpy(), name=table.index.name))
        asked = Newcomers(
            covariates=convert_covariates(table, {}),
            edges=None if edges is None else self._pairs(edges),
            pairs=None if pairs is None else self._pairs(pairs),
            sides=None if side is None or isinstance(side, str) else [spell(one, {}) for one in side],
            side_column=side if isinstance(side, str) else None,
            top=None if top is None else positive(top, "top"),
        )
        columns, texts, id_column, warnings = self._model.embed(asked)
        warn(warnings)
        holders = [table.get(id_column, table.index.to_flat_index())] if is_table else []
        return as_frame(columns, as_index([*self._ids, *as_given(texts, holders, {})]))

    def simulate(self, seed: int = 0) -> pd.DataFrame:
        """The edges of a network drawn from the fitted model."""
        return as_frame(self._model.simulate(positive(seed + 1, "seed + 1") - 1), self._ids)

    def plot(self, colour: str = "community", ax: Any = None, edges: bool = True) -> Any:
        """Draws the report's map with matplotlib, coloured by a column of `nodes` or `hierarchy`. Returns the axes."""
        from matplotlib import pyplot
        from matplotlib.collections import LineCollection

        table = self.nodes.join(self.hierarchy)
        if colour not in table:
            raise ValueError(f"the nodes have no column {colour!r}; they have {list(table.columns)}")
        values, plane = table[colour], self._table("map").to_numpy()
        is_community = colour == "community" or colour in self.hierarchy
        ax = ax or pyplot.subplots(figsize=(7, 6))[1]
        if edges:
            table = self._table("edges")
            drawn = table.sample(min(len(table), MOST_DRAWN_EDGES), random_state=0)
            ends = np.column_stack([places(self._ids, drawn[end]) for end in ("source", "target")])
            ax.add_collection(LineCollection(list(plane[ends]), colors="0.85", linewidths=0.3))
        style = {"s": np.clip(20_000 / len(plane), 1, 40), "linewidths": 0, "zorder": 2}
        if not is_community and pd.api.types.is_numeric_dtype(values):
            ax.figure.colorbar(ax.scatter(*plane.T, c=values, **style), ax=ax, label=colour)
        else:
            codes, names = pd.factorize(values, sort=True, use_na_sentinel=False)
            palette = pyplot.get_cmap("tab10" if len(names) <= 10 else "tab20")
            labels = [str(name).replace("$", r"\$") for name in names]
            if len(names) <= palette.N:
                for code, label in enumerate(labels):
                    ax.scatter(*plane[codes == code].T, color=palette(code), label=label, **style)
                ax.legend(title=colour, frameon=False, loc="center left", bbox_to_anchor=(1, 0.5))
            else:
                ax.scatter(*plane.T, color=palette(codes % palette.N), **style)
                for code in np.argsort(-np.bincount(codes))[:MOST_NUMBERED]:
                    ax.text(*np.median(plane[codes == code], axis=0), labels[code], ha="center", size=8, zorder=3)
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
        ties = self._model.count_of_ties()
        features = size["features"] + self.summary["term_features"]
        lines = [f"A CALSM fit to {size['nodes']} nodes, {ties} and {features} covariates."]
        selected = self.covariates[self.covariates["selected"]].nlargest(SHOWN_COVARIATES, "importance")["name"]
        mattering = [f"Covariates that matter most: {', '.join(selected)}."] if len(selected) else []
        return [*lines, *self._model.sentences(), *mattering]

    def __repr__(self) -> str:
        return "\n".join([*self._lines(), *self._model.term_lines()])

    def _repr_html_(self) -> str:
        title, *lines = map(html.escape, self._lines())
        groups = self.nodes.groupby("community")["confidence"].agg(nodes="size", confidence="mean")
        table = groups.to_html(float_format="{:.2f}".format, max_rows=20)
        if len(self.terms):
            table += f"<pre>{html.escape(chr(10).join(self._model.term_lines()))}</pre>"
        return f"<p><b>{title}</b></p><ul>{''.join(f'<li>{line}</li>' for line in lines)}</ul>{table}"


def compare_fits(*fits: Fit | Mapping[str, Fit], **named: Fit) -> pd.DataFrame:
    """Compares fits of one network by how well they predict pairs that are left out. The best comes first.

    Give the fits in a row, as keywords, or in a dict by their names. `difference` is from the best, and
    `difference_error` its standard error. Fits over different pairs are refused. Unless all are by MCMC and pass the
    check of their Pareto k, each is refitted on the same `folds`.
    """
    listed: list[tuple[str, Any]] = []
    for number, one in enumerate(fits, 1):
        listed += one.items() if isinstance(one, Mapping) else [(f"fit{number}", one)]
    listed += named.items()
    if not all(isinstance(one, Fit) for _, one in listed):
        raise TypeError("give what `calsm.fit` returned, or a dict of such fits")
    columns = _core.compare_fits([(str(name), one._model) for name, one in listed])
    return as_frame(columns, pd.Index([])).set_index("fit")


def restore(model: bytes, ids: pd.Index, train: float, total: float) -> Fit:
    """Pickles name this function, so it stays where it is."""
    return Fit(_core.Model.from_bytes(model), ids, train, total)


def load(folder: str | os.PathLike[str]) -> Fit:
    """Opens a run folder that the command or `Fit.save` wrote. Its ids are text."""
    model, summary = _core.Model.open(folder), Path(folder) / "summary.json"
    seconds = json.loads(summary.read_bytes())["seconds"] if summary.exists() else {"train": 0.0, "total": 0.0}
    return Fit(model, None, seconds["train"], seconds["total"])
