"""Problems in which most variables sit at a bound: one fault among many regions is caught, and none is invented."""

import dataclasses
from functools import cache

import numpy as np
import pytest

import mpqp
from mpqp.polyhedra.table import NEGLIGIBLE, joined
from mpqp.search.prepared import prepared
from mpqp.verification import Partition, second_opinion
from mpqp.verification.optimality import check_kkt
from mpqp.verification.reference import References, in_rationals


def lasso(rng, features=20, samples=40):
    X = rng.normal(size=(samples, features))
    split = np.c_[X, -X]
    c = -split.T @ rng.normal(size=samples)
    return mpqp.Problem(
        Q=split.T @ split, c=c, H=np.ones((len(c), 1)), lb=0, theta_lb=0.05, theta_ub=c.max() + 1
    )


def frontier(rng, assets=36):
    """Fully invested, with a cap on each asset and on the first third of them."""
    loadings = 0.05 * rng.normal(size=(assets, 4))
    return mpqp.Problem(
        Q=loadings @ loadings.T + np.diag(rng.uniform(0.01, 0.09, assets)), H=-rng.normal(0.08, 0.04, (assets, 1)),
        A=np.arange(assets) < assets // 3, b=0.3, A_eq=np.ones(assets), b_eq=1, lb=0, ub=0.2, theta_lb=0, theta_ub=5,
    )  # fmt: skip


def support_vectors(rng, samples=32):
    """The upper bounds are rows of A that vary with θ."""
    points = rng.normal(size=(samples, 3))
    signs = np.sign(points[:, 0] + rng.normal(size=samples))
    kernel = np.exp(-((points[:, None] - points) ** 2).mean(axis=2))
    return mpqp.Problem(
        Q=kernel * np.outer(signs, signs), c=-np.ones(samples), A=2 * np.eye(samples), F=np.full((samples, 1), 2),
        A_eq=signs, b_eq=0, lb=0, theta_lb=0.1, theta_ub=10,
    )  # fmt: skip


def supply(rng, units=32):
    """An LP, whose neighbouring active sets differ by an exchange."""
    return mpqp.Problem(
        c=rng.uniform(1, 9, units), A_eq=rng.uniform(0.1, 1, (3, units)) ** 3, F_eq=np.eye(3, 2), b_eq=[0, 0, 2],
        lb=0, ub=1, theta_lb=1, theta_ub=2,
    )  # fmt: skip


def wide_lasso(rng):
    return lasso(rng, 30, 15)


MODELS = [lasso, wide_lasso, frontier, support_vectors, supply]


@cache
def solved(model):
    solution = mpqp.solve(model(np.random.default_rng(0)))
    assert solution.status == "complete"
    assert len(solution.regions) > 15
    return solution


def partition_of(solution, **options):
    return Partition(
        prepared(solution.problem).statement, solution.chart, solution.table, solution.locator, **options
    )


def copied(solution):
    return dataclasses.replace(solution, table=solution.table._make(array.copy() for array in solution.table))


def blamed(solution):
    check, _ = check_kkt(partition_of(solution, most_unknowns=0), np.arange(len(solution.regions)))
    return {fault.region for fault in check.faults}


@pytest.mark.parametrize("model", MODELS)
def test_a_right_solution_passes_in_doubles(model):
    assert not blamed(solved(model))
    assert solved(model).verify(samples=16)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("error", [1e-5, -1e-5, np.nan])
@pytest.mark.parametrize("what", ["free variable", "variable at a bound", "multiplier", "facet"])
def test_one_wrong_number_is_traced_to_its_region(model, what, error):
    for region in np.linspace(2, len(solved(model).regions) - 2, 4).astype(int):
        solution = copied(solved(model))
        table = solution.table
        x = np.abs(table.primal[region, :, :-1]).sum(axis=1)
        array, place = {
            "free variable": (table.primal[region], x.argmax()),
            "variable at a bound": (table.primal[region], x.argmin()),
            "multiplier": (table.dual, table.active_start[region]),
            "facet": (table.facets, table.facet_start[region]),
        }[what]
        array[place, -1] += error * (
            1 + np.abs(array[place]).sum() * (1 + np.abs(table.centre[region]).max())
        )
        assert blamed(solution) == {region}


