"""calsm, told nothing, beside Leiden, Infomap and graph-tool: AMI with the known groups, and seconds.

The networks are LFR graphs, and those of --only: folders with edges.csv and labels.csv. calsm sees the edges alone,
and only its time includes reading and writing files. Needs igraph and scikit-learn. graph-tool is not on PyPI, so it
runs in the Python of --system-python, where Debian's python3-graph-tool puts it.
"""

import json
import random
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import igraph
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from sklearn.metrics import adjusted_mutual_info_score

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import arguments, fit, run, table, write_csv

Numbers = NDArray[np.int64]
LFR_NODES = 2000
GROUP_SIZES = (20, 100)
DEGREES = (10, 50)
GRAPH_TOOL = """
import json, sys, time, numpy, graph_tool.all as gt
graph = gt.Graph(directed=False)
graph.add_vertex(int(sys.argv[2]))
graph.add_edge_list(numpy.loadtxt(sys.argv[1], int, delimiter=",", skiprows=1))
gt.seed_rng(1)
start = time.perf_counter()
found = gt.minimize_blockmodel_dl(graph).get_blocks().a.tolist()
print(json.dumps([found, time.perf_counter() - start]))
"""


def lfr(mixing: float) -> tuple[Numbers, Numbers]:
    """After Lancichinetti, Fortunato and Radicchi (2008), with the ends of edges paired at random."""
    rng = np.random.default_rng(0)
    sizes = np.geomspace(*GROUP_SIZES)[rng.integers(50, size=LFR_NODES)].astype(int)
    groups = rng.permutation(np.repeat(np.arange(LFR_NODES), sizes)[:LFR_NODES])
    degrees = np.reciprocal(rng.uniform(1 / DEGREES[1], 1 / DEGREES[0], LFR_NODES)).astype(int)
    ends = rng.permutation(np.repeat(np.arange(LFR_NODES), degrees))
    pools = np.where(rng.random(len(ends)) < mixing, -1, groups[ends])
    pooled = [ends[pools == pool] for pool in np.unique(pools)]
    return np.vstack([own[: len(own) // 2 * 2].reshape(-1, 2) for own in pooled]), groups


def networks(folders: list[Path]) -> Iterator[tuple[str, Numbers, Numbers]]:
    for mixing in (0.3, 0.6):
        yield f"LFR, mixing {mixing}", *lfr(mixing)
    for folder in folders:
        labels = pd.read_csv(folder / "labels.csv", dtype=str).set_index("node")["label"]
        ends = pd.read_csv(folder / "edges.csv", dtype=str).iloc[:, :2].apply(labels.index.get_indexer)
        yield folder.name, ends.to_numpy(), labels.factorize()[0]


def compare(calsm: Path, system_python: Path, scratch: Path, edges: Numbers, truth: Numbers) -> list[str]:
    graph = igraph.Graph(len(truth), edges.tolist()).simplify()
    path = write_csv(scratch / "edges.csv", ["source", "target"], graph.get_edgelist())
    write_csv(scratch / "nodes.csv", ["node"], ([i] for i in range(len(truth))))
    seconds = fit(calsm, scratch / "run", "--data", scratch, "--device", "cpu")["seconds"]["total"]
    answers = [(pd.read_csv(scratch / "run/nodes.csv")["community"], seconds)]
    for method in (lambda: graph.community_leiden("modularity", n_iterations=-1), graph.community_infomap):
        random.seed(0)
        start = time.perf_counter()
        answers.append((method().membership, time.perf_counter() - start))
    answers.append(json.loads(run(system_python, "-c", GRAPH_TOOL, path, len(truth))))
    known = truth >= 0
    return [
        f"{adjusted_mutual_info_score(truth[known], np.array(found)[known]):.3f} / {seconds:.2f}"
        for found, seconds in answers
    ]


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--only", nargs="*", default=["plain/football", "plain/polbooks", "plain/eurosis", "cora"])
    parser.add_argument("--system-python", type=Path, default=Path("/usr/bin/python3"))
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        body = [
            [name, *compare(args.calsm, args.system_python, Path(scratch), edges, truth)]
            for name, edges, truth in networks([args.datasets / name for name in args.only])
        ]
    print(table(["AMI / seconds", "calsm", "Leiden", "Infomap", "graph-tool"], body))


if __name__ == "__main__":
    main()
