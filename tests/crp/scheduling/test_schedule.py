import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crp
from crp.scheduling import joint, walking
from crp.scheduling.joint_program import JointProgram
from crp.scheduling.smoothed_area import SmoothedArea
from tests.judges.random_days import judge


def two_buses(ramp_mw=(500, 50), linear=(25, 30), **tables):
    """By default the ramping example of MATPOWER's MOST, with its two units in two areas."""
    return crp.Grid(
        buses=crp.Buses(number=[1, 2], area=[1, 2], demand_mw=[0, 100]),
        generators=crp.Generators(bus=[1, 2], p_max_mw=500, linear=linear, ramp_mw=ramp_mw),
        branches=crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=1e4),
        **tables,
    )


def with_store(prices=(10, 50), **changes):
    store = crp.Storage(**{"bus": 2, "p_max_mw": 100, "energy_mwh": 60} | changes)
    return two_buses(np.inf, prices, storage=store)


@pytest.fixture(params=["jed", "barrier", "regions", "smoothed"])
def schedule(request, monkeypatch):
    """Each of the four ways to an answer."""
    if request.param == "barrier":
        monkeypatch.setattr(joint, "_vertex_optimum", lambda program: None)
    if request.param == "smoothed":
        monkeypatch.setattr(walking, "_REGION_ROUNDS", ())
    method = "jed" if request.param in ("jed", "barrier") else "crp"
    return lambda grid, total, **options: crp.schedule(grid, {"total": total}, method=method, **options)


def close(actual, expected):
    np.testing.assert_allclose(actual, expected, atol=1e-4)


def test_the_ramping_example_of_most(schedule):
    day = schedule(two_buses(), [420, 590, 590])
    assert day.status == "optimal"
    close(day.p_mw, [[380, 40], [500, 90], [500, 90]])
    close(day.lmp, [[25, 25], [35, 35], [30, 30]])
    close(day.net_export_mw, [[380, -380], [500, -500], [500, -500]])
    assert day.lower_bound <= day.cost == pytest.approx(41100)


def test_a_ramp_scales_with_its_period_and_starts_from_the_initial_output(schedule):
    day = schedule(two_buses(), [400, 400], hours=[0.5, 2], initial_mw={2: 200})
    close(day.p_mw[:, 1], [175, 75])
    close(day.period_cost, [0.5 * (225 * 25 + 175 * 30), 2 * (325 * 25 + 75 * 30)])


def test_a_store_shifts_energy_and_sets_the_price(schedule):
    grid = with_store(energy_mwh=500, charge_efficiency=0.8, discharge_efficiency=0.5, linear=3)
    day = schedule(grid, [300, 540], hours=[2, 0.5])
    close(day.storage_mw.ravel(), [-25, 40])
    close(day.energy_mwh.ravel(), [40, 0])
    close(day.lmp[:, 1], [10, 10 / 0.4 + 3])
    assert not day.simultaneous.any()


def test_the_final_level_is_met(schedule):
    day = schedule(with_store(initial_mwh=10, final_mwh=45), [300, 600])
    close(day.energy_mwh.ravel(), [60, 45])
    close(day.charge_mw.ravel(), [50, 0])


def test_charging_and_discharging_at_once_is_reported(schedule):
    grid = with_store((-20, 50), initial_mwh=60, charge_efficiency=0.5)
    with pytest.warns(crp.GridWarning, match=r"storage row 1 \(bus 2\) would charge and discharge at once"):
        day = schedule(grid, [100])
    assert (day.status, day.simultaneous.tolist()) == ("optimal", [[True]])
    assert "at once in period 0" in str(day)
    close([day.charge_mw, day.discharge_mw], [[[100]], [[50]]])


