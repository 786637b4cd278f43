"""Fit Cora and check the result, and check that a real file of each format loads with its known counts."""

import json
import sys
import tempfile
from pathlib import Path

from harness import PROJECT, arguments, fit, run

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
    if faults:
        sys.exit("\n".join(faults))
    print(f"all {len(SAMPLES)} sample files load")


if __name__ == "__main__":
    main()
