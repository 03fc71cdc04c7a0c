"""`verify` must reject what is wrong."""

import dataclasses
from pathlib import Path

import numpy as np
import pytest

import mpqp
from mpqp.polyhedra.polyhedron import normalised, support
from mpqp.polyhedra.table import NEGLIGIBLE, UNCROSSED, joined
from mpqp.search.prepared import Prepared
from mpqp.search.workspace import Workspace
from tests.judges.solved import problem_named, solved

NAMES = ["two_inputs", "facet_to_facet", "integrators_2_10", "merit_order", "open_quadrant"]


def with_regions(solution, rows):
    table = joined([solution.table], np.array(rows))
    table.beyond[:] = NEGLIGIBLE
    return dataclasses.replace(solution, table=table)


def failed(solution, samples=10):
    report = solution.verify(samples=samples)
    assert bool(report) == ("FAIL" not in str(report)) == str(report).startswith("Verified")
    return {check.name for check in report.checks if not check.ok}


@pytest.mark.parametrize("name", NAMES)
def test_the_same_regions_pass(name):
    assert not failed(with_regions(solved(name), range(len(solved(name).regions))))


@pytest.mark.parametrize("name", NAMES)
def test_a_deleted_region_is_caught_however_small(name):
    radii = [region.radius for region in solved(name).regions]
    for gone in (np.argmin(radii), np.argmax(radii)):
        assert "facets" in failed(with_regions(solved(name), np.delete(np.arange(len(radii)), gone)))


@pytest.mark.parametrize("name", NAMES)
def test_a_duplicated_region_is_caught(name):
    assert "overlaps" in failed(with_regions(solved(name), [*range(len(solved(name).regions)), 1]))


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("array", ["primal", "dual"])
def test_a_perturbed_law_is_caught(name, array):
    solution = with_regions(solved(name), range(len(solved(name).regions)))
    getattr(solution.table, array)[-1] += 1e-4
    assert "KKT" in failed(solution)


def test_a_region_that_reaches_too_far_is_caught():
    solution = with_regions(solved("two_inputs"), range(9))
    solution.table.facets[0, -1] += 1e-4
    assert "KKT" in failed(solution)


def test_samples_alone_see_holes_overlaps_and_wrong_laws():
    whole = solved("merit_order")
    wrong = with_regions(whole, range(3))
    wrong.table.primal[..., -1] *= 1.01
    for word, solution in (
        ("hole", with_regions(whole, [0, 1])),
        ("overlap", with_regions(whole, [0, 1, 2, 1])),
        ("wrong law", wrong),
    ):
        assert any(fault.startswith(word) for fault in solution.verify(samples=60).checks[-1].faults)


def test_a_false_status_is_caught():
    empty = mpqp.solve(mpqp.Problem(c=1, A=1, F=1))
    assert failed(dataclasses.replace(empty, status=mpqp.Status.INFEASIBLE)) == {"samples"}
    assert failed(dataclasses.replace(empty, status=mpqp.Status.COMPLETE)) == {"samples"}


def test_a_partial_solution_has_right_laws_and_open_facets():
    assert failed(solved("integrators_2_10", max_regions=20), samples=60) == {"facets", "samples"}


def test_resuming_an_incomplete_solution_does_not_launder_it():
    short = dataclasses.replace(with_regions(solved("two_inputs"), range(5)), status=mpqp.Status.INCOMPLETE)
    again = mpqp.solve(short.problem, resume=short)
    assert (again.status, len(again.regions)) == ("complete", 9)


def test_a_facet_that_could_not_be_crossed_shows_in_the_status(monkeypatch):
    explore = Workspace.explore

    def stuck(self, *arguments):
        batch = explore(self, *arguments)
        batch.table.beyond[0] = UNCROSSED
        return batch

    monkeypatch.setattr(Workspace, "explore", stuck)
    assert len(mpqp.solve(problem_named("two_inputs")).regions) == 9  # in extended precision
    monkeypatch.setattr(Prepared, "affordable_regions", lambda *_: -1)
    with pytest.warns(RuntimeWarning, match="a facet could not be crossed"):
        assert mpqp.solve(problem_named("two_inputs")).status == "incomplete"


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("name", ["pendulum", "state_limits_of_1e20", "parameter_box_of_1e12"])
def test_wrong_solutions_of_badly_scaled_problems_load_and_fail(name, exact):
    solution = mpqp.load(Path(__file__).parents[2] / "files" / "wrong_solutions" / f"{name}.npz")
    assert solution.status == "complete"
    assert not any(solution.verify(seed=seed, exact=exact) for seed in range(3))


def test_an_error_in_a_small_entry_is_not_hidden_by_a_large_one():
    problem = mpqp.Problem(Q=np.diag([1e10, 1e-3]), H=[[-1e14], [-1e-6]], theta_lb=-1, theta_ub=1)
    solution = mpqp.solve(problem)
    assert not failed(solution)
    solution.table.primal[:, 1] *= 1.001
    assert "KKT" in failed(solution)


def test_a_gap_between_neighbours_is_caught():
    solution = with_regions(solved("two_inputs"), range(9))
    solution.table.facets[np.argmax(solved("two_inputs").table.beyond >= 0), -1] -= 5e-8
    assert "facets" in failed(solution)


def test_a_long_chain_of_lps_does_not_drift():
    rng = np.random.default_rng(0)
    for _ in range(200):
        # Rows that nearly depend on each other at a shared vertex force small pivots.
        normals = rng.normal(size=(8, 7))
        normals = np.vstack([normals, -normals.sum(axis=0)])
        rows = np.column_stack([normals, rng.uniform(1, 2, 9)])
        rows = normalised(np.vstack([rows, rows[:7] + rows[1:8] + np.append(1e-7 * rng.normal(size=7), 0)]))
        directions = rng.normal(size=(70, 7))
        one_by_one = [support(rows, np.zeros(7), direction[None])[0] for direction in directions[-5:]]
        np.testing.assert_allclose(support(rows, np.zeros(7), directions)[-5:], one_by_one, rtol=0, atol=1e-6)
