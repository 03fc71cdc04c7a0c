"""The origin and the units in which the search takes x and θ."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray
from mpqp.reduction.centring import FAR, FINEST, centre_of, may_be_far, offset
from mpqp.reduction.chart import Chart
from mpqp.reduction.scaling import bounding_box, column_scales
from mpqp.reduction.zeros import product
from mpqp.statement.statement import Statement
from mpqp.tolerances import EPSILON, TOLERANCES

#: Rounding errors that a slack may have gathered, in units of the last place.
_ULPS = 16
#: In the user's units.
_COARSEST_UNIT = 1e4
#: Where all rows meet in one point, only the user's units can say that it is far. Ordinary ones should not.
_FAR_FOR_A_CONE = 1e5
#: A row of Q with more entries would outvote all the rest in the fit. Yet a small entry off the diagonal, as in a
#: Gaussian kernel, says nothing about units. Such variables take their proportions from the diagonal alone.
_MOST_COUPLINGS = 32


class Frame(NamedTuple):
    #: One matrix in the new [x, θ, 1]: the cost's gradient, the equalities, and all the inequalities.
    data: FloatArray
    x_origin: FloatArray
    x_scale: FloatArray
    chart: Chart
    #: See `Reduced` for these four.
    lower: FloatArray
    upper: FloatArray
    value: float
    last_digit: float


def frame_of(statement: Statement, unit: FloatArray | float | None) -> Frame:
    """`unit` is that of each variable and parameter, or one for all, if the caller knows it."""
    rows, equal, n = statement.rows, statement.equal, len(statement.Q)
    lower, upper = bounding_box(statement.parameter_set)
    widths = upper - lower
    origin = np.minimum(np.maximum(0.0, lower), upper)
    parts = (statement.Q, equal.matrix, rows.matrix), (statement.h, equal.side, rows.side)
    data = np.concatenate([np.concatenate(part) for part in parts], axis=1)
    if origin.any():
        data[:, -1] = product(data[:, n:-1], origin, _ULPS * EPSILON, data[:, -1])

    x_origin = np.zeros(n)
    moved_by = 0.0
    if unit is not None:
        scales = np.full(data.shape[1] - 1, unit)
    else:
        scales = _fitted_scales(statement, data)
        if may_be_far(statement, data, widths, scales) and (
            centred := _centred(statement, data, scales, lower - origin, upper - origin)
        ):
            centre, data, scales = centred
            moved_by = offset(statement, data[:, :-1], centre, scales)
            x_origin = centre[:n]
            origin = origin + centre[n:]
        # The fit gives any unit to a parameter that has no effect. Too fine a one would blur all the others.
        idle = _idle_parameters(statement, data)
        scales[n:][idle] = np.maximum(scales[n:], np.minimum(widths, FINEST * np.abs(origin)))[idle]

    chart, value, last_digit = _first_chart(origin, widths, scales[n:], moved_by)
    data[:, :-1] *= np.concatenate([scales[:n], chart.basis.diagonal()])
    lower = (lower - origin) * chart.projection.diagonal()
    upper = (upper - origin) * chart.projection.diagonal()
    return Frame(data, x_origin, scales[:n], chart, lower, upper, value, last_digit)


def _fitted_scales(statement: Statement, data: FloatArray) -> FloatArray:
    n, width = statement.h.shape
    ties = np.zeros((1 + width, data.shape[1]))  # they relate variables that only the cost links
    ties[:, :n] = np.concatenate([np.sqrt(statement.Q.diagonal())[None], data[:n, n:].T])
    scales = _scales_of_rows(statement, np.concatenate([ties, data]))
    if data[: n + len(statement.equal.side), -1].any():
        return scales
    # Limits alone have set the unit of length, and they may only stand for none.
    return scales * min(1.0, _COARSEST_UNIT / scales[n:].max())


def _scales_of_rows(statement: Statement, rows: FloatArray) -> FloatArray:
    """`column_scales`, in which the variables that Q couples densely are one column."""
    Q, limits = statement.Q, len(statement.rows.number)
    if len(Q) <= _MOST_COUPLINGS:
        return column_scales(rows, limits, statement.n_parameter_rows)
    coupled = np.flatnonzero((np.count_nonzero(Q, axis=1) > _MOST_COUPLINGS) & (Q.diagonal() > 0))
    if not len(coupled):
        return column_scales(rows, limits, statement.n_parameter_rows)

    proportions = 1 / np.sqrt(Q.diagonal()[coupled])
    proportions /= np.median(proportions)
    merged = (np.abs(rows[:, coupled]) * proportions).max(axis=1)
    others = np.delete(np.arange(rows.shape[1]), coupled)
    fitted = column_scales(np.column_stack([merged, rows[:, others]]), limits, statement.n_parameter_rows)
    scales = np.empty(rows.shape[1] - 1)
    scales[coupled] = fitted[0] * proportions
    scales[others[:-1]] = fitted[1:]
    return scales


def _centred(
    statement: Statement, data: FloatArray, scales: FloatArray, lower: FloatArray, upper: FloatArray
) -> tuple[FloatArray, FloatArray, FloatArray] | None:
    """A new origin of [x, θ], and the data and scales about it. None unless the old one is far, or its units coarse."""
    n = len(statement.Q)
    is_gradient = np.arange(len(data)) < n
    functions = data.copy()
    functions[n:, :n] *= -1  # now the slacks
    centre = scales * centre_of(functions * np.append(scales, 1.0), is_gradient)
    # A parameter with two bounds is about its own range already.
    centre[n:] = np.where(np.isfinite(upper - lower), 0.0, np.clip(centre[n:], lower, upper))

    moved = data.copy()
    moved[:, -1] = product(functions[:, :-1], centre, TOLERANCES.zero, data[:, -1])
    finer = _fitted_scales(statement, moved)
    distance = offset(statement, data[:, :-1], centre, finer)
    # With fewer constants the fit can give some columns any scale, so the old proportions must agree.
    change = np.median(finer / scales)
    reach = np.abs(data[:, :-1]) @ scales
    is_cone = (np.abs(moved[:, -1]) <= TOLERANCES.zero * reach)[reach > 0].all()
    agreed = min(distance, offset(statement, data[:, :-1], centre, change * scales))
    is_far = agreed >= (_FAR_FOR_A_CONE if is_cone else FAR) and change <= np.sqrt(FAR)
    was_coarse = change * FAR < 1 and not is_cone
    if not (is_far or was_coarse):
        return None
    finer *= max(1.0, FINEST * distance)
    # Round numbers stay round about a round centre.
    step = np.exp2(np.floor(np.log2(finer)))
    centre = np.round(centre / step) * step
    moved[:, -1] = product(functions[:, :-1], centre, _ULPS * EPSILON, data[:, -1])
    return centre, moved, finer


def _idle_parameters(statement: Statement, data: FloatArray) -> BoolArray:
    """Those that appear in nothing but their own bounds."""
    effects = data[: len(data) - statement.n_parameter_rows, len(statement.Q) : -1]
    idle = np.count_nonzero(effects, axis=0) == 0
    if idle.any():
        slopes = statement.parameter_set[:, :-1]
        idle &= ~slopes[np.count_nonzero(slopes, axis=1) > 1].any(axis=0)
    return idle


def _first_chart(
    origin: FloatArray, width: FloatArray, natural: FloatArray, moved_by: float
) -> tuple[Chart, float, float]:
    """The chart of all θ, magnified where the parameter set is narrow, with `value` and `last_digit` to match.

    `moved_by` is the `offset` of a new centre.
    """
    spread = width > TOLERANCES.noise * np.abs(origin)
    scale = np.where(spread, np.minimum(natural, width), natural)
    zoom = (scale / natural)[spread].tolist() or [1.0]
    rounding = _ULPS * EPSILON * max(1.0, moved_by, *abs(origin / natural).tolist())
    value = float(max(min(TOLERANCES.value, TOLERANCES.distance * min(zoom)), rounding))
    distance = float(max(TOLERANCES.distance, min(value / max(zoom), TOLERANCES.coarsest)))
    chart = Chart(origin, np.diag(scale), np.diag(1 / scale), distance)
    return chart, value, EPSILON * moved_by / max(zoom)
