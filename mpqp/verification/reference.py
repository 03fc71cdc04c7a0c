"""The laws of given active sets, computed afresh from the user's data, each entry with a bound on its error.

The bounds are Skeel's: with K z = r the KKT equations, a relative change of ε in every entry of the data moves z by
at most ε |K⁻¹| (|K| |z| + |r|). They do not depend on units.

A variable at a bound is no unknown of those equations. The *sharp* bounds still take an inverse for each region. In a
large problem the inverse is first carried from each region to the next, and gives *rough* bounds: they overstate each
error and understate each allowance, so what passes by them would pass by the sharp ones.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.kernels.checks.equations import Matrix
from mpqp.kernels.checks.laws import ERROR, SENSITIVITY, VALUE, Data, derive, new_work
from mpqp.kernels.lanes import in_lanes
from mpqp.statement.statement import Statement
from mpqp.verification.partition import Partition
from mpqp.verification.tolerances import ACCEPTED, DATA_ERROR, LARGEST_ZERO, UPDATE_ERROR

#: Entries of the laws that are worked out at once.
_MOST_ENTRIES = 500_000
#: The same for multiplications, so that a time limit is looked at often enough.
_MOST_WORK = 1e9
#: With no more variables than this, the sharp bounds cost little more than the rough ones.
_FEW_VARIABLES = 24
_BITS = 256


class Bounded(NamedTuple):
    """Functions of [θ − origin, 1] for each region."""

    value: FloatArray
    #: How far each coefficient may be from that of the problem as it stands, and how far `DATA_ERROR` can move it.
    error: FloatArray
    sensitivity: FloatArray
    #: For a slack, the size of the terms in its own row. For a multiplier, the least force that it has to balance.
    terms: FloatArray
    #: For a slack or a multiplier, the error that would move x by about its own size.
    leeway: FloatArray


class Reference(NamedTuple):
    """Where the equations are singular, the errors are not finite."""

    regions: IntArray
    active: BoolArray
    #: For each region, the parts of `Bounded`. The functions are `values`, `x`, and the residuals that must be zero.
    laws: FloatArray
    n_x: int
    sharp: bool

    @property
    def values(self) -> Bounded:
        """For each inequality, its multiplier if it is active and its slack if not."""
        return Bounded(*self.laws[:, :, : self.active.shape[1]].swapaxes(0, 1))

    @property
    def x(self) -> Bounded:
        first = self.active.shape[1]
        return Bounded(*self.laws[:, :, first : first + self.n_x].swapaxes(0, 1))

    def take(self, which: IntArray | BoolArray) -> Reference:
        return self._replace(regions=self.regions[which], active=self.active[which], laws=self.laws[which])


class References:
    """Works out the laws of some regions' active sets. It is for one thread."""

    def __init__(self, partition: Partition, regions: IntArray) -> None:
        self._partition = partition
        self._regions = regions
        with np.errstate(all="ignore"):
            self._data = data = _data_of(partition)
        n = len(partition.statement.Q)
        start = partition.table.active_start
        most_active = (start[regions + 1] - start[regions]).max(initial=0)
        capacity = n + min(data.independent + min(most_active, (data.unknown >= n).sum()), n)
        self._work = new_work(len(data.unit_terms), int(capacity), len(data.per_unit))
        residuals = data.equalities - data.independent + len(data.held)
        self._shape = (
            len(Bounded._fields),
            len(data.unknown) + partition.statement.n_x + residuals,
            len(data.per_unit),
        )

    def __iter__(self) -> Iterator[Reference]:
        """In batches, with the bounds that cost least."""
        n = len(self._partition.statement.Q)
        sharp = n <= _FEW_VARIABLES
        regions = self._regions
        if not sharp and self._partition.chart.dimension == 1:  # then neighbours follow each other
            regions = regions[np.argsort(self._partition.table.centre[regions, 0])]
        work = 10 * n * len(self._data.unit_terms) * len(self._data.per_unit)
        count = max(int(min(_MOST_ENTRIES / np.prod(self._shape), _MOST_WORK / work)), 1)
        for first in range(0, len(regions), count):
            self._partition.watch()
            yield self.of(regions[first : first + count], sharp)

    def of(self, regions: IntArray, sharp: bool = True) -> Reference:
        """`regions` must be among those given at the start."""
        regions = np.ascontiguousarray(regions, np.int64)
        active = np.zeros((len(regions), len(self._data.unknown)), bool)
        laws = np.empty((len(regions), *self._shape))
        derive(self._data, self._work, self._partition.packed, regions, sharp, active, laws)
        return Reference(regions, active, laws, self._partition.statement.n_x, sharp)


