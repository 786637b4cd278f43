#!/usr/bin/env bash
# Writes calsm_VERSION.tar.gz here, with the Rust crates inside it and their authors listed, as CRAN's policy
# asks. The archive installs without a network. Any arguments go to `R CMD build`.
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
R CMD build "$@" "$scratch/calsm"
