"""The engine with other settings, for a caller that proves what it uses."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress

import numpy as np

from mpqp.arrays import BoolArray, FloatArray
from mpqp.problem import Problem, refuse_integers
from mpqp.region import Region, find_region
from mpqp.search.crash import crash
from mpqp.search.prepared import Prepared
from mpqp.statement.statement import statement_of


class UncheckedEngine:
    """Finds regions in doubles, and checks none. Other users of the same problem are not affected.

    `unit` is the size of every variable and parameter, if the caller knows it.
    """

    def __init__(self, problem: Problem, unit: float | None = None) -> None:
        refuse_integers(problem, "this function")
        self.problem = problem
        self._known = Prepared(statement_of(problem), unit, caller_checks=True)

    def start_from(self, active: Iterable[int]) -> None:
        """Let `region_at` pivot from this active set, if it is one of the problem's."""
        if len(numbers := np.fromiter(active, np.int64)):
            workspace = self._known.finder.workspace
            with suppress(ValueError):
                workspace.candidate.factors.key[:] = workspace.form.keys(np.zeros_like(numbers), numbers, 1)[
                    0
                ]

    def start_near(self, binding: BoolArray, most_pivots: int) -> None:
        """Let `region_at` pivot from about these constraints (see `crash`), and give up after so many pivots."""
        workspace = self._known.finder.workspace
        workspace.candidate.factors.key[:] = crash(workspace.form, binding)
        workspace.crossing.probe.pivots[0] = most_pivots

    def region_at(self, theta: FloatArray, prune: bool = True) -> Region:
        """See `mpqp.region_at`."""
        theta = np.ascontiguousarray(theta, float)
        return find_region(self.problem, self._known, theta, np.zeros(len(theta)), prune)
