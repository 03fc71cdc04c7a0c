"""Many periods at once, against PYPOWER and joint dispatch period by period."""

import csv
import warnings
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pypower import api as pypower

import crp
import visual
from crp.cli import main
from crp.series import relaxation, settling
from mpqp.internal import Outcome, SeparableSolver
from tests.judges.breakers import random_breaker_case
from tests.judges.cases import random_case, two_islands
from tests.judges.drawn import new_axes

GRID = crp.read_case("case30")
BASE = GRID.buses.demand_mw


def noisy(grid, count, seed=0, low=0.5, high=1.5):
    rng = np.random.default_rng(seed)
    return (
        grid.buses.demand_mw
        * rng.uniform(low, high, (count, 1))
        * rng.normal(1, 0.1, (count, len(grid.buses)))
    )


@pytest.fixture
def without_joint_dispatch(monkeypatch):
    monkeypatch.setattr(settling, "joint_dispatch", lambda *_, **__: pytest.fail("a period was not proved"))


def assert_as_joint_dispatch(grid, demand_mw, p_max_mw=None):
    series = crp.dispatch_series(grid, demand_mw, p_max_mw=p_max_mw)
    for k, demand in enumerate(demand_mw):
        units = grid.generators if p_max_mw is None else replace(grid.generators, p_max_mw=p_max_mw[k])
        own = replace(grid, buses=replace(grid.buses, demand_mw=demand), generators=units)
        joint = crp.dispatch(own, method="jed")
        assert (series.status[k], series.reason(k)) == (joint.status, joint.message)
        if series.feasible[k]:
            assert series.cost[k] == pytest.approx(joint.cost, rel=1e-7)
            assert own.generators.cost(series.p_mw[k]).sum() == pytest.approx(joint.cost, rel=1e-7)
            assert own.incidence.T @ series.flows_mw[k] == pytest.approx(
                own.injection_mw(series.p_mw[k]), abs=1e-5
            )
            assert series.lmp[k] == pytest.approx(joint.lmp, abs=1e-3, rel=1e-4, nan_ok=True)
            assert (series.p_mw[k] <= own.generators.p_max_mw + 1e-9).all()
        else:
            assert np.isnan(np.r_[series.cost[k], series.p_mw[k], series.flows_mw[k], series.lmp[k]]).all()
    return series


@pytest.mark.parametrize("name", ["case30", "case39"])
def test_every_figure_is_pypowers(without_joint_dispatch, name):
    case = getattr(pypower, name)()
    demand_mw = noisy(crp.read_case(case), 12, low=0.8, high=1.1 if name == "case39" else 1.35)
    series = crp.dispatch_series(crp.read_case(case), demand_mw)
    assert len(series.patterns) > 1
    for k in np.flatnonzero(series.feasible):
        case["bus"][:, 2] = demand_mw[k]
        with warnings.catch_warnings(action="ignore"):
            theirs = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
        assert series.cost[k] == pytest.approx(theirs["f"], rel=1e-7)
        assert series.p_mw[k] == pytest.approx(theirs["gen"][:, 1], abs=1e-2)
        assert series.flows_mw[k] == pytest.approx(theirs["branch"][:, 13], abs=1e-2)
        assert series.lmp[k] == pytest.approx(theirs["bus"][:, 13], abs=1e-2)
        assert series.branch_price[k] == pytest.approx(theirs["branch"][:, 17:19].sum(axis=1), abs=1e-2)
        assert (series.binding[k] == (theirs["branch"][:, 17:19].sum(axis=1) > 1e-3)).all()


@settings(max_examples=20)
@given(st.integers(0, 10**6), st.booleans())
def test_random_grids_with_congestion_and_breakers(seed, breakers):
    grid = crp.read_case(random_breaker_case(seed) if breakers else random_case(seed, rating=60))
    assert_as_joint_dispatch(grid, noisy(grid, 6, seed))


@pytest.mark.parametrize("grid", [crp.read_case(pypower.case30pwl()), GRID, crp.systems.ieee44_2()], ids=repr)
def test_upper_limits_that_vary_down_to_nothing_and_beyond_the_cases(without_joint_dispatch, grid):
    shares = np.random.default_rng(0).choice([0, 0.3, 1, 1.6], (20, len(grid.generators)))
    series = assert_as_joint_dispatch(grid, noisy(grid, 20, high=1.0), shares * grid.generators.p_max_mw)
    assert series.feasible.any()


