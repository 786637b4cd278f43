"""Check Cora's communities and links, and check that a real file of each format loads with its known counts."""

import json
import random
import sys
import tempfile
from pathlib import Path

from harness import PROJECT, arguments, fit, rows, run

LEAST_AUC = 0.968
# The top band of one split holds some 30 real pairs, and is off by a quarter by chance alone. So splits are pooled.
SPLITS = 3
WORST_FACTOR = 1.35

# Flags, with paths under --formats, and the (nodes, edges, covariates) that they must give.
SAMPLES = {
    "--edges linqs/cora.cites --features linqs/cora.content.gz": (2708, 5278, 1433),
    "--data npz/cora.npz": (2708, 5278, 1433),
    "--data npz/citeseer.npz": (3312, 4536, 3703),
    "--data musae/ --labels musae/PTBR_target.csv --id-column new_id --label-column mature": (1912, 31299, 3169),
    "--edges snap/wiki-Vote.txt": (7115, 100762, 0),
    "--data graphml/quakers-network.graphml": (96, 162, 0),
    "--data gml/polbooks.gml --label-column value": (105, 441, 0),
    "--data pajek/dolphins.net": (62, 159, 0),
    "--data mtx/chesapeake.mtx": (39, 170, 0),
    "--data gephi/ --ignore-columns historical_significance": (96, 162, 4),
    "--data geom-gcn/": (183, 279, 1703),
}


def stated_and_found(calsm: Path, cora: Path, scratch: Path, split: int) -> list[tuple[float, int]]:
    """Hides a tenth of the edges. For three bands of the likeliest links, how many are said to be real, and are."""
    header, *lines = (cora / "edges.csv").read_text().splitlines()
    random.Random(split).shuffle(lines)
    hidden = {frozenset(line.split(",")) for line in lines[: len(lines) // 10]}
    (scratch / "edges.csv").write_text("\n".join([header, *lines[len(hidden) :]]))
    fit(calsm, scratch / "run", "--data", cora, "--edges", scratch / "edges.csv")
    top = rows(run(calsm, "predict", scratch / "run", "--top", 10))
    top.sort(key=lambda link: -float(link["missing_probability"]))
    return [
        (
            sum(float(link["missing_probability"]) for link in band),
            sum(frozenset((link["source"], link["target"])) in hidden for link in band),
        )
        for band in (top[: len(top) // 50], top[len(top) // 50 : len(top) // 5], top[len(top) // 5 :])
    ]


def check_links(calsm: Path, cora: Path, scratch: Path) -> list[str]:
    """Asks how well hidden edges of Cora are ranked, and whether their chances are true."""
    auc = fit(calsm, scratch / "held", "--data", cora, "--set", "links.holdout=0.1")["held_out"]["auc"]
    faults = [f"the link AUC on Cora is {auc:.3f}, under {LEAST_AUC}"] if auc < LEAST_AUC else []
    for band in zip(*(stated_and_found(calsm, cora, scratch, split) for split in range(SPLITS)), strict=True):
        stated, found = map(sum, zip(*band, strict=True))
        each = ", ".join(f"{said:.0f} / {real}" for said, real in band)
        print(f"Cora, AUC {auc:.3f}: said to be real / real, in each split: {each}")
        if not found / WORST_FACTOR < stated < found * WORST_FACTOR:
            faults.append(f"missing_probability on Cora is off by more than a factor of {WORST_FACTOR}")
    return faults


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("--formats", type=Path, required=True, help="the folder of sample files")
    args = parser.parse_args()
    faults = []
    for flags, wanted in SAMPLES.items():
        words = [args.formats / word if "/" in word else word for word in flags.split()]
        seen = json.loads(run(args.calsm, "inspect", "--json", *words))
        if (found := (seen["nodes"], seen["edges"], seen["features"])) != wanted:
            faults.append(f"{flags} gave {found}, not {wanted}")
    # The floors are for one seed, and so lie a little under the means that the docs give.
    recipes = {"published": ([PROJECT / "configs/paper/cora.toml"], 0.825, 0.44), "default": ([], 0.845, 0.55)}
    for name, (config, least_rand, least_nmi) in recipes.items():
        with tempfile.TemporaryDirectory() as out:
            flags_of_fit = ["--data", args.datasets / "cora", "--device", "cpu", "--communities", 7]
            scores = fit(args.calsm, Path(out), *config, *flags_of_fit)["metrics"]
        print(f"Cora, {name} recipe: Rand index {scores['rand_index']:.3f}, NMI {scores['nmi']:.3f}")
        if scores["rand_index"] < least_rand or scores["nmi"] < least_nmi:
            faults.append(f"the {name} recipe is under {least_rand} or {least_nmi} on Cora")
    with tempfile.TemporaryDirectory() as scratch:
        faults += check_links(args.calsm, args.datasets / "cora", Path(scratch))
    if faults:
        sys.exit("\n".join(faults))
    print(f"all {len(SAMPLES)} sample files load")


if __name__ == "__main__":
    main()
