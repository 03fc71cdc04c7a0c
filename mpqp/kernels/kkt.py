"""The KKT equations of one active set W, solved by the null-space method.

    Q x + h + G[W]ᵀ λ = 0,    G[W] x = g[W]

An active bound fixes its variable, which takes no further part. The other active rows are *general*. On the *free*
variables they are L U, with a *basic* variable chosen in each row. The remaining variables are *superbasic*: moving
one, and the basic ones with it, is a column of Z. The reduced Hessian ZᵀQZ is factorised apart. So nothing is
squared, and Q may be singular. `mpqp.kernels.factorisation` makes the factors.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.lanes import (
    LANES,
    add,
    fma,
    lane_matrices,
    larger,
    less_bits,
    load,
    magnitude,
    mul,
    set_row,
    splat,
    store,
)
from mpqp.tolerances import EPSILON

#: Rows of `Columns.noise`.
SLACK, MULTIPLIER = 0, 1

ROUNDING = 4 * EPSILON
#: Nearly dependent rows leave an error in x along the direction that they hardly see. A row whose value is small
#: enough to be in doubt is like them, and sees only about this share of it.
_SEEN = 1e-3
#: A relative size between these two is too large to be rounding, and too small to be known well.
FAINT, CLEAR = 2e-14, 1e-6


class Program(NamedTuple):
    """minimise ½ xᵀQx + hᵀx subject to G x ≤ g: the part that does not depend on the parameter."""

    Q: FloatArray
    #: Rows of length one. The rows from `n_rows` on are zero: they constrain the parameter alone.
    G: FloatArray
    n_rows: int
    #: The variable that a row bounds, or -1 if it involves several.
    bounded: IntArray
    #: The first rows of the groups of `LANES` whose slacks are computed together, and those groups side by side.
    groups: IntArray
    groups_transposed: FloatArray
    #: The rows in no such group, which are all bounds, and each one's coefficient.
    lone_bounds: IntArray
    lone_signs: FloatArray
    #: The largest entry of Q, whether Q is positive definite, and whether it is diagonal.
    curvature: float
    definite: bool
    separable: bool
    #: `Tolerances.pivot`, adjusted to this problem.
    pivot: float


class ReducedHessians(NamedTuple):
    """Two versions of ZᵀQZ = RᵀDR, of which one is current. See `mpqp.kernels.reduced_hessian`.

    Each superbasic variable has a *slot*, which is its row and column. An empty slot has the variable -1.
    """

    #: One number: the version that belongs to `Factors.key`.
    current: IntArray
    #: By version: the number of slots, and each one's variable.
    slots: IntArray
    variable: IntArray
    #: R is stored without its unit diagonal. Version v has the rows from v · `variable.shape[1]` on.
    R: FloatArray
    D: FloatArray
    #: By version: the number of general rows, and then each one with its basic variable. -1 first if it is not kept.
    basis: IntArray
    #: Room for the basic rows of QZ, for one row of ZᵀQZ, and for a mark on each variable.
    QZ: FloatArray
    row: FloatArray
    has_slot: IntArray


class Factors(NamedTuple):
    #: W as a set of bits, and as a list with the bounds first.
    key: IntArray
    active: IntArray
    #: The sizes of W and of its bounds.
    sizes: IntArray
    #: The least pivots of U and of ZᵀQZ.
    least: FloatArray
    #: One number: the least relative size, more than rounding, on which a decision has rested.
    closest: FloatArray
    #: Each active row's variable, which it bounds or has as its basic one, and each variable's active row (or -1).
    variable: IntArray
    owner: IntArray
    #: The free variables, and each one's place among them.
    free: IntArray
    place: IntArray
    #: These have a row for each general row. U has a column for each free variable, and Z one for each slot.
    L: FloatArray
    U: FloatArray
    Z: FloatArray
    hessians: ReducedHessians


class Columns(NamedTuple):
    """Several right-hand sides and their solutions."""

    #: g is stored by column, like `values`; h, x and λ by row, with one lane for each column.
    g: FloatArray
    h: FloatArray
    x: FloatArray
    multipliers: FloatArray
    #: values[c, i] is the multiplier of row i if it is active, and its slack if not.
    values: FloatArray
    #: The size of each column's data, and the size below which its results are noise.
    unit: FloatArray
    noise: FloatArray
    #: One number: the factor that pivoting puts on the noise of a point's values.
    caution: FloatArray
    #: One number: the pivots that may still be made.
    pivots: FloatArray
    #: Q x + h
    gradient: FloatArray
    #: Room for one group of columns: the step of each slot, and the variables that are not zero.
    step: FloatArray
    support: IntArray


def new_columns(n: int, m: int, count: int) -> Columns:
    h, x, multipliers, gradient, step, g, values, unit, noise = lane_matrices(
        *[(n, count)] * 4, (2 * n, LANES), (count, m), (count, m), (2, count), (2, count)
    )
    caution, pivots = np.array([1.0]), np.array([np.inf])
    return Columns(
        g, h, x, multipliers, values, unit, noise, caution, pivots, gradient, step, np.empty(n, np.int64)
    )


@inline
def note_size(f: Factors, size: float) -> None:
    """Keep a relative size on which a decision rests, unless it is clearly zero."""
    f.closest[0] = min(f.closest[0], size if size > FAINT else 1.0)


@inline
def is_active(key: IntArray, row: int) -> int:
    """1 (MULTIPLIER) if the row is in the set, 0 (SLACK) if not."""
    return (key[row >> 6] >> (row & 63)) & 1


@inner
def solve(program: Program, f: Factors, columns: Columns, count: int, zero: float) -> None:
    """Solve for the first `count` columns, and estimate their noise with `zero` as the relative level."""
    for c in range(0, count, LANES):
        end = min(c + LANES, count)
        size = _meet_active_rows(program, f, columns, c, end)
        if f.sizes[0] < len(program.Q):
            _gradient(program, columns, c, size)
            size = _minimise(f, columns, c, size)
        _gradient(program, columns, c, size)
        solve_dual(program, f, columns, c)
        _values(program, f, columns, c, end, size)
        _noise(program, f, columns, c, zero)


@inner
def _meet_active_rows(program: Program, f: Factors, columns: Columns, c: int, end: int) -> int:
    """Set x for the columns from c to `end`, with the superbasic variables at zero. Returns the support's size."""
    k, bounds = f.sizes[0], f.sizes[1]
    x, y, support = columns.x, columns.multipliers, columns.support
    for j in range(len(x)):
        store(x, j, c, 0.0)
    size = 0
    for a in range(bounds):
        row, j = f.active[a], f.variable[a]
        is_zero = True
        for column in range(c, end):
            if columns.g[column, row] != 0.0:
                x[j, column] = columns.g[column, row] / program.G[row, j]
                is_zero = False
        support[size] = j
        size += not is_zero

    for a in range(bounds, k):
        store(y, a, c, 0.0)
        for column in range(c, end):
            y[a, column] = columns.g[column, f.active[a]]
    for a in range(bounds, k):
        total = splat(0.0)
        for s in range(size):
            total = fma(program.G[f.active[a], support[s]], load(x, support[s], c), total)
        for b in range(bounds, a):
            total = fma(f.L[a - bounds, b - bounds], load(y, b, c), total)
        store(y, a, c, fma(-1.0, total, load(y, a, c)))
    for a in range(k - 1, bounds - 1, -1):
        total = load(y, a, c)
        for b in range(k - 1, a, -1):
            total = fma(-f.U[a - bounds, f.place[f.variable[b]]], load(x, f.variable[b], c), total)
        j = f.variable[a]
        store(x, j, c, mul(total, 1.0 / f.U[a - bounds, f.place[j]]))
        support[size] = j
        size += 1
    return size


