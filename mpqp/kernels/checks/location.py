"""Which regions hold some points, from the table alone."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inner
from mpqp.kernels.checks.jit import entry
from mpqp.kernels.lanes import LANES, add, fma, if_less, larger, less_bits, load, smaller, splat, store
from mpqp.kernels.lookup import GOLDEN, GREEDY_STEPS, LONGEST_WALK, OUTSIDE, UNSURE
from mpqp.kernels.screening import value_at
from mpqp.polyhedra.table import BOUNDARY, RegionTable


@entry
def walk(table: RegionTable, t: FloatArray, margins: FloatArray, exact: float, regions: IntArray) -> None:
    """The walk of `mpqp.kernels.lookup` without its map. Each region is replaced by where a walk from it ends."""
    for i in range(len(t)):
        regions[i] = _walk(table, t, i, margins[i], exact, regions[i])


@inner
def _walk(table: RegionTable, t: FloatArray, i: int, margin: float, exact: float, region: int) -> int:
    for step in range(LONGEST_WALK):
        worst = urgency = edge = 0.0
        following = -1
        for j in range(table.facet_start[region], table.facet_start[region + 1]):
            excess = -value_at(table.facets, j, t, i)
            beyond = table.beyond[j]
            edge = max(edge, excess if beyond == BOUNDARY else 0.0)
            worst = max(worst, 0.0 if beyond == BOUNDARY else excess)
            if step >= GREEDY_STEPS:  # it may be going round in circles, so weigh the facets erratically
                excess = np.sqrt(np.sqrt(max(excess, 0.0))) * ((beyond + 1) * GOLDEN * step * step % 1.0)
            excess = excess if beyond >= 0 else 0.0
            following = beyond if excess > urgency else following
            urgency = max(urgency, excess)
        if edge > margin:
            return OUTSIDE
        if worst <= exact:
            return region if edge <= exact else UNSURE
        if not 0 <= following < len(table.centre):
            break
        region = following
    return UNSURE


@entry
def count_holders(
    table: RegionTable, regions: IntArray, points: FloatArray, levels: FloatArray, tally: FloatArray
) -> None:
    """The lane matrices have a column for each point. A point's *depth* in a region is its least slack there.

    Raise tally[0] to the greatest depth, which is exact unless it is below levels[0]. Add to tally[1] the regions in
    which the depth is above levels[1].
    """
    _count_holders(table, regions, points, levels, tally)


@inner
def _count_holders(
    table: RegionTable, regions: IntArray, points: FloatArray, levels: FloatArray, tally: FloatArray
) -> None:
    d = len(points)
    for place in range(len(regions)):
        region = regions[place]
        for k in range(0, tally.shape[1], LANES):
            depth = splat(np.inf)
            for j in range(table.facet_start[region], table.facet_start[region + 1]):
                slack = splat(table.facets[j, d])
                for axis in range(d):
                    slack = fma(table.facets[j, axis], load(points, axis, k), slack)
                depth = smaller(slack, depth)
                if less_bits(depth, load(levels, 0, k)) == (1 << LANES) - 1:
                    break
            store(tally, 0, k, larger(depth, load(tally, 0, k)))
            store(tally, 1, k, add(load(tally, 1, k), if_less(load(levels, 1, k), depth, 1.0, 0.0)))
