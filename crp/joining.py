"""Separate grids joined by tie-lines into one system."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np

from crp.aliases import AreaLabel
from crp.grid import Branches, Buses, Generators, Grid, Interface, InvalidGrid
from crp.inventory import Inventory
from crp.link_table import Links
from crp.storage_table import Storage
from mpqp.internal import known_keywords


@dataclass(frozen=True)
class Tie:
    """A tie-line between two areas, for `join` and `coordinate`.

    Parameters
    ----------
    start, end : (area, bus)
        An area's label, and a bus number of its own case. Flow is positive from `start` to `end`.
    reactance : float
        Per unit on `base_mva`.
    min_mw, max_mw : float, optional
        Limits on the flow. By default none.
    shift_deg : float, optional
        A phase shift in degrees.
    base_mva : float, optional

    Examples
    --------
    >>> import crp
    >>> crp.Tie(("west", 9), ("east", 15), reactance=0.15, max_mw=80).min_mw
    -inf
    """

    start: tuple[AreaLabel, int]
    end: tuple[AreaLabel, int]
    _: KW_ONLY
    reactance: float
    min_mw: float = -np.inf
    max_mw: float = np.inf
    shift_deg: float = 0.0
    base_mva: float = 100.0


@dataclass(frozen=True)
class DCTie:
    """A DC line between two areas, which `join` and `coordinate` take among their ties.

    Parameters
    ----------
    start, end : (area, bus)
        An area's label, and a bus number of its own case.
    min_mw, max_mw : float
        Limits on what is sent from `start`.
    loss_mw, loss_share, linear : float, optional
        As in `Links`.

    Examples
    --------
    >>> import crp
    >>> tie = crp.DCTie((1, 9), (2, 15), min_mw=0, max_mw=80, loss_share=0.02)
    >>> crp.join([crp.read_case("case14"), crp.read_case("case30")], [tie]).links.describe(0)
    'DC line row 1 (109-215)'
    """

    start: tuple[AreaLabel, int]
    end: tuple[AreaLabel, int]
    _: KW_ONLY
    min_mw: float
    max_mw: float
    loss_mw: float = 0.0
    loss_share: float = 0.0
    linear: float = 0.0


@known_keywords()
def join(
    grids: Sequence[Grid] | Mapping[Any, Grid],
    ties: Sequence[Tie | DCTie],
    *,
    interfaces: Sequence[Interface] = (),
    name: str = "joined",
) -> Grid:
    """Make one grid of several, each of which becomes an area.

    Parameters
    ----------
    grids : sequence or mapping of Grid
        The areas are 1, 2, … for a sequence, and the keys of a mapping.
    ties : sequence of Tie or DCTie
    interfaces : sequence of Interface, optional
        Their weights are keyed by position in `ties`. They cannot hold a DC line.
    name : str, optional

    Returns
    -------
    Grid
        Bus numbers are kept if no two grids share one. Otherwise each gets its grid's place as leading digits, so
        that bus 9 of the first grid and bus 15 of the second become 109 and 215.

    Examples
    --------
    >>> import crp
    >>> tie = crp.Tie((1, 9), (2, 15), reactance=0.15)
    >>> crp.join([crp.read_case("case14"), crp.read_case("case30")], [tie])
    <Grid 'joined': 44 buses, 11 generators, 62 branches, 2 areas, 1 tie-lines>
    """
    parts: dict[AreaLabel, Grid] = dict(grids.items() if isinstance(grids, Mapping) else enumerate(grids, 1))
    if not parts:
        raise InvalidGrid("there is no grid to join")
    offsets = _bus_offsets(parts)
    buses, generators, branches, links, storage = [], [], [], [], []
    for label, grid in parts.items():
        if grid.interfaces:
            raise InvalidGrid(f"area {label} has interfaces of its own, which would lie inside one area")
        offset, lines = offsets[label], grid.branches
        buses.append(replace(grid.buses, number=grid.buses.number + offset, area=np.asarray(label)))
        generators.append(replace(grid.generators, bus=grid.generators.bus + offset))
        branches.append(replace(lines, from_bus=lines.from_bus + offset, to_bus=lines.to_bus + offset))
        links.append(
            replace(grid.links, from_bus=grid.links.from_bus + offset, to_bus=grid.links.to_bus + offset)
        )
        storage.append(replace(grid.storage, bus=grid.storage.bus + offset))
    first_tie = sum(map(len, branches))
    branch_of_tie: dict[int, int] = {}
    for position, tie in enumerate(ties):
        # Each kind is numbered on its own.
        if isinstance(tie, DCTie):
            row = position + 1 - len(branch_of_tie)
            links.append(_tie_link(tie, row, _tie_ends(tie, f"link {row}", parts, offsets)))
        else:
            row = len(branch_of_tie) + 1
            branch_of_tie[position] = first_tie + row - 1
            branches.append(_tie_branch(tie, row, _tie_ends(tie, f"tie {row}", parts, offsets)))
    return Grid(
        buses=Buses.stack(buses),
        generators=Generators.stack(generators),
        branches=Branches.stack(branches),
        links=Links.stack(links),
        storage=Storage.stack(storage),
        interfaces=tuple(_on_branches(interface, branch_of_tie, len(ties)) for interface in interfaces),
        name=name,
        _stride=min(offsets.values()),
        _inventory=Inventory.stack(
            [grid._inventory.renumbered(offsets[label]) for label, grid in parts.items()]
        ),
    )


def _bus_offsets(parts: Mapping[AreaLabel, Grid]) -> dict[AreaLabel, int]:
    numbers = np.concatenate([grid.buses.number for grid in parts.values()])
    stride = 0 if len(np.unique(numbers)) == len(numbers) else 10 ** len(str(np.abs(numbers).max()))
    return {label: place * stride for place, label in enumerate(parts, start=1)}


def _on_branches(interface: Interface, branch_of_tie: Mapping[int, int], n_ties: int) -> Interface:
    place = f"interface {interface.name!r}"
    for position in interface.weights.keys() - branch_of_tie.keys():
        if position in range(n_ties):
            raise InvalidGrid(f"{place}: position {position} is a DC line, which an interface cannot hold")
        raise InvalidGrid(f"{place}: {position!r} is no position among {n_ties} ties")
    weights = {branch_of_tie[position]: weight for position, weight in interface.weights.items()}
    return replace(interface, weights=weights)


def _tie_ends(
    tie: Tie | DCTie, place: str, parts: Mapping[AreaLabel, Grid], offsets: Mapping[AreaLabel, int]
) -> list[int]:
    ends = []
    for label, bus in tie.start, tie.end:
        if label not in parts:
            raise InvalidGrid(f"{place}: there is no area {label!r}, only {', '.join(map(repr, parts))}")
        if bus not in parts[label].buses.number:
            raise InvalidGrid(f"{place}: area {label} has no bus {bus} in service")
        ends.append(bus + offsets[label])
    if tie.start[0] == tie.end[0]:
        raise InvalidGrid(f"{place}: both ends are in area {tie.start[0]}")
    return ends


def _tie_link(tie: DCTie, row: int, ends: Sequence[int]) -> Links:
    return Links(
        from_bus=ends[0],
        to_bus=ends[1],
        min_mw=tie.min_mw,
        max_mw=tie.max_mw,
        loss_mw=tie.loss_mw,
        loss_share=tie.loss_share,
        linear=tie.linear,
        row=row,
    )


def _tie_branch(tie: Tie, row: int, ends: Sequence[int]) -> Branches:
    if not (abs(tie.reactance) < np.inf and 0 < tie.base_mva < np.inf):
        raise InvalidGrid(
            f"tie {row}: it needs a finite reactance on a positive base, "
            f"not {tie.reactance:g} on {tie.base_mva:g} MVA"
        )
    if not tie.min_mw <= tie.max_mw:
        raise InvalidGrid(f"tie {row}: empty range [{tie.min_mw:g}, {tie.max_mw:g}] MW")
    return Branches(
        from_bus=ends[0],
        to_bus=ends[1],
        susceptance_mw=tie.base_mva / tie.reactance if tie.reactance else np.inf,
        shift_deg=tie.shift_deg,
        flow_min_mw=tie.min_mw,
        flow_max_mw=tie.max_mw,
        row=row,
    )
