"""ZᵀQZ = RᵀDR for an active set, updated from that of an earlier one where that is cheaper than making it afresh.

While the general rows and their basic variables stay, the columns of Z stay. A bound that is dropped then adds a
row and a column to ZᵀQZ, and one that is added takes them away. Both updates are backward stable (Gill, Golub,
Murray and Saunders, "Methods for modifying matrix factorizations", 1974).

Two versions are kept, because the search goes back and forth between the two ends of a path.
"""

from __future__ import annotations

from mpqp.arrays import FloatArray
from mpqp.kernels.callee import inner
from mpqp.kernels.kkt import Factors, Program
from mpqp.kernels.lanes import (
    LANES,
    add_row,
    counting,
    fill_row,
    fma,
    if_less,
    load,
    mul,
    padded,
    set_row,
    store,
)

#: With fewer superbasic variables, making the factors afresh costs no more than solving with them.
_FEWEST_TO_UPDATE = 32
#: A version that differs in more variables is left for the search to come back to.
_MOST_CHANGES = 8
#: With more empty slots the factors are made afresh, which also rids them of the updates' rounding.
_MOST_EMPTY = 32


def most_slots(n: int) -> int:
    return n + _MOST_EMPTY if n >= _FEWEST_TO_UPDATE else n


@inner
def factorise_hessian(program: Program, f: Factors) -> bool:
    """Make Z, R and D for `f.key`, whose other factors are ready. False if ZᵀQZ is singular."""
    hessians, superbasic = f.hessians, len(program.Q) - f.sizes[0]
    is_large = superbasic >= _FEWEST_TO_UPDATE
    version = _nearest_version(f, superbasic) if is_large else -1
    if version < 0:
        version = 1 - hessians.current[0] if is_large else hessians.current[0]
        hessians.slots[version] = 0
    hessians.current[0] = version
    hessians.basis[version, 0] = -1

    kept = hessians.slots[version]
    _assign_slots(f, len(program.Q) - f.sizes[1])
    _null_space(program, f)
    if not (_append(program, f, kept) if kept else _afresh(program, f)):
        f.closest[0] = 0.0
        return False

    least = program.curvature
    for s in range(hessians.slots[version]):
        if hessians.variable[version, s] >= 0:
            least = min(least, hessians.D[version, s])
    f.least[1] = least / program.curvature
    f.closest[0] = min(f.closest[0], f.least[1])
    if is_large:
        bounds = f.sizes[1]
        hessians.basis[version, 0] = f.sizes[0] - bounds
        for a in range(f.sizes[0] - bounds):
            hessians.basis[version, 1 + 2 * a] = f.active[bounds + a]
            hessians.basis[version, 2 + 2 * a] = f.variable[bounds + a]
    return True


@inner
def _nearest_version(f: Factors, superbasic: int) -> int:
    """The one that takes the fewest updates, or -1 if neither is worth them."""
    hessians, bounds = f.hessians, f.sizes[1]
    general = f.sizes[0] - bounds
    nearest, fewest = -1, _MOST_CHANGES + 1
    for version in range(2):
        same_basis = hessians.basis[version, 0] == general
        for a in range(general):
            same_basis &= hessians.basis[version, 1 + 2 * a] == f.active[bounds + a]
            same_basis &= hessians.basis[version, 2 + 2 * a] == f.variable[bounds + a]
        if not same_basis:
            continue
        staying = leaving = 0
        for s in range(hessians.slots[version]):
            j = hessians.variable[version, s]
            if j >= 0:
                staying += f.owner[j] < 0
                leaving += f.owner[j] >= 0
        changes = leaving + superbasic - staying
        if changes < fewest and hessians.slots[version] - staying <= _MOST_EMPTY:
            nearest, fewest = version, changes
    return nearest


@inner
def _assign_slots(f: Factors, free: int) -> None:
    """Empty the slots of variables that are no longer superbasic, and list the new ones after all the old."""
    hessians = f.hessians
    version = hessians.current[0]
    slots = hessians.slots[version]
    for place in range(free):
        hessians.has_slot[f.free[place]] = 0
    for s in range(slots):
        j = hessians.variable[version, s]
        if j >= 0:
            hessians.has_slot[j] = 1
            if f.owner[j] >= 0:
                _remove(f, s)
    for place in range(free):
        j = f.free[place]
        if f.owner[j] < 0 and not hessians.has_slot[j]:
            hessians.variable[version, slots] = j
            slots += 1
    hessians.slots[version] = slots


@inner
def _remove(f: Factors, slot: int) -> None:
    """Empty a slot. What its row of R added to the later ones goes into their factors, as an update of rank one."""
    hessians = f.hessians
    version = hessians.current[0]
    R, D, row = hessians.R, hessians.D, hessians.row
    slots, base = hessians.slots[version], version * hessians.variable.shape[1]
    weight = D[version, slot]
    set_row(row, 0, 1.0, R, base + slot, slots)
    fill_row(R, base + slot, 0.0, slots)
    for s in range(slot):
        R[base + s, slot] = 0.0
    D[version, slot] = 1.0
    hessians.variable[version, slot] = -1

    for s in range(slot + 1, slots):
        entry = row[0, s]
        row[0, s] = 0.0
        pivot = D[version, s] + weight * entry * entry
        gain = weight * entry / pivot
        weight *= D[version, s] / pivot
        D[version, s] = pivot
        for c in range(s & -LANES, slots, LANES):
            rest = fma(-entry, load(R, base + s, c), load(row, 0, c))
            store(row, 0, c, rest)
            store(R, base + s, c, fma(gain, rest, load(R, base + s, c)))


