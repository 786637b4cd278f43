"""Reproduce the experiments of Zhao and Niu: two real-data tables and three simulation studies.

Writes tables.md, results.csv and three SVG figures. Needs matplotlib. Networks that are not in
--datasets are named and passed over.
"""

import csv
import os
import tempfile
from collections import defaultdict
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from statistics import mean, median

import matplotlib as mpl
from harness import PROJECT, Row, arguments, rows, run, table
from matplotlib.figure import Figure

METHODS = ["CALSM", "LSM", "SVDy", "SVDyz", "SVDyzO", "CAcluster", "NACcluster"]
COLOURS = ["#0072b2", "#e69f00", "#009e73", "#cc79a7", "#56b4e9", "#d55e00", "#222222"]
REAL_METHODS = [method for method in METHODS if method != "SVDyzO"]
# The paper's Rand indices, in the order of REAL_METHODS.
PUBLISHED = {
    "cora": ["0.846", "0.784", "0.670", "0.742", "0.751", "0.817"],
    "yeast": ["0.838", "0.813", "0.802", "0.800", "0.801", "0.824"],
    "lastfm100": ["0.884", "0.882", "0.865", "0.767", "0.863", "0.799"],
    "pubmed": ["0.690", "out of memory", "0.558", "0.522", "0.681", "0.509"],
}


@dataclass(frozen=True)
class Cell:
    """One setting of one study. `case` is the paper's case or, in the sweep, the percentage mismatched."""

    study: str
    nodes: int
    case: int
    signal: float


Scores = dict[Cell, dict[str, list[float]]]


def simulate_once(calsm: Path, cell: Cell, seed: int) -> dict[str, float]:
    clusters = cell.study == "communities"
    design = ["--design", "communities" if clusters else "recovery", "--nodes", cell.nodes, "--signal", cell.signal]
    design += ["--mismatch", cell.case / 100] if cell.study == "mismatch" else ["--case", cell.case]
    flags = ["--set", "cavi.max_sweeps=500"] if clusters else ["--methods", ",".join(METHODS[:5])]
    with tempfile.TemporaryDirectory() as data:
        run(calsm, "simulate", *design, "--seed", seed, "--out", data)
        config = PROJECT / "configs/paper/simulation.toml"
        found = rows(run(calsm, "compare", config, "--data", data, "--seed", seed, "--seeds", 1, "--csv", "-", *flags))
    figure = "rand_index" if clusters else "correlation"
    return {row["method"]: float(row[figure]) for row in found if row[figure]}


def simulate_all(calsm: Path, cells: Sequence[Cell], repeats: int) -> Scores:
    jobs = [(cell, seed) for cell in cells for seed in range(repeats * (2 if cell.study == "mismatch" else 1))]
    scores: Scores = defaultdict(lambda: defaultdict(list))
    # Many small fits run faster side by side than one at a time on every core.
    os.environ["RAYON_NUM_THREADS"] = "1"
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        for (cell, _), found in zip(jobs, pool.map(lambda job: simulate_once(calsm, *job), jobs), strict=True):
            for method, score in found.items():
                scores[cell][method].append(score)
    return scores


