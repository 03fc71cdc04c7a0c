"""The KKT conditions at every point of a region, and its stored laws against those of its active set.

Each condition's violation is measured in multiples of what is allowed, its *excess*. NaN is never lost on the way.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.checks.jit import entry
from mpqp.kernels.checks.laws import ERROR, LEEWAY, SENSITIVITY, TERMS, VALUE, row_of
from mpqp.kernels.checks.windows import (
    FACETS,
    LOWER,
    REACH,
    UPPER,
    Window,
    extent,
    first_unit,
    measure,
    next_unit,
    open_window,
)
from mpqp.kernels.lanes import (
    LANES,
    add,
    fma,
    lane_matrices,
    larger,
    load,
    mul,
    smaller,
    splat,
    store,
    summed,
)
from mpqp.polyhedra.table import RegionTable

#: The columns of the excess.
LAW, MULTIPLIERS, EQUALITIES, FEASIBILITY, SIGNS, FACET = range(6)
#: A steep law is granted no more than this gain, in units of x for each unit of θ.
_STEEPEST = 100.0


class Allowances(NamedTuple):
    """See `mpqp.verification.tolerances`."""

    accepted: float
    data_error: float
    facet_error: float
    lenient_facet_factor: float
    cancelled: float
    least_force: float
    least_excused: float
    most_excused: float
    strict: bool
    #: How far outside a region a lookup still finds a point.
    margin: float


class Scales(NamedTuple):
    #: The chart's basis, and the rows of its projection that give t, as lane matrices.
    basis: FloatArray
    projection: FloatArray
    #: See `mpqp.statement.units.Units`.
    x: FloatArray
    x_floor: FloatArray
    theta: FloatArray
    theta_floor: FloatArray
    #: The size of each inequality's terms in x, and of the cost's, where each variable and parameter is one unit.
    strength: FloatArray
    pull: float
    row_of_number: IntArray


class View(NamedTuple):
    """A window, and what turns functions of [θ − origin, 1] into functions in it."""

    window: Window
    #: For each entry of [θ − origin, 1]: its value at the centre, its size in the window, and the window's length.
    centre: FloatArray
    extent: FloatArray
    length: FloatArray
    #: Lane matrices of one row: the function in hand, its slopes in t, and a stored function in terms of θ.
    function: FloatArray
    slopes: FloatArray
    stored: FloatArray
    #: For each inequality: a number that it does not fall below, and the size of its multiplier.
    floor: FloatArray
    size: FloatArray


def new_view(window: Window, width: int, inequalities: int) -> View:
    function, slopes, stored = lane_matrices((1, width), (1, width), (1, width))
    centre, sizes, length = np.zeros((3, width))
    floor, size = np.zeros((2, inequalities))
    return View(window, centre, sizes, length, function, slopes, stored, floor, size)


class Case(NamedTuple):
    """What is judged: regions of a table, beside their laws from `mpqp.kernels.checks.laws.derive`."""

    table: RegionTable
    regions: IntArray
    active: BoolArray
    laws: FloatArray
    scales: Scales
    allowances: Allowances


@entry
def judge(case: Case, view: View, excess: FloatArray, errors: FloatArray) -> None:
    """Raise each region's row of `excess` from zero, and its entry of `errors` to the relative error of its x."""
    for place in range(len(case.regions)):
        _judge(case, view, place, excess, errors)


@inner
def _judge(case: Case, view: View, place: int, excess: FloatArray, errors: FloatArray) -> None:
    region = case.regions[place]
    unit = first_unit(case.table, region)
    opened = 0
    while unit > 0:
        if not open_window(view.window, case.table, region, unit):
            excess[place, FACET] = np.nan
            return
        reaches_far = measure(view.window)
        _look_through(case, view, region, unit)
        if opened == 0:
            excess[place, MULTIPLIERS] = _multiplier_excess(case, view, place, unit)
        of_x, error = _law_excess(case, view, place, unit)
        if opened == 0:
            errors[place] = error
        excess[place, LAW] = _worse(excess[place, LAW], of_x)
        excess[place, EQUALITIES] = _worse(
            excess[place, EQUALITIES], _equation_excess(case, view, place, unit)
        )
        excess[place, FACET] = _worse(excess[place, FACET], _facet_excess(case, view, place, unit))
        for row in range(len(view.floor)):
            condition = SIGNS if case.active[place, row] else FEASIBILITY
            excess[place, condition] = _worse(
                excess[place, condition], _sign_excess(case, view, place, row, unit)
            )
        opened += 1
        unit = next_unit(view.window, unit, opened) if reaches_far else 0.0


