"""Random parameters at every scale, each judged on its own."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.kernels.checks.location import count_holders
from mpqp.kernels.lanes import in_lanes, lane_matrix
from mpqp.lookup.locator import Locator
from mpqp.polyhedra.table import blank_table
from mpqp.reduction.chart import Chart
from mpqp.status import Status
from mpqp.tolerances import TOLERANCES
from mpqp.verification.domain import Domain, without_cost_or_parameter
from mpqp.verification.optimality import excused, unsettled
from mpqp.verification.partition import Partition
from mpqp.verification.reference import Reference, References, in_rationals
from mpqp.verification.report import Check, Fault
from mpqp.verification.second_opinion import chosen_samples, saving_at
from mpqp.verification.tolerances import ACCEPTED, DATA_ERROR, FACET_ERROR, SUM_ERROR

#: How far past the regions' centres samples reach, where the parameter set does not end sooner.
_BEYOND = 3.0
#: The scales, in multiples of the parameters' own, at which half of the scattered samples lie.
_NEAREST, _NEAR = 1e-2, 1e2


def check_samples(partition: Partition, domain: Domain, status: Status, count: int, seed: int) -> Check:
    """`sample_faults`, and at some of its samples the second opinion, which `solve` never asks for."""
    faults, summary = sample_faults(partition, domain, status, count, seed)
    thetas = _samples(partition, status, count, seed)
    regions, x = partition.look_up(thetas, True)
    inside = np.flatnonzero(regions >= 0)
    asked = inside[chosen_samples(regions[inside])]
    for k in asked.tolist():
        if saving := saving_at(partition, int(regions[k]), thetas[k], x[k]):
            text = (
                f"not the optimum at theta = {thetas[k]}: x can be had for {saving:.3g} less, as cvxopt finds"
            )
            faults.append(Fault(text, regions[k], True, thetas[k]))
    return Check("samples", f"{summary}, {len(asked)} put to cvxopt", tuple(faults))


def sample_faults(
    partition: Partition, domain: Domain, status: Status, count: int, seed: int
) -> tuple[list[Fault], str]:
    """Also gives a summary."""
    thetas = _samples(partition, status, count, seed)
    regions, x = partition.look_up(thetas, True)
    near_edge, holders = _holders(partition, thetas)
    faults = [
        Fault(f"overlap at theta = {thetas[k]}: {holders[k]} regions hold it", regions[k], theta=thetas[k])
        for k in np.flatnonzero(holders > 1)
    ]

    missed = np.flatnonzero((regions < 0) & ~near_edge & (status != Status.SAMPLED))
    holes = domain.solvable(thetas[missed], np.zeros_like(x[missed]), partition.most_faults)
    faults += [Fault(f"hole at theta = {thetas[missed[k]]}", theta=thetas[missed[k]]) for k in holes]

    inside = np.flatnonzero(regions >= 0)
    in_doubt = inside[~_optimal(partition, regions[inside], thetas[inside], x[inside])][
        : partition.most_faults
    ]
    for k in in_doubt.tolist():
        if complaint := _against_rationals(partition, int(regions[k]), thetas[k], x[k]):
            faults.append(
                Fault(f"wrong law at theta = {thetas[k]}: {complaint}", regions[k], True, thetas[k])
            )

    if status in (Status.INFEASIBLE, Status.UNBOUNDED):
        if (feasible := _ever_feasible(partition)) != (status == Status.UNBOUNDED):
            faults.append(Fault(f"the constraints can {'' if feasible else 'never '}be met"))
        elif feasible and not domain.has_ray():
            faults.append(Fault("the cost is bounded below"))
    elif not len(partition.table.centre) and status != Status.SAMPLED:
        faults.append(Fault("there is no region"))
    summary = (
        f"{count} parameters of every scale, {len(inside)} in a region, {len(in_doubt)} solved in rationals"
    )
    return faults, summary


def _samples(partition: Partition, status: Status, count: int, seed: int) -> FloatArray:
    thetas = _draw(partition, count, np.random.default_rng(seed))
    if status == Status.SAMPLED and len(centres := partition.table.centre):  # few would land in its regions
        thetas[::4] = partition.chart.theta(np.random.default_rng(seed).choice(centres, len(thetas[::4])))
    return thetas


def _draw(partition: Partition, count: int, rng: np.random.Generator) -> FloatArray:
    """In turn: between two regions' centres, in a box around them all, and twice scattered over the scales.

    One in eight may lie off a flat domain.
    """
    chart, units, turn = partition.chart, partition.statement.units, np.arange(count)
    centres = chart.theta(partition.table.centre) if len(partition.table.centre) else units.origin[None]
    ends, share = centres[rng.integers(len(centres), size=(2, count))], rng.random((count, 1))
    thetas = ends[0] * share + ends[1] * (1 - share)

    spread = _BEYOND * units.theta + np.ptp(centres, axis=0) / 2
    lower, upper = (
        np.maximum(centres.min(axis=0) - spread, units.lower),
        np.minimum(centres.max(axis=0) + spread, units.upper),
    )
    thetas[1::4] = (lower + (upper - lower) * rng.random(thetas.shape))[1::4]

    limits = np.abs(
        np.concatenate([partition.statement.rows.side[:, -1], (upper - lower) / units.theta_floor])
    )
    farthest = np.where(turn % 4 == 2, _NEAR, min(max(10 * limits.max(), _NEAR), TOLERANCES.no_limit))
    scales = np.exp(rng.uniform(np.log(_NEAREST), np.log(farthest)))[:, None] * units.theta_floor
    steps, start = scales * rng.normal(size=thetas.shape), np.where(share < 0.5, units.origin, ends[0])
    # A step that would leave the box is folded back into it.
    way = np.where(steps > 0, units.upper - start, start - units.lower)
    with np.errstate(invalid="ignore"):
        steps = np.where(np.abs(steps) > way, np.sign(steps) * way * rng.random(thetas.shape), steps)
    thetas[turn % 4 >= 2] = (start + steps)[turn % 4 >= 2]

    if chart.dimension < len(chart.origin):
        thetas[turn % 8 != 1] = chart.theta(chart.coordinates(thetas)[0])[turn % 8 != 1]
    return np.ascontiguousarray(thetas)


def _holders(partition: Partition, thetas: FloatArray) -> tuple[BoolArray, IntArray]:
    """By brute force: whether each point is within the tolerance of a region's edge, and how many hold it clearly."""
    chart, floor = partition.chart, partition.statement.units.theta_floor
    t, off = chart.coordinates(thetas)
    blur = ACCEPTED * (
        np.abs(t).max(axis=1, initial=0.0) + min((np.abs(chart.projection) @ floor).min(), 1.0)
    )
    on = np.abs(off).max(axis=1, initial=0.0) <= blur
    points, levels = in_lanes(t.T, np.array([-blur, np.maximum(blur, chart.margin)]))

    def tallies(regions: IntArray) -> Iterator[FloatArray]:
        tally = lane_matrix(2, len(t))
        tally[0] = -np.inf
        count_holders(partition.packed, regions, points, levels, tally)
        yield tally[:, : len(t)]

    best = np.full(len(t), -np.inf)
    holders = np.zeros(len(t), np.int64)
    for depths, counts in partition.in_chunks(tallies, np.arange(len(partition.table.centre))):
        best = np.maximum(best, depths)
        holders += counts.astype(np.int64)
    return on & (np.abs(best) <= blur), holders * on


