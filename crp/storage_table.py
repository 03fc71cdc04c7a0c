"""The table of a grid's stores of energy."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crp.aliases import Floats, Integers
from crp.tables import Generators, GridWarning, Table
from mpqp.internal import known_keywords, warn


@dataclass(frozen=True, eq=False, init=False)
class Storage(Table):
    """The stores of energy in a grid. Each keyword becomes a read-only column, and a scalar stands for a whole one.

    A store that takes c MW from its bus and gives it d MW gains charge_efficiency·c − d / discharge_efficiency MWh
    an hour. Only a schedule of several periods uses it.

    Parameters
    ----------
    bus : array_like of int, shape (stores,)
    p_max_mw : array_like
        The limit on c, and that on d.
    energy_mwh : array_like
        The most that it holds.
    initial_mwh : array_like
        What it holds before the first period.
    final_mwh : array_like, optional
        What it must hold after the last period. None or NaN leaves that free.
    charge_efficiency, discharge_efficiency : array_like
        Above 0, and at most 1.
    linear : array_like
        The cost of d, in $/MWh. Not negative.
    min_mwh : array_like
        The least that it holds at the end of each period.
    row : array_like of int, optional
        Its row in the source, from 1. From a pandapower net, its index.
    element : array_like of str, optional
        From a pandapower net, "storage". The unit of that element and row is the same device, and its limits and cost
        hold for d − c.

    Examples
    --------
    >>> import crp
    >>> crp.Storage(bus=[4], p_max_mw=50, energy_mwh=200, charge_efficiency=0.9).describe(0)
    'storage row 1 (bus 4)'
    """

    bus: Integers
    p_max_mw: Floats
    energy_mwh: Floats
    initial_mwh: Floats
    final_mwh: Floats
    charge_efficiency: Floats
    discharge_efficiency: Floats
    linear: Floats
    min_mwh: Floats
    row: Integers
    element: NDArray[np.str_]
    _noun = "storage"

    @known_keywords()
    def __init__(
        self,
        *,
        bus: ArrayLike,
        p_max_mw: ArrayLike,
        energy_mwh: ArrayLike,
        initial_mwh: ArrayLike = 0.0,
        final_mwh: ArrayLike | None = None,
        charge_efficiency: ArrayLike = 1.0,
        discharge_efficiency: ArrayLike = 1.0,
        linear: ArrayLike = 0.0,
        min_mwh: ArrayLike = 0.0,
        row: ArrayLike | None = None,
        element: ArrayLike = "",
    ) -> None:
        vars(self).update(bus=bus, p_max_mw=p_max_mw, linear=linear, row=row)
        vars(self).update(
            energy_mwh=energy_mwh, min_mwh=min_mwh, initial_mwh=initial_mwh, final_mwh=final_mwh
        )
        vars(self).update(charge_efficiency=charge_efficiency, discharge_efficiency=discharge_efficiency)
        self._store_integers("bus")
        self._store_rows(element)
        amounts = ("p_max_mw", "energy_mwh", "min_mwh", "initial_mwh", "linear")
        efficiencies = ("charge_efficiency", "discharge_efficiency")
        self._store_floats(*amounts, *efficiencies, "final_mwh")
        self._require_finite(*amounts, *efficiencies)
        for name in amounts:
            self._refuse(getattr(self, name) < 0, "a value is negative", name)
        for name in efficiencies:
            share = getattr(self, name)
            self._refuse((share <= 0) | (share > 1), "an efficiency must be above 0 and at most 1", name)
        for name in ("min_mwh", "initial_mwh", "final_mwh"):
            self._refuse(
                getattr(self, name) > self.energy_mwh, "it cannot hold that much", name, "energy_mwh"
            )
        self._refuse(self.final_mwh < self.min_mwh, "it cannot hold that little", "final_mwh", "min_mwh")

    def describe(self, position: int) -> str:
        """Name one row as messages do.

        Parameters
        ----------
        position : int
            From 0.

        Returns
        -------
        str
        """
        return f"{self.element[position] or 'storage row'} {self.row[position]} (bus {self.bus[position]})"


def own_units(storage: Storage, units: Generators) -> Integers:
    """For each store, the position of the unit that is the same device, as in a pandapower net; or else −1."""
    batteries = {
        (units.element[unit], units.row[unit], units.bus[unit]): unit
        for unit in np.flatnonzero(units.element == "storage")
    }
    keys = zip(storage.element, storage.row, storage.bus, strict=True)
    return np.array([batteries.get(key, -1) for key in keys], np.int64)


def warn_of_unused_storage(storage: Storage) -> None:
    """For the methods that dispatch each period on its own."""
    if not len(storage):
        return
    more = f" and {len(storage) - 1} more" if len(storage) > 1 else ""
    omission = f"{storage.describe(0)}{more}"
    if (storage.element == "storage").all():
        omission = f"the energy limit of storage {storage.row[0]} ({storage.energy_mwh[0]:g} MWh){more}"
    warn(f"each period stands alone, so this leaves out {omission}: crp.schedule uses storage", GridWarning)


def no_storage() -> Storage:
    return Storage(bus=[], p_max_mw=0, energy_mwh=0)
