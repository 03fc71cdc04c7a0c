"""The memory that the region builder works in, and the calls that set it going."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.builder import Candidate
from mpqp.kernels.crossing import Crossing, Neighbours
from mpqp.kernels.exchange import new_edge
from mpqp.kernels.expansion import Context, Output, Queue, work
from mpqp.kernels.factorisation import new_factors
from mpqp.kernels.kkt import new_columns
from mpqp.kernels.lanes import lane_matrix
from mpqp.kernels.pivoting import LOOSEN, PROBE_COLUMNS, TILT
from mpqp.kernels.sampling import find_sets
from mpqp.kernels.simplex import new_cell
from mpqp.polyhedra.table import RegionTable, blank_table, first_regions
from mpqp.search.standard_form import StandardForm

#: Rows that may cut a facet into pieces at one time, for each dimension.
_CUTS = 256
_NO_SLOTS = np.zeros(0, np.int32)


def _work(*arguments: Any) -> tuple[int, int]:
    """The arguments always have the same types, and numba takes longer to find those out than to build a region."""
    compiled: Any = work
    # An OrderedDict's own `values` hashes each key again, and those are the types.
    for overload in dict.values(compiled.overloads):
        return overload.entry_point(*arguments)
    return work(*arguments)


class Batch(NamedTuple):
    """The regions of some active sets, and the active sets beyond their facets."""

    #: How many of the given active sets were dealt with, and which of them have a region in `table`.
    done: int
    kept: IntArray
    #: See `Output.closest`.
    closest: FloatArray
    table: RegionTable
    neighbours: IntArray
    #: The row of `table.facets` that each neighbour lies beyond; or −1 − k if it is next to the sliver of key k.
    through: IntArray
    #: For each key with a sliver, a point of that.
    slivers: FloatArray


class Workspace:
    """For one thread at a time."""

    def __init__(self, form: StandardForm) -> None:
        self.form = form
        self.candidate = self._new_candidate()
        self.candidate.factors.key[:] = form.start
        n, m, d = len(form.program.Q), len(form.program.G), form.chart.dimension
        probe, cuts = new_columns(n, m, PROBE_COLUMNS), _CUTS * min(d + 1, 12)
        probe.h[:, TILT], probe.g[LOOSEN, :m] = form.tilt, form.loosen
        probe.unit[:, TILT], probe.unit[:, LOOSEN] = (0.0, 1.0), (1.0, 0.0)
        self.crossing = Crossing(
            probe=probe,
            edge=new_edge(n, m),
            piece=new_cell(d, 2 * m + cuts),
            beyond=self._new_candidate(),
            cuts=np.empty((d + 1, 2 * cuts)),
            parent=np.empty(2 * cuts, np.int64),
            pending=np.empty(2 * cuts, np.int64),
            point=np.zeros(d),
            normal=np.zeros(d),
        )
        self._reserve(1, m)

    def expand(self, keys: IntArray, to_check: IntArray, with_facets: bool = True) -> list[Batch]:
        """Build the regions of `keys` and, `with_facets`, find those and name the neighbours beyond them."""
        batches = []
        self._make_room(len(keys))
        while len(keys):
            batches.append(self._batch(Queue(keys, 0, len(keys), _NO_SLOTS, to_check), with_facets))
            done = batches[-1].done
            keys, to_check = keys[done:], to_check[done:]
            if len(keys):
                self._make_room_for_facets()
        return batches

    def explore(self, known: IntArray, first: int, most: int) -> Batch:
        """Build the `known` keys from `first` on and then their new neighbours, breadth first, `most` in all."""
        self._make_room(max(most, len(known) - first))
        while True:
            keys = np.empty((max(first + most, len(known)), known.shape[1]), np.int64)
            keys[: len(known)] = known
            slots = np.full(2 << len(keys).bit_length(), -1, np.int32)
            batch = self._batch(Queue(keys, first, len(known), slots, keys[:0]), True)
            if batch.done:
                return batch
            self._make_room_for_facets()

    def probe(
        self, t: FloatArray, direction: FloatArray, generic: FloatArray, caution: float, prune: bool
    ) -> tuple[int, int]:
        """Find the region at t, leaning along `direction` and then `generic`: see the kernel for the results."""
        self.crossing.point[:], self.crossing.normal[:], self.candidate.cell.centre[:] = t, direction, t
        self.crossing.probe.caution[0] = caution
        context = self.context._replace(data=self.form.data._replace(generic=generic))
        none = context.out.found.keys[:0]
        return _work(context, Queue(none, 0, 0, _NO_SLOTS, none), prune)

    def find_sets(self, t: FloatArray, inside: FloatArray, starts: IntArray) -> tuple[IntArray, IntArray]:
        """Each point's active set, and a verdict on it: see the kernel."""
        keys, verdicts = starts.copy(), np.empty(len(t), np.int64)
        find_sets(self.context, t, self.form.chart.margin_at(t), inside, keys, verdicts)
        return keys, verdicts

    def probed_region(self) -> RegionTable:
        return first_regions(self.context.out.table, 1)

    def _batch(self, queue: Queue, with_facets: bool) -> Batch:
        done, regions = _work(self.context, queue, with_facets)
        out = self.context.out
        named = out.found.size[0]
        return Batch(
            done=done,
            kept=out.kept[:regions].copy(),
            closest=out.closest[:regions].copy(),
            table=first_regions(out.table, regions),
            neighbours=out.found.keys[:named].copy(),
            through=out.through[:named].copy(),
            slivers=out.slivers[: done if regions < done else 0].copy(),
        )

    def _make_room(self, regions: int) -> None:
        if regions > len(self.context.out.kept):
            regions = max(regions, 4 * len(self.context.out.kept), 64)
            self._reserve(regions, len(self.form.program.G) + regions * 4 * (self.form.chart.dimension + 1))

    def _make_room_for_facets(self) -> None:
        self._reserve(len(self.context.out.kept), 2 * len(self.context.out.through) + 1)

    def _new_candidate(self) -> Candidate:
        program, data, d = self.form.program, self.form.data, self.form.chart.dimension
        n, m = len(program.Q), len(program.G)
        laws = new_columns(n, m, d + 1)._replace(g=data.g, h=data.h, unit=data.unit)
        return Candidate(new_factors(program, len(self.form.start)), laws, new_cell(d, m), lane_matrix(1, m))

    def _reserve(self, regions: int, facets: int) -> None:
        form, (n_x, n) = self.form, self.form.units.lift.shape
        out = Output(
            table=blank_table(regions, regions * n, facets, n_x, form.chart.dimension),
            kept=np.empty(regions, np.int64),
            closest=np.empty(regions),
            found=Neighbours(np.empty((facets, len(form.start)), np.int64), np.zeros(1, np.int64)),
            through=np.empty(facets, np.int32),
            slivers=np.empty((regions, form.chart.dimension)),
        )
        self.context = Context(form.program, form.data, form.units, self.candidate, self.crossing, out)
