"""The KKT conditions at every point of every region, and the stored laws against those of its active set."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.kernels.checks.conditions import Allowances, Case, Scales, find_unsettled, judge, new_view
from mpqp.kernels.checks.windows import new_window
from mpqp.kernels.lanes import in_lanes
from mpqp.polyhedra.polyhedron import normalised
from mpqp.verification.partition import Partition
from mpqp.verification.reference import Reference, References, in_rationals
from mpqp.verification.report import Check, Fault
from mpqp.verification.tolerances import (
    ACCEPTED,
    CANCELLED,
    DATA_ERROR,
    FACET_ERROR,
    LEAST_FORCE,
    LENIENT_FACET_FACTOR,
)

#: In the order of the columns of `mpqp.kernels.checks.conditions`.
_CONDITIONS = ("the law of x", "the multipliers", "equalities", "feasibility", "multiplier signs", "a facet")
#: The most of x that the data's last digits may excuse, and what they always do.
_MOST_EXCUSED, _LEAST_EXCUSED = 2e-3, 100 * DATA_ERROR


class Verdict(NamedTuple):
    """On some regions that are all right, or on one."""

    regions: IntArray
    faults: tuple[Fault, ...]
    #: See `Report.law_error`.
    error: float
    in_rationals: bool


class _Doubt(NamedTuple):
    """One region that doubles do not prove right."""

    reference: Reference
    excess: FloatArray
    error: float


def check_kkt(partition: Partition, regions: IntArray, exact: bool = False) -> tuple[Check, float]:
    """Also gives `Report.law_error`."""
    verdicts = list(law_verdicts(partition, regions, exact))
    largest = max((verdict.error for verdict in verdicts), default=0.0)
    in_doubt = sum(verdict.in_rationals for verdict in verdicts)
    judged = "in rational arithmetic" if exact else f"{in_doubt} of them in rational arithmetic"
    summary = (
        f"{len(regions)} whole regions, {judged}; the largest relative error of a law of x is {largest:.1e}"
    )
    return Check("KKT", summary, tuple(fault for verdict in verdicts for fault in verdict.faults)), largest


def law_verdicts(partition: Partition, regions: IntArray, exact: bool = False) -> Iterator[Verdict]:
    """Doubles judge each region first. Unless they prove it right, rationals do."""
    wrong = 0
    if exact:
        partition = replace(partition, workers=1)
    for found in partition.in_chunks(partial(_first_verdicts, partition, exact), regions):
        if isinstance(found, Verdict):
            yield found
            continue
        partition.watch()
        reference, excess, error = found
        if again := wrong < partition.most_faults and partition.affords_rationals:
            excess, error = _excess_in_rationals(partition, reference)
        faults = _faults(int(reference.regions[0]), excess)
        wrong += bool(faults)
        yield Verdict(reference.regions, faults, 0.0 if np.isnan(error) else error, again)


def _first_verdicts(partition: Partition, exact: bool, regions: IntArray) -> Iterator[Verdict | _Doubt]:
    references = References(partition, regions)
    excess_of = _Judge(partition, regions).excess
    for reference in references:
        if exact:
            reference = in_rationals(
                partition, reference if reference.sharp else references.of(reference.regions)
            )
        excess, errors = excess_of(reference)
        right = (excess <= 1).all(axis=1)
        yield Verdict(reference.regions[right], (), float(np.nanmax(errors[right], initial=0.0)), False)
        for k in np.flatnonzero(~right).tolist():
            if reference.sharp:
                yield _Doubt(reference.take(np.array([k])), excess[k], float(errors[k]))
                continue
            partition.watch()
            sharper = references.of(reference.regions[[k]])
            [its_excess], [error] = excess_of(sharper)
            if (its_excess <= 1).all():
                yield Verdict(sharper.regions, (), float(error), False)
            else:
                yield _Doubt(sharper, its_excess, float(error))


def _faults(region: int, excess: FloatArray) -> tuple[Fault, ...]:
    faults = []
    for condition, size in zip(_CONDITIONS, excess.tolist(), strict=True):
        if not size <= 1:
            how = "not settled by its active set" if np.isnan(size) else f"off by {size * ACCEPTED:.1e}"
            faults.append(Fault(f"region {region}: {condition} {how}", region, is_wrong=True))
    return tuple(faults)


def excused(partition: Partition, x: FloatArray, sensitivity: FloatArray, point: FloatArray) -> FloatArray:
    """The error in x that the data's last digits account for. `point` has the sizes of [θ − origin, 1] as a column."""
    units = partition.statement.units
    x_unit = units.x[: x.shape[-1]]
    ordinary = x_unit * (1 + (point[:, :-1, 0] / units.theta).sum(axis=1, keepdims=True))
    most = _LEAST_EXCUSED * x_unit if partition.strict else _MOST_EXCUSED * (np.abs(x) + ordinary)
    return np.minimum((sensitivity @ point)[..., 0], most)


