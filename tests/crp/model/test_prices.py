from dataclasses import replace

import numpy as np
import pytest
from pypower.api import case30, ppoption, rundcopf

import crp
from crp.model import kinks
from tests.judges.linked_grids import assert_prices_add_up


def chain(demand_mw, bus=(1, 2), p_max_mw=100, linear=(10, 30), rating=np.inf, ends=([1], [2])):
    return crp.Grid(
        buses=crp.Buses(number=[1, 2, 3], area=[1, 2, 2], demand_mw=demand_mw),
        generators=crp.Generators(bus=bus, p_max_mw=p_max_mw, linear=linear),
        branches=crp.Branches(from_bus=ends[0], to_bus=ends[1], susceptance_mw=100, flow_max_mw=rating),
    )


def joint(grid, **options):
    return crp.dispatch(grid, method="jed", **options)


@pytest.mark.parametrize("method", ["crp", "jed"])
def test_branch_prices_are_pypowers(method):
    case = case30()
    case["bus"][:, 2] *= 1.3
    theirs = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0))
    result = crp.dispatch(crp.read_case(case), method=method)
    assert result.branch_price.max() > 0.1
    assert result.branch_price == pytest.approx(theirs["branch"][:, 17:19].sum(axis=1), abs=1e-4)
    assert result.lmp_energy == pytest.approx(theirs["bus"][0, 13], abs=1e-4)
    assert assert_prices_add_up(result.grid, result, None)


@pytest.mark.parametrize("method", ["crp", "jed"])
def test_an_interfaces_price_is_what_one_more_mw_saves(method):
    grid = crp.systems.ieee44_2()
    wider = replace(grid, interfaces=[replace(grid.interfaces[0], min_mw=-80.01)])
    result = crp.dispatch(grid, method=method)
    assert result.interface_price == pytest.approx([(result.cost - joint(wider).cost) / 0.01], rel=1e-3)
    assert result.to_dict()["interfaces"][0]["interface_price"] == result.interface_price[0]


@pytest.mark.parametrize("method", ["crp", "jed", "med"])
def test_a_full_tie_line_earns_the_difference_of_the_prices(method):
    result = crp.dispatch(chain([0, 90, 0], rating=60), method=method)
    assert result.branch_price == pytest.approx([20])
    assert result.congestion_rent == pytest.approx(60 * 20)
    assert result.lmp_energy == pytest.approx([10, 10, np.nan], nan_ok=True)
    assert result.lmp_congestion == pytest.approx([0, 20, np.nan], nan_ok=True)


def test_an_island_without_a_generator_has_no_price_in_a_load_map_or_a_separate_case():
    table = crp.load_map(chain([0, 50, 0], rating=60), {2: (30, 70)})
    assert table.lmp([50]) == pytest.approx([10, 10, np.nan], nan_ok=True)
    assert table.branch_price([[50], [65]]).ravel() == pytest.approx([0, 20])
    assert table.prices([65])["lmp_congestion"][:2] == pytest.approx([0, 20])
    tie = crp.Tie((1, 1), (2, 1), reactance=0.1)
    walk = crp.coordinate(dict.fromkeys([1, 2], lambda: chain([0, 20, 0])), [tie])
    assert walk.outcomes[0].lmp == pytest.approx([10, 10, np.nan], nan_ok=True)


TWO_LINES = [1, 2], [2, 3]
KINKS = {
    "a unit is just full": (chain([0, 100, 0]), [30, 30, np.nan]),
    "a unit is not quite full": (chain([0, 99.9999, 0]), [10, 10, np.nan]),
    "an idle unit has an island to itself": (chain([0, 50, 0], (1, 2, 3), 100, (10, 30, 7)), [10, 10, 7]),
    "a line is just full": (chain([0, 60, 0], rating=60), [10, 30, np.nan]),
    "a bus lies between two full lines": (chain([0, 0, 90], (1, 3), rating=60, ends=TWO_LINES), [10, 30, 30]),
    "all units are full, so the demand shrinks": (chain([0, 200, 0]), [30, 30, np.nan]),
    "only one bus cannot grow": (chain([0, 40, 60], rating=[np.inf, 60], ends=TWO_LINES), [30, 30, 30]),
}


@pytest.mark.parametrize("many_limits", [0, 100])
@pytest.mark.parametrize("name", KINKS)
def test_at_a_kink_joint_dispatch_prices_a_slightly_larger_demand(monkeypatch, name, many_limits):
    monkeypatch.setattr(kinks, "_MANY_LIMITS", many_limits)
    grid, lmp = KINKS[name]
    assert joint(grid).lmp == pytest.approx(lmp, nan_ok=True, abs=1e-3)


def test_at_a_kink_one_more_mw_may_be_shed_even_where_there_is_no_demand():
    assert joint(chain([0, 200, 0]), shed_price=500).lmp == pytest.approx([500, 500, 500])
    assert joint(chain([0, 100, 0]), shed_price=25).lmp == pytest.approx([25, 25, 25])


def test_parallel_lines_that_are_full_together_share_their_price():
    result = joint(chain([0, 90, 0], rating=30, ends=([1, 1], [2, 2])))
    assert result.branch_price == pytest.approx([20, 20])


def test_a_dispatch_that_is_not_optimal_has_no_prices():
    result = crp.dispatch(crp.systems.ieee44_2(), rule="published", max_rounds=1)
    assert result.status == "round_limit"
    assert np.isnan([*result.lmp_energy, *result.branch_price, *result.interface_price]).all()
    assert result.congestion_rent is None