@pytest.mark.parametrize("name", ["case9", "case30pwl"])
def test_a_commitment_costs_what_pypower_finds_with_those_units(without_joint_dispatch, name):
    case = getattr(pypower, name)()
    grid = crp.read_case(case)
    table = {
        "factor": [0.7, 0.7, 0.8, 0.6],
        "status 1": [1, 0, 1, 0],
        "pmin 1": [45, 45, 0, 10],
        "pmin 2": [0, 20, 50, 5],
        "pmax 2": [15, 200, 60, 90],
    }
    series = crp.dispatch_series(grid, table)
    for k, factor in enumerate(table["factor"]):
        case["bus"][:, 2] = factor * grid.buses.demand_mw
        case["gen"][0, [7, 9]] = table["status 1"][k], table["pmin 1"][k]
        case["gen"][1, [8, 9]] = table["pmax 2"][k], table["pmin 2"][k]
        with warnings.catch_warnings(action="ignore"):
            theirs = pypower.rundcopf(case, pypower.ppoption(VERBOSE=0, OUT_ALL=0))
        assert series.cost[k] == pytest.approx(theirs["f"], rel=1e-6)
        alone = crp.dispatch(series._periods.grid(grid, k), method="jed")
        assert alone.cost == pytest.approx(theirs["f"], rel=1e-6)


def test_islands():
    grid = two_islands()
    assert 0 < assert_as_joint_dispatch(grid, noisy(grid, 12, high=3)).feasible.sum() < 12


def test_an_upper_limit_below_the_lower_one_makes_its_period_infeasible():
    series = crp.dispatch_series(GRID, {"factor": [1, 1]}, p_max_mw={2: [50, -1]})
    assert series.feasible.tolist() == [True, False]
    assert "generator row 2" in series.reason(1)


LIES = {
    "a dearer dispatch": lambda found: found._replace(x=found.x + np.array([1.0, -1, 0, 0, 0, 0])),
    "a dispatch that does not balance": lambda found: found._replace(x=0.99 * found.x),
    "wrong prices": lambda found: found._replace(on_islands=found.on_islands + 0.1),
    "no dispatch": lambda found: found._replace(outcome=np.full(len(found.x), Outcome.INFEASIBLE)),
}


@pytest.mark.parametrize("lie", LIES)
def test_a_wrong_answer_from_the_solver_is_not_passed_on(monkeypatch, lie):
    solve = relaxation.Relaxation.solve
    monkeypatch.setattr(relaxation.Relaxation, "solve", lambda self, batch: LIES[lie](solve(self, batch)))
    assert assert_as_joint_dispatch(GRID, noisy(GRID, 3, high=1.0)).feasible.all()


@pytest.mark.parametrize("ignored", ["a bound", "a flow limit"])
def test_the_optimum_of_a_looser_problem_is_not_passed_on(monkeypatch, ignored):
    solve = SeparableSolver.solve

    def loosely(self, lower, upper, row_lower, row_upper, **options):
        more = np.arange(row_lower.shape[1]) * (ignored == "a flow limit")
        return solve(
            self, lower, upper + (ignored == "a bound"), row_lower - more, row_upper + more, **options
        )

    monkeypatch.setattr(SeparableSolver, "solve", loosely)
    p_max_mw = np.array([[80, 30, 50, 55, 30, 40]])
    assert assert_as_joint_dispatch(GRID, 1.3 * BASE[None], p_max_mw).binding.any()


def test_an_unbounded_cost_is_not_called_infeasible():
    units = crp.Generators(bus=[1, 1], p_min_mw=[0, -np.inf], p_max_mw=[np.inf, 0], linear=[10, 20])
    grid = crp.Grid(buses=crp.Buses(number=[1]), generators=units, branches=GRID.branches.take([]))
    with pytest.warns(RuntimeWarning, match="period 0 is unbounded"):
        assert crp.dispatch_series(grid, [[5.0]]).status.tolist() == ["unbounded"]


def test_the_shares_add_up():
    series = crp.dispatch_series(GRID, noisy(GRID, 500))
    assert sum(pattern.share for pattern in series.patterns) == pytest.approx(series.feasible.mean())
    at_limit = np.abs(series.flows_mw) > GRID.branches.flow_max_mw - 1e-5
    assert sum(count for _, count in series.limit_counts()) == at_limit.sum() == series.binding.sum()
    assert sum(
        bar.get_width() for bar in visual.congestion(series, new_axes(), most=2).patches
    ) == pytest.approx(1)
    line = visual.prices(series, new_axes(), buses=[8]).lines[0]
    np.testing.assert_array_equal(line.get_ydata()[::2], series.lmp[:, 7])
    assert "congestion pattern" in str(series)


AT_8 = np.where(GRID.buses.number == 8, 20.5, BASE)
IN_2 = np.where(GRID.buses.area == 2, BASE * 20.5 / BASE[GRID.buses.area == 2].sum(), BASE)


