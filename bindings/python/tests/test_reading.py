"""Data in memory is read as the command reads files. The inputs are in `tests/fixtures/cases`."""

import os
import pickle
import subprocess
import sys
import warnings
from pathlib import Path

import calsm
import duckdb
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import polars
import pyarrow
import pytest
import scipy.sparse

pytestmark = pytest.mark.filterwarnings("ignore::calsm.CalsmWarning")

CASES = Path(__file__).parents[3] / "tests/fixtures/cases"
BARBELL = nx.relabel_nodes(nx.barbell_graph(6, 0), lambda i: f"p{i}")


def read(name, **options):
    return pd.read_csv(CASES / name, **options)


def size(*arguments, **options):
    seen = calsm.inspect(*arguments, **options)
    return seen["nodes"], seen["edges"]


def selected(fit):
    return list(fit.covariates.query("selected")["name"])


@pytest.mark.parametrize(
    ("name", "options", "expected"),
    [
        ("frame-ends-first-two/saved.csv", {}, (20, 57)),
        ("frame-ends-first-two/contacts.csv", {}, (20, 57)),
        ("frame-ids-type-and-space/spaced.csv", {}, (20, 57)),
        ("frame-ids-type-and-space/numbers.csv", {"dtype": {"target": str}}, (20, 57)),
        ("frame-tie-column/signed.csv", {}, (20, 57)),
        ("frame-tie-column/dyads.csv", {}, (20, 57)),
        ("matrix-as-data-frame/numbered.csv", {"index_col": 0}, (20, 57)),
        ("matrix-as-data-frame/named.csv", {}, (20, 57)),
        ("matrix-as-data-frame/clubs.csv", {"index_col": 0}, (18, 22)),
        ("matrix-names-ignored/shuffled.csv", {"index_col": 0}, (20, 57)),
        ("matrix-names-ignored/square.csv", {"index_col": 0}, (20, 34)),
    ],
)
def test_a_frame_gives_the_graph_that_its_file_does(name, options, expected):
    assert size(read(name, **options)) == expected


def test_sides_may_share_ids_and_layers_are_matched_by_name():
    assert size(read("frame-two-mode-shared-ids/ratings.csv"), side=True) == (20, 37)
    layers = {name: read(f"matrix-names-ignored/{name}.csv", index_col=0) for name in ["work", "lunch"]}
    assert size(layers) == (20, 57)


def test_an_array_of_edges_is_not_taken_for_a_matrix():
    edges = np.loadtxt(CASES / "edge-array-as-incidence/edges.txt", dtype=int)
    for array in [edges, edges[:, :2].T - 1]:
        with pytest.raises(ValueError, match="edge"):
            calsm.inspect(array)


def test_covariates_reach_their_own_nodes():
    edges, values = read("array-covariates-order/edges.csv"), np.loadtxt(CASES / "array-covariates-order/x.txt")
    assert [len(selected(calsm.fit(edges, given))) for given in (values, pd.DataFrame(values))] == [1, 1]
    by_id = calsm.fit(read("covariates-joined-by-row/edges.csv"), read("covariates-joined-by-row/people.csv"))
    assert list(by_id.covariates["name"]) == selected(by_id) == ["score"]
    assert "id" in " ".join(by_id.summary["reading"])
    graph = igraph.Graph.from_networkx(nx.from_pandas_edgelist(read("igraph-from-networkx/edges.csv")))
    assert selected(calsm.fit(graph, read("igraph-from-networkx/people.csv", index_col="id"))) == ["score"]
    assert calsm.inspect(graph)["features"] == 0


def test_masked_cells_are_unobserved_and_repeated_cells_add_up():
    matrix = nx.to_numpy_array(BARBELL)
    mask = np.zeros_like(matrix, bool)
    mask[0] = mask[:, 0] = True
    assert calsm.fit(np.ma.array(matrix, mask=mask)).summary["kind"]["unobserved"] == 11
    cells = scipy.sparse.coo_array(matrix)
    places = np.r_[cells.row, 0, 0], np.r_[cells.col, 11, 11]
    assert size(scipy.sparse.coo_array((np.r_[cells.data, 1, -1], places), shape=cells.shape)) == (12, 31)


