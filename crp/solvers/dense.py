"""The walk's own programs: minimise ½‖Cx‖² + cᵀx subject to Ax ≤ b.

They are dense, degenerate and have many more rows than matter.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import partial

import numpy as np

from crp.aliases import Floats, Integers
from crp.solvers.active_set import active_set
from crp.solvers.program import QuadraticProgram, row_lengths, solve
from crp.status import Status
from crp.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class Optimum:
    x: Floats
    multipliers: Floats


def minimise(
    curvature: Floats | None, linear: Floats, A: Floats, b: Floats, likely: Integers | None = None
) -> Optimum | None:
    """The checked optimum, or None if none was found. `conflict` tells whether there is none.

    It saves time to name rows that are `likely` to bind.
    """
    if not len(linear):
        is_feasible = (b >= -TOLERANCES.membership * row_lengths(A)).all()
        return Optimum(linear, np.zeros(len(b))) if is_feasible else None
    if found := _optimum(curvature, linear, A, b, likely):
        return found
    # Where regions only touch, rounding decides whether they meet.
    violation = _least_violation(A, b)[0]
    if violation > TOLERANCES.membership:
        return None
    return _optimum(curvature, linear, A, b + (violation + TOLERANCES.solver) * row_lengths(A), likely)


def estimate(
    curvature: Floats, linear: Floats, A: Floats, b: Floats, likely: Integers | None
) -> Optimum | None:
    """`minimise` with no check, for a caller that only wants a guess. Steep curvature can keep any x from passing."""
    answer = active_set(_program(curvature, linear, A, b), likely)
    if answer.status is Status.OPTIMAL:
        return Optimum(answer.x, -answer.price)
    return minimise(curvature, linear, A, b, likely)


def conflict(A: Floats, b: Floats) -> Floats | None:
    """Weights under which the rows of Ax ≤ b add up to a contradiction, or None if none was found."""
    alone = (np.linalg.norm(A, axis=1) <= TOLERANCES.rank) & (b < -TOLERANCES.membership)
    if alone.any():
        return np.eye(1, len(b), int(np.argmax(alone)))[0]
    violation, weights = _least_violation(A, b)
    return None if violation <= TOLERANCES.membership else weights


def nearest(point: Floats, A: Floats, b: Floats) -> Floats | None:
    """The projection of a point onto Ax ≤ b."""
    step = minimise(np.eye(len(point)), np.zeros(len(point)), A, b - A @ point)
    return None if step is None else point + step.x


def falls_forever(curvature: Floats, linear: Floats, A: Floats) -> bool:
    """Whether the objective decreases along a ray that has no curvature and that no row stops."""
    box = np.eye(len(linear))
    rows = np.vstack([A, curvature, -curvature, box, -box])
    found = minimise(None, linear, rows, np.append(np.zeros(len(rows) - 2 * len(box)), np.ones(2 * len(box))))
    return found is not None and linear @ found.x < -TOLERANCES.gap * np.abs(linear).max(initial=0)


def square_root(hessian: Floats) -> Floats:
    """C with CᵀC = hessian, with a row for each direction that has curvature."""
    strengths, axes = np.linalg.eigh(hessian)
    curved = strengths > np.finfo(float).eps * len(strengths) * strengths.max(initial=0)
    return (axes[:, curved] * np.sqrt(strengths[curved])).T


def _optimum(
    curvature: Floats | None, linear: Floats, A: Floats, b: Floats, likely: Integers | None = None
) -> Optimum | None:
    answer = solve(_program(curvature, linear, A, b), [partial(active_set, likely=likely)])
    return Optimum(answer.x, -answer.price) if answer.status is Status.OPTIMAL else None


def _program(curvature: Floats | None, linear: Floats, A: Floats, b: Floats) -> QuadraticProgram:
    free = np.full(len(linear), np.inf)
    return QuadraticProgram(
        quadratic=np.zeros(len(linear)),
        curvature=curvature,
        linear=linear,
        matrix=A,
        row_lower=np.full(len(b), -np.inf),
        row_upper=b,
        lower=-free,
        upper=free,
    )


def _least_violation(A: Floats, b: Floats) -> tuple[float, Floats]:
    """By what distance every x misses some row, and the weights that prove it."""
    last = np.eye(1, A.shape[1] + 1, A.shape[1])[0]
    least = _optimum(None, last, np.vstack([np.c_[A, -row_lengths(A)], -last]), np.append(b, 0))
    weights = np.zeros(len(b)) if least is None else least.multipliers[:-1]
    return max(float(-weights @ b), 0.0), weights