def draw(scores: Scores, study: str, path: Path) -> None:
    """A panel for each size and case, or in the sweep for each signal."""
    sweep = study == "mismatch"
    cells = [cell for cell in scores if cell.study == study]
    centre: Callable[[list[float]], float] = median if sweep else mean
    sizes = sorted({cell.nodes for cell in cells})
    panels = sorted({cell.signal if sweep else cell.case for cell in cells})
    figure = Figure(figsize=(3.2 * len(panels) + 1.3, 2.7 * len(sizes)), layout="constrained")
    grid = figure.subplots(len(sizes), len(panels), sharex=True, sharey=True, squeeze=False)
    for (row, nodes), (column, panel) in product(enumerate(sizes), enumerate(panels)):
        axes = grid[row][column]
        line = [cell for cell in cells if cell.nodes == nodes and (cell.signal if sweep else cell.case) == panel]
        for method, colour, marker in zip(METHODS, COLOURS, "os^vDPX", strict=True):
            known = [cell for cell in line if scores[cell].get(method)]
            if known:
                heights = [centre(scores[cell][method]) for cell in known]
                places = [cell.case if sweep else cell.signal for cell in known]
                axes.plot(places, heights, color=colour, marker=marker, markersize=4, label=method)
        axes.set_title(f"n = {nodes}, " + (f"k = {panel:g}" if sweep else f"case {panel}"), fontsize=10)
        axes.set_xlabel("nodes mismatched (%)" if sweep else "signal k")
        axes.set_ylabel("Rand index" if study == "communities" else "correlation with the truth")
        axes.label_outer()
    figure.legend(*grid[0][0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    with mpl.rc_context({"svg.fonttype": "none", "svg.hashsalt": "calsm"}):
        figure.savefig(path, metadata={"Date": None, "Creator": None})


def real_tables(calsm: Path, datasets: Path, names: Sequence[str], seeds: int) -> str:
    found: dict[str, dict[str, Row]] = {}
    for name in names:
        if (datasets / name).exists():
            flags = ["--data", datasets / name, "--device", "cpu", "--seeds", seeds, "--csv", "-"]
            table_rows = rows(run(calsm, "compare", PROJECT / f"configs/paper/{name}.toml", *flags))
            found[name] = {row["method"]: row for row in table_rows}
        else:
            print(f"{datasets / name} is absent, and was passed over; datasets/README.md says how to get it")

    def cells(name: str, figure: str, digits: int) -> list[str]:
        values = [found[name][method][figure] for method in REAL_METHODS]
        return [f"{float(value):.{digits}f}" if value else "not run" for value in values]

    beside = [
        [
            name,
            *(f"{ours} ({theirs})" for ours, theirs in zip(cells(name, "rand_index", 3), PUBLISHED[name], strict=True)),
        ]
        for name in found
    ]
    parts = [("Rand index (the paper's in brackets)", beside)]
    parts += [("NMI", [[name, *cells(name, "nmi", 3)] for name in found])]
    parts += [("Seconds", [[name, *cells(name, "seconds", 2)] for name in found])]
    return "".join(f"## {title}\n\n{table(['Data', *REAL_METHODS], body)}\n" for title, body in parts)


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--out", type=Path, default=PROJECT / "reproduction")
    parser.add_argument("--repeats", type=int, default=25, help="for each setting; the sweep takes twice as many")
    parser.add_argument("--quick", action="store_true", help="one repeat of a few small settings")
    args = parser.parse_args()
    quick = args.quick
    signals = [2.0, 3.0] if quick else [1.0, 1.5, 2.0, 3.0]
    cells = [Cell("recovery", *cell) for cell in product([200] if quick else [200, 1000], [1, 2, 3], signals)]
    shares = [0, 50] if quick else [0, 10, 20, 30, 40, 50]
    cells += [Cell("mismatch", 200, *cell) for cell in product(shares, [3.0] if quick else [1.0, 2.0, 3.0])]
    cells += [Cell("communities", *cell) for cell in product([200] if quick else [200, 500], [1, 2, 3], signals)]

    args.out.mkdir(parents=True, exist_ok=True)
    text = real_tables(args.calsm, args.datasets, ["lastfm100"] if quick else list(PUBLISHED), 1 if quick else 3)
    scores = simulate_all(args.calsm, cells, 1 if quick else args.repeats)
    with (args.out / "results.csv").open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["study", "nodes", "case", "signal", "method", "repeats", "mean", "median", "above_others"])
        for cell, found in scores.items():
            overall = mean(mean(values) for values in found.values())
            for method, values in found.items():
                figures = [round(value, 4) for value in (mean(values), median(values), mean(values) - overall)]
                writer.writerow([cell.study, cell.nodes, cell.case, cell.signal, method, len(values), *figures])
    for study in ("recovery", "mismatch", "communities"):
        draw(scores, study, args.out / f"{study}.svg")
        body = [
            [cell.nodes, cell.case, f"{cell.signal:g}", *(mean(found[m]) if found.get(m) else "" for m in METHODS)]
            for cell, found in scores.items()
            if cell.study == study
        ]
        text += (
            f"## Mean scores: {study}\n\n{table(['n', '%' if study == 'mismatch' else 'Case', 'k', *METHODS], body)}\n"
        )
    (args.out / "tables.md").write_text(text)
    print(text)


if __name__ == "__main__":
    main()
