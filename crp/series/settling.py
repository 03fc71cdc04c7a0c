"""Settling periods one after another: solve, watch the limits that are reached, solve again, and prove."""

from __future__ import annotations

import copy
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats, Integers
from crp.baselines.jed import joint_dispatch
from crp.model import prices_of
from crp.model.kinks import of_larger_demand
from crp.result import Dispatch
from crp.series import proofs
from crp.series.answers import Answers
from crp.series.effort import Effort
from crp.series.periods import Periods
from crp.series.programs import Batch, Programs
from crp.series.relaxation import Candidates, Relaxation
from crp.status import Status
from mpqp.forks import ForkSafeLock
from mpqp.internal import Choice, Outcome

#: The numbers in the answers of one batch.
_ENTRIES_AT_ONCE = 400_000
#: Those of the first batch, which is solved again and again while the limits are being found.
_FIRST_ENTRIES = 5_000
#: The fewest periods that a batch may grow to, since the network's equations are solved faster for several.
_LEAST_BATCH = 16
#: A batch in which most periods reached no new limit is followed by one that is so much longer.
_GROWTH = 4
#: Joint dispatch's solvers are not known to be safe in several threads.
_JOINT = ForkSafeLock()


class Settler:
    """It keeps the solver's basis and the watched limits from each period to the next."""

    def __init__(self, programs: Programs, periods: Periods, answers: Answers) -> None:
        self._programs = programs
        self._periods = periods
        self._answers = answers
        self._model = programs.model
        self._relaxation = Relaxation(programs.model)
        self._longest_batch = max(_ENTRIES_AT_ONCE // programs.width, _LEAST_BATCH)
        self._batch_length = max(_FIRST_ENTRIES // programs.width, 1)
        self._effort = Effort(programs.model)
        #: Once it is set, every period goes to joint dispatch.
        self._has_given_up = False

    def copy(self) -> Settler:
        """For other periods, on which the limits that are watched now will mostly do."""
        other = copy.copy(self)
        other._batch_length = self._longest_batch
        other._effort = copy.copy(self._effort)
        other._relaxation = self._relaxation.copy()
        return other

    def settle(self, rows: Integers) -> Iterator[None]:
        """Settle these periods, and pause after each round."""
        start = 0
        while start < len(rows) and not self._has_given_up:
            batch = self._programs.batch(rows[start : start + self._batch_length])
            start += len(batch)
            waiting = self._round(batch, len(rows))
            if 2 * len(waiting) <= len(batch):
                self._batch_length = min(_GROWTH * self._batch_length, self._longest_batch)
            yield
            while len(waiting) and not self._has_given_up:
                waiting = self._round(waiting, len(rows))
                yield
        for period in rows[~self._answers.is_settled[rows]].tolist():
            self._dispatch_jointly(period)
            yield

    def _round(self, batch: Batch, out_of: int) -> Batch:
        """Returns the periods to solve again, now that more limits are watched. They are some `out_of` so many."""
        watched_before = len(self._relaxation.watchlist)
        steps_before = self._relaxation.steps
        found = self._relaxation.solve(batch)
        if (is_infeasible := found.outcome == Outcome.INFEASIBLE).any():
            self._prove_infeasible(batch.take(is_infeasible), found.take(is_infeasible))
        if (is_optimal := found.outcome == Outcome.OPTIMAL).any():
            self._prove_optimal(batch.take(is_optimal), found.take(is_optimal))
        settled = int(self._answers.is_settled[batch.periods].sum())
        binding = np.count_nonzero(np.abs(found.on_owners) > 0) / len(batch)
        # The steps for a lone period are those of finding the limits, which `is_worth_watching` has allowed.
        if len(batch) > 1:
            self._effort.count(self._relaxation.steps - steps_before, binding, settled)
            self._has_given_up |= not self._effort.is_worth_going_on(out_of)
        # With no new limit to try, a period that is left goes to joint dispatch, which may show one.
        for period in batch.periods[~self._answers.is_settled[batch.periods]].tolist():
            if self._has_given_up or len(self._relaxation.watchlist) > watched_before:
                break
            self._watch_binding(self._dispatch_jointly(period))
        return batch.take(~self._answers.is_settled[batch.periods])

    def _prove_infeasible(self, batch: Batch, found: Candidates) -> None:
        is_proved = proofs.is_infeasible(self._relaxation.watchlist, batch, found.on_islands, found.on_owners)
        self._answers.settle(batch.periods[is_proved], Status.INFEASIBLE)

    def _prove_optimal(self, batch: Batch, found: Candidates) -> None:
        """Settle the periods that reach no limit but watched ones, and watch the worst of the others.

        A limit that is only just reached counts too, since it may have a price at a kink.
        """
        watchlist = self._relaxation.watchlist
        net_mw = self._model.injections.net_mw(found.x, batch.demand_mw)
        flows_mw = self._model.flows_mw(net_mw)
        reached, excess_mw = watchlist.excess_mw(flows_mw)
        is_new = ~np.isin(reached, watchlist.owners)
        is_final = proofs.is_feasible(self._model, batch, found.x, net_mw, excess_mw)
        is_final &= watchlist.stay_clear(excess_mw[:, is_new])
        if is_final.any():
            self._price(batch.take(is_final), found.take(is_final), _rows(flows_mw, is_final))
        if not is_new.any():
            return
        if self._effort.is_worth_watching(len(watchlist), int(is_new.sum()), len(self._periods)):
            self._relaxation.watch(watchlist.worst(reached[is_new], excess_mw[:, is_new]))
        else:
            self._has_given_up = True

    def _price(self, batch: Batch, found: Candidates, flows_mw: Floats) -> None:
        """Settle those of these feasible periods whose prices prove them optimal."""
        watchlist = self._relaxation.watchlist
        own = self._model.injections
        prices = proofs.balance_prices(watchlist, found.on_islands, found.on_owners)
        if len(open_ones := np.flatnonzero(self._has_open_prices(found, prices))):
            for index in open_ones.tolist():
                self._choose_prices(batch, found, index)
            prices = proofs.balance_prices(watchlist, found.on_islands, found.on_owners)
        on_limits = watchlist.on_limits(found.on_owners)
        cost = own.cost(found.x) - batch.saving
        proved = proofs.is_least(watchlist, batch, cost, prices, on_limits)
        x, cost, flows_mw, prices, on_limits, demand_mw = (
            _rows(each, proved) for each in (found.x, cost, flows_mw, prices, on_limits, batch.demand_mw)
        )
        reported = prices_of(own, watchlist.limits, prices, on_limits, own.link_mw(x), demand_mw)
        self._answers.set_optimal(batch.periods[proved], x, cost, flows_mw, reported)

    def _has_open_prices(self, found: Candidates, prices: Floats) -> NDArray[np.bool_]:
        """The solver's drift settles most kinks. It does not know that an LMP stops at the price of shedding."""
        is_open = found.choice == Choice.OPEN
        if (shed_price := self._model.injections.shed_price) is not None:
            is_open |= (found.choice == Choice.BY_DRIFT) & (prices > shed_price).any(axis=1)
        return np.asarray(is_open)

    def _choose_prices(self, batch: Batch, found: Candidates, index: int) -> None:
        """Replace one period's multipliers by those that joint dispatch would choose."""
        watchlist = self._relaxation.watchlist
        on_limits = np.zeros(len(self._model.limits))
        on_limits[watchlist.sides] = watchlist.on_limits(found.on_owners[index])
        period = found.x[index], batch.lower[index], batch.upper[index], batch.demand_mw[index]
        with _JOINT:
            on_islands, on_limits = of_larger_demand(self._model, *period, found.on_islands[index], on_limits)
        found.on_islands[index] = on_islands
        found.on_owners[index] = watchlist.on_owners(on_limits[watchlist.sides])

    def _dispatch_jointly(self, period: int) -> Dispatch:
        with _JOINT:
            grid = self._periods.grid(self._model.grid, period)
            result = joint_dispatch(grid, shed_price=self._model.injections.shed_price)
        self._answers.set_joint(period, result)
        return result

    def _watch_binding(self, result: Dispatch) -> None:
        if result.branch_price is not None and result.interface_price is not None:
            binding = np.flatnonzero(np.append(result.branch_price, result.interface_price))
            if len(new := np.setdiff1d(binding, self._relaxation.watchlist.owners)):
                self._relaxation.watch(new)


def _rows(table: Floats, chosen: NDArray[np.bool_]) -> Floats:
    return table if chosen.all() else table[chosen]
