"""The networks with known classes on which communities are judged, and the scores of one fit. Needs scikit-learn."""

import io
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_mutual_info_score

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import fit, run, write_csv

DIRECTED, WEIGHTS, LAYERS, SIDES = "--directed", "--weight-column weight", "--layer-column layer", "--side-column side"

# By their covariates, the folders under --datasets, each with the flags that read it.
REAL = {
    "words": {
        **dict.fromkeys(["cora", "citeseer", "pubmed", "yeast", "lastfm100", "amazon_photo", "flickr"], ""),
        **dict.fromkeys(["blogcatalog", "webkb_texas", "chameleon_filtered", "wide/citeseer_full"], ""),
        **dict.fromkeys(["wide/fb_pages", "wide/twitch_pt", "wide/webkb_cornell", "wide/webkb_wisconsin"], ""),
        "dblp_author_venue": f"{WEIGHTS} {SIDES}",
    },
    "a table": {
        **dict.fromkeys(["wide/fb_amherst", "wide/fb_caltech", "wide/hamsterster", "wide/ndrangheta"], ""),
        **dict.fromkeys(["aucs", "wide/sp_highschool"], LAYERS),
        "lazega": f"{DIRECTED} {LAYERS}",
        "senate109": SIDES,
        "wide/openflights": f"{DIRECTED} {WEIGHTS}",
    },
    "neither": {
        **dict.fromkeys(["adjnoun", "wide/air_brazil", "plain/karate", "plain/dolphins", "plain/football"], ""),
        **dict.fromkeys(["plain/polbooks", "plain/eurosis", "plain/internet"], ""),
        **dict.fromkeys(["email_eu_core", "polblogs_directed"], DIRECTED),
        **dict.fromkeys(["wide/drosophila", "wide/uk_faculty"], f"{DIRECTED} {WEIGHTS}"),
        "hospital_contacts": WEIGHTS,
    },
}
# Flags of `calsm simulate`.
SIMULATED = {
    "faint blocks": "--nodes 2000 --blocks 4 --edges 6000 --covariates 100 --mixing 0.4 --words 2",
    "blocks too faint for the edges": "--nodes 2000 --blocks 4 --edges 6000 --covariates 100 --mixing 0.6",
    "60 faint blocks": "--nodes 3000 --blocks 60 --edges 24000 --covariates 0 --mixing 0.65",
}
# The groups' relative chances of a tie, from the row's to the column's, and their flags.
PATTERNS = {
    "a cycle of roles": (1 + 12 * np.roll(np.eye(5), 1, axis=1), DIRECTED),
    "a chain of roles": (1 + 12 * (np.eye(6, k=1) + np.eye(6, k=-1)), ""),
}
PATTERN_NODES, PATTERN_DEGREE = 600, 20


class Labelled(NamedTuple):
    name: str
    folder: Path
    flags: list[str]


class Scores(NamedTuple):
    """AMI with the classes, told nothing and told their number. Then, for the first, how true the confidence is.

    That is less the mean squared error of the confidence, against whether a node has its community's commonest label.
    """

    untold: float
    told: float
    confidence: float


def real(datasets: Path, covariates: str) -> Iterator[Labelled]:
    for name, flags in REAL[covariates].items():
        gaps = [word for path in (datasets / name).glob("unobserved.csv") for word in ("--unobserved", str(path))]
        yield Labelled(name, datasets / name, flags.split() + gaps)


def planted(calsm: Path, scratch: Path) -> Iterator[Labelled]:
    for name, flags in SIMULATED.items():
        run(calsm, "simulate", *flags.split(), "--out", scratch / name)
        yield Labelled(name, scratch / name, [])
    for name, (rates, flags) in PATTERNS.items():
        groups, folder = np.arange(PATTERN_NODES) % len(rates), scratch / name
        chances = rates[groups][:, groups] * PATTERN_DEGREE / (PATTERN_NODES * rates.mean())
        linked = np.random.default_rng(0).random(chances.shape) < chances
        folder.mkdir()
        write_csv(folder / "edges.csv", ["source", "target"], np.argwhere(linked if flags else np.triu(linked, 1)))
        write_csv(folder / "nodes.csv", ["node", "label"], enumerate(groups))
        yield Labelled(name, folder, flags.split())


def nodes_of(out: Path) -> pd.DataFrame:
    """A run's nodes. The label of one that has none is empty."""
    return pd.read_csv(out / "nodes.csv", dtype={"node": str, "label": str}, keep_default_na=False)


def scores(calsm: Path, network: Labelled, seed: int, out: Path) -> Scores:
    fit(calsm, out, "--data", network.folder, *network.flags, "--seed", seed, "--device", "cpu")
    known = nodes_of(out).query("label != ''")
    told = pd.read_csv(io.StringIO(run(calsm, "communities", out, "--count", known["label"].nunique())))
    commonest = known.groupby("community")["label"].transform(lambda labels: labels.mode()[0])
    return Scores(
        adjusted_mutual_info_score(known["label"], known["community"]),
        adjusted_mutual_info_score(known["label"], told["community"][known.index]),
        -((known["confidence"] - (known["label"] == commonest)) ** 2).mean(),
    )
