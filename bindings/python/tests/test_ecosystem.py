"""The package among scikit-learn, scanpy and ArviZ."""

import pickle

import anndata
import calsm
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from scipy.special import expit
from sklearn.cluster import KMeans
from sklearn.metrics import adjusted_rand_score
from sklearn.model_selection import GridSearchCV, KFold
from sklearn.pipeline import make_pipeline
from sklearn.utils.estimator_checks import check_estimator

pytestmark = pytest.mark.filterwarnings("ignore::calsm.CalsmWarning")

TEAMS = np.arange(90) // 30
UPPER = np.triu(np.random.default_rng(0).random((90, 90)) < np.where(TEAMS[:, None] == TEAMS, 0.4, 0.02), 1)
ADJACENCY = (UPPER | UPPER.T).astype(float)

AS_NEW_NODES = "transform places its rows as new nodes, and so not exactly where fit_transform does"
EXPECTED_FAILURES = {
    "check_clustering": "it fits a table of points, which is no graph of them",
    "check_nonsquare_error": "a matrix that is not square is a two-mode network",
    "check_transformer_data_not_an_array": AS_NEW_NODES,
    "check_transformer_general": AS_NEW_NODES,
}


def test_the_estimator_passes_the_checks_that_apply_to_a_graph():
    results = check_estimator(calsm.CALSM(2, n_components=2), expected_failed_checks=EXPECTED_FAILURES, on_fail=None)
    assert {one["check_name"]: str(one["exception"])[:200] for one in results if one["status"] == "failed"} == {}
    assert {one["check_name"] for one in results if one["status"] == "xfail"} == set(EXPECTED_FAILURES)


def test_rows_of_the_graph_are_predicted_as_they_were_fitted():
    graph = nx.to_pandas_adjacency(nx.relabel_nodes(nx.barbell_graph(6, 0), lambda i: f"p{i}"))
    assert list(calsm.CALSM(2).fit(graph).predict(graph)) == list(calsm.CALSM(2).fit_predict(graph))
    pipeline = make_pipeline(calsm.CALSM(3), KMeans(3, n_init=5, random_state=0)).fit(ADJACENCY)
    assert adjusted_rand_score(TEAMS, pipeline.predict(ADJACENCY)) == 1


def test_a_grid_search_scores_hidden_ties_of_new_nodes():
    folds = KFold(3, shuffle=True, random_state=0)
    search = GridSearchCV(calsm.CALSM(3), {"n_components": [2, 4]}, cv=folds).fit(ADJACENCY)
    assert search.cv_results_["mean_test_score"].min() > 0.7


def test_the_scanpy_tool_takes_other_neighbours():
    cells = anndata.AnnData(np.random.default_rng(0).random((90, 3)))
    cells.obsp["other_connectivities"] = scipy.sparse.csr_matrix(ADJACENCY)
    cells.uns["other"] = {"connectivities_key": "other_connectivities"}
    calsm.tl.calsm(cells, neighbors_key="other")
    assert adjusted_rand_score(TEAMS, cells.obs["calsm"]) == 1


def test_terms_give_a_table_and_draws_for_arviz():
    random = np.random.default_rng(1)
    office, place = random.integers(3, size=40), 3 * random.random(40)
    distance = abs(place[:, None] - place)
    upper = np.triu(random.random((40, 40)) < expit(1.5 * (office[:, None] == office) - distance - 0.5), 1)
    people = pd.DataFrame({"office": np.array(list("abc"))[office]})
    terms = "nodematch(office) + edgecov(distance)"
    fit = calsm.fit((upper | upper.T) * 1.0, people, terms=terms, pair_covariates={"distance": distance})
    table = fit.terms.set_index("term").loc[["nodematch(office)", "edgecov(distance)"]]
    assert fit.summary["method"] == "mcmc" and (abs(table["estimate"] - [1.5, -1]) < 3 * table["sd"]).all()
    draws = pickle.loads(pickle.dumps(fit)).to_arviz().posterior["nodematch(office)"]
    assert draws.sizes["chain"] == 4 and float(draws.mean()) == pytest.approx(table["estimate"].iloc[0], abs=0.05)
    with pytest.raises(ValueError, match="nodematch\\(floor\\)"):
        calsm.fit((upper | upper.T) * 1.0, people, terms="nodematch(floor)")
