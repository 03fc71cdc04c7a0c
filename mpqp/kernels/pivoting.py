"""The one active set that is optimal just beside a point, however degenerate the point is.

The problem is perturbed by four infinitesimals, each far smaller than the one before: the parameter moves
along a given direction, then along a generic one; the cost is tilted towards small slacks; the rows are
loosened. Every slack and multiplier is then a list of five numbers, whose sign is that of the first that is
not zero. Exactly one active set makes them all positive, and its region has full dimension.

It is found by a homotopy (Lemke's method in principal pivots): a sixth column makes the starting set
optimal, and is driven to zero. In a large problem, block pivots first bring the starting set near.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.exchange import ALONE, Edge, partners
from mpqp.kernels.factorisation import factorise
from mpqp.kernels.kkt import CLEAR, Columns, Factors, Program, is_active, solve
from mpqp.kernels.lanes import add_row, fill_row, set_row

VALUE, DIRECTION, GENERIC, TILT, LOOSEN, COVER = range(6)
PROBE_COLUMNS = 6
#: Outcomes. STAYED is FOUND with every slack and multiplier still at its old value at the point itself.
FOUND, STAYED, NO_SOLUTION, LOST = range(4)

_ATTEMPTS = 8
#: With fewer variables, or fewer negative rows, single pivots are as fast as block pivots.
_FEWEST_VARIABLES_FOR_BLOCKS, _SMALLEST_BLOCK = 32, 8
_GOLDEN = (5**0.5 - 1) / 2


class Parametric(NamedTuple):
    """How g and h depend on the parameter t. Both have the layout of `Columns`, with the constant last."""

    g: FloatArray
    h: FloatArray
    unit: FloatArray
    generic: FloatArray
    #: A box around the parameter set.
    lower: FloatArray
    upper: FloatArray
    #: The `Tolerances` of these names, adjusted to this problem.
    zero: float
    value: float
    distance: float


@inner
def aim(data: Parametric, probe: Columns, column: int, t: FloatArray, constant: float) -> None:
    """Set a column of the probe to the data at the point t (constant = 1) or along the direction t (0)."""
    d, width = len(t), data.g.shape[1]
    set_row(probe.g, column, constant, data.g, d, width)
    for c in range(d):
        add_row(probe.g, column, t[c], data.g, c, width)
    for j in range(len(data.h)):
        total = constant * data.h[j, d]
        for c in range(d):
            total += data.h[j, c] * t[c]
        probe.h[j, column] = total
    for kind in range(2):
        total = constant * data.unit[kind, d]
        for c in range(d):
            total += data.unit[kind, c] * abs(t[c])
        probe.unit[kind, column] = total


@inline
def _doubt(program: Program, data: Parametric, f: Factors, probe: Columns, level: int, row: int) -> float:
    """The size below which one of a row's five numbers is zero."""
    noise = probe.noise[is_active(f.key, row), level] if row < program.n_rows else data.value
    if level > VALUE:
        return noise * data.zero / data.value
    # The point itself is known only to within a fraction of `distance`.
    slope = abs(probe.values[DIRECTION, row]) + abs(probe.values[GENERIC, row])
    return (noise + slope * data.distance / 100) * probe.caution[0]


@inner
def leading(program: Program, data: Parametric, f: Factors, probe: Columns, row: int, level: int) -> int:
    """The first level, from `level` on, at which a row is not zero; COVER if there is none."""
    while level < COVER and abs(probe.values[level, row]) <= _doubt(program, data, f, probe, level, row):
        level += 1
    return level


@inner
def _cover(program: Program, f: Factors, probe: Columns, salt: int) -> None:
    """Make the COVER column raise every slack and multiplier of this active set, by irregular amounts."""
    fill_row(probe.g, COVER, 0.0, len(program.G))
    for j in range(len(program.Q)):
        probe.h[j, COVER] = 0.0
    for i in range(len(program.G)):
        turn = (i + salt + 1) ** 2.0 * _GOLDEN
        weight = 1.0 + (turn - int(turn)) ** 2.0
        if not is_active(f.key, i):
            probe.g[COVER, i] = weight
        elif program.bounded[i] >= 0:
            probe.h[program.bounded[i], COVER] -= weight * program.G[i, program.bounded[i]]
        else:
            for j in range(len(program.Q)):
                probe.h[j, COVER] -= weight * program.G[i, j]


@inner
def _first_to_turn(program: Program, data: Parametric, f: Factors, probe: Columns) -> tuple[int, int]:
    """The negative row that reaches zero first as the cover shrinks, and its level. (-1, _) if none is."""
    chosen, depth, latest = -1, COVER, 0.0
    for i in range(len(program.G)):
        if probe.values[VALUE, i] > _doubt(program, data, f, probe, VALUE, i):
            continue
        level = leading(program, data, f, probe, i, VALUE)
        if level < COVER and level <= depth and probe.values[level, i] < 0.0:
            cover = probe.values[COVER, i]
            time = -probe.values[level, i] / cover if cover > 0.0 else np.inf
            if level < depth or time > latest:
                chosen, depth, latest = i, level, time
    return chosen, depth


