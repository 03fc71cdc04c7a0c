"""The factors of an active set's KKT equations, as `mpqp.kernels.kkt` describes them."""

from __future__ import annotations

import numpy as np

from mpqp.kernels.callee import inner
from mpqp.kernels.kkt import Factors, Program, ReducedHessians, note_size
from mpqp.kernels.lanes import add_row, fill_row, highest_bit, lane_matrices
from mpqp.kernels.reduced_hessian import factorise_hessian, most_slots


def new_factors(program: Program, words: int) -> Factors:
    n = len(program.Q)
    general = min(n, int(np.count_nonzero(program.bounded < 0)))
    slots = most_slots(n)
    L, U, Z, QZ, R, D, row = lane_matrices(
        (general, general),
        (general, n),
        (general, slots),
        (general, slots),
        (2 * slots, slots),
        (2, slots),
        (1, slots),
    )
    active, variable, owner, free, place, has_slot = np.zeros((6, n + 1), np.int64)
    hessians = ReducedHessians(
        current=np.zeros(1, np.int64),
        slots=np.zeros(2, np.int64),
        variable=np.zeros((2, slots), np.int64),
        R=R,
        D=D,
        basis=np.full((2, 1 + 2 * general), -1, np.int64),
        QZ=QZ,
        row=row,
        has_slot=has_slot,
    )
    key, sizes = np.zeros(words, np.int64), np.zeros(2, np.int64)
    least, closest = np.array([1.0, 1.0]), np.array([1.0])
    return Factors(key, active, sizes, least, closest, variable, owner, free, place, L, U, Z, hessians)


@inner
def factorise(program: Program, f: Factors) -> bool:
    """Factorise the active set `f.key`. False if the equations are singular."""
    f.least[0] = f.least[1] = 1.0
    if not _fix_bounded_variables(program, f):
        return False
    if not _eliminate_general_rows(program, f):
        return False
    return f.sizes[0] == len(program.Q) or factorise_hessian(program, f)


@inner
def _fix_bounded_variables(program: Program, f: Factors) -> bool:
    """List the active rows and the free variables. False if there are too many rows, or two bounds on a variable."""
    n, general_rows = len(program.Q), f.place
    for j in range(n):
        f.owner[j] = -1
    bounds = general = 0
    for word in range(len(f.key)):
        bits = f.key[word]
        while bits:
            bit = highest_bit(bits)
            bits ^= 1 << bit
            row = 64 * word + bit
            j = program.bounded[row]
            if bounds + general == n or (j >= 0 and f.owner[j] >= 0):
                return False
            if j >= 0:
                f.active[bounds] = row
                f.variable[bounds] = j
                f.owner[j] = bounds
                bounds += 1
            else:
                general_rows[general] = row
                general += 1
    for a in range(general):
        f.active[bounds + a] = general_rows[a]
    f.sizes[0] = bounds + general
    f.sizes[1] = bounds

    free = 0
    for j in range(n):
        f.free[free] = j
        f.place[j] = free
        free += f.owner[j] < 0
    return True


@inner
def _eliminate_general_rows(program: Program, f: Factors) -> bool:
    """Each row takes the variable of its largest entry as its basic one. False if the rows are dependent."""
    bounds, U = f.sizes[1], f.U
    free = len(program.Q) - bounds
    for a in range(f.sizes[0] - bounds):
        row = f.active[bounds + a]
        fill_row(U, a, 0.0, free)
        for place in range(free):
            U[a, place] = program.G[row, f.free[place]]
        for b in range(a):
            place = f.place[f.variable[bounds + b]]
            f.L[a, b] = factor = U[a, place] / U[b, place]
            add_row(U, a, -factor, U, b, free)

        basic, size = -1, -1.0
        for place in range(free):
            if f.owner[f.free[place]] < 0 and abs(U[a, place]) > size:
                basic, size = f.free[place], abs(U[a, place])
        f.least[0] = min(f.least[0], size)
        note_size(f, size)
        if size < program.pivot / 10:
            return False
        f.variable[bounds + a] = basic
        f.owner[basic] = bounds + a
    return True
