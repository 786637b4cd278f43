"""Regression terms see the data as it was given, in every form and language."""

import json
import os
import struct
import subprocess
import sys
import warnings

import arviz
import calsm
import igraph
import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.special import expit
from test_reading import NAMINGS, shuffled

pytestmark = pytest.mark.filterwarnings("ignore::calsm.CalsmWarning")

NODES = 16
# Not in the order of the alphabet. A file cannot say so, and its formula does.
ARMS = ["placebo", "drug", "advice"]
TERMS = "edgecov(far) + nodefactor(arm)"
TERMS_OF_A_FILE = f"edgecov(far) + nodefactor(arm, levels = c{tuple(ARMS[1:])})"
QUICK = {"method": "svi", "model.dim": 2, "model.covariates": "never"}
FIT_IN_R = """
library(calsm)
setwd(commandArgs(TRUE)[1])
directed <- as.logical(commandArgs(TRUE)[2])
frame <- function(name, ...) read.csv(paste0(name, ".csv"), check.names = FALSE, encoding = "UTF-8", ...)
people <- frame("people", colClasses = "character")
people$arm <- factor(people$arm, c("placebo", "drug", "advice"))
graph <- igraph::graph_from_data_frame(frame("edges", colClasses = "character"), directed, people["id"])
listed <- frame("list/far", colClasses = c("character", "character", "numeric"))
forms <- list(
  list = listed, matrix = as.matrix(frame("matrix/far", row.names = 1)),
  unnamed = unname(as.matrix(frame("unnamed/far", header = FALSE))),
  object = igraph::graph_from_data_frame(listed, directed)
)
for (name in names(forms)) {
  far <- forms[[name]]
  fit <- suppressWarnings(calsm(graph ~ edgecov(far) + nodefactor("arm"), people, directed = directed,
                                method = "svi", model.dim = 2, model.covariates = "never"))
  write_run(fit, paste0("r-", name))
}
"""


def stored(folder, name):
    """One JSON entry of a run's model."""
    model = (folder / "model.safetensors").read_bytes()
    (length,) = struct.unpack("<Q", model[:8])
    start, end = json.loads(model[8 : 8 + length])[name]["data_offsets"]
    return json.loads(model[8 + length :][start:end])


def assert_is_the_design(folder, far, people, where):
    ids, design = stored(folder, "ids"), stored(folder, "regression")["design"]
    (table,) = design["tables"]
    values = np.full((NODES, NODES), float(table["unlisted"]))
    for i, row in enumerate(table["rows"]):
        for j, value in row:
            values[i, j] = value
    np.fill_diagonal(values, 0)
    np.testing.assert_array_equal(values, far.rename(index=str, columns=str).loc[ids, ids], where)
    arms = people.set_index(people["id"].astype(str))["arm"][ids]
    np.testing.assert_array_equal(np.reshape(design["nodes"], (NODES, -1)), pd.get_dummies(arms)[ARMS[1:]], where)


