"""The diagram of areas and the flows between them."""

from __future__ import annotations

from collections import defaultdict
from typing import Any, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, FancyArrowPatch
from matplotlib.path import Path

import crp
from mpqp.arrays import FloatArray
from visual import canvas
from visual.style import current, plain

#: With more ties than this between two areas or in all, or with over three areas, each pair of
#: areas gets one arrow for its net flow.
_MOST_PARALLEL, _MOST_TIES = 3, 9
#: With more areas than this, there is room only for their names, and none for the flows' numbers.
_MOST_DESCRIBED = 6
#: A flow this close to its limit is at it.
_BINDING_MW = 1e-4


class _Link(NamedTuple):
    #: Positive from the area that comes first.
    flow_mw: float
    #: The bus in the first area and that in the second, or the number of ties.
    name: tuple[str, ...]
    binding: bool
    is_dc: bool = False


def network(result: crp.Dispatch, ax: Axes | None = None) -> Axes:
    """Draw each area with its generation, demand and prices, and an arrow for the flow on each tie-line.

    A tie is labelled with its two buses, as their own cases number them. Where there are many ties, each pair of areas
    gets one arrow for their net flow. A DC line is marked DC, with what it sends. With over six areas,
    only the arrows' widths show the flows.

    Parameters
    ----------
    result : Dispatch
    ax : matplotlib Axes, optional
        By default a new pyplot figure.

    Returns
    -------
    matplotlib Axes

    Examples
    --------
    >>> import crp, visual
    >>> result = crp.dispatch(crp.systems.six_bus())
    >>> visual.network(result).texts[-1].get_text()
    '50.0 MW\\nbus 3–4'
    """
    if not isinstance(result, crp.Dispatch):
        raise TypeError(f"result must come from crp.dispatch, but is a {type(result).__name__}")
    if result.p_mw is None:
        raise ValueError(f"there is no dispatch to draw: the status is {result.status}")
    ax, style, count = (
        canvas.flat_axes(ax, height=0.55 if len(result.areas) <= 2 else 1.1),
        current(),
        len(result.areas),
    )
    ax.set_axis_off()
    angles = np.pi + (np.pi / count - np.pi / 2 if count > 2 else 0) - 2 * np.pi * np.arange(count) / count
    centres = np.column_stack([np.cos(angles), np.sin(angles)]) * (count > 1)
    radius = 0.46 * np.sin(np.pi / max(count, 2)) * (1.15 if count > 2 else 1.0)
    size = "small" if count <= 3 else "x-small"
    for index, (x, y) in enumerate(centres):
        fill = 1 - 0.45 * (1 - np.array(to_rgb(style.fills[index % len(style.fills)])))
        ax.add_patch(
            Circle((x, y), radius, facecolor=fill, edgecolor=style.edge, linewidth=0.8, gid="area", zorder=2)
        )

        ax.text(x, y, _description(result, index), ha="center", va="center", fontsize=size, linespacing=1.4)

    links = _links(result)
    largest = max((abs(link.flow_mw) for each in links.values() for link in each), default=0.0) or 1.0
    for (first, second), parallel in links.items():
        for k, link in enumerate(parallel):
            ends = centres[[first, second]]
            if count <= _MOST_DESCRIBED:
                route = _lane(ends, radius, k - (len(parallel) - 1) / 2)
                # Arrows between opposite areas cross in the middle.
                _label(ax, route, link, 0.25 if 2 * (second - first) == count > 2 else 0.5, size)
            else:
                route = _bow(ends, radius)
            _arrow(ax, route, link, style.line_width * (0.6 + 1.6 * abs(link.flow_mw) / largest))
    if any(link.binding for each in links.values() for link in each):
        key = Line2D(
            [],
            [],
            color=style.accent,
            linewidth=2 * style.line_width,
            label="* " * (count <= _MOST_DESCRIBED) + "a tie-line is at its limit",
        )
        canvas.key(ax, [key])
    low, high = centres.min(axis=0) - 1.08 * radius, centres.max(axis=0) + 1.08 * radius
    ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), aspect="equal")
    return ax


def _description(result: crp.Dispatch, index: int) -> str:
    area = result.areas[index]
    if len(result.areas) > _MOST_DESCRIBED:
        return plain(area.area)
    lines = [
        f"Area {plain(area.area)}",
        f"makes {area.generation_mw:,.0f} MW",
        f"uses {area.demand_mw:,.0f} MW",
    ]
    if area.shed_mw > _BINDING_MW:
        lines[-1] = f"uses {area.demand_mw - area.shed_mw:,.0f} MW, sheds {area.shed_mw:,.0f}"
    prices = np.array([bus.lmp for bus in result.buses if bus.area == area.area and np.isfinite(bus.lmp)])
    if len(prices):
        ends = dict.fromkeys(f"{price:z.1f}".replace("-", "−") for price in (prices.min(), prices.max()))
        lines.append(" to ".join(ends) + r" \$/MWh")
    return "\n".join(lines)


