"""CALSM as a scikit-learn estimator."""

from collections.abc import Mapping
from typing import Any, Literal, Self

import numpy as np
from numpy.typing import NDArray
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.utils import check_random_state
from sklearn.utils.validation import check_is_fitted

from ._fitting import fit

MOST_SEED = 2**31 - 1


class CALSM(ClusterMixin, BaseEstimator):  # type: ignore[misc]
    """Clusters and embeds the nodes of a graph. The parameters are those of `calsm.fit`.

    Attributes
    ----------
    labels_ : each node's community, from 0.
    confidence_ : the probability that it belongs there.
    embedding_ : each node's mean position.
    feature_importances_ : how far each covariate moves the nodes.
    n_communities_ : the number that were found.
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
        tags.input_tags.pairwise = tags.input_tags.sparse = True
        return tags

    def fit(self, X: Any, y: object = None, covariates: Any = None) -> Self:
        """X is a graph in any form that `calsm.fit` takes. y is not used."""
        state = self.random_state
        seed = state if isinstance(state, int | np.integer) else check_random_state(state).randint(MOST_SEED)
        config = {**(self.config or {}), **({} if self.n_components == "auto" else {"model.dim": self.n_components})}
        kinds = (self.directed, self.weight, self.layer, self.side)
        self.result_ = fit(X, covariates, self.n_communities, int(seed), *kinds, config, progress=False)
        self.labels_ = self.result_.nodes["community"].to_numpy() - 1
        self.confidence_ = self.result_.nodes["confidence"].to_numpy()
        self.embedding_ = self.result_.positions.drop(columns="sd").to_numpy()
        self.feature_importances_ = self.result_.covariates["importance"].to_numpy()
        self.n_communities_ = self.result_.summary["communities"]["count"]
        return self

    def fit_transform(self, X: Any, y: object = None, covariates: Any = None) -> NDArray[np.float64]:
        """Fits, and returns the nodes' positions."""
        return np.asarray(self.fit(X, y, covariates).embedding_)

    def transform(self, covariates: Any, edges: Any = None) -> NDArray[np.float64]:
        """The positions of new nodes, from their covariates and any edges."""
        check_is_fitted(self)
        return np.asarray(self.result_.embed(covariates, edges).iloc[:, : self.embedding_.shape[1]])

    def predict(self, covariates: Any, edges: Any = None) -> NDArray[np.int64]:
        """The communities of new nodes, from 0."""
        check_is_fitted(self)
        return np.asarray(self.result_.embed(covariates, edges)["community"] - 1)
