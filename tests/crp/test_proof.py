"""The walk's proof on hard grids, and its answer when a proof would be false."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import crp
import mpqp
from crp.area import regions
from crp.area.area import Area
from crp.messages import Rows
from tests.judges.breakers import least_cost, matpower_case, random_breaker_case
from tests.judges.divisions import divided


def assert_proved(result, cost):
    assert result.status == "optimal", result.message
    assert result.cost == pytest.approx(cost, rel=1e-6)
    slack = 1e-7 * abs(cost)
    assert all(each.lower_bound is None or each.lower_bound <= cost + slack for each in result.history)
    assert all(each.cost is None or each.cost >= cost - slack for each in result.history)


def five_buses(demands, prices, reactances, limits):
    ends = [(1, 2), (1, 3), (2, 3), (3, 4), (4, 5), (2, 5)]
    units = [(bus, 0.02, price) for bus, price in zip((1, 2, 5), prices, strict=True)]
    branches = [(*end, x, mw) for end, x, mw in zip(ends, reactances, limits, strict=True)]
    return matpower_case(demands, [1, 1, 1, 2, 2], units, branches)


def radial(demand, areas, reactance):
    units = [(1, 0.01, 12), (3, 0.02, 31)]
    return matpower_case([0, 40, demand], areas, units, [(1, 2, 0.1, 0), (2, 3, reactance, 60)])


@pytest.mark.parametrize("method", ["crp", "jed"])
@pytest.mark.parametrize(
    ("demands", "prices", "reactances", "limits", "cost"),
    [
        (
            [20, 50, 50, 20, 10],
            [16, 16, 10],
            [1e-8, 0.2, 0.1, 0.2, 0.2, 0.3],
            [70, 100, 50, 60, 70, 80],
            1950,
        ),
        (
            [20, 30, 40, 50, 0],
            [13, 30, 33],
            [1e-7, 0.3, 0.1, 0.1, 0.2, 0.1],
            [70, 70, 100, 70, 80, 50],
            2641.38,
        ),
        (
            [30, 10, 50, 0, 50],
            [26, 16, 27],
            [1e-6, 0.3, 0.2, 0.3, 0.3, 0.3],
            [100, 60, 60, 90, 100, 110],
            2632,
        ),
    ],
)
def test_a_breaker_inside_an_area(method, demands, prices, reactances, limits, cost):
    case = five_buses(demands, prices, reactances, limits)
    assert least_cost(case) == pytest.approx(cost, abs=0.005)
    assert_proved(crp.dispatch(crp.read_case(case), method=method), least_cost(case))


@pytest.mark.parametrize("method", ["crp", "jed", "lr", "med"])
@pytest.mark.parametrize("reactance", [1e-6, 1e-9, 0])
def test_a_breaker_as_the_tie(method, reactance):
    result = crp.dispatch(crp.read_case(radial(110, [1, 1, 2], reactance)), method=method)
    assert result.status in ("optimal", "converged"), result.message
    assert result.cost == pytest.approx(2900, rel=1e-4 if method == "lr" else 1e-7)
    assert result.tie_lines[0].flow_mw == pytest.approx(60, abs=0.01)


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_breakers_anywhere(seed):
    case = random_breaker_case(seed)
    cost = least_cost(case)
    for method in ("jed", "crp"):
        result = crp.dispatch(crp.read_case(case), method=method)
        if cost is None:
            assert result.status == "infeasible"
        else:
            assert_proved(result, cost)


@settings(max_examples=12)
@given(st.sampled_from(["case39", "case57", "case118"]), st.integers(0, 10**6), st.integers(2, 10))
def test_any_division_into_areas_costs_what_pypower_says(name, seed, count):
    cost = pypower.rundcopf(getattr(pypower, name)(), pypower.ppoption(VERBOSE=0, OUT_ALL=0))["f"]
    assert_proved(crp.dispatch(divided(crp.read_case(name), seed, count)), cost)


def test_regions_with_their_redundant_rows_left_in_prove_the_same(monkeypatch):
    grid = divided(crp.read_case("case300"), 1, 2)
    limits = np.abs([each.flow_mw for each in crp.dispatch(grid, method="jed").flows]) * 1.5 + 5
    grid = replace(grid, branches=replace(grid.branches, flow_min_mw=-limits, flow_max_mw=limits))
    monkeypatch.setattr("crp.area.constraints._FEW_ROWS", 0)
    pruned = crp.dispatch(grid)
    monkeypatch.setattr(regions, "_MOST_PRUNED", 0)
    whole = crp.dispatch(grid)
    for result in (pruned, whole):
        assert_proved(result, 706292.32)
    assert len(whole.history[0].regions[0].b) > len(pruned.history[0].regions[0].b)


@pytest.mark.parametrize("method", ["crp", "jed"])
def test_a_huge_limit_is_not_taken_for_an_unbounded_cost(method):
    case = pypower.case30()
    case["gen"][0, 8] = 1e15
    assert_proved(crp.dispatch(crp.read_case(case), method=method), 565.20597)


def test_one_infeasible_area_is_explained_as_joint_dispatch_does():
    grid = crp.read_case(radial(500, [1, 1, 1], 0.2))
    result = crp.dispatch(grid)
    assert result.status == "infeasible"
    assert result.message == crp.dispatch(grid, method="jed").message
    assert "540" in result.message


@pytest.mark.parametrize("entry", ["dispatch", "coordinate", "walk"])
def test_a_false_plane_is_a_numerical_error_and_stays_out_of_the_history(monkeypatch, entry):
    answer = Area.answer

    def overstated(self, query):
        reply = answer(self, query)
        return replace(reply, support=Rows(np.zeros((1, len(query.state))), np.array([-1e6])))

    monkeypatch.setattr(Area, "answer", overstated)
    tie = crp.Tie(("west", 9), ("east", 15), reactance=0.15, min_mw=-50, max_mw=80)
    result = {
        "dispatch": lambda: crp.dispatch(crp.systems.ieee44_2()),
        "coordinate": lambda: crp.coordinate({"west": "case14", "east": "case30"}, [tie]),
        "walk": lambda: crp.walk([mpqp.Problem(c=[10, 40], A_eq=[[1, 1]], F_eq=[[1]], lb=0, ub=60)]),
    }[entry]()
    assert (result.status, result.lower_bound) == ("numerical_error", None)
    assert [each.lower_bound for each in result.history] == [None] * len(result.history)


def test_a_feasible_set_without_an_interior_is_not_taken_for_an_empty_one():
    grid = divided(crp.read_case("case118"), 440, 10, 0.73)
    assert_proved(crp.dispatch(grid), crp.dispatch(grid, method="jed").cost)


@pytest.mark.parametrize("method", ["jed", "crp"])
def test_a_curvature_of_minus_zero_is_none(method):
    grid = crp.Grid(
        buses=crp.Buses(number=[1, 2], area=[1, 2], demand_mw=[0, 10]),
        generators=crp.Generators(bus=[1, 2], p_max_mw=50, quadratic=-0.0, linear=[10, 30]),
        branches=crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=100),
    )
    result = crp.dispatch(grid, method=method)
    assert (result.status, result.lower_bound) == ("optimal", pytest.approx(100))


def test_a_limits_price_is_what_one_more_mw_of_it_saves():
    cases = {"west": "case14", "east": "case30"}

    def joined(limit_mw):
        tie = crp.Tie(("west", 9), ("east", 15), reactance=0.15, min_mw=-limit_mw, max_mw=limit_mw)
        return crp.coordinate(cases, [tie])

    saving = (joined(1.99).cost - joined(2.01).cost) / 0.02
    assert saving > 0.1
    assert sorted(joined(2.0).limit_prices) == pytest.approx([0, saving], abs=1e-3)
