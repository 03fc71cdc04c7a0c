from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import crp
from crp.baselines.jed import joint_dispatch
from crp.baselines.lr import lagrangian_relaxation
from crp.baselines.med import linearised, marginal_equivalent
from tests.judges.cases import random_case, two_islands

BASELINES = [lagrangian_relaxation, marginal_equivalent]


@st.composite
def grids(draw):
    """One to four areas, with quadratic, linear or mixed costs, and limits that may be too tight."""
    seed, areas = draw(st.integers(0, 10_000)), draw(st.integers(1, 4))
    case = random_case(seed, areas=areas, rating=draw(st.sampled_from([50, 150])))
    case["gencost"][: draw(st.sampled_from([0, 2, 9])), 4] = 0
    grid = crp.read_case(case)
    if len(grid.ties) < 2 or draw(st.booleans()):
        return grid
    return replace(grid, interfaces=[crp.Interface(weights={grid.ties[0]: 1, grid.ties[1]: -2}, max_mw=20)])


@pytest.mark.parametrize("name", ["six-bus", "ieee44-1", "ieee44-2"])
def test_lr_approaches_jed_as_its_tolerance_tightens(name):
    grid = crp.read_case(name)
    joint = joint_dispatch(grid)
    runs = {tolerance: lagrangian_relaxation(grid, tolerance=tolerance) for tolerance in (10, 0.1, 0.001)}
    errors = [abs(run.cost - joint.cost) for run in runs.values()]
    assert errors[0] > errors[1] > errors[2]
    for (tolerance, run), error in zip(runs.items(), errors, strict=True):
        assert run.status == "converged"
        assert error <= 2 * tolerance * joint.lmp.max()
        assert grid.violation_mw(run.p_mw, run.angle_deg) <= 2 * tolerance
    assert runs[0.001].lmp == pytest.approx(joint.lmp, abs=0.05)


@given(grids())
def test_lr_agrees_with_jed_and_its_bound_holds(grid):
    joint, result = joint_dispatch(grid), lagrangian_relaxation(grid, tolerance=0.001, max_rounds=80)
    assert result.solved == joint.solved
    if joint.solved:
        assert result.cost == pytest.approx(joint.cost, abs=0.5)
        assert grid.violation_mw(result.p_mw, result.angle_deg) <= 0.005
        assert result.lower_bound is None or result.lower_bound <= joint.cost * (1 + 1e-8)


def test_lr_starts_at_zero_prices():
    first, second = lagrangian_relaxation(crp.systems.ieee44_1()).ledger.entries[:2]
    assert first.message.tolist() == [0, 0, 0, 0]
    assert (second.sender, second.floats) == (1, 5)


def assert_med_solves_the_linearised_grid(grid, blocks=20):
    linear = linearised(grid, blocks)
    joint, result = joint_dispatch(linear), marginal_equivalent(grid, blocks=blocks)
    assert result.solved == joint.solved
    if joint.solved:
        assert linear.generators.cost(result.p_mw).sum() == pytest.approx(joint.cost, rel=1e-8)
        assert grid.violation_mw(result.p_mw, result.angle_deg) < 1e-6
    else:
        assert result.status in ("infeasible", "subproblem_infeasible")
    return result, joint


@pytest.mark.parametrize("name", ["ieee44-1", "ieee44-2", "ieee448", "case24_ieee_rts"])
def test_med_equals_jed_of_the_same_linearised_costs(name):
    result, joint = assert_med_solves_the_linearised_grid(crp.read_case(name))
    assert result.lmp == pytest.approx(joint.lmp, abs=1e-4)


@given(grids(), st.sampled_from([1, 20]))
def test_med_on_random_grids(grid, blocks):
    assert_med_solves_the_linearised_grid(grid, blocks)


def test_linearised_costs_are_chords_over_equal_blocks():
    units = crp.Generators(bus=[1, 3], p_min_mw=[10, 4], p_max_mw=[50, 4], quadratic=2, linear=1)
    linear = linearised(replace(two_islands(), generators=units), 4).generators
    assert linear.cost([20, 4]) == pytest.approx(units.cost([20, 4]))
    assert linear.cost([25, 4]) - units.cost([25, 4]) == pytest.approx([2 * 5**2, 0])


@pytest.mark.parametrize("method", BASELINES)
def test_islands_and_areas_without_generators(method):
    result = method(two_islands())
    assert result.cost == pytest.approx(700, abs=0.5)
    assert result.lmp == pytest.approx([10, 10, 30, 30, np.nan], abs=0.05, nan_ok=True)


@pytest.mark.parametrize("method", BASELINES)
def test_not_converging_is_an_outcome(method):
    result = method(crp.systems.ieee44_2(), max_rounds=1)
    assert (result.status, result.cost, result.rounds, len(result.history)) == ("round_limit", None, 1, 1)
    assert result.floats_exchanged == result.ledger.floats > 0


@pytest.mark.parametrize("method", BASELINES)
def test_an_infeasible_subproblem_is_an_outcome(method):
    grid = two_islands()
    result = method(replace(grid, branches=replace(grid.branches, flow_max_mw=16)))
    assert (result.status, result.cost) == ("subproblem_infeasible", None)
    assert "area" in result.message
