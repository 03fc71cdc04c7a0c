import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crp
from crp import Branches, Buses, Generators, Interface, InvalidGrid, Tie
from crp.baselines.jed import joint_dispatch
from tests.judges.cases import two_islands

SIX_BUS = crp.systems.six_bus()


def link(**changes):
    return crp.Links(**{"from_bus": 1, "to_bus": 2, "min_mw": 0, "max_mw": 10} | changes)


def store(**changes):
    return crp.Storage(**{"bus": 1, "p_max_mw": 5, "energy_mwh": 20} | changes)


def test_an_area_keeps_its_own_dc_lines_and_stores_and_their_costs_scale():
    links = link(from_bus=[1, 1, 5], to_bus=[2, 6, 6], linear=[1, 2, 3])
    grid = replace(SIX_BUS, links=links, storage=store(bus=[2, 5], linear=4, final_mwh=[None, 3]))
    east = grid.with_cost_scale(10).inside(grid.areas[1])
    assert grid.link_ties.tolist() == [1]
    assert (east.links.row.tolist(), east.links.linear.tolist()) == ([3], [30])
    assert (east.storage.final_mwh.tolist(), east.storage.linear.tolist()) == ([3], [40])
    assert repr(grid).endswith("1 tie-lines, 3 DC lines, 2 stores>")


def test_joined_grids_keep_their_dc_lines_and_stores_and_gain_dc_ties():
    part = replace(SIX_BUS, links=link(), storage=store())
    ties = [crp.DCTie((1, 3), (2, 4), min_mw=-5, max_mw=7, loss_share=0.1), Tie((1, 1), (2, 1), reactance=1)]
    joined = crp.join([part, part], ties, interfaces=[Interface(weights={1: 2})])
    assert joined.links.from_bus.tolist() == [11, 21, 13]
    assert joined.links.to_bus.tolist() == [12, 22, 24]
    assert joined.links.loss_share.tolist() == [0, 0, 0.1]
    assert joined.storage.bus.tolist() == [11, 21]
    assert joined.interfaces[0].weights == {joined.ties[0]: 2}
    with pytest.raises(InvalidGrid, match="position 0 is a DC line"):
        crp.join([part, part], ties, interfaces=[Interface(weights={0: 1})])


def test_a_dc_line_supplies_an_island_but_does_not_merge_it():
    grid = crp.Grid(
        buses=Buses(number=[1, 2, 3]),
        generators=Generators(bus=[1]),
        branches=Branches(from_bus=[], to_bus=[], susceptance_mw=1),
        links=link(),
    )
    assert grid.island.tolist() == [0, 1, 2]
    assert grid.is_supplied.tolist() == [True, True, False]


def test_a_table_without_ramp_limits_can_be_replaced_by_a_longer_one():
    columns = dict.fromkeys(("p_min_mw", "p_max_mw", "quadratic", "linear", "constant"), 0)
    longer = replace(Generators(bus=[1]), bus=[1, 2], curve=None, row=None, **columns)
    assert longer.ramp_mw.tolist() == [np.inf, np.inf]


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Buses(number=[1, 2, 1]), "bus 1: the number is used twice"),
        (lambda: Buses(number=[1, 2.5]), "row 2: number is 2.5"),
        (lambda: Buses(number=[1, 2], demand_mw=[1, 2, 3]), r"demand_mw has shape \(3,\)"),
        (lambda: Buses(number=[1, 2], demand_mw=[1, np.nan]), "bus 2: .*demand_mw = nan"),
        (lambda: Generators(bus=[1], p_min_mw=5, p_max_mw=4), "p_min_mw = 5, p_max_mw = 4"),
        (lambda: Generators(bus=[1, 7], quadratic=[1, -1]), r"row 2 \(bus 7\): the cost is concave"),
        (lambda: Generators(bus=[1], curve=[[(0, 0), (1, 5), (2, 6)]]), "falls from 5 to 1"),
        (lambda: Generators(bus=[1], curve=[[(1, 0), (1, 5)]]), "must increase"),
        (lambda: Generators(bus=[1], quadratic=1, curve=[[(0, 0), (1, 5)]]), "both a curve"),
        (lambda: Branches(from_bus=1, to_bus=1, susceptance_mw=1), "same bus"),
        (lambda: Generators(bus=[1], ramp_mw=-1), "ramp_mw = -1"),
        (lambda: Generators(bus=[1], ramp_mw=np.nan), "ramp_mw = nan"),
        (lambda: link(to_bus=1), r"DC line row 1 \(1-1\): both ends"),
        (lambda: link(min_mw=11), "min_mw = 11, max_mw = 10"),
        (lambda: link(loss_mw=-1), "loss is negative"),
        (lambda: link(loss_share=-0.1), "loss is negative"),
        (lambda: link(loss_share=1), "below 1"),
        (lambda: link(linear=np.inf), "linear = inf"),
        (lambda: replace(SIX_BUS, links=link(to_bus=9)), r"\(1-9\): there is no bus 9"),
        (lambda: store(p_max_mw=-1), "negative .p_max_mw = -1"),
        (lambda: store(energy_mwh=np.nan), "energy_mwh = nan"),
        (lambda: store(initial_mwh=21), "initial_mwh = 21, energy_mwh = 20"),
        (lambda: store(final_mwh=21), "final_mwh = 21, energy_mwh = 20"),
        (lambda: store(final_mwh=1, min_mwh=2), "final_mwh = 1, min_mwh = 2"),
        (lambda: store(charge_efficiency=90), "at most 1 .charge_efficiency = 90"),
        (lambda: store(discharge_efficiency=0), "above 0"),
        (lambda: replace(SIX_BUS, storage=store(bus=9)), "storage row 1 .* there is no bus 9"),
        (lambda: replace(SIX_BUS, generators=Generators(bus=[9])), "there is no bus 9"),
        (lambda: replace(SIX_BUS, interfaces=[Interface(weights={0: 1})]), r"\(1-2\) is not a tie-line"),
        (lambda: SIX_BUS.with_areas({1: 1}), "bus 2 and 4 more"),
        (lambda: SIX_BUS.with_cost_scale(-1), "positive"),
        (lambda: crp.join([SIX_BUS] * 2, [Tie((1, 1), (3, 1), reactance=1)]), "tie 1: there is no area 3"),
        (lambda: crp.join([SIX_BUS] * 2, [Tie((1, 1), (2, 7), reactance=1)]), "area 2 has no bus 7"),
        (lambda: crp.join([SIX_BUS] * 2, [Tie((1, 1), (2, 1), reactance=np.inf)]), "finite reactance"),
        (lambda: crp.join([SIX_BUS] * 2, [], interfaces=[Interface(weights={0: 1})]), "among 0 ties"),
    ],
)
def test_bad_data_are_named(build, message):
    with pytest.raises(InvalidGrid, match=message):
        build()


