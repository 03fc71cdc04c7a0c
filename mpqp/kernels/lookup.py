"""Point location: a grid suggests a region, and a walk across facets corrects it.

The walk reads a *map*, a matrix with one lane's width. A region is a header row (its index, and the row at which
it ends) and then blocks of eight facets: d rows of gradients, one of constants, and one with the header row of the
region beyond each facet or a negative code.

A *frame* has the chart's projection in its first p rows, and then the rows named below.
"""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner, on_stack
from mpqp.kernels.jit import entry
from mpqp.kernels.lanes import (
    LANES,
    add,
    fma,
    fraction,
    greatest,
    if_less,
    larger,
    less_bits,
    load,
    mul,
    root,
    splat,
    store,
)
from mpqp.polyhedra.table import BOUNDARY, NEGLIGIBLE
from mpqp.tolerances import TOLERANCES

ORIGIN, GRID_LOWER, GRID_DENSITY, GRID_CELLS, MARGIN = range(5)
OUTSIDE, UNSURE = -1, -2

_ROUNDING = TOLERANCES.rounding
#: A point this share of the margin outside a region is as good as inside; look no further.
EXACT = 1e-4
GREEDY_STEPS, LONGEST_WALK = 20, 200
GOLDEN = (5**0.5 - 1) / 2


@inline
def _walk(atlas: FloatArray, t: FloatArray, d: int, margin: float, exact: float, at: int) -> tuple[int, int]:
    """Cross the most violated facet until none is by `exact`.

    Returns the region, OUTSIDE or UNSURE, and the last header.
    """
    for step in range(LONGEST_WALK):
        worst = urgency = edge = splat(0.0)
        following = splat(-1.0)
        for block in range(at + 1, int(atlas[at, 1]), d + 2):
            excess = mul(-1.0, load(atlas, block + d, 0))
            for c in range(d):
                excess = fma(-t[c], load(atlas, block + c, 0), excess)
            beyond = load(atlas, block + d + 1, 0)
            outer = if_less(beyond, 0.0, if_less(beyond, BOUNDARY, 0.0, excess), 0.0)
            edge, worst = larger(outer, edge), larger(if_less(0.0, outer, 0.0, excess), worst)
            if step >= GREEDY_STEPS:  # it may be going round in circles, so weigh the facets erratically
                turn = mul(add(beyond, 1.0), GOLDEN * step * step)
                excess = mul(root(root(larger(excess, 0.0))), fraction(turn))
            excess = if_less(beyond, 0.0, 0.0, excess)
            following = if_less(urgency, excess, beyond, following)
            urgency = larger(excess, urgency)
        # The solvable parameters are a convex set, so its boundary excludes for all regions.
        if less_bits(margin, edge):
            return OUTSIDE, at
        if not less_bits(exact, worst):
            return UNSURE if less_bits(exact, edge) else int(atlas[at, 0]), at
        chosen = int(greatest(if_less(urgency, greatest(urgency), -1.0, following)))
        if chosen < 0:
            break
        at = chosen
    return UNSURE, at


@entry
def look_up(
    thetas: FloatArray,
    x: FloatArray,
    regions: IntArray,
    frame: FloatArray,
    grid: IntArray,
    atlas: FloatArray,
    laws: FloatArray,
) -> int:
    """Locate each θ of a flat array, and put its optimiser in the flat array x unless that is empty.

    Returns how many are OUTSIDE or UNSURE. The arguments are few and plain because for a single point they cost
    more than the search.
    """
    return _look_up(thetas, x, regions, frame, grid, atlas, laws)


@inner
def _look_up(
    thetas: FloatArray,
    x: FloatArray,
    regions: IntArray,
    frame: FloatArray,
    grid: IntArray,
    atlas: FloatArray,
    laws: FloatArray,
) -> int:
    p, n, d, missed = frame.shape[1], laws.shape[1] if len(x) else 0, laws.shape[2] - 1, 0
    t = on_stack(p)
    for i in range(len(regions)):
        size = off = cell = 0.0
        for c in range(p):
            total = 0.0
            for k in range(p):
                total += frame[c, k] * (thetas[i * p + k] - frame[p + ORIGIN, k])
            t[c] = total
            size += abs(total)
            if c < d:
                cells = frame[p + GRID_CELLS, c]
                place = np.floor((total - frame[p + GRID_LOWER, c]) * frame[p + GRID_DENSITY, c])
                cell = cell * cells + min(max(place, 0.0), cells - 1)
            else:
                off = max(off, abs(total))
        margin, region = frame[p + MARGIN, 0] + _ROUNDING * size, OUTSIDE
        if size < np.inf and off <= margin and len(laws):
            region = _walk(atlas, t, d, margin, EXACT * frame[p + MARGIN, 0], grid[int(cell)])[0]
        regions[i] = region
        missed += region < 0
        for row in range(n):
            total = np.nan
            if region >= 0:
                total = laws[region, row, d]
                for c in range(d):
                    total += laws[region, row, c] * t[c]
            x[i * n + row] = total
    return missed


@entry
def draw_map(
    start: IntArray,
    facets: FloatArray,
    beyond: IntArray,
    header: IntArray,
    frame: FloatArray,
    grid: IntArray,
    atlas: FloatArray,
) -> None:
    """Fill the map, given each region's header row, and give each grid cell the region nearest its middle."""
    _draw_map(start, facets, beyond, header, frame, grid, atlas)


@inner
def _draw_map(
    start: IntArray,
    facets: FloatArray,
    beyond: IntArray,
    header: IntArray,
    frame: FloatArray,
    grid: IntArray,
    atlas: FloatArray,
) -> None:
    p, d = frame.shape[1], facets.shape[1] - 1
    for region in range(len(start) - 1):
        at = header[region]
        atlas[at, 0], atlas[at, 1] = region, header[region + 1]
        for block in range(at + 1, header[region + 1], d + 2):
            store(atlas, block + d + 1, 0, NEGLIGIBLE)
        for k in range(start[region + 1] - start[region]):
            j, block, lane = start[region] + k, at + 1 + k // LANES * (d + 2), k % LANES
            for c in range(d + 1):
                atlas[block + c, lane] = facets[j, c]
            atlas[block + d + 1, lane] = header[beyond[j]] if beyond[j] >= 0 else beyond[j]

    t, at = on_stack(p), 0
    for cell in range(len(grid)):
        rest = cell
        for c in range(d - 1, -1, -1):
            rest, place = divmod(rest, int(frame[p + GRID_CELLS, c]))
            t[c] = frame[p + GRID_LOWER, c] + (place + 0.5) / frame[p + GRID_DENSITY, c]
        grid[cell] = at = _walk(atlas, t, d, frame[p + MARGIN, 0], frame[p + MARGIN, 0], at)[1]
