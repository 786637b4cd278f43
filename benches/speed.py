"""Time and memory, each figure beside its comparison. Run it with nothing else running.

  fused   the fused kernels against the tensor ELBO, with the paper's PubMed settings, on --device
  cavi    one CAVI fit at the paper's two sizes
  read    reading PubMed, and networks of 100,000 and 400,000 nodes
  scale   a default fit of --nodes nodes against one a tenth the size

`calsm devices --check` times a single step. Peak memory is read as Linux reports it.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parent.parent / "scripts"))
from harness import PROJECT, arguments, fit, run, settings, table


def measured(*command: object) -> tuple[float, int]:
    """Seconds, and peak memory in MiB."""
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss // 1024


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


def main() -> None:
    parser = arguments(__doc__)
    parser.add_argument("benchmark", choices=["fused", "cavi", "read", "scale"])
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
        else:
            print(scale(calsm, scratch, args.nodes))


if __name__ == "__main__":
    main()
