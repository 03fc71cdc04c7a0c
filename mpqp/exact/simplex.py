"""LPs on one polyhedron rows @ [t, 1] ≥ 0 in ball arithmetic, by the simplex method with Bland's rule."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from flint import arb, arb_mat

from mpqp.exact.matrices import Numbers, nonzero

_ZERO, _ONE = arb(0), arb(1)


class Optimum(NamedTuple):
    point: Numbers
    #: The rows that keep the objective from improving.
    binding: list[int]


class Facets(NamedTuple):
    #: For each facet's row, a point that violates it alone.
    beyond: dict[int, Numbers]
    #: For each other row, rows of which it is a combination with no negative weight, plus such a constant.
    #: The second entry says whether all those weights are positive beyond doubt.
    implied: dict[int, tuple[list[int], bool]]


class _Dictionary:
    """Each row that is left, in terms of the d rows through the current vertex and a constant.

    At first those d are axes through the starting point. They have numbers from `count` on, and may move either way.
    """

    def __init__(self, rows: Numbers, start: Numbers) -> None:
        self.count, self.d = len(rows), len(start)
        axes = [[int(c == k) for k in range(self.d)] + [-start[c]] for c in range(self.d)]
        self._rows, self.left = rows.tolist() + axes, list(range(self.count))
        self.basis = list(range(self.count, self.count + self.d))
        self._refresh()

    def _refresh(self) -> None:
        """Each vertex is computed from the data, so that the balls do not grow along the way."""
        self._inverse = arb_mat([*(self._rows[row] for row in self.basis), [0] * self.d + [1]]).inv()
        table = (
            (arb_mat([self._rows[row] for row in self.left]) * self._inverse).tolist() if self.left else []
        )
        self.table = dict(zip(self.left, table, strict=True))

    def pivot(self, column: int, row: int) -> None:
        self.basis[column] = row
        self._refresh()

    def drop(self, row: int) -> None:
        self.left.remove(row)
        del self.table[row]

    def point(self, column: int = 0, step: Any = 0) -> Numbers:
        """The vertex, moved along one column."""
        return np.fromiter((line[-1] + step * line[column] for line in self._inverse.tolist()[:-1]), object)

    def weights(self, objective: list[Any]) -> list[Any]:
        return (arb_mat([objective]) * self._inverse).entries()

    def descent(self, weights: list[Any]) -> tuple[int, int] | None:
        """A column and a sign along which a function with these weights falls."""
        chosen = None
        for column, row in enumerate(self.basis):
            if row >= self.count and weights[column] > _ZERO:
                return column, -1
            if weights[column] < _ZERO:
                if row >= self.count:
                    return column, 1
                if chosen is None or row < self.basis[chosen]:
                    chosen = column
        return None if chosen is None else (chosen, 1)

    def blocking(self, column: int, sign: int, ignored: int = -1) -> tuple[int, Any]:
        """The row that first stops a column, and the step; (-1, None) if none does."""
        chosen, least = -1, None
        for row, weights in self.table.items():
            rate = weights[column]
            if (rate < _ZERO if sign > 0 else rate > _ZERO) and row != ignored:
                step = weights[-1] / abs(rate)
                if least is None or step < least:
                    chosen, least = row, step
        return chosen, least


def minimum(rows: Numbers, objective: list[Any], start: Numbers) -> Optimum:
    """The least objective @ t, which must be bounded, from a point of the polyhedron."""
    dictionary = _Dictionary(rows, start)
    for _ in range(_patience(rows)):
        weights = dictionary.weights([*objective, 0])
        if (move := dictionary.descent(weights)) is None:
            binding = [row for row, weight in zip(dictionary.basis, weights, strict=False) if weight > _ZERO]
            return Optimum(dictionary.point(), binding)
        if (row := dictionary.blocking(*move)[0]) < 0:
            break
        dictionary.pivot(move[0], row)
    raise ZeroDivisionError("the working precision ran out")


def unit_rows(rows: Numbers) -> Numbers:
    """The same half-spaces with gradients of length one. Each must have a gradient."""
    lengths = np.array([sum((a * a for a in row[:-1]), _ZERO).sqrt().mid() for row in rows.tolist()], object)
    return rows / lengths[:, None]


def has_gradient(rows: Numbers) -> Any:
    return nonzero(rows[:, :-1]).any(axis=1)


def largest_ball(rows: Numbers, cap: float = 1.0) -> tuple[Numbers, Any, list[int]]:
    """For unit rows: the centre and the radius, up to `cap` and negative if there is none, and the touching rows."""
    d = rows.shape[1] - 1
    capped = np.vstack([rows, [[_ZERO] * d + [arb(cap)]]])
    start = np.array([_ZERO] * d + [min(capped[:, -1], key=arb.mid)], object)
    point, touching = minimum(np.insert(capped, d, -_ONE, axis=1), [0] * d + [-1], start)
    return point[:-1], point[-1], [row for row in touching if row < len(rows)]


def facets(rows: Numbers, inside: Numbers) -> Facets:
    """Sort the rows, given a point strictly inside. Of rows that coincide, the last is the facet."""
    dictionary, found = _Dictionary(rows, inside), Facets({}, {})
    for row in range(len(rows)):
        if row not in found.implied:
            _settle(dictionary, row, found, _patience(rows))
    return found


def _settle(dictionary: _Dictionary, row: int, found: Facets, patience: int) -> None:
    """Push a row's slack down as far as the other rows allow."""

    def imply(other: int) -> None:
        clear = (
            all(weight > _ZERO for weight in dictionary.table[other])
            and max(dictionary.basis) < dictionary.count
        )
        found.implied[other] = [each for each in dictionary.basis if each < dictionary.count], clear
        dictionary.drop(other)

    for _ in range(patience):
        weights = dictionary.table[row]
        move = (dictionary.basis.index(row), -1) if row in dictionary.basis else dictionary.descent(weights)
        if move is None:
            return imply(row)
        (column, sign), (blocker, step) = move, dictionary.blocking(*move, ignored=row)
        reach = weights[-1] / abs(weights[column])
        if blocker < 0 or step > reach:
            found.beyond[row] = dictionary.point(column, sign * (2 * reach + 1 if blocker < 0 else step))
            return None
        dictionary.pivot(column, blocker)
        for other, weights in list(dictionary.table.items()):  # the new vertex settles others for nothing
            if other > row and weights[-1] > _ZERO and dictionary.descent(weights) is None:
                imply(other)
    raise ZeroDivisionError("the working precision ran out")


def corners(rows: Numbers, inside: Numbers, most: int) -> tuple[Numbers, Numbers] | None:
    """The vertices and the unbounded edges' directions, by a walk along every edge; None if there are over `most`.

    The polyhedron must hold no line, and no vertex may have more than d rows through it.
    """
    dictionary = _Dictionary(rows, inside)
    for column in range(dictionary.d):
        dictionary.pivot(column, max(dictionary.blocking(column, sign)[0] for sign in (1, -1)))
    bases, seen, vertices, rays = [dictionary.basis], {frozenset(dictionary.basis)}, [], []
    for basis in bases:
        dictionary.basis = basis
        dictionary.pivot(0, basis[0])
        vertices.append(dictionary.point())
        for column in range(dictionary.d):
            other = [*basis[:column], dictionary.blocking(column, 1)[0], *basis[column + 1 :]]
            if other[column] < 0:
                rays.append(dictionary.point(column, 1) - vertices[-1])
            elif frozenset(other) not in seen:
                seen.add(frozenset(other))
                bases.append(other)
        if len(bases) > most:
            return None
    return np.array(vertices), np.array(rays, object).reshape(-1, dictionary.d)


def _patience(rows: Numbers) -> int:
    return 100 + 20 * rows.size
