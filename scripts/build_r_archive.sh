#!/usr/bin/env bash
# Writes calsm_VERSION.tar.gz here, with the Rust crates inside it. Their authors are listed in inst/AUTHORS,
# to which DESCRIPTION then points. The archive installs without a network.
# Any arguments go to `R CMD build`.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cp -rL "$project/bindings/r" "$scratch/calsm"
mkdir -p "$scratch/calsm/inst"
(
    cd "$scratch/calsm/src/rust"
    cargo vendor --quiet --locked --respect-source-config >/dev/null
    cargo metadata --quiet --locked --format-version 1 >"$scratch/locked.json"
    cargo tree --quiet --locked --target all --edges normal,build --prefix none --format '{p}' >"$scratch/built.txt"
    python3 "$project/scripts/trim_crates.py" "$scratch/locked.json" "$scratch/built.txt" vendor >../../inst/AUTHORS
    tar --create --xz --file vendor.tar.xz vendor
    rm -rf vendor
)
echo "Copyright: The authors of the bundled Rust crates are credited in the file AUTHORS." >>"$scratch/calsm/DESCRIPTION"
R CMD build "$@" "$scratch/calsm"