@inner
def _first_to_block(
    program: Program,
    data: Parametric,
    f: Factors,
    probe: Columns,
    edge: Edge,
    count: int,
    row: int,
    depth: int,
) -> int:
    """Which of the edge's rows blocks first, at the moment when `row` turns."""
    values, chosen, rival = probe.values, edge.rows[0], edge.rates[0]
    time = -values[depth, row] / values[COVER, row]
    for k in range(1, count):
        i, rate = edge.rows[k], edge.rates[k]
        for level in range(depth + 1):
            lead = values[level, chosen] / rival - values[level, i] / rate
            doubt = _doubt(program, data, f, probe, level, chosen) / rival
            doubt += _doubt(program, data, f, probe, level, i) / rate
            if level == depth:
                lead += time * (values[COVER, chosen] / rival - values[COVER, i] / rate)
            if level == depth or abs(lead) > doubt:
                if lead > 0.0:
                    chosen, rival = i, rate
                break
    return chosen


@inner
def _negative_rows(program: Program, data: Parametric, f: Factors, probe: Columns, rows: IntArray) -> int:
    """List those that are clearly negative at the point itself, and count them."""
    count = 0
    for i in range(program.n_rows):
        rows[count] = i
        count += probe.values[VALUE, i] < -_doubt(program, data, f, probe, VALUE, i) / CLEAR
    return count


@inner
def _block_pivots(program: Program, data: Parametric, f: Factors, probe: Columns, rows: IntArray) -> bool:
    """Move all the negative rows at once, for as long as that leaves fewer. True if the set has changed.

    It is only a guess, from which the homotopy starts, so nothing rests on it. `rows` is room for a list.
    """
    closest, has_moved = f.closest[0], False
    count = len(program.G) + 1
    listed = 0
    while factorise(program, f) and min(f.least[0], f.least[1]) >= CLEAR:
        solve(program, f, probe, GENERIC + 1, data.value)
        listed, before = 0, count
        count = _negative_rows(program, data, f, probe, rows)
        if count < _SMALLEST_BLOCK or count >= before:
            break
        listed, has_moved = count, True
        for k in range(listed):
            _toggle(f.key, rows[k])
    for k in range(listed):  # the last move led to a set that is nearly singular
        _toggle(f.key, rows[k])
    f.closest[0] = closest
    return has_moved


@inner
def settle(program: Program, data: Parametric, f: Factors, probe: Columns, edge: Edge) -> tuple[int, int]:
    """Pivot from the active set `f.key` to the one for the probe's point and direction.

    The caller sets `probe.caution`. Returns the outcome, and with NO_SOLUTION a row whose value is negative here
    but, as a function of the parameter, is not negative anywhere that the problem has a solution.
    """
    outcome = STAYED
    if len(program.Q) >= _FEWEST_VARIABLES_FOR_BLOCKS and _block_pivots(program, data, f, probe, edge.rows):
        outcome = FOUND
    for attempt in range(_ATTEMPTS):
        signature = landmark = 0
        for turn in range(1, 50 + 20 * len(program.Q)):
            probe.pivots[0] -= 1.0
            if probe.pivots[0] < 0.0 or not factorise(program, f):
                return LOST, -1
            if turn == 1:
                _cover(program, f, probe, attempt)
            solve(program, f, probe, PROBE_COLUMNS, data.value)
            row, depth = _first_to_turn(program, data, f, probe)
            if row < 0:
                return outcome, -1
            if probe.values[COVER, row] <= 0.0:
                break
            count = partners(program, f, edge, row)
            if count == 0:
                return NO_SOLUTION, row
            partner = (
                row if count == ALONE else _first_to_block(program, data, f, probe, edge, count, row, depth)
            )
            if depth == VALUE or leading(program, data, f, probe, partner, VALUE) == VALUE:
                outcome = FOUND
            signature ^= _toggle(f.key, row)
            if partner != row:
                signature ^= _toggle(f.key, partner)
            if signature == landmark:  # Brent's test for a cycle
                break
            if turn & (turn - 1) == 0:
                landmark = signature
        # Rounding left a negative row that no cover lifts, or closed a cycle. The cause is a value near the
        # threshold of zero, so move the threshold and start anew from here.
        probe.caution[0] /= 4
    return LOST, -1


@inline
def _toggle(key: IntArray, row: int) -> int:
    """Move a row in or out of a set, and return a hash of the row."""
    key[row >> 6] ^= 1 << (row & 63)
    mixed = (row + 1) * 0x5851F42D4C957F2D
    return (mixed ^ (mixed >> 29)) * 0x2545F4914F6CDD1D
