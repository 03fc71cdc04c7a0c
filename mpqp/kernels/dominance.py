"""Proofs that some cost is nowhere below the least of its rivals, which are quadratics on overlapping polyhedra.

The parameters in question are cut into simplices, whose vertices are points [t, 1] or rays [t, 0], and may repeat.
At a point of each, the cheapest rival is found. Where the simplex is in that rival's region, the difference of the two
costs is Σ λᵢλⱼ vᵢᵀS vⱼ with λ ≥ 0, so it is not negative if no vᵢᵀS vⱼ is. The rest is cut again. Whatever is not
proved is *open*.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.costs import HIGH, LOW, dot, multiply, subtract
from mpqp.kernels.jit import entry
from mpqp.kernels.lanes import LANES, bit_count, fma, less_bits, load, smaller, splat
from mpqp.tolerances import TOLERANCES

#: Two costs tie within this share of the cost's smallest term.
TIE = 1e-9
#: A saving of so many ties is never put down to rounding, on however thin a set it is made.
NOTICEABLE = 1e4
#: The facets of each rival that are tested for eight rivals at once.
SCREENS = 4
_MOST_HALVINGS = 6
_ROUNDING = TOLERANCES.rounding


class Simplices(NamedTuple):
    #: (room, d + 1, d + 1), how often each has been halved, and in one entry how many there are.
    vertices: FloatArray
    halvings: IntArray
    size: IntArray


class Rivals(NamedTuple):
    """Regions as in a `RegionTable`, each with its cost as a form: see `mpqp.kernels.costs`."""

    start: IntArray
    facets: FloatArray
    forms: FloatArray
    #: A lane matrix with a column for each region, which has `SCREENS` of its facets end to end.
    screens: FloatArray
    #: Zero for a region that has been dropped.
    kept: IntArray
    distance: float
    #: Costs that differ by no more than this are equal.
    tie: float


class Proof(NamedTuple):
    waiting: Simplices
    current: Simplices
    open: Simplices
    #: The cost in question as one form, and (d + 1, d + 1) how far each of its entries may be off.
    form: FloatArray
    error: FloatArray
    #: Room for that form less a rival's, for a simplex's vertices, and for the product of the two.
    difference: FloatArray
    corners: FloatArray
    product: FloatArray
    #: A point [t, 1], and a number for each vertex.
    point: FloatArray
    values: FloatArray
    #: One entry, which is set once there has been no room.
    failed: IntArray


@inner
def push(proof: Proof, source: Simplices, i: int, target: Simplices) -> int:
    at, width = target.size[0], len(proof.point)
    if at == len(target.halvings):
        proof.failed[0], at = 1, at - 1
    for v in range(width):
        for c in range(width):
            target.vertices[at, v, c] = source.vertices[i, v, c]
    target.halvings[at], target.size[0] = source.halvings[i], at + 1
    return at


@inner
def _remove(cells: Simplices, i: int) -> None:
    last = cells.size[0] = cells.size[0] - 1
    for v in range(cells.vertices.shape[1]):
        for c in range(cells.vertices.shape[1]):
            cells.vertices[i, v, c] = cells.vertices[last, v, c]
    cells.halvings[i] = cells.halvings[last]


@inline
def _reach(cells: Simplices, i: int, v: int) -> float:
    total = 0.0
    for c in range(cells.vertices.shape[2]):
        total += abs(cells.vertices[i, v, c])
    return total


@inner
def _split(proof: Proof, cells: Simplices, i: int, a: int, b: int, of_a: float, of_b: float) -> None:
    """Put a combination of two vertices in the place of each in turn."""
    d, other, length = len(proof.point) - 1, push(proof, cells, i, cells), 0.0
    for c in range(d + 1):
        cells.vertices[i, a, c] = of_a * cells.vertices[other, a, c] + of_b * cells.vertices[other, b, c]
        length += abs(cells.vertices[i, a, c])
    length = cells.vertices[i, a, d] if cells.vertices[i, a, d] > 0.0 else length
    for c in range(d + 1):
        cells.vertices[i, a, c] /= length
        cells.vertices[other, b, c] = cells.vertices[i, a, c]


@inner
def extremes(proof: Proof, i: int, rows: FloatArray, j: int, distance: float) -> tuple[int, int]:
    """A current simplex's vertices where a row is greatest and least; −1 if it is nowhere above, or below, zero."""
    cells, values, d, high, low = proof.current, proof.values, len(proof.point) - 1, -1, -1
    for v in range(d + 1):
        total = 0.0
        for c in range(d + 1):
            total += rows[j, c] * cells.vertices[i, v, c]
        noise = distance * cells.vertices[i, v, d] + _ROUNDING * _reach(cells, i, v)
        values[v] = total if abs(total) > noise else 0.0
        if values[v] > 0.0 and (high < 0 or values[v] > values[high]):
            high = v
        if values[v] < 0.0 and (low < 0 or values[v] < values[low]):
            low = v
    return high, low


