"""Random grids with DC lines and unserved load, and their dispatch stated afresh in CVXPY.

`python -m tests.judges.linked_grids FIRST LAST` judges those seeds and prints a tally.
"""

import sys
from collections import Counter
from dataclasses import replace
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest

import crp
from tests.judges.random_areas import awkward_grid

#: The demand that is added at each bus to get past a kink, in MW.
NUDGE = 1e-3


def linked_grid(seed):
    """An awkward grid with up to four DC lines, and a shed price or None.

    Some lose their ties, so that DC lines are the areas' only links and the only supply of an island.
    """
    grid, rng = awkward_grid(seed), np.random.default_rng([seed, 1])
    shed_price = rng.choice([None, None, 25.0, 500.0, 10_000.0])
    if rng.random() < 0.3:
        kept = np.delete(np.arange(len(grid.branches)), grid.ties if rng.random() < 0.5 else grid.ties[::2])
        grid = replace(grid, branches=grid.branches.take(kept), interfaces=())
    if shed_price and rng.random() < 0.6:
        grid = replace(grid, buses=replace(grid.buses, demand_mw=2 * grid.buses.demand_mw))
    count = rng.integers(5)
    ends = np.array([rng.choice(grid.buses.number, 2, replace=False) for _ in range(count)]).reshape(-1, 2)
    for link, island in zip(range(count), rng.permutation(grid.anchor_position[1:]), strict=False):
        ends[link] = grid.buses.number[[grid.anchor_position[0], island]]
    rating = rng.choice([10, 30, 60, 200, np.inf], count, p=[0.2, 0.25, 0.25, 0.25, 0.05])
    links = crp.Links(
        from_bus=ends[:, 0],
        to_bus=ends[:, 1],
        min_mw=np.choose(
            rng.choice(4, count, p=[0.4, 0.5, 0.05, 0.05]), [0, -rating, 5, np.minimum(rating, 10)]
        ),
        max_mw=rating,
        loss_mw=rng.choice([0, 0, 1], count),
        loss_share=rng.choice([0, 0, 0.02, 0.1], count),
        linear=rng.choice([0, 0, 2, 10, -1], count),
    )
    grid = _with_extremes(replace(grid, links=links), np.random.default_rng([seed, 2]))
    return (at_a_kink(grid, shed_price, rng) if rng.random() < 0.4 else grid), shed_price


def _with_extremes(grid, rng):
    """Now and then a closed breaker, a negative demand, or units and DC lines without limits."""
    buses, units, lines, links = grid.buses, grid.generators, grid.branches, grid.links
    if rng.random() < 0.15:
        is_breaker = (np.arange(len(lines)) == rng.integers(len(lines) + 1)) & (lines.shift_deg == 0)
        lines = replace(lines, susceptance_mw=np.where(is_breaker, np.inf, lines.susceptance_mw))
    if rng.random() < 0.15:
        buses = replace(buses, demand_mw=np.where(rng.random(len(buses)) < 0.2, -10, buses.demand_mw))
    if rng.random() < 0.15:
        units = replace(units, p_max_mw=np.where(rng.random(len(units)) < 0.5, np.inf, units.p_max_mw))
        links = replace(links, max_mw=np.where(rng.random(len(links)) < 0.5, np.inf, links.max_mw))
    return replace(grid, buses=buses, generators=units, branches=lines, links=links)


def at_a_kink(grid, shed_price, rng):
    """The grid with some limits moved to just where its optimum lies, so that many prices are valid."""
    optimum = in_cvxpy(grid, shed_price)
    if optimum.status != "optimal":
        return grid
    units, lines = grid.generators, grid.branches
    is_full = (rng.random(len(units)) < 0.7) & (optimum.p_mw > units.p_min_mw + 1)
    is_tight = (rng.random(len(lines)) < 0.15) & (np.abs(optimum.flows_mw) > 1)
    rating = np.where(is_tight, np.abs(optimum.flows_mw), lines.flow_max_mw)
    return replace(
        grid,
        generators=replace(units, p_max_mw=np.where(is_full, optimum.p_mw, units.p_max_mw)),
        branches=replace(lines, flow_min_mw=-rating, flow_max_mw=rating),
    )


