#!/usr/bin/env bash
# Installs the command, the Python package and the R package, each from a clone of the last commit and
# from its own archive, and has each fit a network outside the checkout. Name some of `command`,
# `python` and `r` to check only those.
set -euo pipefail
project=$(cd "$(dirname "$0")/.." && pwd)
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
export CARGO_TARGET_DIR=${CARGO_TARGET_DIR:-$project/target/install} TMPDIR=$scratch
cd "$scratch"
git clone --quiet "$project" clone

# The dependencies are built once. What is checked is the packaging, so our own crates are not optimised.
mkdir .cargo
printf '[profile.release.package.%s]\nopt-level = 0\n' calsm calsm-{burn,model,svi} >.cargo/config.toml
# An archive's files are dated long ago, so Cargo would take an earlier build for theirs.
forget_builds() { rm -rf "$CARGO_TARGET_DIR"/release/.fingerprint/calsm-*; }

check_command() {
    forget_builds
    # An install from git reads no settings of the folder that it is run in.
    cargo install --locked --config .cargo/config.toml --git "file://$scratch/clone" calsm --root from-git
    cargo package --locked --no-verify --package={calsm,calsm-{burn,devices,model,svi}} \
        --manifest-path clone/Cargo.toml --target-dir packed
    # Each archive names the others as a registry would hold them, so they stand in for one here.
    patches=()
    for archive in packed/package/calsm-*.crate; do
        tar -xzf "$archive" -C packed
        folder=$(basename "$archive" .crate)
        [[ ${folder%-*} == calsm ]] || patches+=(--config "patch.crates-io.${folder%-*}.path='$scratch/packed/$folder'")
    done
    forget_builds
    cargo install "${patches[@]}" --path packed/calsm-[0-9]*/ --root from-archive
    for root in from-git from-archive; do
        "$root/bin/calsm" simulate --design papers --nodes 120 --edges 600 --out "$root/data"
        "$root/bin/calsm" fit --quiet --data "$root/data" --communities 4 --out "$root/run" | grep '^4 communities'
        test -s "$root/run/report.html"
    done
}

check_python() {
    python3 -m venv python
    python/bin/pip install --quiet maturin
    (cd clone && ../python/bin/maturin sdist --out ../sdist)
    for source in "git+file://$scratch/clone" sdist/calsm-*.tar.gz; do
        forget_builds
        python/bin/pip install --quiet --no-cache-dir "$source"
        python/bin/calsm --version
        python/bin/python -c 'import calsm, numpy
print(calsm.fit(numpy.kron(numpy.eye(2), 1 - numpy.eye(8))))' | grep '^2 communities'
        python/bin/pip uninstall --quiet --yes calsm
    done
}

check_r() {
    clone/scripts/build_r_archive.sh --no-build-vignettes
    for source in clone/bindings/r calsm_*.tar.gz; do
        forget_builds
        library=$(mktemp -d)
        R CMD INSTALL --library="$library" "$source"
        R_LIBS=$library Rscript -e 'calsm::calsm(diag(2) %x% (1 - diag(8)))' | grep '^2 communities'
        # The archive must not lean on a checkout.
        rm -rf clone
    done
}

for part in command python r; do
    if [[ $# == 0 || " $* " == *" $part "* ]]; then
        "check_$part"
        echo "both installs work: $part"
    fi
done
