"""Series with many tied units whose limits vary: what they cost, and what their results may not depend on."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crp
from crp.series import dispatching, effort, settling
from tests.judges.linked_grids import in_cvxpy

TABLES = ("cost", "p_mw", "flows_mw", "lmp", "branch_price", "congestion_rent")


def renewable_series(seed, units, periods, curved_share):
    """Most units cost nothing and are often at a limit of 0. The others share four prices."""
    rng = np.random.default_rng(seed)
    grid = crp.read_case("case30")
    is_free = rng.random(units) < 0.7
    size_mw = rng.choice([1, 2, 3], units) * 300 / units
    generators = crp.Generators(
        bus=rng.choice(grid.buses.number, units),
        p_max_mw=size_mw,
        linear=np.where(is_free, 0, rng.choice([10, 20, 30, 40], units)),
        quadratic=rng.choice([1e-4, 0.1], units) * (~is_free & (rng.random(units) < curved_share)),
    )
    rating = rng.choice([0.15, 0.3]) * grid.branches.flow_max_mw
    lines = replace(grid.branches, flow_min_mw=-rating, flow_max_mw=rating)
    shares = rng.choice([0, 0.5, 1], (periods, units)) * (rng.random((periods, 1)) < 0.8)
    demand_mw = grid.buses.demand_mw * rng.uniform(0.3, 1, (periods, 1))
    return (
        replace(grid, generators=generators, branches=lines),
        demand_mw,
        size_mw * np.where(is_free, shares, 1),
    )


def judge(seed, units=200):
    grid, demand_mw, p_max_mw = renewable_series(seed, units, 6, curved_share=seed % 3 / 2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(settling, "joint_dispatch", lambda *_, **__: pytest.fail("a period was not proved"))
        series = crp.dispatch_series(grid, demand_mw, p_max_mw=p_max_mw)
        backwards = crp.dispatch_series(grid, demand_mw[::-1], p_max_mw=p_max_mw[::-1])
    for k in (2, 5):
        own = replace(grid, generators=replace(grid.generators, p_max_mw=p_max_mw[k]))
        truth = in_cvxpy(own, None, demand_mw[k])
        assert series.status[k] == truth.status
        if series.feasible[k]:
            assert series.cost[k] == pytest.approx(truth.cost, rel=1e-6, abs=1e-6)
    for name in TABLES:
        expected = pytest.approx(getattr(series, name), abs=1e-5, nan_ok=True)
        assert getattr(backwards, name)[::-1] == expected, name
    return series


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_the_costs_are_cvxpys_and_no_result_depends_on_the_period_before(seed):
    judge(seed)


def test_thousands_of_units_need_no_joint_dispatch():
    assert judge(1, units=2000).binding.any()


def test_the_workers_change_no_digit(monkeypatch):
    monkeypatch.setattr(dispatching, "_LEAST_ENTRIES", 1000)
    grid, demand_mw, p_max_mw = renewable_series(4, 100, 600, curved_share=0.5)
    one, three = (crp.dispatch_series(grid, demand_mw, p_max_mw=p_max_mw, workers=n) for n in (1, 3))
    assert 0 < one.feasible.sum() < 600 == np.isin(one.status, ["optimal", "infeasible"]).sum()
    for name in TABLES:
        np.testing.assert_array_equal(getattr(one, name), getattr(three, name))
    with pytest.raises(ValueError, match="workers must be a positive integer"):
        crp.dispatch_series(grid, demand_mw, workers=0)


@pytest.mark.parametrize("verdict", ["is_worth_watching", "is_worth_going_on"])
def test_handing_over_to_joint_dispatch_changes_no_cost_or_price(monkeypatch, verdict):
    grid, demand_mw, p_max_mw = renewable_series(4, 100, 6, curved_share=0.5)
    own = crp.dispatch_series(grid, demand_mw, p_max_mw=p_max_mw, shed_price=500)
    calls, joint_dispatch = [], settling.joint_dispatch
    monkeypatch.setattr(effort.Effort, verdict, lambda *_: False)
    monkeypatch.setattr(
        settling,
        "joint_dispatch",
        lambda grid, **options: calls.append(grid) or joint_dispatch(grid, **options),
    )
    handed_over = crp.dispatch_series(grid, demand_mw, p_max_mw=p_max_mw, shed_price=500)
    assert len(calls) >= 3
    for name in ("cost", "lmp", "branch_price", "congestion_rent"):
        assert getattr(handed_over, name) == pytest.approx(getattr(own, name), rel=1e-5, abs=1e-3)
    assert handed_over.shed_mw.sum(axis=1) == pytest.approx(own.shed_mw.sum(axis=1), abs=1e-3)


def test_a_cost_that_only_the_lines_bound():
    units = crp.Generators(bus=[1, 2], p_min_mw=[0, -np.inf], p_max_mw=[np.inf, 0], linear=[10, 20])
    lines = crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=100, flow_min_mw=-50, flow_max_mw=50)
    grid = crp.Grid(buses=crp.Buses(number=[1, 2], demand_mw=[0, 10]), generators=units, branches=lines)
    assert crp.dispatch_series(grid, {"factor": [1, 2, 3]}).cost == pytest.approx([-300, -100, 100])