@inner
def clip(proof: Proof, rows: FloatArray, j: int, distance: float, keep_rest: bool) -> None:
    """Keep what is inside a row among the current simplices. The rest waits, or is forgotten."""
    cells, i = proof.current, 0
    while i < cells.size[0] and not proof.failed[0]:
        high, low = extremes(proof, i, rows, j, distance)
        if low < 0:
            i += 1
        elif high >= 0:
            _split(proof, cells, i, high, low, -proof.values[low], proof.values[high])
        else:
            if keep_rest:
                push(proof, cells, i, proof.waiting)
            _remove(cells, i)


@inner
def take_next(proof: Proof) -> None:
    """Make the last waiting simplex the only current one, and put the point somewhere inside it."""
    cells, d, scale, weight = proof.current, len(proof.point) - 1, 1.0, 0.0
    cells.size[0] = 0
    push(proof, proof.waiting, proof.waiting.size[0] - 1, cells)
    proof.waiting.size[0] -= 1
    for v in range(d + 1):
        scale = max(scale, _reach(cells, 0, v))
        proof.point[v] = 0.0
    for v in range(d + 1):
        share = (1.0 + 0.137 * v**1.5) * (1.0 if cells.vertices[0, v, d] > 0.0 else scale)
        weight += share * cells.vertices[0, v, d]
        for c in range(d + 1):
            proof.point[c] += share * cells.vertices[0, v, c]
    for c in range(d + 1):
        proof.point[c] /= weight


@inner
def cheapest_rival(proof: Proof, rivals: Rivals) -> int:
    """The cheapest rival at the point, or −1 if none costs as little as the form."""
    point = proof.point
    width = len(point)
    best = -1
    least = rivals.tie
    for a in range(width):
        for b in range(width):
            least -= abs(point[a] * point[b]) * proof.error[a, b]
    for first in range(0, len(rivals.kept), LANES):
        depth = splat(0.0)
        for row in range(0, SCREENS * width, width):
            slack = splat(2 * rivals.distance)
            for c in range(width):
                slack = fma(point[c], load(rivals.screens, row + c, first), slack)
            depth = smaller(slack, depth)
        passing = ~less_bits(depth, 0.0) & ((1 << min(LANES, len(rivals.kept) - first)) - 1)
        while passing:
            region = first + bit_count(passing ^ (passing - 1)) - 1
            passing &= passing - 1
            excess = _excess(proof, rivals, region)
            if excess <= least:
                best = region
                least = excess
    return best


@inline
def _excess(proof: Proof, rivals: Rivals, region: int) -> float:
    """A rival's cost at the point, less the form's. Infinite if it has been dropped, or does not hold the point."""
    point = proof.point
    width = len(point)
    if not rivals.kept[region]:
        return np.inf
    for j in range(rivals.start[region], rivals.start[region + 1]):
        slack = rivals.distance
        for c in range(width):
            slack += rivals.facets[j, c] * point[c]
        if not slack >= 0.0:
            return np.inf
    excess = 0.0
    for a in range(width):
        for b in range(width):
            gap = rivals.forms[region, HIGH, a, b] - proof.form[0, HIGH, a, b]
            gap += rivals.forms[region, LOW, a, b] - proof.form[0, LOW, a, b]
            excess += point[a] * gap * point[b]
    return excess


@inner
def _is_dominated(proof: Proof, i: int, tie: float) -> bool:
    """Whether `proof.difference` is nowhere negative on a current simplex, but for the rounding of its vertices.

    Under a heavy penalty that rounding could hide a real saving, and then it counts against the proof.
    """
    cells = proof.current
    corners = proof.corners
    slopes = proof.values
    width = len(proof.point)
    for v in range(width):
        for c in range(width):
            corners[v, c] = cells.vertices[i, v, c]
        slopes[v] = multiply(proof.difference, 0, corners, v, proof.product)
        for w in range(v + 1):
            total = dot(corners, w, proof.product) + tie
            blur = _ROUNDING * (slopes[v] * _reach(cells, i, w) + slopes[w] * _reach(cells, i, v))
            total += blur if blur <= NOTICEABLE * tie else -blur
            for a in range(width):
                for b in range(width):
                    total -= abs(corners[v, a] * corners[w, b]) * proof.error[a, b]
            if not total >= 0.0:
                return False
    return True


