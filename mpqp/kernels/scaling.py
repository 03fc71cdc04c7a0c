"""The loops of `mpqp.reduction`, which on a small problem cost more as array operations than its regions do."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import BoolArray, FloatArray
from mpqp.kernels.callee import inline
from mpqp.kernels.jit import entry
from mpqp.kernels.lanes import LANES, add_row, fill_row, fma, load, store
from mpqp.tolerances import TOLERANCES

# Constants only fix what the coefficients leave open: among them are "big M" limits that mean nothing.
_CONSTANT_WEIGHT = 0.02
_REWEIGHTINGS = 3
_ZERO, _NOISE, _FLAT = TOLERANCES.zero, TOLERANCES.noise, TOLERANCES.flat


@entry
def fit_columns(
    logs: FloatArray,
    used: BoolArray,
    present: BoolArray,
    system: FloatArray,
    row: FloatArray,
    columns: FloatArray,
    misfit: FloatArray,
) -> None:
    """Shift all columns but the last, so that the `used` logs lie near their rows' means.

    It is least squares, reweighted towards least absolute values. `misfit` starts as zeros, and ends with each
    entry's distance from its row's largest. `system` and `row` are room in lanes.
    """
    last = len(columns) - 1
    for _ in range(1 + _REWEIGHTINGS):
        for j in range(last):
            fill_row(system, j, 0.0, last + 1)
            system[j, j] = _ZERO
        for i in range(len(logs)):
            total = mean = 0.0
            for j in range(last + 1):
                row[0, j] = (
                    used[i, j] * (_CONSTANT_WEIGHT if j == last else 1.0) / np.sqrt(1 + misfit[i, j] ** 2.0)
                )
                total, mean = total + row[0, j], mean + row[0, j] * logs[i, j]
            for j in range(last + 1):
                misfit[i, j] = row[0, j]
            row[0, last] = 0.0
            for j in range(last):
                if used[i, j]:
                    add_row(system, j, -row[0, j] / total, row, 0, last)
                    system[j, j] += row[0, j]
                    system[j, last] -= row[0, j] * (logs[i, j] - mean / total)
        for j in range(last):  # the system is symmetric, so only its upper triangle is kept up
            for below in range(j + 1, last):
                factor = -system[j, below] / system[j, j]
                for c in range(below & -LANES, last + 1 if factor != 0.0 else 0, LANES):
                    store(system, below, c, fma(factor, load(system, j, c), load(system, below, c)))
        for j in range(last - 1, -1, -1):
            rest = system[j, last]
            for k in range(j + 1, last):
                rest -= system[j, k] * columns[k]
            columns[j] = rest / system[j, j]
        for i in range(len(logs)):
            total = mean = 0.0
            for j in range(last + 1):
                total, mean = total + misfit[i, j], mean + misfit[i, j] * (logs[i, j] + columns[j])
            for j in range(last + 1):
                misfit[i, j] = logs[i, j] + columns[j] - (mean / total if total > 0.0 else 0.0)
    for i in range(len(logs)):
        top = -np.inf
        for j in range(last):
            top = max(top, logs[i, j] + columns[j]) if present[i, j] else top
        for j in range(last + 1):
            misfit[i, j] = abs(top - logs[i, j] - columns[j]) if present[i, j] else 0.0


@inline
def _largest(rows: FloatArray, i: int, first: int, end: int) -> float:
    size = 0.0
    for j in range(first, end):
        size = max(size, abs(rows[i, j]))
    return size


@inline
def _is_lopsided(rows: FloatArray, i: int, n: int, clear: float) -> bool:
    """Whether a row's part in x, or its constant, is more than rounding and yet faint beside its coefficients."""
    last = rows.shape[1] - 1
    reach = _largest(rows, i, 0, last)
    return (
        _FLAT * reach < _largest(rows, i, 0, n) < clear * reach
        or _FLAT * reach < abs(rows[i, last]) < clear * reach
    )


@entry
def normalise_rows(cost: FloatArray, constraints: FloatArray, size: FloatArray, clear: float) -> bool:
    """Divide each constraint by the `size` of its part in x, and tell whether the data are badly scaled.

    Both have rows in the scaled [x, θ, 1]. A remote limit matters only to the regions that reach it.
    """
    n, last, doubtful = len(cost), cost.shape[1] - 1, False
    for i in range(len(constraints)):
        length = 0.0
        for j in range(n):
            length += constraints[i, j] ** 2.0
        real = np.sqrt(length) > _NOISE * _largest(constraints, i, n, last)
        size[i] = np.sqrt(length) if real else 1.0
        for j in range(last + 1):
            constraints[i, j] = constraints[i, j] / size[i] if real or j >= n else 0.0
        doubtful |= _is_lopsided(constraints, i, n, clear)
    for i in range(n):
        reach = _largest(cost, i, 0, last)
        doubtful |= (
            0.0 < cost[i, i] < clear or 0.0 < reach < clear or 0.0 < reach < clear * abs(cost[i, last])
        )
        doubtful |= _is_lopsided(cost, i, n, clear)
    return doubtful
