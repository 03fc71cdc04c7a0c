import json
import re
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st
from pypower.t.t_case9_dcline import t_case9_dcline

import crp
from crp import dispatching
from crp.report import describe_dispatch
from tests.judges.linked_grids import judge

METHODS = pytest.mark.parametrize("method", ["crp", "jed"])
NO_BRANCHES = crp.Branches(from_bus=[], to_bus=[], susceptance_mw=1)
LINE = {"min_mw": 0, "max_mw": 50, "loss_mw": 1, "loss_share": 0.2, "linear": 2}


def two_ends(demand_mw=(10, 80), area=(1, 2), **line):
    """A cheap bus and a dear one, which only a DC line joins."""
    return crp.Grid(
        buses=crp.Buses(number=[1, 2], area=area, demand_mw=demand_mw),
        generators=crp.Generators(bus=[1, 2], p_max_mw=100, linear=[10, 30]),
        branches=NO_BRANCHES,
        links=crp.Links(from_bus=[1], to_bus=[2], **LINE | line),
    )


@settings(max_examples=12)
@example(47)  # power can go round a loop of DC lines that no area sees
@example(1382)  # every price is zero, and units and DC lines have no limits
@example(763)  # the solver leaves a trace of unserved load at many buses, at a high price
@example(5976)  # the balances hold a tie-line at exactly its rating
@given(st.integers(0, 10**6))
def test_the_methods_agree_with_a_model_in_cvxpy(seed):
    assert judge(seed)


@pytest.mark.parametrize(("method", "in_two_areas"), [("crp", False), ("crp", True), ("jed", False)])
def test_matpowers_dc_line_case_has_its_published_flows_and_prices(method, in_two_areas):
    case = t_case9_dcline()
    del case["dclinecost"]
    case["gen"][0, 9] = 10
    case["branch"][4, 5] = 100
    case["bus"][:, 6] = 1 + in_two_areas * (case["bus"][:, 0] > 6)
    result = crp.dispatch(crp.read_case(case, dc_lines=True), method=method)
    assert result.link_mw == pytest.approx([10, 2, 10], abs=1e-4)
    assert [link.received_mw for link in result.links] == pytest.approx([8.9, 2, 9.5], abs=1e-4)
    assert result.link_price == pytest.approx([1.8602, 1.8507, 0.2681], abs=1e-4)


@METHODS
@pytest.mark.parametrize(("area", "exports"), [((1, 2), [50, -39]), ((1, 1), [0])])
def test_a_full_dc_line_earns_the_difference_of_the_prices(method, area, exports):
    result = crp.dispatch(two_ends(area=area), method=method)
    assert result.status == "optimal"
    assert result.cost == pytest.approx(60 * 10 + 50 * 2 + 41 * 30)
    assert result.link_mw == pytest.approx([50])
    assert result.lmp == pytest.approx([10, 30])
    assert result.link_price == pytest.approx([0.8 * 30 - 10 - 2])
    assert result.congestion_rent == pytest.approx(50 * 12)
    assert [each.net_export_mw for each in result.areas] == pytest.approx(exports, abs=1e-6)


@METHODS
@pytest.mark.parametrize("max_mw", [50, np.inf])
def test_an_island_that_only_a_dc_line_feeds_pays_for_the_losses(method, max_mw):
    grid = replace(two_ends((10, 23), max_mw=max_mw), generators=crp.Generators(bus=[1], quadratic=0.125))
    result = crp.dispatch(grid, method=method)
    assert result.link_mw == pytest.approx([30])
    assert result.lmp == pytest.approx([10, (10 + 2) / 0.8])


def test_a_dc_line_between_areas_is_the_last_entry_of_the_boundary_state():
    links = crp.Links(
        from_bus=[1, 1, 1], to_bus=[6, 2, 6], min_mw=0, max_mw=[20, 9, np.inf], linear=[1, 0, 3]
    )
    grid = replace(crp.systems.six_bus(), links=links)
    boundary, joint = crp.split(grid).boundary, crp.dispatch(grid, method="jed")
    assert boundary.names == ("flow 3–4", "DC line 1–6", "DC line 1–6 (2)")
    assert boundary.link_mw([5, 6, 7]).tolist() == [6, 7]
    assert "the upper limit of DC line row 1 (1-6)" in boundary.limits
    assert crp.walk(crp.split(grid).problems()).cost == pytest.approx(joint.cost)


