"""CRP among areas whose cases are never brought together."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np

from crp.aliases import AreaLabel, Floats, Integers
from crp.area.grid_area import GridArea
from crp.area.local import AreaPart
from crp.boundary import Boundary
from crp.coordinator import Walk
from crp.grid import Branches, Buses, Generators, Grid, Interface, InvalidGrid
from crp.joining import DCTie, Tie, join
from crp.messages import Rows
from crp.partition import split
from crp.readers.case import PathName, read_case
from crp.settings import Settings
from crp.storage_table import warn_of_unused_storage
from mpqp.internal import keywords_of, known_keywords

Source = PathName | Callable[[], Grid]


@dataclass(frozen=True, eq=False, kw_only=True)
class Coordination(Walk):
    """A walk among separate cases, with the ties' part of a `Dispatch`. The prices are None unless it is optimal."""

    link_mw: Floats | None = field(default=None, repr=False)
    branch_price: Floats | None = field(default=None, repr=False)
    interface_price: Floats | None = field(default=None, repr=False)
    link_price: Floats | None = field(default=None, repr=False)
    congestion_rent: float | None = None


@known_keywords(*keywords_of(Settings))
def coordinate(
    areas: Mapping[Any, Source],
    ties: Sequence[Tie | DCTie],
    *,
    interfaces: Sequence[Interface] = (),
    shed_price: float | None = None,
    **options: Any,
) -> Coordination:
    """Dispatch separate cases by Critical Region Projection, without ever putting them together.

    Parameters
    ----------
    areas : mapping
        From each area's label to its case: a path, a built-in name, or a function that returns a `Grid`. With a Dask
        `client`, only the area's own worker opens it.
    ties : sequence of Tie or DCTie
    interfaces : sequence of Interface, optional
        Their weights are keyed by position in `ties`.
    shed_price : float, optional
        The price in $/MWh at which any area's load may go unserved. By default none may.
    **options
        Those of `walk`: `rule`, `max_rounds`, `time_limit`, `start`, `step`, `tolerance`, `progress`, `client`,
        `workers` and `timeout`.

    Returns
    -------
    Walk
        Its `outcomes` follow `areas`, and have `p_mw`, `angle_deg`, `link_mw`, `shed_mw`, `cost`, `lmp`,
        `branch_price`, `link_price` and `congestion_rent` for what lies inside each. The walk itself has `link_mw` and
        `link_price` for each DCTie, `branch_price` for each Tie, `interface_price`, and the whole `congestion_rent`.

    Examples
    --------
    >>> import crp
    >>> tie = crp.Tie(("west", 9), ("east", 15), reactance=0.15, min_mw=-50, max_mw=80)
    >>> print(crp.coordinate({"west": "case14", "east": "case30"}, [tie]).status)
    optimal
    """
    settings = Settings(**options)
    ends = {
        label: sorted({bus for tie in ties for area, bus in (tie.start, tie.end) if area == label})
        for label in areas
    }
    outline = join({label: _outline(buses) for label, buses in ends.items()}, ties, interfaces=interfaces)
    shares = split(outline, shed_price=shed_price)
    parts = {str(part.label): part for part in shares.parts}
    builders = [
        partial(_load, source, label, ends[label], parts[str(label)]) for label, source in areas.items()
    ]
    boundary = shares.boundary
    walk = settings.run(list(areas), builders, Rows(boundary.A, boundary.b), boundary.limits)
    return _with_ties(walk, boundary)


def _with_ties(walk: Walk, boundary: Boundary) -> Coordination:
    result = Coordination(**vars(walk), link_mw=None if walk.theta is None else boundary.link_mw(walk.theta))
    if walk.limit_prices is None:
        return result
    between = boundary.prices(walk.limit_prices)
    return replace(
        result,
        branch_price=between.tie_price,
        interface_price=between.interface_price,
        link_price=between.link_price,
        congestion_rent=between.congestion_rent + sum(own.congestion_rent for own in walk.outcomes),
    )


def _outline(buses: list[int]) -> Grid:
    """An area as the coordinator must picture it: boundary buses that are connected somehow."""
    return Grid(
        buses=Buses(number=buses or [0]),
        generators=Generators(bus=[]),
        branches=Branches(from_bus=buses[:-1], to_bus=buses[1:], susceptance_mw=1.0),
    )


def _load(source: Source, label: AreaLabel, buses: list[int], outline: AreaPart) -> GridArea:
    grid = source() if callable(source) else read_case(source)
    for bus in np.setdiff1d(buses, grid.buses.number):
        raise InvalidGrid(f"area {label} has no bus {bus} in service, but a tie ends there")
    warn_of_unused_storage(grid.storage)
    positions: Integers = np.array([np.argmax(grid.buses.number == bus) for bus in buses], dtype=np.int64)
    part = replace(
        outline,
        grid=replace(grid, name=f"area {label}"),
        boundary_position=positions[outline.boundary_position],
        terminals=replace(outline.terminals, position=positions[outline.terminals.position]),
    )
    return GridArea(part)
