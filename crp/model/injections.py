"""The variables of a dispatch: everything that puts power into a bus or takes it out, apart from the branches."""

from __future__ import annotations

from dataclasses import dataclass
from itertools import accumulate, pairwise
from numbers import Real
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from crp.aliases import Floats, Integers
from crp.grid import Grid
from crp.tolerances import TOLERANCES
from mpqp.forks import cached_property


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Injections:
    """Variables x in MW, with lower ≤ x ≤ upper, that cost Σ quadratic·x² + linear·x, plus `constant`.

    They put `matrix` @ x + `fixed_mw` into the buses. In order, they are the units' cost `blocks`, what the `links`
    send, the load that is `shed` at the buses `shed_position`, and the stores' `charge` and `discharge`.
    """

    grid: Grid
    shed_price: float | None
    shed_position: Integers
    #: The buses at which an area meets the rest of its grid.
    fed_position: Integers
    matrix: sparse.csr_array
    fixed_mw: Floats
    lower: Floats
    upper: Floats
    quadratic: Floats
    linear: Floats
    constant: float
    blocks: slice
    links: slice
    shed: slice
    charge: slice
    discharge: slice

    def __len__(self) -> int:
        return len(self.lower)

    def net_mw(self, x: Floats, demand_mw: Floats) -> Floats:
        """What each bus puts into its branches."""
        return (self.matrix @ x.T).T + self.fixed_mw - demand_mw

    def cost(self, x: Floats) -> Floats:
        """In $/h."""
        return (x * x) @ self.quadratic + x @ self.linear + self.constant

    def p_mw(self, x: Floats) -> Floats:
        """The units' outputs."""
        return np.add.reduceat(x[..., self.blocks], self._first_blocks, axis=-1)

    def link_mw(self, x: Floats) -> Floats:
        """What each DC line takes from its first bus."""
        return x[..., self.links]

    def shed_mw(self, x: Floats) -> Floats:
        """The unserved load at every bus. A solver's rounding does not make a bus short: see `rounding_cost`."""
        shed_mw = np.zeros((*x.shape[:-1], len(self.grid.buses)))
        shed_mw[..., self.shed_position] = x[..., self.shed]
        shed_mw[np.abs(shed_mw) < TOLERANCES.solver] = 0.0
        return shed_mw

    def storage_mw(self, x: Floats) -> Floats:
        """What each store gives to its bus."""
        return x[..., self.discharge] - x[..., self.charge]

    def bounds(
        self, demand_mw: Floats, p_min_mw: Floats | None = None, p_max_mw: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """`lower` and `upper` under other demands, and other limits of the units that lie within the grid's own."""
        shape = (*demand_mw.shape[:-1], len(self))
        lower = np.broadcast_to(self.lower, shape).copy()
        upper = np.broadcast_to(self.upper, shape).copy()
        upper[..., self.shed] = np.maximum(demand_mw[..., self.shed_position], 0.0)
        if p_min_mw is not None:
            lower[..., self.blocks] = self.in_blocks(p_min_mw)
        if p_max_mw is not None:
            upper[..., self.blocks] = self.in_blocks(p_max_mw)
        return lower, upper

    def in_blocks(self, p_mw: Floats, units: Integers | None = None) -> Floats:
        """The outputs of these units, ascending and by default all, as their blocks', which fill in order."""
        blocks = self.grid.generators.blocks
        own = slice(None) if units is None else np.isin(blocks.generator, units)
        columns = blocks.generator if units is None else np.searchsorted(units, blocks.generator[own])
        # Indexing would give the result in Fortran order, which slows every later pass over it.
        return np.clip(
            p_mw.take(columns, axis=-1) - self._below_mw[own], blocks.lower[own], blocks.upper[own]
        )

    @cached_property
    def has_price(self) -> NDArray[np.bool_]:
        """For each bus, whether branches and DC lines join it to a unit, a store, sheddable load or another area."""
        is_source = np.ones(len(self), dtype=bool)
        is_source[self.links] = False
        group = self.grid.linked_island if len(self.grid.links) else self.grid.island
        sources = np.append(np.flatnonzero(abs(self.matrix) @ is_source), self.fed_position)
        return np.isin(group, group[sources])

    @cached_property
    def _first_blocks(self) -> Integers:
        return np.unique(self.grid.generators.blocks.generator, return_index=True)[1]

    @cached_property
    def _below_mw(self) -> Floats:
        """For each block, its unit's output when the blocks before it are full."""
        blocks = self.grid.generators.blocks
        below_mw = np.zeros(len(blocks.generator))
        for block in 1 + np.flatnonzero(np.diff(blocks.generator) == 0):
            below_mw[block] = below_mw[block - 1] + blocks.upper[block - 1]
        return below_mw


class _Kind(NamedTuple):
    """The variables of one kind, each of which puts `share` of itself into a bus. A scalar holds for them all."""

    position: Integers
    share: Floats | float
    lower: Floats | float
    upper: Floats | float
    linear: Floats | float
    quadratic: Floats | float = 0.0


def injections_of(
    grid: Grid,
    shed_price: float | None = None,
    *,
    may_shed: NDArray[np.bool_] | None = None,
    with_storage: bool = False,
    fed_position: Integers | None = None,
) -> Injections:
    """With a `shed_price`, the buses that `may_shed` get a variable: by default, those with a positive demand."""
    shed_price = checked_shed_price(shed_price)
    blocks, links, stores = grid.generators.blocks, grid.links, grid.storage
    demand_mw = grid.buses.demand_mw
    if shed_price is None:
        may_shed = np.zeros(len(grid.buses), dtype=bool)
    shed_position = np.flatnonzero(demand_mw > 0 if may_shed is None else may_shed)
    used = slice(None) if with_storage else slice(0)
    at_units, at_stores = grid.generator_position[blocks.generator], grid.storage_position[used]
    kinds = {
        "blocks": _Kind(at_units, 1.0, blocks.lower, blocks.upper, blocks.linear, blocks.quadratic),
        "links": _Kind(grid.link_to_position, 1 - links.loss_share, links.min_mw, links.max_mw, links.linear),
        "shed": _Kind(shed_position, 1.0, 0.0, np.maximum(demand_mw[shed_position], 0.0), shed_price or 0.0),
        "charge": _Kind(at_stores, -1.0, 0.0, stores.p_max_mw[used], 0.0),
        "discharge": _Kind(at_stores, 1.0, 0.0, stores.p_max_mw[used], stores.linear[used]),
    }
    counts = [len(kind.position) for kind in kinds.values()]
    edges = pairwise(accumulate(counts, initial=0))
    spans = {name: slice(*ends) for name, ends in zip(kinds, edges, strict=True)}

    def column(name: str) -> Floats:
        values = np.empty(sum(counts))
        for key, kind in kinds.items():
            values[spans[key]] = getattr(kind, name)
        return values

    # A DC line has a second entry, at the bus that sends.
    shares = np.append(column("share"), -np.ones(len(links)))
    buses = np.concatenate([*(kind.position for kind in kinds.values()), grid.link_from_position])
    variables = np.r_[: sum(counts), spans["links"]]
    return Injections(
        grid=grid,
        shed_price=shed_price,
        shed_position=shed_position,
        fed_position=np.arange(0) if fed_position is None else fed_position,
        matrix=sparse.csr_array((shares, (buses, variables)), shape=(len(grid.buses), sum(counts))),
        fixed_mw=np.zeros(len(grid.buses))
        - np.bincount(grid.link_to_position, links.loss_mw, len(grid.buses)),
        lower=column("lower"),
        upper=column("upper"),
        quadratic=column("quadratic"),
        linear=column("linear"),
        constant=blocks.constant,
        **spans,
    )


def rounding_cost(grid: Grid, shed_price: float | None) -> float:
    """The most by which a dispatch's cost falls when its unserved load is rounded to zero, even below a true bound."""
    return (shed_price or 0.0) * TOLERANCES.solver * len(grid.buses)


def checked_shed_price(shed_price: object) -> float | None:
    """The user's option as a number, or None if no load may be shed."""
    if shed_price is None:
        return None
    if isinstance(shed_price, bool) or not isinstance(shed_price, Real) or not 0 < float(shed_price) < np.inf:
        raise ValueError(f"shed_price must be a positive, finite price in $/MWh, not {shed_price!r}")
    return float(shed_price)