@inner
def _gradient(program: Program, columns: Columns, c: int, size: int) -> None:
    """Only the support's rows of Q are read, four at a time."""
    Q, x, gradient, support = program.Q, columns.x, columns.gradient, columns.support
    for i in range(len(Q)):
        store(gradient, i, c, load(columns.h, i, c))
    if program.separable:
        for s in range(size):
            j = support[s]
            store(gradient, j, c, fma(Q[j, j], load(x, j, c), load(gradient, j, c)))
        return
    for s in range(0, size - 3, 4):
        j0, j1, j2, j3 = support[s], support[s + 1], support[s + 2], support[s + 3]
        x0, x1, x2, x3 = load(x, j0, c), load(x, j1, c), load(x, j2, c), load(x, j3, c)
        for i in range(len(Q)):
            total = fma(Q[j1, i], x1, fma(Q[j0, i], x0, load(gradient, i, c)))
            store(gradient, i, c, fma(Q[j3, i], x3, fma(Q[j2, i], x2, total)))
    for s in range(size - size % 4, size):
        j0 = support[s]
        x0 = load(x, j0, c)
        for i in range(len(Q)):
            store(gradient, i, c, fma(Q[j0, i], x0, load(gradient, i, c)))


@inline
def _row_times_step(M: FloatArray, i: int, first: int, end: int, step: FloatArray) -> Any:
    """M[i, first:end] @ step[first:end], in two sums that need not wait for each other."""
    even = odd = splat(0.0)
    for s in range(end - 1, first, -2):
        even = fma(M[i, s], load(step, s, 0), even)
        odd = fma(M[i, s - 1], load(step, s - 1, 0), odd)
    if (end - first) & 1:
        even = fma(M[i, first], load(step, first, 0), even)
    return add(even, odd)


