"""How right the default fit is. Needs NumPy and SciPy.

  default       the default fit on the networks in --only, with the number of communities and without
  ablation      each default turned off in turn, on the networks in --only
  choices       how often `auto` finds the true number of communities and the true dimension
  uncertainty   calibration of the probabilities, and coverage of the 90% intervals
  embed         links of a tenth of Cora's nodes, left out of the fit, from their covariates alone

`embed` needs Cora as edges.csv, labels.csv and features.mtx.gz.
"""

import json
import sys
import tempfile
from collections.abc import Iterable, Sequence
from itertools import product
from pathlib import Path
from statistics import mean

import numpy as np
import scipy.io
import scipy.sparse
import scipy.stats

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import arguments, fit, rows, run, settings, table, write_csv

ABLATIONS = {
    "The default": [],
    "Untrained": ["train.max_epochs=1", "train.learning_rate=1e-9"],
    "Untrained, and no link correction": ["train.max_epochs=1", "train.learning_rate=1e-9", "links.correction=false"],
    "Unit rows, not TF-IDF": ["model.scaling=unit-rows"],
    "Centred family": ["model.family=centred"],
    "No node effects": ["model.node_effects=false"],
    "d = 5": ["model.dim=5"],
    "Random start": ["train.start=random"],
    "10 draws, not the bound": ["train.draws=10"],
    "Anchored non-edges, not cyclic": ["train.sampler=anchored", "train.batch=1000000"],
    "No smoothing": ["communities.smoothing=0"],
    "Links alone for communities": ["communities.basis=links"],
    "No block model": ["communities.refine=false"],
    "No link correction": ["links.correction=false"],
    "No link correction, and no distance": ["links.correction=false", "model.distance=false"],
}


def write_pairs(path: Path, pairs: Iterable[Sequence[object]]) -> Path:
    return write_csv(path, ["source", "target"], pairs)


def default(calsm: Path, scratch: Path, folders: Sequence[Path], seeds: int) -> str:
    def figures(data: Path, seed: int) -> list[float]:
        flags = ["--data", data, "--device", "cpu", "--seed", seed]
        classes = json.loads(run(calsm, "inspect", "--data", data, "--json"))["classes"]
        told, untold = (fit(calsm, scratch / "run", *flags, "--communities", count) for count in (classes, "auto"))
        held = [["links.holdout=0.1", f"links.correction={used}"] for used in ("true", "false")]
        areas = [fit(calsm, scratch / "run", *flags, *settings(changes))["held_out"]["auc"] for changes in held]
        counts = [classes, untold["communities"]["count"]]
        scores = [told["metrics"]["rand_index"], told["metrics"]["nmi"], untold["metrics"]["nmi"]]
        return [*counts, *scores, *areas, untold["seconds"]["total"]]

    body = [[data.name, *np.mean([figures(data, seed) for seed in range(seeds)], axis=0)] for data in folders]
    told = ["Classes", "Count found", "Rand index", "NMI", "NMI, not told"]
    return table(["Network", *told, "Link AUC", "Model alone", "Seconds"], body)


def ablation(calsm: Path, folders: Sequence[Path], seeds: int) -> str:
    """One fit gives both figures: it sees 90% of the edges, and the rest score its links."""
    body = []
    for name, changes in ABLATIONS.items():
        cells: list[str] = []
        seconds = 0.0
        for data in folders:
            flags = ["--methods", "calsm", "--seeds", seeds, "--csv", "-", *settings(["links.holdout=0.1", *changes])]
            found = rows(run(calsm, "compare", "--data", data, "--device", "cpu", *flags))[0]
            cells.append(f"{float(found['nmi']):.3f} / {float(found['link_auc']):.3f}")
            seconds += float(found["seconds"])
        body.append([name, *cells, f"{seconds:.1f}"])
    return table(["NMI / link AUC", *(data.name for data in folders), "Seconds"], body)


def choices(calsm: Path, scratch: Path, seeds: int) -> str:
    def found(design: str, seed: int) -> tuple[int, int]:
        run(calsm, "simulate", *design.split(), "--seed", seed, "--out", scratch / "data", "--force")
        summary = fit(calsm, scratch / "run", "--data", scratch / "data", "--seed", seed)
        return summary["communities"]["count"], summary["dim"]

    body = []
    designs = [
        (f"--nodes {n} --blocks {k} --covariates 100 --mixing {mix}", "K", k)
        for (n, k), mix in product([(100, 2), (500, 5), (1500, 12)], [0.2, 0.4])
    ]
    designs += [(f"--design recovery --nodes 300 --covariates 20 --signal 3 --dim {d}", "d", d) for d in (2, 3, 4)]
    for design, what, truth in designs:
        values = [found(design, seed)[what == "d"] for seed in range(seeds)]
        misses = ", ".join(str(value) for value in sorted(values) if value != truth)
        body.append([f"`{design}`", f"{what} = {truth}", f"{values.count(truth)} of {seeds}", misses])
    return table(["Simulation", "Truth", "Found", "Otherwise"], body)


