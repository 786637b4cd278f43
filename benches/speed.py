"""Time and memory, each figure beside its comparison. Run it with nothing else running.

  fused   the fused kernels against the tensor ELBO, with the paper's PubMed settings, on --device
  cavi    one CAVI fit at the paper's two sizes
  read    reading PubMed, and networks of 100,000 and 400,000 nodes
  scale   a default fit of --nodes nodes against one a tenth the size
  top     each node's ten likeliest missing links at 20,000 and 80,000 nodes, and their recall there and on PubMed
  kinds   an epoch of each kind of network, for each edge, against the paper's kind
  terms   an epoch with three node terms at 100,000 nodes, against one without
  frame   a million edges from a pandas frame, against a CSV file; it needs the Python package

`calsm devices --check` times a single step. `scale.py` times harder large networks.
"""

import json
import random
import sys
import tempfile
import timeit
from functools import partial
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import PROJECT, arguments, fit, measured, rows, run, settings, table, write_csv


def fused(calsm: Path, scratch: Path, pubmed: Path, device: str) -> str:
    def epoch(kernels: str) -> float:
        """One epoch, with the compiling of the kernels counted in."""
        flags = ["--data", pubmed, "--device", device, *settings(["train.max_epochs=1", f"train.fused={kernels}"])]
        return float(fit(calsm, scratch / "run", PROJECT / "configs/paper/pubmed.toml", *flags)["seconds"]["train"])

    fast, plain = epoch("true"), epoch("false")
    return table(["Device", "Fused, s", "Tensor ELBO, s", "Ratio"], [[device, fast, plain, plain / fast]])


def cavi(calsm: Path, scratch: Path) -> str:
    body = []
    for nodes in (200, 1000):
        run(calsm, "simulate", "--design", "recovery", "--nodes", nodes, "--out", scratch / "data", "--force")
        summary = fit(calsm, scratch / "run", PROJECT / "configs/paper/simulation.toml", "--data", scratch / "data")
        body.append([nodes, summary["epochs"], summary["seconds"]["train"], summary["seconds"]["total"]])
    return table(["Nodes", "Sweeps", "Fit, s", "Whole run, s"], body)


def read(calsm: Path, scratch: Path, pubmed: Path) -> str:
    folders = [pubmed]
    for nodes in (100_000, 400_000):
        folders.append(scratch / str(nodes))
        run(calsm, "simulate", "--nodes", nodes, "--out", folders[-1])
    return table(
        ["Data", "Seconds", "MiB"], [[data.name, *measured(calsm, "inspect", "--data", data)] for data in folders]
    )


