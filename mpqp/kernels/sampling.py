"""The optimal active set at each of many points."""

from __future__ import annotations

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.callee import inner
from mpqp.kernels.exchange import partners
from mpqp.kernels.expansion import Context
from mpqp.kernels.factorisation import factorise
from mpqp.kernels.jit import entry
from mpqp.kernels.kkt import CLEAR, is_active, solve
from mpqp.kernels.pivoting import DIRECTION, GENERIC, LOST, NO_SOLUTION, VALUE, aim, settle

#: A point is clear of its region's edges, or may be on one. It has no solution, or rounding may have had a part in
#: finding so. Or it needs more care than this kernel takes.
INSIDE, ON_EDGE, UNSOLVABLE, LIKELY_UNSOLVABLE, UNSETTLED = range(5)

#: A row's slope is known along two directions only, and may be so many times steeper along another.
_STEEPER = 1e3


@entry
def find_sets(
    context: Context,
    points: FloatArray,
    margins: FloatArray,
    inside: FloatArray,
    keys: IntArray,
    verdicts: IntArray,
) -> None:
    """Each point leans towards one `inside` the domain. `keys` comes in with active sets to start from."""
    _find_sets(context, points, margins, inside, keys, verdicts)


@inner
def _find_sets(
    context: Context,
    points: FloatArray,
    margins: FloatArray,
    inside: FloatArray,
    keys: IntArray,
    verdicts: IntArray,
) -> None:
    data, crossing, f = context.data, context.crossing, context.candidate.factors
    aim(data, crossing.probe, GENERIC, data.generic, 0.0)
    for i in range(len(points)):
        for word in range(keys.shape[1]):
            f.key[word] = keys[i, word]
        length = 1e-300
        for c in range(len(inside)):
            length += (inside[c] - points[i, c]) ** 2.0
        for c in range(len(inside)):
            crossing.point[c], crossing.normal[c] = points[i, c], (inside[c] - points[i, c]) / length**0.5
        aim(data, crossing.probe, VALUE, crossing.point, 1.0)
        aim(data, crossing.probe, DIRECTION, crossing.normal, 0.0)
        crossing.probe.caution[0] = 1.0
        outcome, witness = settle(context.program, data, f, crossing.probe, crossing.edge)
        if outcome == NO_SOLUTION:
            verdicts[i] = _beyond(context, witness, margins[i])
        else:
            verdicts[i] = UNSETTLED if outcome == LOST else _within(context, margins[i])
        for word in range(keys.shape[1]):
            keys[i, word] = f.key[word]


@inner
def _within(context: Context, margin: float) -> int:
    probe, key = context.crossing.probe, context.candidate.factors.key
    for row in range(context.program.n_rows):
        slope = abs(probe.values[DIRECTION, row]) + abs(probe.values[GENERIC, row])
        if (
            probe.values[VALUE, row] <= _STEEPER * margin * slope
            and slope > probe.noise[is_active(key, row), GENERIC]
        ):
            return ON_EDGE
    return INSIDE


@inner
def _beyond(context: Context, witness: int, margin: float) -> int:
    """The proof that there is no solution rests on the last active set alone, so only that can be in doubt."""
    program, f, laws = context.program, context.candidate.factors, context.candidate.laws
    d, length = len(context.crossing.point), 0.0
    f.closest[0] = 1.0
    factorise(program, f)
    partners(program, f, context.crossing.edge, witness)
    solve(program, f, laws, d + 1, context.data.value)
    for c in range(d):
        length += laws.values[c, witness] ** 2.0
    if context.crossing.probe.values[VALUE, witness] >= -margin * length**0.5:
        return UNSETTLED
    return UNSOLVABLE if f.closest[0] >= CLEAR else LIKELY_UNSOLVABLE