def in_cvxpy(grid, shed_price, demand_mw=None):
    """The status, and the optimum if there is one. Only the columns that a user fills in are read."""
    buses, units, lines, links = grid.buses, grid.generators, grid.branches, grid.links
    demand_mw = buses.demand_mw if demand_mw is None else demand_mw

    def at(numbers):
        return np.equal.outer(buses.number, numbers) * 1.0

    def within(values, least, most):
        low, high = np.flatnonzero(np.isfinite(least)), np.flatnonzero(np.isfinite(most))
        rules = [values[low] >= least[low]] if len(low) else []
        return rules + ([values[high] <= most[high]] if len(high) else [])

    p, angle = cp.Variable(len(units)), cp.Variable(len(buses))
    supply, cost = at(units.bus) @ p, units.linear @ p + units.constant.sum()
    if units.quadratic.any():
        cost += units.quadratic @ cp.square(p)
    for unit, points in enumerate(units.curve):
        if points is not None:
            slopes = np.diff(points[:, 1]) / np.diff(points[:, 0])
            cost += cp.max(points[:-1, 1] + cp.multiply(slopes, p[unit] - points[:-1, 0]))
    rules = within(p, units.p_min_mw, units.p_max_mw)
    if len(lines):
        leaving = at(lines.from_bus) - at(lines.to_bus)
        flow = cp.Variable(len(lines))  # and the angles are in milliradians
        rules += [
            cp.multiply(1000 / lines.susceptance_mw, flow)
            == leaving.T @ angle - 1000 * np.radians(lines.shift_deg)
        ]
        rules += within(flow, lines.flow_min_mw, lines.flow_max_mw)
        supply -= leaving @ flow
    for interface in grid.interfaces:
        across = sum(weight * flow[branch] for branch, weight in interface.weights.items())
        rules += [interface.min_mw <= across, across <= interface.max_mw]
    if len(links):
        sent = cp.Variable(len(links))
        lost = links.loss_mw + cp.multiply(links.loss_share, sent)
        supply += at(links.to_bus) @ (sent - lost) - at(links.from_bus) @ sent
        rules += within(sent, links.min_mw, links.max_mw)
        cost += links.linear @ sent
    if shed_price:
        shed = cp.Variable(len(buses), nonneg=True)
        rules.append(sheddable := shed <= np.maximum(demand_mw, 0))
        supply += shed
        cost += shed_price * cp.sum(shed)
    balance = supply == demand_mw
    problem = cp.Problem(cp.Minimize(cost), [balance, *rules])
    if units.quadratic.any():
        try:
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-11, tol_gap_rel=1e-11)
        except cp.SolverError:
            problem.solve(cp.HIGHS)
    else:
        problem.solve(cp.HIGHS, presolve="off")
    status = problem.status.removesuffix("_inaccurate")
    if status != "optimal":
        return SimpleNamespace(status=status)
    lmp = -balance.dual_value - (sheddable.dual_value * (demand_mw > 0) if shed_price else 0)
    flows_mw = flow.value if len(lines) else np.empty(0)
    return SimpleNamespace(status=status, cost=problem.value, lmp=lmp, p_mw=p.value, flows_mw=flows_mw)


def assert_prices_add_up(grid, result, shed_price):
    """Each LMP is energy plus congestion, which the limits' prices explain; and the payments leave the rent.

    This holds where the LMPs are the balances' multipliers, so not where shedding caps them. True if it was checked.
    """
    assert result.lmp == pytest.approx(result.lmp_energy + result.lmp_congestion, nan_ok=True)
    served_mw = grid.buses.demand_mw - result.shed_mw
    if shed_price and ((served_mw < 2e-3) & (result.lmp > shed_price - 1e-6)).any():
        return False
    lines, links, lmp = grid.branches, grid.links, np.nan_to_num(result.lmp)
    flows = np.array([branch.flow_mw for branch in result.flows])
    across = grid.interface_weights @ flows
    assert (np.abs(flows) > lines.flow_max_mw - 2e-3)[result.branch_price > 1e-6].all()
    signed = (
        np.sign(flows) * result.branch_price
        + np.sign(across) * result.interface_price @ grid.interface_weights
    )
    # No angle can be moved to any gain.
    pull = lines.susceptance_mw * (grid.incidence @ lmp + signed)
    scale = 1e-6 * max(np.abs(lmp).max(), 1)
    assert grid.incidence.T @ pull == pytest.approx(0, abs=scale * lines.susceptance_mw.max(initial=0))
    paid = lmp @ served_mw - lmp[grid.generator_position] @ result.p_mw
    of_links = links.linear @ result.link_mw - lmp[grid.link_to_position] @ links.loss_mw
    of_shifters = pull @ np.radians(lines.shift_deg)
    assert paid == pytest.approx(result.congestion_rent + of_links + of_shifters, abs=1000 * scale)
    return True