def uncertainty(calsm: Path, scratch: Path, seeds: int) -> str:
    body = []
    for method, case in product(["svi", "cavi"], [1, 2, 3]):
        figures = []
        for seed in range(seeds):
            design = ["--design", "recovery", "--case", case, "--signal", 3 if case < 3 else 2, "--covariates", 100]
            run(calsm, "simulate", *design, "--seed", seed, "--out", scratch / "data", "--force")
            fit(calsm, scratch / "run", "--data", scratch / "data", "--method", method, "--communities", 2)
            x = np.loadtxt(scratch / "data/truth/nodes.csv", delimiter=",", skiprows=1, usecols=(2, 3))
            i, j = np.triu_indices(len(x), 1)
            truth = 1 / (1 + np.exp(2 - (x[i] * x[j]).sum(axis=1)))
            links = rows(
                run(
                    calsm, "predict", scratch / "run", "--pairs", write_pairs(scratch / "p.csv", zip(i, j, strict=True))
                )
            )
            p, low, high = (np.array([float(link[key]) for link in links]) for key in ("probability", "lower", "upper"))
            error = mean(abs(p[part].mean() - truth[part].mean()) for part in np.array_split(np.argsort(p), 10))
            odds = [np.log(q / (1 - q)) for q in (truth, low, high)]
            widening = np.quantile(abs(2 * odds[0] - odds[1] - odds[2]) / (odds[2] - odds[1]), 0.9)
            figures.append([error, ((low <= truth) & (truth <= high)).mean(), widening])
        body.append([method, case, *(float(value) for value in np.mean(figures, axis=0))])
    return table(["Method", "Case", "Calibration error", "Coverage", "Widening for 90%"], body)


def embed(calsm: Path, scratch: Path, cora: Path, seeds: int) -> str:
    ids = [row["node"] for row in rows((cora / "labels.csv").read_text())]
    edges = {(row["source"], row["target"]) for row in rows((cora / "edges.csv").read_text())}
    features, areas = scipy.sparse.csr_array(scipy.io.mmread(cora / "features.mtx.gz")), []
    for seed in range(seeds):
        rng = np.random.default_rng(seed)
        new, old = np.split(rng.permutation(len(ids)), [len(ids) // 10])
        for name, part in (("new", new), ("old", old)):
            (scratch / f"{name}.csv").write_text("node\n" + "".join(f"{ids[i]}\n" for i in part))
            scipy.io.mmwrite(scratch / f"{name}.mtx", features[part])
        left_out = {ids[i] for i in new}
        kept = write_pairs(scratch / "kept.csv", sorted(edge for edge in edges if not left_out & set(edge)))
        fit(calsm, scratch / "run", "--edges", kept, "--nodes", scratch / "old.csv", "--features", scratch / "old.mtx")
        linked = sorted(edge for edge in edges if len(left_out & set(edge)) == 1)
        drawn = [(ids[i], ids[j]) for i, j in zip(rng.choice(new, 5000), rng.choice(old, 5000), strict=True)]
        unlinked = [pair for pair in drawn if pair not in edges and pair[::-1] not in edges]
        flags = ["--nodes", scratch / "new.csv", "--features", scratch / "new.mtx"]
        links = rows(
            run(calsm, "embed", scratch / "run", *flags, "--pairs", write_pairs(scratch / "p.csv", linked + unlinked))
        )
        scores = [float(link["probability"]) for link in links]
        wins = scipy.stats.mannwhitneyu(scores[: len(linked)], scores[len(linked) :]).statistic
        areas.append(float(wins) / (len(linked) * len(unlinked)))
    return table(["Mean AUC", "Lowest"], [[mean(areas), min(areas)]])


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("benchmark", choices=["default", "ablation", "choices", "uncertainty", "embed"])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", default=["cora", "citeseer", "yeast", "lastfm100"])
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        if args.benchmark == "default":
            print(default(args.calsm, Path(folder), [args.datasets / name for name in args.only], args.seeds))
        elif args.benchmark == "ablation":
            print(ablation(args.calsm, [args.datasets / name for name in args.only], args.seeds))
        elif args.benchmark == "embed":
            print(embed(args.calsm, Path(folder), args.datasets / "cora", args.seeds))
        else:
            study = choices if args.benchmark == "choices" else uncertainty
            print(study(args.calsm, Path(folder), args.seeds))


if __name__ == "__main__":
    main()