def _optimal(partition: Partition, regions: IntArray, thetas: FloatArray, x: FloatArray) -> BoolArray:
    """Whether each point's active set is optimal there, and x is its optimiser."""
    proved = np.zeros(len(regions), bool)

    def still_in_doubt(reference: Reference) -> Reference:
        mine, place = np.nonzero((regions[:, None] == reference.regions) & ~proved[:, None])
        with np.errstate(all="ignore"):
            proved[mine] = _holds(partition, reference.take(place), thetas[mine], x[mine])
        return reference.take(np.unique(place[~proved[mine]]))

    references = References(partition, np.unique(regions))
    for reference in references:
        doubtful = still_in_doubt(reference)
        if len(doubtful.regions) and not doubtful.sharp:
            doubtful = still_in_doubt(references.of(doubtful.regions))
        if len(doubtful.regions):
            still_in_doubt(in_rationals(partition, doubtful))
    return proved


def _holds(partition: Partition, reference: Reference, thetas: FloatArray, x: FloatArray) -> BoolArray:
    units, values, law = partition.statement.units, reference.values, reference.x
    point = np.column_stack([thetas - partition.chart.origin, np.ones(len(thetas))])[..., None]
    size, true = np.abs(point), (law.value @ point)[..., 0]
    length = np.minimum(size[:, :-1], np.abs(thetas[..., None])) + units.theta_floor[:, None]
    # A remote entry of θ blurs the others.
    length += (
        10
        * SUM_ERROR
        / ACCEPTED
        * (size[:, :-1] / units.theta[:, None]).sum(axis=1, keepdims=True)
        * units.theta[:, None]
    )
    allowed = ACCEPTED * np.abs(values.value[..., :-1]) @ length + unsettled(partition, reference) @ size
    signs = (values.value @ point - values.error @ size >= -allowed).all(axis=(1, 2))
    allowed = ACCEPTED * (units.x_floor + np.abs(true)) + DATA_ERROR * (np.abs(law.value) @ size)[..., 0]
    allowed += excused(partition, true, law.sensitivity, size)
    return signs & (np.abs(x - true) + (law.error @ size)[..., 0] <= allowed).all(axis=1)


