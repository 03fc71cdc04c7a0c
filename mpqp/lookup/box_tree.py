"""A tree of bounding boxes: the regions are halved again and again at the median of their centres."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from mpqp.arrays import FloatArray, IntArray
from mpqp.polyhedra.polyhedron import supports
from mpqp.polyhedra.table import RegionTable
from mpqp.tolerances import TOLERANCES

#: Regions whose boxes are found in one call, so that Ctrl-C is heard in between.
_CHUNK = 8192


class BoxTree(NamedTuple):
    """A complete binary tree of L leaves, in which node k has the children 2k and 2k + 1; row 0 is unused."""

    #: (2L, 2d) The lower and upper corners of a box around each node's regions.
    boxes: FloatArray
    #: (R,) Leaf k has the regions order[k R // L : (k + 1) R // L].
    order: IntArray


def leaf_count(regions: int, d: int) -> int:
    return 1 << (regions.bit_length() - 1) if regions and d else 1


def build_box_tree(table: RegionTable) -> BoxTree:
    count, d = table.centre.shape
    leaves = leaf_count(count, d)
    boxes, order = np.zeros((2 * leaves, 2 * d)), np.arange(count)
    if not count:
        return BoxTree(boxes, order)

    level = 1
    while level < leaves:
        ends = np.arange(level + 1) * count // level
        centres, node = table.centre[order], np.repeat(np.arange(level), np.diff(ends))
        axis = (np.maximum.reduceat(centres, ends[:-1]) - np.minimum.reduceat(centres, ends[:-1])).argmax(
            axis=1
        )
        order = order[np.lexsort((centres[np.arange(count), axis[node]], node))]
        level *= 2

    first = np.arange(leaves) * count // leaves
    boxes[leaves:] = np.maximum.reduceat(_reaches(table)[order], first)
    while level > 1:
        level //= 2
        boxes[level : 2 * level] = boxes[2 * level : 4 * level].reshape(level, 2, -1).max(axis=1)
    boxes[:, :d] *= -1
    return BoxTree(boxes, order)


def _reaches(table: RegionTable) -> FloatArray:
    """How far each region reaches down and up each axis, with room for the LPs' rounding."""
    eye = np.eye(table.centre.shape[1])
    reaches = np.vstack(
        [
            supports(
                table.facets,
                table.facet_start[at : at + _CHUNK + 1],
                table.centre[at : at + _CHUNK],
                np.vstack([-eye, eye]),
            )
            for at in range(0, len(table.centre), _CHUNK)
        ]
    )
    return reaches + TOLERANCES.coarsest * (1 + np.abs(reaches))
