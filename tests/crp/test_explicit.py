"""Explicit maps of a grid's dispatch, against joint dispatch point by point."""

from dataclasses import replace

import numpy as np
import pytest

import crp
import mpqp
from tests.judges.cases import TRIANGLE


def with_demand(grid, buses, values):
    demand = dict(zip(grid.buses.number, grid.buses.demand_mw, strict=True)) | dict(
        zip(buses, values, strict=True)
    )
    return replace(grid, buses=replace(grid.buses, demand_mw=list(demand.values())))


def test_a_load_map_matches_joint_dispatch_with_an_interface_binding():
    grid = crp.systems.ieee44_2()
    table = crp.load_map(grid, {103: (50, 150), 208: (0, 60)})
    demands = np.random.default_rng(0).uniform([50, 0], [150, 60], (20, 2))
    maps = [f(demands, outside="nan") for f in (table.cost, table.p_mw, table.lmp, table.flows_mw)]
    assert 0 < np.isnan(maps[0]).sum() < 15
    for demand, cost, p_mw, lmp, flows in zip(demands, *maps, strict=True):
        joint = crp.dispatch(with_demand(grid, table.buses, demand), method="jed")
        assert joint.solved == np.isfinite(cost) == np.isfinite(lmp).all()
        if joint.solved:
            assert cost == pytest.approx(joint.cost)
            assert p_mw == pytest.approx(joint.p_mw, abs=1e-4)
            assert lmp == pytest.approx(joint.lmp, abs=1e-4)
            assert flows == pytest.approx(grid.flows_mw(joint.angle_deg), abs=1e-4)


def test_prices_jump_where_a_line_fills(tmp_path):
    (tmp_path / "triangle.m").write_text(TRIANGLE)
    table = crp.load_map(crp.read_case(tmp_path / "triangle.m"), {30: (0, 300)})
    assert len(table.solution.regions) == 2
    assert table.lmp(89) == pytest.approx([10, 10, 10])
    assert table.lmp([91]) == pytest.approx([10, 20, 30])
    assert table.p_mw(150) == pytest.approx([30, 120])
    assert table.flows_mw(150) == pytest.approx([-30, 60, 90])
    with pytest.raises(mpqp.OutsideDomain):
        table.cost(181)


@pytest.mark.parametrize(
    ("loads", "complaint"),
    [
        ({}, "at least one"),
        ({99: (0, 1)}, "no bus 99"),
        ({3: (2, 1)}, "bus 3 needs"),
        ({3: 5}, "bus 3 needs"),
    ],
)
def test_bad_loads_are_named(loads, complaint):
    with pytest.raises(crp.InvalidGrid, match=complaint):
        crp.load_map(crp.read_case("case14"), loads)


@pytest.mark.parametrize("name", ["six-bus", "ieee44-1", "ieee44-2"])
def test_the_explicit_joint_cost_has_crps_minimum(name):
    grid = crp.read_case(name)
    result, surface = crp.dispatch(grid), crp.joint_cost(grid)
    theta, cost = crp.least_cost(surface)
    assert cost == pytest.approx(result.cost, rel=1e-9)
    assert theta == pytest.approx(result.theta, abs=1e-5)
    assert surface.cost(result.history[0].optimum) == pytest.approx(result.history[0].cost)


def test_a_partial_partition_has_no_known_minimum():
    with pytest.raises(ValueError, match="not complete"):
        crp.least_cost(crp.joint_cost(crp.systems.ieee44_1(), max_regions=2))