def scale(calsm: Path, scratch: Path, largest: int) -> str:
    body = []
    for nodes in (largest // 10, largest):
        data, out = scratch / f"data{nodes}", scratch / f"run{nodes}"
        run(calsm, "simulate", "--nodes", nodes, "--out", data)
        seconds, memory = measured(calsm, "fit", "--data", data, "--out", out, "--device", "cpu", "--quiet")
        summary = json.loads((out / "summary.json").read_text())
        found = [summary["communities"]["count"], summary["metrics"]["nmi"], summary["epochs"]]
        body.append([nodes, seconds, memory, *found, (out / "report.html").stat().st_size / 1e6])
    return table(["Nodes", "Seconds", "MiB", "Communities", "NMI", "Epochs", "Report, MB"], body)


def top(calsm: Path, scratch: Path, pubmed: Path) -> str:
    """The recall is against the exact search, for every hundredth node."""
    folders, out, body = [pubmed], scratch / "run", []
    for nodes in (20_000, 80_000):
        folders.append(scratch / str(nodes))
        run(calsm, "simulate", "--nodes", nodes, "--out", folders[-1])
    for data in folders:
        fit(calsm, out, "--data", data)
        cost = measured(calsm, "predict", out, "--top", 10)
        sample = [word for node in rows((out / "nodes.csv").read_text())[::100] for word in ("--node", node["node"])]
        listed, exact = (
            {tuple(line.split(",", 2)[:2]) for line in run(calsm, "predict", out, "--top", 10, *flags).splitlines()[1:]}
            for flags in ([], ["--exact", *sample])
        )
        body.append([data.name, *cost, len(listed & exact) / len(exact)])
    return table(["Data", "Seconds", "MiB", "Recall"], body)


def kinds(calsm: Path, scratch: Path) -> str:
    flags = {
        "": "",
        "--directed": "--directed",
        "--weighted": "--weight-column weight",
        "--two-mode": "--side-column side",
        "--layers 2": "--layer-column layer",
    }
    costs = []
    for made, asked in flags.items():
        run(calsm, "simulate", "--nodes", 20_000, *made.split(), "--out", scratch / "data", "--force")
        alone = settings(["train.validation=0", "train.max_epochs=100", "train.patience=100"])
        summary = fit(calsm, scratch / "run", "--data", scratch / "data", "--device", "cpu", *asked.split(), *alone)
        edges = len((scratch / "data/edges.csv").read_text().splitlines()) - 1
        costs.append(summary["seconds"]["train"] / summary["epochs"] / edges)
    return table(
        ["Kind", "Cost"], [[made or "plain", cost / costs[0]] for made, cost in zip(flags, costs, strict=True)]
    )


def terms(calsm: Path, scratch: Path) -> str:
    nodes, draw = 100_000, random.Random(0)
    write_csv(scratch / "edges.csv", ["source", "target"], random_edges(nodes, 5 * nodes))
    people = ([i, f"o{draw.randrange(5)}", draw.random(), draw.random()] for i in range(nodes))
    write_csv(scratch / "nodes.csv", ["id", "office", "age", "rank"], people)

    def training(formula: str, epochs: int) -> float:
        fixed = ["model.covariates=never", "model.node_scale=1", "train.validation=0", "train.patience=1000"]
        flags = ["--data", scratch, "--device", "cpu", *settings([*fixed, f"train.max_epochs={epochs}"])]
        return float(fit(calsm, scratch / "run", *flags, *["--terms", formula] * bool(formula))["seconds"]["train"])

    # The difference of two runs leaves the start out.
    formulas = ["", "nodematch(office) + absdiff(age) + nodecov(rank)"]
    plain, with_terms = ((training(formula, 81) - training(formula, 21)) / 60 for formula in formulas)
    return table(["Seconds an epoch", "With three terms", "Ratio"], [[plain, with_terms, with_terms / plain]])


def random_edges(nodes: int, count: int) -> list[list[int]]:
    draw = random.Random(1)
    return [[draw.randrange(nodes), draw.randrange(nodes)] for _ in range(count)]


def frame(scratch: Path) -> str:
    import calsm
    import pandas

    body = []
    for kind, prefix in {"Numbers": "", "Text": "n"}.items():
        edges = ([f"{prefix}{end}" for end in edge] for edge in random_edges(200_000, 1_000_000))
        path = write_csv(scratch / "edges.csv", ["source", "target"], edges)
        times = [min(timeit.repeat(partial(calsm.inspect, form), number=1)) for form in (pandas.read_csv(path), path)]
        body.append([kind, *times])
    return table(["Ids", "Seconds from a frame", "From a file"], body)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("benchmark", choices=["fused", "cavi", "read", "scale", "top", "kinds", "terms", "frame"])
    parser.add_argument("--device", default="cpu")
    parser.add_argument("--nodes", type=int, default=1_000_000)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        calsm, scratch, pubmed = args.calsm, Path(folder), args.datasets / "pubmed"
        if args.benchmark == "fused":
            print(fused(calsm, scratch, pubmed, args.device))
        elif args.benchmark == "cavi":
            print(cavi(calsm, scratch))
        elif args.benchmark == "read":
            print(read(calsm, scratch, pubmed))
        elif args.benchmark == "top":
            print(top(calsm, scratch, pubmed))
        elif args.benchmark == "kinds":
            print(kinds(calsm, scratch))
        elif args.benchmark == "terms":
            print(terms(calsm, scratch))
        elif args.benchmark == "frame":
            print(frame(scratch))
        else:
            print(scale(calsm, scratch, args.nodes))


if __name__ == "__main__":
    main()