def _links(result: crp.Dispatch) -> dict[tuple[int, int], list[_Link]]:
    grid = result.grid
    links: dict[tuple[int, int], list[_Link]] = defaultdict(list)
    area = np.unique(grid.buses.area, return_inverse=True)[1]

    def add(positions: list[int], flow_mw: float, limits_mw: FloatArray, is_dc: bool) -> None:
        start, end = area[positions].tolist()
        binding = bool(np.abs(limits_mw - flow_mw).min() < _BINDING_MW)
        # The numbers that the user wrote, without the leading digits that joining gave them.
        ends = tuple(str(bus % grid._stride if grid._stride else bus) for bus in grid.buses.number[positions])
        link = _Link(flow_mw * np.sign(end - start), ends if start < end else ends[::-1], binding, is_dc)
        links[min(start, end), max(start, end)].append(link)

    limits = np.column_stack(grid.branches.flow_range_mw)
    for tie, line in zip(grid.ties, result.tie_lines, strict=True):
        add([grid.from_position[tie], grid.to_position[tie]], line.flow_mw, limits[tie], is_dc=False)
    limits = np.column_stack([grid.links.min_mw, grid.links.max_mw])
    for tie in grid.link_ties:
        ends = [grid.link_from_position[tie], grid.link_to_position[tie]]
        add(ends, result.links[tie].link_mw, limits[tie], is_dc=True)
    crowded = len(grid.ties) + len(grid.link_ties) > _MOST_TIES or len(grid.areas) > 3
    for pair, parallel in links.items():
        if len(parallel) > (1 if crowded else _MOST_PARALLEL):
            flows, _, binding_ties, dc_ties = zip(*parallel, strict=True)
            name = f"{len(parallel)} ties" + (f", {sum(dc_ties)} DC" if any(dc_ties) else "")
            links[pair] = [_Link(sum(flows), (name,), any(binding_ties))]
    return links


def _lane(ends: FloatArray, radius: float, side: float) -> FloatArray:
    """A straight line from rim to rim, `side` lanes off the line between the centres."""
    along, offset = _unit(ends[1] - ends[0]), 0.66 * side * radius
    return ends + offset * along[::-1] * [1, -1] + np.sqrt(radius**2 - offset**2) * np.array([along, -along])


def _bow(ends: FloatArray, radius: float) -> FloatArray:
    """The three points of a curve from rim to rim, which bends inwards and so clears the areas between."""
    middle = ends.mean(axis=0) * (1 - np.linalg.norm(ends[1] - ends[0]) / 2) ** 2
    first, last = (end + radius * _unit(middle - end) for end in ends)
    return np.array([first, middle, last])


def _unit(vector: FloatArray) -> FloatArray:
    return vector / np.linalg.norm(vector)


def _arrow(ax: Axes, route: FloatArray, link: _Link, width: float) -> None:
    codes = [Path.MOVETO, Path.LINETO] if len(route) == 2 else [Path.MOVETO, Path.CURVE3, Path.CURVE3]
    path = Path(route if link.flow_mw >= 0 else route[::-1], codes)
    colour = current().accent if link.binding else current().edge
    looks: dict[str, Any] = {"color": colour, "linewidth": width, "joinstyle": "miter", "capstyle": "butt"}
    ax.add_patch(
        FancyArrowPatch(path=path, arrowstyle="-|>", mutation_scale=8 + 2.5 * width, gid="tie", **looks)
    )


def _label(ax: Axes, ends: FloatArray, link: _Link, fraction: float, size: str) -> None:
    """The flow above a straight arrow, and the tie's name below."""
    (x, y), (run, rise) = ends[0] + fraction * (ends[1] - ends[0]), ends[1] - ends[0]
    upright = ((angle := np.degrees(np.arctan2(rise, run))) + 89) % 180 - 89
    name = "–".join(
        link.name if abs(upright - angle) < 90 else link.name[::-1]
    )  # each bus on its area's side
    kind = "DC " if link.is_dc else "bus " if len(link.name) > 1 else ""
    words = f"{abs(link.flow_mw):,.1f} MW{'*' * link.binding}\n{kind}{name}"
    ax.text(x, y, words, rotation=upright, linespacing=2.0, ha="center", va="center", fontsize=size)
