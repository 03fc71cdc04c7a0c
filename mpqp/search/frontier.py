"""The bookkeeping of a breadth-first search over active sets.

Active sets are numbered as they are first named, built in that order, and merged in that order. So the
partition does not depend on how the work was cut into batches, nor on who did it.
"""

from __future__ import annotations

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.polyhedra.table import UNCROSSED, UNEXPLORED, RegionTable, joined, owners, rows_of
from mpqp.search.growing import GrowingTable, with_room
from mpqp.search.numbering import Numbering
from mpqp.search.slivers import Slivers
from mpqp.search.standard_form import StandardForm
from mpqp.search.workspace import Batch, Workspace
from mpqp.tolerances import TOLERANCES

_WAITING, _REJECTED = -1, -2
#: Facets that are gone through at a time, which keeps the temporary arrays small.
_CHUNK = 1 << 18


class Job(NamedTuple):
    """Active sets to build, by number and as keys."""

    numbers: IntArray
    keys: IntArray
    #: No rows, or for each key the constraints whose facets are to be crossed with care.
    to_check: IntArray
    #: Whether they have been built before.
    again: bool

    @property
    def size(self) -> int:
        return len(self.keys)

    def run(self, workspace: Workspace) -> list[Batch]:
        return workspace.expand(self.keys, self.to_check)


class OnwardJob(NamedTuple):
    """All the waiting active sets, and then those that they name, for when too few wait to be worth a call."""

    #: Every active set so far, of which those from `first` on are waiting.
    known: IntArray
    first: int
    #: The most to build.
    size: int

    def run(self, workspace: Workspace) -> list[Batch]:
        return [workspace.explore(self.known, self.first, self.size)]


