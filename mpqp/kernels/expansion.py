"""The entry point of the region builder: a batch of regions with their neighbours, or the one at a point."""

from __future__ import annotations

from typing import NamedTuple

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.builder import REGULAR, THIN, Candidate, build, describe, has_twin, is_sliver, measure
from mpqp.kernels.callee import inner
from mpqp.kernels.covering import cross_by_covering, cross_carefully
from mpqp.kernels.crossing import FULL, Crossing, Neighbours, cross_plainly, cross_sliver
from mpqp.kernels.facets import FACET, REDUNDANT
from mpqp.kernels.jit import entry
from mpqp.kernels.kkt import CLEAR, Program, solve
from mpqp.kernels.lanes import add_product, add_row, bit_count, set_row
from mpqp.kernels.pivoting import DIRECTION, GENERIC, LOST, NO_SOLUTION, VALUE, Parametric, aim, settle
from mpqp.kernels.registry import place_of
from mpqp.polyhedra.table import BOUNDARY, NEGLIGIBLE, UNEXPLORED, RegionTable

#: With fewer, covering the facets around a sliver is as fast as going through it.
_MANY_PARAMETERS = 5


class Units(NamedTuple):
    """The way back to the user's variables and constraints."""

    #: The user's x is lift @ x + shift @ [t, 1].
    lift: FloatArray
    shift: FloatArray
    #: For each row of `lift`, the place of its only entry, or -1.
    only_entry: IntArray
    #: For each row, the user's number for it and the factor on its multiplier.
    number: IntArray
    dual_scale: FloatArray


class Output(NamedTuple):
    """Region r of `table` is that of key kept[r] of the queue, and found.keys[e] lies beyond facet through[e].

    If that is −1 − k, it lies next to the sliver of key k, which holds the point slivers[k].
    """

    table: RegionTable
    kept: IntArray
    #: For each region, `Factors.closest` over all that was decided about it and its neighbours.
    closest: FloatArray
    found: Neighbours
    through: IntArray
    slivers: FloatArray


class Context(NamedTuple):
    """Everything that the builder reads and writes."""

    program: Program
    data: Parametric
    units: Units
    candidate: Candidate
    crossing: Crossing
    out: Output


class Queue(NamedTuple):
    """The active sets to build are those of `keys` from `first` on."""

    keys: IntArray
    first: int
    #: The rows from here on are room for neighbours, which are built in turn. Those before `first` are built already.
    end: int
    #: Room for `place_of`, if `keys` has room.
    slots: IntArray
    #: Empty, or for each key the rows whose facets to cross with care.
    to_check: IntArray


@entry
def work(context: Context, queue: Queue, prune: bool) -> tuple[int, int]:
    """`_expand` the queue or, if it is empty, `_probe`. One entry point for both halves the time to compile them."""
    return _expand(context, queue, prune) if queue.end else _probe(context, prune)


@inner
def _record(context: Context, count: int, at: int, every: bool, measured: bool) -> None:
    """Write the candidate's region as region `at`, with its facets, or `every` row, as UNEXPLORED."""
    program, units, candidate, table = context.program, context.units, context.candidate, context.out.table
    f, laws, cell = candidate.factors, candidate.laws, candidate.cell
    d, n = len(cell.centre), len(program.Q)
    for c in range(d):
        table.centre[at, c] = cell.centre[c]
    for i in range(len(units.lift)):
        set_row(cell.T, 0, 1.0, units.shift, i, d + 1)
        j = units.only_entry[i]
        if j >= 0:
            add_row(cell.T, 0, units.lift[i, j], laws.x, j, d + 1)
        else:
            add_product(cell.T, 0, 1.0, units.lift, i, n, laws.x, d + 1)
        for c in range(d + 1):
            table.primal[at, i, c] = cell.T[0, c]

    first = table.active_start[at]
    for a in range(f.sizes[0]):
        row = f.active[a]
        place = first + bit_count(f.key[row >> 6] & ((1 << (row & 63)) - 1))
        for word in range(row >> 6):
            place += bit_count(f.key[word])
        table.active[place] = units.number[row]
        for c in range(d + 1):
            table.dual[place, c] = units.dual_scale[row] * laws.multipliers[a, c]
    table.active_start[at + 1] = first + f.sizes[0]

    end = table.facet_start[at]
    for j in range(count):
        if every or cell.state[j] == FACET:
            for c in range(d + 1):
                table.facets[end, c] = cell.rows[c, j]
            if abs(cell.rows[d, j]) > 1.0 / CLEAR and not (measured and cell.state[j] == REDUNDANT):
                f.closest[0] = 0.0
            table.source[end], table.beyond[end] = units.number[cell.source[j]], UNEXPLORED
            end += 1
    table.facet_start[at + 1] = end


