#!/bin/sh
# Builds the Rust half into libcalsm_r.a, from src/. The one argument, if any, is a target such as x86_64-pc-windows-gnu.
set -e
PATH="$PATH:$HOME/.cargo/bin"
if ! cargo --version || ! rustc --version; then
    echo "calsm needs Rust 1.92 or later, with cargo on the PATH" >&2
    exit 1
fi
target=$1
set -- --release --locked --manifest-path rust/Cargo.toml ${target:+--target "$target"}
if [ -f rust/vendor.tar.xz ]; then
    # CRAN allows no download, no writing to the home folder, and two jobs.
    tar -xf rust/vendor.tar.xz -C rust
    mkdir -p rust/home
    printf '[source.crates-io]\nreplace-with = "vendored"\n[source.vendored]\ndirectory = "vendor"\n' >rust/home/config.toml
    CARGO_HOME="$PWD/rust/home" cargo build --offline --jobs 2 "$@"
    rm -rf rust/vendor rust/home
else
    cargo build "$@"
fi
# A CARGO_TARGET_DIR of your own keeps the dependencies' build from one install to the next.
cp "${CARGO_TARGET_DIR:-rust/target}/$target/release/libcalsm_r.a" .
