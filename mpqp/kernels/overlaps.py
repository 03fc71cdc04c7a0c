"""Point location among overlapping regions: the cheapest of those that a tree of boxes leads to."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.costs import HIGH, dot, multiply, subtract
from mpqp.kernels.jit import entry
from mpqp.tolerances import TOLERANCES

_ROUNDING = TOLERANCES.rounding
#: Beyond a sharp corner, a point may be so many times as far from a region as from the planes of its facets.
CORNER = 100.0


class BoxTree(NamedTuple):
    """Node k sends a point to child[k] if t[axis[k]] < level[k], and else to the next node. Leaves have 0."""

    axis: IntArray
    level: FloatArray
    child: IntArray
    #: Leaf k may meet the regions members[first[k]:end[k]], which are in ascending order.
    first: IntArray
    end: IntArray
    members: IntArray


class Candidates(NamedTuple):
    """Regions as in a `RegionTable`, each with its cost as a form: see `mpqp.kernels.costs`."""

    start: IntArray
    facets: FloatArray
    laws: FloatArray
    forms: FloatArray
    #: Costs that differ by no more than this are equal.
    tie: float


class Room(NamedTuple):
    """For one point [t, 1], the difference of two forms, and the product of those."""

    point: FloatArray
    difference: FloatArray
    product: FloatArray


@entry
def cheapest(
    thetas: FloatArray,
    frame: FloatArray,
    margin: float,
    tree: BoxTree,
    candidates: Candidates,
    room: Room,
    regions: IntArray,
    x: FloatArray,
) -> None:
    """Of regions whose costs tie, the first wins. `frame` has the chart's projection, and then its origin."""
    _cheapest(thetas, frame, margin, tree, candidates, room, regions, x)


@inner
def _cheapest(
    thetas: FloatArray,
    frame: FloatArray,
    margin: float,
    tree: BoxTree,
    candidates: Candidates,
    room: Room,
    regions: IntArray,
    x: FloatArray,
) -> None:
    point = room.point
    d = point.shape[1] - 1
    for i in range(len(thetas)):
        size = 0.0
        for c in range(d):
            total = 0.0
            for k in range(thetas.shape[1]):
                total += frame[c, k] * (thetas[i, k] - frame[len(frame) - 1, k])
            point[0, c] = total
            size += abs(total)
        node = 0
        while tree.child[node] > 0:
            node = tree.child[node] + (point[0, tree.axis[node]] >= tree.level[node])
        best = _winner(tree, node, candidates, room, margin + _ROUNDING * size) if size < np.inf else -1
        regions[i] = best
        for row in range(x.shape[1]):
            total = np.nan
            if best >= 0:
                total = candidates.laws[best, row, d]
                for c in range(d):
                    total += candidates.laws[best, row, c] * point[0, c]
            x[i, row] = total


@inline
def _winner(tree: BoxTree, leaf: int, candidates: Candidates, room: Room, margin: float) -> int:
    """The best of the regions that hold the point, unless one that misses it by less than the margin is better."""
    inside = beside = -1
    beside_miss = 0.0
    lowest = highest = np.inf
    for k in range(tree.first[leaf], tree.end[leaf]):
        region = tree.members[k]
        miss = _miss(candidates, region, room.point, margin)
        if miss == 0.0 and inside < 0:
            inside = region
        elif miss == 0.0:
            if highest == np.inf:  # most points are in one region, and need no cost
                lowest, highest = _cost_range(candidates, inside, room.point)
            low, high = _cost_range(candidates, region, room.point)
            if high < lowest or (low < highest and _is_cheaper(candidates, region, inside, room, 0.0)):
                inside = region
                lowest = low
                highest = high
        elif miss <= margin and (
            beside < 0 or _is_cheaper(candidates, region, beside, room, miss - beside_miss)
        ):
            beside = region
            beside_miss = miss
    if beside < 0 or inside < 0:
        return max(beside, inside)
    if beside < inside:
        return inside if _is_cheaper(candidates, inside, beside, room, -beside_miss) else beside
    return beside if _is_cheaper(candidates, beside, inside, room, beside_miss) else inside


@inline
def _miss(candidates: Candidates, region: int, point: FloatArray, margin: float) -> float:
    """How far the point is beyond the region's facets, if that is within the margin."""
    d = point.shape[1] - 1
    miss = 0.0
    for j in range(candidates.start[region], candidates.start[region + 1]):
        slack = candidates.facets[j, d]
        for c in range(d):
            slack += candidates.facets[j, c] * point[0, c]
        if slack < -margin:
            return np.inf
        miss = max(miss, -slack)
    return miss


@inline
def _cost_range(candidates: Candidates, region: int, point: FloatArray) -> tuple[float, float]:
    """Bounds on a cost from its high parts alone, which settle most comparisons."""
    d = point.shape[1] - 1
    cost = candidates.forms[region, HIGH, d, d]
    terms = abs(cost)
    for a in range(d):
        for b in range(a, d + 1):
            term = candidates.forms[region, HIGH, a, b] * point[0, a] * point[0, b] * (1.0 if a == b else 2.0)
            cost += term
            terms += abs(term)
    error = _ROUNDING * terms + candidates.tie
    return cost - error, cost + error


@inner
def _is_cheaper(candidates: Candidates, region: int, rival: int, room: Room, farther: float) -> bool:
    """`farther` is by how much more the region misses the point than its rival does.

    A cost means nothing outside its region, and under a heavy penalty it plunges there. So what a region could gain
    over that distance does not count.
    """
    subtract(candidates.forms, region, candidates.forms, rival, room.difference)
    slope = 2.0 * multiply(room.difference, 0, room.point, 0, room.product)
    excess = dot(room.point, 0, room.product)
    return abs(excess) > candidates.tie and excess + CORNER * farther * slope < 0.0
