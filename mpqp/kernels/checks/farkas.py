"""Farkas certificates for the points just beyond facets at which the domain ends.

There the facet's own row cannot be made tight beside the active ones, so a combination of those rows is the
certificate. It is proposed by least squares, and then tested as any other would be.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.checks.jit import entry
from mpqp.kernels.checks.laws import row_of
from mpqp.kernels.lanes import (
    LANES,
    add_row,
    fill_row,
    fma,
    lane_matrices,
    load,
    mul,
    set_row,
    splat,
    store,
    summed,
)
from mpqp.polyhedra.table import RegionTable


class Constraints(NamedTuple):
    """matrix @ x ≤ side @ [θ, 1], in rows of length one or zero. The independent equalities come last."""

    matrix: FloatArray
    side: FloatArray
    #: For each inequality, its variable if it is a bound, and else −1.
    variable: IntArray
    row_of_number: IntArray
    data_error: float
    #: The most that the weights may add up to, with a weight of one on the facet's own row.
    heaviest: float


class Span(NamedTuple):
    """The tight rows of an active set, and an orthonormal basis of those that are not bounds, on the free variables."""

    #: Two entries: how many of `rows` and of `bounds` there are.
    counts: IntArray
    rows: IntArray
    bounds: IntArray
    axes: FloatArray
    #: Each axis as a combination of `rows`.
    mixture: FloatArray
    #: Lane matrices of one row. `free` is one for a free variable, and zero for the others.
    free: FloatArray
    weights: FloatArray
    residual: FloatArray
    #: The combination of the sides, and the sizes of its terms.
    cut: FloatArray


def new_span(n: int, most_rows: int, width: int) -> Span:
    shapes = (most_rows, n), (most_rows, most_rows), (1, n), (1, most_rows), (1, n)
    axes, mixture, free, weights, residual = lane_matrices(*shapes)
    rows = np.zeros(most_rows, np.int64)
    bounds = np.zeros(n, np.int64)
    return Span(
        np.zeros(2, np.int64), rows, bounds, axes, mixture, free, weights, residual, np.zeros((2, width))
    )


@entry
def certify(
    constraints: Constraints,
    span: Span,
    table: RegionTable,
    regions: IntArray,
    facets: IntArray,
    thetas: FloatArray,
    proved: BoolArray,
) -> None:
    """Whether it is proved that there is no solution at each θ, which lies beyond a facet of a region."""
    spanned = -1
    sound = False
    for k in range(len(thetas)):
        row = row_of(constraints.row_of_number, table.source[facets[k]])
        if row < 0:
            continue
        if regions[k] != spanned:
            spanned = regions[k]
            sound = _find_span(constraints, span, table, spanned)
        proved[k] = (
            sound and _is_certificate(constraints, span, row) and _excludes(constraints, span, thetas, k)
        )


@inline
def _dot(first: FloatArray, i: int, second: FloatArray, j: int) -> float:
    total = splat(0.0)
    for k in range(0, first.shape[1], LANES):
        total = fma(load(first, i, k), load(second, j, k), total)
    return summed(total)


@inner
def _find_span(constraints: Constraints, span: Span, table: RegionTable, region: int) -> bool:
    """False if the active set has too many rows, or one that the problem has not."""
    n = len(span.bounds)
    rows = bounds = 0
    fill_row(span.free, 0, 1.0, n)
    for row in range(len(constraints.variable), len(constraints.side)):
        span.rows[rows] = row
        rows += 1
    for j in range(table.active_start[region], table.active_start[region + 1]):
        row = row_of(constraints.row_of_number, table.active[j])
        if row < 0 or rows + bounds == n:
            return False
        if constraints.variable[row] >= 0:
            span.free[0, constraints.variable[row]] = 0.0
            span.bounds[bounds] = row
            bounds += 1
        elif rows == len(span.rows):
            return False
        else:
            span.rows[rows] = row
            rows += 1
    span.counts[0] = rows
    span.counts[1] = bounds

    for i in range(rows):
        for k in range(0, n, LANES):
            store(span.axes, i, k, mul(load(span.free, 0, k), load(constraints.matrix, span.rows[i], k)))
        fill_row(span.mixture, i, 0.0, rows)
        span.mixture[i, i] = 1.0
        for earlier in range(i):
            along = _dot(span.axes, i, span.axes, earlier)
            add_row(span.axes, i, -along, span.axes, earlier, n)
            add_row(span.mixture, i, -along, span.mixture, earlier, rows)
        length = np.sqrt(_dot(span.axes, i, span.axes, i))
        set_row(span.axes, i, 1.0 / length, span.axes, i, n)
        set_row(span.mixture, i, 1.0 / length, span.mixture, i, rows)
    return True


@inner
def _combine(constraints: Constraints, span: Span, own: int) -> None:
    n = len(span.bounds)
    set_row(span.residual, 0, 1.0, constraints.matrix, own, n)
    for i in range(span.counts[0]):
        add_row(span.residual, 0, span.weights[0, i], constraints.matrix, span.rows[i], n)


@inline
def _add_to_cut(constraints: Constraints, span: Span, row: int, weight: float) -> None:
    for c in range(span.cut.shape[1]):
        span.cut[0, c] += weight * constraints.side[row, c]
        span.cut[1, c] += abs(weight * constraints.side[row, c])


@inner
def _is_certificate(constraints: Constraints, span: Span, own: int) -> bool:
    """Whether the tight rows, with no negative weight on an inequality, cancel the row `own`. It leaves the cut."""
    rows = span.counts[0]
    fill_row(span.weights, 0, 0.0, rows)
    for _ in range(2):
        _combine(constraints, span, own)
        for i in range(rows):
            add_row(span.weights, 0, -_dot(span.axes, i, span.residual, 0), span.mixture, i, rows)

    for c in range(span.cut.shape[1]):
        span.cut[0, c] = constraints.side[own, c]
        span.cut[1, c] = abs(constraints.side[own, c])
    total = 1.0
    for i in range(rows):
        if span.rows[i] < len(constraints.variable) and span.weights[0, i] < 0:
            span.weights[0, i] = 0.0
        total += abs(span.weights[0, i])
        _add_to_cut(constraints, span, span.rows[i], span.weights[0, i])
    _combine(constraints, span, own)
    for i in range(span.counts[1]):
        row = span.bounds[i]
        v = constraints.variable[row]
        weight = -span.residual[0, v] / constraints.matrix[row, v]
        if weight > 0:
            span.residual[0, v] += weight * constraints.matrix[row, v]
            total += weight
            _add_to_cut(constraints, span, row, weight)

    cancelled = total <= constraints.heaviest
    for v in range(len(span.bounds)):
        cancelled &= abs(span.residual[0, v]) <= 2 * constraints.data_error * total
    return cancelled


@inner
def _excludes(constraints: Constraints, span: Span, thetas: FloatArray, k: int) -> bool:
    p = thetas.shape[1]
    value = span.cut[0, p]
    terms = span.cut[1, p]
    for c in range(p):
        value += span.cut[0, c] * thetas[k, c]
        terms += span.cut[1, c] * abs(thetas[k, c])
    return value < -constraints.data_error * terms
