"""The critical region of one active set."""

from __future__ import annotations

from typing import NamedTuple

from mpqp.arrays import FloatArray
from mpqp.kernels.callee import inner
from mpqp.kernels.facets import DOUBTFUL, FACET, FAR, enclose, find_facets
from mpqp.kernels.kkt import MULTIPLIER, SLACK, Columns, Factors, Program, factorise, is_active, solve
from mpqp.kernels.lanes import (
    LANES,
    add,
    counting,
    div,
    fma,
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
from mpqp.kernels.simplex import Cell, inscribe
from mpqp.tolerances import TOLERANCES

#: What `describe` and `build` find. TIED is REGULAR with a row that is zero throughout the region.
REGULAR, TIED, THIN, INVALID = range(4)

_ROUNDING = TOLERANCES.rounding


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
    coarser = data.zero / data.value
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
        while bits:
            lane = highest_bit(bits)
            bits ^= 1 << lane
            for c in range(d + 1):
                cell.rows[c, count] = values[c, j + lane] * cell.T[0, lane]
            cell.source[count], cell.reach[0, count] = j + lane, min(cell.T[1, lane], FAR)
            count += 1

        noise = if_less(0.0, active, laws.noise[MULTIPLIER, d], laws.noise[SLACK, d])
        bits = real & ~has_slope & ~less_bits(noise, load(values, d, j))
        while bits:
            lane = highest_bit(bits)
            bits ^= 1 << lane
            row = j + lane
            if values[d, row] < -laws.noise[is_active(f.key, row), d]:
                return INVALID, 0
            if row < program.n_rows:
                if verdict == REGULAR:
                    solve(program, f, probe, PROBE_COLUMNS, data.value)
                verdict = TIED
                level = leading(program, data, f, probe, row, TILT)
                if level < COVER and probe.values[level, row] < 0.0:
                    return INVALID, 0
    return verdict, count


@inner
def measure(cell: Cell, count: int, given: int, distance: float) -> bool:
    """Find the cell's centre and, if it is thick enough, its facets. The first `given` rows are not in doubt."""
    farthest = 0.0
    for c in range(len(cell.centre)):
        cell.centre[c] = 0.0
    radius, end = inscribe(cell, count, 1.0)
    for c in range(len(cell.centre)):
        farthest = max(farthest, abs(cell.centre[c]))
    distance += _ROUNDING * farthest
    if not radius > distance:
        return False
    for j in range(count):
        cell.state[j] = FACET if j < given else DOUBTFUL
    enclose(cell, count, end, radius, distance)
    find_facets(cell, count, distance)
    return True


@inner
def build(program: Program, data: Parametric, candidate: Candidate, probe: Columns) -> tuple[int, int]:
    """`describe`, then `measure`."""
    verdict, count = describe(program, data, candidate, probe)
    if verdict != INVALID and not measure(candidate.cell, count, 0, data.distance):
        return THIN, count
    return verdict, count


@inner
def has_twin(cell: Cell, count: int, row: int, distance: float) -> bool:
    """Whether another row of the cell is the same half-space as `row`."""
    d = len(cell.centre)
    reach = distance * max(1.0, abs(cell.rows[d, row]))
    for j in range(0, count, LANES):
        gap = magnitude(add(load(cell.rows, 0, j), -cell.rows[0, row]))
        others = less_bits(counting(j), count) & ~(1 << (row - j) if j <= row < j + LANES else 0)
        if less_bits(gap, reach) & others:
            for c in range(1, d + 1):
                gap = larger(magnitude(add(load(cell.rows, c, j), -cell.rows[c, row])), gap)
            if less_bits(gap, reach) & others:
                return True
    return False
