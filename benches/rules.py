"""What each special case of the model's ablation.rs is worth. Needs NumPy, SciPy, pandas and scikit-learn.

A rule of the communities is measured on every labelled network, and any other on a figure that it is for.
The binary must be built with `--features ablation`.
"""

import os
import sys
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import labelled
import numpy as np
import scipy.special
import scipy.stats
from numpy.typing import NDArray

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from check_real_data import stated_and_found
from harness import Row, arguments, fit, rows, run, table, write_csv

ALONE = "--set links.holdout=0.1 --set links.correction=false"
OF_COMMUNITIES = """TightDimension RelatedCovariates CovariateStart ExpectedAcross CovariateGroups RivalColumn
    CentreView UnitWords LayeredSmoothing TwoHops LeadingAxes FirstPlateau ModularityBreaksTies SoleLevel FineEnough
    FinerByLinks Roles RivalCounts PooledClusters Dispersion DispersionOfParts RivalStarts LooseNodes""".split()
# A rule helps or harms a network if it moves one of its scores by this much.
NOTICEABLE = 0.01


@dataclass
class Trial:
    """One seed of one measure. Its data are a real network's name, or flags for `calsm simulate`."""

    calsm: Path
    datasets: Path
    scratch: Path
    seed: int

    def folder(self, data: str) -> Path:
        if not data.startswith("--"):
            return self.datasets / data
        run(self.calsm, "simulate", *data.split(), "--seed", self.seed, "--out", self.scratch / "data", "--force")
        return self.scratch / "data"

    def fit(self, data: str, flags: str = "") -> dict[str, Any]:
        return fit(self.calsm, self.scratch / "run", "--data", self.folder(data), "--seed", self.seed, *flags.split())

    def nodes(self) -> list[Row]:
        return rows((self.scratch / "run/nodes.csv").read_text())


def link_auc(data: str, flags: str, trial: Trial) -> float:
    return float(trial.fit(data, flags)["held_out"]["auc"])


def position_length(trial: Trial) -> float:
    dim = trial.fit("adjnoun", "--method cavi")["dim"]
    x = np.loadtxt(trial.scratch / "run/positions.csv", delimiter=",", skiprows=1, usecols=range(1, dim + 1))
    return float(np.linalg.norm(x, axis=1).mean())


def called_one(trial: Trial) -> float:
    """The share of some random graphs with uneven degrees that are given one community."""
    rng, counts = np.random.default_rng(trial.seed), []
    for nodes in (60, 60, 200, 200, 1000):
        weights = rng.lognormal(0, 0.7, nodes)
        chances = 12 * np.outer(weights, weights) / (weights.mean() * weights.sum())
        pairs = np.argwhere(np.triu(rng.random(chances.shape) < chances, 1))
        edges = write_csv(trial.scratch / "edges.csv", ["source", "target"], pairs)
        counts.append(fit(trial.calsm, trial.scratch / "run", "--edges", edges)["communities"]["count"])
    return counts.count(1) / len(counts)


def stated_and_true(design: str, flags: str, trial: Trial) -> tuple[list[NDArray[np.float64]], NDArray[np.float64]]:
    """Every pair's probability with its interval, and the truth, in one of the paper's simulations."""
    trial.fit(f"--design recovery --covariates 100 {design}", flags)
    x = np.loadtxt(trial.scratch / "data/truth/nodes.csv", delimiter=",", skiprows=1, usecols=(2, 3))
    i, j = np.triu_indices(len(x), 1)
    pairs = write_csv(trial.scratch / "pairs.csv", ["source", "target"], zip(i, j, strict=True))
    links = rows(run(trial.calsm, "predict", trial.scratch / "run", "--pairs", pairs))
    stated = [np.array([float(link[key]) for link in links]) for key in ("probability", "lower", "upper")]
    return stated, scipy.special.expit((x[i] * x[j]).sum(axis=1) - 2)


def coverage(design: str, flags: str, trial: Trial) -> float:
    (_, lower, upper), truth = stated_and_true(design, flags, trial)
    return float(((lower <= truth) & (truth <= upper)).mean())


def log_odds_error(design: str, trial: Trial) -> float:
    (probabilities, *_), truth = stated_and_true(design, "", trial)
    return float(abs(scipy.special.logit(probabilities) - scipy.special.logit(truth)).mean())


