"""The laws of active sets from the user's data, with bounds on their errors: see `mpqp.verification.reference`.

A law is a function of [θ − origin, 1]. Each of its coefficients is one vector over the unknowns of `equations`.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.kernels.callee import inline, inner
from mpqp.kernels.checks.equations import (
    MAGNITUDES,
    Basis,
    Matrix,
    add_rows,
    add_solution,
    invert,
    new_basis,
    update,
)
from mpqp.kernels.checks.jit import entry
from mpqp.kernels.lanes import fill_row, lane_matrices, set_row
from mpqp.polyhedra.table import RegionTable
from mpqp.tolerances import EPSILON

#: The parts of `mpqp.verification.reference.Bounded`.
VALUE, ERROR, SENSITIVITY, TERMS, LEEWAY = range(5)
#: The equations whose influence is worked out at a time.
_GROUP = 16


class Data(NamedTuple):
    """A problem as the kernels read it."""

    matrix: Matrix
    #: A vector for each coefficient, and then an arbitrary one on which an updated inverse is tested.
    side: FloatArray
    #: The sizes of the terms that make up `side`.
    side_terms: FloatArray
    #: What that test may leave over in each equation.
    test_tolerance: FloatArray
    #: The errors of computed zeros in C, and in the cost's gradient.
    zeros_in_rows: FloatArray
    zeros_in_cost: FloatArray
    #: For each equation, the size of its terms where every variable is one unit.
    unit_terms: FloatArray
    #: For each coefficient, one over its parameter's unit.
    per_unit: FloatArray

    #: For each inequality: its variable if it is a bound and else its multiplier, and a bound's one entry.
    unknown: IntArray
    entry: FloatArray
    #: Their right-hand sides, and the sizes of the terms in those.
    limit: FloatArray
    limit_terms: FloatArray
    implied: BoolArray
    #: The inequality with each number, or −1.
    row_of_number: IntArray

    #: The equalities come first in C, and the independent ones first among them.
    independent: int
    equalities: int
    held: IntArray
    #: From θ − origin to the chart's coordinates.
    projection: FloatArray
    definite: bool
    data_error: float
    accepted: float


class Work(NamedTuple):
    basis: Basis
    basic: BoolArray
    #: The variables that are not zero, and the multipliers that are basic.
    variables: IntArray
    multipliers: IntArray
    #: Two entries: how many there are of those.
    counts: IntArray

    z: FloatArray
    #: side − K z, and the sizes of its terms.
    left: FloatArray
    terms: FloatArray
    #: These have a vector for each coefficient's error, and then one for its sensitivity. `cause` is that of a basic
    #: unknown's equation, and of the bound of a variable that is not basic.
    cause: FloatArray
    in_z: FloatArray
    in_left: FloatArray

    #: For a group of causes: their unknowns, their sizes, and what one unit of each does to z and to `left`.
    group: IntArray
    weights: FloatArray
    moves: FloatArray
    forces: FloatArray
    #: For each unknown whose constraint is active: see `_stiffness`.
    stiffness: FloatArray
    #: Scratch space for that.
    pushes: FloatArray


def new_work(unknowns: int, capacity: int, width: int) -> Work:
    """`capacity` is the most unknowns that may be basic, and a law has `width` coefficients."""
    heights = (width + 1, width + 1, width, 2 * width, 2 * width, 2 * width, _GROUP, _GROUP, _GROUP)
    z, left, terms, cause, in_z, in_left, moves, forces, pushes = lane_matrices(
        *((height, unknowns) for height in heights)
    )
    return Work(
        basis=new_basis(unknowns, capacity, max(width + 1, _GROUP)),
        basic=np.zeros(unknowns, bool),
        variables=np.zeros(unknowns, np.int64),
        multipliers=np.zeros(unknowns, np.int64),
        counts=np.zeros(2, np.int64),
        z=z,
        left=left,
        terms=terms,
        cause=cause,
        in_z=in_z,
        in_left=in_left,
        group=np.zeros(_GROUP, np.int64),
        weights=np.zeros((2 * width, _GROUP)),
        moves=moves,
        forces=forces,
        stiffness=np.zeros(unknowns),
        pushes=pushes,
    )


@inline
def row_of(row_of_number: IntArray, number: int) -> int:
    """The inequality with a number that may come from a damaged file; or −1."""
    return row_of_number[number] if 0 <= number < len(row_of_number) else -1


@entry
def derive(
    data: Data,
    work: Work,
    table: RegionTable,
    regions: IntArray,
    sharp: bool,
    active: BoolArray,
    out: FloatArray,
) -> None:
    """Fill out[region's place, part, function, coefficient], and mark the `active` inequalities.

    The functions are each inequality's multiplier or slack, the problem's own variables, and what must be zero.
    Unless the bounds are `sharp`, each inverse comes from the last, errors are overstated and the rest understated.
    """
    for place in range(len(regions)):
        _derive(data, work, table, regions[place], sharp, active, out, place)


@inner
def _derive(
    data: Data,
    work: Work,
    table: RegionTable,
    region: int,
    sharp: bool,
    active: BoolArray,
    out: FloatArray,
    place: int,
) -> None:
    if not _take_active_set(data, work, table, region, active, place):
        for part in range(out.shape[1]):
            for function in range(out.shape[2]):
                for c in range(out.shape[3]):
                    out[place, part, function, c] = np.nan
        return
    _solve(data, work, sharp)
    _find_causes(data, work)
    if sharp:
        _spread_exactly(data, work)
    else:
        _spread_roughly(data, work)
    _write_inequalities(data, work, sharp, active, out, place)
    _write_others(data, work, table.primal.shape[1], out, place)


@inner
def _take_active_set(
    data: Data, work: Work, table: RegionTable, region: int, active: BoolArray, place: int
) -> bool:
    """Mark what is basic, and give the other variables their laws. False if the equations must be singular."""
    n = len(data.matrix.unit)
    width = len(data.per_unit)
    unknowns = len(work.basic)
    for u in range(unknowns):
        work.basic[u] = u < n + data.independent
    for c in range(width):
        fill_row(work.z, c, 0.0, unknowns)
        fill_row(work.cause, c, 0.0, unknowns)
        fill_row(work.cause, width + c, 0.0, unknowns)
    fill_row(work.z, width, 0.0, unknowns)

    d = table.centre.shape[1]
    for k in range(len(data.held)):
        v = data.held[k]
        work.basic[v] = False
        for c in range(width):
            value = table.primal[region, v, d] if c == width - 1 else 0.0
            for axis in range(d if c < width - 1 else 0):
                value += table.primal[region, v, axis] * data.projection[axis, c]
            _fix(data, work, v, c, value, 0.0)

    tight = data.independent + len(data.held)
    for j in range(table.active_start[region], table.active_start[region + 1]):
        row = row_of(data.row_of_number, table.active[j])
        if row < 0:
            return False
        u = data.unknown[row]
        if work.basic[u] != (u < n):
            return False
        work.basic[u] = u >= n
        active[place, row] = True
        tight += 1
        for c in range(width if u < n else 0):
            entry = data.entry[row]
            _fix(data, work, u, c, data.limit[row, c] / entry, data.limit_terms[row, c] / abs(entry))
    return tight <= n


@inline
def _fix(data: Data, work: Work, v: int, c: int, value: float, terms: float) -> None:
    size = abs(value) + terms
    work.z[c, v] = value
    work.cause[c, v] = EPSILON * size
    work.cause[len(data.per_unit) + c, v] = data.data_error * (size + data.matrix.unit[v] * data.per_unit[c])


@inner
def _list_unknowns(data: Data, work: Work, with_basic: bool, with_given: bool) -> None:
    """Choose the columns of K for `_add_product`: the basic ones, and the variables that are given and not zero."""
    n = len(data.matrix.unit)
    variables = 0
    for v in range(n):
        wanted = with_basic and work.basic[v]
        for c in range(len(data.per_unit) if with_given and not work.basic[v] else 0):
            wanted |= work.cause[c, v] != 0.0
        work.variables[variables] = v
        variables += wanted
    multipliers = 0
    for u in range(n, len(work.basic) if with_basic else 0):
        work.multipliers[multipliers] = u
        multipliers += work.basic[u]
    work.counts[0] = variables
    work.counts[1] = multipliers


@inner
def _add_product(data: Data, work: Work, out: FloatArray, vectors: int, sign: float, z: FloatArray) -> None:
    """out += sign K z, over the listed columns."""
    matrix = data.matrix
    n = len(matrix.unit)
    add_rows(out, vectors, sign, z, work.variables, work.counts[0], 0, matrix.of_variables, len(work.basic))
    add_rows(out, vectors, sign, z, work.multipliers, work.counts[1], n, matrix.of_rows, n)


@inner
def _find_left(data: Data, work: Work, vectors: int) -> None:
    for v in range(vectors):
        set_row(work.left, v, 1.0, data.side, v, len(work.basic))
    _add_product(data, work, work.left, vectors, -1.0, work.z)


@inner
def _first_solution(data: Data, work: Work, vectors: int) -> None:
    _list_unknowns(data, work, False, True)
    _find_left(data, work, vectors)
    for v in range(vectors):
        for s in range(work.basis.size[0]):
            work.z[v, work.basis.unknown[s]] = 0.0
    add_solution(work.basis, work.z, vectors, 1.0, work.left)
    _list_unknowns(data, work, True, True)
    _find_left(data, work, vectors)


@inner
def _solve(data: Data, work: Work, afresh: bool) -> None:
    """Find z with one step of refinement, and then `left` and `terms`."""
    width = len(data.per_unit)
    basis = work.basis
    updated = not afresh and update(data.matrix, basis, work.basic)
    if updated:
        _first_solution(data, work, width + 1)
        for s in range(basis.size[0]):
            updated &= abs(work.left[width, basis.unknown[s]]) <= data.test_tolerance[basis.unknown[s]]
    if not updated:
        invert(data.matrix, basis, work.basic)
        _first_solution(data, work, width)
    add_solution(basis, work.z, width, 1.0, work.left)
    _find_left(data, work, width)
    for c in range(width):
        set_row(work.terms, c, 1.0, data.side_terms, c, len(work.basic))
    _add_product(data, work, work.terms, width, MAGNITUDES, work.z)


@inner
def _find_causes(data: Data, work: Work) -> None:
    """How far each equation may be off. That is the cause for a basic unknown, and else its own share of `in_left`."""
    n = len(data.matrix.unit)
    width = len(data.per_unit)
    unknowns = len(work.basic)
    of_zeros = work.in_z
    for c in range(width):
        set_row(of_zeros, c, 1.0, data.zeros_in_cost, c, unknowns)
    add_rows(of_zeros, width, MAGNITUDES, work.z, work.multipliers, work.counts[1], n, data.zeros_in_rows, n)
    for c in range(width):
        for u in range(unknowns):
            if u < n and not work.basic[u]:
                work.terms[c, u] += abs(work.left[c, u])
            error = EPSILON * work.terms[c, u]
            # Where a zero of the data is really 1e-17, it counts beside the other entries of its row.
            rounded = work.terms[c, u] + data.unit_terms[u] * data.per_unit[c]
            sensitivity = data.data_error * rounded + of_zeros[c, u]
            work.in_left[c, u] = error
            work.in_left[width + c, u] = sensitivity
            if work.basic[u]:
                work.cause[c, u] = error + abs(work.left[c, u])
                work.cause[width + c, u] = sensitivity


@inner
def _spread_roughly(data: Data, work: Work) -> None:
    """By the triangle inequality, which takes one pass over K and one over the inverse."""
    width = len(data.per_unit)
    for c in range(width):
        for u in range(len(work.basic)):
            basic = work.basic[u]
            work.in_z[c, u] = 0.0 if basic else work.cause[c, u]
            work.in_z[width + c, u] = (
                data.data_error * abs(work.z[c, u]) if basic else work.cause[width + c, u]
            )
    _list_unknowns(data, work, False, True)
    _add_product(data, work, work.in_left, width, MAGNITUDES, work.in_z)
    for c in range(width):
        for s in range(work.basis.size[0]):
            u = work.basis.unknown[s]
            work.cause[c, u] = work.in_left[c, u] + abs(work.left[c, u])
    add_solution(work.basis, work.in_z, width, MAGNITUDES, work.cause)
    _list_unknowns(data, work, True, False)
    _add_product(data, work, work.in_left, width, MAGNITUDES, work.in_z)


@inner
def _spread_exactly(data: Data, work: Work) -> None:
    """Skeel's bounds: the magnitude of what each cause does by itself, summed over the causes."""
    n = len(data.matrix.unit)
    unknowns = len(work.basic)
    for v in range(len(work.in_z)):
        fill_row(work.in_z, v, 0.0, unknowns)
    _list_unknowns(data, work, True, False)
    count = 0
    for u in range(unknowns):
        if u < n or work.basic[u]:
            work.group[count] = u
            count += 1
        if count == _GROUP or (count and u == unknowns - 1):
            _spread_group(data, work, count)
            _stiffness(data, work, count)
            count = 0


@inner
def _spread_group(data: Data, work: Work, count: int) -> None:
    unknowns = len(work.basic)
    vectors = len(work.weights)
    for k in range(count):
        u = work.group[k]
        fill_row(work.moves, k, 0.0, unknowns)
        if work.basic[u]:
            fill_row(work.forces, k, 0.0, unknowns)
            work.forces[k, u] = 1.0
        else:
            set_row(work.forces, k, -1.0, data.matrix.of_variables, u, unknowns)
            work.moves[k, u] = 1.0
        for v in range(vectors):
            work.weights[v, k] = work.cause[v, u]
    add_solution(work.basis, work.moves, count, 1.0, work.forces)
    _add_product(data, work, work.forces, count, -1.0, work.moves)
    in_order = work.basis.in_order
    add_rows(work.in_z, vectors, MAGNITUDES, work.weights, in_order, count, 0, work.moves, unknowns)
    add_rows(work.in_left, vectors, MAGNITUDES, work.weights, in_order, count, 0, work.forces, unknowns)


@inner
def _stiffness(data: Data, work: Work, count: int) -> None:
    """The negative multiplier at which x, if released from a constraint, would move by one unit. Inf where it is flat.

    It is found for the group's constraints, each of which releases x along an edge in `work.moves`.
    """
    Q = data.matrix.of_variables
    unit = data.matrix.unit
    n = len(unit)
    # `forces` becomes Q times the edge, and `pushes` the magnitudes of the terms in that.
    for k in range(count):
        fill_row(work.forces, k, 0.0, n)
        fill_row(work.pushes, k, 0.0, n)
        if not work.basic[work.group[k]]:
            for v in range(n):
                work.forces[k, v] = Q[work.group[k], v]
                work.pushes[k, v] = abs(Q[work.group[k], v])
    add_rows(work.forces, count, 1.0, work.moves, work.variables, work.counts[0], 0, Q, n)
    add_rows(work.pushes, count, MAGNITUDES, work.moves, work.variables, work.counts[0], 0, Q, n)
    for k in range(count):
        length = 0.0
        for v in range(n):
            length = max(length, abs(work.moves[k, v]) / unit[v])
        blur = data.accepted * length
        curvature = 0.0
        terms = 0.0
        for v in range(n):
            curvature += work.moves[k, v] * work.forces[k, v]
            terms += (abs(work.moves[k, v]) + blur * unit[v]) * (
                work.pushes[k, v] + blur * data.unit_terms[v]
            )
        flat = curvature <= EPSILON * terms and not data.definite
        work.stiffness[work.group[k]] = np.inf if flat else abs(curvature) / length


@inline
def _write(
    out: FloatArray, place: int, function: int, c: int, value: float, error: float, sensitivity: float
) -> None:
    out[place, VALUE, function, c] = value
    out[place, ERROR, function, c] = error
    out[place, SENSITIVITY, function, c] = sensitivity
    out[place, TERMS, function, c] = 0.0
    out[place, LEEWAY, function, c] = 0.0


@inner
def _write_inequalities(
    data: Data, work: Work, sharp: bool, active: BoolArray, out: FloatArray, place: int
) -> None:
    n = len(data.matrix.unit)
    width = len(data.per_unit)
    for row in range(len(data.unknown)):
        u = data.unknown[row]
        entry = data.entry[row]
        size = abs(entry)
        for c in range(width):
            if active[place, row]:
                if u < n:
                    value = work.left[c, u] / entry
                    _write(
                        out,
                        place,
                        row,
                        c,
                        value,
                        work.in_left[c, u] / size,
                        work.in_left[width + c, u] / size,
                    )
                else:
                    _write(out, place, row, c, work.z[c, u], work.in_z[c, u], work.in_z[width + c, u])
                continue
            if u < n:
                terms = data.limit_terms[row, c] + size * abs(work.z[c, u])
                rounded = terms + size * data.matrix.unit[u] * data.per_unit[c]
                value = data.limit[row, c] - entry * work.z[c, u]
                error = size * work.in_z[c, u] + EPSILON * terms
                sensitivity = size * work.in_z[width + c, u] + data.data_error * rounded
            else:
                terms = work.terms[c, u]
                rounded = terms + data.unit_terms[u] * data.per_unit[c]
                value = work.left[c, u]
                error = work.in_left[c, u]
                sensitivity = work.in_left[width + c, u]
            _write(out, place, row, c, 0.0 if data.implied[row] else value, error, sensitivity)
            out[place, TERMS, row, c] = terms
            out[place, LEEWAY, row, c] = rounded
        if sharp and active[place, row]:
            _write_allowances(data, work, row, out, place)


@inner
def _write_allowances(data: Data, work: Work, row: int, out: FloatArray, place: int) -> None:
    """The terms and the leeway of an active inequality's multiplier."""
    n = len(data.matrix.unit)
    u = data.unknown[row]
    size = abs(data.entry[row]) if u < n else 1.0
    for c in range(len(data.per_unit)):
        force = work.terms[c, u] / size if u < n else np.inf
        for v in range(n if u >= n else 0):
            if data.matrix.of_rows[u - n, v] != 0.0:
                force = min(force, work.terms[c, v] / abs(data.matrix.of_rows[u - n, v]))
        # Where x need not be unique, a multiplier that is lost among its own terms is a tie, and costs nothing.
        tie = 0.0 if data.definite else out[place, SENSITIVITY, row, c] / data.data_error / 10
        out[place, TERMS, row, c] = max(force, tie)
        out[place, LEEWAY, row, c] = work.stiffness[u] / size * data.per_unit[c]


@inner
def _write_others(data: Data, work: Work, n_x: int, out: FloatArray, place: int) -> None:
    """x, the residuals of the dependent equalities, and the forces on the held variables."""
    n = len(data.matrix.unit)
    width = len(data.per_unit)
    first = len(data.unknown)
    for v in range(n_x):
        for c in range(width):
            _write(out, place, first + v, c, work.z[c, v], work.in_z[c, v], work.in_z[width + c, v])
    dependent = data.equalities - data.independent
    for k in range(dependent + len(data.held)):
        u = n + data.independent + k if k < dependent else data.held[k - dependent]
        for c in range(width):
            _write(
                out,
                place,
                first + n_x + k,
                c,
                work.left[c, u],
                work.in_left[c, u],
                work.in_left[width + c, u],
            )
