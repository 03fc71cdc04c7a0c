"""The figure of a schedule: its outputs, stored energy, interchange and prices over the day."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import crp
from mpqp.arrays import FloatArray
from visual import canvas
from visual.style import current, plain, series

#: With more units, stores or areas than this, the smallest are drawn together.
_MOST_NAMED = 6
_MOST_TICKS, _LONGEST_LABEL = 8, 24
_TALLER = 1.7


def schedule(result: crp.Schedule, ax: Axes | None = None) -> tuple[Axes, ...]:
    """Draw a schedule's outputs, stored energy, interchange and prices, in panels over one axis of time.

    Parameters
    ----------
    result : crp.Schedule
    ax : Axes, optional
        The panels take its place. By default they are on a new pyplot figure.

    Returns
    -------
    tuple of Axes
        From top to bottom. There is none for the energy without a store, and none for the interchange in one area.

    Examples
    --------
    >>> import crp, visual
    >>> day = crp.schedule(crp.read_case("case30"), {"factor": [0.8, 1.0, 1.1]})
    >>> [panel.get_ylabel() for panel in visual.schedule(day)][:2]
    ['output (MW)', 'net export (MW)']
    """
    if not isinstance(result, crp.Schedule):
        raise TypeError(f"result must come from crp.schedule, not be a {type(result).__name__}")
    if result.cost is None:
        raise ValueError(f"there is no schedule to draw: the status is {result.status}")
    drawings = [_outputs]
    if len(result.grid.storage):
        drawings.append(_energies)
    if len(result.grid.areas) > 1:
        drawings.append(_interchange)
    drawings.append(_prices)

    ax = canvas.flat_axes(ax, height=0.4 * (len(drawings) + 0.7))
    if (place := ax.get_subplotspec()) is None:
        raise ValueError("ax must be a subplot, since several panels take its place")
    cells = place.subgridspec(len(drawings), 1, height_ratios=[_TALLER] + [1] * (len(drawings) - 1))
    figure = ax.figure
    ax.remove()
    edges = np.append(0.0, np.cumsum(result.hours))
    panels: list[Axes] = []
    for row, draw in enumerate(drawings):
        panel = figure.add_subplot(cells[row], sharex=panels[0] if panels else None)
        draw(panel, result, edges)
        panel.legend(loc="center left", bbox_to_anchor=(1.0, 0.5), frameon=False, fontsize="small")
        panel.tick_params(labelbottom=row == len(drawings) - 1)
        panels.append(panel)
    _label_time(panels[-1], result, edges)
    return tuple(panels)


def _largest(values: FloatArray, names: Sequence[str], noun: str) -> dict[str, FloatArray]:
    """The columns by their names. If there are many, the smallest are added up."""
    if len(names) <= _MOST_NAMED:
        return dict(zip(_distinct(names), values.T, strict=True))
    order = np.argsort(-np.abs(values).sum(axis=0), kind="stable")
    named, rest = np.sort(order[: _MOST_NAMED - 1]), order[_MOST_NAMED - 1 :]
    columns = _largest(values[:, named], [names[column] for column in named], noun)
    return columns | {f"{len(rest):,} other {noun}": values[:, rest].sum(axis=1)}


def _distinct(names: Sequence[str]) -> list[str]:
    """A legend passes over a label that starts with an underscore."""
    shown = [plain(name[:_LONGEST_LABEL]).lstrip("_") for name in names]
    return [f"{name} [{k + 1}]" if shown.count(name) > 1 else name for k, name in enumerate(shown)]


def _outputs(ax: Axes, result: crp.Schedule, edges: FloatArray) -> None:
    """What supplies power is stacked upwards from zero, and what takes it downwards."""
    assert result.p_mw is not None
    assert result.storage_mw is not None
    assert result.shed_mw is not None
    grid, style = result.grid, current()
    units = grid.generators
    if len(units) > _MOST_NAMED and len(grid.areas) > 1:
        by_area = result.p_mw @ np.equal.outer(grid.buses.area[grid.generator_position], grid.areas)
        layers = _largest(by_area, [f"area {label}" for label in grid.areas], "areas")
    else:
        keys = zip(units.name, units.element, units.row, strict=True)
        layers = _largest(
            result.p_mw, [name or f"{kind or 'gen'} {row}" for name, kind, row in keys], "units"
        )
    stacked: list[tuple[str, FloatArray, dict[str, Any]]] = [
        (name, values, {"facecolor": style.fills[k]})
        for k, (name, values) in enumerate(layers.items())
        if values.round(3).any()
    ]
    if len(grid.storage):
        stacked.append(("stores", result.storage_mw.sum(axis=1), {"facecolor": "0.35"}))
    if result.shed_mw.max() > 1e-3:
        hatched = {"facecolor": "white", "edgecolor": style.accent, "hatch": "////"}
        stacked.append(("unserved", result.shed_mw.sum(axis=1), hatched))
    above, below = np.zeros((2, len(result.hours)))
    for name, values, looks in stacked:
        base = np.where(values >= 0, above, below)
        ax.stairs(base + values, edges, baseline=base, fill=True, linewidth=0, label=name, **looks)
        above = above + np.maximum(values, 0)
        below = below + np.minimum(values, 0)
    _steps(ax, result.demand_mw.sum(axis=1), edges, label="demand", color=style.ink)
    ax.use_sticky_edges = False
    ax.set_ylabel("output (MW)")


def _energies(ax: Axes, result: crp.Schedule, edges: FloatArray) -> None:
    assert result.energy_mwh is not None
    stores = result.grid.storage
    levels = np.vstack([stores.initial_mwh, result.energy_mwh])
    for k, (name, values) in enumerate(
        _largest(levels, [f"at bus {bus}" for bus in stores.bus], "stores").items()
    ):
        ax.plot(edges, values, label=name, linewidth=current().line_width, **series(k))
    ax.set_ylabel("stored (MWh)")


def _interchange(ax: Axes, result: crp.Schedule, edges: FloatArray) -> None:
    assert result.net_export_mw is not None
    ax.axhline(0, color=current().hatch, linewidth=0.8)
    names = [f"area {label}" for label in result.grid.areas]
    for k, (name, values) in enumerate(_largest(result.net_export_mw, names, "areas").items()):
        _steps(ax, values, edges, label=name, **series(k))
    ax.set_ylabel("net export (MW)")


def _prices(ax: Axes, result: crp.Schedule, edges: FloatArray) -> None:
    assert result.lmp is not None
    style = current()
    least, most = (np.repeat(each.reduce(result.lmp, axis=1), 2) for each in (np.fmin, np.fmax))
    band = "0.82" if style.grey else style.visited
    ax.fill_between(np.repeat(edges, 2)[1:-1], least, most, color=band, label="range")
    weights = np.maximum(result.demand_mw, 0) * np.isfinite(result.lmp)
    with np.errstate(invalid="ignore"):
        mean = (np.nan_to_num(result.lmp) * weights).sum(axis=1) / weights.sum(axis=1)
    _steps(ax, mean, edges, label="mean, by demand", color=style.ink)
    if np.isnan(result.lmp).all():
        ax.text(0.5, 0.5, f"no prices: {result.status}", ha="center", va="center", transform=ax.transAxes)
    ax.ticklabel_format(axis="y", useOffset=False)
    ax.set_ylabel(r"LMP (\$/MWh)")


def _steps(ax: Axes, values: FloatArray, edges: FloatArray, **looks: Any) -> None:
    """Rounded, so that a constant is not magnified into its rounding errors."""
    ax.plot(np.repeat(edges, 2)[1:-1], np.repeat(values.round(3), 2), linewidth=current().line_width, **looks)


def _label_time(ax: Axes, result: crp.Schedule, edges: FloatArray) -> None:
    """By the periods' labels, each at its period's middle, or else in hours."""
    ax.set_xlim(edges[0], edges[-1])
    if not result._periods.labels:
        ax.xaxis.set_major_locator(MaxNLocator(_MOST_TICKS, steps=[1, 2, 3, 6, 10]))
        ax.set_xlabel("hours from the start")
        return
    names = [plain(str(label)[:_LONGEST_LABEL].replace(" ", "\n", 1)) for label in result.labels]
    longest = max(len(line) for name in names for line in name.split("\n"))
    ticks = max(2, min(_MOST_TICKS, 50 // (longest + 2)))
    shown = slice(None, None, -(-len(names) // ticks))
    ax.set_xticks(((edges[:-1] + edges[1:]) / 2)[shown], names[shown], fontsize="small")
    ax.set_xlabel("period")
