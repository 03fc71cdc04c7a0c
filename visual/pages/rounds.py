"""The page of a walk, with one step for each round."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np

import crp
from mpqp.arrays import FloatArray
from visual.backdrop import LIMITS_LABEL, area_edges, infeasible_label
from visual.pages.page import ZOOM_HINT, Content, Facts, Pen, Step, Trace, Track
from visual.scene import Scene
from visual.style import current, series
from visual.walks import step_name, walk_scene

#: So many arrows are kept on the screen, which plotly draws one by one.
_MOST_ARROWS = 24
_MOST_AREAS_NAMED, _MOST_TIES_LISTED = 6, 12


def walk_content(result: crp.Dispatch, axes: Any, limits: Any, units: str) -> Content:
    scene = walk_scene(result, units=units, axes=axes, limits=limits)
    pen, curve = Pen(scene.window), np.empty((0, 2))
    if len(scene.window) == 1 and scene.whole:
        x = np.union1d(np.linspace(scene.window[0, 0], scene.window[0, 1], 400), scene.overlay().points)
        curve = np.c_[x, scene.cost(x)]
        if len(costs := curve[np.isfinite(curve[:, 1]), 1]):
            room = 0.15 * (np.ptp(costs) or 1.0)
            pen = Pen(scene.window, (costs.min() - room, costs.max() + room))
    lines = _lines(scene, pen) + pen.lines([curve][: len(curve)], "total cost", current().lines[0], 2.5)
    unit = scene.view.coordinates.unit
    labels = [f"{scene.view.coordinates.names[k]} ({unit})" for k in scene.view.shown]
    return Content(
        title=f"{result.grid.name}: {result.status} after {result.rounds} round{'s' * (result.rounds != 1)}",
        hint=f"Step through the rounds with the slider. {ZOOM_HINT}",
        axes=[*labels, "total cost ($/h)" * bool(len(curve))][:2],
        window=np.vstack([scene.focus, pen.window[1]])[:2].tolist(),
        tracks=[Track("round", [_round(scene, pen, k, lines) for k in range(len(result.history))])],
        background=_ground(scene, pen),
    )


def _ground(scene: Scene, pen: Pen) -> list[Trace]:
    if not scene.whole:
        return []
    cells = scene.overlay()
    hatching = pen.hatching(scene.shapes(scene.allowed), cells, infeasible_label(scene))
    return hatching + pen.polygons(
        scene.shapes(scene.feasible), "not visited", "#777777", 1, current().unvisited
    )


def _lines(scene: Scene, pen: Pen) -> list[Trace]:
    traces = []
    for index, area in enumerate(scene.areas if scene.whole else ()):
        edges = area_edges(scene, area)
        if len(scene.window) == 1:
            edges[:, 1] = pen.window[1, 0] + edges[:, 1] * np.ptp(pen.window[1])
        name = f"area {area.label} edge" * (len(scene.areas) <= _MOST_AREAS_NAMED)
        traces += pen.lines([edges][: len(edges)], name, series(index)["color"], 1)
    sides = scene.limits_in_view()
    if len(scene.window) == 1:
        sides = np.array([np.c_[side[:, 0], pen.window[1]] for side in sides])
    return traces + pen.lines(sides, LIMITS_LABEL, "#808080", 4)


def _round(scene: Scene, pen: Pen, index: int, lines: list[Trace]) -> Step:
    result, style = scene.result, current()
    so_far = result.history[: index + 1]

    def place(theta: FloatArray) -> FloatArray:
        xy = scene.view.project(theta)
        foot = float(pen.window[1] @ [0.95, 0.05])
        return (
            xy
            if len(xy) == 2
            else np.append(xy, np.nan_to_num(scene.cost(xy), nan=foot) if scene.whole else foot)
        )

    def marks(states: list[Any], name: str, symbol: str, size: int, fill: str) -> list[Trace]:
        points = [place(state) for state in states if state is not None]
        marker = {"symbol": symbol, "size": size, "color": fill, "line": {"color": style.ink, "width": 1}}
        return (
            [pen.points(np.array(points)) | {"mode": "markers", "name": name, "marker": marker}]
            if points
            else []
        )

    caption = f"A walk in {scene.freedom} dimensions, projected on a slice through its end" * scene.is_slice
    step = Step(f"round {index + 1} of {len(result.history)}", caption, _facts(scene, index))
    if scene.view.fills_picture:
        visited = scene.shapes(scene.visited)
        step.beneath = pen.polygons(
            visited.take(visited.owner <= index), "visited region", style.visited, 0, style.visited
        )
    states = [state for each in so_far for state in (each.theta, each.optimum)]
    route = [(move, place(state)) for move, state in enumerate(states) if state is not None]
    moves = [(move % 2, np.array([start, end])) for (_, start), (move, end) in itertools.pairwise(route)]
    step.above = [*lines]
    for odd, (name, colour) in enumerate([(step_name(result), style.accent), ("master problem", style.ink)]):
        step.above += pen.lines([ends for kind, ends in moves if kind == odd], name, colour, 2)
    for odd, ((ax, ay), (x, y)) in moves[-_MOST_ARROWS:]:
        if np.abs(np.array([x - ax, y - ay]) / np.ptp(pen.window, axis=1)).max() > 1e-3:
            looks = {
                "arrowhead": 2,
                "arrowwidth": 2,
                "standoff": 6,
                "arrowcolor": style.ink if odd else style.accent,
            }
            ends = dict(zip(("x", "y", "ax", "ay"), map(float, (x, y, ax, ay)), strict=True))
            step.arrows.append(ends | looks | {"axref": "x", "ayref": "y", "text": ""})
    step.above += marks(states[1::2], "master optimum", "circle", 13, "white") + marks(
        states[::2], "state sent", "circle", 7, style.ink
    )
    if index == len(result.history) - 1:
        best = (
            ("optimum", "star", 20)
            if result.status == "optimal"
            else (f"best state ({result.status})", "diamond", 12)
        )
        step.above += marks([result.theta], *best, style.accent)
    return step


def _facts(scene: Scene, index: int) -> Facts:
    result, each = scene.result, scene.result.history[index]
    ties = result.grid.branches.take(result.grid.ties[:_MOST_TIES_LISTED])

    def flows(theta: FloatArray | None) -> list[str]:
        if theta is None:
            return ["none: the areas' regions do not meet"]
        values = scene.split.boundary.tie_flows_mw(theta)
        listed = [
            f"flow {i}–{j}: {mw:z,.2f} MW"
            for i, j, mw in zip(ties.from_bus, ties.to_bus, values, strict=False)
        ]
        more = [f"and {len(values) - len(listed)} more"] * (len(values) > len(listed))
        links = result.grid.links.take(result.grid.link_ties[:_MOST_TIES_LISTED])
        sent = zip(links.from_bus, links.to_bus, scene.split.boundary.link_mw(theta), strict=False)
        return listed + more + [f"DC line {i}–{j}: {mw:z,.2f} MW" for i, j, mw in sent]

    figures = {"best cost": each.cost, "lower bound": each.lower_bound}
    replies = [
        f"area {region.area}: "
        + (f"a region with {len(region.b)} sides" if region.feasible else "infeasible at this state")
        for region in each.regions
    ]
    return [
        (
            f"Round {each.number}",
            [
                f"{name}: " + ("none yet" if value is None else f"{value:z,.2f} $/h")
                for name, value in figures.items()
            ],
        ),
        ("State sent", flows(each.theta)),
        ("Replies", replies),
        ("Master optimum", flows(each.optimum)),
    ]