def test_the_joint_cost_includes_the_dc_line_and_the_unserved_load():
    surface = crp.joint_cost(two_ends((10, 150)), shed_price=100)
    assert surface.cost([20]) == pytest.approx(30 * 10 + 20 * 2 + 100 * 30 + 35 * 100)
    assert crp.least_cost(surface)[0] == pytest.approx([50])


def test_a_load_map_follows_dc_lines_and_unserved_load():
    table = crp.load_map(two_ends(), {2: (0, 200)}, shed_price=100)
    demands = [[15], [80], [170]]
    assert table.link_mw(demands).ravel() == pytest.approx([20, 50, 50])
    assert table.shed_mw(demands)[:, 1] == pytest.approx([0, 0, 31])
    assert table.lmp(demands)[:, 1] == pytest.approx([15, 30, 100])
    assert np.isnan([table.shed_mw([300], outside="nan"), table.lmp([300], outside="nan")]).all()
    prices = table.prices([*demands, [300]], outside="nan")
    assert prices["congestion_rent"] == pytest.approx([0, 50 * 12, 50 * 68, np.nan], nan_ok=True)
    assert table.prices([80])["link_price"] == pytest.approx([12])
    cheap = crp.load_map(two_ends(), {2: (0, 200)}, shed_price=12)  # never more than the demand is shed
    assert cheap.shed_mw([70]) == pytest.approx([0, 70])
    assert cheap.lmp([70]) == pytest.approx([10, 12])
    with pytest.raises(crp.InvalidGrid, match="bus 2 cannot range over both signs"):
        crp.load_map(two_ends(), {2: (-10, 10)}, shed_price=100)


def test_separate_cases_are_coordinated_over_both_kinds_of_tie():
    cases = {"west": crp.read_case("case14"), "east": crp.read_case("case30")}
    ties = [
        crp.DCTie(("east", 27), ("west", 2), min_mw=0, max_mw=20, loss_mw=1, loss_share=0.03, linear=1),
        crp.Tie(("west", 9), ("east", 15), reactance=0.15, min_mw=-10, max_mw=10),
    ]
    joint = crp.dispatch(crp.join(cases, ties), method="jed", shed_price=30)
    walk = crp.coordinate(
        {label: lambda grid=grid: grid for label, grid in cases.items()}, ties, shed_price=30
    )
    assert walk.cost == pytest.approx(joint.cost)
    assert walk.link_mw == pytest.approx(joint.link_mw)
    assert min(joint.link_price[0], joint.branch_price[-1], joint.shed_mw.sum()) > 1
    assert walk.link_price == pytest.approx(joint.link_price, rel=1e-4)
    assert walk.branch_price == pytest.approx(joint.branch_price[-1:], rel=1e-4)
    assert walk.congestion_rent == pytest.approx(joint.congestion_rent, rel=1e-4)
    assert sum(own.shed_mw.sum() for own in walk.outcomes) == pytest.approx(joint.shed_mw.sum(), rel=1e-4)


@METHODS
def test_a_short_grid_has_a_dispatch_that_says_where_it_is_short(method):
    grid = two_ends((10, 150))
    assert crp.dispatch(grid, method=method).status == "infeasible"
    result = crp.dispatch(grid, method=method, shed_price=1000)
    assert result.shed_mw.tolist() == [0, pytest.approx(11)]
    assert result.lmp == pytest.approx([10, 1000])
    assert [each.cost for each in result.areas] == pytest.approx([700, 14_000])
    rows = {" ".join(line.split()) for line in describe_dispatch(result).splitlines()}
    assert {
        "unserved 11.00 MW at 1000.00 $/MWh",
        "2 2 11.00",
        "1 > 2 1 > 2 50.00 39.00 0.00 50.00",
        "DC line row 1 (1-2) 50.00 788.00",
    } <= rows
    data = json.loads(json.dumps(result.to_dict(), allow_nan=False))
    assert data["buses"][1]["shed_mw"] == pytest.approx(11)
    assert data["links"][0]["link_price"] * data["links"][0]["link_mw"] == pytest.approx(
        data["congestion_rent"]
    )


