"""Splitting a grid into its public boundary and each area's private part."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

import mpqp
from crp.aliases import AreaLabel
from crp.area.local import AreaPart, LocalDispatch, Terminals
from crp.boundary import Boundary, boundary_of
from crp.grid import Grid, InvalidGrid
from crp.model import checked_shed_price


@dataclass(frozen=True, eq=False)
class Split:
    """What `split` returns.

    Attributes
    ----------
    boundary : Boundary
        The `names` of the entries of θ, and the limits `A` θ ≤ `b` of the tie-lines, interfaces and DC lines.
    parts : tuple
        Each area's own grid, in the order of `Grid.areas`.
    """

    boundary: Boundary
    parts: tuple[AreaPart, ...]

    def problems(self) -> tuple[mpqp.Problem, ...]:
        """State each area's dispatch as a parametric problem.

        Returns
        -------
        tuple of mpqp.Problem
            Their common parameter is the boundary state, within the limits of the tie-lines.
        """
        boundary = self.boundary
        if not boundary.n_theta:
            raise InvalidGrid("the grid has no tie-line between areas, so it has no boundary state")
        return tuple(
            LocalDispatch(part).problem.replace(
                A_theta=boundary.A, b_theta=boundary.b, theta_names=boundary.names
            )
            for part in self.parts
        )


def split(grid: Grid, *, shed_price: float | None = None) -> Split:
    """Divide a grid into its public boundary and each area's private part.

    Parameters
    ----------
    grid : Grid
    shed_price : float, optional
        The price in $/MWh at which load may go unserved. By default none may.

    Returns
    -------
    Split

    Examples
    --------
    >>> import crp
    >>> grid = crp.systems.six_bus()
    >>> shares = crp.split(grid)
    >>> shares.boundary.names, len(shares.problems())
    (('flow 3–4',), 2)
    """
    shed_price = checked_shed_price(shed_price)
    boundary = boundary_of(grid)
    return Split(boundary, tuple(_part(grid, boundary, label, shed_price) for label in grid.areas))


def _part(grid: Grid, boundary: Boundary, label: AreaLabel, shed_price: float | None) -> AreaPart:
    inside = grid.buses.area == label
    on_boundary = np.isin(grid.buses.number, boundary.buses)
    leaving = grid.incidence[grid.ties].T.tocsr()[np.flatnonzero(inside & on_boundary)]
    return AreaPart(
        grid=grid.inside(label),
        boundary_position=np.flatnonzero(on_boundary[inside]),
        radians_per_theta=boundary.radians_per_theta[inside[on_boundary]],
        export_per_theta=leaving @ boundary.flow_per_theta,
        export_offset_mw=leaving @ boundary.flow_offset_mw,
        terminals=_terminals(grid, boundary, inside),
        shed_price=shed_price,
    )


def _terminals(grid: Grid, boundary: Boundary, inside: NDArray[np.bool_]) -> Terminals:
    links, ties, sent = grid.links, grid.link_ties, boundary.link_per_theta
    starts, stops = grid.link_from_position[ties], grid.link_to_position[ties]
    sends, receives = inside[starts], inside[stops]
    received = (1 - links.loss_share[ties, None]) * sent
    own_position = np.cumsum(inside) - 1
    return Terminals(
        position=own_position[np.append(starts[sends], stops[receives])],
        export_per_theta=np.vstack([sent[sends], -received[receives]]),
        export_offset_mw=np.append(np.zeros(sends.sum()), links.loss_mw[ties][receives]),
        cost_per_theta=links.linear[ties][sends] @ sent[sends],
    )
