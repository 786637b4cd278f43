"""The R converter, on small files made in the shape of the public ones."""

import json
import os
import subprocess
from pathlib import Path

import pytest

PROJECT = Path(__file__).resolve().parent.parent
CALSM = os.environ.get("CALSM", PROJECT / "target/release/calsm")
YEAST = """yeast <- igraph::make_ring(4)
igraph::vertex_attr(yeast) <- list(name = letters[1:4], Class = c("T", "T", "E", NA),
  Description = c("SIK1 pre-rRNA kinase", "the Kinase of PRE-RRNA", "the end", NA))
save(yeast, file = "data.rda")"""
LASTFM = """A <- as.matrix(igraph::as_adjacency_matrix(igraph::make_ring(30)))
X <- diag(30)[, 1:7]; label <- rep(1:3, 10); degree <- rowSums(A)
save(A, X, label, degree, file = "data.rda")"""


@pytest.mark.parametrize(
    ("name", "maker", "counts"), [("yeast", YEAST, [4, 4, 2, 3]), ("lastfm100", LASTFM, [30, 30, 7, 30])]
)
def test_the_folder_loads_with_the_right_counts(tmp_path, name, maker, counts):
    (tmp_path / "make.R").write_text(maker)
    subprocess.run(["Rscript", "make.R"], cwd=tmp_path, check=True)
    subprocess.run(["Rscript", PROJECT / "scripts/convert_r_data.R", name, "data.rda"], cwd=tmp_path, check=True)
    seen = json.loads(subprocess.check_output([CALSM, "inspect", "--json", "--data", tmp_path / "datasets" / name]))
    assert [seen[key] for key in ("nodes", "edges", "features", "labelled")] == counts
