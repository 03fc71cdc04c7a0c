"""Holes and overlaps, from the geometry of the stored regions."""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.kernels.checks.middles import Probing, find_middles
from mpqp.kernels.checks.windows import REACH, new_window
from mpqp.polyhedra.polyhedron import slacks_at
from mpqp.polyhedra.table import BOUNDARY, UNEXPLORED, owners, rows_of, steepness
from mpqp.verification.domain import Domain
from mpqp.verification.partition import Partition, Rigour
from mpqp.verification.report import Check, Fault
from mpqp.verification.tolerances import ACCEPTED, DATA_ERROR, FACET_ERROR

#: A facet is probed if it is this many steps wide.
_LEAST_WIDTH = 10
#: The rays along which each region is left in a search for gaps.
_RAYS = 512
#: How far beyond a facet to look, in multiples of what a lookup forgives. A third region may hide a gap nearby.
_NEAREST = 1.05
_STEPS = (_NEAREST, 2.0, 8.0)
#: The most that a lookup may carry a law past its region, in multiples of what x may be off.
_STEEPEST = 1e4


class _Middles(NamedTuple):
    """A point well inside each facet that is wide enough, and how far it is sound to step out from there."""

    region: IntArray
    facet: IntArray
    t: FloatArray
    step: FloatArray

    def take(self, which: IntArray | BoolArray) -> _Middles:
        return _Middles._make(array[which] for array in self)


class _Probes(NamedTuple):
    """How many facets have a region beyond them, and how many have none."""

    covered: int
    bare: int
    #: Those of the latter at which the region's own active set does not prove that the domain ends.
    unproved: _Middles
    jumps: list[Fault]


def check_facets(partition: Partition, domain: Domain, regions: IntArray, partial: bool = False) -> Check:
    faults, summary = facet_faults(partition, domain, regions, partial)
    return Check("facets", summary, tuple(faults))


def facet_faults(
    partition: Partition, domain: Domain, regions: IntArray, partial: bool
) -> tuple[list[Fault], str]:
    """Step out through the middle of every facet. A lookup must find a region there, unless nothing can be.

    With `partial`, the facets that the search has not crossed yet are passed over. Also gives a summary.
    """
    table = partition.table
    resolved = partition.rigour == Rigour.RESOLVED
    faults = _steep_laws(partition, regions) if resolved else []
    covered = bare_count = 0
    if partial:
        regions = regions[np.isin(regions, owners(table.facet_start)[table.beyond != UNEXPLORED])]
    for probes in partition.in_chunks(lambda chunk: _probe(partition, domain, chunk, partial), regions):
        faults += probes.jumps
        faults += _unproved_ends(
            partition, domain, probes.unproved, max(partition.most_faults - len(faults), 0)
        )
        covered += probes.covered
        bare_count += probes.bare
    if partial:
        return faults, "a sampled solution claims nothing about what lies beyond them"
    small = (table.facet_start[regions + 1] - table.facet_start[regions]).sum() - covered - bare_count
    summary = f"{covered} have a region beyond them, {bare_count} have none"
    summary += "" if faults else " and provably bound the solvable set"
    return faults, summary + (f", {small} are too small to probe" if small else "")


def _probe(partition: Partition, domain: Domain, regions: IntArray, partial: bool) -> Iterator[_Probes]:
    middles = _middles(partition, regions)
    if partial:
        middles = middles.take(partition.table.beyond[middles.facet] != UNEXPLORED)
    there = partition.locate(_just_beyond(partition, middles), middles.region)
    continuous = partition.rigour == Rigour.RESOLVED and partition.statement.ranks.definite
    jumps = _jumps(partition, middles, there) if continuous else []
    bare = middles.take(((there < 0) | (there == middles.region)) & (not partial))
    yield _Probes(len(there) - len(bare.t), len(bare.t), _without_certificate(partition, domain, bare), jumps)


def _without_certificate(partition: Partition, domain: Domain, middles: _Middles) -> _Middles:
    return middles.take(~domain.ends_at(middles.region, middles.facet, _outside(partition, middles)))


