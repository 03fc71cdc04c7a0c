"""The facets of a polyhedron with rational rows, rows @ [θ, 1] ≥ 0."""

from __future__ import annotations

import math
from collections import defaultdict
from typing import NamedTuple

import numpy as np
from flint import fmpq_mat

from mpqp.errors import NumericalError
from mpqp.exact import simplex
from mpqp.exact.matrices import Numbers, balls, fractions, precision, restricted

_BITS = 640


class Polyhedron(NamedTuple):
    """`facets` @ [θ, 1] ≥ 0 and `equations` @ [θ, 1] = 0. No row is redundant."""

    facets: Numbers
    #: The row that each facet comes from.
    source: list[int]
    equations: Numbers


def irredundant(rows: Numbers) -> Polyhedron | None:
    """None if the polyhedron is empty. Of rows that coincide, the last is kept.

    The LPs run on balls, whose signs are proofs. Where a ball holds zero, rationals prove the row redundant.
    """
    width = rows.shape[1]
    source, columns, equations = np.arange(len(rows)), list(range(width)), [rows[:0]]

    def widened(narrow: Numbers) -> Numbers:
        wide = np.zeros((len(narrow), width), object)
        wide[:, columns] = narrow
        return wide

    with precision(_BITS):
        while True:
            sloped = simplex.has_gradient(rows)
            if (rows[~sloped, -1] < 0).any():
                return None
            rows, source = rows[sloped], source[sloped]
            unit = simplex.unit_rows(balls(rows))
            centre, radius, touching = simplex.largest_ball(unit)
            if radius < 0:
                return None
            if radius > 0:
                break
            equation = rows[touching[0]]
            column = int(np.flatnonzero(equation[:-1] != 0)[-1])
            equations.append(widened(equation[None]))
            rows = restricted(rows, equation, column)
            del columns[column]
        found = simplex.facets(unit, centre)
    _prove(rows, found.implied)
    kept = sorted(found.beyond)
    return Polyhedron(widened(rows[kept]), source[kept].tolist(), np.vstack(equations))


def _prove(rows: Numbers, implied: dict[int, tuple[list[int], bool]]) -> None:
    unclear = defaultdict(list)
    for row, (basis, clear) in implied.items():
        if not clear:
            unclear[tuple(basis)].append(row)
    for through, others in unclear.items():
        constant, size = [0] * (rows.shape[1] - 1) + [1], len(through) + 1
        reduced, rank = (
            fmpq_mat([*rows[list(through)].tolist(), constant, *rows[others].tolist()]).transpose().rref()
        )
        if rank != size or any(weight < 0 for weight in reduced.entries()):
            raise NumericalError("the facets could not be proved: the data need more digits than are used")


def whole(rows: Numbers) -> Numbers:
    """The same half-spaces with whole, coprime coefficients, as `Fraction`s."""
    rows = fractions(rows)
    for row in rows:
        row *= math.lcm(*(entry.denominator for entry in row))
        row /= math.gcd(*(entry.numerator for entry in row))
    return rows
