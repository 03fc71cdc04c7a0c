"""What is worked out once for each problem, and kept for as long as the problem lives."""

from __future__ import annotations

import threading
from weakref import WeakKeyDictionary

from mpqp.arrays import FloatArray
from mpqp.problem import Problem
from mpqp.reduction.elimination import reduce
from mpqp.reduction.rows import equalities
from mpqp.search.finder import Finder
from mpqp.tolerances import Leniency


class Prepared:
    """It must not refer to its problem, which would then never be freed."""

    def __init__(self, problem: Problem) -> None:
        self.reduced = reduce(problem)
        self.equality_numbers = equalities(problem).number
        #: Guards the finders.
        self.lock = threading.Lock()
        self._finders: dict[Leniency, Finder] = {}

    def finder(self, leniency: Leniency) -> Finder:
        if leniency not in self._finders:
            self._finders[leniency] = Finder(self.reduced, leniency)
        return self._finders[leniency]


_PREPARED: WeakKeyDictionary[Problem, Prepared] = WeakKeyDictionary()


def prepared(problem: Problem) -> Prepared:
    if not isinstance(problem, Problem):
        raise TypeError(f"problem must be an mpqp.Problem, not {type(problem).__name__}")
    if problem not in _PREPARED:
        _PREPARED[problem] = Prepared(problem)
    return _PREPARED[problem]


def has_equalities(problem: Problem) -> bool:
    return bool(len(problem.b_eq) or (problem.lb == problem.ub).any())


def add_equality_duals(problem: Problem, dual: FloatArray, x: FloatArray, linear_cost: FloatArray) -> None:
    """Complete each row of `dual`, which has the inequalities' multipliers, so that stationarity holds.

    This is linear, so the rows may as well be the coefficients of laws as values at points.
    """
    inequality, _, lower, upper = problem.split_dual(dual)
    residual = x @ problem.Q + linear_cost + inequality @ problem.A - lower + upper
    known = prepared(problem)
    dual[:, known.equality_numbers] = residual @ known.reduced.equality_dual.T
