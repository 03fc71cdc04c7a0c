"""The table of a grid's DC lines."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crp.aliases import Floats, Integers
from crp.tables import Table
from mpqp.internal import known_keywords


@dataclass(frozen=True, eq=False, init=False)
class Links(Table):
    """The DC lines of a grid. Each keyword becomes a read-only column, and a scalar stands for a whole one.

    The dispatch chooses the p MW that a line takes from its first bus. As in MATPOWER, the second bus then receives
    p − (loss_mw + loss_share·p), whatever the sign of p. So a line with `loss_share` gains power if it runs backwards:
    state a lossy line that runs both ways as two, each with a `min_mw` of 0.

    Parameters
    ----------
    from_bus, to_bus : array_like of int, shape (links,)
    min_mw, max_mw : array_like
        The limits on p. ±inf is no limit.
    loss_mw : array_like
        Lost even when nothing is sent.
    loss_share : array_like
        Below 1. It may be negative only on a line that runs backwards alone, where that makes a loss.
    linear : array_like
        The cost of p, in $/MWh.
    row : array_like of int, optional
        Its row in the source, from 1, which also counts those out of service. From a pandapower net, its index.
    element : array_like of str, optional
        From a pandapower net, "dcline".

    Examples
    --------
    >>> import crp
    >>> line = crp.Links(from_bus=[1], to_bus=[2], min_mw=0, max_mw=100, loss_mw=1, loss_share=0.02)
    >>> line.received_mw([50])
    array([48.])
    """

    from_bus: Integers
    to_bus: Integers
    min_mw: Floats
    max_mw: Floats
    loss_mw: Floats
    loss_share: Floats
    linear: Floats
    row: Integers
    element: NDArray[np.str_]
    _noun = "DC line"

    @known_keywords()
    def __init__(
        self,
        *,
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        min_mw: ArrayLike,
        max_mw: ArrayLike,
        loss_mw: ArrayLike = 0.0,
        loss_share: ArrayLike = 0.0,
        linear: ArrayLike = 0.0,
        row: ArrayLike | None = None,
        element: ArrayLike = "",
    ) -> None:
        vars(self).update(from_bus=from_bus, to_bus=to_bus, min_mw=min_mw, max_mw=max_mw, row=row)
        vars(self).update(loss_mw=loss_mw, loss_share=loss_share, linear=linear)
        self._store_integers("from_bus", "to_bus")
        self._store_rows(element)
        self._store_floats("min_mw", "max_mw", "loss_mw", "loss_share", "linear")
        self._refuse(self.from_bus == self.to_bus, "both ends are the same bus")
        self._require_range("min_mw", "max_mw")
        self._require_finite("loss_mw", "loss_share", "linear")
        self._refuse(self.loss_mw < 0, "the loss is negative", "loss_mw")
        self._refuse((self.loss_share < 0) & (self.max_mw > 0), "the loss is negative", "loss_share")
        self._refuse(self.loss_share >= 1, "the share that is lost must be below 1", "loss_share")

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
        ends = f"{self.from_bus[position]}-{self.to_bus[position]}"
        return f"{self.element[position] or 'DC line row'} {self.row[position]} ({ends})"

    def received_mw(self, link_mw: ArrayLike) -> Floats:
        """Compute what arrives at each line's second bus, in MW.

        Parameters
        ----------
        link_mw : array_like, shape (..., links)
            What is sent.

        Returns
        -------
        ndarray, shape (..., links)
        """
        return (1 - self.loss_share) * np.asarray(link_mw, dtype=float) - self.loss_mw


def no_links() -> Links:
    return Links(from_bus=[], to_bus=[], min_mw=0, max_mw=0)
