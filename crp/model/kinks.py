"""Prices at a kink of the cost, where many multipliers are optimal and a solver may return any of them.

Those are chosen that hold when the demand grows a little in the direction `growth`. They maximise growth @ lmp over
all optimal multipliers, which is a small LP. What that leaves open is settled by the least norm.
"""

from __future__ import annotations

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse
from scipy.sparse.linalg import norm, splu

from crp.aliases import Floats, Integers
from crp.model.prices import growth
from crp.model.shift_factors import NetworkModel
from crp.solvers.dense import nearest
from crp.solvers.program import QuadraticProgram
from crp.solvers.sparse import solve_vertex
from crp.status import Status
from crp.tolerances import TOLERANCES

#: A limit or bound is reached if it leaves no more MW than this.
REACHED_MW = 1e-6
#: An interior-point method stays further off. So one is also reached within this many MW for each $/MWh of its price.
_REACHED_PER_PRICE = 1e-4
#: Shift factors are about one. A combination of them that is smaller than this is zero.
_DEPENDENT = 1e-9
#: The shift factors of more limits take longer than finding out which of them are needed.
_MANY_LIMITS = 100
#: So many limits' shift factors are held at once.
_LIMITS_AT_ONCE = 64


class _Freedom(NamedTuple):
    """The optimal multipliers, as steps t from the given ones, with rows @ t ≤ room.

    A step adds t @ `in_multipliers` to those of the islands and the reached limits, and t @ `in_prices` to the balance
    prices.
    """

    in_multipliers: Floats
    in_prices: Floats
    rows: Floats
    room: Floats


def of_larger_demand(
    model: NetworkModel,
    x: Floats,
    lower: Floats,
    upper: Floats,
    demand_mw: Floats,
    on_islands: Floats,
    on_limits: Floats,
) -> tuple[Floats, Floats]:
    """From any optimal x and multipliers of one period, the multipliers of a slightly larger demand.

    Where the demand cannot grow, it shrinks instead. `on_limits` covers all the model's limits.
    """
    own, limits = model.injections, model.limits
    prices = model.balance_prices(on_islands, on_limits)
    slopes = own.linear + 2 * own.quadratic * x - prices @ own.matrix
    at_lower = _is_reached(x - lower, slopes)
    at_upper = _is_reached(upper - x, -slopes)
    slack_mw = limits.mw - limits.rows @ model.flows_mw(own.net_mw(x, demand_mw))
    reached = np.flatnonzero(_is_reached(slack_mw, on_limits))
    marginal = own.matrix[:, ~at_lower & ~at_upper]
    if len(reached) > _MANY_LIMITS:
        reached = reached[_may_move(model, reached, marginal)]

    directions = _null_rows(_effects(model, reached, marginal))
    if not len(directions):
        return on_islands, on_limits
    in_islands, in_limits = np.split(directions, [len(on_islands)], axis=1)
    in_prices = _without_dust(model.balance_prices(in_islands, in_limits, reached))
    in_values = _without_dust(in_prices @ own.matrix)
    # A limit's multiplier keeps its sign, and so does the slope of a variable that can leave its bound.
    can_rise, can_fall = at_lower & ~at_upper, at_upper & ~at_lower
    rows = np.vstack([-in_limits.T, in_values.T[can_rise], -in_values.T[can_fall]])
    room = np.maximum(np.concatenate([on_limits[reached], slopes[can_rise], -slopes[can_fall]]), 0.0)
    freedom = _Freedom(directions, in_prices, rows[rows.any(axis=1)], room[rows.any(axis=1)])

    headroom = np.full(len(prices), np.inf)
    if own.shed_price is not None:
        # Where no served load stands ready to be shed, nothing else keeps the price of one more MW below shed_price.
        is_capped = (demand_mw >= 0) & (demand_mw - own.shed_mw(x) <= TOLERANCES.binding)
        headroom[is_capped] = own.shed_price - prices[is_capped]
    multipliers = np.append(on_islands, on_limits[reached])
    multipliers += _step(freedom, growth(model.grid) * own.has_price, headroom, multipliers) @ directions
    on_limits = on_limits.copy()
    on_limits[reached] = np.maximum(multipliers[len(on_islands) :], 0.0)
    return multipliers[: len(on_islands)], on_limits


def _is_reached(slack_mw: Floats, price: Floats) -> NDArray[np.bool_]:
    return slack_mw <= np.clip(_REACHED_PER_PRICE * price, REACHED_MW, TOLERANCES.binding)


def _may_move(model: NetworkModel, reached: Integers, marginal: sparse.csr_array) -> NDArray[np.bool_]:
    """Which of these limits' multipliers the optimality conditions leave open, from one sparse factorisation.

    The conditions are K (balance prices, multipliers) = 0. An arbitrary vector keeps only such entries when it is
    multiplied by δ² / (δ² + KᵀK), which for a small δ projects it onto the null space of K.
    """
    network = model.grid.anchored_network
    on_angles = sparse.vstack([network.outflow, model.limits.rows[reached] @ network.flows], format="csc")
    on_marginal = sparse.vstack([marginal, sparse.csr_array((len(reached), marginal.shape[1]))], format="csc")
    conditions = sparse.hstack([on_angles[:, network.interior], on_marginal]).T
    conditions = sparse.diags_array(1 / norm(conditions, axis=1)) @ conditions
    count, size = conditions.shape
    small = [_DEPENDENT * sparse.eye_array(each) for each in (size, count)]
    factors = splu(sparse.block_array([[small[0], conditions.T], [conditions, -small[1]]], format="csc"))
    vectors = np.random.default_rng(0).normal(size=(size, 2))
    for _ in range(3):
        vectors = _DEPENDENT * factors.solve(np.pad(vectors, ((0, count), (0, 0))))[:size]
    return np.abs(vectors[-len(reached) :]).max(axis=1) > TOLERANCES.rounding


