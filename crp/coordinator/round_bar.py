"""The progress of a long walk, on a terminal or in a notebook."""

from __future__ import annotations

import time
from typing import Any

import numpy as np

from mpqp.internal import due_time


class RoundBar:
    """`wanted` is True to show it, False not to, and None to show it if the walk is long and watched."""

    def __init__(self, wanted: bool | None) -> None:
        self._due = due_time(wanted)
        self._bar: Any = None

    def show(self, rounds: int, gap: float) -> None:
        if self._bar is None and time.monotonic() >= self._due:
            from tqdm.auto import tqdm

            self._bar = tqdm(bar_format="round {n}{postfix} [{elapsed}]")
        if self._bar is not None:
            self._bar.n = rounds
            self._bar.set_postfix_str(f"gap {gap:.1e}" if np.isfinite(gap) else "no gap yet")

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()
