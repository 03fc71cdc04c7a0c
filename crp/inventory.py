"""What a case holds besides the grid that is dispatched. Tables of periods refer to it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from crp.storage_table import Storage, no_storage
from crp.tables import Generators


class FixedElement(NamedTuple):
    """An element of a pandapower net that is not controllable, and so is part of its bus's demand."""

    #: "load", "motor", "sgen" or "storage"; or "rest" for the shunts and wards of a bus together.
    element: str
    row: int
    bus: int
    #: As the net has it: what an sgen generates, and what the others consume.
    p_mw: float
    name: str = ""
    in_service: bool = True
    scaling: float = 1.0
    min_p_mw: float = -np.inf
    max_p_mw: float = np.inf

    @property
    def is_load(self) -> bool:
        return self.element in ("load", "motor")

    def demand_mw(self, p_mw: np.ndarray | float) -> np.ndarray:
        """What it adds to its bus's demand if the net has this `p_mw`."""
        sign = -1.0 if self.element == "sgen" else 1.0
        return sign * self.scaling * np.clip(p_mw, self.min_p_mw, self.max_p_mw)


class RampDoubt(NamedTuple):
    """Why a unit's ramp limit may not be what its case meant. It holds while the unit keeps that limit."""

    bus: int
    row: int
    ramp_mw: float
    cause: str


@dataclass(frozen=True, eq=False)
class Inventory:
    #: The units that are out of service, and for each why it cannot be put in service, or "".
    idle: Generators = field(default_factory=lambda: Generators(bus=[]))
    idle_faults: tuple[str, ...] = ()
    #: Also those out of service, and those at buses that the grid does not have.
    fixed: tuple[FixedElement, ...] = ()
    bus_names: Mapping[int, str] = field(default_factory=dict)
    #: The batteries in service that have an energy limit but no store, each with that limit.
    batteries: tuple[str, ...] = ()
    #: The stores of the idle units that are batteries.
    idle_storage: Storage = field(default_factory=no_storage)
    #: By bus and index, why a controllable battery has no store. Only a schedule minds.
    storage_faults: Mapping[tuple[int, int], str] = field(default_factory=dict)
    ramp_doubts: tuple[RampDoubt, ...] = ()

    def renumbered(self, offset: int) -> Inventory:
        """With `offset` added to every bus number."""
        return replace(
            self,
            idle=replace(self.idle, bus=self.idle.bus + offset),
            fixed=tuple(each._replace(bus=each.bus + offset) for each in self.fixed),
            bus_names={bus + offset: name for bus, name in self.bus_names.items()},
            idle_storage=replace(self.idle_storage, bus=self.idle_storage.bus + offset),
            storage_faults={(bus + offset, row): fault for (bus, row), fault in self.storage_faults.items()},
            ramp_doubts=tuple(each._replace(bus=each.bus + offset) for each in self.ramp_doubts),
        )

    @classmethod
    def stack(cls, parts: Sequence[Inventory]) -> Inventory:
        return cls(
            idle=Generators.stack([part.idle for part in parts]),
            idle_faults=tuple(fault for part in parts for fault in part.idle_faults),
            fixed=tuple(each for part in parts for each in part.fixed),
            bus_names={bus: name for part in parts for bus, name in part.bus_names.items()},
            batteries=tuple(battery for part in parts for battery in part.batteries),
            idle_storage=Storage.stack([part.idle_storage for part in parts]),
            storage_faults={key: fault for part in parts for key, fault in part.storage_faults.items()},
            ramp_doubts=tuple(doubt for part in parts for doubt in part.ramp_doubts),
        )
