"""The public part of a grid: its tie-lines, their limits, and the boundary state θ.

θ is a linear function of the boundary buses' angles, measured in MW. Its first entries are susceptance ×
angle difference on the tie-lines of a spanning forest, which are their flows unless they shift the phase.
Each further entry is the angle of one tree of that forest times the median tie susceptance. One tree in each
island has no entry: its first bus is the angle reference. The last entries are what the DC lines between areas send.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

from crp.aliases import Floats, Integers
from crp.grid import Grid, InvalidGrid
from crp.link_table import Links
from crp.model import limits_of
from crp.network import STIFF_MW, stiffest_forest, typical_susceptance


class BoundaryPrices(NamedTuple):
    """The worth of one more MW on each tie-line, interface and DC line between areas, and their rent."""

    tie_price: Floats
    interface_price: Floats
    link_price: Floats
    congestion_rent: float


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Boundary:
    """All that the coordinator knows of a grid. Θ is A θ ≤ b, and `limits` names its rows."""

    names: tuple[str, ...]
    buses: Integers
    radians_per_theta: Floats
    flow_per_theta: Floats
    flow_offset_mw: Floats
    A: Floats
    b: Floats
    limits: tuple[str, ...]
    link_per_theta: Floats
    #: The ties, interfaces and DC lines × the rows of A: +1 for the upper limit of each, and −1 for the lower one.
    _sides: Floats
    #: The rows' limits on the flows themselves, which differ from `b` where a tie shifts the phase.
    _limit_mw: Floats

    @property
    def n_theta(self) -> int:
        """The length of θ."""
        return len(self.names)

    def angles_deg(self, theta: ArrayLike) -> Floats:
        """Convert a boundary state to the angles of `buses`, in degrees.

        Parameters
        ----------
        theta : array_like, shape (p,) or (N, p)
            The boundary state in MW.

        Returns
        -------
        ndarray, shape (buses,) or (N, buses)
        """
        return np.degrees(np.asarray(theta, dtype=float) @ self.radians_per_theta.T)

    def tie_flows_mw(self, theta: ArrayLike) -> Floats:
        """Convert a boundary state to the flows on the grid's ties, in MW.

        Parameters
        ----------
        theta : array_like, shape (p,) or (N, p)
            The boundary state in MW.

        Returns
        -------
        ndarray, shape (ties,) or (N, ties)
        """
        return np.asarray(theta, dtype=float) @ self.flow_per_theta.T + self.flow_offset_mw

    def link_mw(self, theta: ArrayLike) -> Floats:
        """Convert a boundary state to what the DC lines between areas send, in MW.

        Parameters
        ----------
        theta : array_like, shape (p,) or (N, p)
            The boundary state in MW.

        Returns
        -------
        ndarray, shape (DC ties,) or (N, DC ties)
            In the order of `Grid.link_ties`.
        """
        return np.asarray(theta, dtype=float) @ self.link_per_theta.T

    def prices(self, on_limits: Floats) -> BoundaryPrices:
        """Convert the multipliers of A θ ≤ b to prices.

        Parameters
        ----------
        on_limits : ndarray, shape (limits,)

        Returns
        -------
        BoundaryPrices
        """
        ends = [len(self.flow_per_theta), len(self._sides) - len(self.link_per_theta)]
        on_ties, on_interfaces, on_links = np.split(np.abs(self._sides @ on_limits), ends)
        return BoundaryPrices(on_ties, on_interfaces, on_links, float(on_limits @ self._limit_mw))

    def __repr__(self) -> str:
        return f"<Boundary: {len(self.buses)} buses, {self.n_theta} parameters, {len(self.b)} limits>"


def boundary_of(grid: Grid) -> Boundary:
    ties = grid.branches.take(grid.ties)
    for tie in np.flatnonzero(
        (np.abs(ties.susceptance_mw) >= 100 * STIFF_MW) & (ties.shift_deg != 0)
    ).tolist():
        raise InvalidGrid(
            f"{ties.describe(tie)} shifts the phase with next to no reactance: keep it inside an area"
        )
    both_ends = np.concatenate([grid.from_position[grid.ties], grid.to_position[grid.ties]])
    positions, ends = np.unique(both_ends, return_inverse=True)
    starts, stops = ends.reshape(2, -1)
    buses = grid.buses.number[positions]
    radians, forest, roots = _coordinates(starts, stops, ties.susceptance_mw, grid.island[positions])
    names = [f"flow {ties.from_bus[tie]}–{ties.to_bus[tie]}" for tie in forest]
    names += [f"scaled angle at bus {buses[root]}" for root in roots]

    flow = ties.susceptance_mw[:, None] * (radians[starts] - radians[stops])
    offset = -ties.susceptance_mw * np.radians(ties.shift_deg)
    limits = limits_of(grid, grid.ties)
    limited = limits.rows[:, grid.ties]
    owners = np.append(grid.ties, len(grid.branches) + np.arange(len(grid.interfaces)))
    sides = np.equal.outer(owners, limits.owner) * np.where(limits.is_upper, 1.0, -1.0)

    links = grid.links.take(grid.link_ties)
    link_rows, link_limit_mw, link_limits = _link_limits(links)
    for_links = ((0, 0), (0, len(links)))
    return Boundary(
        names=(*names, *_link_names(links)),
        buses=buses,
        radians_per_theta=np.pad(radians, for_links),
        flow_per_theta=np.pad(flow, for_links),
        flow_offset_mw=offset,
        link_per_theta=np.eye(len(links), len(names) + len(links), len(names)),
        A=block_diag(limited @ flow, link_rows),
        b=np.append(limits.mw - limited @ offset, link_limit_mw),
        limits=limits.names(grid) + link_limits,
        _sides=block_diag(sides, link_rows.T),
        _limit_mw=np.append(limits.mw, link_limit_mw),
    )


def _link_limits(links: Links) -> tuple[Floats, Floats, tuple[str, ...]]:
    """The finite limits on what these DC lines send, as rows @ sent ≤ MW, with their names."""
    rows = np.vstack([np.eye(len(links)), -np.eye(len(links))])
    limit_mw = np.append(links.max_mw, -links.min_mw)
    names = [
        f"the {side} limit of {links.describe(k)}" for side in ("upper", "lower") for k in range(len(links))
    ]
    finite = np.flatnonzero(np.isfinite(limit_mw))
    return rows[finite], limit_mw[finite], tuple(names[k] for k in finite)


def _link_names(links: Links) -> list[str]:
    """Parallel lines are told apart by a count."""
    names = [f"DC line {start}–{stop}" for start, stop in zip(links.from_bus, links.to_bus, strict=True)]
    counts = [names[: k + 1].count(name) for k, name in enumerate(names)]
    return [name if count == 1 else f"{name} ({count})" for name, count in zip(names, counts, strict=True)]


def _coordinates(
    starts: Integers, stops: Integers, susceptance: Floats, island: Integers
) -> tuple[Floats, list[int], list[int]]:
    """The angles per unit of θ, with the ties and the buses that its entries stand for."""
    forest, trees = stiffest_forest(starts, stops, susceptance, np.arange(len(starts)), len(island))
    firsts = sorted(min(tree) for tree in trees.subsets())
    references = set(np.unique(island, return_index=True)[1].tolist())
    roots = [bus for bus in firsts if bus not in references]

    radians = np.zeros((len(island), len(forest) + len(roots)))
    for column, root in enumerate(roots, len(forest)):
        radians[root, column] = 1 / typical_susceptance(susceptance)
    neighbours: list[list[tuple[int, int, float]]] = [[] for _ in island]
    for column, tie in enumerate(forest):
        neighbours[starts[tie]].append((stops[tie], column, -1 / susceptance[tie]))
        neighbours[stops[tie]].append((starts[tie], column, 1 / susceptance[tie]))
    pending = [(bus, -1) for bus in firsts]
    while pending:
        bus, arrived_by = pending.pop()
        for other, column, step in neighbours[bus]:
            if column != arrived_by:
                radians[other] = radians[bus]
                radians[other, column] = step
                pending.append((other, column))
    return radians, forest, roots
