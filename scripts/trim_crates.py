"""Trims a folder of vendored crates for the R archive, and prints the authors and licence of each that is built.

Cargo's lock file names crates that only other features would build. Cargo wants their manifests, and no more.
"""

import argparse
import json
import shutil
import tomllib
from pathlib import Path

UNUSED_FOLDERS = ["tests", "benches"]


def empty(crate: Path) -> None:
    for path in crate.iterdir():
        if path.is_dir():
            shutil.rmtree(path)
        elif path.name not in ("Cargo.toml", ".cargo-checksum.json"):
            path.unlink()
    (crate / "src").mkdir()
    (crate / "src/lib.rs").touch()


def forget_file_sums(crate: Path) -> None:
    """Cargo would look for each file that is listed. R also changes line ends and drops hidden files."""
    path = crate / ".cargo-checksum.json"
    path.write_text(json.dumps(json.loads(path.read_text()) | {"files": {}}))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("metadata", type=Path, help="the output of `cargo metadata`")
    parser.add_argument("built", type=Path, help="the output of `cargo tree --prefix none`")
    parser.add_argument("vendor", type=Path)
    args = parser.parse_args()
    built = {tuple(line.split()[:2]) for line in args.built.read_text().splitlines()}
    for crate in args.vendor.iterdir():
        package = tomllib.loads((crate / "Cargo.toml").read_text())["package"]
        if (package["name"], f"v{package['version']}") not in built:
            empty(crate)
        for folder in UNUSED_FOLDERS:
            shutil.rmtree(crate / folder, ignore_errors=True)
        forget_file_sums(crate)
    print("The Rust crates in src/rust/vendor.tar.xz, with their licences and authors:\n")
    for package in json.loads(args.metadata.read_text())["packages"]:
        if package["source"] and (package["name"], f"v{package['version']}") in built:
            authors = ", ".join(package["authors"]) or f"the authors of {package['name']}"
            print(f"{package['name']} {package['version']} ({package['license']}): {authors}")


if __name__ == "__main__":
    main()
