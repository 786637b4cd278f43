"""Whole default runs on large networks. Run it with nothing else running.

  real     the data folder --only, and each node's ten likeliest missing links with their recall
  planted  --nodes nodes in ten noisy blocks
  hubs     the same with a power law of degrees, and one node that is tied to a fifth of the rest
  threads  PubMed with more threads than cores, and with several fits at once

With --beside, another binary fits the same planted network.
"""

import json
import multiprocessing
import os
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import arguments, fit, measured, rows, run, table

BLOCKS = 10
EDGES_A_NODE = 5
WORDS_A_NODE = 10
VOCABULARY = 1000
WORDS_A_BLOCK = 10
# The shares of edges and of words that follow the blocks. The rest fall anywhere.
EDGES_IN_BLOCK = 0.7
WORDS_IN_BLOCK = 0.3
# A node's chance of being a source falls as this power of its rank, so degrees have a tail of exponent 2.25.
RANK_EXPONENT = 0.8
STAR_SHARE = 0.2
HIDDEN_SHARE = 0.1
# Enough that the search takes its shortlists, as it does for all the nodes.
ASKED_NODES = 200

Pairs = set[tuple[str, str]]


def write_planted(folder: Path, nodes: int, has_hubs: bool) -> None:
    """Node i is in block i mod BLOCKS."""
    random = np.random.default_rng(0)
    count = EDGES_A_NODE * nodes
    chances = np.arange(1.0, nodes + 1) ** (-RANK_EXPONENT if has_hubs else 0)
    sources = random.choice(nodes, count, p=chances / chances.sum())
    targets = random.integers(nodes // BLOCKS * BLOCKS, size=count)
    targets += (random.random(count) < EDGES_IN_BLOCK) * (sources % BLOCKS - targets % BLOCKS)
    edges = pd.DataFrame({"source": sources, "target": targets})
    if has_hubs:
        followers = random.choice(nodes, int(STAR_SHARE * nodes), replace=False)
        edges = pd.concat([edges, pd.DataFrame({"source": 0, "target": followers})])
    edges.to_csv(folder / "edges.csv", index=False)
    pd.DataFrame({"node": range(nodes), "label": np.arange(nodes) % BLOCKS}).to_csv(folder / "labels.csv", index=False)

    writers = np.arange(nodes).repeat(WORDS_A_NODE)
    words = random.integers(VOCABULARY, size=len(writers))
    own_words = writers % BLOCKS * WORDS_A_BLOCK + words % WORDS_A_BLOCK
    words = np.where(random.random(len(writers)) < WORDS_IN_BLOCK, own_words, words)
    entries = pd.DataFrame({"row": writers + 1, "column": words + 1}).drop_duplicates()
    with (folder / "features.mtx").open("w") as file:
        file.write(f"%%MatrixMarket matrix coordinate pattern general\n{nodes} {VOCABULARY} {len(entries)}\n")
        entries.to_csv(file, sep=" ", header=False, index=False)


def timed_fit(calsm: Path, data: Path, out: Path) -> tuple[float, int]:
    return measured(calsm, "fit", "--quiet", "--force", "--data", data, "--device", "cpu", "--out", out)


def planted(binaries: list[Path], scratch: Path, nodes: int, has_hubs: bool) -> str:
    data, out, body = scratch / "data", scratch / "run", []
    data.mkdir()
    # In a process of its own, since a child's peak of memory counts its parent's.
    writer = multiprocessing.Process(target=write_planted, args=(data, nodes, has_hubs))
    writer.start()
    writer.join()
    for calsm in binaries:
        cost = timed_fit(calsm, data, out)
        summary = json.loads((out / "summary.json").read_text())
        body.append([calsm.name, *cost, summary["epochs"], summary["communities"]["count"], summary["metrics"]["nmi"]])
    return table(["Binary", "Seconds", "Peak MiB", "Epochs", "Communities", "NMI"], body)


def top_ten(calsm: Path, out: Path, *flags: str) -> Pairs:
    lines = run(calsm, "predict", out, "--top", 10, *flags).splitlines()[1:]
    return {(cells[0], cells[1]) for cells in (line.split(",", 2) for line in lines)}


def hidden_recall(calsm: Path, scratch: Path, data: Path) -> float:
    """The share of edges, hidden from a fit of the edges alone, that are among the ten of either end."""
    edges = pd.read_csv(next(data.glob("edges.csv*")), dtype=str).iloc[:, :2]
    hidden = edges.sample(frac=HIDDEN_SHARE, random_state=0)
    edges.drop(hidden.index).to_csv(scratch / "edges.csv", index=False)
    pd.DataFrame({"node": pd.unique(edges.to_numpy().ravel())}).to_csv(scratch / "nodes.csv", index=False)
    fit(calsm, scratch / "run", "--data", scratch, "--device", "cpu")
    listed = top_ten(calsm, scratch / "run")
    return sum((a, b) in listed or (b, a) in listed for a, b in hidden.to_numpy()) / len(hidden)


def real(calsm: Path, scratch: Path, data: Path) -> str:
    out = scratch / "run"
    costs = [*timed_fit(calsm, data, out), *measured(calsm, "predict", out, "--top", 10)]
    ids = [row["node"] for row in rows((out / "nodes.csv").read_text())]
    asked = [word for one in ids[:: max(len(ids) // ASKED_NODES, 1)] for word in ("--node", one)]
    quick, exact = top_ten(calsm, out, *asked), top_ten(calsm, out, *asked, "--exact")
    header = ["Fit, seconds", "Peak MiB", "Top ten, seconds", "Peak MiB", "Recall of the exact", "Of hidden edges"]
    return table(header, [[*costs, len(quick & exact) / len(exact), hidden_recall(calsm, scratch, data)]])


def threads(calsm: Path, scratch: Path, pubmed: Path) -> str:
    def seconds(fits: int, each: int) -> float:
        def one(number: int) -> None:
            fit(calsm, scratch / str(number), "--data", pubmed, "--device", "cpu", "--set", f"threads={each}")

        start = time.perf_counter()
        with ThreadPoolExecutor(fits) as pool:
            list(pool.map(one, range(fits)))
        return time.perf_counter() - start

    cores = os.cpu_count() or 1
    cases = [(1, cores), (1, 16 * cores), (2 * cores, 1), (2 * cores, cores), (2 * cores, 4 * cores)]
    body = [[*case, min(seconds(*case) for _ in range(3))] for case in cases]
    return table(["Fits at once", "Threads of each", "Seconds, the least of three"], body)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("benchmark", choices=["real", "planted", "hubs", "threads"])
    parser.add_argument("--only", default="com_dblp")
    parser.add_argument("--nodes", type=int, default=1_000_000)
    parser.add_argument("--beside", type=Path, nargs="*", default=[])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if args.benchmark == "real":
            print(real(args.calsm, Path(folder), args.datasets / args.only))
        elif args.benchmark == "threads":
            print(threads(args.calsm, Path(folder), args.datasets / "pubmed"))
        else:
            print(planted([args.calsm, *args.beside], Path(folder), args.nodes, args.benchmark == "hubs"))


if __name__ == "__main__":
    main()
