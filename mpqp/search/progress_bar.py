"""A progress bar for long work, on a terminal or in a notebook."""

from __future__ import annotations

import sys
import time
from typing import Any

#: Seconds of work before a bar appears unasked.
_DELAY = 1.0


def _watched() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())


def due_time(wanted: bool | None) -> float:
    """When a bar for work that starts now is to appear."""
    return time.monotonic() + (0.0 if wanted else _DELAY if wanted is None and _watched() else float("inf"))


class ProgressBar:
    """`wanted` is True to show the bar, False not to, and None to show it if the work is long and watched."""

    def __init__(self, wanted: bool | None) -> None:
        self._due = due_time(wanted)
        self._bar: Any = None

    def show(self, found: int, waiting: int) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            self._bar = tqdm(initial=found, total=found + waiting, unit=" regions", desc="found / known")
        if self._bar is not None:
            self._bar.total = found + waiting
            self._bar.update(found - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