@pytest.mark.parametrize(
    ("text", "demand_mw", "label"),
    [
        ("time,bus 8\n2026-01-01 00:00,20.5\n", AT_8, "2026-01-01 00:00"),
        ("Load forecast\nDate;Hour;Bus_8 (MW)\n01.02.2026;007;20,5\n", AT_8, "01.02.2026 007"),
        (",8,7\n0,20.5,22.8\n", AT_8, "0"),
        ("8,7\n20.5,22.8\n", AT_8, 0),
        ("time,8\n,MW\nMon,20.5\n", AT_8, "Mon"),
        ("when,8\nMon,20.5\n", AT_8, "Mon"),
        ("bus 8\n20.5\n", AT_8, 0),
        ("hour\tArea 2\n1\t20.5\n", IN_2, "1"),
        ("factor\n0,5\n", BASE / 2, 0),
        ("total,note\n94.6,cold\n", BASE / 2, "cold"),
        (",".join(map(str, AT_8)) + "\n", AT_8, 0),
    ],
)
def test_tables_as_people_save_them(tmp_path, text, demand_mw, label):
    (tmp_path / "d.csv").write_text(text)
    series = crp.dispatch_series(GRID, tmp_path / "d.csv")
    assert (series.demand_mw[0], series.labels) == (pytest.approx(demand_mw), (label,))


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("bus 99\n1\n", "no such bus"),
        ("time,area 9\na,1\n", "the areas are 1, 2, 3"),
        ("bus 8,bsu 7\n1,2\n", "'bsu 7' is not understood"),
        ("bus 8,8\n1,2\n", "are the same"),
        ("bus 8,area 1\n1,2\n", "both set bus 8"),
        ("time,bus 8\na,1\nb,\n", "line 3, column bus 8"),
        ("coast\n150\n", "'coast' is not understood"),
        ("1.5,2.5\n", "needs a header"),
        ("time,factor\n", "no row of numbers"),
        ("factor\ninf\n", "period 0"),
    ],
)
def test_a_table_that_is_not_understood_is_refused(tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    with pytest.raises(ValueError, match=message):
        crp.dispatch_series(GRID, tmp_path / "d.csv")


@pytest.mark.parametrize(
    ("text", "message"), [("0.5\n0.7\n", "as a factor"), ("time,1,2,3\na,5,5,5\n", "as buses")]
)
def test_a_guess_is_announced(tmp_path, text, message):
    (tmp_path / "d.csv").write_text(text)
    with pytest.warns(crp.GridWarning, match=message):
        assert crp.dispatch_series(GRID, tmp_path / "d.csv").feasible.all()


def test_data_frames():
    hours = pd.date_range("2026-01-01", periods=2, freq="h")
    named = crp.dispatch_series(
        GRID, pd.DataFrame({8: [20.5, 20.5]}, index=hours), p_max_mw=pd.DataFrame({1: [10, 20]})
    )
    assert (named.labels, named.p_mw[:, 0]) == (tuple(hours), pytest.approx([10, 20]))
    for frame in (pd.DataFrame([AT_8]), pd.DataFrame([AT_8], columns=GRID.buses.number).iloc[:, ::-1]):
        assert crp.dispatch_series(GRID, frame).demand_mw[0] == pytest.approx(named.demand_mw[0])


def test_an_array_of_the_wrong_shape_gets_advice():
    with pytest.raises(crp.InvalidGrid, match=r"shape \(24,\).*'factor'"):
        crp.dispatch_series(GRID, np.ones(24))


def test_the_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("cost.csv").write_text('when,factor,pmax 1\n"=1+1",1,80\n"noon, hot",1.3,80\n-3,3,80\n')
    assert main(["series", "case30", "cost.csv", "-o", "."]) == 2
    assert main(["series", "case30", "cost.csv", "-o", "out", "--plot"]) == 0
    assert "3 periods, 1 infeasible, 2 optimal" in capsys.readouterr().out
    costs, prices = (
        list(csv.DictReader(Path("out", name).read_text().splitlines())) for name in ("cost.csv", "lmp.csv")
    )
    assert [(row["when"], row["status"]) for row in costs] == [
        ("'=1+1", "optimal"),
        ("noon, hot", "optimal"),
        ("-3", "infeasible"),
    ]
    assert (float(costs[0]["cost"]), float(prices[0]["bus 1"])) == pytest.approx((565.206, 3.7892), abs=1e-3)
    assert Path("out/series.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("label", "said", "periods"), [("Total:", "leaving out", 3), ("Gesamt", "sum of the others", 4)]
)
def test_a_row_of_totals_is_never_silently_a_period(tmp_path, label, said, periods):
    path = tmp_path / "demands.csv"
    path.write_text(f"time,bus 5,bus 7\na,10.5,20\nb,12,21\nc,0,22\n{label},22.5,63\n")
    with pytest.warns(crp.GridWarning, match=said) as caught:
        series = crp.dispatch_series(crp.read_case("case30"), path)
    assert caught[0].filename == __file__
    assert series.labels == ("a", "b", "c", label)[:periods]
    assert len(series.cost) == periods
