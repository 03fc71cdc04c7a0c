"""A DC power system, in the user's bus numbers, MW, degrees and $/h.

The joint dispatch problem of a grid is

    minimise    the sum of the costs of the generators and the DC lines
    subject to  generation + net arrival over DC lines − demand = flow leaving, at every bus
                flow = susceptance × (from angle − to angle − shift), angles in radians
                the limits on outputs, DC lines, flows, angle differences and interfaces
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from crp.aliases import AreaLabel, Floats, Integers
from crp.inventory import Inventory
from crp.link_table import Links, no_links
from crp.network import STIFF_MW, Network, typical_susceptance
from crp.storage_table import Storage, no_storage
from crp.tables import NO_REACTANCE_MW, Branches, Buses, Generators, InvalidGrid, Table
from crp.tables import GridWarning as GridWarning
from mpqp.forks import cached_property

MAX_BUSES = 1_000_000


@dataclass(frozen=True, kw_only=True)
class Interface:
    """A limit on a weighted sum of tie-line flows: min_mw ≤ Σ weight × flow ≤ max_mw.

    Parameters
    ----------
    weights : mapping from int to float
        Keyed by position from 0: in `Grid.branches`, or in the ties given to `join`.
    min_mw, max_mw : float, optional
    name : str, optional

    Examples
    --------
    >>> import crp
    >>> crp.Interface(weights={0: 1, 1: 1}, min_mw=-80, max_mw=80, name="both ties").max_mw
    80
    """

    weights: Mapping[int, float]
    min_mw: float = -np.inf
    max_mw: float = np.inf
    name: str = "interface"

    def __post_init__(self) -> None:
        object.__setattr__(self, "weights", dict(self.weights))
        if not self.weights or not np.isfinite(list(self.weights.values())).all():
            raise InvalidGrid(f"interface {self.name!r} needs at least one tie-line, with finite weights")
        if not self.min_mw <= self.max_mw or self.min_mw == np.inf or self.max_mw == -np.inf:
            raise InvalidGrid(f"interface {self.name!r}: empty range [{self.min_mw:g}, {self.max_mw:g}] MW")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Grid:
    """A power system in the DC model, with everything that is in service.

    It cannot be changed: `dataclasses.replace` makes a changed copy. `read_case` makes one from a file.

    Parameters
    ----------
    buses : Buses
    generators : Generators
    branches : Branches
    links : Links, optional
        The DC lines.
    storage : Storage, optional
    interfaces : tuple of Interface, optional
    name : str, optional

    Attributes
    ----------
    areas : tuple
        The areas' labels, sorted.
    ties : ndarray of int
        The positions of the branches that join two areas.
    generator_position, from_position, to_position : ndarray of int
        For each unit, and each end of each branch, its row in `buses`.
    link_ties : ndarray of int
        The positions of the DC lines that join two areas.
    storage_position, link_from_position, link_to_position : ndarray of int
        For each store, and each end of each DC line, its row in `buses`.

    Raises
    ------
    InvalidGrid
        If the tables do not fit together.

    Examples
    --------
    >>> import crp
    >>> crp.Grid(
    ...     buses=crp.Buses(number=[1, 2], area=[1, 2], demand_mw=[0, 90]),
    ...     generators=crp.Generators(bus=[1, 2], p_max_mw=100, linear=[10, 30]),
    ...     branches=crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=1000, flow_max_mw=60),
    ... )
    <Grid 'grid': 2 buses, 2 generators, 1 branches, 2 areas, 1 tie-lines>
    """

    buses: Buses
    generators: Generators
    branches: Branches
    links: Links = field(default_factory=no_links)
    storage: Storage = field(default_factory=no_storage)
    interfaces: tuple[Interface, ...] = ()
    name: str = "grid"
    #: `join` adds a multiple of this to each case's bus numbers, if they clash.
    _stride: int = 0
    _inventory: Inventory = field(default_factory=Inventory)
    generator_position: Integers = field(init=False)
    from_position: Integers = field(init=False)
    to_position: Integers = field(init=False)
    link_from_position: Integers = field(init=False)
    link_to_position: Integers = field(init=False)
    storage_position: Integers = field(init=False)

    def __post_init__(self) -> None:
        if not 0 < len(self.buses) <= MAX_BUSES:
            raise InvalidGrid(f"a grid has 1 to {MAX_BUSES:,} buses in service, not {len(self.buses):,}")
        for name, kind in ("links", Links), ("storage", Storage):
            if not isinstance(table := getattr(self, name), kind):
                raise TypeError(f"{name} must be one crp.{kind.__name__} table, not {type(table).__name__}")
        vars(self).update(
            interfaces=tuple(self.interfaces),
            generator_position=self._locate(self.generators, self.generators.bus),
            from_position=self._locate(self.branches, self.branches.from_bus),
            to_position=self._locate(self.branches, self.branches.to_bus),
            link_from_position=self._locate(self.links, self.links.from_bus),
            link_to_position=self._locate(self.links, self.links.to_bus),
            storage_position=self._locate(self.storage, self.storage.bus),
        )
        ties = set(self.ties.tolist())
        for interface in self.interfaces:
            for branch in interface.weights.keys() - ties:
                known = branch in range(len(self.branches))
                culprit = self.branches.describe(branch) if known else f"position {branch!r}"
                raise InvalidGrid(f"interface {interface.name!r}: {culprit} is not a tie-line between areas")

    def _locate(self, table: Table, numbers: Integers) -> Integers:
        order = np.argsort(self.buses.number)
        positions = order[np.searchsorted(self.buses.number, numbers, sorter=order) % len(order)]
        unknown = np.flatnonzero(self.buses.number[positions] != numbers)
        if unknown.size:
            raise InvalidGrid(f"{table.describe(unknown[0])}: there is no bus {numbers[unknown[0]]}")
        positions.flags.writeable = False
        return positions

    def __repr__(self) -> str:
        optional = {"DC lines": len(self.links), "stores": len(self.storage)}
        extras = "".join(f", {count} {noun}" for noun, count in optional.items() if count)
        return (
            f"<Grid {self.name!r}: {len(self.buses)} buses, {len(self.generators)} generators, "
            f"{len(self.branches)} branches, {len(self.areas)} areas, {len(self.ties)} tie-lines{extras}>"
        )

    @cached_property
    def areas(self) -> tuple[AreaLabel, ...]:
        """The area labels, sorted."""
        return tuple(np.unique(self.buses.area).tolist())

    @cached_property
    def ties(self) -> Integers:
        """The positions of the branches that join two areas."""
        return np.flatnonzero(self.buses.area[self.from_position] != self.buses.area[self.to_position])

    @cached_property
    def link_ties(self) -> Integers:
        """The positions of the DC lines that join two areas."""
        area = self.buses.area
        return np.flatnonzero(area[self.link_from_position] != area[self.link_to_position])

    @cached_property
    def incidence(self) -> sparse.csr_array:
        """Branches × buses: +1 at the from end, −1 at the to end."""
        count = len(self.branches)
        ends = np.tile(np.arange(count), 2), np.concatenate([self.from_position, self.to_position])
        return sparse.csr_array((np.repeat([1.0, -1.0], count), ends), shape=(count, len(self.buses)))

    @cached_property
    def interface_weights(self) -> sparse.csr_array:
        """Interfaces × branches."""
        weights = sparse.lil_array((len(self.interfaces), len(self.branches)))
        for row, interface in enumerate(self.interfaces):
            weights[row, list(interface.weights)] = list(interface.weights.values())
        return weights.tocsr()

    @cached_property
    def island(self) -> Integers:
        """For each bus, the index of the piece that branches connect it to. DC lines do not count."""
        return connected_components(self.incidence.T @ self.incidence, directed=False)[1].astype(np.int64)

    @cached_property
    def anchor_position(self) -> Integers:
        """For each island, the bus whose angle is given: its first reference bus, or else its first bus."""
        order = np.argsort(~self.buses.is_reference, kind="stable")
        return order[np.unique(self.island[order], return_index=True)[1]]

    def inside(self, area: AreaLabel) -> Grid:
        """Take one area on its own, without its tie-lines and its DC lines to other areas.

        Parameters
        ----------
        area : int or str

        Returns
        -------
        Grid
        """
        own = self.buses.area == area
        return Grid(
            buses=self.buses.take(own),
            generators=self.generators.take(own[self.generator_position]),
            branches=self.branches.take(own[self.from_position] & own[self.to_position]),
            links=self.links.take(own[self.link_from_position] & own[self.link_to_position]),
            storage=self.storage.take(own[self.storage_position]),
            name=f"{self.name}, area {area}",
        )

    @cached_property
    def is_supplied(self) -> NDArray[np.bool_]:
        """For each bus, whether branches and DC lines join it to a generator. Where not, there is no price."""
        group = self.linked_island
        return np.isin(group, group[self.generator_position])

    @cached_property
    def linked_island(self) -> Integers:
        """For each bus, the index of the piece that branches and DC lines together connect it to."""
        count = len(self.anchor_position)
        ends = self.island[self.link_from_position], self.island[self.link_to_position]
        joined = sparse.csr_array((np.ones(len(self.links)), ends), shape=(count, count))
        return connected_components(joined, directed=False)[1].astype(np.int64)[self.island]

    def anchored(self, angle_deg: Floats) -> Floats:
        """Shift angles, island by island, so that every anchor bus has its given angle.

        Parameters
        ----------
        angle_deg : ndarray, shape (buses,)

        Returns
        -------
        ndarray, shape (buses,)
        """
        anchors = self.anchor_position
        return angle_deg + (self.buses.angle_deg[anchors] - angle_deg[anchors])[self.island]

    def network(self, given: Integers) -> Network:
        """Set up the network equations, for the solvers.

        Parameters
        ----------
        given : ndarray of int
            The positions of the buses whose angles are set from outside.

        Returns
        -------
        Network
        """
        return Network(
            self.name, self.branches, self.incidence, np.stack([self.from_position, self.to_position]), given
        )

    @cached_property
    def anchored_network(self) -> Network:
        """`network` with the anchor buses' angles given."""
        return self.network(self.anchor_position)

    def injection_mw(
        self,
        p_mw: Floats,
        *,
        link_mw: Floats | None = None,
        shed_mw: Floats | None = None,
        storage_mw: Floats | None = None,
    ) -> Floats:
        """Compute what each bus puts into its branches, in MW.

        Parameters
        ----------
        p_mw : ndarray, shape (generators,)
            The units' outputs.
        link_mw : ndarray, shape (links,), optional
            What the DC lines send. A grid that has any needs it.
        shed_mw : ndarray, shape (buses,), optional
            The unserved load.
        storage_mw : ndarray, shape (stores,), optional
            What the stores give, less what they take.

        Returns
        -------
        ndarray, shape (buses,)
        """
        count = len(self.buses)
        net_mw = np.bincount(self.generator_position, p_mw, count) - self.buses.demand_mw
        if len(self.links):
            if link_mw is None:
                raise ValueError(f"{self.name} has DC lines, so its balances need link_mw: what each sends")
            net_mw -= np.bincount(self.link_from_position, link_mw, count)
            net_mw += np.bincount(self.link_to_position, self.links.received_mw(link_mw), count)
        if shed_mw is not None:
            net_mw += shed_mw
        if storage_mw is not None:
            net_mw += np.bincount(self.storage_position, storage_mw, count)
        return net_mw

    def flows_mw(
        self,
        angle_deg: Floats,
        p_mw: Floats | None = None,
        *,
        link_mw: Floats | None = None,
        shed_mw: Floats | None = None,
        storage_mw: Floats | None = None,
    ) -> Floats:
        """Compute the branch flows in MW from the bus angles.

        Parameters
        ----------
        angle_deg : ndarray, shape (buses,)
        p_mw : ndarray, shape (generators,), optional
            Angles tell little of the flow on a branch with a reactance below 1e-5, and nothing if it has none. With the
            units' outputs, such flows come from the balances. Without them, those of zero reactances are NaN.
        link_mw, shed_mw, storage_mw : ndarray, optional
            As for `injection_mw`.

        Returns
        -------
        ndarray, shape (branches,)
        """
        susceptance = self.branches.susceptance_mw
        flows, stiff = (
            susceptance * np.radians(self.incidence @ angle_deg - self.branches.shift_deg),
            np.abs(susceptance) >= STIFF_MW,
        )
        if p_mw is None or not stiff.any():
            return np.where(susceptance >= NO_REACTANCE_MW, np.nan, flows)
        flows[stiff] = 0.0
        net_mw = self.injection_mw(p_mw, link_mw=link_mw, shed_mw=shed_mw, storage_mw=storage_mw)
        flows[stiff] = self.anchored_network.stiff_flows(net_mw - self.incidence.T @ flows)
        return flows

    def violation_mw(
        self,
        p_mw: Floats,
        angle_deg: Floats,
        *,
        link_mw: Floats | None = None,
        shed_mw: Floats | None = None,
        storage_mw: Floats | None = None,
    ) -> float:
        """Find the most by which a dispatch misses a bus balance or a limit, in MW.

        Parameters
        ----------
        p_mw : ndarray, shape (generators,)
            The units' outputs.
        angle_deg : ndarray, shape (buses,)
        link_mw, shed_mw, storage_mw : ndarray, optional
            As for `injection_mw`.

        Returns
        -------
        float
        """
        others = {"link_mw": link_mw, "shed_mw": shed_mw, "storage_mw": storage_mw}
        flows, lines = self.flows_mw(angle_deg, p_mw, **others), self.branches
        # On a stiff branch, an angle that does not fit the flow counts as it would on a typical one.
        misfit = np.radians(self.incidence @ angle_deg - lines.shift_deg) - flows / lines.susceptance_mw
        flow_min, flow_max = self.branches.flow_range_mw
        across = self.interface_weights @ flows
        misses = [
            np.abs(self.injection_mw(p_mw, **others) - self.incidence.T @ flows),
            np.abs(misfit) * typical_susceptance(lines.susceptance_mw),
            np.maximum(self.generators.p_min_mw - p_mw, p_mw - self.generators.p_max_mw),
            np.maximum(flow_min - flows, flows - flow_max),
            [max(i.min_mw - flow, flow - i.max_mw) for i, flow in zip(self.interfaces, across, strict=True)],
        ]
        if link_mw is not None:
            misses.append(np.maximum(self.links.min_mw - link_mw, link_mw - self.links.max_mw))
        if shed_mw is not None:
            misses.append(np.maximum(-shed_mw, shed_mw - np.maximum(self.buses.demand_mw, 0.0)))
        if storage_mw is not None:
            misses.append(np.abs(storage_mw) - self.storage.p_max_mw)
        return float(np.concatenate(misses).max())

    def with_areas(self, areas: Mapping[int, AreaLabel]) -> Grid:
        """Divide the same grid into other areas.

        Parameters
        ----------
        areas : mapping
            From every bus number to a whole number or a name.

        Returns
        -------
        Grid

        Examples
        --------
        >>> import crp
        >>> grid = crp.systems.six_bus()
        >>> grid.with_areas({bus: "odd" if bus % 2 else "even" for bus in range(1, 7)}).areas
        ('even', 'odd')
        """
        numbers = self.buses.number.tolist()
        missing = [number for number in numbers if number not in areas]
        if missing:
            more = f" and {len(missing) - 1} more" if len(missing) > 1 else ""
            raise InvalidGrid(f"no area is given for bus {missing[0]}{more}")
        labels: Any = [areas[number] for number in numbers]
        return dataclasses.replace(self, buses=dataclasses.replace(self.buses, area=labels))

    def with_cost_scale(self, factor: float) -> Grid:
        """Multiply every cost by a factor.

        Parameters
        ----------
        factor : float
            Positive.

        Returns
        -------
        Grid
        """
        if not 0 < factor < np.inf:
            raise InvalidGrid(f"the cost scale must be a positive number, not {factor:g}")
        inventory = dataclasses.replace(self._inventory, idle=_with_cost_scale(self._inventory.idle, factor))
        units = _with_cost_scale(self.generators, factor)
        links = dataclasses.replace(self.links, linear=self.links.linear * factor)
        storage = dataclasses.replace(self.storage, linear=self.storage.linear * factor)
        return dataclasses.replace(self, generators=units, links=links, storage=storage, _inventory=inventory)


def _with_cost_scale(units: Generators, factor: float) -> Generators:
    scaled = {name: getattr(units, name) * factor for name in ("quadratic", "linear", "constant")}
    curves: Any = [None if points is None else points * (1.0, factor) for points in units.curve]
    return dataclasses.replace(units, curve=curves, **scaled)
