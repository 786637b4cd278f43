#!/usr/bin/env bash
# Installs calsm from a clone of the last commit and from its `cargo package` archive, and has each
# binary simulate and fit a network outside the checkout. Arguments go to `cargo install`, as in
# `--debug` or `--no-default-features`.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$project/target/install}
cd "$scratch"

# Dependencies are built once. Cargo would also take an earlier build of calsm for these sources.
install() {
    for profile in dev release; do
        cargo clean --quiet --manifest-path "$project/Cargo.toml" --package calsm --profile "$profile"
    done
    cargo install --locked "$@"
}

git clone --quiet "$project" clone
install --git "file://$scratch/clone" --root from-git "$@"

cargo package --locked --no-verify --manifest-path clone/Cargo.toml --target-dir packed
tar -xzf packed/package/calsm-*.crate
install --path calsm-*/ --root from-archive "$@"
rm -rf clone calsm-*/

for root in from-git from-archive; do
    "$root/bin/calsm" simulate --design papers --out "$root/data"
    "$root/bin/calsm" fit --quiet --data "$root/data" --out "$root/run" | grep '^4 communities'
    test -s "$root/run/report.html"
done
echo "both installs work"
