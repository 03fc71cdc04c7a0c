"""Why a region has a facet."""

from __future__ import annotations

from collections.abc import Iterable
from typing import NamedTuple

from mpqp.polyhedra.table import RIVAL
from mpqp.problem import Constraint, Problem


class Facet(NamedTuple):
    """Why a row of `Region.A` is there.

    Attributes
    ----------
    constraint : Constraint or None
    kind : str
        "primal" if the constraint becomes active there, "dual" if its multiplier reaches zero, and "parameter" if it
        bounds the parameter set. Two kinds have no constraint: "flat" is one side of an equality that every solvable θ
        obeys, and beyond "rival" another assignment of the integers is cheaper.
    """

    constraint: Constraint | None
    kind: str


def facets_of(
    problem: Problem, active_set: tuple[int, ...], numbers: Iterable[int], equalities: int
) -> tuple[Facet, ...]:
    """The facets that come from these constraints, and then two for each equality."""
    active = set(active_set)
    facets = [
        Facet(None, "rival")
        if number == RIVAL
        else Facet(
            problem.constraint(number),
            "parameter" if number >= problem.n_dual else "dual" if number in active else "primal",
        )
        for number in numbers
    ]
    return (*facets, *[Facet(None, "flat")] * (2 * equalities))
