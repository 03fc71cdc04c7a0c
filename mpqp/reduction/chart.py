"""The coordinates in which regions are computed and stored."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from mpqp.arrays import FloatArray
from mpqp.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class Chart:
    """θ = origin + basis @ t. The d coordinates t are well scaled and span just the solvable parameters."""

    origin: FloatArray
    basis: FloatArray
    #: (p, p) Applied to θ − origin, its first d rows give t, and the others how far θ is off the subspace.
    projection: FloatArray
    #: `Tolerances.distance` as it holds for this problem.
    distance: float

    @property
    def dimension(self) -> int:
        return self.basis.shape[1]

    @property
    def margin(self) -> float:
        """How far outside a region a point still counts as inside."""
        return TOLERANCES.membership * self.distance

    def margin_at(self, t: FloatArray) -> Any:
        """`margin` and the rounding error of a distant t, or of each row."""
        return self.margin + TOLERANCES.rounding * np.abs(t).sum(axis=-1)

    def coordinates(self, theta: FloatArray) -> tuple[FloatArray, FloatArray]:
        """t and the offsets from the subspace, for one θ or for each row."""
        both = (theta - self.origin) @ self.projection.T
        return both[..., : self.dimension], both[..., self.dimension :]

    def theta(self, t: FloatArray) -> FloatArray:
        return self.origin + t @ self.basis.T

    def slopes(self, rows: FloatArray) -> FloatArray:
        """The gradients in θ of affine functions of t."""
        return rows[..., :-1] @ self.projection[: self.dimension]

    def halfspaces(self, slacks: FloatArray) -> tuple[FloatArray, FloatArray]:
        """slacks @ [t, 1] ≥ 0 as A θ ≤ b, with unit rows."""
        return self._unit_rows(-self.slopes(slacks), slacks[:, -1])

    def equalities(self) -> tuple[FloatArray, FloatArray]:
        """The subspace as A θ = b, with unit rows."""
        normals = self.projection[self.dimension :]
        return self._unit_rows(normals, np.zeros(len(normals)))

    def restricted(self, point: FloatArray, along: FloatArray, across: FloatArray) -> Chart:
        """The chart of the subspace through `point`. `along` and `across` have orthonormal rows, in t."""
        inverse, normals = np.split(self.projection, [self.dimension])
        projection = np.vstack([along @ inverse, across @ inverse, normals])
        return replace(self, origin=self.theta(point), basis=self.basis @ along.T, projection=projection)

    def _unit_rows(self, A: FloatArray, at_origin: FloatArray) -> tuple[FloatArray, FloatArray]:
        length = np.linalg.norm(A, axis=1)
        length[length == 0] = 1.0
        return A / length[:, None] + 0.0, (at_origin + A @ self.origin) / length
