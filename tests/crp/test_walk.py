"""The walk on general problems, and the parts that its proof rests on."""

import numpy as np
import pytest
from cvxopt import matrix, solvers
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.linalg import block_diag

import crp
import mpqp
from crp.area.area import Area
from crp.area.grid_area import GridArea
from crp.coordinator.area_cost import AreaCost
from crp.coordinator.space import Space
from crp.messages import Introduction, Query, Rows
from tests.judges.random_areas import awkward_grid


def tracking(target, **more):
    """min ½(x − target)² with x = θ."""
    return mpqp.Problem(Q=[[1]], c=[-target], constant=target**2 / 2, A_eq=[[1]], F_eq=[[1]], **more)


def random_problem(rng, n_theta):
    """Jointly convex with a singular Hessian, and feasible at θ = 0."""
    n, rows = rng.integers(1, 5), rng.integers(1, 6)
    root = rng.integers(-2, 3, (rng.integers(3), n + n_theta))
    joint = root.T @ root
    return mpqp.Problem(
        Q=joint[:n, :n],
        H=joint[:n, n:],
        Q_theta=joint[n:, n:],
        c=rng.integers(-4, 5, n),
        c_theta=rng.integers(-2, 3, n_theta),
        A=rng.integers(-2, 3, (rows, n)),
        b=rng.integers(1, 4, rows),
        F=rng.integers(-2, 3, (rows, n_theta)),
        lb=-3,
        ub=3,
        theta_lb=-5,
        theta_ub=5,
    )


def joint_minimum(problems):
    def diagonal(key):
        return block_diag(*(getattr(p, key) for p in problems))

    def stacked(key):
        return np.concatenate([getattr(p, key) for p in problems])

    Q = np.block([[diagonal("Q"), stacked("H")], [stacked("H").T, sum(p.Q_theta for p in problems)]])
    c = np.append(stacked("c"), sum(p.c_theta for p in problems))
    G = np.vstack([np.c_[diagonal("A"), -stacked("F")], np.eye(len(c)), -np.eye(len(c))])
    h = np.r_[stacked("b"), np.tile(np.append(stacked("ub"), problems[0].theta_ub), 2)]
    options = {"show_progress": False, "abstol": 1e-9, "reltol": 1e-9}
    return solvers.qp(*map(matrix, (Q, c, G, h)), options=options)["primal objective"]


@settings(max_examples=60)
@given(st.integers(0, 10**6))
def test_the_walk_agrees_with_one_big_qp(seed):
    rng = np.random.default_rng(seed)
    n_theta = rng.integers(1, 4)
    problems = [random_problem(rng, n_theta) for _ in range(rng.integers(1, 4))]
    found = crp.walk(problems)
    assert found.status == "optimal", found.message
    assert found.cost == pytest.approx(joint_minimum(problems), abs=1e-6)
    assert found.gap <= 1e-6
    for problem, outcome in zip(problems, found.outcomes, strict=True):
        inequality, _, lower, upper = problem.split_dual(outcome.dual)
        gradient = problem.Q @ outcome.x + problem.c + problem.H @ found.theta
        assert gradient + inequality @ problem.A - lower + upper == pytest.approx(0, abs=1e-4)


def test_consensus_is_the_mean_and_the_multipliers_balance():
    found = crp.walk([tracking(1), tracking(2), tracking(9)])
    assert (found.status, found.rounds) == ("optimal", 1)
    assert found.theta == pytest.approx([4])
    assert [outcome.dual[0] for outcome in found.outcomes] == pytest.approx([-3, -2, 5])


@pytest.mark.parametrize("unit", [1e-4, 1e4])
def test_the_unit_of_theta_does_not_matter(unit):
    found = crp.walk([tracking(t, ub=3).replace(F_eq=[[unit]]) for t in (1, 9)])
    assert found.status == "optimal"
    assert found.theta * unit == pytest.approx([3])


def test_a_far_optimum_is_reached():
    found = crp.walk([mpqp.Problem(c=[1], A=[[-1], [-1]], b=[-1e6, 1e6], F=[[1], [-1]])])
    assert found.status == "optimal"
    assert found.theta == pytest.approx([1e6])


def test_disjoint_parameter_sets_are_infeasible():
    found = crp.walk([tracking(0, theta_ub=1), tracking(0), tracking(0, lb=2)])
    assert (found.status, found.theta, found.cost) == ("infeasible", None, None)
    assert found.message == "no boundary state satisfies area 0 and area 2 together"


