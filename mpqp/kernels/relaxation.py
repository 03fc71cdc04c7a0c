"""The continuous relaxation of a subtree of assignments: where it may win, and the best assignment at one point."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inner
from mpqp.kernels.costs import HIGH, LOW, two_sum
from mpqp.kernels.dominance import (
    Proof,
    Rivals,
    cheapest_rival,
    clip,
    clip_to_rival,
    extremes,
    forget_dominated,
    push,
    put_off,
    take_next,
)
from mpqp.kernels.exchange import partners
from mpqp.kernels.expansion import Context
from mpqp.kernels.factorisation import factorise
from mpqp.kernels.jit import entry
from mpqp.kernels.kkt import CLEAR, MULTIPLIER, SLACK, solve
from mpqp.kernels.lanes import LANES, fma, lane_matrix, less_bits, load, set_row, splat
from mpqp.kernels.pivoting import DIRECTION, GENERIC, LOST, NO_SOLUTION, VALUE, aim, settle

#: A relaxed integer this near to a whole number counts as whole, in choosing where to branch.
WHOLE = 1e-6
#: The pieces of a relaxation's optimum that are remembered.
_PIECES = 64


class Pieces(NamedTuple):
    """The last few active sets that were optimal for a subtree's relaxation. Most later points lie in one of them."""

    #: One entry: how many have been found. The newest takes the place of the oldest.
    found: IntArray
    #: A lane matrix in which each piece has d + 1 rows: every slack or multiplier as a function of [t, 1].
    values: FloatArray
    #: The rounding error of each of those rows.
    noise: FloatArray
    #: Each piece has a block of rows for its multipliers, of which so many are in use.
    multipliers: FloatArray
    counts: IntArray
    #: The law of x, the cost as a symmetric matrix, and the sizes of the cost's terms.
    law: FloatArray
    cost: FloatArray
    terms: FloatArray


def new_pieces(n: int, rows: int, width: int) -> Pieces:
    return Pieces(
        found=np.zeros(1, np.int64),
        values=lane_matrix(_PIECES * width, rows),
        noise=np.zeros((_PIECES, width)),
        multipliers=np.zeros((_PIECES * rows, width)),
        counts=np.zeros(_PIECES, np.int64),
        law=np.zeros((_PIECES, n, width)),
        cost=np.zeros((_PIECES, width, width)),
        terms=np.zeros((_PIECES, width, width)),
    )


class Relaxed(NamedTuple):
    """The relaxed cost ½xᵀQx + (h @ [t, 1])ᵀx, and room for pieces of its optimum and for one row."""

    Q: FloatArray
    h: FloatArray
    #: One form, which the user's cost is above that by at least.
    offset: FloatArray
    #: The relaxed optimum may be off by this share of its terms, and of the cost's largest term.
    accuracy: float
    largest_term: float
    #: Whether the optimal cost is convex in t, so that its tangent planes hold everywhere.
    convex: bool
    pieces: Pieces
    row: FloatArray
    #: A point that was left open, and the relaxed x there.
    point: FloatArray
    x: FloatArray
    #: The integers' positions. Their lower and upper bounds are these rows, or −1, with these constants.
    integers: IntArray
    rows: IntArray
    at_zero: FloatArray
    per_unit: FloatArray


@entry
def narrow(
    proof: Proof,
    rivals: Rivals,
    context: Context,
    relaxed: Relaxed,
    ranges: FloatArray,
    steps: int,
    most_open: int,
) -> None:
    """Leave open those parts of the waiting simplices where the relaxation may be feasible and beat the rivals.

    It stops after so many steps or open simplices, and the rest are then still waiting.
    """
    _narrow(proof, rivals, context, relaxed, ranges, steps, most_open)


@inner
def _narrow(
    proof: Proof,
    rivals: Rivals,
    context: Context,
    relaxed: Relaxed,
    ranges: FloatArray,
    steps: int,
    most_open: int,
) -> None:
    f = context.candidate.factors
    _bound_integers(context, relaxed, ranges, 0)
    relaxed.pieces.found[0] = 0
    for _ in range(steps):
        if proof.failed[0] or not proof.waiting.size[0] or proof.open.size[0] >= most_open:
            return
        take_next(proof)
        piece = _piece_at(relaxed.pieces, len(context.program.G), proof.point)
        if piece < 0:
            outcome, witness = _solve_at(context, proof.point)
            if outcome == LOST:
                proof.failed[0] = 1
                return
            if f.closest[0] < CLEAR:
                push(proof, proof.current, 0, proof.open)
                continue
            if outcome == NO_SOLUTION:
                _unit_row(context, witness, relaxed.row, 0)
                _cut_off(proof, relaxed.row, rivals.distance)
                continue
            piece = _add_piece(context, relaxed)
        _hold_against_rivals(proof, rivals, relaxed, piece)


