"""The bias of a term that follows hidden groups, with `model.hidden_groups` on evidence and off. Needs NumPy."""

import sys
import tempfile
from pathlib import Path
from statistics import mean
from typing import NamedTuple

import numpy as np

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import arguments, fit, table, write_csv

GROUPS = 3
EFFECT_SD = 0.4


class Design(NamedTuple):
    """Sharing a hidden group and sharing an office each add to the log odds of a tie."""

    nodes: int
    intercept: float
    of_group: float
    of_office: float
    # The chance that a node's office is its group. Any other has one at random.
    copied: float


DESIGNS = {
    "Offices follow the groups, and do nothing; 100 nodes": Design(100, -2.5, 2, 0, 0.7),
    "The same, and they add 0.8": Design(100, -2.5, 2, 0.8, 0.7),
    "They do nothing; 600 nodes, by SVI": Design(600, -4.5, 2, 0, 0.7),
    "Offices are unrelated to the groups, and add 0.8; 600 nodes": Design(600, -4.5, 2, 0.8, 0),
    "No hidden groups, and offices add 2; 100 nodes": Design(100, -2.5, 0, 2, 0),
}


def write_network(design: Design, seed: int, folder: Path) -> None:
    random, n = np.random.default_rng(seed), design.nodes
    group, effect = random.integers(GROUPS, size=n), random.normal(0, EFFECT_SD, n)
    office = np.where(random.random(n) < design.copied, group, random.integers(GROUPS, size=n))
    eta = design.intercept + effect[:, None] + effect
    eta += design.of_group * (group[:, None] == group) + design.of_office * (office[:, None] == office)
    write_csv(folder / "edges.csv", ["source", "target"], np.argwhere(np.triu(random.logistic(eta) > 0, 1)).tolist())
    write_csv(folder / "nodes.csv", ["id", "office"], ((node, f"o{own}") for node, own in enumerate(office)))


def bias_and_coverage(calsm: Path, design: Design, setting: str, repeats: int) -> str:
    estimates = []
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(repeats):
            write_network(design, seed, Path(scratch))
            flags = ["--terms", "nodematch(office)", "--set", f"model.hidden_groups={setting}", "--set", "mcmc.folds=0"]
            estimates.append(fit(calsm, Path(scratch) / "run", "--data", scratch, *flags)["terms"][0])
    bias = mean(row["estimate"] for row in estimates) - design.of_office
    return f"{bias:+.2f} / {mean(row['lower'] <= design.of_office <= row['upper'] for row in estimates):.2f}"


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--repeats", type=int, default=20, help="the networks of each design")
    given = parser.parse_args()
    body = (
        [name, *(bias_and_coverage(given.calsm, design, setting, given.repeats) for setting in ("auto", "false"))]
        for name, design in DESIGNS.items()
    )
    print(table(["Design", "The default", "Off"], body))


if __name__ == "__main__":
    main()