def test_an_infeasible_day_names_its_first_impossible_period_and_the_limits(schedule):
    day = schedule(two_buses((100, 50)), [100, 200, 400, 2000])
    assert (day.status, day.first_infeasible, day.cost, day.p_mw) == ("infeasible", 2, None, None)
    assert day.message.startswith("period 2 (from 0) is the first")
    assert "the ramp limit of generator row 1 (bus 1), generator row 2 (bus 2)" in day.message
    assert "50 MW" in day.message


@pytest.mark.parametrize(
    ("grid", "table", "first", "cause"),
    [
        (with_store(initial_mwh=60), {"total": [1040, 1040, 0]}, 1, "the initial level of storage row 1"),
        (with_store(p_max_mw=10, final_mwh=60), {"total": [9, 9]}, 1, "the final level of storage row 1"),
        (two_buses(), {"time": ["01:00", "02:00"], "pmin 1": [0, 600]}, 1, "'02:00'.*lower limit of 600 MW"),
        (two_buses(), {"total": [2000, 9], "pmin 1": [0, 600]}, 0, "the upper limit of generator row 1"),
    ],
)
def test_other_causes_are_named(grid, table, first, cause):
    day = crp.schedule(grid, table)
    assert (day.status, day.first_infeasible) == ("infeasible", first)
    assert re.search(cause, day.message)


def test_load_may_be_shed(schedule):
    day = schedule(two_buses((100, 50)), [100, 400], shed_price=1000)
    close(day.shed_mw, [[0, 0], [0, 150]])
    close(day.lmp[1], [1000, 1000])


def test_a_cost_without_minimum_is_unbounded(schedule):
    grid = two_buses(np.inf)
    grid = replace(grid, generators=replace(grid.generators, p_min_mw=-np.inf, p_max_mw=np.inf))
    assert schedule(grid, [100, 200]).status == "unbounded"


def test_without_ramps_or_stores_it_is_the_series(monkeypatch):
    grid, table = crp.read_case("case30"), {"factor": [0.8, 1.3, 1.35]}
    series = crp.dispatch_series(grid, table)
    days = [crp.schedule(grid, table, hours=2, method=method) for method in ("jed", "crp")]
    monkeypatch.setattr(walking, "_REGION_ROUNDS", ())
    for day in (*days, crp.schedule(grid, table, hours=2)):
        assert day.cost == pytest.approx(2 * series.cost.sum(), rel=1e-8)
        for name in ("p_mw", "flows_mw", "lmp", "branch_price", "lmp_congestion", "congestion_rent"):
            np.testing.assert_allclose(getattr(day, name), getattr(series, name), atol=1e-3)


@settings(max_examples=6, derandomize=True, deadline=None)
@given(st.integers(0, 10_000), st.booleans())
def test_random_days_agree_with_cvxpy(seed, is_smoothed):
    with pytest.MonkeyPatch.context() as patch:
        if is_smoothed:
            patch.setattr(walking, "_REGION_ROUNDS", ())
        assert judge(seed, most_periods=5)[0] in ("optimal", "infeasible", "unbounded")


def test_rounding_the_unserved_load_does_not_contradict_the_bound():
    assert judge(4107, most_periods=24)[0] == "optimal"


@pytest.mark.parametrize("method", ["jed", "crp"])
def test_minutes_with_tight_ramps_have_prices_far_above_the_costs(method):
    grid = crp.read_case("case39")
    units = replace(grid.generators, ramp_mw=0.3 * grid.generators.p_max_mw)
    grid = replace(grid, generators=units, storage=crp.Storage(bus=[4, 39], p_max_mw=100, energy_mwh=400))
    factors = 0.8 - 0.17 * np.cos(np.arange(12) / 2)
    day = crp.schedule(grid, {"factor": factors}, hours=1 / 60, shed_price=1e4, method=method)
    assert day.status == "optimal"
    assert day.lmp.max() == pytest.approx(1e4)
    assert np.abs(np.diff(day.p_mw, axis=0) * 60 / units.ramp_mw).max() == pytest.approx(1)


