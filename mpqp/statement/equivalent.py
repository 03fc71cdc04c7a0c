"""A problem may carry an equivalent with more variables, which is better conditioned and is solved in its place.

The equivalent has the problem's variables first, then others that its equalities determine, and the same inequalities.
"""

from __future__ import annotations

import numpy as np

from mpqp.polyhedra.table import RegionTable
from mpqp.problem import Problem, numbers_of


def attach(problem: Problem, equivalent: Problem) -> None:
    vars(problem)["_equivalent"] = equivalent


def searched(problem: Problem) -> Problem:
    """The problem that the search is given."""
    return getattr(problem, "_equivalent", problem)


def translated(table: RegionTable, problem: Problem) -> RegionTable:
    """Regions of `searched(problem)` as regions of the problem."""
    other = searched(problem)
    if other is problem:
        return table
    number = np.full(numbers_of(other, "theta_ub").stop, -1, np.int32)
    for kind in ("A", "lb", "ub", "A_theta", "theta_lb", "theta_ub"):
        own = numbers_of(problem, kind)
        number[numbers_of(other, kind)[: len(own)]] = own
    primal = np.ascontiguousarray(table.primal[:, : problem.n_x])
    return table._replace(primal=primal, active=number[table.active], source=number[table.source])
