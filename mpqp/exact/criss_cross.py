"""The optimal active set at one point, by the criss-cross method, in any arithmetic that can tell signs.

Each inequality has a *value*: its multiplier if it is active, and its slack if not. A set is optimal when no value
is negative.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from mpqp.exact.matrices import Numbers

ActiveSet = frozenset[int]


def optimal_set(
    active: ActiveSet, values: Callable[[ActiveSet], Numbers], rates: Callable[[ActiveSet, int], Numbers]
) -> tuple[ActiveSet, int | None]:
    """Pivot from a set whose KKT equations are nonsingular.

    `rates(active, row)` is how all values change as that row's other quantity grows from zero. Returns the last
    set and, if there is no solution, a row whose value is negative here but nowhere that there is one.
    """
    seen, by_index = set[ActiveSet](), False
    while True:
        now = values(active)
        negative = np.flatnonzero(now < 0).tolist()
        if not negative:
            return active, None
        if active in seen:
            if by_index:
                raise ZeroDivisionError("the working precision ran out")
            seen, by_index = set(), True  # the greedy choice has cycled; the least index cannot
        seen.add(active)
        row = (
            negative[0]
            if by_index
            else min(negative, key=lambda each: (each not in active, float(now[each])))
        )
        change = rates(active, row)
        if change[row] > 0:
            active ^= {row}
            continue
        falling = [each for each in np.flatnonzero(change < 0).tolist() if each != row]
        if not falling:
            return active, row
        active ^= {
            row,
            falling[0] if by_index else min(falling, key=lambda each: float(now[each] / -change[each])),
        }
