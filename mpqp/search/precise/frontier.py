"""A breadth-first search over active sets in balls. It passes through the regions that doubles cannot hold."""

from __future__ import annotations

from collections import deque

import numpy as np

from mpqp.exact.criss_cross import ActiveSet
from mpqp.polyhedra.polyhedron import slacks_at
from mpqp.polyhedra.table import BOUNDARY, NEGLIGIBLE, UNEXPLORED, RegionTable, joined
from mpqp.search.precise.builder import Built
from mpqp.search.precise.finder import PreciseFinder

#: How many slivers are looked through for a region that a lookup can go on to.
_MOST_SLIVERS = 50


class PreciseFrontier:
    def __init__(self, finder: PreciseFinder, seed: ActiveSet, numbers: np.ndarray) -> None:
        """`numbers` are the user's, for each of the statement's rows."""
        self._finder, self._row = finder, {number: row for row, number in enumerate(numbers.tolist())}
        self._queue, self._named = deque([seed]), {seed}
        self._built: dict[ActiveSet, Built | None] = {}
        self._tables: dict[ActiveSet, RegionTable] = {}

    @property
    def found(self) -> int:
        return len(self._tables)

    @property
    def waiting(self) -> int:
        return len(self._queue)

    def advance(self) -> None:
        """Build the active set that has waited longest."""
        active = self._queue[0]
        built = self._built[active] = self._finder.build(active)
        if built is not None:
            if built.table is not None:
                self._tables[active] = built.table
            for other in (other for others in built.neighbours.values() for other in others):
                if other not in self._named:
                    self._named.add(other)
                    self._queue.append(other)
        self._queue.popleft()

    def finish(self, most: int | None) -> RegionTable:
        """The first `most` regions, with `beyond` filled in. There must be one."""
        chosen = list(self._tables)[:most]
        index = {active: k for k, active in enumerate(chosen)}
        for active in chosen:
            table = self._tables[active]
            for facet, number in enumerate(table.source.tolist()):
                table.beyond[facet] = self._beyond(active, self._row[number], table.facets[[facet]], index)
        return joined([self._tables[active] for active in chosen], np.arange(len(chosen)))

    def _beyond(self, active: ActiveSet, row: int, facet: np.ndarray, index: dict[ActiveSet, int]) -> int:
        own = self._built[active]
        assert own is not None
        others, outcome = list(own.neighbours[row]), NEGLIGIBLE if own.neighbours[row] else BOUNDARY
        for other in others:
            if other in index:
                if slacks_at(facet, self._tables[other].centre[0])[0] < 0 or other in own.neighbours[row]:
                    return index[other]
            elif other not in self._built or other in self._tables:
                outcome = UNEXPLORED
            elif (sliver := self._built[other]) and len(others) < _MOST_SLIVERS:
                others += [
                    each for named in sliver.neighbours.values() for each in named if each not in others
                ]
        return outcome