@inner
def _minimise(f: Factors, columns: Columns, c: int, size: int) -> int:
    """Take the Newton step along Z. Returns the support's new size."""
    k, bounds, hessians = f.sizes[0], f.sizes[1], f.hessians
    x, gradient, step, R = columns.x, columns.gradient, columns.step, hessians.R
    version = hessians.current[0]
    slots, base = hessians.slots[version], version * hessians.variable.shape[1]
    for s in range(slots):
        total = splat(0.0)
        if hessians.variable[version, s] >= 0:
            total = mul(-1.0, load(gradient, hessians.variable[version, s], c))
        for a in range(bounds, k):
            total = fma(-f.Z[a - bounds, s], load(gradient, f.variable[a], c), total)
        store(step, s, 0, total)
    for s in range(slots):
        solved = mul(-1.0, load(step, s, 0))
        for later in range(s + 1, slots):
            store(step, later, 0, fma(R[base + s, later], solved, load(step, later, 0)))
    for s in range(slots - 1, -1, -1):
        scaled = mul(load(step, s, 0), 1.0 / hessians.D[version, s])
        store(step, s, 0, fma(-1.0, _row_times_step(R, base + s, s + 1, slots, step), scaled))

    for s in range(slots):
        j = hessians.variable[version, s]
        if j >= 0:
            store(x, j, c, load(step, s, 0))
            columns.support[size] = j
            size += 1
    for a in range(bounds, k):
        j = f.variable[a]
        store(x, j, c, add(load(x, j, c), _row_times_step(f.Z, a - bounds, 0, slots, step)))
    return size


@inner
def solve_dual(program: Program, f: Factors, columns: Columns, c: int) -> None:
    """The multipliers that cancel `columns.gradient`, in the group of columns that starts at c."""
    k, bounds, multipliers = f.sizes[0], f.sizes[1], columns.multipliers
    for a in range(bounds, k):
        j = f.variable[a]
        total = load(columns.gradient, j, c)
        for b in range(bounds, a):
            total = fma(f.U[b - bounds, f.place[j]], load(multipliers, b, c), total)
        store(multipliers, a, c, mul(total, -1.0 / f.U[a - bounds, f.place[j]]))
    for a in range(k - 2, bounds - 1, -1):
        total = load(multipliers, a, c)
        for b in range(k - 1, a, -1):
            total = fma(-f.L[b - bounds, a - bounds], load(multipliers, b, c), total)
        store(multipliers, a, c, total)
    for a in range(bounds):
        j = f.variable[a]
        total = load(columns.gradient, j, c)
        for b in range(bounds, k):
            total = fma(program.G[f.active[b], j], load(multipliers, b, c), total)
        store(multipliers, a, c, mul(total, -1.0 / program.G[f.active[a], j]))


@inner
def _values(program: Program, f: Factors, columns: Columns, c: int, end: int, size: int) -> None:
    x, values, groups = columns.x, columns.values, program.groups
    for column in range(c, end):
        set_row(values, column, 1.0, columns.g, column, len(program.G))
    for s in range(size):
        j = columns.support[s]
        if not less_bits(0.0, magnitude(load(x, j, c))):
            continue
        for column in range(c, end):
            value = -x[j, column]
            for b in range(len(groups)):
                coefficients = load(program.groups_transposed, j, b * LANES)
                store(values, column, groups[b], fma(value, coefficients, load(values, column, groups[b])))
    for column in range(c, end):
        for b in range(len(program.lone_bounds)):
            row = program.lone_bounds[b]
            values[column, row] -= program.lone_signs[b] * x[program.bounded[row], column]
        for a in range(f.sizes[0]):
            values[column, f.active[a]] = columns.multipliers[a, column]


@inner
def _noise(program: Program, f: Factors, columns: Columns, c: int, zero: float) -> None:
    """The cost of a variable at its bound reaches nothing but that bound's multiplier, so it is left out."""
    n, k, bounds = len(program.Q), f.sizes[0], f.sizes[1]
    level = max(zero, _SEEN * ROUNDING / f.least[0])
    leak = ROUNDING / (f.least[1] * program.curvature) if k < n else 0.0
    primal, cost = load(columns.unit, SLACK, c), load(columns.unit, MULTIPLIER, c)
    for j in range(n):
        primal = larger(magnitude(load(columns.x, j, c)), primal)
    for place in range(n - bounds):
        cost = larger(magnitude(load(columns.h, f.free[place], c)), cost)
    dual = larger(cost, mul(primal, program.curvature))
    for a in range(bounds, k):
        dual = larger(magnitude(load(columns.multipliers, a, c)), dual)
    store(columns.noise, SLACK, c, fma(level, primal, mul(leak, cost)))
    store(columns.noise, MULTIPLIER, c, mul(level, dual))
