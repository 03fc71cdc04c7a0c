"""The compiled steps of Goldfarb and Idnani's dual method: minimise ½xᵀHx + cᵀx subject to Ax ≤ b, H definite.

The factors change by reflections and rotations alone, so nearly dependent rows do them no harm.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable

from crp.aliases import Floats, Integers

_Function = TypeVar("_Function", bound=Callable[..., Any])

SOLVED, INFEASIBLE, UNFINISHED = range(3)
#: A row depends on the active ones if they leave less than this share of it.
_DEPENDENT = 1e-13
#: The rounding of a row's value, as a share of the largest entry of x.
_NOISE = 1e-14
#: x is put back on the active rows whenever it has shrunk to this share, since its errors have not.
_SHRUNK = 1e-2
#: Every row is looked at once in so many steps. In between, only those that were violated.
_FULL_SCAN = 8


class Factors(NamedTuple):
    """J H Jᵀ = I, and J times the k-th active row is R[k, : k + 1], followed by zeros."""

    J: Floats
    R: Floats
    #: The first `n_active[0]` entries of these two are the active rows and their multipliers.
    rows: Integers
    multipliers: Floats
    n_active: Integers
    x: Floats


_OPTIONS: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}


def _entry(function: _Function) -> _Function:
    """For Python to call. The machine code is kept on disk, if any folder is writable."""
    try:
        return cast(_Function, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:
        return cast(_Function, numba.njit(**_OPTIONS)(function))


def _inner(function: _Function) -> _Function:
    return cast(_Function, register_jitable(**_OPTIONS)(function))


@_inner
def _dot(matrix: Floats, row: int, vector: Floats, length: int) -> float:
    total = 0.0
    for j in range(length):
        total += matrix[row, j] * vector[j]
    return total


@_inner
def _add(vector: Floats, factor: float, matrix: Floats, row: int, length: int) -> None:
    for j in range(length):
        vector[j] += factor * matrix[row, j]


@_inner
def _largest(vector: Floats) -> float:
    size = 0.0
    for j in range(len(vector)):
        size = max(size, abs(vector[j]))
    return size


@_inner
def _weights(factors: Factors, image: Floats, weights: Floats) -> None:
    """The combination of the active rows that comes nearest to a row with this image under J."""
    count = factors.n_active[0]
    for k in range(count):
        weights[k] = image[k]
    for k in range(count - 1, -1, -1):
        weights[k] /= factors.R[k, k]
        _add(weights, -weights[k], factors.R, k, k)


@_inner
def _onto_active_rows(factors: Factors, A: Floats, b: Floats, shifts: Floats) -> None:
    x = factors.x
    for k in range(factors.n_active[0]):
        miss = b[factors.rows[k]] - _dot(A, factors.rows[k], x, len(x))
        shifts[k] = (miss - _dot(factors.R, k, shifts, k)) / factors.R[k, k]
    for k in range(factors.n_active[0]):
        _add(x, shifts[k], factors.J, k, len(x))


@_inner
def _drop(factors: Factors, place: int, image: Floats) -> None:
    """Release an active row. `image` is turned along with J."""
    J, R = factors.J, factors.R
    count = factors.n_active[0] - 1
    factors.n_active[0] = count
    for k in range(place, count):
        factors.rows[k] = factors.rows[k + 1]
        factors.multipliers[k] = factors.multipliers[k + 1]
        for j in range(k + 2):
            R[k, j] = R[k + 1, j]
    for k in range(place, count):
        length = np.hypot(R[k, k], R[k, k + 1])
        cos, sin = R[k, k] / length, R[k, k + 1] / length
        for i in range(k, count):
            R[i, k], R[i, k + 1] = cos * R[i, k] + sin * R[i, k + 1], cos * R[i, k + 1] - sin * R[i, k]
        upper, lower = J[k], J[k + 1]
        for j in range(len(J)):
            upper[j], lower[j] = cos * upper[j] + sin * lower[j], cos * lower[j] - sin * upper[j]
        image[k], image[k + 1] = cos * image[k] + sin * image[k + 1], cos * image[k + 1] - sin * image[k]


@_inner
def _take(factors: Factors, row: int, image: Floats, direction: Floats, length: float) -> None:
    """Make a row active. The inactive part of its `image` has that `length`, and maps back to `direction`."""
    J = factors.J
    count = factors.n_active[0]
    diagonal = -length if image[count] > 0 else length
    _add(direction, -diagonal, J, count, len(J))
    image[count] -= diagonal
    for k in range(count, len(J)):
        factor = image[k] / (diagonal * image[count])
        for j in range(len(J)):
            J[k, j] += factor * direction[j]
    for k in range(count):
        factors.R[count, k] = image[k]
    factors.R[count, count] = diagonal
    factors.rows[count] = row
    factors.n_active[0] = count + 1


@_inner
def _enforce(factors: Factors, A: Floats, row: int, excess: float, ceiling: float, scratch: Floats) -> bool:
    """Raise a violated row's multiplier until it holds, and release rows on the way. False at the ceiling."""
    J, multipliers = factors.J, factors.multipliers
    size = len(J)
    image, weights, direction = scratch[0], scratch[1], scratch[2]
    whole = 0.0
    for k in range(size):
        image[k] = _dot(J, k, A[row], size)
        whole += image[k] ** 2
    raised = 0.0
    while True:
        count = factors.n_active[0]
        _weights(factors, image, weights)
        square = 0.0
        for j in range(size):
            direction[j] = 0.0
        for k in range(count, size):
            square += image[k] ** 2
            _add(direction, image[k], J, k, size)
        is_independent = square > _DEPENDENT**2 * whole
        step = excess / square if is_independent else np.inf
        leaving = -1
        for k in range(count):
            if weights[k] > _DEPENDENT and multipliers[k] < step * weights[k]:
                step = multipliers[k] / weights[k]
                leaving = k
        if not step < ceiling:
            return False
        raised += step
        for k in range(count):
            multipliers[k] = max(multipliers[k] - step * weights[k], 0.0)
        if is_independent:
            excess = max(excess - step * square, 0.0)
            for j in range(size):
                factors.x[j] -= step * direction[j]
        if leaving < 0:
            multipliers[count] = raised
            _take(factors, row, image, direction, np.sqrt(square))
            return True
        _drop(factors, leaving, image)


