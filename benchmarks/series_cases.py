"""The series that `benchmarks.series` times. All but RTS-GMLC's year are seeded, on public networks."""

from __future__ import annotations

from dataclasses import replace
from pathlib import Path

import numpy as np

import crp
from benchmarks.grids import locate
from crp.series.periods import Periods
from crp.series.reading import read_periods

HOURS = 8760
#: The stand-in's ratings, as a share of its network's. About 200 of them then bind in the day.
RATING = 0.25


def rts_gmlc(folder: Path, share_of_lower_limits: float) -> tuple[crp.Grid, Periods]:
    grid = crp.read_case(folder / "RTS_GMLC.m")
    units = replace(grid.generators, p_min_mw=share_of_lower_limits * grid.generators.p_min_mw)
    tables = sorted(folder.glob("DAY_AHEAD_*.csv"))
    return read_periods(replace(grid, generators=units), tables, numbers_are="areas", switch_on=True)


def demands(grid: crp.Grid, count: int, level: float = 0.8, swing: float = 1.0) -> np.ndarray:
    """Every load follows a daily and a yearly cycle, with 3 % of noise of its own."""
    hour = np.arange(count)
    cycles = 0.08 * np.cos(2 * np.pi * hour / HOURS) - 0.12 * np.cos(2 * np.pi * hour / 24)
    noise = np.random.default_rng(0).normal(1, 0.03, (count, len(grid.buses)))
    return grid.buses.demand_mw * (level + swing * cycles)[:, None] * noise


def public(case: str, count: int = HOURS, level: float = 0.8, swing: float = 1.0) -> tuple[crp.Grid, Periods]:
    grid = crp.read_case(locate(case))
    return read_periods(grid, demands(grid, count, level, swing))


def renewable_day(curved_share: float = 0.0) -> tuple[crp.Grid, Periods]:
    """A stand-in for a national model with much wind and sun: 1,423 units on a network of 588 buses.

    Of these, 982 cost nothing and have limits that vary, and half of those are at 0 by night. The lines are tight.
    """
    rng = np.random.default_rng(0)
    grid = crp.read_case(locate("pglib_opf_case588_sdet"))
    grid = replace(grid, buses=replace(grid.buses, demand_mw=np.maximum(grid.buses.demand_mw, 0.0)))
    solar, wind, thermal = 491, 491, 441
    total_mw = grid.buses.demand_mw.sum()
    loaded = grid.buses.number[np.argsort(-grid.buses.demand_mw, kind="stable")]
    size_mw = rng.lognormal(0, 0.8, solar + wind)
    size_mw *= 3 * total_mw / size_mw.sum()
    firm_mw = 1.3 * np.maximum(np.sort(grid.buses.demand_mw)[::-1][:thermal], 20.0)
    units = crp.Generators(
        bus=np.append(rng.choice(grid.buses.number, solar + wind), loaded[:thermal]),
        p_max_mw=np.append(size_mw, firm_mw),
        linear=np.append(np.zeros(solar + wind), rng.choice([10.0, 25, 35, 50, 100], thermal)),
        quadratic=np.append(np.zeros(solar + wind), 5 / firm_mw * (rng.random(thermal) < curved_share)),
    )
    ratings = {name: RATING * getattr(grid.branches, name) for name in ("flow_min_mw", "flow_max_mw")}
    grid = replace(grid, generators=units, branches=replace(grid.branches, **ratings))

    hour = np.arange(24)[:, None]
    sun = np.maximum(np.sin(np.pi * (hour - 6) / 12), 0.0).round(9) * rng.uniform(0.5, 0.9, (24, solar))
    fronts = 0.35 + 0.35 * np.sin(2 * np.pi * (hour / 30 + rng.random(wind)))
    breeze = np.clip(fronts + rng.normal(0, 0.05, (24, wind)), 0.0, 1.0)
    p_max_mw = units.p_max_mw * np.hstack([sun, breeze, np.ones((24, thermal))])
    return read_periods(grid, demands(grid, 24), p_max_mw)
