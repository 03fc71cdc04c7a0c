"""A reduced problem laid out for the kernels, in the coordinates of one chart."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.expansion import Units
from mpqp.kernels.facets import FAR
from mpqp.kernels.kkt import Program
from mpqp.kernels.lanes import LANES, in_lanes
from mpqp.kernels.pivoting import Parametric
from mpqp.polyhedra.polyhedron import normalised
from mpqp.reduction.chart import Chart
from mpqp.reduction.elimination import Reduced
from mpqp.reduction.zeros import denoised, product
from mpqp.search.first_set import pinning_rows
from mpqp.statement.convexity import is_diagonal
from mpqp.tolerances import TOLERANCES

_SALTS = np.array([[1], [2]])
#: With fewer variables, a bound's slack comes sooner as one of a group of rows than alone.
_FEWEST_FOR_LONE_BOUNDS = 24


@dataclass(frozen=True, eq=False)
class StandardForm:
    chart: Chart
    program: Program
    data: Parametric
    units: Units
    #: The perturbations that break ties: of h, and of g.
    tilt: FloatArray
    loosen: FloatArray
    #: An active set whose KKT equations are nonsingular.
    start: IntArray

    @property
    def parameter_rows(self) -> FloatArray:
        """The slacks of the constraints that have no variable in them."""
        return self.data.g[:, self.program.n_rows : len(self.program.G)].T

    def keys(self, owner: IntArray, numbers: IntArray, count: int) -> IntArray:
        """`count` active sets as bits, where set owner[k] has the user's constraint numbers[k]."""
        known = self.units.number[: self.program.n_rows]
        if not np.isin(numbers, known).all():
            raise ValueError("the solution has an active constraint that cannot be active in its problem")
        rows = np.searchsorted(known, numbers)
        return _bits(owner, rows, count, len(self.start))


def irregular(numbers: IntArray, salt: IntArray | float) -> FloatArray:
    """Fixed weights between 1 and 2. Sines of distinct integers obey no rational relation, so they never tie."""
    return 1.5 + 0.5 * np.sin((numbers + salt) ** 2)


@cache
def generic_direction(d: int) -> FloatArray:
    """A unit vector that lies in no facet. It is shared, so leave it as it is."""
    generic = irregular(np.arange(d), 3) * (-1.0) ** np.arange(d)
    return generic / (np.linalg.norm(generic) or 1.0)


