"""The dual active-set method for dense programs with any convex cost, and far more rows than bind.

A faint pull towards the last x makes the cost definite, and is moved along until it no longer acts. So of several
optima, one near zero is found. Rows are watched only once they have been violated.
"""

from __future__ import annotations

import numpy as np

from crp.aliases import Floats, Integers
from crp.deadline import seconds_left
from crp.solvers.active_kernel import INFEASIBLE, SOLVED, UNFINISHED, Factors, ascend, restart
from crp.solvers.program import NO_ANSWER, Answer, QuadraticProgram, row_lengths
from crp.status import Status
from crp.tolerances import TOLERANCES

#: In typical forces per typical length. Beside curvature, a fainter one would cost the factors too many digits.
_PULL, _LINEAR_PULL = 1e-7, 1e-9
#: A pull that still acts after it has been moved so often gives way to a weaker one.
_TURNS_PER_PULL, _PULLS, _WEAKENING = 3, 3, 1e-3
#: The share of a typical force that the pull may still exert.
_SETTLED = 1e-13
#: A multiplier of so many typical forces shows that the rows conflict.
_DIVERGED = 1e16
#: The clock is looked at after so many steps.
_STEPS_AT_ONCE = 1000
_STEPS_PER_VARIABLE = 100


def active_set(program: QuadraticProgram, likely: Integers | None = None) -> Answer:
    """A `Method`. `likely` names rows that are likely to bind, which saves time if they have only an upper limit."""
    matrix, count = np.asarray(program.matrix), len(program.row_upper)
    lower, upper = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
    curvature = np.diag(np.sqrt(2 * program.quadratic))[program.quadratic > 0]
    if program.curvature is not None:
        curvature = np.vstack([curvature, program.curvature])
    if np.isinf(lower).all() and np.isinf(program.upper).all() and np.isfinite(program.row_upper).all():
        return _optimum(
            curvature, program.linear, _Rows(matrix, program.row_upper, program.row_lengths, likely)
        )
    rows = np.vstack([matrix, np.eye(matrix.shape[1])])
    above, below = np.flatnonzero(upper < TOLERANCES.remote), np.flatnonzero(lower > -TOLERANCES.remote)
    A, b = np.vstack([rows[above], -rows[below]]), np.r_[upper[above], -lower[below]]
    answer = _optimum(curvature, program.linear, _Rows(A, b, row_lengths(A), None))
    if answer.status is not Status.OPTIMAL:
        return answer
    signed = answer.price * np.repeat([1.0, -1.0], [len(above), len(below)])
    prices = np.bincount(np.r_[above, below], signed, len(rows)).astype(float)
    return Answer(Status.OPTIMAL, answer.x, prices[:count])


class _Rows:
    """The rows A x ≤ b. The kernel sees the `watched` ones, as `normals` of length one and `levels`."""

    def __init__(self, A: Floats, b: Floats, lengths: Floats, likely: Integers | None) -> None:
        self._A, self._b, self._lengths = A, b, lengths
        size = A.shape[1]
        distances = b / lengths
        self.typical_length = max(float(np.median(np.abs(distances))) if len(b) else 0.0, 1.0)
        self.watched = np.zeros(0, np.int64)
        self.normals = np.zeros((0, size))
        self.levels = np.zeros(0)
        self._steps_left = _STEPS_PER_VARIABLE * (size + 10)
        self._watch(np.argsort(distances)[: 2 * size] if likely is None else likely)

    def _watch(self, rows: Integers) -> None:
        self.watched = np.append(self.watched, rows)
        normals = self._A[rows]
        # However short a row, this method could lean on it. One that is only rounding would prove anything.
        normals[np.abs(normals).max(axis=1, initial=0) <= TOLERANCES.rounding] = 0
        self.normals = np.vstack([self.normals, normals / self._lengths[rows, None]])
        self.levels = np.append(self.levels, self._b[rows] / self._lengths[rows])

    def enforce(self, factors: Factors, ceiling: float, scratch: Floats) -> int:
        """Ascend until no row at all is violated, and return the kernel's outcome."""
        while self._steps_left > 0:
            seconds_left()
            limits = TOLERANCES.solver, ceiling, _STEPS_AT_ONCE
            outcome = ascend(factors, self.normals, self.levels, *limits, scratch, np.empty(len(self.levels)))
            if outcome == INFEASIBLE or not (factors.multipliers[: factors.n_active[0]] < ceiling).all():
                return INFEASIBLE
            if outcome == UNFINISHED:
                self._steps_left -= _STEPS_AT_ONCE
                continue
            excess = (self._A @ factors.x - self._b) / self._lengths
            excess[self.watched] = 0
            violated = np.flatnonzero(excess > TOLERANCES.solver)
            if not len(violated):
                return SOLVED
            self._watch(violated[np.argsort(-excess[violated])[: len(factors.x) + 10]])
        return UNFINISHED

    def active(self, factors: Factors) -> Floats:
        return self.normals[factors.rows[: factors.n_active[0]]]

    def prices(self, factors: Factors) -> Floats:
        count = factors.n_active[0]
        prices = np.zeros(len(self._b))
        prices[self.watched[factors.rows[:count]]] = -factors.multipliers[:count]
        return prices / self._lengths


def _optimum(curvature: Floats, linear: Floats, rows: _Rows) -> Answer:
    size = len(linear)
    force = float(np.abs(linear).max(initial=1.0))
    pull = (_PULL if len(curvature) else _LINEAR_PULL) * force / rows.typical_length
    x, scratch = np.zeros(size), np.empty((3, size))
    factors = Factors(
        J=np.empty((size, size)),
        R=np.empty((size, size)),
        rows=np.zeros(size, np.int64),
        multipliers=np.zeros(size),
        n_active=np.zeros(1, np.int64),
        x=x,
    )

    def residual() -> Floats:
        reaction = factors.multipliers[: factors.n_active[0]] @ rows.active(factors)
        return curvature @ x @ curvature + linear + reaction

    for turn in range(_PULLS * _TURNS_PER_PULL):
        if turn % _TURNS_PER_PULL == 0:
            pull *= _WEAKENING if turn else 1.0
            _factorise(factors, curvature, pull, rows.active(factors))
        last = x.copy()
        restart(factors, residual(), scratch)
        outcome = rows.enforce(factors, _DIVERGED * force, scratch)
        if outcome == INFEASIBLE and not turn:
            return Answer(Status.INFEASIBLE, np.empty(0), np.empty(0))
        if outcome != SOLVED:
            return NO_ANSWER
        is_settled = pull * np.abs(x - last).max() <= _SETTLED * force
        terms = factors.multipliers[: factors.n_active[0]].max(initial=force)
        if is_settled and np.abs(residual()).max() <= TOLERANCES.solver * terms:
            break
    return Answer(Status.OPTIMAL, x, rows.prices(factors))


def _factorise(factors: Factors, curvature: Floats, pull: float, active: Floats) -> None:
    """Work out J and R afresh, for the same active rows."""
    identity = np.eye(len(factors.x))
    J = identity / np.sqrt(pull)
    if len(curvature):
        J = np.linalg.inv(np.linalg.qr(np.vstack([curvature, np.sqrt(pull) * identity]), mode="r")).T
    if len(active):
        turn, triangle = np.linalg.qr(J @ active.T, mode="complete")
        J = turn.T @ J
        factors.R[: len(active)] = triangle.T
    factors.J[:] = J
