"""Mehrotra's barrier method for an area's large programs: a separable cost, bounds, and a few hundred dense rows.

Each row's value is one more bounded variable, so the Newton equations have an unknown for each row only, and an
equality is a variable that is fixed.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.linalg import LinAlgError, cho_factor, cho_solve

from crp.aliases import Floats
from crp.deadline import seconds_left
from crp.solvers.program import Answer, QuadraticProgram
from crp.status import Status
from crp.tolerances import TOLERANCES

_ITERATIONS = 100
_TO_BOUNDARY = 0.995
#: An error, relative to the size of its terms, that is as good as none.
_FINE = 1e-13
#: Close to the end, so many iterations without progress show that rounding has the last word. Elsewhere it takes more.
_PATIENCE, _CLOSE = 3, 1e-9
#: How far from its bound a variable starts, at most.
_START = 100.0
#: Curvature that keeps the steps finite, in typical costs per unit. It does not move the optimum.
_PROXIMAL = 1e-10


class _Iterate(NamedTuple):
    x: Floats
    multipliers: Floats
    error: float


def barrier(program: QuadraticProgram) -> Answer:
    """A `Method`. It answers with its best iterate, and leaves it to the check whether that is optimal."""
    matrix = np.asarray(program.matrix)
    lengths = np.linalg.norm(matrix, axis=1)
    lengths[lengths == 0] = 1
    none = np.zeros(len(matrix))
    best = _best_of(
        _iterates(
            matrix / lengths[:, None],
            np.r_[2 * program.quadratic, none],
            np.r_[program.linear, none],
            np.array(
                [
                    np.r_[program.lower, program.row_lower / lengths],
                    np.r_[program.upper, program.row_upper / lengths],
                ]
            ),
        )
    )
    return Answer(Status.OPTIMAL, best.x[: matrix.shape[1]], best.multipliers / lengths)


def _best_of(iterates: Iterator[_Iterate]) -> _Iterate:
    best, idle = next(iterates), 0
    for found in iterates:
        best, idle = (found, 0) if found.error < best.error else (best, idle + 1)
        if best.error < _FINE or idle >= _PATIENCE * (1 if best.error < _CLOSE else 7):
            break
    return best


def _iterates(M: Floats, curvature: Floats, c: Floats, limits: Floats) -> Iterator[_Iterate]:
    """Over v = (x, M x) between the two rows of `limits`. Slacks and their multipliers have a row for each side."""
    n, signs, force = M.shape[1], np.array([[1.0], [-1.0]]), max(np.abs(c).max(), 1.0)
    moving = limits[1] - limits[0] > TOLERANCES.rounding
    sided = moving & (np.abs(limits) < TOLERANCES.remote)
    room = np.minimum((limits[1] - limits[0]) / 2, _START)
    v, y = np.clip(0.0, limits[0] + room, limits[1] - room), np.zeros(len(M))
    v[n:] = np.clip(M @ v[:n], (limits[0] + room)[n:], (limits[1] - room)[n:])
    slack = np.where(sided, signs * (v - limits), 1.0)
    dual, count = sided * force * _START / np.maximum(slack, 1.0), max(int(sided.sum()), 1)
    for _ in range(_ITERATIONS):
        seconds_left()
        stationary = moving * (curvature * v + c - np.r_[y @ M, -y] - dual[0] + dual[1])
        excess, gap, size = M @ v[:n] - v[n:], float((dual * slack).sum()), max(np.abs(v[:n]).max(), _START)
        errors = np.abs(stationary).max() / force, np.abs(excess).max() / size, gap / (force * size * 10)
        yield _Iterate(v, y, max(errors))
        give = moving / (curvature + (dual / slack).sum(axis=0) + _PROXIMAL * force / _START)
        scaled = M * np.sqrt(give[:n])
        factor = _factorised(scaled @ scaled.T + np.diag(give[n:]))
        if factor is None:
            return
        target = np.zeros_like(slack)
        for corrector in (False, True):
            d_v, d_y = give * ((signs * (target / slack - dual)).sum(axis=0) - stationary), np.zeros(len(M))
            for _ in range(1 + 2 * corrector):
                change = cho_solve(factor, d_v[n:] - M @ d_v[:n] - excess, check_finite=False)
                d_v, d_y = d_v + give * np.r_[change @ M, -change], d_y + change
            d_slack = sided * signs * d_v
            d_dual = (target - dual * d_slack) / slack - dual
            steps = longest_step(slack, d_slack), longest_step(dual + ~sided, d_dual)
            # With no curvature, the primal and the dual side need not go equally far.
            primal, back = (min(steps),) * 2 if curvature.any() else steps
            centring = (((slack + primal * d_slack) * (dual + back * d_dual)).sum() / (gap or 1.0)) ** 3
            target = sided * (centring * gap / count - min(2 * primal, 2 * back, 1.0) * d_slack * d_dual)
        v, slack, y, dual = v + primal * d_v, slack + primal * d_slack, y + back * d_y, dual + back * d_dual


def _factorised(normal: Floats) -> tuple[Floats, bool] | None:
    for shift in (1e-15, 1e-13, 1e-10):
        try:
            normal[np.diag_indices_from(normal)] = (1 + shift) * normal.diagonal() + 1e-30
            return cho_factor(normal.T, check_finite=False)
        except LinAlgError:
            continue
    return None


def longest_step(positive: Floats, change: Floats) -> float:
    return _TO_BOUNDARY / max(float((-change / positive).max()), _TO_BOUNDARY)
