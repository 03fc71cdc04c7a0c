from dataclasses import replace
from importlib import import_module

import numpy as np
import pytest
from pypower.api import ppoption, rundcopf
from pypower.idx_bus import LAM_P, VA

import crp
from crp.baselines import jed
from crp.baselines.jed import joint_dispatch
from crp.solvers.sparse import solve_interior
from tests.judges.cases import random_case, two_islands

pytestmark = pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")


def assert_matches_pypower(case):
    result = joint_dispatch(crp.read_case(case))
    tight = dict.fromkeys(["PDIPM_GRADTOL", "PDIPM_COMPTOL", "PDIPM_COSTTOL"], 1e-9)
    oracle = rundcopf(case, ppoption(VERBOSE=0, OUT_ALL=0, **tight))
    assert result.status == ("optimal" if oracle["success"] else "infeasible")
    if not oracle["success"]:
        return
    assert result.cost == pytest.approx(oracle["f"], rel=1e-8)
    assert result.lower_bound == pytest.approx(oracle["f"], rel=1e-8)
    assert result.lmp == pytest.approx(oracle["bus"][:, LAM_P], abs=1e-4)
    assert result.angle_deg == pytest.approx(oracle["bus"][:, VA], abs=1e-3)


@pytest.mark.parametrize("name", crp.systems.IEEE_CASES)
def test_public_cases_match_pypower(name):
    assert_matches_pypower(getattr(import_module(f"pypower.{name}"), name)())


@pytest.mark.parametrize("seed", range(12))
def test_taps_shifts_shunts_and_congestion_match_pypower(seed):
    assert_matches_pypower(random_case(seed))


@pytest.mark.parametrize(
    ("name", "cost", "flows"),
    [
        ("six-bus", 3080, [50]),
        ("ieee44-1", 13289.98, [0.66, -8.97]),
        ("ieee44-2", 5653.94, [-37.22, -42.78]),
        ("ieee448", 831391.82, [40, 40, -40, 40]),
    ],
)
def test_built_in_systems(name, cost, flows):
    result = joint_dispatch(crp.read_case(name))
    assert result.cost == pytest.approx(cost, abs=0.005)
    assert [tie.flow_mw for tie in result.tie_lines] == pytest.approx(flows, abs=0.005)


def test_islands_have_their_own_prices_and_an_empty_one_has_none():
    result = joint_dispatch(two_islands())
    assert result.cost == pytest.approx(700)
    assert result.lmp == pytest.approx([10, 10, 30, 30, np.nan], nan_ok=True)


def test_one_bus_needs_no_branch():
    case = random_case(0)
    case |= {"bus": case["bus"][:1], "branch": [], "gen": case["gen"][0], "gencost": [2, 0, 0, 2, 3, 0]}
    case["gen"][[0, 9]] = case["bus"][0, 0], 0
    assert joint_dispatch(crp.read_case(case)).cost == pytest.approx(3 * case["bus"][0, [2, 4]].sum())


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"generators": two_islands(15).generators}, "island of bus 3 (area 1, 2) has a demand of 20 MW"),
        (
            {"branches": replace(two_islands().branches, flow_max_mw=16)},
            "branch row 2 (3-4) from area 1 to area 2 by 4 MW",
        ),
        (
            {"branches": replace(two_islands().branches, flow_min_mw=10, angle_max_deg=0)},
            "branch row 1 (1-2): no flow meets both",
        ),
        ({"interfaces": [crp.Interface(weights={0: 1, 1: 2}, max_mw=45, name="all")]}, "'all' by 5 MW"),
    ],
)
def test_infeasibility_names_its_cause(changes, message):
    result = joint_dispatch(replace(two_islands(), **changes))
    assert (result.status, result.cost) == ("infeasible", None)
    assert message in result.message


def test_endless_trade_is_unbounded():
    grid = crp.systems.six_bus()
    result = joint_dispatch(replace(grid, generators=replace(grid.generators, quadratic=0)))
    assert (result.status, result.cost) == ("unbounded", None)


@pytest.mark.parametrize(
    "spoil", [lambda a: replace(a, x=a.x * 1.001), lambda a: replace(a, price=a.price * 1.01)]
)
def test_a_wrong_answer_from_a_solver_is_never_called_optimal(monkeypatch, spoil):
    def wrong(program, **options):
        return spoil(solve_interior(program, **options))

    grid = crp.systems.ieee44_2()
    monkeypatch.setattr(jed, "solve_interior", wrong)
    rescued = joint_dispatch(grid)
    assert rescued.cost == pytest.approx(5653.94, abs=0.005)
    assert rescued.lmp[0] == pytest.approx(33.1424, abs=1e-3)
    monkeypatch.setattr(jed, "solve_vertex", wrong)
    assert joint_dispatch(grid).status == "numerical_error"