def _effects(model: NetworkModel, reached: Integers, marginal: sparse.csr_array) -> Floats:
    """How the multiplier of each island and reached limit changes what each marginal variable earns."""
    parts = [reached[start : start + _LIMITS_AT_ONCE] for start in range(0, len(reached), _LIMITS_AT_ONCE)]
    of_limits = [-model.shift_factors(part) @ marginal for part in parts]
    return np.vstack([(model.islands @ marginal).toarray(), *of_limits])


def _null_rows(effects: Floats) -> Floats:
    """A basis of the y with y @ effects = 0. It is in echelon form, so that unrelated kinks stay apart."""
    if not effects.size:
        return np.eye(len(effects))
    triangle, order = linalg.qr(effects.T, mode="r", pivoting=True)
    rank = np.count_nonzero(np.abs(triangle.diagonal()) > _DEPENDENT)
    basis = np.zeros((len(effects) - rank, len(effects)))
    basis[:, order[rank:]] = np.eye(len(basis))
    if rank and len(basis):
        basis[:, order[:rank]] = -linalg.solve_triangular(triangle[:rank, :rank], triangle[:rank, rank:]).T
    return _without_dust(basis)


def _without_dust(values: Floats) -> Floats:
    return np.where(np.abs(values) > _DEPENDENT, values, 0.0)


def _step(freedom: _Freedom, weights: Floats, headroom: Floats, multipliers: Floats) -> Floats:
    """The step that raises the weighted prices most, each counted up to its headroom; and then has the least norm."""
    moved = np.flatnonzero(freedom.in_prices.any(axis=0) & (weights != 0))
    freedom = freedom._replace(in_prices=freedom.in_prices[:, moved])
    headroom = headroom[moved]
    step, weights = _highest(freedom, weights[moved], headroom)

    excess = step @ freedom.in_prices - headroom
    is_above = excess >= -TOLERANCES.residual * np.abs(multipliers).max(initial=1.0)
    still_open = _null_rows(freedom.in_prices[:, (weights != 0) & ~is_above])
    if not len(still_open):
        return step
    # In these coordinates a move is as long as the change of the multipliers that it causes.
    axes, triangle = linalg.qr((still_open @ freedom.in_multipliers).T, mode="economic")
    per_move = linalg.solve_triangular(triangle, still_open, trans="T").T
    rows = _without_dust(np.vstack([freedom.rows, -freedom.in_prices.T[is_above]]) @ per_move)
    room = np.maximum(np.append(freedom.room - freedom.rows @ step, excess[is_above]), 0.0)
    kept = rows.any(axis=1)
    move = nearest(-(multipliers + step @ freedom.in_multipliers) @ axes, rows[kept], room[kept])
    return step if move is None else step + per_move @ move


def _highest(freedom: _Freedom, weights: Floats, headroom: Floats) -> tuple[Floats, Floats]:
    """The step that maximises the weighted prices, and the weights under which there is a maximum.

    A price that can rise without end belongs to a demand that cannot grow, so its weight changes sign. If it can fall
    without end too, its weight becomes zero.
    """
    count = len(freedom.in_prices)
    while weights.any():
        program = _program(freedom, weights, headroom)
        answer = solve_vertex(program)
        if answer.status is Status.OPTIMAL:
            return answer.x[:count], weights
        ray = solve_vertex(_directions_of(program))
        if ray.status is not Status.OPTIMAL:
            break
        is_endless = (weights * (ray.x[:count] @ freedom.in_prices) > _DEPENDENT) & np.isinf(headroom)
        if not is_endless.any():
            break
        weights = np.where(is_endless, np.minimum(-weights, 0.0), weights)
    return np.zeros(count), weights


def _program(freedom: _Freedom, weights: Floats, headroom: Floats) -> QuadraticProgram:
    """Over the step, and for each price with a headroom the part of its rise that counts."""
    is_capped = np.isfinite(headroom)
    count, capped = len(freedom.in_prices), int(is_capped.sum())
    matrix = sparse.block_array(
        [
            [sparse.csr_array(freedom.rows), None],
            [sparse.csr_array(-freedom.in_prices.T[is_capped]), sparse.eye_array(capped)],
        ],
        format="csr",
    )
    return QuadraticProgram(
        quadratic=np.zeros(count + capped),
        linear=-np.append(freedom.in_prices @ np.where(is_capped, 0.0, weights), weights[is_capped]),
        matrix=matrix,
        row_lower=np.full(matrix.shape[0], -np.inf),
        row_upper=np.append(freedom.room, np.zeros(capped)),
        lower=np.full(count + capped, -np.inf),
        upper=np.append(np.full(count, np.inf), headroom[is_capped]),
    )


def _directions_of(program: QuadraticProgram) -> QuadraticProgram:
    """The same objective over the directions in which the program's feasible set is endless, within a unit box."""
    return replace(
        program,
        row_upper=np.zeros(len(program.row_upper)),
        lower=-np.ones(len(program.lower)),
        upper=np.where(np.isinf(program.upper), 1.0, 0.0),
    )
