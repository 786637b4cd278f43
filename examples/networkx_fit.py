"""Fit a NetworkX graph and a pandas data frame, and read the results back. `calsm` must be on the PATH."""

import subprocess
import tempfile
from pathlib import Path

import networkx as nx
import numpy as np
import pandas as pd

graph = nx.planted_partition_graph(3, 50, 0.2, 0.01, seed=1)
block, rng = np.repeat([0, 1, 2], 50), np.random.default_rng(1)
people = pd.DataFrame({"node": list(graph), "age": 30 + 10 * block + rng.normal(0, 3, 150), "luck": rng.random(150)})

with tempfile.TemporaryDirectory() as scratch:
    folder = Path(scratch)
    nx.to_pandas_edgelist(graph).to_csv(folder / "edges.csv", index=False)
    people.to_csv(folder / "nodes.csv", index=False)
    for command in ("fit --edges edges.csv --nodes nodes.csv --out run", "export run --graphml g.graphml --npy x.npy"):
        subprocess.run(["calsm", "--quiet", *command.split()], cwd=folder, check=True)

    people = people.merge(pd.read_csv(folder / "run/nodes.csv"), on="node")
    covariates = pd.read_csv(folder / "run/covariates.csv")
    positions = np.load(folder / "x.npy")
    fitted = nx.read_graphml(folder / "g.graphml")

print(people.groupby("community")["age"].mean(), covariates, sep="\n")
assert people["community"].nunique() == 3 and covariates["importance"].idxmax() == 0
assert len(positions) == 150 and fitted.nodes["0"]["community"] == people["community"][0]
