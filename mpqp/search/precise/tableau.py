"""A problem as a parametric linear complementarity problem in balls, perturbed so that nothing ties.

It is the perturbation of `mpqp.kernels.pivoting`, with the same weights. Here there are digits enough to add it
in earnest: the cost is tilted by 1e-42 and the rows are loosened by 1e-72. It never enters a stored law.
"""

from __future__ import annotations

from dataclasses import replace
from itertools import count

import numpy as np
from flint import arb

from mpqp.errors import NumericalError
from mpqp.exact.criss_cross import ActiveSet, optimal_set
from mpqp.exact.matrices import Numbers, balls, doubles, product, restricted
from mpqp.exact.program import Program, exchanged, exchanged_rates
from mpqp.reduction.elimination import Reduced
from mpqp.search.standard_form import irregular
from mpqp.statement.statement import Statement
from mpqp.tolerances import TOLERANCES

_TILT, _LOOSEN = 2.0**-140, 2.0**-240
#: From a distant start the criss-cross method can take exponentially many pivots.
_MOST_PIVOTS, _MOST_PIVOTS_PER_ROW = 1000, 10


class Tableau:
    """values = q @ [t, 1, 1] + M z, and x likewise, about a first active set. The last column is the perturbation.

    z holds the multipliers of the rows that are not in that set, and the slacks of those that are.
    """

    def __init__(self, statement: Statement, reduced: Reduced) -> None:
        program, self.chart = Program(statement, in_balls=True), reduced.chart
        self.start: ActiveSet = frozenset(statement.ranks.pinning.tolist())
        self.definite, self.number = not self.start, statement.rows.number
        p, row_unit = len(self.chart.origin), reduced.cost_scale / reduced.dual_scale
        embedding = np.vstack([np.column_stack([self.chart.basis, self.chart.origin]), np.eye(1, p + 1, p)])
        self._embedding = balls(embedding)

        weights = _TILT * irregular(self.number, 1) * reduced.length * reduced.dual_scale
        tilt = -product(program.G.T, balls(weights[:, None]))
        loosen = balls((_LOOSEN * irregular(self.number, 2) * row_unit)[:, None])
        sides = zip(
            (program.h, program.g, program.e),
            (tilt, loosen, program.zeros(len(program.e), 1)),
            program.release(self.start, list(range(len(self.number)))),
            strict=True,
        )
        laws = program.solve(self.start, *(np.hstack(parts) for parts in sides))
        both = np.vstack([laws.values, laws.x[: statement.n_x]])
        self._q = np.column_stack([product(both[:, : p + 1], self._embedding), both[:, p + 1]])
        self._M = both[:, p + 2 :]

        # What the dependent equalities, and the directions that nothing restrains, demand of θ.
        dependent = statement.equal.take(
            np.setdiff1d(np.arange(len(statement.equal.side)), statement.ranks.independent)
        )
        x = np.abs(doubles(laws.x[:, : p + 1])) + np.outer(
            statement.units.x, np.append(1 / statement.units.theta, 1)
        )
        pull = (statement.units.x @ np.abs(statement.h)) / statement.units.x[statement.ranks.held, None]
        terms = np.vstack([np.abs(dependent.side) + np.abs(dependent.matrix) @ x, pull])
        conditions = np.vstack([program.unmet(laws.x[:, : p + 1]), laws.residuals[:, : p + 1]])
        self.contradictory = self._impose(product(conditions, self._embedding), terms @ np.abs(embedding))

    @property
    def dimension(self) -> int:
        return self.chart.dimension

    def _impose(self, conditions: Numbers, terms: np.ndarray) -> bool:
        """Narrow the chart to where the conditions are zero. True if they cannot be."""
        while len(conditions):
            conditions[np.abs(doubles(conditions)) <= TOLERANCES.pivot * terms] = arb(0)
            first, conditions, sizes, terms = conditions[0], conditions[1:], terms[0], terms[1:]
            if doubles(first[:-1]).any():
                column = self.flatten(first)
                share = np.abs(doubles(conditions[:, column] / first[column]))
                terms = np.delete(terms + np.outer(share, sizes), column, axis=1)
                conditions = restricted(conditions, first, column)
            elif doubles(first)[-1]:
                return True
        return False

    def flatten(self, equation: Numbers) -> int:
        """Narrow the chart to where equation @ [t, 1] = 0. Returns the coordinate that this eliminates."""
        slopes, d = doubles(equation[:-1]), self.dimension
        column = int(np.abs(slopes).argmax())
        self._q = restricted(self._q, np.append(equation, arb(0)), column)
        self._embedding = restricted(self._embedding, equation, column)
        embedding, old = doubles(self._embedding[:-1]), self.chart.projection
        across = slopes / np.linalg.norm(slopes) @ old[:d]
        projection = np.vstack([np.delete(old[:d], column, axis=0), across, old[d:]])
        self.chart = replace(
            self.chart, origin=embedding[:, -1].copy(), basis=embedding[:, :-1].copy(), projection=projection
        )
        return column

    def _pivoted(self, active: ActiveSet, sides: Numbers) -> Numbers:
        """The leading rows of values and x for an active set, given them for the first one."""
        return exchanged(self._M, sorted(active ^ self.start), sides)

    def values(self, active: ActiveSet) -> Numbers:
        """Each row's multiplier or slack, on [t, 1, 1]."""
        return self._pivoted(active, self._q[: len(self.number)])

    def primal(self, active: ActiveSet) -> Numbers:
        """x on [t, 1]."""
        return self._pivoted(active, self._q[:, :-1])[len(self.number) :]

    def rates(self, active: ActiveSet, rows: list[int]) -> Numbers:
        """For each of `rows`, how the values change as its other quantity grows from zero."""
        return exchanged_rates(self._M, active ^ self.start, rows)

    def optimal_set(self, t: Numbers, start: ActiveSet) -> tuple[ActiveSet, int | None]:
        """See `mpqp.exact.criss_cross.optimal_set`."""
        there = product(self._q[: len(self.number)], np.append(t, [arb(1), arb(1)])[:, None])
        pivots = count()

        def values(active: ActiveSet) -> Numbers:
            if next(pivots) > _MOST_PIVOTS + _MOST_PIVOTS_PER_ROW * len(self.number):
                raise NumericalError("pivoting in extended precision did not come to an end")
            return self._pivoted(active, there)[:, 0]

        return optimal_set(start, values, lambda active, row: self.rates(active, [row])[:, 0])