def _outside(partition: Partition, middles: _Middles) -> FloatArray:
    inward = partition.table.facets[middles.facet, :-1]
    return partition.chart.theta(middles.t - middles.step[:, None] * inward)


def _just_beyond(
    partition: Partition, middles: _Middles, margins: FloatArray | float = _NEAREST
) -> FloatArray:
    """By default just beyond where each region itself still answers, so that any gap in the lookups shows."""
    chart, inward = partition.chart, partition.table.facets[middles.facet, :-1]
    return chart.theta(middles.t - (margins * chart.margin_at(middles.t))[:, None] * inward)


def gap_faults(partition: Partition, domain: Domain, regions: IntArray) -> Iterator[Fault]:
    """Step out of each region at scattered points, for the gaps that lie beside only a part of a facet."""
    table, chart, units = partition.table, partition.chart, partition.statement.units
    rng = np.random.default_rng(0)
    # Half of the rays are drawn in the shape of the parameter set, and so reach the ends of long regions.
    widths = np.abs(chart.projection[: chart.dimension]) @ np.minimum(
        units.upper - units.lower, REACH**2 * units.theta
    )
    stretch = np.where(np.arange(_RAYS)[:, None] % 2, widths, 1.0)
    for region in regions.tolist():
        partition.watch()
        own = np.arange(*table.facet_start[region : region + 2])
        if not len(own):
            continue
        facets, centre = table.facets[own], table.centre[region]
        rays = rng.normal(size=stretch.shape) * stretch
        closeness = -rays @ facets[:, :-1].T / slacks_at(facets, centre)
        hit = closeness.argmax(axis=1)
        inner = (closeness.max(axis=1) > 0) & (table.beyond[own[hit]] != BOUNDARY)
        t = centre + rays[inner] / closeness[inner].max(axis=1, keepdims=True)
        owner = np.full(len(t), region)
        exits = _Middles(owner, own[hit[inner]], t, np.zeros(len(t)))
        thetas = _just_beyond(partition, exits, rng.choice(_STEPS, len(t)))
        bare = np.flatnonzero(partition.locate(thetas) < 0)
        near = partition.primal(owner[bare], t[bare])[0]
        for k in bare[domain.solvable(thetas[bare], near, 1)]:
            yield Fault(f"region {region}: there is a gap beside it, at theta = {thetas[k]}", theta=thetas[k])


def boundary_faults(partition: Partition, domain: Domain, regions: IntArray) -> list[Fault]:
    """Only the facets at which the domain is said to end. That needs no lookups, and so no index."""
    table = partition.table
    facets, start = rows_of(table.facet_start, regions)
    regions = regions[np.unique(owners(start)[table.beyond[facets] == BOUNDARY])]
    if not len(regions):
        return []
    middles = _middles(partition, regions)
    ends = middles.take(table.beyond[middles.facet] == BOUNDARY)
    return _unproved_ends(partition, domain, _without_certificate(partition, domain, ends), 1)


def _unproved_ends(partition: Partition, domain: Domain, middles: _Middles, most: int) -> list[Fault]:
    if not (most and len(middles.t)):
        return []
    outside = _outside(partition, middles)
    gaps = _just_beyond(partition, middles)
    return [
        Fault(
            f"region {middles.region[k]}: nothing lies beyond its facet, at theta = {outside[k]}",
            middles.region[k],
            theta=gaps[k],
        )
        for k in domain.solvable(outside, partition.primal(middles.region, middles.t)[0], most)
    ]


def _middles(partition: Partition, regions: IntArray) -> _Middles:
    """Each facet in the first window that shows enough of it."""
    table = partition.packed
    facets, start = rows_of(table.facet_start, regions)
    t = np.empty((len(facets), partition.chart.dimension))
    steps = np.zeros(len(facets))
    probing = Probing(_LEAST_WIDTH * FACET_ERROR, float(partition.chart.margin), 1 / _LEAST_WIDTH, ACCEPTED)
    window, spare = new_window(table, regions), new_window(table, regions)
    find_middles(table, regions, probing, window, spare.cell, t, steps)
    return _Middles(regions[owners(start)], facets, t, steps).take(steps > 0)


