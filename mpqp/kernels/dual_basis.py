"""The basis of the dual method in `dual_ascent`, and its inverse.

The program is to minimise Σ cost·x + ½ curvature·x² between bounds, with A x − s = 0. The slack of row i is variable
n + i, and has the row's range as its bounds. Only the *working* rows have prices, and only they are in the basis. Each
has a *slot*, which is a column of the inverse. Each basic variable has a *position*, which is a row of it.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.lanes import LANES, add_row, fill_row, fma, lane_matrix, load, set_row, splat, summed

#: No slot, or no position.
NONE = -1
#: The entries of `Basis.counts`: the rows, the working rows, the exchanges since the last inversion, and all steps.
ROWS, SIZE, UPDATES, STEPS = range(4)
#: A pivot is zero, relative to the largest entry of its row of the inverse. No entry of A is above 1.
PIVOT = 1e-9


class Basis(NamedTuple):
    """The arrays have room for more rows than there are. Those of one row are vectors that are read in lanes."""

    counts: IntArray
    #: A, and its transpose.
    rows: FloatArray
    columns: FloatArray
    #: The row in each slot, and the slot of each row.
    working: IntArray
    slot: IntArray
    #: The variable in each position, and the position of each variable.
    basic: IntArray
    position: IntArray
    #: It is zero beyond the slots in use, and so are the prices.
    inverse: FloatArray
    #: By slot.
    prices: FloatArray
    #: Σ tⱼ tⱼᵀ · weight[j] over the columns tⱼ of the tableau, between the positions that have a `peak`.
    hessian: FloatArray
    #: The largest that each diagonal entry of that has been, which sets its rounding error; or NONE.
    peak: FloatArray
    #: 1 / curvature for the variables that the Hessian counts as free, and otherwise 0.
    weight: FloatArray
    #: Scratch: a column of A by slot, a column of the tableau by position, and the basic variables of old.
    gathered: FloatArray
    tableau_column: FloatArray
    former: IntArray


def new_basis(n: int, room: int) -> Basis:
    """An empty basis for n variables and up to `room` rows."""
    return Basis(
        counts=np.zeros(4, np.int64),
        rows=lane_matrix(room, n),
        columns=lane_matrix(n, room),
        working=np.zeros(room, np.int64),
        slot=np.full(room, NONE, np.int64),
        basic=np.zeros(room, np.int64),
        position=np.full(n + room, NONE, np.int64),
        inverse=lane_matrix(room, room),
        prices=lane_matrix(1, room),
        hessian=lane_matrix(room, room),
        peak=np.full(room, float(NONE)),
        weight=np.zeros(n),
        gathered=lane_matrix(1, room),
        tableau_column=lane_matrix(1, room),
        former=np.zeros(room, np.int64),
    )


@inline
def dot(X: FloatArray, i: int, Y: FloatArray, j: int, width: int) -> float:
    """X[i] @ Y[j]"""
    total = splat(0.0)
    for c in range(0, width, LANES):
        total = fma(load(X, i, c), load(Y, j, c), total)
    return summed(total)


@inner
def combine_rows(basis: Basis, weights: FloatArray, row: int, out: FloatArray) -> None:
    """out[0] = weights[row] @ (the working rows, with their slacks' columns)"""
    n = len(basis.weight)
    fill_row(out, 0, 0.0, n + basis.counts[ROWS])
    for slot in range(basis.counts[SIZE]):
        weight = weights[row, slot]
        if weight != 0.0:
            add_row(out, 0, weight, basis.rows, basis.working[slot], n)
            out[0, n + basis.working[slot]] = -weight


@inner
def gather_column(basis: Basis, variable: int) -> None:
    """Put a variable's entries in the working rows into `gathered`."""
    n = len(basis.weight)
    size = basis.counts[SIZE]
    if variable < n:
        for slot in range(size):
            basis.gathered[0, slot] = basis.columns[variable, basis.working[slot]]
    else:
        fill_row(basis.gathered, 0, 0.0, size)
        basis.gathered[0, basis.slot[variable - n]] = -1.0


@inner
def express(basis: Basis, variable: int) -> None:
    """Put a variable's column of the tableau into `tableau_column`."""
    size = basis.counts[SIZE]
    gather_column(basis, variable)
    for position in range(size):
        basis.tableau_column[0, position] = dot(basis.inverse, position, basis.gathered, 0, size)


@inner
def exchange(basis: Basis, leaving: int, variable: int) -> None:
    """Put a variable, which was the last to be expressed, in the position `leaving`."""
    size = basis.counts[SIZE]
    column = basis.tableau_column
    pivot = column[0, leaving]
    set_row(basis.inverse, leaving, 1.0 / pivot, basis.inverse, leaving, size)
    for position in range(size):
        if position != leaving and column[0, position] != 0.0:
            add_row(basis.inverse, position, -column[0, position], basis.inverse, leaving, size)
    _exchange_in_hessian(basis, leaving)
    basis.position[basis.basic[leaving]] = NONE
    basis.basic[leaving] = variable
    basis.position[variable] = leaving
    basis.counts[UPDATES] += 1


@inner
def _exchange_in_hessian(basis: Basis, leaving: int) -> None:
    """Do to the Hessian's rows, and then to its columns, what was done to the rows of the inverse."""
    size = basis.counts[SIZE]
    column = basis.tableau_column
    hessian = basis.hessian
    peak = basis.peak
    if peak[leaving] == NONE:
        for position in range(size):
            if column[0, position] != 0.0:
                peak[position] = NONE
        return
    pivot = column[0, leaving]
    set_row(hessian, leaving, 1.0 / pivot, hessian, leaving, size)
    peak[leaving] /= pivot * pivot
    for position in range(size):
        if position != leaving and peak[position] != NONE:
            add_row(hessian, position, -column[0, position], hessian, leaving, size)
            peak[position] = max(peak[position], column[0, position] ** 2 * peak[leaving])
    for position in range(size):
        if peak[position] != NONE:
            entry = hessian[position, leaving] / pivot
            add_row(hessian, position, -entry, column, 0, size)
            hessian[position, leaving] = entry


@inner
def add_working_row(basis: Basis, row: int) -> None:
    """Give a row the next slot, at a price of zero, and its slack the next position."""
    n = len(basis.weight)
    last = basis.counts[SIZE]
    fill_row(basis.inverse, last, 0.0, last + 1)
    for position in range(last):
        if basis.basic[position] < n:
            add_row(
                basis.inverse, last, basis.rows[row, basis.basic[position]], basis.inverse, position, last
            )
    basis.inverse[last, last] = -1.0
    basis.working[last] = row
    basis.slot[row] = last
    basis.basic[last] = n + row
    basis.position[n + row] = last
    basis.peak[last] = NONE
    basis.counts[SIZE] = last + 1


@inner
def drop_working_row(basis: Basis, row: int) -> None:
    """Take out a row whose slack is basic. The last slot and the last position fill the gaps."""
    n = len(basis.weight)
    last = basis.counts[SIZE] - 1
    slot = basis.slot[row]
    position = basis.position[n + row]
    set_row(basis.inverse, position, 1.0, basis.inverse, last, last + 1)
    set_row(basis.hessian, position, 1.0, basis.hessian, last, last + 1)
    fill_row(basis.inverse, last, 0.0, last + 1)
    for other in range(last):
        basis.inverse[other, slot] = basis.inverse[other, last]
        basis.inverse[other, last] = 0.0
        basis.hessian[other, position] = basis.hessian[other, last]
    basis.peak[position] = basis.peak[last]
    basis.prices[0, slot] = basis.prices[0, last]
    basis.prices[0, last] = 0.0
    basis.working[slot] = basis.working[last]
    basis.slot[basis.working[slot]] = slot
    basis.slot[row] = NONE
    basis.basic[position] = basis.basic[last]
    basis.position[basis.basic[position]] = position
    basis.position[n + row] = NONE
    basis.counts[SIZE] = last


@inner
def clear(basis: Basis) -> None:
    """Take out every working row."""
    size = basis.counts[SIZE]
    for position in range(size):
        basis.position[basis.basic[position]] = NONE
        basis.slot[basis.working[position]] = NONE
        fill_row(basis.inverse, position, 0.0, size)
        fill_row(basis.hessian, position, 0.0, size)
    fill_row(basis.prices, 0, 0.0, size)
    basis.counts[SIZE] = 0
    basis.counts[UPDATES] = 0


@inner
def invert(basis: Basis) -> None:
    """Work out the inverse afresh, by Gauss-Jordan elimination. A dependent variable gives way to a slack."""
    n = len(basis.weight)
    size = basis.counts[SIZE]
    # While this runs, `former` is the old basis, in which a slack that stays has moved to its own slot's position.
    for position in range(size):
        basis.former[position] = basis.basic[position]
    for position in range(size):
        while basis.former[position] >= n and basis.slot[basis.former[position] - n] != position:
            slack = basis.former[position]
            basis.former[position] = basis.former[basis.slot[slack - n]]
            basis.former[basis.slot[slack - n]] = slack
    for position in range(size):
        basis.position[basis.basic[position]] = NONE
    for position in range(size):
        fill_row(basis.inverse, position, 0.0, size)
        basis.inverse[position, position] = -1.0
        basis.basic[position] = n + basis.working[position]
        basis.position[basis.basic[position]] = position
        basis.peak[position] = NONE
    for turn in range(size):
        if basis.former[turn] < n:
            _enter_for_a_slack(basis, basis.former[turn])
    basis.counts[UPDATES] = 0


@inner
def _enter_for_a_slack(basis: Basis, variable: int) -> None:
    n = len(basis.weight)
    express(basis, variable)
    leaving = NONE
    largest = PIVOT * PIVOT**0.5
    for position in range(basis.counts[SIZE]):
        may_leave = basis.basic[position] >= n and basis.former[position] < n
        if may_leave and abs(basis.tableau_column[0, position]) > largest:
            leaving = position
            largest = abs(basis.tableau_column[0, position])
    if leaving != NONE:
        exchange(basis, leaving, variable)