class Frontier:
    """Until the end, the table's `beyond` holds the numbers of active sets in the place of regions."""

    def __init__(self, form: StandardForm, origin: IntArray | RegionTable) -> None:
        """Start from one active set, or from the regions of an earlier search."""
        self._form = form
        self._sets, self._handed_out = Numbering(len(form.start)), 0
        self._table = GrowingTable()
        #: Each active set's row in the table, _WAITING or _REJECTED; and each row's `Batch.closest`.
        self._rows, self._closest = np.zeros(0, np.int32), np.zeros(0)
        self._settled = 0
        #: Whether an `OnwardJob` is under way. It has taken all the work.
        self._is_going_onward = False
        #: Rows of (a facet, an active set), for facets with several beyond them.
        self._others = [np.zeros((0, 2), np.int64)]
        self._careful: list[IntArray] = [self._rows]
        self._slivers = Slivers()
        #: Regions to build again, and `Job.to_check` for them. The later copy replaces the earlier.
        self._again, self._to_check = np.zeros(0, np.int32), self._sets.keys[:0].copy()
        #: The number of regions so far, and of active sets that turned out to have none.
        self.found = self.rejected = self._reviewed = 0
        #: The memory that this search's regions take.
        self.nbytes = 0
        if isinstance(origin, RegionTable):
            self._take_over(origin)
        else:
            self._sets.add(origin[None])

    @property
    def waiting(self) -> int:
        return len(self._again) + self._sets.size - self._handed_out

    def wanted_below(self, most: int | None) -> int:
        """How many waiting active sets are worth building now, if one region past `most` ends the search."""
        if self._is_going_onward:
            return 0
        if most is None or len(self._again):
            return self.waiting
        return min(self.waiting, max(0, most + 1 - (self._handed_out - self.rejected)))

    @property
    def is_narrow(self) -> bool:
        """Whether it is the seed alone, or the ends of a path. No job may be under way."""
        if len(self._again):
            return False
        return self._sets.size == 1 or (self._form.chart.dimension == 1 and self.waiting <= 2)

    def onward_job(self, size: int) -> OnwardJob:
        """In the place of `next_job`, while it `is_narrow`."""
        self._is_going_onward = True
        return OnwardJob(self._sets.keys[: self._sets.size], self._handed_out, size)

    def next_job(self, size: int, new_first: bool = False) -> Job:
        if len(self._again) and not (new_first and self._sets.size > self._handed_out):
            numbers, self._again = self._again[:size], self._again[size:]
            to_check, self._to_check = self._to_check[:size], self._to_check[size:]
            return Job(numbers, self._sets.keys[numbers], to_check, True)
        first, self._handed_out = self._handed_out, min(self._handed_out + size, self._sets.size)
        return Job(
            np.arange(first, self._handed_out),
            self._sets.keys[first : self._handed_out],
            self._to_check[:0],
            False,
        )

    def merge(self, job: Job | OnwardJob, batches: list[Batch]) -> None:
        if isinstance(job, OnwardJob):
            self._is_going_onward = False
            self._handed_out += batches[0].done
            none = job.known[:0]
            job = Job(np.arange(job.first, self._handed_out), none, none, False)
        numbers = job.numbers
        for batch in batches:
            tried, numbers = numbers[: batch.done], numbers[batch.done :]
            through, targets = self._named(batch, tried)
            table, stuck = batch.table, batch.table.beyond == UNCROSSED
            table.beyond[through] = targets
            table.beyond[stuck] = UNCROSSED
            facets = self._replaced(tried, batch) if job.again else None
            several = np.flatnonzero(through[:-1] == through[1:])
            if facets is None:
                first = self._append(tried, batch.kept, table, batch.closest)
            if len(several):
                at = through[several].astype(np.int64)
                self._others.append(
                    np.column_stack([at + first if facets is None else facets[at], targets[several]])
                )
            if len(job.to_check):
                self._careful.append(self._rows[tried[batch.kept]])
                self._reviewed = -1
            self.found += len(batch.kept) - (batch.done if job.again else 0)
            self.rejected += batch.done - len(batch.kept)

    def review(self) -> None:
        """Each facet that named a neighbour with no region is led past it, or queued to be crossed again with care."""
        if self.rejected == self._reviewed:
            return
        self._reviewed, rows, table = self.rejected, self._row_of_each_set(), self._table.arrays
        others = np.concatenate(self._others)
        dead_end, has_region = np.append(rows == _REJECTED, [False] * -UNCROSSED), rows >= 0
        ends = [*range(0, self._table.facets, _CHUNK), self._table.facets]
        own = np.concatenate(
            [np.zeros(0, np.int64)]
            + [a + np.flatnonzero(dead_end[table.beyond[a:b]]) for a, b in pairwise(ends)]
        )
        further = np.flatnonzero(dead_end[others[:, 1]])
        facets, targets = np.append(own, others[further, 0]), np.append(table.beyond[own], others[further, 1])
        parents, numbers = self._parents(facets), np.full(self._table.count, -1)
        numbers[rows[has_region]] = np.flatnonzero(has_region)
        numbers[np.concatenate(self._careful)] = -1

        reach = TOLERANCES.stride * self._form.chart.distance
        past = self._slivers.regions_beyond(table.facets[facets], targets, table, rows, reach)
        targets, self._closest[parents[past >= 0]] = np.where(past >= 0, past, targets), 0.0
        table.beyond[own], others[further, 1] = np.split(targets, [len(own)])
        self._others = [others]

        left = dead_end[targets] & (numbers[parents] >= 0)
        self._again, owner = np.unique(numbers[parents[left]], return_inverse=True)
        self._to_check = self._form.keys(owner, table.source[facets[left]], len(self._again))

    def finish(self, most: int | None) -> tuple[RegionTable, FloatArray]:
        """The first `most` regions, with `beyond` filled in, and `Batch.closest` for each.

        The frontier is spent afterwards.
        """
        rows, beyond = self._row_of_each_set(), self._table.arrays.beyond[: self._table.facets]
        chosen = np.flatnonzero(rows >= 0)[:most]
        # The negative codes index its end, and so stay what they are.
        index = np.full(len(rows) - UNCROSSED, UNEXPLORED, np.int32)
        index[chosen], index[UNCROSSED:] = np.arange(len(chosen)), range(UNCROSSED, 0)
        others, failed = np.concatenate(self._others), np.zeros(0, np.int64)
        if len(self._careful) > 1:
            facets = rows_of(self._table.arrays.facet_start, np.concatenate(self._careful))[0]
            links = np.vstack(
                [np.column_stack([facets, beyond[facets]]), others[np.isin(others[:, 0], facets)]]
            )
            failed = links[(links[:, 1] >= 0) & (rows[np.maximum(links[:, 1], 0)] == _REJECTED), 0]
        for first in range(0, len(beyond), _CHUNK):
            beyond[first : first + _CHUNK] = index[beyond[first : first + _CHUNK]]
        if len(others):
            beyond[others[(index[others[:, 1]] < 0) & (beyond[others[:, 0]] != UNCROSSED), 0]] = UNEXPLORED
        beyond[failed] = UNCROSSED
        del beyond
        order, table = rows[chosen], self._table
        if (order == np.arange(len(order))).all():
            return table.cut_to(len(order)), self._closest[order]
        return joined([table.cut_to(table.count)], order), self._closest[order]

    def _named(self, batch: Batch, tried: IntArray) -> tuple[IntArray, IntArray]:
        """Number the neighbours. Returns the facets, and the active set beyond each."""
        through = batch.through
        if through.min(initial=0) >= 0:
            return through, self._sets.add(batch.neighbours)
        kept = through >= 0
        places = -1 - through[~kept]
        kept[~kept] = self._slivers.admitted(tried[places], self.found + np.searchsorted(batch.kept, places))
        through, targets = through[kept], self._sets.add(batch.neighbours[kept])
        places = -1 - through[through < 0]
        self._slivers.note(tried[places], targets[through < 0], batch.slivers[np.unique(places)])
        return through[through >= 0], targets[through >= 0]

    def _append(self, tried: IntArray, kept: IntArray, table: RegionTable, closest: FloatArray) -> int:
        """Returns the place of its first facet."""
        count, first = self._table.count, self._table.facets
        self._table.append(table)
        rows = self._row_of_each_set()
        rows[tried] = _REJECTED
        rows[tried[kept]] = np.arange(count, count + len(kept))
        self._closest = with_room(self._closest, count + len(kept))
        self._closest[count : count + len(kept)] = closest
        self.nbytes += sum([array.nbytes for array in table])
        return first

    def _replaced(self, tried: IntArray, batch: Batch) -> IntArray | None:
        """Regions that were built again take their old places, if they fit those. Returns their facets there."""
        table, rows = self._table.arrays, self._rows[tried]
        facets, start = rows_of(table.facet_start, rows)
        if not (
            np.array_equal(start, batch.table.facet_start)
            and np.array_equal(table.source[facets], batch.table.source)
        ):
            return None
        table.beyond[facets], self._closest[rows] = batch.table.beyond, batch.closest
        others = np.concatenate(self._others)
        self._others = [others[~np.isin(others[:, 0], facets)]]
        return facets

    def _row_of_each_set(self) -> IntArray:
        self._rows = with_room(self._rows, self._sets.size)
        self._rows[self._settled : self._sets.size], self._settled = _WAITING, self._sets.size
        return self._rows[: self._sets.size]

    def _parents(self, facets: IntArray) -> IntArray:
        return (
            np.searchsorted(self._table.arrays.facet_start[: self._table.count + 1], facets, side="right") - 1
        )

    def _take_over(self, table: RegionTable) -> None:
        count = len(table.centre)
        regions = self._sets.add(self._form.keys(owners(table.active_start), table.active, count))
        own = RegionTable._make([array.copy() for array in table])
        own.beyond[own.beyond >= 0] = regions[own.beyond[own.beyond >= 0]]
        self._append(regions, np.arange(count), own, np.ones(count))
        self.found = self._handed_out = self._sets.size
        self._again, self.nbytes = (
            regions[np.unique(self._parents(np.flatnonzero(table.beyond == UNEXPLORED)))],
            0,
        )
