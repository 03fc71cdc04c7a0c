"""Partitions with known answers, and what a region tells of itself."""

import gc
import pickle
import weakref

import daqp
import numpy as np
import pytest
from scipy.optimize import linprog

import mpqp
from tests.judges.oracle import depth
from tests.judges.solved import problem_named, solved


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("two_inputs", 9),
        ("facet_to_facet", 12),
        ("integrators_2_10", 177),
        ("integrators_3_8", 225),
        ("masses_2_6", 901),
    ],
)
def test_partition_agrees_with_a_pointwise_solver(name, count):
    solution = solved(name)
    problem = solution.problem
    assert (solution.status, len(solution.regions)) == ("complete", count)
    thetas = np.random.default_rng(0).uniform(problem.theta_lb, problem.theta_ub, (1000, problem.n_theta))
    x, cost = solution.primal(thetas, outside="nan"), solution.cost(thetas, outside="nan")
    holders = sum(depth(region, thetas) > 0 for region in solution.regions)
    for k, theta in enumerate(thetas):
        data = (
            problem.Q.copy(),
            problem.c + problem.H @ theta,
            problem.A.copy(),
            problem.b + problem.F @ theta,
        )
        expected, value, flag, _ = daqp.solve(*data, primal_tol=1e-10)
        assert holders[k] == (flag == 1) == (not np.isnan(cost[k]))
        if flag == 1:
            np.testing.assert_allclose(
                np.append(x[k], cost[k]), np.append(expected, value), rtol=0, atol=1e-7
            )
    assert solution.verify(samples=20).ok


def test_slivers_do_not_stop_the_search():
    solution = solved("masses_3_3")
    assert solution.status == "complete"
    assert solution.verify(samples=20).ok


def test_merit_order():
    solution = solved("merit_order")
    t = np.linspace(0, 70, 141)
    expected = np.select(
        [t <= 10, t <= 50], [10 * t + t**2 / 2, 20 * t - 50], 800 + 10 * (t - 40) + (t - 40) ** 2 / 2
    )
    np.testing.assert_allclose(solution.cost(t[:, None]), expected, atol=1e-9)
    assert len(solution.regions) == 3
    assert solution.locate(70.001) == -1
    price = -solution.problem.split_dual(solution.dual(30)).equality @ [1, 2]
    assert price == pytest.approx(20)


def test_open_quadrant():
    solution = solved("open_quadrant")
    thetas = np.random.default_rng(0).uniform(0, 1, (200, 2)) * np.logspace(-3, 9, 200)[:, None]
    np.testing.assert_allclose(solution.cost(thetas), -np.minimum(thetas[:, 0], 2 * thetas[:, 1]), rtol=1e-12)
    assert solution.status == "complete"
    assert sum(depth(region, thetas) > 0 for region in solution.regions).tolist() == [1] * 200
    for region in solution.regions:
        np.testing.assert_allclose(region.vertices, [[0, 0]], atol=1e-12)
        assert len(region.rays) == 2
        assert (region.A @ region.rays.T <= 1e-12).all()
        assert region.radius == np.inf


def test_flat_domain():
    solution = solved("flat_domain")
    (region,) = solution.regions
    assert solution.cost([0.4, 0.8]) == pytest.approx(0.08)
    assert solution.locate([[0.4, 0.8001], [0.51, 1.02]]).tolist() == [-1, -1]
    np.testing.assert_allclose(sorted(region.vertices.tolist()), [[-0.5, -1], [0.5, 1]])
    np.testing.assert_allclose(region.A_eq @ [1, 2], region.b_eq, atol=1e-14)
    assert not (region.A @ [0.4, 0.7] <= region.b).all()


def test_distant_box():
    solution = solved("distant_box")
    t = np.linspace(1e6, 1e6 + 4, 17)[:, None]
    assert len(solution.regions) == 2
    np.testing.assert_allclose(solution.primal(t), np.maximum(0, t - 1000003), atol=1e-9)
    assert mpqp.region_at(solution.problem, 1000003.5).cost(1000003.5) == pytest.approx(0.125, abs=1e-9)
    assert solution.locate(1000004.0001) == -1


