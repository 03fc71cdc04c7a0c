"""The answers with integer variables, against closed forms and against trying every assignment."""

import numpy as np
import pytest

import mpqp
from mpqp.mixed.assignments import Assignments
from tests.judges.mixed_problems import (
    commitment,
    complaint,
    integers,
    random_mixed,
    stored,
    switched,
    telling_points,
)


def fixed_charge(quadratic=0.0, big=1e6):
    """A demand is bought at 3, or made at 1 in a plant that costs 10 to run."""
    return mpqp.Problem(
        Q=np.diag([quadratic, 0, 0]), c=[1, 3, 10], A=[1, 0, -big], A_eq=[1, 1, 0], F_eq=1, lb=0,
        theta_lb=0, theta_ub=20, x_names=["make", "buy", "on"], binary="on",
    )  # fmt: skip


# In 1141 a flat domain was once taken for flatter still.
@pytest.mark.parametrize("seed", [*range(100), 1141])
def test_small_problems_match_enumeration(seed):
    solution = mpqp.solve(random_mixed(seed))
    assert solution.status in ("complete", "infeasible")
    assert not complaint(solution, telling_points(solution, seed, 6))


@pytest.mark.parametrize("seed", range(20))
def test_units_make_no_difference(seed):
    p, rng = random_mixed(seed), np.random.default_rng(seed)
    x, t, r, k = (10 ** rng.uniform(-4, 4, size) for size in (p.n_x, p.n_theta, len(p.b), 1))
    x[integers(p)] = 1
    other = p.replace(
        Q=k * p.Q * np.outer(x, x), c=k * p.c * x, H=k * p.H * np.outer(x, t), A=p.A * np.outer(r, x), b=p.b * r,
        F=p.F * np.outer(r, t), A_eq=p.A_eq * x, F_eq=p.F_eq * t, lb=p.lb / x, ub=p.ub / x,
        theta_lb=p.theta_lb / t, theta_ub=p.theta_ub / t,
    )  # fmt: skip
    thetas = telling_points(solution := mpqp.solve(p), seed, 100)
    costs = mpqp.solve(other).cost(thetas / t, outside="nan") / k
    np.testing.assert_allclose(costs, solution.cost(thetas, outside="nan"), 1e-6, 1e-6)


@pytest.mark.parametrize(("name", "winners"), [("switched_2", 10), ("switched_4", 91), ("commitment_8", 55)])
def test_stored_problems_keep_few_regions_besides_the_winners(name, winners):
    solution = mpqp.solve(stored(name))
    assert solution.status == "complete"
    assert winners <= len(solution.regions) <= 1.5 * winners
    assert not complaint(solution, telling_points(solution, 0, 4))
    assert solution.verify(samples=30)


def test_a_big_m_leaks_nothing():
    solution = mpqp.solve(fixed_charge())
    demand = np.array([0, 1e-5, 4.999, 5.001, 20])[:, None]
    np.testing.assert_allclose(solution.cost(demand), np.minimum(3 * demand, 10 + demand).ravel())
    spans = {region.assignment["on"]: np.sort(region.vertices.ravel()) for region in solution.regions}
    np.testing.assert_allclose([spans[0], spans[1]], [[0, 5], [5, 20]], atol=1e-9)
    assert "rival" in [facet.kind for facet in solution.regions[0].facets]
    assert "another" in solution.regions[0]._repr_latex_()


def test_the_dual_prices_changes_that_keep_the_assignment():
    solution = mpqp.solve(problem := fixed_charge(0.1))
    for demand, price in ((2, 3), (12, 2.2)):
        assert -problem.split_dual(solution.dual(demand)).equality == pytest.approx([price])
        np.testing.assert_allclose(
            solution.regions[solution.locate(demand)].dual(demand), solution.dual(demand)
        )


def test_at_a_jump_the_lower_side_is_right():
    steps = mpqp.solve(mpqp.Problem(c=1, A=-1, F=-1, lb=0, ub=5, integer=[0], theta_lb=0, theta_ub=6))
    thetas = np.array([0, 1e-6, 1, 2.5, 3, 3 + 1e-6, 5, 5.1])
    np.testing.assert_array_equal(steps.cost(thetas[:, None], outside="nan"), [0, 1, 1, 3, 3, 4, 5, np.nan])


def test_an_assignment_may_win_on_a_line_alone():
    problem = mpqp.Problem(
        c=-1, A=[[9], [9]], F=[[1, -1], [-1, 1]], b=[9, 9], binary=0, theta_lb=-2, theta_ub=2
    )
    solution = mpqp.solve(problem)
    assert solution.cost([[0.3, 0.3], [0.3, 0.30001], [2, 2]]).tolist() == [-1, 0, -1]
    line = solution.regions[solution.locate([0.3, 0.3])]
    np.testing.assert_allclose(np.sort(line.vertices, axis=0), [[-2, -2], [2, 2]])
    assert line.contains([1, 1])
    assert not line.contains([1, 1.001])


def test_the_regions_of_an_lp_do_not_overlap():
    solution = mpqp.solve(problem := commitment(6, quadratic=False))
    thetas = np.random.default_rng(0).uniform(problem.theta_lb, problem.theta_ub, (3000, 2))
    assert sum(region.contains(thetas).astype(int) for region in solution.regions).max() == 1
    assert not complaint(solution, telling_points(solution, 0, 6))
    assert solution.verify(samples=30)


@pytest.mark.parametrize(
    ("status", "data"),
    [
        ("infeasible", {"A_eq": [0, 2], "b_eq": 1}),
        ("infeasible", {"A": [[1, 0], [-1, 0]], "b": [0, -1]}),
        ("unbounded", {"c": [1, 0]}),
    ],
)
def test_without_a_solution(status, data):
    solution = mpqp.solve(mpqp.Problem(**data, binary=1, theta_lb=0, theta_ub=1))
    assert (solution.status, len(solution.regions), solution.locate(0.5)) == (status, 0, -1)
    assert solution.verify(samples=8)


def test_the_generated_plant_is_the_stored_one():
    for keyword in ("Q", "A", "b", "F", "lb", "ub", "theta_ub", "binary"):
        np.testing.assert_allclose(
            getattr(switched(4), keyword), getattr(stored("switched_4"), keyword), atol=1e-15
        )


def test_assignments_that_tie_at_one_point_are_pruned_and_none_that_wins_near_it(monkeypatch):
    """Every sequence of modes costs nothing at the origin, so no tangent plane shows that one loses beside it."""
    solved = []
    leaf = Assignments.leaf
    monkeypatch.setattr(
        Assignments, "leaf", lambda *given, **options: solved.append(1) or leaf(*given, **options)
    )
    solution = mpqp.solve(switched(6), workers=1)
    assert len(solved) < 56
    angles = np.linspace(0, 2 * np.pi, 6, endpoint=False) + 0.1
    thetas = np.c_[np.cos(angles), np.sin(angles)] * np.geomspace(0.01, 5, 6)[:, None]
    assert not complaint(solution, thetas)
    assert solution.verify(samples=60)
