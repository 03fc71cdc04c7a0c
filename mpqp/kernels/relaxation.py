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
    compare,
    extremes,
    push,
    take_next,
)
from mpqp.kernels.exchange import partners
from mpqp.kernels.expansion import Context
from mpqp.kernels.factorisation import factorise
from mpqp.kernels.jit import entry
from mpqp.kernels.kkt import CLEAR, solve
from mpqp.kernels.pivoting import DIRECTION, GENERIC, LOST, NO_SOLUTION, VALUE, aim, settle

#: A relaxed integer this near to a whole number counts as whole, in choosing where to branch.
WHOLE = 1e-6


class Relaxed(NamedTuple):
    """The relaxed cost ½xᵀQx + (h @ [t, 1])ᵀx, and room for the law of x and for one row."""

    Q: FloatArray
    h: FloatArray
    #: One form, which the user's cost is above that by at least.
    offset: FloatArray
    #: The relaxed optimum may be off by this share of its terms, and of the cost's largest term.
    accuracy: float
    largest_term: float
    #: Whether the optimal cost is convex in t, so that its tangent planes hold everywhere.
    convex: bool
    law: FloatArray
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
    program, data, crossing, f, laws = (
        context.program,
        context.data,
        context.crossing,
        context.candidate.factors,
        context.candidate.laws,
    )
    d, cells = len(proof.point) - 1, proof.current
    _bound_integers(context, relaxed, ranges, 0)
    for _ in range(steps):
        if proof.failed[0] or not proof.waiting.size[0] or proof.open.size[0] >= most_open:
            return
        take_next(proof)
        outcome, witness = _settle_at(context, proof.point)
        if outcome == LOST:
            proof.failed[0] = 1
            return
        f.closest[0] = 1.0
        factorise(program, f)
        if outcome == NO_SOLUTION:
            partners(program, f, crossing.edge, witness)
        solve(program, f, laws, d + 1, data.value)
        if f.closest[0] < CLEAR:
            push(proof, cells, 0, proof.open)
        elif outcome == NO_SOLUTION:
            _unit_row(context, witness, relaxed.row)
            _cut_off(proof, relaxed.row, rivals.distance)
        else:
            _relaxed_cost(proof, context, relaxed)
            winner = cheapest_rival(proof, rivals)
            if winner < 0:
                if np.isnan(relaxed.x[0]):
                    for c in range(d):
                        relaxed.point[c] = proof.point[c]
                    for i in range(len(relaxed.x)):
                        relaxed.x[i] = 0.0
                        for c in range(d + 1):
                            relaxed.x[i] += relaxed.law[i, c] * proof.point[c]
                push(proof, cells, 0, proof.open)
                continue
            # An active set's cost is a lower bound wherever its multipliers are not negative.
            for a in range(0 if relaxed.convex else f.sizes[0]):
                _unit_row(context, f.active[a], relaxed.row)
                clip(proof, relaxed.row, 0, rivals.distance / 100, True)
            compare(proof, rivals, winner)


@inner
def _unit_row(context: Context, which: int, row: FloatArray) -> None:
    """A slack or a multiplier, without its rounding errors."""
    laws, width, length = context.candidate.laws, row.shape[1], 0.0
    kind = (context.candidate.factors.key[which >> 6] >> (which & 63)) & 1
    for c in range(width):
        row[0, c] = laws.values[c, which] if abs(laws.values[c, which]) > laws.noise[kind, c] else 0.0
        length += row[0, c] ** 2.0 if c < width - 1 else 0.0
    for c in range(width if length > 0.0 else 0):
        row[0, c] /= length**0.5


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
def _relaxed_cost(proof: Proof, context: Context, relaxed: Relaxed) -> None:
    """The candidate's cost as the form, or else its tangent plane at the point."""
    units = context.units
    law = relaxed.law
    cost = proof.corners
    terms = proof.error
    width = len(proof.point)
    for i in range(len(law)):
        for c in range(width):
            total = units.shift[i, c]
            for j in range(units.lift.shape[1]):
                total += units.lift[i, j] * context.candidate.laws.x[j, c]
            law[i, c] = total
    for a in range(width):
        for b in range(width):
            cost[a, b] = terms[a, b] = 0.0
    for i in range(len(law)):
        for b in range(width):
            pull = relaxed.h[i, b]
            size = abs(pull)
            for j in range(len(law)):
                term = relaxed.Q[i, j] * law[j, b] / 2
                pull += term
                size += abs(term)
            for a in range(width):
                cost[a, b] += law[i, a] * pull / 2
                cost[b, a] += law[i, a] * pull / 2
                terms[a, b] += abs(law[i, a]) * size / 2
                terms[b, a] += abs(law[i, a]) * size / 2
    if relaxed.convex:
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
