"""The walk proves its optimum where two nearly opposite rows make a region thin and steep."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import crp
import mpqp
from crp.area.area import Area
from crp.coordinator.area_cost import Piece
from crp.messages import Query
from tests.judges.opposite_rows import KINDS, joint_minimum, nearly_opposite

pytestmark = pytest.mark.filterwarnings("ignore:.*opposite")


def assert_proved(problems):
    found = crp.walk(problems)
    least = joint_minimum(problems)
    assert found.status == "optimal"
    assert found.cost == pytest.approx(least, rel=1e-6, abs=1e-6)
    assert found.lower_bound <= least + 1e-8 * max(abs(least), 1)


def test_an_optimum_on_the_edge_of_a_steep_region():
    found = crp.walk(nearly_opposite("dense", 6))
    assert found.status == "optimal"
    assert found.cost == pytest.approx(-16.4820746, abs=1e-7)


@pytest.mark.parametrize("seed", [26, 36, 57, 75, 105, 152, 175, 180, 262, 341, 414])
def test_the_hardest_generated_problems(seed):
    assert_proved(nearly_opposite("dense", seed))


def test_a_steep_multiplier_stays_positive_beside_a_facet_that_is_nearly_its_own():
    assert_proved(nearly_opposite("diagonal", 161))


@settings(max_examples=15)
@given(kind=st.sampled_from(KINDS), seed=st.integers(0, 2**32 - 1))
def test_generated_problems_against_clarabel(kind, seed):
    assert_proved(nearly_opposite(kind, seed))


def test_a_steep_regions_cost_is_doubted_for_the_step_taken_and_not_for_the_longest():
    rows = [[1, 1, 1], [1, 1 + 2**-13, 1 - 2**-14]]
    weights, c = np.array([2, 3, 5]) / 128, np.array([10, 20, 30])
    problem = mpqp.Problem(Q=np.diag(weights), c=c, A_eq=rows, F_eq=np.eye(2), lb=0, ub=1e4)
    area, state = Area(problem, np.arange(2), np.eye(2)), np.array([9000.0, 9000.0])
    area.introduce()
    piece = Piece(1, state, area.answer(Query(state, with_outlook=True)))
    # Along (1, 1) the same rows read x₁ + x₂ + x₃ = θ and 2 x₂ = x₃, and nothing is steep.
    plain = np.array([[1, 1, 1], [0, 2, -1]])
    kkt = np.block([[np.diag(weights), plain.T], [plain, np.zeros((2, 2))]])
    x = np.linalg.solve(kkt, np.r_[-c, 9010, 0])[:3]
    cost = weights @ x**2 / 2 + c @ x
    assert cost - piece.cost(state + 10) <= piece.doubt(state + 10) <= 1e-7 * cost
    assert piece.cost(state + 10) == pytest.approx(cost, rel=1e-8)
