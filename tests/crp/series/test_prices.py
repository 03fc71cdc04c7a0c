"""DC lines, unserved load and the prices of a series, against CVXPY and joint dispatch."""

import csv
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crp
from crp.series import settling
from crp.series.files import FILES, write_series
from tests.judges.linked_grids import assert_prices_add_up, in_cvxpy, linked_grid

TABLES = ("p_mw", "link_mw", "shed_mw", "lmp", "lmp_energy", "lmp_congestion", "branch_price")
TABLES += ("interface_price", "link_price", "congestion_rent", "cost", "flows_mw")


def period_of(series, k):
    flows = [SimpleNamespace(flow_mw=flow_mw) for flow_mw in series.flows_mw[k]]
    return SimpleNamespace(flows=flows, **{name: getattr(series, name)[k] for name in TABLES})


def judge(seed):
    """The grid's own demand, which is often at a kink, comes after a smaller one and after a larger one."""
    grid, shed_price = linked_grid(seed)
    factors = np.array([0.6, 1, 1.3, 1])
    series = crp.dispatch_series(grid, factors[:, None] * grid.buses.demand_mw, shed_price=shed_price)
    for k in range(3):
        own = replace(grid, buses=replace(grid.buses, demand_mw=series.demand_mw[k]))
        truth = in_cvxpy(own, shed_price)
        assert series.status[k] == truth.status
        if truth.status != "optimal":
            assert all(np.isnan(getattr(series, name)[k]).all() for name in TABLES)
            continue
        assert series.cost[k] == pytest.approx(truth.cost, rel=1e-6, abs=1e-6)
        assert_prices_add_up(own, period_of(series, k), shed_price)
        joint = crp.dispatch(own, method="jed", shed_price=shed_price)
        for name in ("lmp", "branch_price", "interface_price", "link_price"):
            expected = pytest.approx(getattr(joint, name), rel=1e-3, abs=0.01, nan_ok=True)
            assert getattr(series, name)[k] == expected, name
    for name in TABLES:
        table = getattr(series, name)
        assert table[1] == pytest.approx(table[3], rel=1e-6, abs=1e-5, nan_ok=True), name
    return series


@pytest.mark.filterwarnings("ignore:.*periods have no dispatch")
@settings(max_examples=25)
@given(st.integers(0, 10**6))
def test_random_grids_with_links_shedding_and_kinks(seed):
    judge(seed)


def two_buses(branches, **more):
    return crp.Grid(
        buses=crp.Buses(number=[1, 2], demand_mw=[0, 100]),
        generators=crp.Generators(bus=[1, 2], p_max_mw=100, linear=[10, 30]),
        branches=branches,
        **more,
    )


@pytest.mark.parametrize("before", [97, 103])
def test_at_a_kink_the_price_is_that_of_one_more_mw_or_else_of_the_last(before):
    grid = two_buses(crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=100))
    series = crp.dispatch_series(grid, {"bus 2": [before, 100, before, 200, before, 0]})
    assert series.lmp[1::2, 1] == pytest.approx([30, 30, 10])


def test_parallel_lines_share_a_price_without_a_further_program(monkeypatch):
    monkeypatch.setattr(
        settling, "of_larger_demand", lambda *_: pytest.fail("the solver left the prices open")
    )
    ratings = np.array([10, 20.0])
    lines = crp.Branches(
        from_bus=[1, 2], to_bus=[2, 1], susceptance_mw=[100, 200], flow_min_mw=-ratings, flow_max_mw=ratings
    )
    series = crp.dispatch_series(two_buses(lines), {"bus 2": [100]})
    # A third and two thirds of each MW take these lines, and the multipliers of least norm are in that proportion.
    assert series.branch_price[0] == pytest.approx([12, 24])
    assert series.congestion_rent[0] == pytest.approx(30 * 20)


def test_the_summary_and_the_files_add_up(tmp_path):
    lines = crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=100, flow_min_mw=-40, flow_max_mw=40)
    grid = two_buses(lines, links=crp.Links(from_bus=[1], to_bus=[2], min_mw=0, max_mw=20))
    series = crp.dispatch_series(grid, {"bus 2": [30, 100, 190, -500]}, shed_price=1000)
    assert write_series(series, tmp_path) == [name for name in FILES if name != "interface_price.csv"]

    def column(name, header):
        with open(tmp_path / f"{name}.csv") as file:
            return np.array([float(row[header]) for row in csv.DictReader(file)])

    def assert_is(values, expected):
        assert values == pytest.approx([*expected, np.nan], nan_ok=True)

    assert_is(column("shed_mw", "bus 2"), [0, 0, 30])
    assert_is(column("lmp", "bus 2"), [10, 30, 1000])
    assert_is(column("lmp_energy", "bus 2") + column("lmp_congestion", "bus 2"), [10, 30, 1000])
    rent = 40 * column("branch_price", "branch 1 (1-2)") + 20 * column("link_price", "link 1 (1-2)")
    assert_is(rent, [0, 60 * 20, 60 * 990])
    assert_is(column("congestion_rent", "congestion_rent"), rent[:3])
    assert column("link_mw", "link 1 (1-2)")[1:3] == pytest.approx(20)
    assert "shed  in 1 of 4 periods: up to 30.00 MW, 30.00 in all, most at bus 2" in str(series)
    assert "60600.00 in all, from congestion" in str(series)

    # What an earlier run wrote must not pass for a later one's.
    write_series(crp.dispatch_series(two_buses(lines), {"bus 2": [30, 40, 50, -500]}), tmp_path)
    assert_is(column("shed_mw", "bus 2"), [0, 0, 0])
    assert "link" not in (tmp_path / "link_mw.csv").read_text()


@pytest.mark.parametrize("price", [0, -1, np.inf, "high"])
def test_a_shed_price_that_is_none_is_refused(price):
    with pytest.raises(ValueError, match="shed_price"):
        crp.dispatch_series(crp.read_case("case9"), {"factor": [1]}, shed_price=price)
