"""The search for only the regions that hold given points, in doubles and in extended precision."""

from __future__ import annotations

from collections.abc import Callable
from contextlib import closing
from dataclasses import replace
from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.errors import NumericalError
from mpqp.polyhedra.table import steepness
from mpqp.search.attempt import (
    EXCLUDED,
    OPEN,
    STEEP,
    Attempt,
    Findings,
    doubted_regions,
    empty_attempt,
    unchanged_regions,
)
from mpqp.search.finder import Finder
from mpqp.search.limits import Limits
from mpqp.search.mending import mended_attempt
from mpqp.search.point_queue import PointQueue
from mpqp.search.prepared import Prepared
from mpqp.search.progress_bar import PointBar
from mpqp.search.schedulers import Scheduler
from mpqp.search.workspace import Workspace
from mpqp.status import PointCounts, Status
from mpqp.tolerances import TOLERANCES

if TYPE_CHECKING:
    from mpqp.search.precise.point_queue import PreciseQueue


class SampledSearch:
    """See `mpqp.search.policy.Search`. `earlier` has regions to go on from.

    The centres of those come first among the points, so that extended precision finds them again.
    """

    most_unknowns = 1000

    def __init__(
        self,
        known: Prepared,
        limits: Limits,
        progress: bool | None,
        scheduler: Callable[[Workspace], Scheduler],
        thetas: FloatArray,
        earlier: Attempt | None,
    ) -> None:
        self._known = known
        self._limits = limits
        self._progress = progress
        self._scheduler = scheduler
        self._earlier = earlier
        self._given = len(thetas)
        finite = thetas[np.isfinite(thetas).all(axis=1)]
        self._finite = len(finite)
        self._thetas = np.vstack([earlier.chart.theta(earlier.table.centre), finite]) if earlier else finite
        #: Sums up the search that is under way, given its status.
        self._conclusion: Callable[[Status], Attempt] | None = None
        #: The points that mending has solved, each of which it solves only once.
        self._mended = np.zeros(len(self._thetas), bool)

    def counts(self, attempt: Attempt) -> PointCounts:
        located = (
            attempt.located[len(attempt.located) - self._finite :]
            if len(attempt.located)
            else attempt.located
        )
        covered, excluded = int((located >= 0).sum()), int((located == EXCLUDED).sum())
        return PointCounts(self._given, covered, excluded, self._given - self._finite)

    def so_far(self) -> Attempt | None:
        return self._conclusion(Status.INTERRUPTED) if self._conclusion else None

    def in_doubles(self) -> Attempt:
        known, earlier = self._known, self._earlier
        if earlier and earlier.status == Status.INCOMPLETE:
            earlier = None
        if earlier and earlier.chart.distance < TOLERANCES.distance:
            unsettled = replace(earlier, thetas=self._thetas, located=np.full(len(self._thetas), OPEN))
            return unsettled.incomplete("its regions are too thin for doubles to go on from")
        finder = Finder(known.reduced, earlier.chart if earlier else None)
        queue = PointQueue(finder, self._thetas, earlier.table if earlier else None, self._limits)
        self._conclusion = partial(self._from_queue, finder, queue, earlier)
        try:
            with closing(PointBar(self._progress, len(self._thetas))) as bar:
                status = queue.work(self._scheduler, bar, in_doubt=known.reduced.doubtful)
        except NumericalError as error:
            return self._conclusion(Status.SAMPLED).incomplete(str(error))
        attempt = self._conclusion(status)
        if status == Status.SAMPLED and OPEN in attempt.located:
            theta = self._thetas[np.argmax(attempt.located == OPEN)]
            return attempt.incomplete(f"no region was found at theta = {theta}")
        return attempt

    def precisely(self) -> Attempt:
        from mpqp.search.precise.point_queue import PreciseQueue

        self._conclusion = None
        try:
            queue = PreciseQueue(self._known.precise_finder, self._thetas)
            return self._from_precise(queue, None, self._work_precisely(queue, None, np.inf))
        except NumericalError as error:
            return empty_attempt(self._known, Status.INCOMPLETE, str(error))

    def mended(self, attempt: Attempt, findings: Findings, with_slivers: bool) -> Attempt | None:
        """Each point is solved again unless it lies within a region that has passed, or has no solution."""
        from mpqp.search.precise.point_queue import PreciseQueue

        self._conclusion = None
        if len(findings.unchecked):
            return None
        queue = PreciseQueue(self._known.precise_finder, self._thetas)
        queue.take_over(attempt, findings)
        waiting = queue.located == OPEN
        if not (waiting & ~self._mended).any() or len(findings.wrong) > self._known.affordable_regions():
            return None
        self._mended |= waiting
        try:
            status = self._work_precisely(queue, attempt, self._known.affordable_regions())
        except NumericalError:
            return None
        return None if status == Status.INCOMPLETE else self._from_precise(queue, attempt, status)

    def _from_queue(
        self, finder: Finder, queue: PointQueue, earlier: Attempt | None, status: Status
    ) -> Attempt:
        known = self._known
        table, closest = queue.regions()
        doubted = known.reduced.doubtful or finder.flat_in_doubt
        doubtful = doubted_regions(closest, doubted)
        if len(doubtful) == len(closest):
            known.reduced.clear_noise(table.primal)
        attempt = Attempt(
            status, finder.chart, table, doubtful, thetas=self._thetas, located=queue.fates(table)
        )
        steep = (steepness(table, slice(None), known.reduced.x_scale) > STEEP).any()
        unconfirmed = bool(doubted or steep or queue.beside_a_region)
        return replace(attempt, unconfirmed=unconfirmed, trusted=unchanged_regions(table, earlier))

    def _work_precisely(self, queue: PreciseQueue, before: Attempt | None, most_solves: float) -> Status:
        """SAMPLED, the limit that was met, or INCOMPLETE if it takes more than `most_solves`."""
        self._conclusion = partial(self._from_precise, queue, before)
        solves = 0
        with closing(PointBar(self._progress, len(self._thetas))) as bar:
            while waiting := queue.waiting:
                if reason := self._limits.reached(queue.found):
                    return reason
                if solves > most_solves:
                    return Status.INCOMPLETE
                if not queue.advance(self._limits.regions):
                    return Status.REGION_LIMIT
                solves += 1
                bar.show(len(self._thetas) - waiting, queue.found)
        return Status.SAMPLED

    def _from_precise(self, queue: PreciseQueue, before: Attempt | None, status: Status) -> Attempt:
        if not queue.found:
            return replace(empty_attempt(self._known, status), thetas=self._thetas, located=queue.located)
        table, origin, located = queue.finish()
        if before is None:
            every = np.arange(len(origin))
            attempt = Attempt(
                status, self._known.precise_finder.chart_for(table), table, every, trusted=every
            )
        else:
            attempt = mended_attempt(self._known, before, table, origin)
        return replace(attempt, status=status, thetas=self._thetas, located=located)