@_inner
def _most_violated(factors: Factors, A: Floats, b: Floats, least: float, excess: Floats) -> int:
    """Among the inactive rows whose last `excess` was positive; −1 if none is violated by more than `least`."""
    for k in range(factors.n_active[0]):
        excess[factors.rows[k]] = 0.0
    worst = -1
    for row in range(len(b)):
        if excess[row] > 0:
            excess[row] = _dot(A, row, factors.x, len(factors.x)) - b[row]
            if excess[row] > least:
                worst = row
                least = excess[row]
    return worst


@_entry
def ascend(
    factors: Factors,
    A: Floats,
    b: Floats,
    tolerance: float,
    ceiling: float,
    steps: int,
    scratch: Floats,
    excess: Floats,
) -> int:
    """Enforce the most violated row, up to `steps` times. x must be optimal on the active rows.

    The rows conflict if a multiplier reaches the `ceiling`. `excess` is scratch, with an entry for each row.
    """
    x = factors.x
    peak = np.inf
    for step in range(steps):
        size = _largest(x)
        is_fresh = size <= _SHRUNK * peak
        if is_fresh:
            _onto_active_rows(factors, A, b, scratch[0])
            peak = 0.0
        peak = max(peak, size)
        least = tolerance + _NOISE * peak
        worst = -1
        if not is_fresh and step % _FULL_SCAN:
            worst = _most_violated(factors, A, b, least, excess)
        if worst < 0:
            for row in range(len(b)):
                excess[row] = np.inf
            worst = _most_violated(factors, A, b, least, excess)
        if worst < 0:
            if is_fresh:
                return SOLVED
            peak = np.inf
        elif not _enforce(factors, A, worst, excess[worst], ceiling, scratch):
            return INFEASIBLE
    return UNFINISHED


@_entry
def restart(factors: Factors, residual: Floats, scratch: Floats) -> None:
    """Remove a residual of stationarity, and release the rows whose multipliers that makes negative."""
    J, multipliers = factors.J, factors.multipliers
    size = len(J)
    image, weights = scratch[0], scratch[1]
    for k in range(size):
        image[k] = _dot(J, k, residual, size)
    while True:
        count = factors.n_active[0]
        _weights(factors, image, weights)
        lowest = -1
        for k in range(count):
            multipliers[k] -= weights[k]
            image[k] = 0.0
            if multipliers[k] < 0 and (lowest < 0 or multipliers[k] < multipliers[lowest]):
                lowest = k
        if lowest < 0:
            break
        for k in range(lowest + 1):
            image[k] = -multipliers[lowest] * factors.R[lowest, k]
        _drop(factors, lowest, image)
    for k in range(factors.n_active[0], size):
        _add(factors.x, -image[k], J, k, size)
