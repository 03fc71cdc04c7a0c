"""The KKT equations of an active set, with the variables that are at a bound left out, and their inverse.

The *unknowns* are the n variables, and then the multipliers of the equalities and of the inequalities that are not
bounds. Each has one equation, in the symmetric system K z = side with K = [[Q, Cᵀ], [C, 0]]. An active set makes some
unknowns *basic*: the free variables, and the multipliers of the rows that are tight. Those are solved for. The others
are given, and what is left over in their equations is a slack, or the force on a bound.

Vectors over the unknowns are the rows of lane matrices.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.lanes import (
    LANES,
    add_row,
    div,
    fill_row,
    fma,
    lane_matrices,
    larger,
    load,
    magnitude,
    mul,
    set_row,
    store,
)

#: Sweeps that balance rows and columns before pivoting, so that it does not depend on the user's units.
_SWEEPS = 4
#: As the sign of a product, the sum of its terms' magnitudes.
MAGNITUDES = 0.0


class Matrix(NamedTuple):
    """K, without its block of zeros."""

    #: [Q, Cᵀ] and C.
    of_variables: FloatArray
    of_rows: FloatArray
    #: The likely size of each variable.
    unit: FloatArray


class Basis(NamedTuple):
    """Some basic unknowns, and the inverse of their block of K. Each has a *slot*, its row of the inverse."""

    #: One entry: the number of slots in use.
    size: IntArray
    unknown: IntArray
    #: For each unknown its slot, or −1.
    slot: IntArray
    inverse: FloatArray
    #: 0, 1, 2, ...
    in_order: IntArray
    #: Scratch space, by slot.
    given: FloatArray
    found: FloatArray
    pivot_row: IntArray


def new_basis(unknowns: int, capacity: int, vectors: int) -> Basis:
    """With room for `capacity` basic unknowns, and for solving with so many vectors at once."""
    inverse, given, found = lane_matrices((capacity, capacity), (vectors, capacity), (vectors, capacity))
    return Basis(
        size=np.zeros(1, np.int64),
        unknown=np.zeros(capacity, np.int64),
        slot=np.full(unknowns, -1),
        inverse=inverse,
        in_order=np.arange(max(capacity, vectors)),
        given=given,
        found=found,
        pivot_row=np.zeros(capacity, np.int64),
    )


@inner
def add_rows(
    out: FloatArray,
    vectors: int,
    sign: float,
    weights: FloatArray,
    chosen: IntArray,
    count: int,
    first: int,
    matrix: FloatArray,
    length: int,
) -> None:
    """out[v, :length] += sign Σ weights[v, u] matrix[u − first] over u in chosen[:count], for each vector v.

    The sign may be `MAGNITUDES`. Four rows are read at a time, and for all the vectors, since a large matrix does not
    stay in the cache.
    """
    last = count - 1
    for i in range(0, count, 4):
        a = chosen[i]
        b = chosen[min(i + 1, last)]
        c = chosen[min(i + 2, last)]
        d = chosen[min(i + 3, last)]
        for v in range(vectors):
            of_a = weights[v, a]
            of_b = weights[v, b] if i + 1 <= last else 0.0
            of_c = weights[v, c] if i + 2 <= last else 0.0
            of_d = weights[v, d] if i + 3 <= last else 0.0
            if sign == MAGNITUDES:
                for k in range(0, length, LANES):
                    total = fma(abs(of_a), magnitude(load(matrix, a - first, k)), load(out, v, k))
                    total = fma(abs(of_b), magnitude(load(matrix, b - first, k)), total)
                    total = fma(abs(of_c), magnitude(load(matrix, c - first, k)), total)
                    total = fma(abs(of_d), magnitude(load(matrix, d - first, k)), total)
                    store(out, v, k, total)
            else:
                for k in range(0, length, LANES):
                    total = fma(sign * of_a, load(matrix, a - first, k), load(out, v, k))
                    total = fma(sign * of_b, load(matrix, b - first, k), total)
                    total = fma(sign * of_c, load(matrix, c - first, k), total)
                    total = fma(sign * of_d, load(matrix, d - first, k), total)
                    store(out, v, k, total)


@inner
def add_solution(basis: Basis, out: FloatArray, vectors: int, sign: float, sides: FloatArray) -> None:
    """Add the inverse times the basic entries of `sides` to those of `out`. See `add_rows` for the sign."""
    size = basis.size[0]
    for v in range(vectors):
        fill_row(basis.found, v, 0.0, size)
        for s in range(size):
            basis.given[v, s] = sides[v, basis.unknown[s]]
    add_rows(basis.found, vectors, sign, basis.given, basis.in_order, size, 0, basis.inverse, size)
    for v in range(vectors):
        for s in range(size):
            out[v, basis.unknown[s]] += basis.found[v, s]


@inline
def _entry(matrix: Matrix, u: int, other: int) -> float:
    n = len(matrix.unit)
    if u < n:
        return matrix.of_variables[u, other]
    return matrix.of_rows[u - n, other] if other < n else 0.0


@inner
def invert(matrix: Matrix, basis: Basis, basic: BoolArray) -> None:
    """Start afresh, with the unknowns that are `basic`. A singular block gives entries that are not finite."""
    size = 0
    for u in range(len(basic)):
        basis.slot[u] = size if basic[u] else -1
        if basic[u]:
            basis.unknown[size] = u
            size += 1
    basis.size[0] = size
    block = basis.inverse
    for s in range(size):
        fill_row(block, s, 0.0, size)
        for other in range(size):
            block[s, other] = _entry(matrix, basis.unknown[s], basis.unknown[other])
    _balance(matrix, basis)
    _rescale(block, basis.given, size)
    _gauss_jordan(block, basis.pivot_row, size)
    _rescale(block, basis.given, size)


@inner
def _balance(matrix: Matrix, basis: Basis) -> None:
    """Leave a scale for each slot in the first row of `basis.given`."""
    size = basis.size[0]
    scale = basis.given
    largest = basis.found
    for s in range(size):
        scale[0, s] = matrix.unit[basis.unknown[s]] if basis.unknown[s] < len(matrix.unit) else 1.0
    for _ in range(_SWEEPS):
        fill_row(largest, 0, 0.0, size)
        for s in range(size):
            for k in range(0, size, LANES):
                scaled = mul(scale[0, s], magnitude(load(basis.inverse, s, k)))
                store(largest, 0, k, larger(scaled, load(largest, 0, k)))
        for s in range(size):
            if largest[0, s] > 0:
                scale[0, s] /= np.sqrt(largest[0, s] * scale[0, s])


@inner
def _rescale(block: FloatArray, scale: FloatArray, size: int) -> None:
    for s in range(size):
        for k in range(0, size, LANES):
            store(block, s, k, mul(mul(scale[0, s], load(scale, 0, k)), load(block, s, k)))


@inner
def _gauss_jordan(block: FloatArray, pivot_row: IntArray, size: int) -> None:
    """Invert in place, with partial pivoting."""
    for s in range(size):
        best = s
        for row in range(s + 1, size):
            if abs(block[row, s]) > abs(block[best, s]):
                best = row
        pivot_row[s] = best
        for k in range(0, size, LANES):
            other = load(block, best, k)
            store(block, best, k, load(block, s, k))
            store(block, s, k, other)
        pivot = block[s, s]
        block[s, s] = 1.0
        for k in range(0, size, LANES):
            store(block, s, k, div(load(block, s, k), pivot))
        for row in range(size):
            factor = block[row, s]
            if row != s and factor != 0.0:
                add_row(block, row, -factor, block, s, size)
                block[row, s] = -factor * block[s, s]
    for s in range(size - 1, -1, -1):
        best = pivot_row[s]
        for row in range(size if best != s else 0):
            block[row, s], block[row, best] = block[row, best], block[row, s]


@inner
def update(matrix: Matrix, basis: Basis, basic: BoolArray) -> bool:
    """Go to the unknowns that are `basic` by one change of rank one for each, unless starting afresh is cheaper.

    A singular block on the way spoils the inverse, so the caller must test it.
    """
    changes = 0
    for u in range(len(basic)):
        changes += basic[u] != (basis.slot[u] >= 0)
    if 2 * changes >= basis.size[0]:
        return False
    for u in range(len(basic) - 1, -1, -1):
        if basis.slot[u] >= 0 and not basic[u]:
            _leave(basis, u)
    for u in range(len(basic)):
        if basis.slot[u] < 0 and basic[u]:
            _enter(matrix, basis, u)
    return True


@inner
def _add_outer_product(basis: Basis, size: int, factor: float) -> None:
    """Of the first row of `basis.found` with itself."""
    for s in range(size):
        add_row(basis.inverse, s, factor * basis.found[0, s], basis.found, 0, size)


@inner
def _leave(basis: Basis, u: int) -> None:
    inverse = basis.inverse
    slot = basis.slot[u]
    last = basis.size[0] - 1
    set_row(basis.found, 0, 1.0, inverse, slot, last + 1)
    _add_outer_product(basis, last + 1, -1.0 / inverse[slot, slot])
    set_row(inverse, slot, 1.0, inverse, last, last + 1)
    for s in range(last):
        inverse[s, slot] = inverse[s, last]
    basis.unknown[slot] = basis.unknown[last]
    basis.slot[basis.unknown[last]] = slot
    basis.slot[u] = -1
    basis.size[0] = last


@inner
def _enter(matrix: Matrix, basis: Basis, u: int) -> None:
    inverse = basis.inverse
    size = basis.size[0]
    for s in range(size):
        basis.given[0, s] = _entry(matrix, u, basis.unknown[s])
        inverse[s, size] = 0.0
    fill_row(inverse, size, 0.0, size + 1)
    fill_row(basis.found, 0, 0.0, size + 1)
    add_rows(basis.found, 1, 1.0, basis.given, basis.in_order, size, 0, inverse, size)
    pivot = _entry(matrix, u, u)
    for s in range(size):
        pivot -= basis.given[0, s] * basis.found[0, s]
    basis.found[0, size] = -1.0
    _add_outer_product(basis, size + 1, 1.0 / pivot)
    basis.unknown[size] = u
    basis.slot[u] = size
    basis.size[0] = size + 1
