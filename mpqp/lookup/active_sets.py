"""Point location among many regions with gaps: find the optimal active set, and look that up.

No geometric index rules out thousands of scattered regions in eight dimensions as fast as a small problem is solved.
"""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.forks import ForkSafeLock
from mpqp.kernels.facets import FAR
from mpqp.kernels.lookup import OUTSIDE, UNSURE
from mpqp.kernels.sampling import INSIDE, ON_EDGE, UNSOLVABLE
from mpqp.polyhedra.table import RegionTable, owners
from mpqp.problem import Problem
from mpqp.reduction.chart import Chart
from mpqp.search.numbering import Numbering
from mpqp.search.prepared import prepared
from mpqp.search.standard_form import StandardForm, lay_out
from mpqp.search.workspace import Workspace
from mpqp.tolerances import TOLERANCES

#: With fewer regions, testing them all is faster whatever the problem.
_FEW = 500
#: The slack in finding the nearest centre, whose active set the pivoting starts from.
_ROUGHLY = 2.0


class ActiveSetIndex:
    def __init__(self, form: StandardForm, table: RegionTable) -> None:
        from scipy.spatial import KDTree

        self._workspace, self._inside, self._lock = Workspace(form), table.centre[0].copy(), ForkSafeLock()
        self._numbering = Numbering(len(form.start))
        self._numbers = numbers = self._numbering.add(
            form.keys(owners(table.active_start), table.active, len(table.centre))
        )
        self._region = np.append(np.unique(numbers, return_index=True)[1], UNSURE)
        self._centres = KDTree(table.centre)

    def suggest(self, t: FloatArray) -> IntArray:
        """For each point a region to confirm, OUTSIDE, or UNSURE."""
        nearest = self._centres.query(np.clip(t, -FAR, FAR), eps=_ROUGHLY)[1]
        starts = self._numbering.keys[self._numbers[nearest]]
        with self._lock:
            keys, verdicts = self._workspace.find_sets(t, self._inside, starts)
        regions = np.where(verdicts <= ON_EDGE, self._region[self._numbering.find(keys)], UNSURE)
        regions[(verdicts == UNSOLVABLE) | ((verdicts == INSIDE) & (regions < 0))] = OUTSIDE
        return regions


def _is_faster(problem: Problem, count: int, d: int) -> bool:
    n = problem.n_x
    return count >= _FEW and count * (d + 8) > 10 * n * n * (n + problem.n_dual)


def active_set_index(problem: Problem, chart: Chart, table: RegionTable) -> ActiveSetIndex | None:
    """None where screening is as fast, or where pivoting in doubles cannot be relied on."""
    if not _is_faster(problem, *table.centre.shape) or chart.distance != TOLERANCES.distance:
        return None
    reduced = prepared(problem).reduced
    try:
        return None if reduced.doubtful else ActiveSetIndex(lay_out(reduced, chart), table)
    except ValueError:  # the active sets are not this problem's, which `verify` reports
        return None