@pytest.mark.parametrize("directed", [False, True])
@pytest.mark.parametrize("naming", NAMINGS)
def test_the_command_python_and_r_build_one_design_from_every_form(naming, directed, tmp_path):
    random = np.random.default_rng(len(naming))
    ids = [NAMINGS[naming](k) for k in range(NODES)]
    values = random.integers(1, 50, (NODES, NODES)) * (1 - np.eye(NODES, dtype=int))
    far = pd.DataFrame(values if directed else values + values.T, ids, ids)
    people = shuffled(pd.DataFrame({"id": ids, "arm": pd.Categorical(np.resize(ARMS, NODES), ARMS)}), random)
    listed = far.stack().rename_axis(["source", "target"]).reset_index(name="far")
    listed = shuffled(listed.query("source != target" if directed else "source < target"), random)
    edges = listed.iloc[::3, :2]
    forms = {
        "list": listed,
        "matrix": far.iloc[random.permutation(NODES), random.permutation(NODES)],
        "unnamed": far.loc[people["id"], people["id"]].to_numpy(),
        "object": nx.from_pandas_edgelist(listed, edge_attr=True, create_using=nx.DiGraph if directed else nx.Graph),
    }
    graph = igraph.Graph.DataFrame(edges, directed, people[["id"]], use_vids=False)
    people.to_csv(tmp_path / "people.csv", index=False)
    edges.to_csv(tmp_path / "edges.csv", index=False)
    for name, form in forms.items():
        options = {"terms": TERMS, "pair_covariates": {"far": form}, "directed": directed, "config": QUICK}
        calsm.fit(graph, people, **options).save(tmp_path / f"python-{name}")
        assert_is_the_design(tmp_path / f"python-{name}", far, people, f"Python, {name}")

        path = tmp_path / name / ("far.graphml" if name == "object" else "far.csv")
        path.parent.mkdir()
        if name == "object":
            nx.write_graphml(form, path)
        else:
            pd.DataFrame(form).to_csv(path, index=name == "matrix", header=name != "unnamed")
        flags = ["--edges", "edges.csv", "--nodes", "people.csv", "--pair-covariates", path, "--out", f"run-{name}"]
        flags += ["--terms", TERMS_OF_A_FILE, *["--directed"] * directed]
        flags += [f"--set={key}={value}" for key, value in QUICK.items()]
        subprocess.run([sys.executable, "-m", "calsm", "fit", *flags], check=True, cwd=tmp_path)
        assert_is_the_design(tmp_path / f"run-{name}", far, people, f"the command, {name}")
    if not os.environ.get("CALSM_REQUIRE_R"):
        warnings.warn("R was not tried: install its package, and set CALSM_REQUIRE_R", stacklevel=1)
        return
    (tmp_path / "fit.R").write_text(FIT_IN_R)
    subprocess.run(["Rscript", tmp_path / "fit.R", tmp_path, str(directed)], check=True)
    for name in forms:
        assert_is_the_design(tmp_path / f"r-{name}", far, people, f"R, {name}")


@pytest.fixture(scope="module")
def units():
    random = np.random.default_rng(1)
    unit = np.resize(["hr", "R/D", "sales"], 45)
    upper = np.triu(random.random((45, 45)) < expit(1.5 * (unit[:, None] == unit) - 1.5), 1)
    return (upper | upper.T) * 1.0, pd.DataFrame({"unit": unit})


def test_arviz_takes_any_name_and_gives_the_same_leave_one_out_score(units):
    fit = calsm.fit(*units, terms="nodematch(unit, diff=True)")
    exported, ours = fit.to_arviz(), fit.summary["leave_one_out"]
    assert "nodematch(unit, diff=True):R|D" in exported.posterior
    theirs = arviz.loo(exported)
    assert ours["folds"] is None and theirs["elpd_loo"] == pytest.approx(ours["log_score"], abs=1)
    assert theirs["se"] == pytest.approx(ours["standard_error"], rel=0.02)


def test_fits_are_compared_over_the_same_pairs_and_no_others(units):
    matrix, people = units
    fits = {terms: calsm.fit(matrix, people, terms=terms, config=QUICK) for terms in ["edges", "nodematch(unit)"]}
    assert list(calsm.compare_fits(fits).index) == ["nodematch(unit)", "edges"]
    with pytest.raises(ValueError, match="different pairs"):
        calsm.compare_fits(fits["edges"], calsm.fit(matrix, unobserved=pd.DataFrame({"source": [0], "target": [1]})))


def test_a_graphs_edges_count_one_whatever_else_they_carry(units):
    matrix, _ = units
    plain = nx.gnp_random_graph(45, 0.3, seed=1)
    marked = plain.copy()
    nx.set_edge_attributes(marked, {edge: k % 2 for k, edge in enumerate(plain.edges)}, "formal")

    def estimate(graph, term):
        return calsm.fit(matrix, terms=term, pair_covariates={"near": graph}, config=QUICK).terms["estimate"][0]

    assert estimate(marked, "edgecov(near)") == estimate(plain, "edgecov(near)")
    formal = nx.to_numpy_array(marked, weight="formal")
    assert estimate(marked, "edgecov(near, 'formal')") == estimate(formal, "edgecov(near)")


def test_a_caution_stands_beside_its_row(units):
    matrix, people = units
    counts = np.triu(matrix * np.random.default_rng(0).integers(1, 9, matrix.shape))
    fit = calsm.fit(counts + counts.T, people, terms="nodematch(unit)", weight=True, config=QUICK)
    caution = fit.terms.set_index("relation")["caution"]["weights"]
    assert "rate ratio" in caution and caution in str(fit) and caution in fit._repr_html_()
