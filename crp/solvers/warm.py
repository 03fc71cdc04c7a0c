"""The engine's solver for a separable cost and bounds, as a method that starts from its last basis."""

from __future__ import annotations

import numpy as np

from crp.solvers.program import NO_ANSWER, Answer, QuadraticProgram
from crp.status import Status
from mpqp.internal import Outcome, SeparableSolver

#: A start that needs more steps for each row is no better than the barrier method.
_STEPS_PER_ROW = 10


class WarmStart:
    """For a series of programs in which each has the rows of the last, and maybe more after them."""

    def __init__(self, size: int) -> None:
        self._solver = SeparableSolver(np.zeros(size), np.zeros(size))
        self._rows = 0

    def warm(self, program: QuadraticProgram) -> Answer:
        """A `Method`. It never claims that there is no optimum, since in a thin area rounding could decide that."""
        solver, matrix = self._solver, np.asarray(program.matrix)
        if len(matrix) > self._rows:
            solver.add_rows(matrix[self._rows :])
            self._rows = len(matrix)
        solver.set_cost(program.quadratic, program.linear)
        limits = program.lower, program.upper, program.row_lower, program.row_upper
        found = solver.solve(*limits, most_steps=_STEPS_PER_ROW * (len(matrix) + 10))
        if found.outcome[0] == Outcome.OPTIMAL:
            return Answer(Status.OPTIMAL, found.x[0], found.prices[0])
        return NO_ANSWER
