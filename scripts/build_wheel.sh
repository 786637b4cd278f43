#!/usr/bin/env bash
# Writes a manylinux wheel and the source archive to dist/. It needs scripts/requirements.txt.
set -euo pipefail
cd "$(dirname "$0")/.."
# zig links against an old glibc, so that the wheel runs on older systems than this one.
maturin build --release --zig --compatibility manylinux_2_28 --out dist "$@"
maturin sdist --out dist
auditwheel show dist/calsm-*manylinux*.whl
