"""A case's `dcline` and `dclinecost` as `Links`, by the rules of MATPOWER's `toggle_dcline`."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import numpy as np

from crp.aliases import Floats, Integers
from crp.link_table import Links, no_links
from crp.readers import matpower_tables as tables
from crp.tables import InvalidGrid
from crp.tolerances import TOLERANCES


def links_of(case: Mapping[str, Any], every_bus: Integers, buses_in_service: Integers) -> Links:
    if case.get("dcline") is None:
        return no_links()
    dcline = tables.columns("dcline", tables.matrix(case, "dcline"))
    costs = _dclinecost(case, len(dcline["row"]))
    tables.refuse_nan("dcline", dcline, "BR_STATUS")
    in_service = dcline["BR_STATUS"] > 0
    for end in ("F_BUS", "T_BUS"):
        is_unknown = in_service & ~np.isin(dcline[end], every_bus)
        tables.refuse("dcline", dcline, is_unknown, end, "is an unknown bus")
        in_service &= np.isin(dcline[end], buses_in_service)
    dcline = tables.select(dcline, in_service)
    tables.refuse_nan("dcline", dcline)
    tables.refuse("dcline", dcline, dcline["LOSS1"] >= 1, "LOSS1", "is not below 1")
    return Links(
        from_bus=dcline["F_BUS"],
        to_bus=dcline["T_BUS"],
        min_mw=_limit_on_sending(dcline["PMIN"], dcline),
        max_mw=_limit_on_sending(dcline["PMAX"], dcline),
        loss_mw=dcline["LOSS0"],
        loss_share=dcline["LOSS1"],
        linear=[0.0 if costs is None else _price(costs[row - 1], row) for row in dcline["row"]],
        row=dcline["row"],
    )


def _limit_on_sending(limit_mw: Floats, dcline: tables.Columns) -> Floats:
    """A negative limit is on the power at the line's second bus, which is then the one that sends."""
    return np.where(limit_mw < 0, (limit_mw + dcline["LOSS0"]) / (1 - dcline["LOSS1"]), limit_mw)


def _dclinecost(case: Mapping[str, Any], count: int) -> Floats | None:
    if case.get("dclinecost") is None or not len(costs := tables.matrix(case, "dclinecost")):
        return None
    if len(costs) != count:
        raise InvalidGrid(f"dclinecost has {len(costs)} rows for {count} DC lines")
    return costs


def _price(entries: Floats, row: int) -> float:
    """In $/MWh. Any cost but a multiple of what is sent is refused."""
    (quadratic, linear, constant), points = tables.cost("dclinecost", entries, row)
    fault = "a quadratic term" if quadratic else "a constant term" if constant else ""
    if points is not None:
        if len(points) < 2 or not np.isfinite(points).all():
            raise InvalidGrid(f"dclinecost row {row}: a curve needs two points or more, all finite")
        mw, cost = points.T
        farthest = np.argmax(np.abs(mw))
        linear = cost[farthest] / mw[farthest] if mw[farthest] else 0.0
        if np.abs(cost - linear * mw).max() > TOLERANCES.rounding * np.abs(cost).max():
            fault = "a curve that is not one line through zero"
    if fault:
        raise InvalidGrid(
            f"dclinecost row {row} has {fault}, but a DC line's cost must be a price for each MW sent"
        )
    return float(linear)
