"""The geometry of a walk: the view on the boundary state, and the areas' regions in it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.linalg import null_space, qr

import crp
import mpqp
from crp.boundary import Boundary
from crp.partition import Split
from mpqp.arrays import FloatArray
from mpqp.forks import cached_property
from mpqp.internal import BOUNDARY, warn, without_remarks
from visual.canvas import check_choice
from visual.clipping import Polyhedra, Shapes, overlay
from visual.section import regions_in
from visual.view import NEGLIGIBLE, Coordinates, View, checked_window

#: A typical size of the boundary state.
_TYPICAL_MW = 100.0
#: An area with more regions than this in the picture could not be read anyway.
_MOST_REGIONS = 3000
#: In spans of the feasible set: how far the window stretches to show a side of Θ, and its margin.
_REACH, _MARGIN = 0.2, 0.04
#: The least share of the window that is shown around a walk.
_LEAST_FOCUS = 0.15
#: So many directions are tried for a plane that the walk alone does not fix.
_CANDIDATES = 12


@dataclass(frozen=True, eq=False)
class AreaMap:
    """One area's explicit solution over the view's s."""

    label: int | str
    solution: mpqp.Solution
    regions: Polyhedra

    @property
    def walls(self) -> FloatArray:
        """The rows that bound the area's feasible states."""
        if not len(self.regions):
            return -np.eye(self.regions.rows.shape[1])[-1:]
        return self.regions.rows[self.solution.table.beyond == BOUNDARY]


@dataclass(frozen=True, eq=False)
class Scene:
    """`whole` says whether the areas' full partitions are wanted, which takes their private data."""

    result: crp.Dispatch
    split: Split
    view: View
    #: The dimension of the subspace that the areas leave to θ.
    freedom: int
    whole: bool
    limits: Any

    @property
    def is_slice(self) -> bool:
        return self.view.dimension < self.freedom

    @cached_property
    def allowed(self) -> Polyhedra:
        """Θ."""
        return Polyhedra.of([self.view.restrict(self.split.boundary.A, self.split.boundary.b)])

    @cached_property
    def visited(self) -> Polyhedra:
        """For each round, the intersection of the areas' regions."""
        rounds = [
            np.vstack([self.view.restrict(region.A, region.b) for region in each.regions])
            for each in self.result.history
        ]
        return Polyhedra.of(rounds).meet(self.allowed)

    @cached_property
    def areas(self) -> list[AreaMap]:
        maps, size = [], self.view.dimension
        for label, problem in zip(self.result.grid.areas, self.split.problems(), strict=True):
            with without_remarks():
                solution = mpqp.solve(
                    _restricted(problem, self.view), max_regions=_MOST_REGIONS, progress=False
                )
            if solution.status not in (mpqp.Status.COMPLETE, mpqp.Status.INFEASIBLE):
                warn(f"area {label}'s partition is drawn only in part: {solution.status}")
            if solution.chart.dimension == size:
                regions = regions_in(solution, np.zeros(size), np.eye(size))
            else:
                regions = self.allowed.take(np.arange(0))
            maps.append(AreaMap(label, solution, regions))
        return maps

    @cached_property
    def feasible(self) -> Polyhedra:
        """The states that every area can meet."""
        return Polyhedra.of([np.vstack([area.walls for area in self.areas])])

    @cached_property
    def window(self) -> FloatArray:
        if self.limits is not None:
            return checked_window(self.limits, len(self.view.shown))
        regions = self.feasible if self.whole else self.visited
        window = self.view.window(
            regions,
            self.view.extent(self.allowed)[1],
            reach=_REACH,
            points=self.view.project(stops(self.result)),
        )
        return window + _MARGIN * np.ptp(window, axis=1, keepdims=True) * [-1, 1]

    @cached_property
    def focus(self) -> FloatArray:
        """The part of the window that a walk is first shown in: its states, and the regions that it visited."""
        if self.limits is not None or not self.whole or len(self.window) == 1:
            return self.window
        points = np.vstack([self.shapes(self.visited).points, self.view.project(stops(self.result))])
        low, high = points.min(axis=0), points.max(axis=0)
        room = np.maximum(
            2 * _MARGIN * (high - low), (_LEAST_FOCUS * np.ptp(self.window, axis=1) - (high - low)) / 2
        )
        return np.column_stack([low - room, high + room]).clip(self.window[:, :1], self.window[:, 1:])

    def limits_in_view(self, window: FloatArray | None = None) -> FloatArray:
        """The sides of Θ that cross a window, each as its two ends on the axes. With one axis, the two are alike."""
        if not self.view.fills_picture:
            return np.empty((0, 2, len(self.window)))
        window = self.window if window is None else window
        outline = self.view.place(self.view.cut(self.allowed, window))
        ends = np.stack(
            [outline.points, outline.points[outline.following] if len(window) == 2 else outline.points],
            axis=1,
        )
        gaps = np.abs(ends[..., None] - window) / np.ptp(window, axis=1)[:, None]
        return ends[~(gaps < 1e-6).all(axis=1).any(axis=(1, 2))]

    def shapes(self, polyhedra: Polyhedra) -> Shapes:
        """What shows of some polyhedra, on the axes."""
        return self.view.place(self.view.cut(polyhedra, self.window))

    def overlay(self) -> Shapes:
        """The coordinator's partition, on the axes."""
        return self.view.place(overlay([area.regions for area in self.areas], self.view.box(self.window))[0])

    def cost(self, x: FloatArray) -> FloatArray:
        """The areas' total cost at positions on the only axis; NaN where one is infeasible."""
        (low, high), (first, last) = self.window[0], self.view.box(self.window)[0]
        s = first + (x[:, None] - low) / (high - low) * (last - first)
        return np.sum([area.solution.cost(s, outside="nan") for area in self.areas], axis=0)