def test_a_grid_shares_no_array_with_its_maker():
    demand = np.array([1.0, 2.0])
    buses = Buses(number=[1, 2], demand_mw=demand)
    demand[0] = 9
    assert buses.demand_mw.tolist() == [1, 2]
    with pytest.raises(ValueError, match="read-only"):
        buses.demand_mw[0] = 9


def test_a_grid_can_be_sent_to_another_process():
    copy = pickle.loads(pickle.dumps(crp.systems.ieee44_2()))
    assert joint_dispatch(copy).cost == pytest.approx(5653.94, abs=0.005)


@given(
    slopes=st.lists(st.integers(-20, 50), min_size=1, max_size=5),
    limits=st.lists(st.integers(-15, 65), min_size=2, max_size=2),
    share=st.floats(0, 1),
)
def test_blocks_filled_in_order_cost_what_the_curve_does(slopes, limits, share):
    points = np.column_stack([10 * np.arange(len(slopes) + 1), np.cumsum([3, *(10 * np.sort(slopes))])])
    least, most = sorted(limits)
    unit = Generators(bus=1, p_min_mw=least, p_max_mw=most, linear=2, constant=1, curve=[points])
    output, blocks = least + share * (most - least), unit.blocks
    x = np.diff(np.minimum(np.cumsum(blocks.upper), output), prepend=0)
    outside = min(slopes) * min(output, 0) + max(slopes) * max(output - points[-1, 0], 0)
    expected = np.interp(output, *points.T) + outside + 2 * output + 1
    assert blocks.linear @ x + blocks.constant == pytest.approx(expected, abs=1e-9)
    assert unit.cost([output]) == pytest.approx([expected], abs=1e-9)
    assert (blocks.lower[0], blocks.upper.sum()) == pytest.approx((least, most))


def test_angle_limits_swap_ends_under_a_negative_susceptance():
    line = Branches(from_bus=1, to_bus=2, susceptance_mw=-180 / np.pi, shift_deg=1, angle_max_deg=5)
    assert np.ravel(line.flow_range_mw) == pytest.approx([-4, np.inf])


def test_the_violation_measure_rejects_wrong_dispatches():
    grid = two_islands()
    good = joint_dispatch(grid)
    assert grid.violation_mw(good.p_mw, good.angle_deg) < 1e-8
    assert grid.violation_mw(good.p_mw + 2, good.angle_deg) == pytest.approx(2)
    for tighter in (
        replace(grid, generators=replace(grid.generators, p_max_mw=17)),
        replace(grid, branches=replace(grid.branches, flow_max_mw=17)),
        replace(grid, interfaces=[Interface(weights={0: 1, 1: 1}, max_mw=27)]),
    ):
        assert tighter.violation_mw(good.p_mw, good.angle_deg) == pytest.approx(3)


def test_joining_renumbers_only_when_numbers_clash():
    assert SIX_BUS.buses.number.tolist() == [1, 2, 3, 4, 5, 6]
    twice = crp.join({"west": SIX_BUS, "east": SIX_BUS}, [Tie(("west", 3), ("east", 4), reactance=0.1)])
    (tie,) = joint_dispatch(twice).tie_lines
    assert (tie.from_bus, tie.to_bus, twice.areas) == (13, 24, ("east", "west"))
    assert tie.flow_mw == pytest.approx(0, abs=1e-6)


def test_scaling_costs_scales_curves_too():
    units = Generators(bus=[1, 3], quadratic=[1, 0], linear=2, constant=3, curve=[None, [(0, 1), (5, 11)]])
    scaled = replace(two_islands(), generators=units).with_cost_scale(10).generators
    assert scaled.cost([2, 2]) == pytest.approx([110, 120])
