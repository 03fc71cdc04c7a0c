"""What the two baselines share: how a run is counted, and how it ends."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

from crp.aliases import Floats
from crp.baselines.infeasibility import plain_infeasibility
from crp.channel.ledger import Ledger
from crp.grid import Grid, InvalidGrid
from crp.history import Round
from crp.model import injections_of
from crp.result import Dispatch
from crp.status import Status


class BaselineFailure(Exception):
    """A baseline stopped without a dispatch. It reaches the user as a status."""

    def __init__(self, status: Status, message: str) -> None:
        super().__init__(message)
        self.status = status


class Agreement(NamedTuple):
    """The dispatch on which the areas settled."""

    p_mw: Floats
    angle_deg: Floats
    #: Under the names of `Dispatch`.
    prices: dict[str, Any]
    message: str


def beyond_the_baselines(grid: Grid, shed_price: float | None) -> str:
    """What is asked for that neither baseline can do, or ""."""
    if len(grid.links):
        return "DC lines"
    return "" if shed_price is None else "shed_price"


def run_baseline(
    grid: Grid, method: str, shed_price: float | None, iterate: Callable[[Ledger, list[Round]], Agreement]
) -> Dispatch:
    """`iterate` fills the ledger and the history as it goes, so that both survive a failure."""
    if feature := beyond_the_baselines(grid, shed_price):
        raise InvalidGrid(f"the method {method!r} takes no {feature}: use 'crp' or 'jed'")
    ledger = Ledger()
    history: list[Round] = []
    try:
        if fault := plain_infeasibility(injections_of(grid)):
            raise BaselineFailure(Status.INFEASIBLE, fault)
        agreed = iterate(ledger, history)
        status, message = Status.CONVERGED, agreed.message
    except BaselineFailure as failure:
        agreed, status, message = None, failure.status, str(failure)
    except InvalidGrid as singular:
        agreed, status, message = None, Status.NUMERICAL_ERROR, str(singular)
    return Dispatch(
        grid=grid,
        method=method,
        status=status,
        message=message,
        lower_bound=history[-1].lower_bound if history else None,
        rounds=ledger.rounds,
        floats_exchanged=ledger.floats,
        p_mw=agreed.p_mw if agreed else None,
        angle_deg=grid.anchored(agreed.angle_deg) if agreed else None,
        history=tuple(history),
        ledger=ledger,
        **(agreed.prices if agreed else {}),
    )
