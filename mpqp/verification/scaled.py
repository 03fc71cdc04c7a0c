"""The user's problem in well-scaled units, with nothing eliminated."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.polyhedra.table import RegionTable, owners
from mpqp.problem import Problem
from mpqp.reduction.chart import Chart
from mpqp.reduction.elimination import denoised, product
from mpqp.reduction.rows import Rows, equalities, inequalities, parameter_set
from mpqp.search.prepared import prepared
from mpqp.tolerances import TOLERANCES


@dataclass(frozen=True)
class Scaled:
    """minimise ½ xᵀQx + (h @ w)ᵀx subject to G x ≤ g @ w and E x = e @ w.

    w = [t, s, 1] has a chart's d coordinates t, and then the offsets s from its subspace. The parameter
    set's rows are among those of G.
    """

    Q: FloatArray
    h: FloatArray
    G: FloatArray
    g: FloatArray
    E: FloatArray
    e: FloatArray
    d: int
    x_scale: FloatArray
    #: For each row of G, the user's number and what turns the user's multiplier into this form's.
    number: IntArray
    dual_scale: FloatArray
    #: θ = chart.origin + axes @ [t, s].
    axes: FloatArray

    def in_subspace(self, rows: FloatArray) -> FloatArray:
        """Functions of w as functions of [t, 1]."""
        return np.delete(rows, slice(self.d, -1), axis=1)


def scaled(problem: Problem, chart: Chart) -> Scaled:
    units = prepared(problem).reduced
    x_scale = units.x_scale
    turn: FloatArray = np.linalg.inv(chart.projection @ units.chart.basis).astype(float)
    axes = units.chart.basis @ denoised(turn, TOLERANCES.zero)

    def in_chart(rows: FloatArray) -> FloatArray:
        slopes = product(rows[:, :-1], axes, TOLERANCES.zero)
        return np.column_stack(
            [slopes, product(rows[:, :-1], chart.origin, TOLERANCES.rounding, rows[:, -1])]
        )

    def unit_rows(rows: Rows) -> tuple[FloatArray, FloatArray, FloatArray]:
        matrix, side = rows.matrix * x_scale, in_chart(rows.side)
        length, slope = np.linalg.norm(matrix, axis=1), np.linalg.norm(side[:, :-1], axis=1)
        length = np.where(length > TOLERANCES.noise * slope, length, np.where(slope > 0, slope, 1.0))
        return matrix / length[:, None], side / length[:, None], length

    rows = Rows._make(map(np.concatenate, zip(inequalities(problem), parameter_set(problem), strict=True)))
    (G, g, length), (E, e, _) = unit_rows(rows), unit_rows(equalities(problem))
    weight = x_scale[:, None] / units.cost_scale
    Q, h = weight * problem.Q * x_scale, weight * in_chart(np.column_stack([problem.H, problem.c]))
    return Scaled(Q, h, G, g, E, e, chart.dimension, x_scale, rows.number, length / units.cost_scale, axes)


def region_laws(
    data: Scaled, table: RegionTable, first: int, end: int
) -> tuple[FloatArray, FloatArray, FloatArray]:
    """For a run of regions: x, every row's multiplier, and which rows are active. The laws act on [t, 1]."""
    span = slice(table.active_start[first], table.active_start[end])
    at = owners(table.active_start[first : end + 1]), np.searchsorted(data.number, table.active[span])
    multipliers, active = (
        np.zeros((end - first, len(data.G), data.d + 1)),
        np.zeros((end - first, len(data.G))),
    )
    multipliers[at], active[at] = table.dual[span], 1.0
    return table.primal[first:end] / data.x_scale[:, None], multipliers * data.dual_scale[:, None], active
