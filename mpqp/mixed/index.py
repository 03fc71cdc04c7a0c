"""Lookups among overlapping regions."""

from __future__ import annotations

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.forks import cached_property
from mpqp.kernels.overlaps import BoxTree, Candidates, Room, cheapest
from mpqp.polyhedra.table import RegionTable, owners, rows_of
from mpqp.reduction.chart import Chart
from mpqp.tolerances import TOLERANCES

#: A box with so few regions is not split. Nor is any, once the tree has so many entries for each region.
_FEW, _ENTRIES_PER_REGION, _DEEPEST = 4, 48, 40
_CHUNK = 1 << 16
#: Stands for an open side of a box.
_FAR = 1e200


class OverlapLocator:
    walks = False

    def __init__(self, chart: Chart, table: RegionTable, forms: FloatArray, tie: float) -> None:
        self._chart = chart
        self._table = table
        self._frame = np.array([*chart.projection, chart.origin])
        self.candidates = Candidates(table.facet_start, table.facets, table.primal, forms, tie)

    @cached_property
    def tree(self) -> BoxTree:
        return box_tree(self._table, self._chart.margin, _ENTRIES_PER_REGION)

    def look_up(self, thetas: FloatArray, with_x: bool) -> tuple[IntArray, FloatArray]:
        """As `Locator.look_up`."""
        chart, table = self._chart, self._table
        regions, x = np.empty(len(thetas), np.int64), np.empty((len(thetas), table.primal.shape[1] * with_x))
        width = chart.dimension + 1
        room = Room(np.ones((1, width)), np.empty((1, 2, width, width)), np.empty((2, width)))
        for first in range(0, len(thetas), _CHUNK):
            part = slice(first, first + _CHUNK)
            points = np.require(thetas[part], float, ["C", "W"])
            cheapest(
                points, self._frame, chart.margin, self.tree, self.candidates, room, regions[part], x[part]
            )
        return regions, x


def box_tree(table: RegionTable, margin: float, entries_per_region: int) -> BoxTree:
    """Level by level, halve each box that many regions may meet. A region misses a box if one of its rows does."""
    count, d = table.centre.shape
    spread = np.ptp(table.centre, axis=0) + 1.0 if count else np.ones(d)
    core = (
        np.array([table.centre.min(axis=0) - spread / 4, table.centre.max(axis=0) + spread / 4])
        if count
        else np.zeros((2, d))
    )
    boxes, box, member = np.array([[[-_FAR] * d, [_FAR] * d]]), np.zeros(count, np.int64), np.arange(count)
    columns: list[tuple[np.ndarray, ...]] = []
    nodes = stored = 0
    for depth in range(_DEEPEST + 1):
        sizes, inner = np.bincount(box, minlength=len(boxes)), np.clip(boxes, core[0], core[1])
        axis = ((inner[:, 1] - inner[:, 0]) / spread).argmax(axis=1)
        level = inner[np.arange(len(boxes)), :, axis].mean(axis=1)
        splits = (sizes > _FEW) & (depth < _DEEPEST) & (stored + len(box) <= entries_per_region * count / 2)
        kept, nodes = np.where(splits, 0, sizes), nodes + len(boxes)
        child, ends = np.where(splits, nodes + 2 * (splits.cumsum() - 1), 0), stored + kept.cumsum()
        columns.append((axis, level, child, ends - kept, ends, member[~splits[box]]))
        if not splits.any():
            break
        stored, boxes, halves = (
            int(ends[-1]),
            np.repeat(boxes[splits], 2, axis=0),
            np.arange(2 * splits.sum()),
        )
        boxes[halves, 1 - halves % 2, np.repeat(axis[splits], 2)] = np.repeat(level[splits], 2)
        left, member = (child[box] - nodes)[splits[box]], np.tile(member[splits[box]], 2)
        box = np.append(left, left + 1)
        facets, start = rows_of(table.facet_start, member)
        rows, own = table.facets[facets], boxes[box[owners(start)]]
        slopes = rows[:, :-1]
        highest = np.maximum(slopes * own[:, 0], slopes * own[:, 1]) + TOLERANCES.rounding * np.minimum(
            np.abs(own).max(axis=1), TOLERANCES.remote
        )
        missing = owners(start)[highest.sum(axis=1) + rows[:, -1] < -margin]
        meets = np.flatnonzero(np.bincount(missing, minlength=len(box)) == 0)
        order = meets[np.argsort(box[meets], kind="stable")]
        box, member = box[order], member[order]
    return BoxTree._make(map(np.concatenate, zip(*columns, strict=True)))