def test_an_undirected_object_with_directions_has_each_edge_both_ways():
    for graph in (BARBELL, igraph.Graph.from_networkx(BARBELL), nx.to_numpy_array(BARBELL)):
        assert calsm.fit(graph, directed=True).nodes["out_degree"].sum() == 62


def test_any_frame_with_an_arrow_stream_is_read():
    edges, people = read("covariates-joined-by-row/edges.csv"), read("covariates-joined-by-row/people.csv")
    expected = calsm.fit(edges, people).positions
    for convert in (polars.from_pandas, pyarrow.Table.from_pandas, duckdb.from_df):
        pd.testing.assert_frame_equal(calsm.fit(convert(edges), convert(people)).positions, expected)


@pytest.mark.parametrize("odd", ["plain", " padded ", "with\0nul", "é"])
def test_text_ids_are_the_same_however_pandas_holds_them(odd):
    edges = nx.to_pandas_edgelist(BARBELL).map(lambda node: f"n{node}" if node else odd)
    expected = calsm.fit(edges.astype("category")).positions
    for held in (edges, edges.astype("string")):
        pd.testing.assert_frame_equal(calsm.fit(held).positions, expected)


def test_the_keys_for_files_work_on_frames():
    edges = nx.to_pandas_edgelist(BARBELL, source="a", target="b").assign(x="k", y="l", met=lambda e: e.index % 2)
    config = {"data": {"source_column": "a", "target_column": "b", "tie_column": "met"}}
    assert size(edges[["x", "y", "met", "b", "a"]], config=config)[1] == 15


NAMINGS = {
    "from zero": lambda k: k,
    "from one": lambda k: k + 1,
    "sparse numbers": lambda k: 100_000 * (3 * k + 2),
    "words": lambda k: f"nœud {k}",
}
SETTINGS = {"model.dim": 2, "data.label_column": "label"}
READ_IN_R = """
library(calsm)
setwd(commandArgs(TRUE)[1])
frame <- function(name, ...) read.csv(paste0(name, ".csv"), check.names = FALSE, encoding = "UTF-8", ...)
forms <- list(
  edges = frame("edges"), dyads = frame("dyads"), matrix = as.matrix(frame("matrix", row.names = 1)),
  incidence = as.matrix(frame("incidence", row.names = 1)),
  object = igraph::graph_from_data_frame(frame("edges", colClasses = "character"), directed = FALSE)
)
for (name in names(forms)) {
  fit <- suppressWarnings(calsm(forms[[name]], frame("people"), model.dim = 2, label = "label"))
  write_run(fit, paste0("r-", name))
}
"""


def shuffled(frame, random):
    return frame.iloc[random.permutation(len(frame))].reset_index(drop=True)


def planted_forms(naming, random):
    """A network in which every edge joins the first 14 nodes to the last 10, in each form, and its nodes' table."""
    ids = [NAMINGS[naming](k) for k in range(24)]
    first, second = ids[:14], ids[14:]
    linked = random.random((14, 10)) < np.where(np.arange(14)[:, None] % 2 == np.arange(10) % 2, 0.7, 0.1)
    linked[np.arange(14), np.arange(14) % 10] = True
    incidence = pd.DataFrame(linked.astype(int), first, second)
    matrix = incidence.reindex(index=ids, columns=ids, fill_value=0)
    dyads = shuffled(incidence.stack().rename_axis(["source", "target"]).reset_index(name="tie"), random)
    edges = dyads.query("tie == 1")[["target", "source"]].reset_index(drop=True)
    forms = {
        "edges": edges,
        "dyads": dyads[["tie", "source", "target"]],
        "matrix": (matrix + matrix.T).iloc[random.permutation(24), random.permutation(24)],
        "incidence": incidence.iloc[random.permutation(14), random.permutation(10)],
        "object": nx.from_pandas_edgelist(edges),
    }
    # The label comes out beside each node, so it shows which row the node was given.
    people = pd.DataFrame({"score": random.normal(size=24).round(3), "id": ids, "label": [f"of {one}" for one in ids]})
    return forms, shuffled(people, random), {frozenset(map(str, pair)) for pair in edges.to_numpy()}


