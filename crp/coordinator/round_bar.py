"""The progress of a long walk, on a terminal or in a notebook."""

from __future__ import annotations

import numpy as np

from mpqp.internal import DelayedBar


class RoundBar(DelayedBar):
    def show(self, rounds: int, gap: float) -> None:
        bar = self._opened(bar_format="round {n}{postfix} [{elapsed}]")
        if bar is not None:
            bar.n = rounds
            bar.set_postfix_str(f"gap {gap:.1e}" if np.isfinite(gap) else "no gap yet")
