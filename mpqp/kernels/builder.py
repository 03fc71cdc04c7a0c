"""The critical region of one active set."""

from __future__ import annotations

from typing import NamedTuple

from mpqp.arrays import FloatArray
from mpqp.kernels.callee import inner
from mpqp.kernels.facets import DOUBTFUL, FACET, FAR, enclose, find_facets_by_scale
from mpqp.kernels.factorisation import factorise
from mpqp.kernels.kkt import (
    CLEAR,
    MULTIPLIER,
    SLACK,
    Columns,
    Factors,
    Program,
    is_active,
    note_size,
    solve,
)
from mpqp.kernels.lanes import (
    LANES,
    add,
    counting,
    div,
    fma,
    greatest,
    highest_bit,
    if_less,
    larger,
    less_bits,
    load,
    magnitude,
    mul,
    root,
    smaller,
    splat,
    store,
)
from mpqp.kernels.pivoting import COVER, PROBE_COLUMNS, TILT, Parametric, leading
from mpqp.kernels.simplex import Cell, farthest, inscribe_anywhere, least_slack
from mpqp.tolerances import TOLERANCES

#: What `describe` and `build` find. TIED is REGULAR with a row that is zero throughout the region.
#: With EMPTY a row is negative everywhere.
REGULAR, TIED, THIN, EMPTY, INVALID = range(5)

#: A unit of length is at least so many times `distance`.
_UNITS = 1 / TOLERANCES.coarsest
#: A sliver or a gap between twins is more than rounding from this share of `distance` on.
_NOTICED = 1e-4
#: In multiples of `distance`.
_SLIVER = 100.0


class Candidate(NamedTuple):
    """One active set under study: its factors, its affine laws and its polyhedron."""

    factors: Factors
    laws: Columns
    cell: Cell
    #: One row, which is 1 for the active constraints and 0 for the others.
    side: FloatArray


@inner
def describe(program: Program, data: Parametric, candidate: Candidate, probe: Columns) -> tuple[int, int]:
    """Solve for the laws of `candidate.factors.key`, and put the rows that may bound its region in the cell.

    Returns the verdict and the number of rows.
    """
    f, laws, cell, side = candidate.factors, candidate.laws, candidate.cell, candidate.side
    d, m, values = len(cell.centre), len(program.G), laws.values
    if not factorise(program, f):
        return INVALID, 0
    solve(program, f, laws, d + 1, data.value)
    for j in range(0, m, LANES):
        store(side, 0, j, 0.0)
    for a in range(f.sizes[0]):
        side[0, f.active[a]] = 1.0

    verdict, count = REGULAR, 0
    coarser, primal_size, dual_size = data.zero / data.value, 0.0, 0.0
    for c in range(d):
        primal_size = max(primal_size, laws.noise[SLACK, c] / data.value)
        dual_size = max(dual_size, laws.noise[MULTIPLIER, c] / data.value)
    for j in range(0, m, LANES):
        active = load(side, 0, j)
        length = sloped = splat(0.0)
        low = high = load(values, d, j)
        for c in range(d):
            gradient = load(values, c, j)
            noise = if_less(0.0, active, laws.noise[MULTIPLIER, c], laws.noise[SLACK, c])
            sloped = larger(fma(-coarser, noise, magnitude(gradient)), sloped)
            length = fma(gradient, gradient, length)
            at_lower, at_upper = mul(gradient, data.lower[c]), mul(gradient, data.upper[c])
            low, high = add(low, smaller(at_lower, at_upper)), add(high, larger(at_lower, at_upper))
        length = root(length)
        store(cell.T, 0, 0, div(1.0, length))
        store(cell.T, 1, 0, div(high, length))
        real, has_slope = less_bits(counting(j), m), less_bits(0.0, sloped)

        bits = real & has_slope & less_bits(low, mul(length, data.distance))
        flatness = div(if_less(0.0, active, dual_size, primal_size), length)
        if bits & less_bits(1.0 / CLEAR, flatness):
            note_size(f, 1.0 / greatest(if_less(0.0, sloped, flatness, 0.0)))
        while bits:
            lane = highest_bit(bits)
            bits ^= 1 << lane
            for c in range(d + 1):
                cell.rows[c, count] = values[c, j + lane] * cell.T[0, lane]
            cell.source[count], cell.reach[0, count] = j + lane, min(cell.T[1, lane], FAR)
            count += 1

        noise = if_less(0.0, active, laws.noise[MULTIPLIER, d], laws.noise[SLACK, d])
        bits = real & ~has_slope & ~less_bits(mul(noise, CLEAR / data.value), load(values, d, j))
        while bits:
            lane = highest_bit(bits)
            bits ^= 1 << lane
            row = j + lane
            for c in range(d + 1):
                note_size(f, abs(values[c, row]) * data.value / laws.noise[is_active(f.key, row), c])
            if values[d, row] < -laws.noise[is_active(f.key, row), d]:
                return EMPTY, 0
            if row < program.n_rows and values[d, row] <= laws.noise[is_active(f.key, row), d]:
                if verdict == REGULAR:
                    solve(program, f, probe, PROBE_COLUMNS, data.value)
                verdict = TIED
                level = leading(program, data, f, probe, row, TILT)
                if level < COVER and probe.values[level, row] < 0.0:
                    return INVALID, 0
    return verdict, count