def scene_of(result: crp.Dispatch, *, whole: bool, units: str, axes: Any, limits: Any) -> Scene:
    """The scene that a figure's options ask for."""
    if not isinstance(result, crp.Dispatch):
        raise TypeError(f"result must come from crp.dispatch, but is a {type(result).__name__}")
    check_choice("units", units, ("mw", "degrees"))
    if not len(result.grid.ties) + len(result.grid.link_ties):
        raise ValueError("the grid has no tie-line between areas, so there is no boundary state to draw")
    if not result.history or result.history[0].theta is None:
        raise ValueError(
            f"this result has no walk to draw: its method is {result.method}, its status {result.status}"
        )
    split = crp.split(result.grid, shed_price=result.shed_price)
    coordinates, along = _coordinates(result.grid, split.boundary, units), _directions(result, split.boundary)
    anchor, freedom = stops(result)[-1], along.shape[1]

    def scene(directions: FloatArray, shown: list[int]) -> Scene:
        view = View.through(anchor, directions, coordinates, shown)
        return Scene(result, split, view, freedom, whole and view.fills_picture, limits)

    if axes is not None:
        shown = coordinates.chosen(axes)
        if len(shown) not in (1, 2) or coordinates.independent(along, shown) != shown:
            raise ValueError(
                f"axes must be one or two coordinates that the areas let vary freely, not {axes!r}"
            )
        return scene(along, shown)
    if freedom <= 2:
        everything = range(len(coordinates.names))
        return scene(along, coordinates.independent(along, everything) or list(everything[:2]))
    walked, others = (
        [scene(plane, _facing(coordinates, plane)) for plane in planes] for planes in _planes(result, along)
    )
    return next((each for each in walked if _visited_share(each)), None) or max(others, key=_visited_share)


def stops(result: crp.Dispatch) -> FloatArray:
    """Every recorded state in order: each round's θ and master optimum, and then the final state."""
    states = [state for each in result.history for state in (each.theta, each.optimum)]
    return np.array([state for state in (*states, result.theta) if state is not None])


def _coordinates(grid: crp.Grid, boundary: Boundary, units: str) -> Coordinates:
    scale = np.full(boundary.n_theta, _TYPICAL_MW)
    if units == "degrees":
        if len(grid.link_ties):
            raise ValueError("a DC line between areas has no angle, so this grid needs units='mw'")
        moving = boundary.radians_per_theta.any(axis=1)
        names = tuple(f"angle at bus {bus}" for bus in boundary.buses[moving])
        return Coordinates(
            names, np.degrees(boundary.radians_per_theta[moving]), np.zeros(len(names)), scale, "degrees"
        )
    ties = grid.branches.take(grid.ties)
    unseen = np.flatnonzero(
        ~boundary.flow_per_theta.any(axis=0)
    )  # Angles between clusters of ties, and DC lines.
    names = (
        *(f"flow {start}–{end}" for start, end in zip(ties.from_bus, ties.to_bus, strict=True)),
        *(boundary.names[index] for index in unseen),
    )
    gain = np.vstack([boundary.flow_per_theta, np.eye(boundary.n_theta)[unseen]])
    return Coordinates(names, gain, np.r_[boundary.flow_offset_mw, np.zeros(len(unseen))], scale, "MW")


