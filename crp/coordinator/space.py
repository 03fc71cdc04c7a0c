"""The coordinator's coordinates z: the boundary states that meet every area's equalities."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from crp.aliases import Floats
from crp.messages import Introduction, Rows
from crp.tolerances import TOLERANCES

#: An area's coordinate that changes faster than this with θ has been stretched.
_LONGEST_PLAIN = 1e3


class Space:
    """θ = origin + basis @ z, and area i's state is offsets[i] + views[i] @ z.

    The basis is scaled so that a step's length in z is its length in all the areas' coordinates together.
    `clashing` lists the areas whose equalities contradict each other, if any do.
    """

    def __init__(self, introductions: Sequence[Introduction], n_theta: int) -> None:
        self.theta_views = [each.view @ np.eye(n_theta)[each.columns] for each in introductions]
        self._equalities = [each.equalities for each in introductions]
        self._thickness = [
            np.zeros(len(each.equalities.b)) if each.thickness is None else each.thickness
            for each in introductions
        ]
        #: Area i's state is theta_views[i] @ θ − shifts[i].
        self.shifts = [
            each.view @ (np.zeros(len(each.columns)) if each.centre is None else each.centre)
            for each in introductions
        ]
        seen = np.vstack(self.theta_views)
        metric = np.vstack([seen, np.eye(n_theta)[~seen.any(axis=0)]])
        # A direction that only the limits see, as of power round a loop of DC lines, needs an axis too.
        metric = np.pad(metric, ((0, max(n_theta - len(metric), 0)), (0, 0)))
        _, lengths, axes = np.linalg.svd(metric, full_matrices=False)
        lengths[lengths <= TOLERANCES.rank * min(lengths.max(initial=0), _LONGEST_PLAIN)] = 1
        self._theta_per_unit, self._unit_per_theta = axes.T / lengths, lengths[:, None] * axes

        parts = list(zip(self._equalities, self.theta_views, strict=True))
        self._normals = np.vstack([rows.A @ view for rows, view in parts]) @ self._theta_per_unit
        # The coordinates start where the states are least, so that they keep their digits.
        base = self._theta_per_unit @ (np.concatenate(self.shifts) @ (seen @ self._theta_per_unit))
        at_base = [view @ base - shift for view, shift in zip(self.theta_views, self.shifts, strict=True)]
        levels = np.concatenate(
            [rows.b - rows.A @ state for rows, state in zip(self._equalities, at_base, strict=True)]
        )
        left, strengths, right = np.linalg.svd(self._normals)
        rank = int((strengths > 10 * TOLERANCES.rank).sum())
        self._inverse = right[:rank].T / strengths[:rank] @ left[:, :rank].T
        self._free = right[rank:].T
        step = self._theta_per_unit @ self._inverse @ levels
        self.origin = base + step
        self.basis = self._theta_per_unit @ self._free
        self.offsets = [state + view @ step for state, view in zip(at_base, self.theta_views, strict=True)]
        self.views = [view @ self.basis for view in self.theta_views]
        misses = self._by_area(np.abs(self._normals @ self._inverse @ levels - levels))
        allowed = TOLERANCES.membership + np.linalg.norm(np.concatenate(self._thickness))
        self.clashing = [i for i, miss in enumerate(misses) if (miss > allowed).any()]

    @property
    def dimension(self) -> int:
        return self.basis.shape[1]

    def theta(self, z: Floats) -> Floats:
        return self.origin + self.basis @ z

    def nearest(self, theta: Floats) -> Floats:
        return self._free.T @ self._unit_per_theta @ (theta - self.origin)

    def state(self, area: int, z: Floats) -> Floats:
        return self.offsets[area] + self.views[area] @ z

    def from_area(self, area: int, rows: Rows) -> Rows:
        return Rows(rows.A @ self.views[area], rows.b - rows.A @ self.offsets[area])

    def stacked(self, first: Rows, of_areas: Sequence[Rows]) -> Rows:
        """Rows in z, and then each area's. There may be tens of thousands, so they are written in place."""
        ends = np.cumsum([len(rows.b) for rows in (first, *of_areas)])
        A, b = np.empty((ends[-1], self.dimension)), np.empty(ends[-1])
        A[: ends[0]] = first.A
        b[: ends[0]] = first.b
        for area, rows in enumerate(of_areas):
            place = slice(ends[area], ends[area + 1])
            np.matmul(rows.A, self.views[area], out=A[place])
            _clear_constant_rows(A[place], rows.A)
            b[place] = rows.b - rows.A @ self.offsets[area]
        return Rows(A, b)

    def from_theta(self, rows: Rows) -> Rows:
        A = rows.A @ self.basis
        _clear_constant_rows(A, rows.A @ self._theta_per_unit)
        return Rows(A, rows.b - rows.A @ self.origin)

    def balanced(self, prices: Sequence[Floats], limit_force: Floats) -> list[Floats]:
        """Prices that balance along z, completed by the equalities' multipliers to balance along all of θ."""
        multipliers = self._by_area(self._multipliers(prices, limit_force))
        return [p + m @ rows.A for p, m, rows in zip(prices, multipliers, self._equalities, strict=True)]

    def leeway(self, prices: Sequence[Floats], limit_force: Floats) -> float:
        """What a bound with these prices may lose, since the equalities hold only to within their thickness."""
        return float(np.abs(self._multipliers(prices, limit_force)) @ np.concatenate(self._thickness))

    def _multipliers(self, prices: Sequence[Floats], limit_force: Floats) -> Floats:
        force = limit_force + sum(price @ view for price, view in zip(prices, self.theta_views, strict=True))
        return -force @ self._theta_per_unit @ self._inverse

    def _by_area(self, per_equality: Floats) -> list[Floats]:
        return np.split(per_equality, np.cumsum([len(rows.b) for rows in self._equalities])[:-1])


def _clear_constant_rows(in_z: Floats, unrestricted: Floats) -> None:
    """Of a row that the equalities hold constant only rounding is left, which must not pass for a constraint."""
    before, after = (np.einsum("ij,ij->i", rows, rows) for rows in (unrestricted, in_z))
    in_z[after <= TOLERANCES.rank**2 * before] = 0
