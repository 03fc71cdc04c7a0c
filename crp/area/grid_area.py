"""An area of a grid: the general area, built from its own part and answering in MW, degrees and $/MWh."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

import mpqp
from crp.aliases import Floats, Integers
from crp.area.area import Area
from crp.area.local import AreaPart, LocalDispatch
from crp.messages import Introduction, Query, Reply, Settlement
from crp.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class Schedule:
    """An area's final result, by the rows of its own tables. The prices are None unless the state is optimal.

    `cost` includes that of the DC lines on which it sends to other areas. `link_mw`, `link_price` and the
    `congestion_rent` are those of its own lines.
    """

    p_mw: Floats
    angle_deg: Floats
    link_mw: Floats
    shed_mw: Floats
    cost: float
    lmp: Floats | None = None
    branch_price: Floats | None = None
    interface_price: Floats | None = None
    link_price: Floats | None = None
    congestion_rent: float | None = None


class GridArea:
    def __init__(self, part: AreaPart) -> None:
        self._model = LocalDispatch(part)
        self._area = Area(self._model.problem, *coordinates(self._model.problem), in_mw=True)

    def introduce(self) -> Introduction:
        return self._area.introduce()

    def answer(self, query: Query) -> Reply:
        return self._area.answer(query)

    def settle(self, settlement: Settlement) -> Schedule:
        outcome, model = self._area.settle(settlement), self._model
        schedule = Schedule(
            p_mw=model.injections.p_mw(outcome.x),
            angle_deg=model.angles_deg(outcome.x, settlement.theta),
            link_mw=model.injections.link_mw(outcome.x),
            shed_mw=model.injections.shed_mw(outcome.x),
            cost=outcome.cost,
        )
        if outcome.dual is None:
            return schedule
        on_limits, on_balance, _, _ = model.problem.split_dual(outcome.dual)
        prices = model.prices(outcome.x, on_balance, on_limits, model.part.grid.buses.demand_mw)
        return replace(schedule, **prices._asdict())


def coordinates(problem: mpqp.Problem) -> tuple[Integers, Floats]:
    """The columns and the view in which a step's length is that of the injections and flows it causes.

    A DC line with a cost counts even where another tie at its bus makes up for it.
    """
    effect = np.vstack([problem.F_eq, problem.F, np.eye(problem.n_theta)[problem.c_theta != 0]])
    columns = np.flatnonzero(effect.any(axis=0))
    _, strengths, axes = np.linalg.svd(effect[:, columns], full_matrices=False)
    rank = int((strengths > TOLERANCES.rank * strengths.max(initial=0)).sum())
    if not rank:
        return columns, np.zeros((1, 0))
    return columns, strengths[:rank, None] * axes[:rank]