@inline
def _worse(first: float, second: float) -> float:
    return second if second > first or np.isnan(second) else first


@inline
def _ratio(wrong: float, allowed: float) -> float:
    return 0.0 if wrong <= 0 else wrong / allowed


@inner
def _look_through(case: Case, view: View, region: int, unit: float) -> None:
    basis = case.scales.basis
    box = view.window.box
    p = len(view.centre) - 1
    for c in range(p):
        centre = size = longest = 0.0
        for axis in range(case.table.centre.shape[1]):
            t = case.table.centre[region, axis]
            centre += basis[c, axis] * t
            size += abs(basis[c, axis]) * (abs(t) + max(-box[LOWER, axis], box[UPPER, axis]) * unit)
            longest = max(longest, abs(basis[c, axis]))
        view.centre[c] = centre
        view.extent[c] = size
        view.length[c] = longest * unit + case.scales.theta_floor[c]
    view.centre[p] = 1.0
    view.extent[p] = 1.0
    view.length[p] = 0.0


@inline
def _weighted(laws: FloatArray, place: int, part: int, function: int, weights: FloatArray) -> float:
    """The magnitudes of a function's coefficients, or of their errors, times some weights."""
    total = 0.0
    for c in range(len(weights)):
        total += abs(laws[place, part, function, c]) * weights[c]
    return total


@inline
def _take(view: View, laws: FloatArray, place: int, function: int) -> None:
    for c in range(len(view.centre)):
        view.function[0, c] = laws[place, VALUE, function, c]


@inline
def _take_difference(view: View, factor: float, laws: FloatArray, place: int, function: int) -> None:
    """Take in hand `factor` times the stored function, less the true one."""
    for c in range(len(view.centre)):
        view.function[0, c] = factor * view.stored[0, c] - laws[place, VALUE, function, c]


@inline
def _take_stored(case: Case, view: View, rows: FloatArray, j: int) -> None:
    """A function of [t, 1]."""
    p = len(view.centre) - 1
    d = len(view.window.direction)
    for k in range(0, p, LANES):
        total = splat(0.0)
        for axis in range(d):
            total = fma(rows[j, axis], load(case.scales.projection, axis, k), total)
        store(view.stored, 0, k, total)
    view.stored[0, p] = rows[j, d]


@inner
def _over_box(case: Case, view: View, unit: float) -> tuple[float, float, float]:
    """The function in hand at the centre, and its least and greatest change in the box. It leaves its slopes."""
    p = len(view.centre) - 1
    level = 0.0
    for c in range(p + 1):
        level += view.function[0, c] * view.centre[c]
    fall = rise = splat(0.0)
    for k in range(0, len(view.window.direction), LANES):
        slopes = splat(0.0)
        for c in range(p):
            slopes = fma(view.function[0, c], load(case.scales.basis, c, k), slopes)
        store(view.slopes, 0, k, slopes)
        at_lower = mul(slopes, load(view.window.box, LOWER, k))
        at_upper = mul(slopes, load(view.window.box, UPPER, k))
        fall = add(fall, smaller(at_lower, at_upper))
        rise = add(rise, larger(at_lower, at_upper))
    return level, summed(fall) * unit, summed(rise) * unit


@inline
def _swing(view: View, unit: float) -> float:
    """The most that the slopes in hand change a function by, in the box made symmetric about the centre."""
    total = 0.0
    for axis in range(len(view.window.direction)):
        total += abs(view.slopes[0, axis]) * max(-view.window.box[LOWER, axis], view.window.box[UPPER, axis])
    return total * unit


@inline
def _steepness(view: View) -> float:
    total = 0.0
    for axis in range(len(view.window.direction)):
        total += view.slopes[0, axis] ** 2
    return np.sqrt(total)


@inner
def _greatest_change(view: View, sign: float, unit: float) -> float:
    """Of `sign` times the function in hand, in the window itself. It takes an LP."""
    steepness = _steepness(view)
    if steepness == 0.0:
        return 0.0
    for axis in range(len(view.window.direction)):
        view.window.direction[axis] = sign * view.slopes[0, axis] / steepness
    return extent(view.window) * steepness * unit