@pytest.mark.parametrize("name", ["two_inputs", "facet_to_facet", "integrators_3_8"])
def test_facets_are_irredundant_and_know_their_constraint(name):
    solution = solved(name)
    problem = solution.problem
    for region in solution.regions[:: 1 + len(solution.regions) // 20]:
        for k, (constraint, kind) in enumerate(region.facets):
            loosened = region.b + (np.arange(len(region.b)) == k)
            assert -linprog(-region.A[k], region.A, loosened, bounds=(None, None)).fun > region.b[k] + 1e-9
            theta = region.vertices[np.abs(region.vertices @ region.A[k] - region.b[k]) < 1e-9].mean(axis=0)
            if kind == "parameter":
                vanishing = theta - getattr(problem, constraint.kind)
            else:
                slack = problem.b + problem.F @ theta - problem.A @ region.primal(theta)
                vanishing = region.dual(theta) if kind == "dual" else slack
            assert vanishing[constraint.row] == pytest.approx(0, abs=1e-8)
            assert (kind == "dual") == (constraint.kind == "A" and constraint.row in region.active_set)


def test_coefficients_centre_and_polytope():
    problem = problem_named("two_inputs").replace(Q_theta=[[2, 1], [1, 4]], c_theta=[1, -1], constant=7)
    area = 0
    for region in mpqp.solve(problem).regions:
        theta, cost = region.centre, region.cost
        x = region.primal.gain @ theta + region.primal.offset
        value = theta @ cost.hessian @ theta / 2 + cost.linear @ theta + cost.constant
        assert value == pytest.approx(problem.objective(x, theta))
        envelope = problem.H.T @ x + problem.Q_theta @ theta + problem.c_theta
        np.testing.assert_allclose(cost.gradient(theta), envelope, atol=1e-10)
        peer = region.to_polytope()
        assert region.radius == pytest.approx(peer.chebR, abs=1e-6)
        assert depth(region, theta[None]) == pytest.approx(region.radius)
        u, v = region.vertices.T
        area += abs(u @ np.roll(v, 1) - v @ np.roll(u, 1)) / 2
    assert area == pytest.approx(9)


@pytest.mark.parametrize("name", ["facet_to_facet", "integrators_2_10", "integrators_3_8", "merit_order"])
def test_vertices_are_found_and_points_past_the_boundary_are_not(name):
    solution = solved(name)
    vertices = np.vstack([region.vertices for region in solution.regions])
    expected = np.vstack([region.primal(region.vertices) for region in solution.regions])
    np.testing.assert_allclose(solution.primal(vertices), expected, atol=1e-7)
    for vertex in vertices[:: 1 + len(vertices) // 100]:
        assert mpqp.region_at(solution.problem, vertex).contains(vertex)
    for direction in np.random.default_rng(0).normal(size=(20, solution.problem.n_theta)):
        beyond = vertices[(vertices @ direction).argmax()] + 1e-5 * direction / np.linalg.norm(direction)
        assert solution.locate(beyond) == -1
        with pytest.raises(mpqp.OutsideDomain):
            mpqp.region_at(solution.problem, beyond)


def test_region_at_leans_the_way_it_is_asked():
    problem = problem_named("merit_order")
    assert mpqp.region_at(problem, 10, direction=-1).contains(5)
    assert mpqp.region_at(problem, 10, direction=1).contains(15)
    assert mpqp.region_at(problem, 70, direction=1).contains(65)


def test_an_unpruned_region_is_the_same_set():
    problem = problem_named("integrators_2_10")
    pruned, whole = (mpqp.region_at(problem, [3, -1], prune=prune) for prune in (True, False))
    assert len(whole.b) > len(pruned.b)
    assert whole.radius == pytest.approx(pruned.radius)
    assert whole.contains(pruned.vertices).all()
    assert pruned.contains(whole.vertices).all()


def test_region_at_reduces_once_and_lets_the_problem_go(monkeypatch):
    calls, reduce = [], mpqp.search.prepared.reduce
    monkeypatch.setattr(mpqp.search.prepared, "reduce", lambda problem: calls.append(1) or reduce(problem))
    problem = problem_named("two_inputs")
    assert mpqp.region_at(problem, [0, 0]).active_set != mpqp.region_at(problem, [1, 1]).active_set
    assert calls == [1]
    alive = weakref.ref(problem)
    del problem
    gc.collect()
    assert alive() is None


def test_lookup_shapes_and_points_outside():
    solution = solved("two_inputs")
    thetas = np.array([[1.0, 1.0], [9.0, 0.0], [np.nan, 0.0], [np.inf, 0.0]])
    assert (solution.locate(thetas) >= 0).tolist() == [True, False, False, False]
    for method, shape in ((solution.primal, (2,)), (solution.dual, (4,)), (solution.cost, ())):
        assert np.shape(method(thetas[0])) == shape
        assert method(np.zeros((0, 2))).shape == (0, *shape)
        values = method(thetas, outside="nan")
        np.testing.assert_array_equal(values[0], method(thetas[0]))
        assert np.isnan(values[1:]).all()
        assert np.isnan(method(thetas[1], outside="nan")).all()
        with pytest.raises(mpqp.OutsideDomain, match="row 1; 3 of 4"):
            method(thetas)
        with pytest.raises(mpqp.OutsideDomain, match="outside the parameter set"):
            method(thetas[1])
        with pytest.raises(ValueError, match=r"shape \(3,\); expected \(2,\)"):
            method(np.zeros(3))
        with pytest.raises(ValueError, match="'raise' or 'nan'"):
            method(thetas[0], outside="clip")


def test_lookup_reads_any_kind_of_array():
    solution = solved("two_inputs")
    expected = solution.primal(np.array([1.0, -1.0]))
    strided, frozen = np.array([1.0, 7.0, -1.0])[::2], np.frombuffer(np.array([1.0, -1.0]).tobytes())
    for theta in (
        [1, -1],
        np.array([1, -1]),
        np.array([1, -1], "f4"),
        np.array([1, -1], ">f8"),
        strided,
        frozen,
    ):
        np.testing.assert_array_equal(solution.primal(theta), expected)
    np.testing.assert_array_equal(solution.primal(np.array([[1.0, 0.0], [-1.0, 0.0]]).T)[0], expected)
    np.testing.assert_array_equal(pickle.loads(pickle.dumps(solution)).primal(strided), expected)
