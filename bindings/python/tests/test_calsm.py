import json
import os
import pickle
import signal
import subprocess
import sys
import threading

import anndata
import calsm
import igraph
import matplotlib
import networkx as nx
import numpy as np
import pandas as pd
import pytest
import scipy.sparse
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("error::calsm.CalsmWarning")

SIZE = 90
TEAMS = np.arange(SIZE) // 30
RANDOM = np.random.default_rng(0)
UPPER = np.triu(RANDOM.random((SIZE, SIZE)) < np.where(TEAMS[:, None] == TEAMS, 0.3, 0.02), 1)
ADJACENCY = (UPPER | UPPER.T).astype(float)
EDGES = pd.DataFrame(np.argwhere(UPPER), columns=["source", "target"])
PEOPLE = pd.DataFrame(
    {
        "team": pd.Categorical(np.array(["rød", "green", "blue"])[TEAMS]),
        "age": RANDOM.integers(20, 60, SIZE),
        "joined": pd.Timestamp("2020-01-01") + pd.to_timedelta(RANDOM.integers(0, 1000, SIZE), "D"),
    }
)
WORDS = scipy.sparse.csr_array(RANDOM.random((SIZE, 12)) < np.where(np.arange(12) // 2 == TEAMS[:, None], 0.8, 0.1))


@pytest.fixture(scope="module")
def fit():
    return calsm.fit(EDGES, PEOPLE)


def command(*words):
    """The command that came in the wheel."""
    line = [sys.executable, "-m", "calsm", *map(str, words)]
    return subprocess.run(line, check=True, capture_output=True, text=True).stdout


def test_the_planted_teams_are_found_and_only_they_matter(fit):
    assert adjusted_rand_score(TEAMS, fit.nodes["community"]) == 1
    assert list(fit.columns.query("selected")["name"]) == ["team"]
    assert "team=rød" in fit.coefficients.index
    assert "3 communities" in repr(fit) and "<table" in fit._repr_html_()


@pytest.mark.parametrize(
    "graph",
    [
        ADJACENCY,
        scipy.sparse.csr_array(ADJACENCY),
        scipy.sparse.coo_matrix(ADJACENCY),
        pd.DataFrame(ADJACENCY),
        nx.from_numpy_array(ADJACENCY),
        igraph.Graph(SIZE, EDGES.to_numpy().tolist()),
    ],
)
def test_every_form_of_one_network_gives_the_same_positions(fit, graph):
    # Rows that could be joined by their order too are joined by their index, with a warning.
    with pytest.warns(calsm.CalsmWarning, match="order"):
        other = calsm.fit(graph, PEOPLE.sample(frac=1, random_state=0), config={"threads": 1})
    pd.testing.assert_frame_equal(other.positions, fit.positions, check_exact=True)


def test_the_command_gives_the_same_positions_and_each_opens_the_others_folder(fit, tmp_path):
    EDGES.to_csv(tmp_path / "edges.csv", index=False)
    PEOPLE.to_csv(tmp_path / "nodes.csv", index_label="id")
    command("fit", "--edges", tmp_path / "edges.csv", "--nodes", tmp_path / "nodes.csv", "--out", tmp_path / "run")
    loaded = calsm.load(tmp_path / "run")
    assert np.array_equal(loaded.positions, fit.positions)
    assert np.array_equal(calsm.fit(tmp_path).positions, fit.positions)
    assert loaded.predict([(0, 1)])["probability"].equals(fit.predict([(0, 1)])["probability"])

    fit.save(tmp_path / "saved")
    assert len(command("predict", tmp_path / "saved", "--top", 1).splitlines()) == SIZE + 1
    assert json.loads((tmp_path / "saved/summary.json").read_text()).items() >= fit.summary.items()
    with pytest.raises(ValueError, match="overwrite"):
        fit.save(tmp_path / "saved")


def test_ids_come_back_as_they_were_even_from_a_pickle():
    names = [(0, "a"), 1, "1", 2.5, frozenset([3]), *range(100, 100 + SIZE - 5)]
    graph = nx.relabel_nodes(nx.from_numpy_array(ADJACENCY), dict(enumerate(names)))
    nx.set_node_attributes(graph, dict(zip(names, PEOPLE.to_dict("records"), strict=True)))
    found = pickle.loads(pickle.dumps(calsm.fit(graph)))
    assert [(type(one), one) for one in found.nodes.index] == [(type(one), one) for one in names]
    assert list(found.columns["name"]) == list(PEOPLE)
    assert list(found.predict([((0, "a"), "1"), (1, 2.5)])["target"]) == ["1", 2.5]
    assert list(found.missing_links(top=1, nodes=[(0, "a")])["source"]) == [(0, "a")]


def test_the_karate_club_has_communities_though_its_hubs_dwarf_the_rest():
    club = nx.karate_club_graph()
    found = calsm.fit(nx.Graph(club.edges))
    assert found.summary["communities"]["structure"]
    assert found.nodes["community"][0] != found.nodes["community"][33]


def test_a_fit_answers_its_questions(fit, tmp_path):
    near, far = fit.predict([(0, 1), (0, 89)])["probability"]
    assert near > 3 * far
    links = fit.missing_links(top=2)
    assert len(links) == 2 * SIZE and not links["observed"].any()
    assert set(fit.communities(2)["community"]) == {1, 2}
    assert len(fit.simulate()) == pytest.approx(len(EDGES), rel=0.2)
    new = PEOPLE.iloc[[0, 89]].set_axis(["x", "y"])
    assert fit.embed(new)["community"].to_dict() == dict(zip("xy", fit.nodes["community"][[0, 89]], strict=True))
    assert set(fit.embed(new, [("x", 1)], top=3)["source"]) == {"x", "y"}
    assert fit.report(tmp_path / "report.html").read_text(encoding="utf-8").startswith("<!doctype")
    assert sum(len(drawn.get_offsets()) for drawn in fit.plot(edges=False).collections) == SIZE
    assert len(fit.plot("mismatch").collections) == 2


def test_every_kind_of_network_is_within_reach():
    rich = EDGES.assign(calls=1 + EDGES["source"] // 10, how=np.where(EDGES.index % 2, "a", "b"))
    found = calsm.fit(rich, directed=True, weight="calls", layer="how", unobserved=[(89, 0)], config={"model.dim": 3})
    assert found.summary["dim"] == 3 and found.summary["kind"]["unobserved"] == 1
    light, heavy = found.predict([(1, 2, "a"), (81, 82, "a")])["expected_weight"]
    assert heavy > 3 * light and "receiver_effect:b" in found.nodes
    with pytest.raises(ValueError, match='layer "c"'):
        found.predict([(1, 2, "c")])
    with pytest.warns(calsm.CalsmWarning, match="isolated nodes: 1"):
        two_mode = calsm.fit(ADJACENCY[::2, 1::2], side=True, communities=3)
    assert two_mode.nodes["side"].value_counts().to_dict() == {"rows": 45, "columns": 45}
    layers = calsm.fit({"work": ADJACENCY, "play": scipy.sparse.csr_array(ADJACENCY)}).summary["kind"]["layers"]
    assert layers == [["work", len(EDGES)], ["play", len(EDGES)]]


def test_what_is_dropped_is_a_warning_in_pythons_terms():
    gappy = PEOPLE.assign(age=PEOPLE["age"].astype("Int64").mask(PEOPLE.index == 3), bio="likes chess and tea")
    with pytest.warns(calsm.CalsmWarning) as caught:
        calsm.fit(nx.DiGraph([(i, j, {"weight": 2}) for i, j in EDGES.to_numpy()]), gappy.iloc[1:])
    said = "\n".join(str(warning.message) for warning in caught)
    assert all(words in said for words in ["`directed`", "`weight`", "missing cells", "covariates lack"])
    assert "--" not in said and caught[0].filename == __file__
    with pytest.warns(calsm.CalsmWarning, match="dropped"):
        found = calsm.fit(EDGES.mask(EDGES == 5))
    assert found.summary["data"]["edges"] == len(EDGES) - ADJACENCY[5].sum()


@pytest.mark.parametrize(
    ("arguments", "error", "words"),
    [
        ({"graph": [1, 2]}, TypeError, "not a list"),
        ({"graph": np.zeros((3, 3))}, ValueError, "no edge"),
        ({"graph": nx.Graph()}, ValueError, "no edge"),
        ({"graph": EDGES.to_numpy()}, ValueError, "two columns"),
        ({"graph": np.array([["a", "b"], ["c", "d"]])}, ValueError, "numbers"),
        ({"covariates": np.ones((5, 2))}, ValueError, "5 rows"),
        ({"covariates": np.full((SIZE, 2), np.nan)}, ValueError, "finite"),
        ({"covariates": PEOPLE.assign(age=[np.inf, *range(SIZE - 1)])}, ValueError, "row 1"),
        ({"graph": "n" + EDGES.astype(str), "covariates": PEOPLE.rename(index="p{}".format)}, ValueError, "ids"),
        ({"covariates": PEOPLE, "side": "team"}, ValueError, "third side"),
        ({"weight": -np.ones(len(EDGES))}, ValueError, "row 1 of the edges"),
        ({"weight": "calls"}, ValueError, '"calls"'),
        ({"communities": 1000}, ValueError, "`communities` is 1000"),
        ({"seed": -1}, ValueError, "seed"),
        ({"config": {"model": {"dimm": 3}}}, ValueError, "model.dim"),
        ({"config": 3}, TypeError, "config"),
    ],
)
def test_bad_input_is_a_value_or_type_error(arguments, error, words):
    with pytest.raises(error, match=words):
        calsm.fit(**{"graph": EDGES, **arguments})


def test_another_thread_runs_during_a_fit_and_its_ctrl_c_ends_it(capsys):
    # Python ignores Ctrl-C in a shell's background job, where the fit would then never end.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    threading.Timer(0.5, os.kill, [os.getpid(), signal.SIGINT]).start()
    with pytest.raises(KeyboardInterrupt):
        calsm.fit(EDGES, config={"train": {"patience": 10**9, "max_epochs": 10**9}}, progress=True)
    assert "trial" in capsys.readouterr().err


def test_the_estimator_clones_clusters_and_places_new_nodes():
    estimator = clone(calsm.CALSM(n_communities=2)).set_params(n_communities=3, n_components=4)
    labels = estimator.fit_predict(ADJACENCY, covariates=WORDS)
    assert adjusted_rand_score(TEAMS, labels) == 1 and estimator.embedding_.shape == (SIZE, 4)
    assert (estimator.predict(WORDS) == labels).mean() > 0.8
    assert estimator.transform(WORDS[:2].toarray()).shape == (2, 4)


def test_the_scanpy_tool_writes_into_an_anndata(tmp_path):
    cells = anndata.AnnData(scipy.sparse.csr_matrix(WORDS, dtype=np.float32))
    cells.obsp["connectivities"] = scipy.sparse.csr_matrix(ADJACENCY / 2)
    cells.var["highly_variable"] = np.arange(12) > 0
    assert calsm.tl.calsm(cells) is None
    assert adjusted_rand_score(TEAMS, cells.obs["calsm"]) == 1 and len(cells.obsm["X_calsm"]) == SIZE
    assert list(np.flatnonzero(cells.var["calsm_selected"])) == [1, 2, 3, 4, 5]
    cells.write_h5ad(tmp_path / "cells.h5ad")


def test_only_numpy_and_pandas_are_needed():
    optional = "{'scipy', 'sklearn', 'networkx', 'igraph', 'matplotlib'}"
    script = f"import sys, numpy, calsm; calsm.fit(1 - numpy.eye(9)); assert not {optional} & set(sys.modules)"
    subprocess.run([sys.executable, "-c", script], check=True)


def test_counts_and_ordered_ratings_are_fitted_as_what_they_are():
    rng = np.random.default_rng(0)
    people = pd.DataFrame({"office": list("ab") * 15})
    source, target = np.triu_indices(30, 1)
    counts = rng.poisson(np.exp(0.8 * (source % 2 == target % 2)))
    ties = pd.DataFrame({"source": source, "target": target, "count": counts})
    table = calsm.fit(ties, people, weight="count", likelihood="poisson", terms="nodematch(office)").terms
    assert abs(table["estimate"].iloc[0] - 0.8) < 3 * table["sd"].iloc[0] < 0.4
    assert "caution" in table

    words = ["never", "seldom", "often"]
    ties["count"] = pd.Categorical.from_codes(counts.clip(max=2), words, ordered=True)
    fit = pickle.loads(pickle.dumps(calsm.fit(ties, weight="count", likelihood="ordinal")))
    chances = fit.predict(ties[["source", "target"]])[[f"probability:{word}" for word in words]]
    np.testing.assert_allclose(chances.mean(), ties["count"].value_counts(normalize=True)[words], atol=0.04)
    assert set(fit.simulate()["rating"]) == {"seldom", "often"}
    with pytest.raises(ValueError, match=r"row 2 of the edges.*whole number.*`likelihood`"):
        calsm.fit(ties.assign(count=[1, 0.5, *counts[2:]]), weight="count", likelihood="negbin")


def test_a_node_in_two_communities_has_two_memberships():
    graph = nx.relabel_nodes(nx.disjoint_union(nx.complete_graph(15), nx.complete_graph(15)), str)
    graph.add_edges_from(("both", str(node)) for node in range(30))
    memberships = calsm.fit(graph).memberships
    assert len(memberships) == 32 and list(memberships.loc["both", "share"]) == pytest.approx([0.5, 0.5], abs=0.1)
