"""A second opinion at one θ from cvxopt's QP solver and from GLPK, neither of which the search uses.

They only suggest where to look. A point counts against a solution once rationals show it feasible and cheaper.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.statement.ranks import unit_rows
from mpqp.verification.optimality import excused
from mpqp.verification.partition import Partition
from mpqp.verification.reference import References
from mpqp.verification.tolerances import ACCEPTED, CANCELLED, DATA_ERROR, RIDGE

#: One sample in so many is put to cvxopt, but at least so many. It takes far longer than the other checks of a sample.
_ONE_IN, _FEWEST = 8, 8
#: A saving must be this share of the cost's gradient times x, since the checks of x allow it a tenth as much.
_NOTICEABLE = 10 * ACCEPTED
#: In units of the variables, a row that is farther than this is left out. It would cost the solvers their digits.
_FARTHEST = 1e7
#: The relaxations that are solved for one sample with integers, and how near to a whole number counts as whole.
_MOST_NODES, _WHOLE = 30, 1e-7
#: With more variables than this, those at a bound are left out at first, and taken in up to so many rounds.
_FEW_VARIABLES, _MOST_RELEASES = 30, 4
_QP_OPTIONS = {"show_progress": False, "maxiters": 40, "abstol": 1e-10, "reltol": 1e-9, "feastol": 1e-9}
#: GLPK can cycle.
_GLPK_OPTIONS = {"msg_lev": "GLP_MSG_OFF", "it_lim": 20_000}


class Moves(NamedTuple):
    """A problem at one θ, in the move d from some x: minimise ½ dᵀQd + gradientᵀd, G d ≤ slack, E d = residual."""

    Q: FloatArray
    gradient: FloatArray
    G: FloatArray
    slack: FloatArray
    E: FloatArray
    residual: FloatArray

    def cost(self, move: FloatArray) -> float:
        return float((self.Q @ move / 2 + self.gradient) @ move)


def chosen_samples(regions: IntArray) -> IntArray:
    """Which samples to ask about, given the region of each. No region has a second before all have had one."""
    turn = np.zeros(len(regions), np.int64)
    for region in np.unique(regions):
        turn[regions == region] = np.arange((regions == region).sum())
    return np.sort(np.argsort(turn, kind="stable")[: max(len(regions) // _ONE_IN, _FEWEST)])


def saving_at(partition: Partition, region: int, theta: FloatArray, x: FloatArray) -> float:
    """By how much a feasible point is cheaper than a region's x, if cvxopt leads to one; else zero.

    There are no integers. A problem that has an exact form is judged in that.
    """
    statement = partition.statement
    x = statement.completed(x, theta)
    point = np.append(theta, 1.0)
    rows = statement.rows
    equal = statement.equal.take(statement.ranks.independent)
    moves = Moves(
        statement.Q,
        statement.Q @ x + statement.h @ point,
        rows.matrix,
        rows.side @ point - rows.matrix @ x,
        equal.matrix,
        equal.side @ point - equal.matrix @ x,
    )
    size = np.abs(x) + statement.units.x
    forces = np.abs(statement.Q) @ size + np.abs(statement.h) @ np.abs(point)
    allowance = (_NOTICEABLE * np.abs(moves.gradient) + DATA_ERROR * forces) @ size
    allowance += _NOTICEABLE**2 * size @ np.abs(statement.Q) @ size
    move = suggested_move(moves, statement.units.x, np.zeros(len(x), bool), -allowance)
    if move is None or not partition.affords_rationals:
        return 0.0
    saving = _proved_saving(partition, region, theta, x, size)
    return saving if saving > allowance else 0.0


def _proved_saving(
    partition: Partition, region: int, theta: FloatArray, x: FloatArray, size: FloatArray
) -> float:
    """That of the exact optimum, less what the last digits of the rows are worth at its multipliers."""
    from mpqp.exact.matrices import binary, doubles

    try:
        found = partition.solved_at(theta, partition.active_rows(region))
    except ZeroDivisionError:
        found = partition.solved_at(theta)
    if found.cut is not None:
        return 0.0
    statement = partition.statement
    program = partition.program
    point = binary(np.append(theta, 1.0))
    best = found.laws.x @ point
    if _is_same_point(partition, region, theta, x, doubles(best)):
        return 0.0
    change = binary(x) - best
    saving = float(change @ (program.Q @ (best + change / 2) + program.h @ point))
    active = np.array(sorted(found.active), np.int64)
    for rows, multipliers in (
        (statement.rows.take(active), found.laws.values[active]),
        (statement.equal.take(statement.ranks.independent), found.laws.equality),
    ):
        terms = np.abs(rows.matrix) @ size + np.abs(rows.side) @ np.abs(np.append(theta, 1.0))
        saving -= DATA_ERROR * np.abs(doubles(multipliers @ point)) @ terms
    return saving


def _is_same_point(
    partition: Partition, region: int, theta: FloatArray, x: FloatArray, best: FloatArray
) -> bool:
    """As far as the data's last digits fix x, which under an ill-conditioned cost is not far."""
    statement = partition.statement
    x = x[: statement.n_x]
    best = best[: statement.n_x]
    regions = np.array([region])
    reference = References(partition, regions).of(regions)
    point = np.abs(np.append(theta - partition.chart.origin, 1.0))[None, :, None]
    allowed = excused(partition, best[None], np.nan_to_num(reference.x.sensitivity), point)[0]
    return bool((np.abs(x - best) <= allowed + ACCEPTED * (statement.units.x_floor + np.abs(best))).all())


