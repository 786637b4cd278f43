"""The `calsm` command."""

import sys

from ._core import command


def main() -> int:
    return command(["calsm", *sys.argv[1:]])


if __name__ == "__main__":
    sys.exit(main())
