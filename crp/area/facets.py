"""The facets of a region that has thousands of rows, nearly all of them redundant."""

from __future__ import annotations

import numpy as np
from scipy.linalg import qr

from crp.aliases import Floats, Integers
from mpqp.internal import facet_rows, support

#: A row cuts a polyhedron if it goes so far into it.
_DEPTH = 1e-11
#: A row that clears the enclosure by less is left to an LP, since the enclosure has rounding errors.
_CLEARANCE = 1e-3
#: These stand for the width of what has none: in choosing an enclosure, and in its bounds.
_WIDE, _ENDLESS = 1e6, 1e18
#: For each dimension: the rows that are tested at once.
_BATCH = 3


def facets_among(slacks: Floats, known: int) -> Integers:
    """The rows that are not redundant, for a polyhedron around zero. The first `known` are likely to be among them."""
    zero = np.zeros(slacks.shape[1] - 1)
    batch = _BATCH * slacks.shape[1]
    rest = known + np.argsort(slacks[known:, -1])
    kept, rest = np.append(np.arange(known), rest[:batch]), rest[batch:]
    while True:
        kept = kept[facet_rows(slacks[kept])]
        if len(rest):
            rest = rest[_in_doubt(slacks[kept], slacks[rest])]
        cutting = rest[:0]
        while len(rest) and len(cutting) < batch / 2:
            tested, rest = rest[:batch], rest[batch:]
            reach = support(slacks[kept], zero, -slacks[tested, :-1])
            cutting = np.append(cutting, tested[reach > slacks[tested, -1] + _DEPTH])
        if not len(cutting):
            return kept
        kept = np.append(kept, cutting)


def _in_doubt(facets: Floats, rows: Floats) -> Integers:
    """The rows that cut a parallelotope around the facets' polyhedron, the deepest first.

    Its sides are those facets across which the polyhedron is narrowest, and axes where they are too few.
    """
    size = facets.shape[1] - 1
    normals = np.vstack([facets[:, :-1], np.eye(size)])
    endless = np.full(size, _ENDLESS)
    low = -np.append(facets[:, -1], endless)
    high = np.append(np.minimum(support(facets, np.zeros(size), facets[:, :-1]), _ENDLESS), endless)
    widths = np.clip(high - low, _CLEARANCE**2, _WIDE)
    widths[len(facets) :] *= _WIDE
    sides = qr(normals.T / widths, mode="r", pivoting=True)[1][:size]
    slopes = rows[:, :-1] @ np.linalg.pinv(normals[sides], rcond=0)
    falls = -np.maximum(slopes, 0) @ low[sides] - np.minimum(slopes, 0) @ high[sides]
    doubtful = np.flatnonzero(~(rows[:, -1] - falls >= _CLEARANCE))
    return doubtful[np.argsort(rows[doubtful, -1] / np.maximum(falls[doubtful], _DEPTH))]