@pytest.mark.parametrize("model", MODELS)
def test_a_region_with_a_neighbours_laws_is_caught(model):
    """The laws are those of the active set, which is not optimal there."""
    solution = copied(solved(model))
    table = solution.table
    region = len(table.centre) // 2
    own = slice(*table.facet_start[region : region + 2])
    other = table.beyond[own].max()
    step = table.centre[other] - table.centre[region]
    table.centre[region] += step
    table.facets[own, -1] -= table.facets[own, :-1] @ step
    assert blamed(solution) == {region}


@pytest.mark.parametrize("number", ["twice", "unknown"])
def test_an_active_set_that_makes_no_sense_is_caught_and_spoils_no_other(number):
    solution = copied(solved(lasso))
    first = solution.table.active_start[5]
    solution.table.active[first] = solution.table.active[first + 1] if number == "twice" else 10**6
    assert blamed(solution) == {5}


@pytest.mark.parametrize("model", MODELS)
def test_the_rough_bounds_hold_and_grant_no_more_than_the_sharp(model):
    partition = partition_of(solved(model))
    regions = np.arange(len(solved(model).regions))
    [rough] = References(partition, regions)
    assert not rough.sharp
    rough = rough.take(np.arange(3, len(regions), len(regions) // 4))
    sharp = References(partition, regions).of(rough.regions)
    exact = in_rationals(partition, sharp)
    for part in ("x", "values"):
        for found in (getattr(rough, part), getattr(sharp, part)):
            # The exact laws are those of the data read as decimals, which is within the sensitivity.
            allowed = found.error + getattr(sharp, part).sensitivity
            assert (np.abs(found.value - getattr(exact, part).value) <= allowed).all()
        for granted in ("sensitivity", "terms", "leeway"):
            less, more = (getattr(getattr(each, part), granted) for each in (rough, sharp))
            assert (less <= 1.001 * more + 1e-12).all()


@pytest.mark.parametrize("model", [lasso, frontier])
def test_a_hole_is_reported_without_solving_in_rationals(model, monkeypatch):
    whole = solved(model)
    middle = np.argsort(whole.table.centre[:, 0])[len(whole.regions) // 2]
    table = joined([whole.table], np.delete(np.arange(len(whole.regions)), middle))
    table.beyond[:] = NEGLIGIBLE
    monkeypatch.setattr(Partition, "solved_at", None)
    report = dataclasses.replace(whole, table=table).verify(samples=8)
    assert [len(check.faults) for check in report.checks[:2]] == [0, 2]


@pytest.mark.parametrize("model", [lasso, frontier, support_vectors])
def test_cvxopt_finds_the_optimum_by_releasing_bounds(model):
    """From the optimiser of other prices, at which other variables are at their bounds."""
    solution = solved(model)
    problem, theta = solution.problem, solution.problem.theta_ub / 4
    statement, point = prepared(problem).statement, np.append(theta, 1.0)
    rows, equal = statement.rows, statement.equal
    x = solution.primal(theta)
    other = problem.replace(c=problem.c + problem.Q @ np.random.default_rng(1).normal(size=len(x)) / 4)
    best = mpqp.region_at(other, theta).primal(theta)
    assert ((x < 1e-12) & (best > 1e-3)).any()
    moves = second_opinion.Moves(
        problem.Q, problem.Q @ x + other.c + other.H @ theta, rows.matrix, rows.side @ point - rows.matrix @ x,
        equal.matrix, equal.side @ point - equal.matrix @ x,
    )  # fmt: skip
    move = second_opinion.suggested_move(moves, statement.units.x, np.zeros(len(x), bool), 0.0)
    assert moves.cost(move) == pytest.approx(moves.cost(best - x), rel=1e-5)


def test_the_regions_of_a_problem_of_another_size_are_refused():
    with pytest.raises(ValueError, match="not those of a problem with 36 variables"):
        dataclasses.replace(solved(lasso), problem=solved(frontier).problem).verify()
