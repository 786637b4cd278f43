"""calsm beside what a user would pick instead. Needs igraph, scikit-learn, torch and torch_geometric.

Each method sees nine tenths of the edges, and is told the number of communities if it can use it. The rest
of the edges are ranked against as many non-edges. Only calsm's time includes reading and writing files.
A network is a folder with edges.csv, labels.csv and features.mtx.gz.
"""

import random
import sys
import tempfile
import time
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import igraph
import numpy as np
import pandas as pd
import scipy.io
import scipy.sparse
import torch
from numpy.typing import NDArray
from sklearn.cluster import KMeans
from sklearn.decomposition import TruncatedSVD
from sklearn.feature_extraction.text import TfidfTransformer
from sklearn.metrics import normalized_mutual_info_score, roc_auc_score
from sklearn.preprocessing import normalize
from torch_geometric.nn import GAE, GCN

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import arguments, fit, rows, run, table

Pairs = NDArray[np.int64]
# Each node's community, and a way to score pairs if the method has one.
Answer = tuple[NDArray[np.int64], Callable[[Pairs], NDArray[np.float64]] | None]


@dataclass
class Task:
    folder: Path
    ids: pd.Index
    edges: Pairs
    words: scipy.sparse.csr_array
    count: int
    seed: int
    calsm: Path
    scratch: Path


def by_points(task: Task, points: NDArray[np.float64]) -> Answer:
    found = KMeans(task.count, n_init=10, random_state=task.seed).fit_predict(normalize(points))
    return found, lambda pairs: (points[pairs[:, 0]] * points[pairs[:, 1]]).sum(axis=1)


def ours(task: Task) -> Answer:
    def written(pairs: Pairs) -> Path:
        ends = {"source": task.ids[pairs[:, 0]], "target": task.ids[pairs[:, 1]]}
        pd.DataFrame(ends).to_csv(task.scratch / "pairs.csv", index=False)
        return task.scratch / "pairs.csv"

    def scores(pairs: Pairs) -> NDArray[np.float64]:
        links = rows(run(task.calsm, "predict", out, "--pairs", written(pairs)))
        return np.array([float(link["probability"]) for link in links])

    out, data = task.scratch / "run", ["--data", task.folder, "--edges", written(task.edges)]
    fit(task.calsm, out, *data, "--communities", task.count, "--seed", task.seed, "--device", "cpu")
    return pd.read_csv(out / "nodes.csv")["community"].to_numpy(), scores


def leiden(task: Task) -> Answer:
    random.seed(task.seed)
    graph = igraph.Graph(len(task.ids), task.edges.tolist())
    return np.array(graph.community_leiden("modularity", n_iterations=-1).membership), None


def simple(task: Task) -> Answer:
    """The words' 32 principal components, averaged over neighbours for ten steps."""
    size = len(task.ids)
    links = scipy.sparse.csr_array((np.ones(len(task.edges)), tuple(task.edges.T)), (size, size))
    links = links + links.T + scipy.sparse.eye_array(size)
    scale = scipy.sparse.diags_array(links.sum(axis=1) ** -0.5)
    smoother = scale @ links @ scale
    components = TruncatedSVD(32, random_state=task.seed).fit_transform(TfidfTransformer().fit_transform(task.words))
    points = start = components - components.mean(axis=0)
    for _ in range(10):
        points = 0.9 * (smoother @ points) + 0.1 * start
    return by_points(task, normalize(points))


def autoencoder(task: Task) -> Answer:
    """Kipf and Welling's settings: layers of 32 and 16, and 200 steps of Adam at 0.01."""
    torch.manual_seed(task.seed)
    words = torch.tensor(normalize(task.words, "l1").toarray(), dtype=torch.float32)
    both_ways = torch.tensor(np.vstack([task.edges, task.edges[:, ::-1]]).T)
    model = GAE(GCN(words.shape[1], 32, num_layers=2, out_channels=16, cached=True))
    optimiser = torch.optim.Adam(model.parameters(), lr=0.01)
    for _ in range(200):
        optimiser.zero_grad()
        model.recon_loss(model.encode(words, both_ways), both_ways).backward()
        optimiser.step()
    return by_points(task, model.encode(words, both_ways).detach().numpy())


METHODS = {"calsm": ours, "Leiden": leiden, "The simple method": simple, "Graph autoencoder": autoencoder}


def measure(calsm: Path, folder: Path, seed: int, scratch: Path) -> list[list[float]]:
    """NMI, AUC and seconds for each method."""
    labels = pd.read_csv(folder / "labels.csv", dtype=str).set_index("node")["label"]
    ends = pd.read_csv(folder / "edges.csv", dtype=str).apply(labels.index.get_indexer).to_numpy()
    rng, edges = np.random.default_rng(seed), np.unique(np.sort(ends[ends[:, 0] != ends[:, 1]]), axis=0)
    hidden, seen = np.split(rng.permutation(edges), [len(edges) // 10])
    known = set(map(tuple, edges))
    drawn = np.sort(rng.integers(len(labels), size=(2 * len(hidden), 2)))
    unlinked = np.array([pair for pair in drawn if pair[0] != pair[1] and tuple(pair) not in known])[: len(hidden)]
    pairs, words = np.vstack([hidden, unlinked]), scipy.sparse.csr_array(scipy.io.mmread(folder / "features.mtx.gz"))
    task = Task(folder, labels.index, seen, words.astype(float), labels.nunique(), seed, calsm, scratch)
    figures = []
    for method in METHODS.values():
        start = time.perf_counter()
        found, scores = method(task)
        seconds = time.perf_counter() - start
        area = roc_auc_score(np.arange(len(pairs)) < len(hidden), scores(pairs)) if scores else np.nan
        figures.append([normalized_mutual_info_score(labels.dropna(), found[labels.notna()]), area, seconds])
    return figures


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=["cora", "citeseer", "pubmed"])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        means = [
            np.mean([measure(args.calsm, args.datasets / name, seed, Path(scratch)) for seed in range(args.seeds)], 0)
            for name in args.only
        ]
    body = [
        [name, *("{:.3f} / {:.3f} / {:.2f} s".format(*own[row]).replace("nan", "-") for own in means)]
        for row, name in enumerate(METHODS)
    ]
    print(table(["NMI / link AUC / time", *args.only], body))


if __name__ == "__main__":
    main()