@inner
def _null_space(program: Program, f: Factors) -> None:
    """The basic rows of Z and of QZ."""
    hessians, bounds, Z = f.hessians, f.sizes[1], f.Z
    version, general = hessians.current[0], f.sizes[0] - bounds
    slots = hessians.slots[version]
    for a in range(general):
        at_slots(f, program.Q, f.variable[bounds + a], hessians.QZ, a, 0, slots)
        fill_row(Z, a, 0.0, slots)
        for s in range(slots):
            if hessians.variable[version, s] >= 0:
                Z[a, s] = f.U[a, f.place[hessians.variable[version, s]]]
    for a in range(general - 1, -1, -1):
        for c in range(0, slots, LANES):
            total = load(Z, a, c)
            for b in range(general - 1, a, -1):
                total = fma(f.U[a, f.place[f.variable[bounds + b]]], load(Z, b, c), total)
            store(Z, a, c, mul(total, -1.0 / f.U[a, f.place[f.variable[bounds + a]]]))
    for a in range(general):
        for b in range(general):
            entry = program.Q[f.variable[bounds + a], f.variable[bounds + b]]
            if entry != 0.0:
                add_row(hessians.QZ, a, entry, Z, b, slots)


@inner
def at_slots(f: Factors, M: FloatArray, j: int, Y: FloatArray, i: int, first: int, end: int) -> None:
    """Y[i, first:end] = M[j] at those slots' variables, with zeros around it."""
    version = f.hessians.current[0]
    fill_row(Y, i, 0.0, end)
    for s in range(first, end):
        if f.hessians.variable[version, s] >= 0:
            Y[i, s] = M[j, f.hessians.variable[version, s]]


@inner
def _hessian_row(
    program: Program, f: Factors, slot: int, Y: FloatArray, i: int, first: int, end: int
) -> None:
    """Y[i, first:end] = (ZᵀQZ)[slot, first:end]. Its other entries mean nothing."""
    hessians, bounds = f.hessians, f.sizes[1]
    j = hessians.variable[hessians.current[0], slot]
    at_slots(f, program.Q, j, Y, i, first, end)
    for a in range(f.sizes[0] - bounds):
        coupling, share = program.Q[j, f.variable[bounds + a]], f.Z[a, slot]
        for c in range(first & -LANES, end, LANES):
            terms = fma(coupling, load(f.Z, a, c), mul(share, load(hessians.QZ, a, c)))
            store(Y, i, c, fma(1.0, terms, load(Y, i, c)))


@inner
def _afresh(program: Program, f: Factors) -> bool:
    """By Gaussian elimination. False if a pivot is not positive."""
    hessians, R = f.hessians, f.hessians.R
    version = hessians.current[0]
    slots, base = hessians.slots[version], version * hessians.variable.shape[1]
    for s in range(slots):
        _hessian_row(program, f, s, R, base + s, s, slots)
    for s in range(slots):
        pivot = hessians.D[version, s] = R[base + s, s]
        if not pivot > 0.0:
            return False
        inverse = 1.0 / pivot
        for below in range(s + 1, slots):
            factor = -R[base + s, below] * inverse
            for c in range(below & -LANES, slots if factor != 0.0 else 0, LANES):
                store(R, base + below, c, fma(factor, load(R, base + s, c), load(R, base + below, c)))
        for c in range(s & -LANES, slots, LANES):
            store(R, base + s, c, if_less(s, counting(c), mul(inverse, load(R, base + s, c)), 0.0))
    return True


@inner
def _append(program: Program, f: Factors, kept: int) -> bool:
    """Extend the factors from `kept` slots to all. False if a pivot is not positive."""
    hessians, R, row = f.hessians, f.hessians.R, f.hessians.row
    version = hessians.current[0]
    base = version * hessians.variable.shape[1]
    for new in range(kept, hessians.slots[version]):
        if padded(new) == new:
            for s in range(new):
                store(R, base + s, new, 0.0)
        fill_row(R, base + new, 0.0, new + 1)
        _hessian_row(program, f, new, row, 0, 0, new + 1)
        pivot = row[0, new]
        for s in range(new):
            entry = row[0, s]
            for c in range(s & -LANES, new, LANES):
                store(row, 0, c, fma(-entry, load(R, base + s, c), load(row, 0, c)))
            R[base + s, new] = entry / hessians.D[version, s]
            pivot -= entry * R[base + s, new]
        hessians.D[version, new] = pivot
        if not pivot > 0.0:
            return False
    return True