def judge(seed):
    """Assert that CRP, JED, the series and CVXPY agree. Returns what was seen, for a tally."""
    grid, shed_price = linked_grid(seed)
    truth = in_cvxpy(grid, shed_price)
    results = [crp.dispatch(grid, method=method, shed_price=shed_price) for method in ("jed", "crp")]
    assert [result.status for result in results] == [truth.status] * 2, [result.message for result in results]
    # The hour before is a lighter one, which must leave no trace.
    series = crp.dispatch_series(grid, np.outer([0.9, 1], grid.buses.demand_mw), shed_price=shed_price)
    assert series.status[1] == truth.status
    seen = [truth.status]
    if truth.status != "optimal":
        return seen
    size = max(abs(truth.cost), 1)
    for result in results:
        assert result.cost == pytest.approx(truth.cost, abs=1e-6 * size)
        assert truth.cost - 2e-6 * size <= result.lower_bound <= truth.cost + 1e-8 * size
        assert sum(area.cost for area in result.areas) == pytest.approx(result.cost)
        seen += ["prices add up"] * assert_prices_add_up(grid, result, shed_price)

    joint, walked = results
    assert series.cost[1] == pytest.approx(truth.cost, abs=1e-6 * size)
    for name in ("lmp", "lmp_energy", "branch_price", "interface_price", "link_price"):
        expected = pytest.approx(getattr(joint, name), rel=1e-3, abs=0.01, nan_ok=True)
        assert getattr(series, name)[1] == expected, name
    assert series.congestion_rent[1] == pytest.approx(joint.congestion_rent, rel=1e-3, abs=0.1)
    assert (np.isnan(joint.lmp) == np.isnan(walked.lmp)).all()
    more_mw = NUDGE * (1 + np.sin(grid.buses.number) / 1000) * np.isfinite(joint.lmp)
    larger = in_cvxpy(grid, shed_price, grid.buses.demand_mw + more_mw)
    if larger.status == "optimal":
        priced = np.isfinite(joint.lmp)
        expected = larger.lmp
        if joint.lmp[priced] != pytest.approx(expected[priced], rel=1e-3, abs=0.05):
            # Prices can be steep in the demand. Two smaller steps give their limit.
            near, far = (in_cvxpy(grid, shed_price, grid.buses.demand_mw + more_mw / k).lmp for k in (20, 10))
            expected = 2 * near - far
        assert joint.lmp[priced] == pytest.approx(expected[priced], rel=1e-3, abs=0.05)
        assert np.nansum(walked.lmp * more_mw) <= np.nansum(joint.lmp * more_mw) + 1e-4
        seen.append("larger demand")
    if not np.allclose(joint.lmp, walked.lmp, rtol=1e-3, atol=0.01, equal_nan=True):
        seen.append("kink")
    if joint.shed_mw.max() > 1e-3:
        seen.append("shed")
    if len(grid.link_ties):
        seen.append("DC tie" if len(grid.ties) else "DC ties alone")
    return seen


if __name__ == "__main__":
    tally = Counter()
    for seed in range(*map(int, sys.argv[1:])):
        try:
            tally.update(judge(seed))
        except Exception as fault:
            tally["failed"] += 1
            print(seed, fault.__traceback__.tb_next.tb_lineno, repr(fault)[:250], flush=True)
    print(dict(tally))