def _jumps(partition: Partition, middles: _Middles, there: IntArray) -> list[Fault]:
    """A unique optimiser is continuous. Where it jumps, a sliver in which it changes has been left out."""
    region, t, there = middles.region[there >= 0], middles.t[there >= 0], there[there >= 0]
    (x, terms), (other, other_terms) = partition.primal(region, t), partition.primal(there, t)
    allowed = ACCEPTED * (partition.statement.units.x_floor + np.abs(x)) + 100 * DATA_ERROR * (
        terms + other_terms
    )
    jumping = np.flatnonzero((np.abs(x - other) > allowed).any(axis=1))
    return [
        Fault(
            f"region {region[k]}: x jumps at its facet, at theta = {partition.chart.theta(t[k])}", region[k]
        )
        for k in jumping
    ]


def _steep_laws(partition: Partition, regions: IntArray) -> list[Fault]:
    overrun = partition.chart.margin * steepness(partition.table, regions, partition.statement.units.x_floor)
    steep = regions[overrun > _STEEPEST * ACCEPTED]
    return [
        Fault(f"region {region}: its law is too steep for the tolerance of a lookup", region, is_wrong=True)
        for region in steep
    ]


def check_overlaps(partition: Partition, regions: IntArray) -> Check:
    summary = f"{len(regions)} centres looked up and active sets compared"
    return Check("overlaps", summary, tuple(overlap_faults(partition, regions)))


def overlap_faults(partition: Partition, regions: IntArray) -> list[Fault]:
    """A region that lies over another hides it from a lookup, or shares its active set."""
    faults = list(partition.in_chunks(lambda chunk: _hidden_centres(partition, chunk), regions))
    return faults + _repeated_active_sets(partition, regions)


def _hidden_centres(partition: Partition, regions: IntArray) -> list[Fault]:
    table, chart, faults = partition.table, partition.chart, []
    there = partition.locate(chart.theta(table.centre[regions]))
    for region, other in zip(
        regions[there != regions].tolist(), there[there != regions].tolist(), strict=True
    ):
        centre = table.centre[region]
        if other < 0:
            faults.append(Fault(f"region {region}: a lookup does not find its centre", region, is_wrong=True))
        elif slacks_at(table.facets[slice(*table.facet_start[other : other + 2])], centre).min(
            initial=np.inf
        ) > chart.margin_at(centre):
            faults.append(
                Fault(f"region {region}: its centre is inside region {other}", region, is_wrong=True)
            )
            faults.append(
                Fault(f"region {other}: it holds the centre of region {region}", other, is_wrong=True)
            )
    return faults


def _repeated_active_sets(partition: Partition, regions: IntArray) -> list[Fault]:
    """Only those that share a sum of random numbers, one for each constraint, are compared."""
    table = partition.table
    codes = np.random.default_rng(0).integers(2**64, size=len(partition.row_of_number) + 1, dtype=np.uint64)

    def sums(chunk: IntArray) -> Iterator[IntArray]:
        rows, start = rows_of(table.active_start, chunk)
        running = np.append(np.uint64(0), codes.take(table.active[rows], mode="wrap")).cumsum()
        yield np.diff(running[start]).view(np.int64)

    keys = np.concatenate([np.zeros(0, np.int64), *partition.in_chunks(sums, regions)])
    ordered = np.sort(keys)
    shared = ordered[1:][ordered[1:] == ordered[:-1]]
    faults = []
    seen: dict[bytes, int] = {}
    for region in regions[np.isin(keys, shared)].tolist():
        active = table.active[table.active_start[region] : table.active_start[region + 1]]
        if (other := seen.setdefault(active.tobytes(), region)) != region:
            faults.append(
                Fault(f"region {region}: it has the active set of region {other}", region, is_wrong=True)
            )
    return faults
