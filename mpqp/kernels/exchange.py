"""What it takes for one row to enter or leave an active set."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inner
from mpqp.kernels.kkt import (
    ROUNDING,
    SLACK,
    Columns,
    Factors,
    Program,
    is_active,
    new_columns,
    note_size,
    solve,
    solve_dual,
)
from mpqp.kernels.lanes import LANES, fill_row, fma, greatest, larger, load, magnitude, splat
from mpqp.kernels.reduced_hessian import at_slots
from mpqp.tolerances import TOLERANCES

ALONE = -1

_CURVATURE = TOLERANCES.curvature


class Edge(NamedTuple):
    """The rows whose slack or multiplier falls along an edge, and how fast."""

    rows: IntArray
    rates: FloatArray
    columns: Columns


def new_edge(n: int, m: int) -> Edge:
    return Edge(np.zeros(m, np.int64), np.zeros(m), new_columns(n, m, 1))


@inner
def partners(program: Program, f: Factors, edge: Edge, row: int) -> int:
    """ALONE if the active set stays nonsingular when `row` changes sides. Else the number of rows put in `edge`.

    These block the growth of the row's multiplier (if it enters) or slack (if it leaves), and the first to do so
    has to change sides with it. If none does, the problem has no solution where the row is negative.
    """
    if is_active(f.key, row):
        return ALONE if program.definite else _leaving(program, f, edge, row)
    n, k, columns = len(program.Q), f.sizes[0], edge.columns
    level = max(program.pivot, ROUNDING / f.least[0])
    largest = _largest_slope(program, f, row) if k < n else 0.0
    note_size(f, largest)
    if largest > level:
        return ALONE

    # The row depends on the active ones: x stays, and their multipliers make way for its own.
    for j in range(n):
        fill_row(columns.gradient, j, program.G[row, j], 1)
    solve_dual(program, f, columns, 0)
    size, count = 1.0, 0
    for a in range(k):
        size = max(size, abs(columns.multipliers[a, 0]))
    for a in range(k):
        edge.rows[count], edge.rates[count] = f.active[a], -columns.multipliers[a, 0]
        note_size(f, edge.rates[count] / size)
        count += edge.rates[count] > level * size
    return count


@inner
def _largest_slope(program: Program, f: Factors, row: int) -> float:
    """Of a row along the columns of Z."""
    hessians, bounds = f.hessians, f.sizes[1]
    version, slopes = hessians.current[0], hessians.row
    slots = hessians.slots[version]
    at_slots(f, program.G, row, slopes, 0, 0, slots)
    largest = splat(0.0)
    for c in range(0, slots, LANES):
        slope = load(slopes, 0, c)
        for a in range(bounds, f.sizes[0]):
            slope = fma(program.G[row, f.variable[a]], load(f.Z, a - bounds, c), slope)
        largest = larger(magnitude(slope), largest)
    return greatest(largest)


@inner
def _leaving(program: Program, f: Factors, edge: Edge, row: int) -> int:
    n, columns = len(program.Q), edge.columns
    fill_row(columns.g, 0, 0.0, len(program.G))
    columns.g[0, row] = -1.0
    solve(program, f, columns, 1, program.pivot)
    x, noise = columns.x, columns.noise[SLACK, 0]
    if program.curvature > 0.0:
        along = diagonal = 0.0
        for i in range(n):
            if x[i, 0] != 0.0:
                diagonal += x[i, 0] * program.Q[i, i] * x[i, 0]
                along += x[i, 0] * columns.gradient[i, 0]
        if diagonal > program.curvature * noise * noise:
            note_size(f, along / diagonal)
        if along > _CURVATURE * diagonal + program.curvature * noise * noise:
            return ALONE

    # The cost is flat along this edge: the multipliers stay, and x moves until another row stops it.
    count = 0
    for i in range(program.n_rows):
        if not is_active(f.key, i):
            note_size(f, -columns.values[0, i] * program.pivot / noise)
            edge.rows[count], edge.rates[count] = i, -columns.values[0, i]
            count += edge.rates[count] > noise
    return count