def unsettled(partition: Partition, reference: Reference) -> FloatArray:
    """The part of each coefficient of `values` that the data's last digits account for, unless x would show it."""
    parts = np.empty(reference.values.value.shape)
    find_unsettled(_allowances(partition), reference.laws, parts)
    return parts


def _excess_in_rationals(partition: Partition, reference: Reference) -> tuple[FloatArray, float]:
    """For one region."""
    [excess], [error] = _Judge(partition, reference.regions).excess(in_rationals(partition, reference))
    # LPs in doubles can miss the end of a sliver. But one that has the facets of the exact region is that region.
    if (
        (excess[:3] <= 1).all()
        and not (excess <= 1).all()
        and _has_exact_facets(partition, int(reference.regions[0]))
    ):
        excess[:] = 0.0
    return excess, float(error)


def _has_exact_facets(partition: Partition, region: int) -> bool:
    from mpqp.exact.matrices import binary, doubles, product
    from mpqp.exact.polyhedron import irredundant

    chart, table = partition.chart, partition.table
    embedding = binary(
        np.vstack(
            [np.column_stack([chart.basis, chart.origin]), np.eye(1, chart.dimension + 1, chart.dimension)]
        )
    )
    exact = irredundant(product(partition.exact_laws(region).values, embedding))
    if exact is None or len(exact.equations):
        return False
    stored = table.facets[slice(*table.facet_start[region : region + 2])]
    wanted = normalised(doubles(exact.facets / np.abs(exact.facets[:, :-1]).max(axis=1, keepdims=True)))[
        :, None
    ]
    gaps = np.abs(stored - wanted) / np.maximum(1.0, np.abs(wanted))
    return bool((gaps.max(axis=2).min(axis=1, initial=np.inf) <= FACET_ERROR).all())


def _allowances(partition: Partition) -> Allowances:
    return Allowances(
        accepted=ACCEPTED,
        data_error=DATA_ERROR,
        facet_error=FACET_ERROR,
        lenient_facet_factor=LENIENT_FACET_FACTOR,
        cancelled=CANCELLED,
        least_force=LEAST_FORCE,
        least_excused=_LEAST_EXCUSED,
        most_excused=_MOST_EXCUSED,
        strict=bool(partition.strict),
        margin=float(partition.chart.margin),
    )


class _Judge:
    """Of any of the regions that it is given at the start. It is for one thread."""

    def __init__(self, partition: Partition, regions: IntArray) -> None:
        statement, chart, units = partition.statement, partition.chart, partition.statement.units
        self._table = partition.packed
        self._allowances = _allowances(partition)
        basis, projection = in_lanes(chart.basis, chart.projection[: chart.dimension])
        forces = np.abs(statement.h) @ np.append(units.theta, 1.0) + np.abs(statement.Q) @ units.x
        self._scales = Scales(
            basis=basis,
            projection=projection,
            x=units.x,
            x_floor=units.x_floor,
            theta=units.theta,
            theta_floor=units.theta_floor,
            strength=np.abs(statement.rows.matrix) @ units.x,
            pull=float(forces @ units.x),
            row_of_number=partition.row_of_number,
        )
        self._view = new_view(
            new_window(self._table, regions), statement.h.shape[1], len(statement.rows.side)
        )

    def excess(self, reference: Reference) -> tuple[FloatArray, FloatArray]:
        """For each region, each condition's violation in multiples of what is allowed; and the relative error of x."""
        regions = reference.regions
        excess = np.zeros((len(regions), len(_CONDITIONS)))
        errors = np.zeros(len(regions))
        case = Case(self._table, regions, reference.active, reference.laws, self._scales, self._allowances)
        judge(case, self._view, excess, errors)
        return excess, errors