def suggested_move(moves: Moves, unit: FloatArray, whole: BoolArray, level: float) -> FloatArray | None:
    """A move that the solvers take to cost less than `level`, unchecked. Its `whole` entries have the unit one.

    The branching is done here, since GLPK's own goes through a presolver that can abort the process.
    """
    G, slack = _scaled(moves.G * unit, moves.slack)
    E, residual = _scaled(moves.E * unit, moves.residual)
    Q = moves.Q * np.outer(unit, unit)
    gradient = moves.gradient * unit
    size = max(np.abs(gradient).max(), Q.max()) or 1.0
    waiting = [Moves(Q / size, gradient / size, G, slack, E, residual)]
    if not all(np.isfinite(part).all() for part in waiting[0]):
        return None
    # Branching moves far from x, so that its bounds say little.
    releases = _MOST_RELEASES if len(unit) > _FEW_VARIABLES and not whole.any() else 0
    for _ in range(_MOST_NODES):
        if not waiting:
            break
        node = waiting.pop()
        move = _by_glpk(node) if whole.any() or not Q.any() else np.zeros(len(unit))
        if move is not None and Q.any():
            move = _by_releasing_bounds(node, releases)
        if move is None or not moves.cost(move * unit) < level:
            continue
        distance = np.abs(move - move.round()) * whole
        if distance.max() <= _WHOLE:
            return np.where(whole, move.round(), move) * unit
        waiting += _sides(node, int(distance.argmax()), move)
    return None


def _sides(node: Moves, k: int, move: FloatArray) -> list[Moves]:
    """With entry k below its value, and above. The nearer side comes last."""
    axis = np.eye(1, len(move), k)
    below = node._replace(G=np.vstack([node.G, axis]), slack=np.append(node.slack, np.floor(move[k])))
    above = node._replace(G=np.vstack([node.G, -axis]), slack=np.append(node.slack, -np.ceil(move[k])))
    return [below, above] if move[k] % 1 > 0.5 else [above, below]


def _scaled(matrix: FloatArray, side: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Unit rows, without those that are empty or far, and without entries that are only rounding."""
    matrix, sides = unit_rows(matrix, side[:, None])
    kept = matrix.any(axis=1) & (np.abs(sides[:, 0]) < _FARTHEST)
    return np.where(np.abs(matrix) > CANCELLED, matrix, 0.0)[kept], sides[kept, 0]


def _by_glpk(moves: Moves) -> FloatArray | None:
    """It heeds the gradient alone."""
    from cvxopt import glpk, matrix

    # A box keeps the LP bounded, and gives it the row that GLPK insists on.
    axes = np.eye(len(moves.gradient))
    G = np.vstack([moves.G, axes, -axes])
    slack = np.append(moves.slack, np.full(2 * len(axes), _FARTHEST))
    data = moves.gradient, G, slack, moves.E, moves.residual
    found = glpk.lp(*map(matrix, data), options=dict(_GLPK_OPTIONS))[1]
    return None if found is None else np.array(found).ravel()


def _by_releasing_bounds(moves: Moves, rounds: int) -> FloatArray | None:
    """For so many rounds, a variable stays at its bound until cvxopt's multipliers show a gain in leaving."""
    tight = moves.G[(np.count_nonzero(moves.G, axis=1) == 1) & (np.abs(moves.slack) <= CANCELLED)]
    outward = np.sign(tight.sum(axis=0))
    for _ in range(rounds):
        free = outward == 0
        E = moves.E[:, free]
        found = _by_interior_points(
            Moves(
                moves.Q[free][:, free], moves.gradient[free], moves.G[:, free], moves.slack, E, moves.residual
            )
        )
        if found is None:
            break
        move = np.zeros(len(free))
        move[free], multipliers = found
        force = moves.Q @ move + moves.gradient + multipliers @ moves.G
        force -= np.linalg.lstsq(E.T, force[free])[0] @ moves.E
        leaving = force * outward > CANCELLED
        if leaving.any():
            outward[leaving] = 0
        elif (moves.G @ move <= moves.slack + ACCEPTED).all() and np.allclose(E @ move[free], moves.residual):
            return move
        else:
            break
    found = _by_interior_points(moves)
    return None if found is None else found[0]


def _by_interior_points(moves: Moves) -> tuple[FloatArray, FloatArray] | None:
    """The move, and the inequalities' multipliers."""
    from cvxopt import matrix, solvers
    from scipy.linalg import null_space

    # The solver fails on dependent equalities, and on a direction that nothing restrains.
    start = np.asarray(np.linalg.lstsq(moves.E, moves.residual)[0], float)
    free = null_space(moves.E) if moves.E.size else np.eye(len(start))
    multipliers = np.zeros(len(moves.G))
    if not free.size:
        return start, multipliers
    Q = free.T @ moves.Q @ free + RIDGE * np.eye(free.shape[1])
    G = moves.G @ free
    used = np.abs(G).max(axis=1, initial=0.0) > CANCELLED
    data = Q, (moves.Q @ start + moves.gradient) @ free, G[used], (moves.slack - moves.G @ start)[used]
    try:
        found = solvers.qp(*map(matrix, data), options=dict(_QP_OPTIONS))
    except (ValueError, ArithmeticError):  # it has no opinion
        return None
    move = start + free @ np.array(found["x"]).ravel()
    multipliers[used] = np.array(found["z"]).ravel()
    return (move, multipliers) if np.isfinite(move).all() else None
