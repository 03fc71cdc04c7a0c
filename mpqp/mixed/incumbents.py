"""The regions of the assignments that have been solved, less those that are proved to win nowhere."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.kernels.dominance import SCREENS, Proof, Rivals, Simplices, drop_dominated
from mpqp.kernels.lanes import in_lanes
from mpqp.mixed.costs import CostForms
from mpqp.polyhedra.table import FLAT, RegionTable, blank_table, joined, owners
from mpqp.problem import Problem
from mpqp.reduction.chart import Chart

#: The simplices that one proof may hold at a time, and the steps that it may take for a region.
_ROOM, _STEPS = 4096, 400
#: Regions in one call, so that Ctrl-C and the time limit are heard in between.
_CHUNK = 64


def linear_cost(problem: Problem, chart: Chart) -> FloatArray:
    """c + Hθ as a function of [t, 1]."""
    return np.c_[problem.H @ chart.basis, problem.c + problem.H @ chart.origin]


def new_proof(d: int) -> Proof:
    def simplices() -> Simplices:
        return Simplices(np.empty((_ROOM, d + 1, d + 1)), np.zeros(_ROOM, np.int64), np.zeros(1, np.int64))

    return Proof(
        waiting=simplices(),
        current=simplices(),
        open=simplices(),
        form=np.zeros((1, 2, d + 1, d + 1)),
        error=np.zeros((d + 1, d + 1)),
        difference=np.zeros((1, 2, d + 1, d + 1)),
        corners=np.zeros((d + 1, d + 1)),
        product=np.zeros((2, d + 1)),
        point=np.zeros(d + 1),
        values=np.zeros(d + 1),
        failed=np.zeros(1, np.int64),
    )


def spanning_rays(axes: FloatArray) -> FloatArray:
    """As rows [t, 0]: the given rows and their negated sum, whose cone is the space that they span."""
    rays = np.vstack([axes, -axes.sum(axis=0)]) if len(axes) else axes
    return np.c_[rays, np.zeros(len(rays))]


def _rivals(table: RegionTable, forms: FloatArray, distance: float, tie: float) -> Rivals:
    kept = np.ones(len(forms), np.int64)
    return Rivals(table.facet_start, table.facets, forms, in_lanes(_screens(table))[0], kept, distance, tie)


def _screens(table: RegionTable) -> FloatArray:
    """A column for each region, with its first facets. Rows of zeros, which rule nothing out, make up the number."""
    owner = owners(table.facet_start)
    place = np.arange(len(owner)) - table.facet_start[owner]
    first = place < SCREENS
    screens = np.zeros((SCREENS, table.facets.shape[1], len(table.centre)))
    screens[place[first], :, owner[first]] = table.facets[first]
    return screens.reshape(SCREENS * table.facets.shape[1], len(table.centre))


class Incumbents:
    """To drop a region only saves work. So once `is_late`, those that have not been looked at are kept."""

    def __init__(
        self,
        problem: Problem,
        chart: Chart,
        tie: float,
        earlier: RegionTable | None,
        is_late: Callable[[], bool],
    ) -> None:
        self.chart = chart
        self.proof = new_proof(chart.dimension)
        self.costs = CostForms(problem, chart)
        self._is_late = is_late
        table = blank_table(0, 0, 0, problem.n_x, chart.dimension) if earlier is None else earlier
        self._tables = [table]
        self.rivals = _rivals(table, self.costs.of_regions(table), chart.distance, tie)
        self._reviewed = self.count

    @property
    def count(self) -> int:
        return len(self.rivals.kept)

    def offer(self, table: RegionTable, forms: FloatArray) -> None:
        """Add those of one assignment's regions that the incumbents do not dominate."""
        if self.count:
            both = self._extended(table, forms)
            self._drop(both, table, self.count)
            winners = np.flatnonzero(both.kept[self.count :])
            if not len(winners):
                return
            table = joined([table], winners)
            forms = forms[winners]
        self._keep([*self._tables, table], self._extended(table, forms))
        if self.count > 1.5 * self._reviewed + 32:
            self.review()

    def review(self) -> None:
        """Drop the regions that later ones have come to dominate."""
        whole = self.table()
        rivals = self.rivals._replace(kept=self.rivals.kept.copy())
        self._drop(rivals, whole, 0)
        winners = np.flatnonzero(rivals.kept)
        table = joined([whole], winners)
        self._keep([table], _rivals(table, rivals.forms[winners], self.chart.distance, rivals.tie))
        self._reviewed = self.count

    def table(self) -> RegionTable:
        return joined(self._tables.copy(), np.arange(sum(len(table.centre) for table in self._tables)))

    def _keep(self, tables: list[RegionTable], rivals: Rivals) -> None:
        self._tables = tables
        self.rivals = rivals

    def _extended(self, table: RegionTable, forms: FloatArray) -> Rivals:
        old = self.rivals
        return old._replace(
            start=np.append(old.start, old.start[-1] + table.facet_start[1:]),
            facets=np.vstack([old.facets, table.facets]),
            forms=np.concatenate([old.forms, forms]),
            screens=in_lanes(np.hstack([old.screens[:, : self.count], _screens(table)]))[0],
            kept=np.ones(self.count + len(forms), np.int64),
            distance=self.chart.distance,
        )

    def _drop(self, rivals: Rivals, table: RegionTable, offset: int) -> None:
        """Among the table's regions, which are those of `rivals` from `offset` on."""
        d, count = self.chart.dimension, len(table.centre)
        centres = np.vstack([np.zeros((offset, d)), table.centre])
        flat = np.unique(owners(table.facet_start)[table.source == FLAT])
        ends = np.unique(np.concatenate([np.arange(0, count, _CHUNK), flat, flat + 1, [count]])).tolist()
        for first, end in pairwise(ends):
            if self._is_late():
                return
            own = slice(*table.facet_start[first : first + 2])
            across, axes = table.facets[own][table.source[own] == FLAT, :-1], np.eye(d)
            if len(across):
                axes = np.linalg.svd(across)[2][len(across) // 2 :]
            drop_dominated(
                self.proof, rivals, offset + first, offset + end, centres, spanning_rays(axes), _STEPS
            )
