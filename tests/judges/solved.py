"""The sample problems, and their solutions computed once."""

from functools import cache
from pathlib import Path

import numpy as np

import mpqp

PROBLEMS = Path(__file__).parents[1] / "problems"


def problem_named(name):
    return mpqp.read_problem(PROBLEMS / f"{name}.json")


@cache
def solved(name, **options):
    return mpqp.solve(problem_named(name), **options)


def assert_same_partition(first, second):
    assert first.status == second.status
    for ours, theirs in zip(first.table, second.table, strict=True):
        np.testing.assert_array_equal(ours, theirs)