def mismatch_auc(trial: Trial) -> float:
    trial.fit("--design recovery --mismatch 0.1 --signal 3")
    is_odd = np.array(
        [own["mismatched"] == "true" for own in rows((trial.scratch / "data/truth/nodes.csv").read_text())]
    )
    scores = np.array([float(own["mismatch"]) for own in trial.nodes()])
    return float(scipy.stats.mannwhitneyu(scores[is_odd], scores[~is_odd]).statistic / (is_odd.sum() * (~is_odd).sum()))


def worst_factor(trial: Trial) -> float:
    bands = stated_and_found(trial.calsm, trial.folder("cora"), trial.scratch, trial.seed)
    return max(max(stated / found, found / stated) for stated, found in bands)


MEASURES: dict[str, tuple[str, Callable[[Trial], float]]] = {
    "Folds": (
        "Link AUC, drugs and targets",
        partial(link_auc, "drug_target_gpcr", "--side-column side --set links.holdout=0.1"),
    ),
    "FixedScale": ("The model's AUC, network scientists", partial(link_auc, "plain/netscience", ALONE)),
    "Collapse": ("Length of a position, adjectives and nouns by CAVI", position_length),
    "BeyondDegrees": ("Random graphs called one community", called_one),
    "MismatchByModel": ("Mismatch AUC, 5 telling covariates of 500", mismatch_auc),
    "FisherWeights": ("Coverage, the paper's case 3", partial(coverage, "--case 3 --signal 3", "")),
    "OwnVariances": ("Coverage, case 1 with d = 28", partial(coverage, "--case 1", "--set model.dim=28")),
    "CorrectionTest": ("Error in the log odds, the paper's case 1", partial(log_odds_error, "--case 1")),
    "Interactions": ("Worst factor of the missing links, Cora", worst_factor),
}


def of_communities(calsm: Path, datasets: Path, rules: list[str], seeds: int) -> str:
    """Each rule's gain in the mean of each score, and under them the deviation of that mean from seed to seed."""
    with tempfile.TemporaryDirectory() as scratch:
        networks = [network for covariates in labelled.REAL for network in labelled.real(datasets, covariates)]
        networks += labelled.planted(calsm, Path(scratch))

        def scores(without: str, seeds: int) -> NDArray[np.float64]:
            os.environ["CALSM_WITHOUT"] = without
            out = Path(scratch) / "run"
            return np.array([[labelled.scores(calsm, own, seed, out) for own in networks] for seed in range(seeds)])

        with_all, body = scores("", max(seeds, 2)), []
        for rule in rules:
            gains = (with_all[:seeds] - scores(rule, seeds)).mean(axis=0)
            greatest = gains[np.arange(len(gains)), abs(gains).argmax(axis=1)]
            counts = [(greatest > NOTICEABLE).sum(), (greatest < -NOTICEABLE).sum()]
            body.append([f"`{rule}`", *counts, *(f"{gain:+.4f}" for gain in gains.mean(axis=0))])
    noise = ["The seeds' noise", "", "", *(f"{sd:.4f}" for sd in with_all.mean(axis=1).std(axis=0, ddof=1))]
    return table(["Rule", "Helps", "Harms", "AMI", "AMI, told the count", "Brier score"], [*body, noise])


def of_figures(calsm: Path, datasets: Path, rules: list[str], seeds: int) -> str:
    def figure(rule: str, without: str) -> float:
        os.environ["CALSM_WITHOUT"] = without
        with tempfile.TemporaryDirectory() as scratch:
            return mean(MEASURES[rule][1](Trial(calsm, datasets, Path(scratch), seed)) for seed in range(seeds))

    body = [[f"`{rule}`", MEASURES[rule][0], figure(rule, ""), figure(rule, rule)] for rule in rules]
    return table(["Rule", "Figure", "With it", "Without"], body)


def main() -> None:
    parser, every = arguments(__doc__), [*OF_COMMUNITIES, *MEASURES]
    parser.add_argument("--seeds", type=int, default=2)
    parser.add_argument("--only", nargs="+", choices=every, default=every)
    args = parser.parse_args()
    for measure, known in ((of_communities, OF_COMMUNITIES), (of_figures, list(MEASURES))):
        if rules := [rule for rule in args.only if rule in known]:
            print(measure(args.calsm, args.datasets, rules, args.seeds))


if __name__ == "__main__":
    main()
