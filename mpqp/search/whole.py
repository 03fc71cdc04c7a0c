"""The search for the whole partition, in doubles and in extended precision."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpqp.errors import NumericalError
from mpqp.kernels.kkt import CLEAR
from mpqp.polyhedra.table import NEGLIGIBLE, UNCROSSED, UNEXPLORED, depths
from mpqp.reduction.chart import Chart
from mpqp.search.attempt import (
    FEW,
    STOPPED,
    Attempt,
    Findings,
    doubted_regions,
    empty_attempt,
    unchanged_regions,
)
from mpqp.search.finder import Finder
from mpqp.search.frontier import Frontier
from mpqp.search.interrupts import DeferredInterrupt
from mpqp.search.limits import Limits
from mpqp.search.mending import mended_attempt
from mpqp.search.prepared import Prepared
from mpqp.search.progress_bar import ProgressBar
from mpqp.search.schedulers import Scheduler
from mpqp.search.standard_form import lay_out
from mpqp.search.workspace import Workspace
from mpqp.status import Status
from mpqp.tolerances import TOLERANCES

if TYPE_CHECKING:
    from mpqp.search.precise.frontier import PreciseFrontier

#: Up to so many regions are built in one call while the search is too narrow to share out: at first, and on a path.
_MOST_ONWARD = 1024
_UNCROSSED = "a facet could not be crossed"


class WholeSearch:
    """See `mpqp.search.policy.Search`. `earlier` has regions to go on from."""

    most_unknowns = 1000

    def __init__(
        self,
        known: Prepared,
        limits: Limits,
        progress: bool | None,
        scheduler: Callable[[Workspace], Scheduler],
        earlier: Attempt | None = None,
    ) -> None:
        self._known = known
        self._limits = limits
        self._progress = progress
        self._scheduler = scheduler
        self._earlier = earlier if earlier and earlier.status != Status.INCOMPLETE else None
        #: Sums up the search that is under way, given the status for the case that facets are left unexplored.
        self._conclusion: Callable[[Status], Attempt] | None = None
        #: The active sets that mending has built, each of which it builds only once.
        self._mended: set[frozenset[int]] = set()

    def so_far(self) -> Attempt | None:
        return self._conclusion(Status.INTERRUPTED) if self._conclusion else None

    def in_doubles(self) -> Attempt:
        reduced, earlier = self._known.reduced, self._earlier
        if earlier and earlier.chart.distance < TOLERANCES.distance:
            return earlier.incomplete("its regions are too thin for doubles to go on from")
        if earlier:
            workspace = Workspace(lay_out(reduced, earlier.chart))
            frontier = Frontier(workspace.form, earlier.table)
            flat_in_doubt = False
        else:
            finder = Finder(reduced)
            try:
                if (seed := finder.anywhere()) is None:
                    feasible = Finder(self._known.without_cost().reduced).anywhere() is not None
                    return empty_attempt(self._known, Status.UNBOUNDED if feasible else Status.INFEASIBLE)
            except NumericalError as error:
                return empty_attempt(self._known, Status.INCOMPLETE, str(error))
            workspace = finder.workspace
            frontier = Frontier(workspace.form, seed.key)
            flat_in_doubt = finder.flat_in_doubt
        self._conclusion = partial(self._from_frontier, frontier, workspace.form.chart, flat_in_doubt)
        with (
            closing(self._scheduler(workspace)) as scheduler,
            closing(ProgressBar(self._progress)) as bar,
            DeferredInterrupt() as interrupt,
        ):
            attempt = self._conclusion(_explore(frontier, scheduler, bar, self._limits, interrupt))
            self._conclusion = lambda status: attempt
        return attempt

    def precisely(self) -> Attempt:
        from mpqp.search.precise.frontier import PreciseFrontier

        self._conclusion = None
        try:
            finder = self._known.precise_finder
            if finder.seed is None:
                feasible = self._known.without_cost().precise_finder.seed is not None
                return empty_attempt(self._known, Status.UNBOUNDED if feasible else Status.INFEASIBLE)
            frontier = PreciseFrontier(finder, [finder.seed])
            return self._from_precise(frontier, None, self._explore_precisely(frontier, None, np.inf))
        except NumericalError as error:
            return empty_attempt(self._known, Status.INCOMPLETE, str(error))

    def mended(self, attempt: Attempt, findings: Findings, with_slivers: bool) -> Attempt | None:
        """Each region at fault is built again, and from there and from each hole whatever is new."""
        from mpqp.search.precise.frontier import PreciseFrontier

        self._conclusion = None
        suspects = np.union1d(findings.wrong, findings.bordering)
        affordable = self._known.affordable_regions() - len(self._mended)
        if len(findings.unchecked) or len(suspects) > affordable:
            return None
        finder = self._known.precise_finder
        keeps_slivers = with_slivers or attempt.chart.distance < TOLERANCES.distance
        thinnest = 0.0 if keeps_slivers else attempt.chart.distance
        try:
            seeds = [finder.active_set(attempt.table, region) for region in suspects.tolist()]
            for theta in findings.holes:
                if self._limits.late:
                    break
                seeds += finder.optimal_sets(attempt.chart.coordinates(theta)[0])
            seeds = [active for active in seeds if active not in self._mended]
            if not seeds and not self._limits.late:
                return None
            # The check blames both regions of an overlap. One that extended precision has built is not at fault.
            is_exact = [finder.active_set(attempt.table, k) in self._mended for k in findings.wrong.tolist()]
            wrong = findings.wrong[~np.array(is_exact, bool)]
            frontier = PreciseFrontier(finder, seeds, attempt.table, wrong, thinnest)
            status = self._explore_precisely(frontier, attempt, affordable)
        except NumericalError:
            return None
        self._mended |= frontier.built
        return None if status == Status.INCOMPLETE else self._from_precise(frontier, attempt, status)

    def _from_frontier(
        self, frontier: Frontier, chart: Chart, flat_in_doubt: bool, reason: Status
    ) -> Attempt:
        if not frontier.found:
            fault = "no region is thicker than the tolerance" if reason == Status.INCOMPLETE else ""
            return empty_attempt(self._known, reason, fault)
        most = self._limits.regions
        truncated = most is not None and frontier.found > most
        table, closest = frontier.finish(most)
        lowest = table.beyond.min(initial=0)
        if not truncated and not (lowest <= UNEXPLORED and (table.beyond == UNEXPLORED).any()):
            reason = Status.INCOMPLETE if lowest == UNCROSSED else Status.COMPLETE
        stored_slivers = np.zeros(0, np.int64)
        if lowest <= NEGLIGIBLE:
            # A stored sliver marks its redundant rows so. Among many regions that casts no doubt on the others.
            facets = np.flatnonzero(table.beyond == NEGLIGIBLE)
            marked = np.unique(np.searchsorted(table.facet_start, facets, side="right") - 1)
            stored_slivers = marked[(depths(table, marked) < CLEAR) & (len(closest) > FEW)]
            closest[np.setdiff1d(marked, stored_slivers)] = 0.0
        doubted = self._known.reduced.doubtful or flat_in_doubt or self._was_stopped_in_its_check()
        doubtful = doubted_regions(closest, doubted)
        doubtful = np.union1d(doubtful, stored_slivers) if len(stored_slivers) else doubtful
        fault = _UNCROSSED if reason == Status.INCOMPLETE else ""
        if not len(doubtful):
            return Attempt(reason, chart, table, fault=fault)
        if len(doubtful) == len(table.centre):
            self._known.reduced.clear_noise(table.primal)
        # Every check can miss a region that is thin and very far out, and a domain that is thin and not flat.
        levels = table.facets[:, -1]
        remote = max(levels.max(initial=0.0), -levels.min(initial=0.0)) * CLEAR > 1
        trusted = unchanged_regions(table, self._earlier)
        return Attempt(reason, chart, table, doubtful, fault, remote or flat_in_doubt, trusted=trusted)

    def _was_stopped_in_its_check(self) -> bool:
        """Nothing else leaves a partial solution with every facet crossed."""
        earlier = self._earlier
        return earlier is not None and earlier.status in STOPPED and UNEXPLORED not in earlier.table.beyond

    def _explore_precisely(
        self, frontier: PreciseFrontier, before: Attempt | None, most_built: float
    ) -> Status:
        """Work until nothing waits or a limit is met. INCOMPLETE if that takes more than `most_built` regions."""
        self._conclusion = partial(self._from_precise, frontier, before)
        with closing(ProgressBar(self._progress)) as bar:
            while not (reason := self._limits.reached(frontier.found, frontier.nbytes)) and frontier.waiting:
                if len(frontier.built) > most_built:
                    return Status.INCOMPLETE
                frontier.advance()
                bar.show(frontier.found, frontier.waiting)
        if reason and (frontier.waiting or before or reason == Status.REGION_LIMIT):
            return reason
        return Status.COMPLETE

    def _from_precise(self, frontier: PreciseFrontier, before: Attempt | None, status: Status) -> Attempt:
        """`before` is the attempt that the frontier has mended, if any."""
        if not frontier.found:
            if status == Status.COMPLETE:
                return empty_attempt(
                    self._known, Status.INCOMPLETE, "no region is thick enough for doubles to hold"
                )
            return empty_attempt(self._known, status)
        finder = self._known.precise_finder
        table, origin = frontier.finish(self._limits.regions)
        every = np.arange(len(table.centre))
        if before is None:
            return Attempt(status, finder.chart_for(table), table, every, trusted=every)
        if status == Status.COMPLETE and UNEXPLORED in table.beyond:
            status = before.status if before.status in STOPPED else Status.INCOMPLETE
        attempt = mended_attempt(self._known, before, table, origin)
        return replace(attempt, status=status, fault=_UNCROSSED if status == Status.INCOMPLETE else "")


def _explore(
    frontier: Frontier, scheduler: Scheduler, bar: ProgressBar, limits: Limits, interrupt: DeferredInterrupt
) -> Status:
    """Work until nothing waits or a limit is met. Returns the status to give if facets are left unexplored."""
    while not (reason := limits.reached(frontier.found, frontier.nbytes)):
        interrupt.check()
        if not frontier.waiting and not scheduler.busy:
            frontier.review()
            if not frontier.waiting:
                return Status.INCOMPLETE
        if not scheduler.busy and frontier.is_narrow and not limits.late:
            most = _MOST_ONWARD
            if limits.regions is not None:
                most = min(most, limits.regions + 1 - frontier.found)
            scheduler.give(frontier.onward_job(scheduler.job_size(most)), more_to_come=False)
        while (ready := frontier.wanted_below(limits.regions)) and scheduler.has_capacity:
            job = frontier.next_job(scheduler.job_size(ready), new_first=limits.late)
            scheduler.give(job, more_to_come=ready > len(job.keys))
        if result := scheduler.collect():
            frontier.merge(*result)
        bar.show(frontier.found, frontier.waiting)
    return reason
