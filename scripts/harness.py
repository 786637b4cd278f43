"""What the scripts and benchmarks share: finding the binary, running it, and printing tables."""

import argparse
import csv
import io
import json
import os
import subprocess
import sys
import time
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

PROJECT = Path(__file__).resolve().parent.parent
Row = dict[str, str]


def arguments(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--calsm", type=Path, default=PROJECT / "target/release/calsm", help="the binary")
    parser.add_argument("--datasets", type=Path, default=PROJECT / "datasets", help="the folder of data folders")
    return parser


def run(*command: object) -> str:
    """The command's output. A failure ends the script with the command's own message."""
    words = [str(word) for word in command]
    try:
        done = subprocess.run(words, capture_output=True, text=True, check=False)
    except FileNotFoundError:
        sys.exit(f"{words[0]} is missing; build it with `cargo build --release`, or name it with --calsm")
    if done.returncode:
        sys.exit(f"{' '.join(words)} failed:\n{done.stderr}")
    return done.stdout


def measured(*command: object) -> tuple[float, int]:
    """Seconds, and peak memory in MiB as Linux reports it."""
    start = time.perf_counter()
    process = subprocess.Popen([str(word) for word in command], stdout=subprocess.DEVNULL)
    _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{command} failed")
    return time.perf_counter() - start, usage.ru_maxrss // 1024


def rows(text: str) -> list[Row]:
    return list(csv.DictReader(io.StringIO(text)))


def write_csv(path: Path, header: Sequence[str], body: Iterable[Sequence[object]]) -> Path:
    """For cells that need no quotes."""
    path.write_text("".join(",".join(map(str, line)) + "\n" for line in (header, *body)))
    return path


def settings(pairs: Iterable[str]) -> list[str]:
    return [word for pair in pairs for word in ("--set", pair)]


def fit(calsm: Path, out: Path, *flags: object) -> dict[str, Any]:
    """Fits into `out`, and returns the summary."""
    run(calsm, "fit", "--quiet", "--force", "--out", out, *flags)
    summary: dict[str, Any] = json.loads((out / "summary.json").read_text())
    return summary


def table(header: Sequence[str], body: Iterable[Sequence[object]]) -> str:
    """A Markdown table."""

    def line(cells: Iterable[object]) -> str:
        return "| " + " | ".join(f"{cell:.3f}" if isinstance(cell, float) else str(cell) for cell in cells) + " |\n"

    return line(header) + line("---" for _ in header) + "".join(line(cells) for cells in body)
