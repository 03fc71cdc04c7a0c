"""The limits on flows: those of the branches, and of the interfaces over them."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.grid import Grid


@dataclass(frozen=True, eq=False)
class Limits:
    """rows @ flows ≤ mw, over all the grid's branches.

    Each is one side of its `owner`: a branch, or an interface, which are numbered after the branches.
    """

    rows: sparse.csr_array
    mw: Floats
    owner: Integers
    is_upper: NDArray[np.bool_]

    def __len__(self) -> int:
        return len(self.mw)

    def take(self, which: Integers) -> Limits:
        return Limits(self.rows[which], self.mw[which], self.owner[which], self.is_upper[which])

    def by_owner(self, on_limits: Floats, owners: int) -> Floats:
        """For each owner, the multiplier of its upper limit less that of its lower one."""
        entries = np.where(self.is_upper, 1.0, -1.0), (self.owner, np.arange(len(self)))
        return (sparse.csr_array(entries, shape=(owners, len(self))) @ on_limits.T).T

    def by_side(self, on_owners: Floats) -> Floats:
        """The way back from `by_owner`."""
        return np.maximum(np.where(self.is_upper, 1.0, -1.0) * on_owners[..., self.owner], 0.0)

    def names(self, grid: Grid) -> tuple[str, ...]:
        """As messages call them."""
        sides = np.where(self.is_upper, "upper", "lower")
        return tuple(
            f"the {side} limit of {owner_name(grid, owner)}"
            for side, owner in zip(sides, self.owner.tolist(), strict=True)
        )


def limits_of(grid: Grid, branches: Integers | None = None) -> Limits:
    """The finite limits of these branches, by default all, and of the interfaces. The upper ones come first."""
    across, least, most = flow_ranges(grid)
    owners = np.arange(len(least))
    if branches is not None:
        owners = np.append(branches, owners[len(grid.branches) :])
    above = owners[np.isfinite(most[owners])]
    below = owners[np.isfinite(least[owners])]
    owner = np.append(above, below)
    rows = across[owner]
    rows.data[rows.indptr[len(above)] :] *= -1
    return Limits(
        rows=rows,
        mw=np.append(most[above], -least[below]),
        owner=owner,
        is_upper=np.arange(len(owner)) < len(above),
    )


def flow_ranges(grid: Grid) -> tuple[sparse.csr_array, Floats, Floats]:
    """The same limits as least ≤ across @ flows ≤ most, with a row for every owner."""
    across = sparse.eye_array(len(grid.branches), format="csr")
    if grid.interfaces:
        across = sparse.vstack([across, grid.interface_weights], format="csr")
    least, most = grid.branches.flow_range_mw
    return (
        across,
        np.append(least, [interface.min_mw for interface in grid.interfaces]),
        np.append(most, [interface.max_mw for interface in grid.interfaces]),
    )


def owner_name(grid: Grid, owner: int) -> str:
    if owner < len(grid.branches):
        return grid.branches.describe(owner)
    return f"interface {grid.interfaces[owner - len(grid.branches)].name!r}"