@inner
def _deviation(case: Case, view: View, error: float, allowed: float, unit: float) -> tuple[float, float]:
    """The excess of the function in hand, which should be zero; and a bound on its magnitude."""
    level, fall, rise = _over_box(case, view, unit)
    if error - level - fall > allowed:
        fall = -_greatest_change(view, -1.0, unit)
    if error + level + rise > allowed:
        rise = _greatest_change(view, 1.0, unit)
    wrong = error + _worse(-level - fall, level + rise)
    return _ratio(wrong, allowed), abs(level) + _swing(view, unit)


@inner
def _law_excess(case: Case, view: View, place: int, unit: float) -> tuple[float, float]:
    """Against x at the centre and its change across the window. Also gives the relative error."""
    laws = case.laws
    scales = case.scales
    allowances = case.allowances
    region = case.regions[place]
    p = len(view.centre) - 1
    d = len(view.window.direction)
    in_units = 1.0
    for c in range(p):
        in_units += view.extent[c] / scales.theta[c]
    excess = largest = 0.0
    for v in range(len(scales.x_floor)):
        function = len(view.floor) + v
        _take(view, laws, place, function)
        central = abs(_over_box(case, view, unit)[0])
        whole = central + _swing(view, unit)
        size = scales.x_floor[v] + central
        for c in range(p):
            size += min(abs(view.function[0, c]), _STEEPEST * scales.x[v] / scales.theta[c]) * view.length[c]

        for axis in range(d + 1):
            view.function[0, axis] = case.table.primal[region, v, axis]
        _take_stored(case, view, view.function, 0)
        allowed = allowances.accepted * size
        for c in range(p + 1):
            allowed += allowances.data_error * abs(view.stored[0, c]) * view.extent[c]
        if allowances.strict:
            most = allowances.least_excused * scales.x[v]
        else:
            most = allowances.most_excused * (size + scales.x[v] * in_units)
        excused = _weighted(laws, place, SENSITIVITY, function, view.extent)
        allowed += most if excused > most else excused

        _take_difference(view, 1.0, laws, place, function)
        error = _weighted(laws, place, ERROR, function, view.extent)
        of_this, wrong = _deviation(case, view, error, allowed, unit)
        excess = _worse(excess, of_this)
        largest = _worse(largest, wrong / (scales.x_floor[v] + whole))
    return excess, largest


@inner
def _equation_excess(case: Case, view: View, place: int, unit: float) -> float:
    laws = case.laws
    excess = 0.0
    for function in range(len(view.floor) + len(case.scales.x_floor), laws.shape[2]):
        sensitivity = _weighted(laws, place, SENSITIVITY, function, view.extent)
        sensitivity += _weighted(laws, place, SENSITIVITY, function, view.length)
        allowed = case.allowances.facet_error / case.allowances.data_error * sensitivity
        _take(view, laws, place, function)
        error = _weighted(laws, place, ERROR, function, view.extent)
        excess = _worse(excess, _deviation(case, view, error, allowed, unit)[0])
    return excess


@inner
def _facet_excess(case: Case, view: View, place: int, unit: float) -> float:
    """A facet must not stop short of where its row is zero. Strictly, by no more than a lookup forgives.

    It also sets `view.floor`: a row is at least what is left of it without its facet, which is not negative.
    """
    laws = case.laws
    allowances = case.allowances
    first = case.table.facet_start[case.regions[place]]
    for row in range(len(view.floor)):
        view.floor[row] = -np.inf
    excess = 0.0
    for j in range(view.window.counts[FACETS]):
        if view.window.depth[j] >= REACH:
            continue
        row = row_of(case.scales.row_of_number, case.table.source[first + j])
        if row < 0:
            return np.nan
        _take(view, laws, place, row)
        _over_box(case, view, unit)
        steepness = _steepness(view)
        _take_stored(case, view, case.table.facets, first + j)
        _take_difference(view, steepness, laws, place, row)
        level, _, rise = _over_box(case, view, unit)
        view.floor[row] = -level - rise
        wrong = abs(level) + _swing(view, unit) + _weighted(laws, place, ERROR, row, view.extent)
        allowed = allowances.least_excused * _weighted(laws, place, VALUE, row, view.extent)
        allowed += allowances.facet_error * _weighted(laws, place, VALUE, row, view.length)
        if not allowances.strict:
            allowed *= allowances.lenient_facet_factor
            allowed += _weighted(laws, place, SENSITIVITY, row, view.extent)
        excess = _worse(excess, _ratio(wrong, allowed + allowances.margin / 2 * steepness))
    return excess