@METHODS
def test_with_no_generator_at_all_every_bus_is_priced_at_the_shed_price(method):
    grid = crp.Grid(
        buses=crp.Buses(number=[1, 2, 3], area=[1, 2, 2], demand_mw=[5, 0, -2]),
        generators=crp.Generators(bus=[]),
        branches=crp.Branches(from_bus=[1], to_bus=[3], susceptance_mw=100),
    )
    result = crp.dispatch(grid, method=method, shed_price=70)
    assert result.cost == pytest.approx(3 * 70)
    assert result.lmp == pytest.approx([70, 70, 70])


@pytest.mark.parametrize(
    ("grid", "shed_price", "message"),
    [
        (two_ends((10, 150)), None, "bus 2 .* 150 MW, but its generators and DC lines supply -1 to 139 MW"),
        (two_ends((10, 5), min_mw=20), 99, "5 MW, of which 5 MW may go unserved, but .* supply 15 to 139 MW"),
        (two_ends((90, 130)), None, r"cannot balance the island of bus 1 .* bus 2 .*: .* imbalance is 23 MW"),
    ],
)
def test_an_infeasible_grid_is_explained_with_its_dc_lines(grid, shed_price, message):
    joint, walked = (crp.dispatch(grid, method=method, shed_price=shed_price) for method in ("jed", "crp"))
    assert joint.status == walked.status == "infeasible"
    assert re.search(message, joint.message)


def test_crp_names_the_dc_line_that_is_too_small():
    assert "the upper limit of DC line row 1 (1-2)" in crp.dispatch(two_ends((10, 150))).message


@METHODS
@pytest.mark.parametrize("area", [(1, 1), (1, 2)])
def test_a_dc_line_that_is_paid_to_send_power_in_a_circle_is_unbounded(method, area):
    grid = two_ends(area=area, max_mw=np.inf, loss_share=0, linear=-1)
    grid = replace(grid, branches=crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=100))
    assert crp.dispatch(grid, method=method).status == "unbounded"


def test_a_walk_that_forgot_a_dc_lines_cost_is_not_called_optimal(monkeypatch):
    monkeypatch.setattr(dispatching, "split", lambda grid, shed_price: crp.split(two_ends(linear=0)))
    result = crp.dispatch(two_ends())
    assert (result.status, result.message) == ("numerical_error", "the schedules cost more than was reported")


def test_the_check_of_a_dispatch_knows_dc_lines_and_unserved_load():
    def violation(p_mw, link_mw, shed_mw):
        return two_ends().violation_mw(np.array(p_mw), np.zeros(2), link_mw=link_mw, shed_mw=shed_mw)

    assert violation([60, 41], np.array([50]), None) == pytest.approx(0)
    assert violation([60, 39], np.array([50]), None) == pytest.approx(2)
    assert violation([65, 37], np.array([55]), None) == pytest.approx(5)
    assert violation([47, 41], np.array([50]), np.array([13, 0])) == pytest.approx(3)
    with pytest.raises(ValueError, match="has DC lines, so its balances need link_mw"):
        violation([60, 41], None, None)


@pytest.mark.parametrize("method", ["lr", "med"])
def test_the_baselines_refuse_what_they_would_ignore(method):
    with pytest.raises(crp.InvalidGrid, match=f"'{method}' takes no DC lines: use 'crp' or 'jed'"):
        crp.dispatch(two_ends(), method=method)
    with pytest.raises(crp.InvalidGrid, match="takes no shed_price"):
        crp.dispatch(crp.systems.six_bus(), method=method, shed_price=100)


def test_a_comparison_says_that_it_leaves_the_baselines_out():
    comparison = crp.compare(two_ends((10, 150)), shed_price=1000)
    assert list(comparison.results) == ["JED", "CRP as published", "CRP"]
    assert comparison.results["CRP"].cost == pytest.approx(14_700)
    assert "LR and MED are left out, since they take no DC lines" in repr(comparison)
    assert comparison.to_dict()["left_out"] == comparison.left_out


def test_one_period_says_that_it_leaves_a_store_out():
    grid = replace(two_ends(), storage=crp.Storage(bus=[2], p_max_mw=5, energy_mwh=20, initial_mwh=20))
    with pytest.warns(crp.GridWarning, match="stor"):
        assert crp.dispatch(grid, method="jed").cost == pytest.approx(1930)
