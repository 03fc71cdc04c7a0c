"""Joins neighbouring pieces that have the same law, where their union is convex."""

from __future__ import annotations

from collections import defaultdict
from typing import NamedTuple

import numpy as np

from mpqp.arrays import BoolArray, FloatArray, IntArray
from mpqp.c_export.pieces import Pieces, Surveyor
from mpqp.polyhedra.polyhedron import support


class _Piece(NamedTuple):
    sides: IntArray
    centre: FloatArray


def merged(pieces: Pieces, distance: float, convex_domain: bool) -> Pieces:
    """Join pairs until none is left, then all that remains of a law if that is convex.

    Two shapes that differ by less than `distance` are the same. The second step needs a `convex_domain`.
    """
    groups: dict[int, list[_Piece]] = defaultdict(list)
    for law, sides, centre in zip(pieces.law.tolist(), pieces.sides, pieces.centres, strict=True):
        groups[law].append(_Piece(sides, centre))
    surveyor = Surveyor(pieces)
    for law, group in groups.items():
        if len(group) > 1:
            group[:] = _join_pairs(group, pieces.slacks, distance)
        if len(group) > 2 and convex_domain:
            group[:] = _join_all(group, np.flatnonzero(pieces.law != law), pieces, surveyor, distance)

    kept = [piece for group in groups.values() for piece in group]
    used = np.unique(np.concatenate([piece.sides for piece in kept]) // 2)
    return Pieces(
        planes=pieces.planes[used],
        exposed=pieces.exposed.reshape(-1, 2)[used].ravel(),
        laws=pieces.laws,
        sides=[2 * np.searchsorted(used, piece.sides // 2) + piece.sides % 2 for piece in kept],
        law=np.repeat(list(groups), [len(group) for group in groups.values()]),
        centres=np.array([piece.centre for piece in kept]),
    )


def _hold_on(piece: _Piece, sides: IntArray, slacks: FloatArray, distance: float) -> BoolArray:
    """Which of the half-spaces contain the piece."""
    rows = slacks[sides]
    return support(slacks[piece.sides], piece.centre, -rows[:, :-1]) <= rows[:, -1] + distance


def _join_pairs(group: list[_Piece], slacks: FloatArray, distance: float) -> list[_Piece]:
    """Pieces on either side of a plane have a convex union just if each one's other sides hold on the other."""
    settled: dict[int, _Piece] = {}
    holders: dict[int, list[int]] = defaultdict(list)

    def union(first: _Piece, second: _Piece, side: int) -> _Piece | None:
        tests = (first.sides[first.sides != side], second), (second.sides[second.sides != side ^ 1], first)
        if any((slacks[sides] @ np.append(piece.centre, 1) < 0).any() for sides, piece in tests):
            return None
        if not all(_hold_on(piece, sides, slacks, distance).all() for sides, piece in tests):
            return None
        return _Piece(np.union1d(tests[0][0], tests[1][0]), first.centre)

    waiting, number = group[::-1], 0
    while waiting:
        piece = waiting.pop()
        facing = ((side, k) for side in piece.sides.tolist() for k in holders[side ^ 1] if k in settled)
        for side, k in facing:
            if (both := union(piece, settled[k], side)) is not None:
                del settled[k]
                waiting.append(both)
                break
        else:
            number += 1
            settled[number] = piece
            for side in piece.sides.tolist():
                holders[side].append(number)
    return list(settled.values())


def _join_all(
    group: list[_Piece], others: IntArray, pieces: Pieces, surveyor: Surveyor, distance: float
) -> list[_Piece]:
    """The sides that hold on the whole group bound its union just if they take in no piece of another law."""
    slacks = pieces.slacks

    def inside(sides: IntArray, points: FloatArray) -> BoolArray:
        return points @ slacks[sides, :-1].T + slacks[sides, -1] > 0

    sides = np.unique(np.concatenate([piece.sides for piece in group]))
    for piece in group:
        sides = sides[inside(sides, piece.centre)]
    for piece in group:
        sides = sides[_hold_on(piece, sides, slacks, distance)]
    centres = pieces.centres[others]
    if inside(sides, centres).all(axis=1).any():
        return group
    if (surveyor.survey(others, slacks[sides], centres[:0], centres).radii > distance).any():
        return group
    return [_Piece(sides, group[0].centre)]
