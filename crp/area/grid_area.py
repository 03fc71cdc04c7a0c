"""An area of a grid: the general area, built from its own part and answering in MW, degrees and $/MWh."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

import mpqp
from crp.aliases import Floats, Integers
from crp.area.area import Area
from crp.area.local import AreaPart, LocalDispatch
from crp.messages import Introduction, Query, Reply, Settlement
from crp.tolerances import TOLERANCES


@dataclass(frozen=True, eq=False)
class Schedule:
    """An area's final result, by the rows of its own tables. `lmp` is None unless the state is optimal."""

    p_mw: Floats
    angle_deg: Floats
    lmp: Floats | None
    cost: float


class GridArea:
    def __init__(self, part: AreaPart) -> None:
        self._model = LocalDispatch(part)
        self._area = Area(self._model.problem, *_coordinates(self._model.problem), in_mw=True)

    def introduce(self) -> Introduction:
        return self._area.introduce()

    def answer(self, query: Query) -> Reply:
        return self._area.answer(query)

    def settle(self, settlement: Settlement) -> Schedule:
        outcome, model = self._area.settle(settlement), self._model
        return Schedule(
            p_mw=model.outputs_mw(outcome.x),
            angle_deg=model.angles_deg(outcome.x, settlement.theta),
            lmp=None if outcome.dual is None else model.prices(outcome.dual),
            cost=outcome.cost,
        )


def _coordinates(problem: mpqp.Problem) -> tuple[Integers, Floats]:
    """The columns and the view in which a step's length is that of the injections and flows it causes."""
    effect = np.vstack([problem.F_eq, problem.F])
    columns = np.flatnonzero(effect.any(axis=0))
    _, strengths, axes = np.linalg.svd(effect[:, columns], full_matrices=False)
    rank = int((strengths > TOLERANCES.rank * strengths.max(initial=0)).sum())
    if not rank:
        return columns, np.zeros((1, 0))
    return columns, strengths[:rank, None] * axes[:rank]
