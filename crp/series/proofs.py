"""The proof of each period from the network model, whichever solver proposed the answer.

Multipliers give a lower bound on the cost by weak duality, with whatever they leave unexplained charged over the
variables' ranges. Without the costs, a bound above zero shows that there is no dispatch.
"""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats
from crp.model import NetworkModel
from crp.series.programs import Batch
from crp.series.watchlist import Watchlist
from crp.solvers.duality import least_change
from crp.tolerances import TOLERANCES

#: The cost and its bound must agree to this share of the cost, as in joint dispatch.
_OPTIMALITY = TOLERANCES.gap / 10
#: An infeasible period must miss its limits by this share of its demand, or of 100 MW, as in joint dispatch.
_SHORTFALL = 1e-8
#: Stands for the curvature of a linear cost: any slope that matters then reaches a bound that is not remote.
_NO_CURVATURE = 1e-200


def balance_prices(watchlist: Watchlist, on_islands: Floats, on_owners: Floats) -> Floats:
    """The model's, with the shift factors that are at hand."""
    prices = on_owners @ watchlist.shift_factors
    island = watchlist.model.grid.island
    return np.subtract(on_islands if on_islands.shape[1] == 1 else on_islands[:, island], prices, out=prices)


def is_feasible(
    model: NetworkModel, batch: Batch, x: Floats, net_mw: Floats, excess_mw: Floats
) -> NDArray[np.bool_]:
    """`net_mw` are the injections of x, and `excess_mw` what their flows exceed the limits by."""
    is_within = ((batch.lower <= x) & (x <= batch.upper)).all(axis=1)
    is_balanced = (np.abs(model.islands @ net_mw.T) <= TOLERANCES.violation).all(axis=0)
    return np.asarray(is_within & is_balanced & (excess_mw <= TOLERANCES.violation).all(axis=1))


def is_least(
    watchlist: Watchlist, batch: Batch, cost: Floats, prices: Floats, on_limits: Floats
) -> NDArray[np.bool_]:
    """Whether the multipliers, which give these balance prices, bound each cost closely."""
    own = watchlist.model.injections
    bound = (
        _bound(watchlist, batch, prices, on_limits, own.linear, own.quadratic) + own.constant - batch.saving
    )
    return np.abs(cost - bound) <= _OPTIMALITY * np.maximum(np.abs(cost), 1.0)


def is_infeasible(
    watchlist: Watchlist, batch: Batch, on_islands: Floats, on_owners: Floats
) -> NDArray[np.bool_]:
    """Whether each ray of multipliers combines the balances and limits into one that cannot be met."""
    size = np.abs(np.hstack([on_islands, on_owners])).max(axis=1, keepdims=True, initial=np.finfo(float).tiny)
    prices = balance_prices(watchlist, on_islands / size, on_owners / size)
    no_cost = np.zeros(batch.lower.shape[1])
    shortfall_mw = _bound(watchlist, batch, prices, watchlist.on_limits(on_owners / size), no_cost, no_cost)
    return shortfall_mw > _SHORTFALL * np.maximum(np.abs(batch.demand_mw).sum(axis=1), 100.0)


def _bound(
    watchlist: Watchlist, batch: Batch, prices: Floats, on_limits: Floats, linear: Floats, quadratic: Floats
) -> Floats:
    """The least of the Lagrangian over the variables' bounds."""
    model = watchlist.model
    own = model.injections
    slope = np.subtract(linear, prices @ own.matrix, order="C")
    if max(-own.lower.min(initial=0.0), own.upper.max(initial=0.0)) >= TOLERANCES.remote:
        terms = np.abs(linear) + np.abs(prices).max(axis=1, keepdims=True)
        of_variables = least_change(slope, terms, 2 * quadratic, batch.lower, batch.upper)
    else:
        of_variables = _least_within_near_bounds(slope, quadratic, batch)
    of_demands = np.einsum("ij,ij->i", prices, batch.demand_mw) - prices @ own.fixed_mw
    return of_variables + of_demands - on_limits @ model.room_mw[watchlist.sides]


def _least_within_near_bounds(slope: Floats, quadratic: Floats, batch: Batch) -> Floats:
    """`least_change` in a third of its passes over the periods."""
    if not quadratic.any():
        rising = np.einsum("ij,ij->i", np.maximum(slope, 0.0), batch.lower)
        return rising + np.einsum("ij,ij->i", np.minimum(slope, 0.0), batch.upper)
    best = np.clip(slope * (-0.5 / np.maximum(quadratic, _NO_CURVATURE)), batch.lower, batch.upper)
    return np.einsum("ij,ij->i", best, slope + quadratic * best)
