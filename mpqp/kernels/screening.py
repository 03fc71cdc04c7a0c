"""Point location that needs no neighbours: for points in cracks, and for solutions with gaps.

A region's *screens* are the few of its rows that rule out most other regions' centres. They are tested for eight
regions at once: screen k of the regions 8b to 8b + 7 is the d + 1 rows of a lane matrix from (b SCREENS + k)(d + 1).
"""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.jit import entry
from mpqp.kernels.lanes import LANES, bit_count, fma, highest_bit, less_bits, load, smaller, splat, summed
from mpqp.kernels.lookup import EXACT, OUTSIDE

SCREENS, PROBES = 4, 64
_PROJECTIONS = 8


@entry
def choose_screens(
    start: IntArray, facets: FloatArray, probes: FloatArray, masks: IntArray, screens: FloatArray
) -> None:
    """`probes` has a point in each of its `PROBES` columns, and `masks` has room for any region's rows."""
    _choose_screens(start, facets, probes, masks, screens)


@inner
def _choose_screens(
    start: IntArray, facets: FloatArray, probes: FloatArray, masks: IntArray, screens: FloatArray
) -> None:
    d = facets.shape[1] - 1
    for region in range(len(start) - 1):
        first, count, left = start[region], start[region + 1] - start[region], -1
        for j in range(count):
            masks[j] = 0
            for lane in range(0, PROBES, LANES):
                slack = splat(facets[first + j, d])
                for c in range(d):
                    slack = fma(facets[first + j, c], load(probes, c, lane), slack)
                masks[j] |= less_bits(slack, 0.0) << lane
        for k in range(min(SCREENS, count)):
            best, most = 0, -1
            for j in range(count):
                score = PROBES * bit_count(masks[j] & left) + bit_count(masks[j])
                if score > most:
                    best, most = j, score
            left, masks[best] = left & ~masks[best], 0
            for c in range(d + 1):
                screens[(region // LANES * SCREENS + k) * (d + 1) + c, region % LANES] = facets[
                    first + best, c
                ]


@inline
def value_at(rows: FloatArray, j: int, points: FloatArray, i: int) -> float:
    """rows[j] @ [points[i], 1]"""
    d, whole, parts = points.shape[1], points.shape[1] & -LANES, splat(0.0)
    for c in range(0, whole, LANES):
        parts = fma(load(rows, j, c), load(points, i, c), parts)
    total = rows[j, d] + summed(parts)
    for c in range(whole, d):
        total += rows[j, c] * points[i, c]
    return total


@inner
def _depth(
    start: IntArray, facets: FloatArray, region: int, points: FloatArray, i: int, floor: float
) -> float:
    """A point's least slack in a region, if that is negative and not below `floor`."""
    least = 0.0
    for j in range(start[region], start[region + 1]):
        least = min(least, value_at(facets, j, points, i))
        if least < floor:
            break
    return least


@entry
def spread_duals(
    points: FloatArray,
    regions: IntArray,
    start: IntArray,
    active: IntArray,
    laws: FloatArray,
    dual: FloatArray,
) -> None:
    """Put the multipliers of each point's active constraints in their places."""
    for i in range(len(points)):
        if regions[i] >= 0:
            for j in range(start[regions[i]], start[regions[i] + 1]):
                dual[i, active[j]] = value_at(laws, j, points, i)


@entry
def search(
    points: FloatArray,
    margins: FloatArray,
    start: IntArray,
    facets: FloatArray,
    screens: FloatArray,
    laws: FloatArray,
    regions: IntArray,
    x: FloatArray,
) -> None:
    """For each t, the region that it is least outside of, and x there by `laws`, which has a row for each entry.

    An entry of `regions` may come in as a region to try first, or as OUTSIDE to be passed over. With no screens,
    only that region is tried. A point outside its region is moved onto it, because a steep law must not be carried
    past its edge.
    """
    _search(points, margins, start, facets, screens, laws, regions, x)


@inner
def _search(
    points: FloatArray,
    margins: FloatArray,
    start: IntArray,
    facets: FloatArray,
    screens: FloatArray,
    laws: FloatArray,
    regions: IntArray,
    x: FloatArray,
) -> None:
    d, n = points.shape[1], x.shape[1]
    for i in range(len(points)):
        suggested, best, depth = regions[i], OUTSIDE, -margins[i]
        if suggested >= 0:
            least = _depth(start, facets, suggested, points, i, depth)
            if least >= depth:
                best, depth = suggested, least
        for block in range(len(screens) // (SCREENS * (d + 1)) if suggested != OUTSIDE else 0):
            if depth >= -EXACT * margins[i]:
                break
            # Four sums at a time, since each has to wait for its own last term.
            row, step = block * SCREENS * (d + 1), d + 1
            first, second = load(screens, row + d, 0), load(screens, row + step + d, 0)
            third, fourth = load(screens, row + 2 * step + d, 0), load(screens, row + 3 * step + d, 0)
            for c in range(d):
                t = splat(points[i, c])
                first, second = (
                    fma(t, load(screens, row + c, 0), first),
                    fma(t, load(screens, row + step + c, 0), second),
                )
                third = fma(t, load(screens, row + 2 * step + c, 0), third)
                fourth = fma(t, load(screens, row + 3 * step + c, 0), fourth)
            failing = less_bits(smaller(smaller(first, second), smaller(third, fourth)), depth)
            passing = ((1 << min(LANES, len(start) - 1 - block * LANES)) - 1) & ~failing
            while passing:
                lane = highest_bit(passing)
                passing ^= 1 << lane
                least = _depth(start, facets, block * LANES + lane, points, i, depth)
                if least >= depth:
                    best, depth = block * LANES + lane, least
        regions[i] = best
        for _ in range(_PROJECTIONS if best >= 0 and depth < 0.0 else 0):
            for j in range(start[best], start[best + 1]):
                value = value_at(facets, j, points, i)
                for c in range(d if value < 0.0 else 0):
                    points[i, c] -= value * facets[j, c]
        for row in range(n):
            x[i, row] = value_at(laws, best * n + row, points, i) if best >= 0 else np.nan
