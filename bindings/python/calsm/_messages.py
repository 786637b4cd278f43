"""Warnings and the progress bar."""

import sys
import warnings
from collections.abc import Iterable

BAR_WIDTH = 20
LINE_WIDTH = 79


class CalsmWarning(UserWarning):
    """Something was merged, dropped or assumed."""


def warn(messages: Iterable[str]) -> None:
    """Warns at the line that called a public function."""
    for message in messages:
        warnings.warn(message, CalsmWarning, stacklevel=3)


class ProgressBar:
    """One line on stderr. Unless `shown` says otherwise, it is drawn on a terminal and in a notebook."""

    def __init__(self, shown: bool | None) -> None:
        is_watched = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.shown = is_watched if shown is None else shown
        self.line = ""

    def show(self, stage: str, epoch: int, max_epochs: int) -> None:
        bar = "#" * (BAR_WIDTH * epoch // max(max_epochs, 1))
        self._draw(f"[{bar:{BAR_WIDTH}}] {epoch}/{max_epochs} {stage}" if max_epochs else stage)

    def clear(self) -> None:
        self._draw("")

    def _draw(self, line: str) -> None:
        if self.shown and line != self.line:
            print(f"\r{line:{LINE_WIDTH}.{LINE_WIDTH}}", end="" if line else "\r", file=sys.stderr, flush=True)
        self.line = line