@inner
def _expand(context: Context, queue: Queue, prune: bool) -> tuple[int, int]:
    """Build the region of each key and cross its facets, until the keys or the room in the output run out.

    Unless it is to `prune`, a region keeps its redundant rows, and none is crossed.
    Returns the number of keys dealt with and of regions among them.
    """
    program, data, candidate, crossing = context.program, context.data, context.candidate, context.crossing
    cell, table, found = candidate.cell, context.out.table, context.out.found
    keys, to_check, size = queue.keys, queue.to_check, queue.end
    found.size[0] = regions = queued = 0
    aim(data, crossing.probe, GENERIC, data.generic, 0.0)
    if size < len(keys):
        for k in range(size):
            place_of(queue.slots, keys, k, keys, k, True)
    for done in range(len(keys) - queue.first):
        while queued < found.size[0] and size < len(keys) and context.out.through[queued] >= 0:
            size += place_of(queue.slots, keys, size, found.keys, queued, True) == size
            queued += 1
        if queue.first + done == size:
            return done, regions
        for word in range(keys.shape[1]):
            candidate.factors.key[word] = keys[queue.first + done, word]
        candidate.factors.closest[0] = crossing.beyond.factors.closest[0] = 1.0
        verdict, count = build(program, data, candidate, crossing.probe, prune)
        place, named = table.facet_start[regions], found.size[0]
        if verdict >= THIN and prune and len(cell.centre) >= _MANY_PARAMETERS:
            if not cross_sliver(program, data, candidate, crossing, found):
                found.size[0] = named
                return done, regions
            for e in range(named, found.size[0]):
                context.out.through[e] = -1 - done
            for c in range(len(cell.centre)):
                context.out.slivers[done, c] = cell.centre[c]
        if verdict >= THIN:
            continue
        if place + count > len(table.facets):
            return done, regions
        every = is_sliver(cell, count, data.distance)
        _record(context, count, regions, every, True)
        for facet in range(count if prune else 0):
            if cell.state[facet] != FACET:
                if every:
                    table.beyond[place] = BOUNDARY if cell.source[facet] >= program.n_rows else NEGLIGIBLE
                    place += 1
                continue
            before = found.size[0]
            row = cell.source[facet]
            careful = len(to_check) > 0 and (to_check[done, row >> 6] >> (row & 63)) & 1 == 1
            if row >= program.n_rows:
                outcome = BOUNDARY
            elif verdict == REGULAR and not has_twin(candidate, count, facet, data.distance):
                outcome = cross_plainly(program, data, candidate, count, facet, careful, crossing, found)
            else:
                outcome = cross_by_covering(program, data, candidate, count, facet, -1, crossing, found)
            if careful and outcome == UNEXPLORED:
                outcome = cross_carefully(program, data, candidate, count, facet, crossing, found, before)
            if outcome == FULL:
                found.size[0] = named
                return done, regions
            for e in range(before, found.size[0]):
                context.out.through[e] = place
            table.beyond[place] = outcome
            place += 1
        context.out.kept[regions] = done
        context.out.closest[regions] = min(candidate.factors.closest[0], crossing.beyond.factors.closest[0])
        regions += 1
    return len(keys) - queue.first, regions


@inner
def _probe(context: Context, prune: bool) -> tuple[int, int]:
    """Pivot from the candidate's active set to the one at `crossing.point`, leaning towards `crossing.normal`.

    Returns the outcome of `settle` and, with NO_SOLUTION, the row of `candidate.laws.values` that proves it. A
    region goes into the table with its verdict as the second result; a sliver keeps all its rows.
    """
    program, data, candidate, crossing, cell = (
        context.program,
        context.data,
        context.candidate,
        context.crossing,
        context.candidate.cell,
    )
    aim(data, crossing.probe, VALUE, crossing.point, 1.0)
    aim(data, crossing.probe, DIRECTION, crossing.normal, 0.0)
    aim(data, crossing.probe, GENERIC, data.generic, 0.0)
    outcome, witness = settle(program, data, candidate.factors, crossing.probe, crossing.edge)
    if outcome == NO_SOLUTION:
        solve(program, candidate.factors, candidate.laws, len(cell.centre) + 1, data.value)
    if outcome >= NO_SOLUTION:
        return outcome, witness
    verdict, count = describe(program, data, candidate, crossing.probe)
    if verdict > THIN:
        return LOST, -1
    if prune and not measure(cell, count, 0, data.distance) > 1.0:
        verdict = THIN
    _record(context, count, 0, verdict == THIN or not prune or is_sliver(cell, count, data.distance), False)
    return outcome, verdict
