"""Regions in fractions, and their proof."""

import dataclasses
import math
from fractions import Fraction

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mpqp
from tests.judges.generator import degenerate_problem
from tests.judges.solved import solved


def test_the_numbers_are_those_on_the_board():
    problem = mpqp.Problem(Q=np.eye(2), H=-np.eye(2), A=[1, 1], b=0.1, lb=0, constant=0.3)
    exact = mpqp.region_at(problem, [1, 1]).exact()
    half = Fraction(1, 2)
    assert sorted(np.column_stack([exact.A, exact.b]).tolist()) == [
        [-10, -10, -1],
        [-10, 10, 1],
        [10, -10, 1],
    ]
    assert exact.primal.gain.tolist() == [[half, -half], [-half, half]]
    assert exact.primal.offset.tolist() == [Fraction(1, 20)] * 2
    assert exact.dual([1, 1]).tolist() == [Fraction(19, 20), 0, 0]
    assert exact.cost([0.5, half]) == Fraction(1, 400) - Fraction(1, 20) + Fraction(3, 10)
    assert exact.contains([0.2, 0.1])
    assert not exact.contains([0.2 + 1e-15, 0.1])
    assert "x0 = 1/2 theta0 - 1/2 theta1 + 1/20" in repr(exact)


def assert_the_same_region(region):
    exact, problem, theta = region.exact(), region.problem, region.centre
    rows = np.column_stack([exact.A, exact.b])
    assert all(
        isinstance(entry, Fraction) for entry in [*rows.flat, *exact.primal.gain.flat, exact.cost.constant]
    )
    assert all(entry.denominator == 1 for entry in rows.flat)
    assert all(math.gcd(*map(int, row)) == 1 for row in rows)
    assert exact.facets == region.facets
    np.testing.assert_allclose(exact.primal(theta).astype(float), region.primal(theta), atol=1e-9)
    assert float(exact.cost(theta)) == pytest.approx(region.cost(theta), abs=1e-8)
    if not len(region.b_eq):
        unit = (rows / np.abs(exact.A).max(axis=1, keepdims=True, initial=1)).astype(float)
        unit /= np.linalg.norm(unit[:, :-1], axis=1, keepdims=True)
        np.testing.assert_allclose(unit, np.column_stack([region.A, region.b]), atol=1e-9)
    inequality, equality, lower, upper = problem.split_dual(exact.dual(theta))
    gradient = problem.Q @ region.primal(theta) + problem.c + problem.H @ theta
    np.testing.assert_allclose(
        gradient + inequality @ problem.A + equality @ problem.A_eq - lower + upper, 0, atol=1e-8
    )


@pytest.mark.parametrize(
    "name", ["two_inputs", "facet_to_facet", "merit_order", "flat_domain", "open_quadrant"]
)
def test_it_is_the_region_that_doubles_hold(name):
    for region in solved(name).regions:
        assert_the_same_region(region)


@given(seed=st.integers(0, 2**32 - 1))
def test_degenerate_problems_are_proved(seed):
    solution = mpqp.solve(degenerate_problem(seed))
    report = solution.verify(samples=4, exact=True)
    assert report.ok, report
    assert report.checks[-1].summary.startswith(f"{len(solution.regions)} regions proved")
    assert report.law_error < 1e-12
    for region in solution.regions[:3]:
        assert_the_same_region(region)


@pytest.mark.parametrize(("error", "ok"), [(1e-10, True), (1e-5, False)])
def test_the_proof_reports_the_error_of_the_stored_laws(error, ok):
    solution = solved("two_inputs")
    table = solution.table._replace(primal=solution.table.primal * (1 + error))
    report = dataclasses.replace(solution, table=table).verify(exact=True)
    assert report.ok == ok
    assert error / 10 < report.law_error <= error * 1.01