@inner
def _solve_at(context: Context, point: FloatArray) -> tuple[int, int]:
    """`_settle_at`, and then the laws of the active set at which that ends."""
    f = context.candidate.factors
    outcome, witness = _settle_at(context, point)
    if outcome != LOST:
        f.closest[0] = 1.0
        factorise(context.program, f)
        if outcome == NO_SOLUTION:
            partners(context.program, f, context.crossing.edge, witness)
        solve(context.program, f, context.candidate.laws, len(point), context.data.value)
    return outcome, witness


@inner
def _piece_at(pieces: Pieces, rows: int, point: FloatArray) -> int:
    """The newest in which no slack or multiplier is negative by more than its rounding; or −1."""
    width = len(point)
    for age in range(min(pieces.found[0], _PIECES)):
        piece = (pieces.found[0] - 1 - age) % _PIECES
        noise = 0.0
        for c in range(width):
            noise += pieces.noise[piece, c] * abs(point[c])
        first = 0
        while first < rows:
            values = splat(noise)
            for c in range(width):
                values = fma(point[c], load(pieces.values, piece * width + c, first), values)
            if less_bits(values, 0.0) & ((1 << min(LANES, rows - first)) - 1):
                break
            first += LANES
        if first >= rows:
            return piece
    return -1


@inner
def _add_piece(context: Context, relaxed: Relaxed) -> int:
    """That of the candidate."""
    pieces = relaxed.pieces
    f = context.candidate.factors
    laws = context.candidate.laws
    rows = len(context.program.G)
    width = pieces.noise.shape[1]
    piece = pieces.found[0] % _PIECES
    pieces.found[0] += 1
    for c in range(width):
        set_row(pieces.values, piece * width + c, 1.0, laws.values, c, rows)
        pieces.noise[piece, c] = min(laws.noise[SLACK, c], laws.noise[MULTIPLIER, c])
    pieces.counts[piece] = f.sizes[0]
    for a in range(f.sizes[0]):
        _unit_row(context, f.active[a], pieces.multipliers, piece * (len(pieces.multipliers) // _PIECES) + a)
    _find_cost(context, relaxed, piece)
    return piece


@inner
def _hold_against_rivals(proof: Proof, rivals: Rivals, relaxed: Relaxed, piece: int) -> None:
    """Settle the current simplex as far as one rival and one piece can, which is the relaxed optimum at the point.

    A piece's cost is a lower bound wherever its multipliers are not negative. If the optimum is convex, the tangent
    plane is one everywhere, and so cuts no simplex. But it proves nothing near a point where assignments tie.
    """
    pieces = relaxed.pieces
    _take_form(proof, relaxed, piece, False)
    winner = cheapest_rival(proof, rivals)
    if winner < 0:
        if np.isnan(relaxed.x[0]):
            for c in range(len(relaxed.point)):
                relaxed.point[c] = proof.point[c]
            for i in range(len(relaxed.x)):
                relaxed.x[i] = 0.0
                for c in range(len(proof.point)):
                    relaxed.x[i] += pieces.law[piece, i, c] * proof.point[c]
        push(proof, proof.current, 0, proof.open)
        return
    clip_to_rival(proof, rivals, winner)
    if relaxed.convex:
        _take_form(proof, relaxed, piece, True)
        forget_dominated(proof, rivals, winner)
        _take_form(proof, relaxed, piece, False)
    first = piece * (len(pieces.multipliers) // _PIECES)
    for row in range(first, first + pieces.counts[piece]):
        clip(proof, pieces.multipliers, row, rivals.distance / 100, True)
    forget_dominated(proof, rivals, winner)
    put_off(proof)


@inner
def _unit_row(context: Context, which: int, rows: FloatArray, j: int) -> None:
    """Make rows[j] a slack or a multiplier, without its rounding errors."""
    laws, width, length = context.candidate.laws, rows.shape[1], 0.0
    kind = (context.candidate.factors.key[which >> 6] >> (which & 63)) & 1
    for c in range(width):
        rows[j, c] = laws.values[c, which] if abs(laws.values[c, which]) > laws.noise[kind, c] else 0.0
        length += rows[j, c] ** 2.0 if c < width - 1 else 0.0
    for c in range(width if length > 0.0 else 0):
        rows[j, c] /= np.sqrt(length)


@inner
def _cut_off(proof: Proof, row: FloatArray, distance: float) -> None:
    """Let the current simplex wait without what a cut rules out. A face on the cut stays, since it may be feasible."""
    cells, width, on, at_point = proof.current, len(proof.point), -1, 0.0
    high, low = extremes(proof, 0, row, 0, distance)
    for v in range(width):
        at_point += row[0, v] * proof.point[v]
        if proof.values[v] == 0.0 and cells.vertices[0, v, width - 1] > 0.0:
            on = v
    if low < 0 or (high >= 0 and at_point > -distance):
        push(proof, cells, 0, proof.open)
        return
    if high >= 0:
        clip(proof, row, 0, distance, False)
    elif on < 0:
        return
    for v in range(width if high < 0 else 0):
        for c in range(width if proof.values[v] < 0.0 else 0):
            cells.vertices[0, v, c] = cells.vertices[0, on, c]
    for i in range(cells.size[0]):
        push(proof, cells, i, proof.waiting)


@inner
def _find_cost(context: Context, relaxed: Relaxed, piece: int) -> None:
    """The candidate's law, and its cost."""
    units = context.units
    law = relaxed.pieces.law
    cost = relaxed.pieces.cost
    terms = relaxed.pieces.terms
    n = law.shape[1]
    width = law.shape[2]
    for i in range(n):
        for c in range(width):
            law[piece, i, c] = units.shift[i, c]
        for j in range(units.lift.shape[1]):
            for c in range(width if units.lift[i, j] != 0.0 else 0):
                law[piece, i, c] += units.lift[i, j] * context.candidate.laws.x[j, c]
    for a in range(width):
        for b in range(width):
            cost[piece, a, b] = terms[piece, a, b] = 0.0
    for i in range(n):
        for b in range(width):
            pull = relaxed.h[i, b]
            size = abs(pull)
            for j in range(n):
                term = relaxed.Q[i, j] * law[piece, j, b] / 2
                pull += term
                size += abs(term)
            for a in range(width):
                cost[piece, a, b] += law[piece, i, a] * pull / 2
                cost[piece, b, a] += law[piece, i, a] * pull / 2
                terms[piece, a, b] += abs(law[piece, i, a]) * size / 2
                terms[piece, b, a] += abs(law[piece, i, a]) * size / 2


@inner
def _take_form(proof: Proof, relaxed: Relaxed, piece: int, by_tangent: bool) -> None:
    """Make a piece's cost the form, or else its tangent plane at the point."""
    cost = proof.corners
    terms = proof.error
    width = len(cost)
    for a in range(width):
        for b in range(width):
            cost[a, b] = relaxed.pieces.cost[piece, a, b]
            terms[a, b] = relaxed.pieces.terms[piece, a, b]
    if by_tangent:
        _take_tangent(proof, cost, terms)
    terms[width - 1, width - 1] += relaxed.largest_term
    for a in range(width):
        for b in range(width):
            high, error = two_sum(relaxed.offset[0, HIGH, a, b], cost[a, b])
            proof.form[0, HIGH, a, b] = high
            proof.form[0, LOW, a, b] = error + relaxed.offset[0, LOW, a, b]
            proof.error[a, b] = relaxed.accuracy * terms[a, b]


@inner
def _take_tangent(proof: Proof, cost: FloatArray, terms: FloatArray) -> None:
    """Replace a cost by its tangent plane at the point, and the sizes of its terms by those of that plane."""
    point = proof.point
    d = len(point) - 1
    value = size = 0.0
    for a in range(d + 1):
        slope = steepest = 0.0
        for b in range(d + 1):
            slope += cost[a, b] * point[b]
            steepest += terms[a, b] * abs(point[b])
            cost[a, b] = terms[a, b] = 0.0
        cost[a, d] = slope
        terms[a, d] = steepest
        value += slope * point[a]
        size += steepest * abs(point[a])
    for a in range(d):
        cost[d, a] = cost[a, d]
        terms[d, a] = terms[a, d]
    cost[d, d] = 2 * cost[d, d] - value
    terms[d, d] = 2 * terms[d, d] + size


@entry
def best_assignment(
    context: Context, relaxed: Relaxed, stack: FloatArray, best: FloatArray, steps: int
) -> None:
    """Improve on the assignment `best` at `relaxed.point`, by branch and bound within the ranges stack[0].

    It only suggests what to solve next, so nothing rests on its being right.
    """
    _best_assignment(context, relaxed, stack, best, steps)


@inner
def _best_assignment(
    context: Context, relaxed: Relaxed, stack: FloatArray, best: FloatArray, steps: int
) -> None:
    count, top, least = len(best), 1, np.inf
    for k in range(count):
        stack[1, 0, k] = stack[1, 1, k] = best[k]
    while top >= 0 and steps:
        _bound_integers(context, relaxed, stack, top)
        cost, chosen, steps = _cost_at_point(context, relaxed), -1, steps - 1
        if not cost + relaxed.accuracy * (abs(cost) + relaxed.largest_term) < least:
            top -= 1
            continue
        for k in range(count):
            value = relaxed.x[relaxed.integers[k]]
            if (
                chosen < 0
                and stack[top, 0, k] < value < stack[top, 1, k]
                and abs(value - np.rint(value)) > WHOLE
            ):
                chosen = k
        if chosen < 0:
            for k in range(count):
                best[k] = min(
                    max(np.rint(relaxed.x[relaxed.integers[k]]), stack[top, 0, k]), stack[top, 1, k]
                )
            least, top = cost, top - 1
        elif top + 1 == len(stack):
            return
        else:
            value = relaxed.x[relaxed.integers[chosen]]
            for k in range(count):
                stack[top + 1, 0, k], stack[top + 1, 1, k] = stack[top, 0, k], stack[top, 1, k]
            up = int(value - np.floor(value) > 0.5)
            stack[top + up, 0, chosen], stack[top + 1 - up, 1, chosen] = np.ceil(value), np.floor(value)
            top += 1


@inner
def _bound_integers(context: Context, relaxed: Relaxed, ranges: FloatArray, which: int) -> None:
    for side in range(2):
        for k in range(len(relaxed.integers)):
            if relaxed.rows[side, k] >= 0:
                level = relaxed.at_zero[side, k] + relaxed.per_unit[side, k] * ranges[which, side, k]
                context.data.g[len(relaxed.point), relaxed.rows[side, k]] = level


@inner
def _settle_at(context: Context, point: FloatArray) -> tuple[int, int]:
    """With no leaning, so that a point on the edge of the domain has a solution."""
    data, crossing = context.data, context.crossing
    for c in range(len(crossing.point)):
        crossing.point[c], crossing.normal[c] = point[c], 0.0
    aim(data, crossing.probe, VALUE, crossing.point, 1.0)
    aim(data, crossing.probe, DIRECTION, crossing.normal, 0.0)
    aim(data, crossing.probe, GENERIC, crossing.normal, 0.0)
    crossing.probe.caution[0] = 1.0
    return settle(context.program, data, context.candidate.factors, crossing.probe, crossing.edge)


@inner
def _cost_at_point(context: Context, relaxed: Relaxed) -> float:
    """And the optimiser in `relaxed.x`. Infinite if none is found."""
    units, point, x, d, cost = context.units, relaxed.point, relaxed.x, len(relaxed.point), 0.0
    if _settle_at(context, point)[0] >= NO_SOLUTION:
        return np.inf
    for i in range(len(x)):
        x[i] = units.shift[i, d]
        for c in range(d):
            x[i] += units.shift[i, c] * point[c]
        for j in range(units.lift.shape[1]):
            x[i] += units.lift[i, j] * context.crossing.probe.x[j, VALUE]
    for i in range(len(x)):
        pull = relaxed.h[i, d]
        for c in range(d):
            pull += relaxed.h[i, c] * point[c]
        for j in range(len(x)):
            pull += relaxed.Q[i, j] * x[j] / 2
        cost += pull * x[i]
    return cost
