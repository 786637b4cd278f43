"""CALSM as a scikit-learn estimator."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
import scipy.sparse
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClusterMixin, TransformerMixin
from sklearn.metrics import roc_auc_score
from sklearn.utils import check_array, check_random_state
from sklearn.utils.validation import check_is_fitted

from ._arrow import is_arrow
from ._fitting import fit

MOST_SEED = 2**31 - 1
# The share of the new nodes' edges that `score` hides, and the non-edges that it sets against each.
HIDDEN_SHARE = 0.2
NON_EDGES_AN_EDGE = 5


def is_array(thing: object) -> bool:
    if isinstance(thing, pd.DataFrame | pd.Series | np.ma.MaskedArray) or is_arrow(thing):
        return False
    return isinstance(thing, list | tuple) or hasattr(thing, "__array__") or scipy.sparse.issparse(thing)


def checked(matrix: Any, least: int = 1) -> Any:
    sizes = {"ensure_min_samples": least, "ensure_min_features": least}
    return check_array(matrix, accept_sparse="csr", ensure_all_finite="allow-nan", **sizes)


class CALSM(TransformerMixin, ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Clusters and embeds the nodes of a graph. The parameters are those of `calsm.fit`.

    As for any estimator of a precomputed matrix, `fit` takes the graph, and `predict`, `transform` and `score` take
    one row for each new node, with its ties to the fitted nodes.

    Attributes
    ----------
    labels_ : each node's community, from 0.
    confidence_ : the probability that it belongs there.
    embedding_ : each node's mean position.
    feature_importances_ : how far each covariate moves the nodes.
    n_communities_ : the number that were found.
    n_features_in_ : the nodes to which a new one may be tied.
    result_ : the whole `calsm.Fit`.
    """

    def __init__(
        self,
        n_communities: int | Literal["auto"] = "auto",
        *,
        n_components: int | Literal["auto"] = "auto",
        directed: bool = False,
        weight: Any = None,
        layer: Any = None,
        side: Any = None,
        config: Mapping[str, Any] | None = None,
        random_state: int | np.random.RandomState | None = 0,
    ) -> None:
        self.n_communities = n_communities
        self.n_components = n_components
        self.directed = directed
        self.weight = weight
        self.layer = layer
        self.side = side
        self.config = config
        self.random_state = random_state

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.pairwise = self.side is not True
        tags.input_tags.sparse = tags.input_tags.allow_nan = True
        return tags

    def fit(self, X: Any, y: object = None, covariates: Any = None) -> Self:
        """X is a graph in any form that `calsm.fit` takes. y is not used."""
        state = self.random_state
        seed = state if isinstance(state, int | np.integer) else check_random_state(state).randint(MOST_SEED)
        config = {**(self.config or {}), **({} if self.n_components == "auto" else {"model.dim": self.n_components})}
        kinds = (self.directed, self.weight, self.layer, self.side)
        graph = checked(X, least=2) if is_array(X) else X
        self.result_ = fit(graph, covariates, self.n_communities, int(seed), *kinds, config, progress=False)
        self.labels_ = self.result_.nodes["community"].to_numpy() - 1
        self.confidence_ = self.result_.nodes["confidence"].to_numpy()
        self.embedding_ = self.result_.positions.drop(columns="sd").to_numpy()
        self.feature_importances_ = self.result_.covariates["importance"].to_numpy()
        self.n_communities_ = self.result_.summary["communities"]["count"]
        self.n_features_in_ = len(self._partners())
        return self

    def fit_transform(self, X: Any, y: object = None, covariates: Any = None) -> NDArray[np.float64]:
        """Fits, and returns the nodes' positions."""
        return np.asarray(self.fit(X, y, covariates).embedding_)

    def _partners(self) -> pd.Index:
        """The fitted nodes that a new row's cells are ties to: all, or the columns of an incidence matrix."""
        nodes = self.result_.nodes
        return nodes.index[nodes["side"] == "columns"] if "columns" in set(nodes.get("side", [])) else nodes.index

    def _is_ties(self, X: Any) -> bool:
        """Whether X is ties to the fitted nodes, and not covariates like the fit's."""
        names, table_columns = self.result_._model.given_covariates()
        if isinstance(X, pd.DataFrame):
            partners = self._partners()
            return len(names) != X.shape[1] == len(partners) and bool(partners.isin(X.columns).all())
        if not is_array(X):
            return False
        width = X.shape[-1] if hasattr(X, "shape") else np.asarray(X).shape[-1]
        return bool(table_columns) or width != len(names)

    def _ties(self, X: Any) -> scipy.sparse.coo_array:
        partners = self._partners()
        ties = scipy.sparse.coo_array(checked(X[partners] if isinstance(X, pd.DataFrame) else X), dtype=float)
        if ties.shape[1] != len(partners):
            raise ValueError(
                f"X has {ties.shape[1]} features, but CALSM is expecting {len(partners)} features as input"
            )
        is_tie = ties.data > 0
        return scipy.sparse.coo_array((ties.data[is_tie], (ties.row[is_tie], ties.col[is_tie])), ties.shape)

    def _embed(self, ties: scipy.sparse.coo_array, covariates: Any, pairs: Any = None) -> pd.DataFrame:
        """`pairs` are the rows and the columns of some cells to predict."""
        names, table_columns = self.result_._model.given_covariates()
        new = pd.Index([f"(new {row})" for row in range(ties.shape[0])])
        if covariates is None:
            covariates = pd.DataFrame(np.nan if table_columns else 0.0, new, table_columns or names)
        elif not isinstance(covariates, pd.DataFrame):
            new = pd.Index([f"new{row + 1}" for row in range(ties.shape[0])])
        else:
            new = covariates.index

        def cells(rows: Any, columns: Any) -> pd.DataFrame:
            return pd.DataFrame({"source": new[rows], "target": self._partners()[columns]})

        side = ["rows"] * len(new) if len(self._partners()) < len(self.labels_) else None
        edges = cells(ties.row, ties.col).assign(weight=ties.data)
        return self.result_.embed(covariates, edges, side=side, pairs=None if pairs is None else cells(*pairs))

    def _place(self, X: Any, edges: Any, covariates: Any) -> pd.DataFrame:
        check_is_fitted(self)
        if X is not None and edges is None and (covariates is not None or self._is_ties(X)):
            return self._embed(self._ties(X), covariates)
        return self.result_.embed(covariates if X is None else X, edges)

    def transform(self, X: Any = None, edges: Any = None, *, covariates: Any = None) -> NDArray[np.float64]:
        """The positions of new nodes. X is their ties to the fitted nodes, or their covariates, with any `edges`."""
        return np.asarray(self._place(X, edges, covariates).iloc[:, : self.embedding_.shape[1]])

    def predict(self, X: Any = None, edges: Any = None, *, covariates: Any = None) -> NDArray[np.int64]:
        """The communities of new nodes, from 0. The arguments are those of `transform`."""
        return np.asarray(self._place(X, edges, covariates)["community"] - 1)

    def score(self, X: Any, y: object = None, covariates: Any = None) -> float:
        """Places new nodes without a fifth of their ties, and gives the AUC with which those are then found."""
        check_is_fitted(self)
        ties, random = self._ties(X), np.random.default_rng(0)
        is_hidden = random.permutation(ties.nnz) < np.ceil(HIDDEN_SHARE * ties.nnz)
        drawn = random.integers(ties.shape, size=(NON_EDGES_AN_EDGE * is_hidden.sum(), 2)).T
        unlinked = drawn[:, ties.tocsr()[drawn[0], drawn[1]] == 0] if drawn.size else drawn
        if not unlinked.size:
            return 0.5
        shown = scipy.sparse.coo_array(
            (ties.data[~is_hidden], (ties.row[~is_hidden], ties.col[~is_hidden])), ties.shape
        )
        asked = np.hstack([[ties.row[is_hidden], ties.col[is_hidden]], unlinked])
        probabilities = self._embed(shown, covariates, asked)["probability"]
        return float(roc_auc_score(np.arange(asked.shape[1]) < is_hidden.sum(), probabilities))
