"""What each special case of the model's ablation.rs is worth, on a network that it is for. Needs NumPy and SciPy.

The binary must be built with `--features ablation`.
"""

import os
import sys
import tempfile
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from statistics import mean
from typing import Any

import numpy as np
import scipy.sparse.csgraph
import scipy.special
import scipy.stats
from numpy.typing import NDArray

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from check_real_data import stated_and_found
from harness import Row, arguments, fit, rows, run, table, write_csv

ALONE = "--set links.holdout=0.1 --set links.correction=false"
LAYERS = "--layer-column layer"
FAINT_BLOCKS = "--nodes 2000 --blocks 4 --edges 6000 --covariates 100 --mixing"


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


def nmi(data: str, flags: str, trial: Trial) -> float:
    return float(trial.fit(data, flags)["metrics"]["nmi"])


def ari(data: str, trial: Trial) -> float:
    return float(trial.fit(data)["metrics"]["ari"])


def link_auc(data: str, flags: str, trial: Trial) -> float:
    return float(trial.fit(data, flags)["held_out"]["auc"])


def overconfidence(data: str, only_loose: bool, trial: Trial) -> float:
    """Mean confidence, less the share of nodes that have their community's commonest label."""
    trial.fit(data)
    nodes = trial.nodes()
    labels = {own["community"]: Counter[str]() for own in nodes}
    for own in nodes:
        labels[own["community"]][own["label"]] += 1
    if only_loose:
        places = {own["node"]: place for place, own in enumerate(nodes)}
        edges = rows((trial.folder(data) / "edges.csv").read_text())
        ends = [[places[edge[end]] for edge in edges] for end in ("source", "target")]
        graph = scipy.sparse.coo_array((np.ones(len(edges)), ends), (len(nodes), len(nodes)))
        components = scipy.sparse.csgraph.connected_components(graph, directed=False)[1]
        nodes = [nodes[place] for place in np.flatnonzero(components != np.bincount(components).argmax())]
    return mean(
        float(own["confidence"]) - (labels[own["community"]].most_common()[0][0] == own["label"]) for own in nodes
    )


def position_length(trial: Trial) -> float:
    dim = trial.fit("adjnoun", "--method cavi")["dim"]
    x = np.loadtxt(trial.scratch / "run/positions.csv", delimiter=",", skiprows=1, usecols=range(1, dim + 1))
    return float(np.linalg.norm(x, axis=1).mean())


def count_with_odd_nodes(trial: Trial) -> float:
    """A category gives each node's block, but wrongly for 15 of the 200."""
    rng, blocks = np.random.default_rng(trial.seed), np.arange(200) % 5
    pairs = np.argwhere(np.triu(rng.random((200, 200)) < np.where(blocks[:, None] == blocks, 0.18, 0.01), 1))
    edges = write_csv(trial.scratch / "edges.csv", ["source", "target"], pairs)
    categories = ((node, "abcde"[(node + (node < 15)) % 5]) for node in range(200))
    nodes = write_csv(trial.scratch / "nodes.csv", ["node", "category"], categories)
    return float(fit(trial.calsm, trial.scratch / "run", "--edges", edges, "--nodes", nodes)["communities"]["count"])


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
    "TightDimension": ("NMI, Aarhus", partial(nmi, "aucs", f"{LAYERS} --communities 8")),
    "FixedScale": ("The model's AUC, network scientists", partial(link_auc, "plain/netscience", ALONE)),
    "Collapse": ("Length of a position, adjectives and nouns by CAVI", position_length),
    "RelatedCovariates": ("NMI, LastFM100", partial(nmi, "lastfm100", "--communities 6")),
    "CovariateStart": ("NMI, faint blocks", partial(nmi, f"{FAINT_BLOCKS} 0.45 --words 2", "--communities 4")),
    "ExpectedAcross": ("NMI, adjectives and nouns", partial(nmi, "adjnoun", "--communities 2")),
    "BeyondDegrees": ("Random graphs called one community", called_one),
    "CovariateGroups": ("NMI, blocks too faint for the edges", partial(nmi, f"{FAINT_BLOCKS} 0.6", "")),
    "FewCovariates": ("NMI, Aarhus", partial(nmi, "aucs", f"{LAYERS} --communities 8")),
    "CentreView": ("NMI, BlogCatalog", partial(nmi, "blogcatalog", "--communities 6")),
    "UnitWords": ("NMI, Flickr", partial(nmi, "flickr", "--communities 9")),
    "LayeredSmoothing": ("NMI, ACM", partial(nmi, "acm_multiplex", f"{LAYERS} --communities 3")),
    "TwoHops": ("NMI, adjectives and nouns", partial(nmi, "adjnoun", "--communities 2")),
    "LeadingAxes": ("ARI, CiteSeer", partial(ari, "citeseer")),
    "FirstPlateau": ("ARI, Cora", partial(ari, "cora")),
    "ModularityBreaksTies": ("Count found in 5 blocks, some nodes miscategorised", count_with_odd_nodes),
    "SoleLevel": (
        "NMI, 60 faint blocks",
        partial(nmi, "--nodes 3000 --blocks 60 --edges 24000 --covariates 0 --mixing 0.65", "--communities 60"),
    ),
    "FineEnough": ("NMI, WordNet", partial(nmi, "wordnet", "")),
    "PooledClusters": (
        "NMI, authors and venues",
        partial(nmi, "dblp_author_venue", "--side-column side --weight-column weight --communities 4"),
    ),
    "Dispersion": ("NMI, BlogCatalog", partial(nmi, "blogcatalog", "--communities 6")),
    "DispersionOfParts": (
        "Overconfidence, faint blocks",
        partial(overconfidence, f"{FAINT_BLOCKS} 0.4 --words 2", False),
    ),
    "RivalStarts": ("Overconfidence, Yeast", partial(overconfidence, "yeast", False)),
    "LooseNodes": ("Overconfidence in small components, CiteSeer", partial(overconfidence, "citeseer", True)),
    "MismatchByModel": ("Mismatch AUC, 5 telling covariates of 500", mismatch_auc),
    "FisherWeights": ("Coverage, the paper's case 3", partial(coverage, "--case 3 --signal 3", "")),
    "OwnVariances": ("Coverage, case 1 with d = 28", partial(coverage, "--case 1", "--set model.dim=28")),
    "CorrectionTest": ("Error in the log odds, the paper's case 1", partial(log_odds_error, "--case 1")),
    "Interactions": ("Worst factor of the missing links, Cora", worst_factor),
}


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--only", nargs="+", choices=MEASURES, default=list(MEASURES))
    args = parser.parse_args()

    def figure(measure: Callable[[Trial], float], without: str) -> float:
        os.environ["CALSM_WITHOUT"] = without
        with tempfile.TemporaryDirectory() as scratch:
            return mean(measure(Trial(args.calsm, args.datasets, Path(scratch), seed)) for seed in range(args.seeds))

    body = []
    for rule in args.only:
        name, measure = MEASURES[rule]
        body.append([f"`{rule}`", name, figure(measure, ""), figure(measure, rule)])
    print(table(["Rule", "Figure", "With it", "Without"], body))


if __name__ == "__main__":
    main()