def _directions(result: crp.Dispatch, boundary: Boundary) -> FloatArray:
    """The directions that the areas' equalities, and any limits that pin a flow, leave to θ."""
    rows = np.column_stack([boundary.A, boundary.b]).round(9) + 0.0
    known = {row.tobytes() for row in rows}
    pinned = [row[None, :-1] for row in rows if (0.0 - row).tobytes() in known]
    fixed = np.vstack([*pinned, *(region.A_eq for region in result.history[0].regions)])
    return _TYPICAL_MW * (null_space(fixed, rcond=NEGLIGIBLE) if len(fixed) else np.eye(boundary.n_theta))


def _planes(result: crp.Dispatch, along: FloatArray) -> tuple[list[FloatArray], list[FloatArray]]:
    """Planes through the final state and the farthest feasible one: with a third state, and with an axis.

    Slices along two axes are often slivers, because the flows of neighbouring ties must move together.
    """
    feasible: list[Any] = [each.optimum for each in result.history if each.optimum is not None]
    feasible += [each.theta for each in result.history if all(region.feasible for region in each.regions)]
    steps = (np.array(feasible or stops(result)) - stops(result)[-1]) @ along / _TYPICAL_MW**2
    axes = along / _TYPICAL_MW

    def longest(rows: FloatArray) -> list[FloatArray]:
        lengths = np.linalg.norm(rows, axis=1)
        order = np.argsort(-lengths, kind="stable")[:_CANDIDATES]
        return [rows[k] / lengths[k] for k in order if lengths[k] > np.sqrt(NEGLIGIBLE)]

    first = (longest(steps) or longest(axes))[0]
    walked, others = (
        [along @ np.column_stack([first, second]) for second in longest(rows - np.outer(rows @ first, first))]
        for rows in (steps, axes)
    )
    return walked, others


def _facing(coordinates: Coordinates, plane: FloatArray) -> list[int]:
    """Two coordinates that show a plane with little distortion. Flows are preferred to scaled angles."""
    weights = np.array([[0.1 if name.startswith("scaled") else 1.0] for name in coordinates.names])
    return sorted(qr((weights * coordinates.gain @ plane).T, mode="r", pivoting=True)[1][:2].tolist())


def _visited_share(scene: Scene) -> float:
    """How much of the default window the visited regions fill."""
    scene = replace(scene, whole=False, limits=None)
    return float(scene.shapes(scene.visited).sizes.sum() / np.ptp(scene.window, axis=1).prod())


def _restricted(problem: mpqp.Problem, view: View) -> mpqp.Problem:
    """The same problem with s as its parameter. The areas' problems have no bounds on θ but rows of A_theta."""
    anchor, basis = view.anchor, view.basis

    def in_s(matrix: FloatArray) -> FloatArray:
        product = matrix @ basis
        noise = NEGLIGIBLE * _TYPICAL_MW * np.abs(matrix).max(axis=1, keepdims=True)
        return np.where(np.abs(product) > noise, product, 0.0)

    def moved(level: FloatArray, matrix: FloatArray) -> FloatArray:
        """A limit that binds at the anchor must not be missed by rounding: the slice may run along it."""
        total = level + matrix @ anchor
        return np.where(
            np.abs(total) > NEGLIGIBLE * (np.abs(level) + np.abs(matrix) @ np.abs(anchor)), total, 0.0
        )

    return problem.replace(
        c=problem.c + problem.H @ anchor,
        H=in_s(problem.H),
        Q_theta=basis.T @ problem.Q_theta @ basis,
        c_theta=(problem.c_theta + problem.Q_theta @ anchor) @ basis,
        constant=problem.objective(np.zeros(problem.n_x), anchor),
        b=moved(problem.b, problem.F),
        F=in_s(problem.F),
        b_eq=moved(problem.b_eq, problem.F_eq),
        F_eq=in_s(problem.F_eq),
        A_theta=in_s(problem.A_theta),
        b_theta=moved(problem.b_theta, -problem.A_theta),
        theta_lb=None,
        theta_ub=None,
        theta_names=None,
    )