def _against_rationals(partition: Partition, region: int, theta: FloatArray, x: FloatArray) -> str:
    """What is wrong with x: as it stands if the optimiser is unique, and else its cost or its slacks."""
    from mpqp.exact.matrices import binary, doubles

    statement, program, point = partition.statement, partition.program, binary(np.append(theta, 1.0))
    try:
        found = partition.solved_at(theta, partition.active_rows(region))
    except ZeroDivisionError:
        found = partition.solved_at(theta)
    if found.cut is not None:
        return "there is no solution"
    exact, values = found.laws.x @ point, found.laws.values @ point
    size = np.minimum(statement.units.x, 1.0) + np.abs(doubles(exact))
    size += DATA_ERROR / ACCEPTED * (np.abs(doubles(found.laws.x)) @ np.abs(np.append(theta, 1.0)))
    if statement.ranks.definite or (
        not len(statement.ranks.held) and (values[sorted(found.active)] > 0).all()
    ):
        error = np.abs(x - doubles(exact)[: len(x)]) / size[: len(x)]
        return (
            f"x[{error.argmax()}] is {x[error.argmax()]:.9g}, not {doubles(exact)[error.argmax()]:.9g}"
            * bool(error.max() > ACCEPTED)
        )
    x = statement.completed(x, theta)
    for rows, sign in ((statement.rows, 1), (statement.equal, 1), (statement.equal, -1)):
        terms = np.abs(rows.matrix) @ size + np.abs(rows.side) @ np.abs(np.append(theta, 1.0))
        if (sign * (rows.side @ np.append(theta, 1.0) - rows.matrix @ x) < -ACCEPTED * terms).any():
            return "x is not feasible"
    change, gradient = binary(x) - exact, program.Q @ exact + program.h @ point
    loss = float(change @ (gradient + program.Q @ change / 2))
    return f"the cost is off by {loss:.1e}" * bool(
        abs(loss) > ACCEPTED * (np.abs(doubles(gradient)) + ACCEPTED * np.abs(statement.Q) @ size) @ size
    )


def _ever_feasible(partition: Partition) -> bool:
    joint = without_cost_or_parameter(partition.statement)
    chart, table = (
        Chart(np.zeros(1), np.eye(1), np.eye(1), FACET_ERROR),
        blank_table(0, 0, 0, len(joint.Q), 1),
    )
    domain = Domain(Partition(joint, chart, table, Locator(chart, table)))
    return bool(domain.solvable(np.zeros((1, 1)), np.zeros((1, len(joint.Q))), 1))
