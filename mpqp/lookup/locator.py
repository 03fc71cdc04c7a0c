"""Lookups in one partition. The structures that they need are built on first use."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np
from numba import types

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels import lookup
from mpqp.kernels.lanes import LANES, lane_matrix
from mpqp.lookup.box_tree import BoxTree, build_box_tree
from mpqp.polyhedra.table import RegionTable
from mpqp.reduction.chart import Chart

_CELLS_PER_REGION = 8
_FEWEST_CELLS, _MOST_CELLS = 1 << 14, 1 << 21
#: Points looked up in one call, so that Ctrl-C is heard in between.
_CHUNK = 1 << 17
_BOX_CHUNK = 1 << 10


@cache
def _look_up() -> Any:
    """The kernel's machine code. Calling that skips numba's dispatch, and with it every check of the arguments."""
    floats = (types.Array(types.float64, dimensions, "C") for dimensions in (1, 1, 2, 2, 3))
    thetas, x, frame, atlas, laws = floats
    dispatcher: Any = lookup.look_up
    return dispatcher.compile(
        (thetas.copy(readonly=True), x, types.int64[::1], frame, types.int64[::1], atlas, laws)
    )


class Locator:
    def __init__(self, chart: Chart, table: RegionTable) -> None:
        self._chart, self._table = chart, table

    @cached_property
    def box_tree(self) -> BoxTree:
        """The index of last resort: for points in cracks, and in the gaps of a partial solution."""
        return build_box_tree(self._table)

    @cached_property
    def kernel(self) -> tuple[Any, ...]:
        """`lookup.look_up`, a place for one region's index, and the kernel's last four arguments."""
        table, (count, d) = self._table, self._table.centre.shape
        blocks = -(-np.diff(table.facet_start) // LANES)
        header = np.concatenate([[0], (1 + blocks * (d + 2)).cumsum()])
        frame, atlas = self._frame(), lane_matrix(header[-1], LANES)
        grid = np.zeros(int(frame[len(self._chart.origin) + lookup.GRID_CELLS].prod()), np.int64)
        if count:
            lookup.draw_map(table.facet_start, table.facets, table.beyond, header, frame, grid, atlas)
        return (
            _look_up(),
            np.empty(1, np.int64),
            frame,
            grid,
            atlas,
            np.ascontiguousarray(table.primal, float),
        )

    def look_up(self, thetas: FloatArray, with_x: bool) -> tuple[IntArray, FloatArray]:
        """The region of each row of a C-contiguous float array, or -1; and x there, or NaN."""
        (kernel, _, *arguments), table = self.kernel, self._table
        regions, x = np.empty(len(thetas), np.int64), np.empty((len(thetas), table.primal.shape[1] * with_x))
        missed = 0
        for first in range(0, len(thetas), _CHUNK):
            part = slice(first, first + _CHUNK)
            missed += kernel(thetas[part].ravel(), x[part].ravel(), regions[part], *arguments)
        unsure = np.flatnonzero(regions == lookup.UNSURE) if missed else np.zeros(0, np.int64)
        for first in range(0, len(unsure), _BOX_CHUNK):
            rows = unsure[first : first + _BOX_CHUNK]
            t, found = np.ascontiguousarray(self._chart.coordinates(thetas[rows])[0]), np.empty_like(rows)
            lookup.search_boxes(
                t, self._chart.margin_at(t), table.facet_start, table.facets, *self.box_tree, found
            )
            regions[rows] = found
            if with_x:
                laws = table.primal[found[found >= 0]]
                x[rows[found >= 0]] = (laws[..., :-1] * t[found >= 0, None]).sum(axis=2) + laws[..., -1]
        return regions, x

    def _frame(self) -> FloatArray:
        """The grid spans the regions' centres and not the regions, which suits an unbounded domain too."""
        chart, centres = self._chart, self._table.centre
        p, (count, d) = len(chart.origin), centres.shape
        rows = np.ones((lookup.MARGIN + 1, p))
        rows[lookup.ORIGIN], rows[lookup.MARGIN] = chart.origin, chart.margin
        if count > 1 and d:
            wanted = min(max(_CELLS_PER_REGION * count, _FEWEST_CELLS), _MOST_CELLS, 64 * count**2)
            cells, width = int(wanted ** (1 / d)), np.ptp(centres, axis=0) + chart.margin
            rows[lookup.GRID_CELLS, :d] = cells
            rows[lookup.GRID_LOWER, :d] = centres.min(axis=0)
            rows[lookup.GRID_DENSITY, :d] = cells / width
        return np.ascontiguousarray(np.vstack([chart.projection, rows]))