def assert_is_the_network(fit, people, edges, where):
    labels = dict(zip(people["id"].astype(str), people["label"], strict=True))
    assert fit.nodes["label"].rename(index=str).to_dict() == labels, where
    assert {name.split()[0] for name in fit.columns["name"]} == {"score"}, where
    across = [(i, j) for i in fit.nodes.index for j in fit.nodes.index if frozenset((str(i), str(j))) in edges]
    assert fit.predict(across)["observed"].all() and fit.summary["data"]["edges"] == len(edges) == len(across) / 2, (
        where
    )


@pytest.mark.parametrize("naming", NAMINGS)
def test_the_command_python_and_r_read_one_network_from_every_form(naming, tmp_path):
    forms, people, edges = planted_forms(naming, np.random.default_rng(len(naming)))
    people.to_csv(tmp_path / "people.csv", index=False)
    for name, form in forms.items():
        assert_is_the_network(calsm.fit(form, people, config=SETTINGS), people, edges, f"Python, {name}")
        path = tmp_path / (f"{name}.graphml" if name == "object" else f"{name}.csv")
        if name == "object":
            nx.write_graphml(form, path)
        else:
            form.to_csv(path, index=name in ("matrix", "incidence"))
        flags = ["--edges", path, "--nodes", tmp_path / "people.csv", "--out", tmp_path / name]
        flags += [f"--set={key}={value}" for key, value in SETTINGS.items()]
        subprocess.run([sys.executable, "-m", "calsm", "fit", *flags], check=True, capture_output=True)
        assert_is_the_network(calsm.load(tmp_path / name), people, edges, f"the command, {name}")
    if not os.environ.get("CALSM_REQUIRE_R"):
        warnings.warn("R was not tried: install its package, and set CALSM_REQUIRE_R", stacklevel=1)
        return
    (tmp_path / "read.R").write_text(READ_IN_R)
    subprocess.run(["Rscript", tmp_path / "read.R", tmp_path], check=True)
    for name in forms:
        assert_is_the_network(calsm.load(tmp_path / f"r-{name}"), people, edges, f"R, {name}")


@pytest.mark.parametrize("version", [1, 2, 3, "3-mutual", 4])
def test_a_pickle_of_an_earlier_release_opens_with_its_own_predictions(version):
    folder = CASES.parent / f"run-v{version}"
    as_text = {"node": str, "source": str, "target": str}
    ids = pd.read_csv(folder / "nodes.csv", dtype=as_text, index_col="node").index
    arguments = ((folder / "model.safetensors").read_bytes(), ids, 0.1, 0.2)
    # A call of this function on those arguments is all that such a pickle holds.
    pickled = b"ccalsm._result\nrestore\n" + pickle.dumps(arguments, protocol=0).removesuffix(b".") + b"R."
    expected = pd.read_csv(folder / "expected_links.csv", dtype=as_text)
    found = pickle.loads(pickled).predict(expected.filter(["source", "target", "layer"]))
    np.testing.assert_allclose(found["probability"], expected["probability"], rtol=1e-5)


def test_a_message_names_arguments_and_leaves_the_users_words_alone(tmp_path):
    path = tmp_path / "not --directed .csv"
    path.write_text("source,target,weight\na,b,2\nb,a,3\nb,c,1\n")
    said = calsm.inspect(path)["warnings"]
    assert len(said) == 2
    assert all(warning.startswith("not --directed .csv: ") for warning in said)
    assert said[0].endswith("use it with `directed`")
    assert said[1].endswith("use them with `weight`")
    command = subprocess.run(
        [sys.executable, "-m", "calsm", "inspect", "--edges", path], capture_output=True, text=True
    )
    assert "use them with --weight-column" in command.stdout + command.stderr
