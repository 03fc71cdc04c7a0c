"""Random days with ramp limits and storage, and their schedule stated afresh in CVXPY.

`python -m tests.judges.random_days FIRST LAST [MOST_PERIODS]` judges those seeds and prints a tally.
"""

import sys
import warnings
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import crp
from tests.judges.linked_grids import linked_grid


def random_day(seed, most_periods=8):
    """What a user would type: a grid, and the arguments of `crp.schedule`, with the tables as arrays."""
    grid, shed_price = linked_grid(seed)
    rng = np.random.default_rng([seed, 3])
    count = int(rng.integers(1, most_periods + 1))
    units, n_units, n_stores = grid.generators, len(grid.generators), rng.integers(4)
    size_mw = np.minimum(units.p_max_mw, 200)
    ramp_mw = size_mw * rng.choice([np.inf, 1, 0.3, 0.1, 0], n_units, p=[0.3, 0.1, 0.35, 0.2, 0.05])
    energy_mwh = rng.choice([0, 10, 40, 200], n_stores, p=[0.05, 0.3, 0.35, 0.3])
    storage = crp.Storage(
        bus=rng.choice(grid.buses.number, n_stores),
        p_max_mw=rng.choice([0, 5, 20, 60], n_stores, p=[0.05, 0.3, 0.35, 0.3]),
        energy_mwh=energy_mwh,
        initial_mwh=energy_mwh * rng.choice([0, 0.5, 1], n_stores),
        final_mwh=energy_mwh * rng.choice([np.nan, np.nan, 0.2, 0.5], n_stores),
        charge_efficiency=rng.choice([1, 0.9, 0.5], n_stores),
        discharge_efficiency=rng.choice([1, 1, 0.8], n_stores),
        linear=rng.choice([0, 0, 3], n_stores),
        min_mwh=energy_mwh * rng.choice([0, 0, 0, 0.1], n_stores),
    )
    linear = units.linear - 30 * (rng.random(n_units) < 0.05)
    grid = replace(grid, generators=replace(units, ramp_mw=ramp_mw, linear=linear), storage=storage)
    factors = rng.choice([0.6, 0.7, 0.8, 0.9, 1], (count, 1))
    noise = 1 + rng.choice([0, 0.1]) * rng.uniform(-1, 1, (count, len(grid.buses)))
    varies = (rng.random(n_units) < 0.2) & np.isfinite(units.p_max_mw)
    available_mw = np.maximum(size_mw * rng.choice([0, 0.5, 1], (count, n_units)), units.p_min_mw)
    hours = rng.choice([1 / 12, 0.25, 1, 4], count)
    return SimpleNamespace(
        grid=grid,
        demand_mw=grid.buses.demand_mw * factors * noise,
        p_max_mw=np.where(varies, available_mw, units.p_max_mw),
        is_on=rng.random((count, n_units)) >= rng.choice([0, 0, 0.1]),
        hours=hours if rng.random() < 0.5 else np.full(count, hours[0]),
        initial_mw=np.where(rng.random(n_units) < rng.choice([0, 0.5]), units.p_min_mw, np.nan),
        shed_price=shed_price,
    )


def scheduled(day, **options):
    statuses = {f"status {unit + 1}": is_on * 1 for unit, is_on in enumerate(day.is_on.T) if not is_on.all()}
    demands = {f"bus {bus}": mw for bus, mw in zip(day.grid.buses.number, day.demand_mw.T, strict=True)}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*charge and discharge at once")
        return crp.schedule(
            day.grid,
            demands | statuses,
            p_max_mw=day.p_max_mw,
            hours=day.hours,
            initial_mw=day.initial_mw,
            shed_price=day.shed_price,
            **options,
        )


def within(values, least, most):
    least, most = np.broadcast_to(least, values.shape), np.broadcast_to(most, values.shape)
    sides = [(np.nonzero(np.isfinite(least)), least, 1), (np.nonzero(np.isfinite(most)), most, -1)]
    return [sign * values[at] >= sign * limit[at] for at, limit, sign in sides if len(at[0])]


