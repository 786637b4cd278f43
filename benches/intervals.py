"""Coverage of the 90% intervals on planted latent positions, for each kind of network. Needs NumPy and SciPy.

Each design has two dimensions, node effects, and 20 covariates of which two explain a share of the positions.
"""

import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.special import expit

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import arguments, fit, rows, run, table, write_csv

EFFECT_SD = 0.3
ASKED_PAIRS = 20_000
# The flags of each kind, and the matrix M of its logit x_i' M x_j.
KINDS: dict[str, tuple[str, list[list[float]]]] = {
    "Plain": ("", [[1, 0], [0, 1]]),
    "Directed": ("--directed", [[1, 0.6], [-0.6, 1]]),
    "Weighted": ("--weight-column weight", [[1, 0], [0, 1]]),
    "Two-mode": ("--side-column side", [[1, 0], [0, 1]]),
    "Layered": ("--layer-column layer", [[1, 0], [0, 1]]),
    "Linking across": ("", [[1, 0], [0, -1]]),
}


@dataclass(frozen=True)
class Design:
    nodes: int
    position_sd: float
    intercept: float
    explained: float


DESIGNS = {
    "60 nodes": Design(60, 1, -2, 0),
    "300, dense": Design(300, 0.9, -2.3, 0),
    "300, all explained": Design(300, 0.9, -2.3, 1),
    "1,000, sparse": Design(1000, 1, -5.3, 0.7),
    "1,000, faint": Design(1000, 0.6, -5.3, 0),
}


def coverage(calsm: Path, scratch: Path, kind: str, design: Design, seed: int) -> tuple[float, float]:
    """Over random pairs, and over the twentieth of them that are said to be likeliest."""
    rng = np.random.default_rng(seed)
    flags, affinity = KINDS[kind]
    z = rng.standard_normal((design.nodes, 20))
    own = rng.standard_normal((design.nodes, 2))
    x = design.position_sd * (np.sqrt(design.explained) * z[:, :2] + np.sqrt(1 - design.explained) * own)
    sends = rng.normal(0, EFFECT_SD, design.nodes)
    receives = rng.normal(0, EFFECT_SD, design.nodes) if kind == "Directed" else sends
    truth = expit(design.intercept + sends[:, None] + receives + x @ np.array(affinity) @ x.T)
    np.fill_diagonal(truth, 0)
    sides = np.arange(design.nodes) % 2
    if kind == "Two-mode":
        truth *= sides[:, None] != sides

    layers = [truth, expit(design.intercept + x[:, :1] @ x[:, :1].T)] if kind == "Layered" else [truth]
    edges = []
    for layer, chances in enumerate(layers):
        linked = rng.random(chances.shape) < chances
        for i, j in np.argwhere(linked if kind == "Directed" else np.triu(linked, 1)):
            edges.append([i, j, np.exp(rng.normal(x[i] @ x[j] / 2, 0.5)), layer])
    nodes = ([i, "ab"[sides[i]], *z[i]] for i in range(design.nodes))
    edge_file = write_csv(scratch / "edges.csv", ["source", "target", "weight", "layer"], edges)
    node_file = write_csv(scratch / "nodes.csv", ["node", "side", *(f"z{k}" for k in range(20))], nodes)
    fit(calsm, scratch / "run", "--edges", edge_file, "--nodes", node_file, "--seed", seed, *flags.split())

    pairs = [(i, j) for i, j in rng.integers(design.nodes, size=(ASKED_PAIRS, 2)) if truth[i, j] > 0]
    width = 3 if kind == "Layered" else 2
    asked = write_csv(
        scratch / "pairs.csv", ["source", "target", "layer"][:width], ((*pair, 0)[:width] for pair in pairs)
    )
    links = rows(run(calsm, "predict", scratch / "run", "--pairs", asked))
    stated, lower, upper = (np.array([float(link[key]) for link in links]) for key in ("probability", "lower", "upper"))
    wanted = np.array([truth[pair] for pair in pairs])
    covered = (lower <= wanted) & (wanted <= upper)
    return float(covered.mean()), float(covered[stated >= np.quantile(stated, 0.95)].mean())


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--seeds", type=int, default=3)
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:

        def cell(kind: str, design: Design) -> str:
            found = [coverage(args.calsm, Path(folder), kind, design, seed) for seed in range(args.seeds)]
            return " / ".join(f"{share:.2f}" for share in np.mean(found, axis=0))

        print(table(["Kind", *DESIGNS], ([kind, *(cell(kind, one) for one in DESIGNS.values())] for kind in KINDS)))


if __name__ == "__main__":
    main()
