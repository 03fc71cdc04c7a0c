"""From a dispatch's multipliers to the prices that are reported."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from crp.aliases import Floats
from crp.grid import Grid
from crp.model.injections import Injections
from crp.model.limits import Limits
from crp.tolerances import TOLERANCES

#: How far the buses' shares of a growing demand differ from each other.
_TILT = 1e-3


class Prices(NamedTuple):
    """In $/MWh, by the rows of the grid's tables, and the rent in $/h. `Dispatch` explains each."""

    lmp: Floats
    branch_price: Floats
    interface_price: Floats
    link_price: Floats
    congestion_rent: Floats


def prices_of(
    injections: Injections,
    limits: Limits,
    balance_prices: Floats,
    on_limits: Floats,
    link_mw: Floats,
    demand_mw: Floats,
) -> Prices:
    """The prices, from the multipliers of the buses' balances and of `limits`, which hold all that bind."""
    grid = injections.grid
    by_owner = limits.by_owner(on_limits, len(grid.branches) + len(grid.interfaces))
    branch_price, interface_price = np.split(np.abs(by_owner), [len(grid.branches)], axis=-1)
    margin, limit_mw = _link_margins(injections, balance_prices, link_mw)
    return Prices(
        lmp=lmp_of(injections, balance_prices, demand_mw),
        branch_price=branch_price,
        interface_price=interface_price,
        link_price=np.abs(margin),
        congestion_rent=on_limits @ limits.mw + (margin * limit_mw).sum(axis=-1),
    )


def lmp_of(injections: Injections, balance_prices: Floats, demand_mw: Floats) -> Floats:
    """The cost of one more MW of demand at each bus. If load may be shed, so may that MW."""
    lmp = np.where(injections.has_price, balance_prices, np.inf)
    if injections.shed_price is not None:
        lmp = np.where(demand_mw >= 0, np.minimum(lmp, injections.shed_price), lmp)
    return np.where(np.isinf(lmp), np.nan, lmp)


def _link_margins(injections: Injections, balance_prices: Floats, link_mw: Floats) -> tuple[Floats, Floats]:
    """What one more MW sent would save, and the limit that forbids it. Both are zero for a DC line that is at none."""
    grid, links = injections.grid, injections.grid.links
    received = (1 - links.loss_share) * balance_prices[..., grid.link_to_position]
    margin = received - balance_prices[..., grid.link_from_position] - links.linear
    limit_mw = np.where(margin > 0, links.max_mw, links.min_mw)
    binds = (np.abs(limit_mw - link_mw) <= TOLERANCES.binding) & injections.has_price[grid.link_from_position]
    return np.where(binds, margin, 0.0), np.where(binds, limit_mw, 0.0)


def energy_part(grid: Grid, lmp: Floats) -> Floats:
    """For each bus, the LMP at its island's anchor. The rest of its own is due to congestion."""
    return lmp[..., grid.anchor_position[grid.island]]


def growth(grid: Grid) -> Floats:
    """The direction in which the demand grows at a kink: all but equally at every bus.

    Exactly equal shares would leave the prices of a symmetric grid open. The sines of different whole numbers meet no
    linear relation with rational coefficients, and do not depend on the order of the rows.
    """
    return 1 + _TILT * np.sin(grid.buses.number)
