"""The flow limits that some period has reached. Few ever do, and only these are given to the solver."""

from __future__ import annotations

import copy

import numpy as np
from numpy.typing import NDArray

from crp.aliases import Floats, Integers
from crp.model import NetworkModel, flow_ranges
from crp.tolerances import TOLERANCES

#: Of the limits that are reached, the worst are added first: so many, or half as many as are watched already.
_ADDED_AT_ONCE = 16


class Watchlist:
    """Watched are the `owners`, which are branches and then interfaces, each with both its limits."""

    def __init__(self, model: NetworkModel) -> None:
        self.model = model
        self._across, self._least, self._most = flow_ranges(model.grid)
        self._unloaded = self._across @ model.unloaded_flows_mw
        self.owners = np.zeros(0, np.int64)
        #: The shift factors, with room for more.
        self._store = np.zeros((0, len(model.grid.buses)))
        #: Two irregular sums of each owner's shift factors, by which twins are found.
        angles = np.arange(len(model.grid.buses)) + 1
        self._probes = np.c_[np.sin(angles), np.cos(angles)]
        self._sums = np.zeros((0, 2))
        #: For each owner, the first that says the same, as parallel lines often do; and its multiple of that one.
        self.twin = np.zeros(0, np.int64)
        self.multiple = np.zeros(0)
        #: The owners' limits, as positions in the model's; and for each, its owner's place in `owners`.
        self.sides = np.zeros(0, np.int64)
        self._place = np.zeros(0, np.int64)
        self.limits = model.limits.take(self.sides)

    def __len__(self) -> int:
        return len(self.owners)

    @property
    def shift_factors(self) -> Floats:
        """Owners × buses."""
        return self._store[: len(self)]

    def copy(self) -> Watchlist:
        """The two share the shift factors so far. The copy has no room left, so it never writes there."""
        other = copy.copy(self)
        other._store = self.shift_factors
        return other

    def add(self, owners: Integers) -> None:
        start = len(self)
        stop = start + len(owners)
        if stop > len(self._store):
            store = np.empty((2 * stop, self._store.shape[1]))
            store[:start] = self.shift_factors
            self._store = store
        self._store[start:stop] = self.model.shift_factors_of(self._across[owners])
        self._sums = np.vstack([self._sums, self._store[start:stop] @ self._probes])
        self.owners = np.append(self.owners, owners)
        places = np.full(len(self._least), -1)
        places[self.owners] = np.arange(stop)
        self.sides = np.flatnonzero(places[self.model.limits.owner] >= 0)
        self.limits = self.model.limits.take(self.sides)
        self._place = places[self.limits.owner]
        self._find_twins(start)

    def _find_twins(self, start: int) -> None:
        """For the owners from `start` on. Rows that are multiples of each other have equal keys."""
        self.twin = np.append(self.twin, np.arange(start, len(self)))
        self.multiple = np.append(self.multiple, np.ones(len(self) - start))
        sizes, tilts = self._sums.T
        keys = np.divide(tilts, sizes, out=np.full(len(sizes), np.nan), where=sizes != 0)
        is_near = np.abs(keys[start:, None] - keys) <= TOLERANCES.residual * (1 + np.abs(keys))
        for offset, earlier in np.argwhere(np.tril(is_near, start - 1)).tolist():
            place = start + offset
            multiple = sizes[place] / sizes[earlier]
            if (
                self.twin[place] == place
                and self.twin[earlier] == earlier
                and self._repeats(place, earlier, multiple)
            ):
                self.twin[place] = earlier
                self.multiple[place] = multiple

    def _repeats(self, place: int, earlier: int, multiple: float) -> bool:
        own_range, their_range = np.transpose(self.ranges_mw(self.owners[[place, earlier]]))
        if multiple < 0:
            their_range = their_range[::-1]
        miss = np.abs(self.shift_factors[place] - multiple * self.shift_factors[earlier]).max()
        has_same_range = np.allclose(own_range, multiple * their_range, rtol=TOLERANCES.rank, atol=0.0)
        return bool(has_same_range and miss <= TOLERANCES.rank)

    def ranges_mw(self, owners: Integers) -> tuple[Floats, Floats]:
        """The least and the most that the injections may add to each one's flow."""
        return self._least[owners] - self._unloaded[owners], self._most[owners] - self._unloaded[owners]

    def excess_mw(self, flows_mw: Floats) -> tuple[Integers, Floats]:
        """The owners whose limits some of these periods reach, and by how much each period exceeds them."""
        if self.model.grid.interfaces:
            flows_mw = np.hstack([flows_mw, flows_mw @ self.model.grid.interface_weights.T])
        above = flows_mw.max(axis=0, initial=-np.inf) >= self._most - TOLERANCES.violation
        below = flows_mw.min(axis=0, initial=np.inf) <= self._least + TOLERANCES.violation
        reached = np.flatnonzero(above | below)
        flows_mw = flows_mw[:, reached]
        return reached, np.maximum(flows_mw - self._most[reached], self._least[reached] - flows_mw)

    @staticmethod
    def stay_clear(excess_mw: Floats) -> NDArray[np.bool_]:
        """Whether each period reaches none of these limits."""
        return np.asarray((excess_mw < -TOLERANCES.violation).all(axis=1))

    def worst(self, owners: Integers, excess_mw: Floats) -> Integers:
        """Those to add next, of some that are not watched."""
        order = np.argsort(-excess_mw.max(axis=0), kind="stable")
        return owners[order[: max(_ADDED_AT_ONCE, len(self) // 2)]]

    def on_limits(self, on_owners: Floats) -> Floats:
        """The multipliers of the `sides`, from each owner's upper one less its lower one."""
        return np.maximum(self._signs() * on_owners[..., self._place], 0.0)

    def on_owners(self, on_limits: Floats) -> Floats:
        """The way back, for one period."""
        return np.bincount(self._place, self._signs() * on_limits, len(self)).astype(float)

    def _signs(self) -> Floats:
        return np.where(self.limits.is_upper, 1.0, -1.0)

    def without_absent_sides(self, on_owners: Floats) -> Floats:
        """Rounding may leave a multiplier on a side that has no limit."""
        lowest = np.where(np.isfinite(self._least[self.owners]), -np.inf, 0.0)
        highest = np.where(np.isfinite(self._most[self.owners]), np.inf, 0.0)
        return np.clip(on_owners, lowest, highest)