@inner
def _halve(proof: Proof, i: int) -> None:
    """Across its longest edge, into the waiting ones. A ray's edge ends as far out again as its point is."""
    cells, width, first, second, longest = proof.waiting, len(proof.point), 0, 0, -1.0
    at = push(proof, proof.current, i, cells)
    for v in range(width):
        for w in range(v):
            length = 0.0
            for c in range(width):
                length += (cells.vertices[at, v, c] - cells.vertices[at, w, c]) ** 2.0
            if length > longest:
                first, second, longest = v, w, length
    cells.halvings[at] += 1
    of_first = 1.0 if cells.vertices[at, first, width - 1] > 0.0 else _reach(cells, at, second)
    of_second = 1.0 if cells.vertices[at, second, width - 1] > 0.0 else _reach(cells, at, first)
    _split(proof, cells, at, first, second, of_first, of_second)


@inner
def clip_to_rival(proof: Proof, rivals: Rivals, region: int) -> None:
    """What lies outside its region waits."""
    for j in range(rivals.start[region], rivals.start[region + 1]):
        clip(proof, rivals.facets, j, rivals.distance, True)


@inner
def forget_dominated(proof: Proof, rivals: Rivals, region: int) -> None:
    """Those of the current simplices on which the form is nowhere below a rival's cost. They must be in its region."""
    cells = proof.current
    subtract(proof.form, 0, rivals.forms, region, proof.difference)
    for i in range(cells.size[0] - 1, -1, -1):
        if _is_dominated(proof, i, rivals.tie):
            _remove(cells, i)


@inner
def put_off(proof: Proof) -> None:
    """Let the halves of the current simplices wait. One that has been halved too often is open."""
    cells = proof.current
    for i in range(cells.size[0]):
        if cells.halvings[i] < _MOST_HALVINGS:
            _halve(proof, i)
        else:
            push(proof, cells, i, proof.open)


@entry
def drop_dominated(
    proof: Proof, rivals: Rivals, first: int, end: int, centres: FloatArray, rays: FloatArray, steps: int
) -> None:
    """Drop each region from `first` to `end` that the other kept ones dominate. `rays` span its subspace as a cone."""
    _drop_dominated(proof, rivals, first, end, centres, rays, steps)


@inner
def _drop_dominated(
    proof: Proof, rivals: Rivals, first: int, end: int, centres: FloatArray, rays: FloatArray, steps: int
) -> None:
    d, cells = len(proof.point) - 1, proof.current
    for region in range(first, end):
        if not rivals.kept[region]:
            continue
        rivals.kept[region] = proof.failed[0] = proof.open.size[0] = proof.waiting.size[0] = 0
        for a in range(d + 1):
            proof.point[a] = centres[region, a] if a < d else 1.0
            for b in range(d + 1):
                proof.form[0, HIGH, a, b] = rivals.forms[region, HIGH, a, b]
                proof.form[0, LOW, a, b] = rivals.forms[region, LOW, a, b]
                proof.error[a, b] = 0.0
        if cheapest_rival(proof, rivals) < 0:
            rivals.kept[region] = 1
            continue
        cells.size[0] = max(len(rays), 1)
        for i in range(cells.size[0]):  # the centre, with all the rays but one
            cells.halvings[i] = 0
            for v in range(d + 1):
                for c in range(d + 1):
                    cells.vertices[i, v, c] = rays[v, c] if v < len(rays) and v != i else proof.point[c]
        # The centre of a flat region is off its planes by rounding, which must not cut a part of it away.
        for j in range(rivals.start[region], rivals.start[region + 1]):
            clip(proof, rivals.facets, j, rivals.distance / 10, False)
        for i in range(cells.size[0]):
            push(proof, cells, i, proof.waiting)
        left = steps if cells.size[0] else 0
        while left and proof.waiting.size[0] and not proof.failed[0] and not proof.open.size[0]:
            take_next(proof)
            winner, left = cheapest_rival(proof, rivals), left - 1
            if winner < 0:
                proof.failed[0] = 1
            else:
                clip_to_rival(proof, rivals, winner)
                forget_dominated(proof, rivals, winner)
                put_off(proof)
        rivals.kept[region] = not left or proof.failed[0] != 0 or proof.open.size[0] != 0
