"""The dispatch under the watched limits alone, as the engine's separable program.

Its rows are the islands' balances and the watched flows. A period changes only their ranges and the variables' bounds.
"""

from __future__ import annotations

import copy
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats, Integers
from crp.model import NetworkModel, growth
from crp.model.kinks import REACHED_MW
from crp.series.programs import Batch
from crp.series.watchlist import Watchlist
from crp.tolerances import TOLERANCES
from mpqp.internal import SeparableSolver


class Candidates(NamedTuple):
    """The solver's word on each period, which is yet to be proved. Its `Optima` explain the first three."""

    outcome: Integers
    choice: Integers
    x: Floats
    #: The multipliers of the islands and of the watched owners, or in an infeasible period a ray of them.
    on_islands: Floats
    on_owners: Floats

    def take(self, chosen: NDArray[np.bool_]) -> Candidates:
        if chosen.all():
            return self
        tables: list[Any] = [each[chosen] for each in self]
        return Candidates(*tables)


class Relaxation:
    def __init__(self, model: NetworkModel) -> None:
        injections = model.injections
        self.watchlist = Watchlist(model)
        self._injections = injections
        self._islands = model.islands.toarray()
        self._growth = growth(model.grid) * injections.has_price
        balances = self._islands @ injections.matrix
        self._empty_islands = np.flatnonzero(~balances.any(axis=1))
        self._solver = SeparableSolver(injections.quadratic, injections.linear)
        self._solver.add_rows(balances)
        #: The places in the watchlist of the owners that have a row. The others repeat one of those.
        self._leaders = np.zeros(0, np.int64)
        self._set_rows()

    @property
    def steps(self) -> int:
        """The solver's, so far."""
        return self._solver.steps

    def copy(self) -> Relaxation:
        other = copy.copy(self)
        other.watchlist = self.watchlist.copy()
        other._solver = self._solver.copy()
        return other

    def watch(self, owners: Integers) -> None:
        self.watchlist.add(owners)
        known = len(self._leaders)
        self._leaders = np.unique(self.watchlist.twin)
        self._solver.add_rows(self.watchlist.shift_factors[self._leaders[known:]] @ self._injections.matrix)
        self._set_rows()

    def _set_rows(self) -> None:
        """Work out what is the same in every period."""
        watchlist = self.watchlist
        least, most = watchlist.ranges_mw(watchlist.owners[self._leaders])
        balanced = np.zeros(len(self._islands))
        fixed_mw = self._in_rows(self._injections.fixed_mw)
        self._least = np.append(balanced, least) - fixed_mw
        self._most = np.append(balanced, most) - fixed_mw
        self._drift = self._in_rows(self._growth)
        self._row_of = len(self._islands) + np.searchsorted(self._leaders, watchlist.twin)
        # Owners that share a row share its price so that their multipliers have the least norm.
        self._share = watchlist.multiple / np.bincount(watchlist.twin, watchlist.multiple**2)[watchlist.twin]

    def _in_rows(self, by_bus: Floats) -> Floats:
        of_owners = by_bus @ self.watchlist.shift_factors.T
        return np.concatenate([by_bus @ self._islands.T, of_owners[..., self._leaders]], axis=-1)

    def solve(self, batch: Batch) -> Candidates:
        taken_mw = self._in_rows(batch.demand_mw)
        row_lower = taken_mw + self._least
        row_upper = taken_mw + self._most
        for island in self._empty_islands:
            # A balance that holds with no variable in it would make every period look like a kink.
            holds = np.abs(row_lower[:, island]) <= TOLERANCES.membership
            row_lower[holds, island] = -np.inf
            row_upper[holds, island] = np.inf
        lower, upper = (each if each.strides[0] else each[0] for each in (batch.lower, batch.upper))
        found = self._solver.solve(lower, upper, row_lower, row_upper, drift=self._drift, reach=REACHED_MW)
        on_islands = found.prices[:, : len(self._islands)]
        on_owners = self.watchlist.without_absent_sides(-found.prices[:, self._row_of] * self._share)
        return Candidates(found.outcome, found.choice, found.x, on_islands, on_owners)