def in_cvxpy(day, count=None):
    """The problem of the first `count` periods, and its variables by the names of a schedule's."""
    grid = day.grid
    buses, units, lines, links, stores = grid.buses, grid.generators, grid.branches, grid.links, grid.storage
    count = count or len(day.hours)
    hours, demand_mw, is_on = day.hours[:count], day.demand_mw[:count], day.is_on[:count]
    variables = {}

    def variable(name, width):
        variables[name] = cp.Variable((count, width))
        return variables[name]

    def at(numbers):
        return np.equal.outer(numbers, buses.number) * 1.0

    p = variable("p_mw", len(units))
    rules = within(p, np.where(is_on, units.p_min_mw, 0), np.where(is_on, day.p_max_mw[:count], 0))
    supply, cost = p @ at(units.bus), p @ units.linear + is_on @ units.constant
    if units.quadratic.any():
        cost += cp.square(p) @ units.quadratic
    for unit, points in enumerate(units.curve):
        if points is not None:
            slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
            pieces = [y + slope * (p[:, unit] - x) for (x, y), slope in zip(points, slopes, strict=False)]
            cost += cp.multiply(is_on[:, unit], cp.max(cp.vstack(pieces), axis=0))
    allowed = np.where(is_on, np.outer(hours, units.ramp_mw), np.inf)
    rules += within(p[0], day.initial_mw - allowed[0], day.initial_mw + allowed[0])
    if count > 1:
        allowed = np.where(is_on[:-1], allowed[1:], np.inf)
        rules += within(p[1:] - p[:-1], -allowed, allowed)
    if len(lines):
        leaving, flow = at(lines.from_bus) - at(lines.to_bus), variable("flows_mw", len(lines))
        milliradians = cp.Variable((count, len(buses)))
        shifts = np.tile(1000 * np.radians(lines.shift_deg), (count, 1))
        rules += [flow @ np.diag(1000 / lines.susceptance_mw) == milliradians @ leaving.T - shifts]
        rules += within(flow, lines.flow_min_mw, lines.flow_max_mw)
        supply -= flow @ leaving
    for interface in grid.interfaces:
        across = sum(weight * flow[:, branch] for branch, weight in interface.weights.items())
        rules += within(across, interface.min_mw, interface.max_mw)
    if len(links):
        sent = variable("link_mw", len(links))
        received = sent @ np.diag(1 - links.loss_share) - np.tile(links.loss_mw, (count, 1))
        supply += received @ at(links.to_bus) - sent @ at(links.from_bus)
        rules += within(sent, links.min_mw, links.max_mw)
        cost += sent @ links.linear
    if len(stores):
        charge, discharge = variable("charge_mw", len(stores)), variable("discharge_mw", len(stores))
        energy = variable("energy_mwh", len(stores))
        gain = charge @ np.diag(stores.charge_efficiency) - discharge @ np.diag(
            1 / stores.discharge_efficiency
        )
        rules += [energy == np.tile(stores.initial_mwh, (count, 1)) + (np.tri(count) * hours) @ gain]
        rules += within(charge, 0, stores.p_max_mw) + within(discharge, 0, stores.p_max_mw)
        rules += within(energy, stores.min_mwh, stores.energy_mwh)
        if count == len(day.hours):
            rules += within(energy[-1], stores.final_mwh, stores.final_mwh)
        supply += (discharge - charge) @ at(stores.bus)
        cost += discharge @ stores.linear
    if day.shed_price:
        shed = variable("shed_mw", len(buses))
        rules += within(shed, 0, np.maximum(demand_mw, 0))
        supply += shed
        cost += day.shed_price * cp.sum(shed, axis=1)
    return cp.Problem(cp.Minimize(hours @ cost), [supply == demand_mw, *rules]), variables


def optimum(day, count=None):
    """The status and the cost."""
    problem = in_cvxpy(day, count)[0]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        if day.grid.generators.quadratic.any():
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10)
        else:
            problem.solve(cp.HIGHS, presolve="off")
    return problem.status.removesuffix("_inaccurate"), problem.value


def assert_meets_every_rule(day, result):
    """The schedule's own numbers, put into the judge's model, meet its constraints and cost what it says."""
    problem, variables = in_cvxpy(day)
    for name, variable in variables.items():
        variable.value = getattr(result, name)
    lines, numbers = day.grid.branches, day.grid.buses.number
    for angles in set(problem.variables()) - set(variables.values()):
        leaving = 1.0 * np.equal.outer(lines.from_bus, numbers) - np.equal.outer(lines.to_bus, numbers)
        drops = 1000 * (result.flows_mw / lines.susceptance_mw + np.radians(lines.shift_deg))
        angles.value = np.linalg.lstsq(leaving, drops.T)[0].T
    assert max(np.max(rule.violation()) for rule in problem.constraints) <= 1e-5
    assert problem.objective.value == pytest.approx(result.cost, rel=1e-9, abs=1e-6)


def judge(seed, most_periods=8):
    """Both methods against CVXPY. Returns the status, and the schedule by CRP."""
    day = random_day(seed, most_periods)
    status, cost = optimum(day)
    results = [scheduled(day, method=method) for method in ("jed", "crp")]
    assert [result.status for result in results] == [status] * 2, [result.message for result in results]
    if status == "infeasible":
        [first] = {result.first_infeasible for result in results}
        assert optimum(day, first + 1)[0] == "infeasible"
        assert first == 0 or optimum(day, first)[0] != "infeasible"
    if status != "optimal":
        return status, results[1]
    # Valid prices are a subgradient of the cost, which is convex in the demands.
    change_mw = np.random.default_rng(seed).normal(size=day.demand_mw.shape) * (day.demand_mw > 5)
    nearby = [
        optimum(SimpleNamespace(**vars(day) | {"demand_mw": day.demand_mw + sign * change_mw}))
        for sign in (1, -1)
    ]
    for result in results:
        tolerance = 1e-6 * max(abs(cost), 1)
        assert result.cost == pytest.approx(cost, abs=tolerance)
        assert result.lower_bound <= cost + tolerance / 10
        assert_meets_every_rule(day, result)
        slope = day.hours @ np.nansum(result.lmp * change_mw, axis=1)
        for sign, (nearby_status, nearby_cost) in zip((1, -1), nearby, strict=True):
            assert nearby_status != "optimal" or nearby_cost >= cost + sign * slope - 2 * tolerance
    return status, results[1]


if __name__ == "__main__":
    first_seed, last_seed, *longest = map(int, sys.argv[1:])
    tally = Counter()
    for each in range(first_seed, last_seed):
        try:
            outcome, walked = judge(each, *longest)
        except (AssertionError, cp.SolverError) as error:
            print(each, type(error).__name__, error, flush=True)
            tally["failed"] += 1
        else:
            is_smoothed = any(not entry.regions for entry in walked.history)
            tally[outcome, "smoothed" if is_smoothed else "regions"] += 1
    print(tally)