def test_an_area_whose_equality_is_part_of_the_conflict_is_named():
    found = crp.walk([tracking(0, lb=1, ub=1), tracking(0), tracking(0, lb=2)])
    assert found.message == "no boundary state satisfies area 0 and area 2 together"


def test_contradictory_equalities_are_infeasible_before_any_round():
    found = crp.walk([tracking(0, lb=1, ub=1), tracking(0, lb=2, ub=2)])
    assert (found.status, found.rounds) == ("infeasible", 0)


@pytest.mark.parametrize(
    ("problems", "complaint"),
    [
        ([], "at least one"),
        (tracking(0), "must be a list"),
        ([tracking(0), mpqp.Problem(c=[1], theta_lb=[0, 0])], "problem 1 has 2 parameters"),
        ([mpqp.Problem(Q=[[1]], H=[[1]])], "not convex in x and θ together"),
        ([mpqp.Problem(Q=[[1]], H=[[2]], Q_theta=[[1]])], "not convex in x and θ together"),
    ],
)
def test_what_cannot_be_walked_is_refused(problems, complaint):
    with pytest.raises(mpqp.InvalidProblem, match=complaint):
        crp.walk(problems)


@settings(max_examples=15)
@given(st.integers(0, 10**6))
def test_no_plane_or_wall_cuts_off_a_true_cost(seed):
    rng = np.random.default_rng(seed)
    area = GridArea(max(crp.split(awkward_grid(seed)).parts, key=lambda part: len(part.grid.generators)))
    introduction = area.introduce()
    if len(introduction.walls.b):
        return
    model, (A, b) = AreaCost(introduction), (introduction.equalities.A, introduction.equalities.b)
    for state in rng.normal(0, 60, (8, A.shape[1])):
        state = state - np.linalg.lstsq(A, A @ state - b)[0]
        model.learn(state, area.answer(Query(state, True, rng.normal(0, 10, len(state)))))
    for piece in model.pieces:
        assert model.floor(piece.about) == pytest.approx(piece.reply.value, rel=1e-8, abs=1e-6)
        assert model.walls.contains(piece.about)


def test_the_outlook_of_a_merit_order_is_its_supply_curve():
    merit = mpqp.Problem(c=[10, 20, 50], A_eq=[[1, 1, 1]], F_eq=[[1]], lb=0, ub=[4, 3, 2])
    reply = crp.walk([merit], start=[1]).ledger.sent_by(0)[1].message
    upward = reply.region.A[reply.outlook.facets, 0] > 0
    assert reply.outlook.rises[upward] == pytest.approx([10, 40, np.inf])
    # The third unit's line, 50θ − 250, meets the first's at 6.25; capacity ends at 9.
    assert reply.outlook.distances[upward] == pytest.approx([0, 2.25, 5])


def test_the_support_has_the_slope_asked_for_and_touches_the_cost():
    area = Area(mpqp.Problem(c=[10, 20], A_eq=[[1, 1]], F_eq=[[1]], lb=0, ub=4), np.arange(1), np.eye(1))
    area.introduce()
    support = area.answer(Query(np.array([7.0]), False, np.array([15.0]))).support
    assert [support.A.item(), 4 * 15 - support.b.item()] == pytest.approx([15, 40])


def test_a_bend_is_the_change_of_curvature():
    # Two units share θ until the first is full: the second derivative goes from ½ to 1.
    shared = mpqp.Problem(Q=np.eye(2), A_eq=[[1, 1]], F_eq=[[1]], ub=[1, None])
    bends = [crp.walk([shared], start=[at]).ledger.sent_by(0)[1].message.outlook.bends[0] for at in (0, 5)]
    assert bends == pytest.approx([0.5, -0.5])


@pytest.mark.parametrize("seed", range(5))
def test_a_row_that_another_areas_equality_holds_constant_has_no_slope(seed):
    turn = np.linalg.qr(np.random.default_rng(seed).normal(size=(3, 3)))[0]
    held, none = Rows(turn[:1], np.array([70.0])), Rows.none(3)
    space = Space([Introduction(np.arange(3), np.eye(3), each, none) for each in (held, none)], 3)
    rows = Rows(turn[:2], np.array([70.0, 70.0]))
    stacked = space.stacked(space.from_theta(rows), [none, rows])
    assert stacked.A.any(axis=1).tolist() == [False, True, False, True]
    assert stacked.b == pytest.approx([0, 70, 0, 70], abs=1e-12)