@inner
def measure(cell: Cell, count: int, given: int, distance: float) -> float:
    """Find the cell's centre and, if it is thick enough, its facets. The first `given` rows are not in doubt.

    Returns the radius in multiples of the least that counts, which is `distance` near the origin.
    """
    for c in range(len(cell.centre)):
        cell.centre[c] = 0.0
    radius, end, distance = inscribe_anywhere(cell, count, distance)
    if radius > distance:
        for j in range(count):
            cell.state[j] = FACET if j < given else DOUBTFUL
    if radius > distance and given < count:
        enclose(cell, count, end, radius, distance)
        find_facets_by_scale(cell, count, distance, max(1.0, radius, _UNITS * distance))
    return radius / distance


@inner
def build(
    program: Program, data: Parametric, candidate: Candidate, probe: Columns, prune: bool
) -> tuple[int, int]:
    """`describe`, then `measure`."""
    verdict, count = describe(program, data, candidate, probe)
    if verdict > THIN:
        return verdict, count
    thickness = measure(candidate.cell, count, 0 if prune else count, data.distance)
    if _NOTICED < abs(thickness) <= 1.0:
        note_size(candidate.factors, abs(thickness) * data.distance)
    return verdict if thickness > 1.0 else THIN, count


@inner
def is_sliver(cell: Cell, count: int, distance: float) -> bool:
    """Whether a measured cell is so thin that its LPs may have taken a facet for a redundant row."""
    radius = least_slack(cell, count, 1.0)
    return radius < distance * (_SLIVER + 10 * min(farthest(cell.centre), _SLIVER))


@inner
def has_twin(candidate: Candidate, count: int, row: int, distance: float) -> bool:
    """Whether another row of the cell is the same half-space as `row`."""
    cell, d = candidate.cell, len(candidate.cell.centre)
    per_length = 1.0 / max(1.0, abs(cell.rows[d, row]))
    for j in range(0, count, LANES):
        gap = mul(magnitude(add(load(cell.rows, d, j), -cell.rows[d, row])), per_length)
        others = less_bits(counting(j), count) & ~(1 << (row - j) if j <= row < j + LANES else 0)
        if less_bits(gap, distance) & others:
            for c in range(d):
                gap = larger(magnitude(add(load(cell.rows, c, j), -cell.rows[c, row])), gap)
            twins = less_bits(gap, distance) & others
            if twins & less_bits(_NOTICED * distance, gap):
                note_size(candidate.factors, distance)
            if twins:
                return True
    return False