def lay_out(reduced: Reduced, chart: Chart) -> StandardForm:
    g, h, shift, lower, upper = _in_chart(reduced, chart)
    # The box screens rows out, so rounding must not make it look smaller than the parameter set.
    lower, upper = (
        lower - chart.margin - TOLERANCES.zero * abs(lower),
        upper + chart.margin + TOLERANCES.zero * abs(upper),
    )
    d = chart.dimension
    has_variables = reduced.G.any(axis=1)
    real, pure = np.flatnonzero(has_variables), np.flatnonzero(~has_variables)
    # A row with no variable and no parameter in it is dropped if it holds.
    slacks = g[pure]
    needed = slacks[:, :-1].any(axis=1) | (slacks[:, -1] < 0)
    order, m = np.concatenate([real, pure[needed]]), len(real)
    G, g, number = reduced.G[order], g[order], reduced.number[order]
    g[m:] = normalised(g[m:])
    bounded = _only_entries(G)

    unit = np.array([abs(g[:m]).max(axis=0, initial=0.0), abs(h).max(axis=0, initial=0.0)])
    unit *= TOLERANCES.rounding / TOLERANCES.value  # the data carry one rounding, not a whole solve's
    unit[0, d], unit[1, d] = 1.0, unit[1, :d].sum()
    pinning = real[:0] if reduced.definite else pinning_rows(reduced.Q, G[:m], bounded[:m], h[:, d])
    start = _bits(np.zeros_like(pinning), pinning, 1, len(G) // 64 + 1)[0]
    tilt, loosen = irregular(number, _SALTS)
    tilt = -(tilt * reduced.length[order]) @ G
    g, h, unit, shift = in_lanes(g.T, h, unit, shift)
    zero, value = max(TOLERANCES.zero, reduced.value), reduced.value
    lift = np.ascontiguousarray(reduced.lift)
    return StandardForm(
        chart=chart,
        program=_program(reduced.Q, G, m, bounded, reduced.definite),
        data=Parametric(g, h, unit, generic_direction(d), lower, upper, zero, value, chart.distance),
        units=Units(lift, shift, _only_entries(lift), number, reduced.dual_scale[order]),
        tilt=tilt,
        loosen=loosen,
        start=start,
    )


def _only_entries(matrix: FloatArray) -> IntArray:
    """For each row the place of its only entry, or -1."""
    if not matrix.shape[1]:
        return np.full(len(matrix), -1)
    entries = matrix != 0
    return np.where(entries.sum(axis=1) == 1, entries.argmax(axis=1), -1)


def _program(Q: FloatArray, G: FloatArray, n_rows: int, bounded: IntArray, definite: bool) -> Program:
    groups, lone = np.arange(0, n_rows, LANES), bounded[:0]
    grouped = G[:n_rows]
    if len(Q) >= _FEWEST_FOR_LONE_BOUNDS:
        group_of_row = np.arange(n_rows) // LANES * LANES
        groups = np.unique(group_of_row[bounded[:n_rows] < 0])
        is_grouped = np.isin(group_of_row, groups)
        grouped, lone = grouped[is_grouped], np.flatnonzero(~is_grouped)
    padded_Q, padded_G, groups_transposed = in_lanes(Q, G, grouped.T)
    return Program(
        Q=padded_Q,
        G=padded_G,
        n_rows=n_rows,
        bounded=bounded,
        groups=groups,
        groups_transposed=groups_transposed,
        lone_bounds=lone,
        lone_signs=G[lone, bounded[lone]],
        curvature=float(Q.max(initial=0.0)),
        definite=definite,
        separable=is_diagonal(Q),
        pivot=TOLERANCES.pivot,
    )


def _in_chart(reduced: Reduced, chart: Chart) -> tuple[FloatArray, ...]:
    """g, h, shift and the box in the coordinates t."""
    arrays = reduced.g, reduced.h, reduced.shift
    lower, upper = np.maximum(reduced.lower, -FAR), np.minimum(reduced.upper, FAR)
    if chart is reduced.chart or (
        np.array_equal(chart.origin, reduced.chart.origin)
        and np.array_equal(chart.basis, reduced.chart.basis)
    ):
        return *arrays, lower, upper
    point, axes = (
        reduced.chart.coordinates(chart.origin)[0],
        denoised(reduced.chart.projection @ chart.basis, TOLERANCES.zero),
    )

    def substituted(rows: FloatArray) -> FloatArray:
        slopes, constant = rows[:, :-1], rows[:, :-1] @ point + rows[:, -1]
        constant[np.abs(constant) <= reduced.value * (np.abs(slopes) @ (1 + np.abs(point)))] = 0.0
        along = product(slopes, axes, TOLERANCES.zero)
        # A small entry of an axis carries as much rounding as a large one.
        along[np.abs(along) <= TOLERANCES.rounding * np.abs(slopes) @ (axes != 0)] = 0.0
        return np.column_stack([along, constant])

    back = (chart.projection[: chart.dimension] @ reduced.chart.basis).T
    ends = back * (lower - point)[:, None], back * (upper - point)[:, None]
    return *map(substituted, arrays), np.minimum(*ends).sum(axis=0), np.maximum(*ends).sum(axis=0)


def _bits(owner: IntArray, rows: IntArray, count: int, words: int) -> IntArray:
    keys = np.zeros((count, words), np.int64)
    np.bitwise_or.at(keys, (owner, rows >> 6), 1 << (rows & 63))
    return keys