def _data_of(partition: Partition) -> Data:
    statement = partition.statement
    rows, equal, ranks, units = statement.rows, statement.equal, statement.ranks, statement.units
    n = len(statement.Q)
    variable = partition.bounded_variable
    general = variable < 0
    dependent = np.delete(np.arange(len(equal.side)), ranks.independent)
    equal = equal.take(np.append(ranks.independent, dependent))
    C = np.vstack([equal.matrix, rows.matrix[general]])
    of_variables, of_rows, zeros_in_rows = in_lanes(
        np.hstack([statement.Q, C.T]), C, _error_of_zeros(C, units.x)
    )
    curvature = np.abs(statement.Q) @ units.x
    unit_terms = np.append(curvature, np.abs(C) @ units.x)

    side, side_terms = _shifted(
        np.vstack([-statement.h, equal.side, rows.side[general]]), partition.chart.origin
    )
    # The test's right-hand side is as large as each equation's terms, where x is one unit.
    force = (curvature * units.x).max() or 1.0
    test_size = np.append(force / units.x, unit_terms[n:])
    test = test_size * np.random.default_rng(0).uniform(-1, 1, len(test_size))
    zeros_in_cost = np.zeros(side.shape)
    zeros_in_cost[:n] = _error_of_zeros_in_cost(statement, curvature)
    side, side_terms, zeros_in_cost = in_lanes(np.vstack([side.T, test]), side_terms.T, zeros_in_cost.T)
    limit, limit_terms = _shifted(rows.side, partition.chart.origin)
    return Data(
        matrix=Matrix(of_variables, of_rows, units.x),
        side=side,
        side_terms=side_terms,
        test_tolerance=UPDATE_ERROR * test_size,
        zeros_in_rows=zeros_in_rows,
        zeros_in_cost=zeros_in_cost,
        unit_terms=unit_terms,
        per_unit=np.append(1 / units.theta, 1.0),
        unknown=np.where(general, n + len(equal.side) + general.cumsum() - 1, variable),
        entry=rows.matrix[np.arange(len(variable)), variable] * ~general,
        limit=np.ascontiguousarray(limit),
        limit_terms=np.ascontiguousarray(limit_terms),
        implied=ranks.implied,
        row_of_number=partition.row_of_number,
        independent=len(ranks.independent),
        equalities=len(equal.side),
        held=ranks.held,
        projection=np.array(partition.chart.projection, order="C"),
        definite=ranks.definite,
        data_error=DATA_ERROR,
        accepted=ACCEPTED,
    )


def _error_of_zeros(rows: FloatArray, unit: FloatArray) -> FloatArray:
    """An entry such as cos(π/2) is uncertain by the last digits of its row's largest. The others give zero here."""
    sizes = np.abs(rows)
    error = DATA_ERROR * (sizes * unit).max(axis=-1, keepdims=True, initial=0.0) / unit
    return np.where((sizes > 0) & (sizes <= np.minimum(error, LARGEST_ZERO)), error, 0.0)


def _error_of_zeros_in_cost(statement: Statement, curvature: FloatArray) -> FloatArray:
    """The same for the gradient, as functions of [θ − origin, 1]. `curvature` is the size of its terms in x."""
    units = statement.units
    unit = np.outer(units.x, np.append(units.theta, 1.0))
    entries = np.append(statement.h, curvature)
    error = _error_of_zeros(entries, np.append(unit, units.x))
    return error[: unit.size].reshape(unit.shape)


def _shifted(side: FloatArray, origin: FloatArray) -> FloatArray:
    """Functions of [θ, 1] as functions of [θ − origin, 1], and the sizes of their terms."""
    both = np.array([side, np.abs(side)])
    both[0, :, -1] += side[:, :-1] @ origin
    both[1, :, -1] += np.abs(side[:, :-1]) @ np.abs(origin)
    return both


def in_rationals(partition: Partition, reference: Reference) -> Reference:
    """The same with exact values, rounded once. They are NaN where the equations are singular."""
    from mpqp.exact.matrices import binary, doubles, precision

    origin = binary(partition.chart.origin)
    found = reference.laws.copy()
    for k, region in enumerate(reference.regions.tolist()):
        try:
            laws = partition.accurate_laws(region)
        except ZeroDivisionError:
            found[k, VALUE] = np.nan
            continue
        exact = np.vstack([laws.values, laws.x[: reference.n_x], laws.residuals])
        with precision(_BITS):
            found[k, VALUE] = doubles(np.column_stack([exact[:, :-1], exact[:, -1] + exact[:, :-1] @ origin]))
        found[k, ERROR] = 0.0
        found[k, SENSITIVITY] = np.nan_to_num(found[k, SENSITIVITY], posinf=0.0)
    return reference._replace(laws=found)