@inner
def _sign_excess(case: Case, view: View, place: int, row: int, unit: float) -> float:
    """How far a slack or a multiplier may fall below zero. An LP is only for one that the box leaves in doubt."""
    laws = case.laws
    _take(view, laws, place, row)
    level, fall, _ = _over_box(case, view, unit)
    error = _weighted(laws, place, ERROR, row, view.extent)
    wrong = error - _worse(level + fall, view.floor[row])
    if wrong <= 0:
        return 0.0
    allowed = case.allowances.accepted * _weighted(laws, place, VALUE, row, view.length)
    for c in range(len(view.centre)):
        allowed += _unsettled(case.allowances, laws, place, row, c) * view.extent[c]
    if wrong > allowed:
        wrong = error - level + _greatest_change(view, -1.0, unit)
    return _ratio(wrong, allowed)


@entry
def find_unsettled(allowances: Allowances, laws: FloatArray, out: FloatArray) -> None:
    """`_unsettled` for each region, inequality and coefficient."""
    for place in range(out.shape[0]):
        for row in range(out.shape[1]):
            for c in range(out.shape[2]):
                out[place, row, c] = _unsettled(allowances, laws, place, row, c)


@inline
def _unsettled(allowances: Allowances, laws: FloatArray, place: int, row: int, c: int) -> float:
    """The part of a coefficient that the data's last digits account for, unless x would show it."""
    size = abs(laws[place, VALUE, row, c])
    sensitivity = laws[place, SENSITIVITY, row, c]
    part = size + laws[place, ERROR, row, c] if size <= sensitivity else 0.0
    if not allowances.strict:
        part = max(part, sensitivity, allowances.cancelled * laws[place, TERMS, row, c])
    most = (allowances.accepted if allowances.strict else allowances.most_excused) * laws[
        place, LEEWAY, row, c
    ]
    return 0.0 if np.isnan(most) else min(part, most)


@inner
def _multiplier_excess(case: Case, view: View, place: int, unit: float) -> float:
    """In its value at the centre, and its change over a unit along each axis.

    A multiplier that is zero is known only to the rounding of the other forces.
    """
    laws = case.laws
    table = case.table
    scales = case.scales
    region = case.regions[place]
    d = len(view.window.direction)
    force = 0.0
    for j in range(table.active_start[region], table.active_start[region + 1]):
        row = row_of(scales.row_of_number, table.active[j])
        if row < 0:
            return np.nan
        size = 0.0
        for axis in range(d + 1):
            size = _worse(size, _along(case, view, place, VALUE, row, axis, unit))
        view.size[row] = size
        force = _worse(force, size * scales.strength[row])
    excess = 0.0
    for j in range(table.active_start[region], table.active_start[region + 1]):
        row = row_of(scales.row_of_number, table.active[j])
        allowed = case.allowances.accepted * view.size[row]
        allowed += case.allowances.least_force * (force + scales.pull) / scales.strength[row]
        _take_stored(case, view, table.dual, j)
        _take_difference(view, 1.0, laws, place, row)
        level = _over_box(case, view, unit)[0]
        for axis in range(d + 1):
            wrong = abs(view.slopes[0, axis] * unit if axis < d else level)
            wrong += _along(case, view, place, ERROR, row, axis, unit)
            if not wrong <= allowed:
                excess = _worse(
                    excess, wrong / (allowed + _along(case, view, place, SENSITIVITY, row, axis, unit))
                )
    return excess


@inline
def _along(case: Case, view: View, place: int, part: int, row: int, axis: int, unit: float) -> float:
    """The magnitudes of a function's terms over a unit along an axis; after the last axis, at the centre."""
    total = 0.0
    if axis < len(view.window.direction):
        for c in range(len(view.centre) - 1):
            total += abs(case.laws[place, part, row, c] * case.scales.basis[c, axis])
        return total * unit
    for c in range(len(view.centre)):
        total += abs(case.laws[place, part, row, c] * view.centre[c])
    return total