def test_regions_give_way_to_smoothed_costs_in_one_ledger(monkeypatch):
    monkeypatch.setattr(walking, "_REGION_ROUNDS", ((100, 200, 3000, 1),))
    day = crp.schedule(with_store(), {"total": [300, 600, 700]})
    assert day.status == "optimal"
    assert [bool(each.regions) for each in day.history] == [True] + [False] * (day.rounds - 1)
    assert {entry.kind for entry in day.ledger.entries} == {"Introduction", "Query", "Reply", "Settlement"}
    assert day.floats_exchanged == day.ledger.floats
    assert all(each.lower_bound is None or each.lower_bound <= day.cost + 1e-6 for each in day.history)


def test_an_unproved_schedule_is_not_optimal(monkeypatch):
    monkeypatch.setattr(walking, "_REGION_ROUNDS", ())
    grid, table = with_store(), {"total": [300, 600]}
    early = crp.schedule(grid, table, max_rounds=6)
    assert (early.status, early.rounds) == ("round_limit", 6)
    assert early.lower_bound < crp.schedule(grid, table).cost
    monkeypatch.setattr(SmoothedArea, "_with_slope", lambda self, price, prices: 0.9 * prices)
    unproved = crp.schedule(grid, table)
    assert unproved.status == "stalled"
    assert unproved.gap > 1e-3
    assert np.isnan(unproved.lmp).all()
    monkeypatch.setattr(JointProgram, "bound", lambda self, prices, with_cost=True: -1.0)
    assert crp.schedule(grid, table, method="jed").status == "numerical_error"


def test_beyond_its_reach_crp_refuses_and_names_jed():
    grid, table = crp.read_case("case39"), {"factor": np.full(200, 0.9)}
    with pytest.raises(crp.InvalidGrid, match='method="jed"'):
        crp.schedule(grid, table)
    assert crp.schedule(grid, table, method="jed").status == "optimal"


def test_the_labels_can_give_the_periods_length():
    table = {"time": ["2030-01-01 00:00", "2030-01-01 00:15", "2030-01-01 00:30"], "total": [9, 9, 9]}
    assert crp.schedule(two_buses(), table, hours=None).hours.tolist() == [0.25] * 3
    with pytest.warns(crp.GridWarning, match="periods of 0.25 h, but each is taken to last 1 h"):
        crp.schedule(two_buses(), table)
    table["time"][2] = "2030-01-01 00:50"
    with pytest.raises(ValueError, match="give --hours"):
        crp.schedule(two_buses(), table, hours=None)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"hours": 0}, ValueError, "positive and finite"),
        ({"hours": [1, np.nan]}, ValueError, "positive and finite"),
        ({"hours": [1, 1, 1]}, ValueError, "each of the 2 periods"),
        ({"initial_mw": [1]}, crp.InvalidGrid, "each of 2 generators"),
        ({"initial_mw": {3: 1}}, crp.InvalidGrid, "initial_mw: 3 is the name or the row of no units"),
        ({"initial_mw": [1, np.inf]}, crp.InvalidGrid, "generator row 2"),
        ({"method": "lr"}, ValueError, "method must be"),
        ({"method": "jed", "max_rounds": 3}, TypeError, "does not take max_rounds"),
        ({"shed_price": -1}, ValueError, "shed_price"),
        ({"hour": 1}, TypeError, "hours"),
    ],
)
def test_bad_arguments_are_named(options, error, message):
    with pytest.raises(error, match=message):
        crp.schedule(two_buses(), {"total": [9, 9]}, **options)


def test_single_periods_say_that_they_leave_out_a_store():
    with pytest.warns(crp.GridWarning, match="leaves out storage row 1"):
        assert crp.dispatch(with_store(initial_mwh=60)).cost == pytest.approx(1000)
    with pytest.warns(crp.GridWarning, match="leaves out storage row 1"):
        close(crp.dispatch_series(with_store(initial_mwh=60), {"total": [100]}).cost, [1000])
