"""What only a large partition uses: threads, lookups without the index, and certificates from active sets."""

import dataclasses

import numpy as np
import pytest
from scipy.optimize import linprog

from mpqp.polyhedra.table import BOUNDARY, NEGLIGIBLE, joined, owners
from mpqp.search.prepared import prepared
from mpqp.verification import Partition, coverage, partition, verify
from mpqp.verification.domain import Domain
from tests.judges.solved import solved

NAME = "integrators_3_8"


@pytest.fixture(autouse=True)
def _as_if_large(monkeypatch):
    monkeypatch.setattr(partition, "_CHUNK", 16)
    monkeypatch.setattr(partition, "_MOST_INDEXED", 0)


def partition_of(solution, workers=2):
    statement = prepared(solution.problem).statement
    return Partition(statement, solution.chart, solution.table, solution.locator, workers=workers)


def faults(solution, workers=2):
    report = verify(partition_of(solution, workers), solution.status, 16, 0, False)
    assert "kernel" not in vars(solution.locator)
    return {check.name: check.faults for check in report.checks if not check.ok}


def with_regions(rows):
    """Each keeps those of its neighbours that are there."""
    whole = solved(NAME)
    table = joined([whole.table], np.array(rows))
    place = np.full(len(whole.regions), NEGLIGIBLE)
    place[rows] = np.arange(len(rows))
    table.beyond[table.beyond >= 0] = place[table.beyond[table.beyond >= 0]]
    return dataclasses.replace(whole, table=table)


def every_region():
    return list(range(len(solved(NAME).regions)))


def test_a_right_solution_passes():
    assert not faults(with_regions(every_region()))


@pytest.mark.parametrize("region", [0, 100, 224])
@pytest.mark.parametrize("array", ["primal", "dual", "facets"])
def test_one_wrong_number_is_traced_to_its_region(array, region):
    solution = with_regions(np.roll(every_region(), 7))
    table = solution.table
    row = {"primal": region, "dual": table.active_start[region], "facets": table.facet_start[region]}[array]
    getattr(table, array)[row] *= 1.0001
    getattr(table, array)[row, ..., -1] += 1e-4
    found = faults(solution)
    assert {fault.region for fault in found["KKT"]} == {region}
    assert found == faults(solution, workers=1)


@pytest.mark.parametrize("gone", [0, 100, 224])
def test_a_missing_region_is_caught(gone):
    assert "facets" in faults(with_regions(np.delete(every_region(), gone)))


def test_a_repeated_region_is_caught():
    found = faults(with_regions([*every_region(), 100]))
    assert "region 225: it has the active set of region 100" in found["overlaps"]
    assert any("centre is inside" in fault for fault in found["overlaps"])


def test_an_inner_facet_that_is_said_to_end_the_domain_is_caught():
    solution = with_regions(every_region())
    facet = np.flatnonzero(solution.table.beyond >= 0)[500]
    solution.table.beyond[facet] = BOUNDARY
    assert owners(solution.table.facet_start)[facet] in {fault.region for fault in faults(solution)["facets"]}


def test_the_walk_without_an_index_agrees_with_a_lookup():
    solution = solved(NAME)
    thetas = np.random.default_rng(0).normal(size=(2000, 3)) * [6, 3, 3]
    regions, x = partition_of(solution).look_up(thetas, True)
    assert 200 < (regions >= 0).sum() < 1800
    np.testing.assert_array_equal(regions, solution.locate(thetas))
    np.testing.assert_allclose(x, solution.primal(thetas, outside="nan"), atol=1e-12)


@pytest.mark.parametrize("name", [NAME, "masses_2_6", "merit_order"])
def test_active_sets_certify_the_ends_of_the_domain_and_nothing_inside_it(name):
    checked = partition_of(solved(name))
    middles = coverage._middles(checked, np.arange(len(checked.table.centre)))
    domain, outside = Domain(checked), coverage._outside(checked, middles)
    proved = domain.ends_at(middles.region, middles.facet, outside)
    np.testing.assert_array_equal(proved, checked.table.beyond[middles.facet] == BOUNDARY)
    inside = coverage._outside(checked, middles._replace(step=-middles.step))
    assert not domain.ends_at(middles.region, middles.facet, inside).any()


def test_each_middle_is_as_far_from_the_other_facets_as_highs_can_get():
    checked = partition_of(solved("masses_2_6"))
    table = checked.table
    middles = coverage._middles(checked, np.arange(0, len(table.centre), 60))
    assert len(middles.t) > 100
    for region, facet, t in zip(middles.region, middles.facet, middles.t, strict=True):
        own = table.facets[facet]
        others = table.facets[np.setdiff1d(np.arange(*table.facet_start[region : region + 2]), facet)]
        widest = linprog(
            -np.eye(len(own))[-1], np.c_[-others[:, :-1], np.ones(len(others))], others[:, -1],
            [np.append(own[:-1], 0)], [-own[-1]], bounds=[(None, None)] * len(t) + [(None, 1)],
        )  # fmt: skip
        assert own @ np.append(t, 1) == pytest.approx(0, abs=1e-12)
        assert (others @ np.append(t, 1)).min() >= 0.99 * widest.x[-1]


@pytest.mark.parametrize(("width", "is_covered"), [(1.5, True), (3.0, False)])
def test_a_crack_is_a_hole_only_where_a_lookup_finds_nothing(width, is_covered):
    solution = with_regions(every_region())
    facet = np.flatnonzero(solution.table.beyond >= 0)[500]
    solution.table.facets[facet, -1] -= width * solution.chart.margin
    assert ("facets" not in faults(solution)) == is_covered
