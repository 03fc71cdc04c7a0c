"""A grid's dispatch solved for every value of its parameters at once."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import block_diag

import mpqp
from crp.aliases import Floats
from crp.area.local import AreaPart, LocalDispatch, Terminals
from crp.grid import Grid, InvalidGrid
from crp.model import energy_part
from crp.partition import split
from crp.solvers.dense import minimise, square_root
from crp.storage_table import warn_of_unused_storage
from crp.tolerances import TOLERANCES
from mpqp.arrays import by_name
from mpqp.internal import without_remarks


class LoadMap:
    """The exact dispatch as a piecewise-affine function of some demands, from `load_map`.

    Attributes
    ----------
    grid : Grid
    buses : tuple of int
        Those whose demands vary, in order.
    solution : mpqp.Solution
        Its parameters are those demands in MW.
    """

    def __init__(
        self, grid: Grid, buses: tuple[int, ...], model: LocalDispatch, solution: mpqp.Solution
    ) -> None:
        self.grid, self.buses, self.solution, self._model = grid, buses, solution, model

    def _in_order(self, demand_mw: Any) -> Any:
        """A pandas label is a parameter's name, a bus number or "bus 5"."""
        if not hasattr(demand_mw, "iloc"):
            return demand_mw
        names = self.solution.problem.theta_names
        name_of: dict[Any, str] = {}
        for bus, name in zip(self.buses, names, strict=True):
            name_of |= dict.fromkeys([bus, str(bus), f"bus {bus}"], name)
        labels = demand_mw.axes[-1].tolist()
        if labels != list(range(len(names))) or set(labels) == set(self.buses):
            demand_mw = demand_mw.set_axis(
                [name_of.get(each, each) for each in labels], axis=demand_mw.ndim - 1
            )
        return by_name(demand_mw, names, "demand_mw")

    def cost(self, demand_mw: ArrayLike, **options: Any) -> Any:
        """Look up the total cost in $/h.

        Parameters
        ----------
        demand_mw : array_like, shape (k,) or (N, k)
            The demands at the k `buses`.
        **options
            Only `outside`. Where no dispatch is feasible, "raise" raises `mpqp.OutsideDomain` and "nan" gives NaN.

        Returns
        -------
        float, or ndarray of shape (N,)
        """
        return self.solution.cost(self._in_order(demand_mw), **options)

    def p_mw(self, demand_mw: ArrayLike, **options: Any) -> Floats:
        """Look up the units' outputs in MW.

        Parameters
        ----------
        demand_mw : array_like, shape (k,) or (N, k)
            The demands at the k `buses`.
        **options
            Only `outside`. Where no dispatch is feasible, "raise" raises `mpqp.OutsideDomain` and "nan" gives NaN.

        Returns
        -------
        ndarray, shape (generators,) or (N, generators)
        """
        return self._model.injections.p_mw(self.solution.primal(self._in_order(demand_mw), **options))

    def link_mw(self, demand_mw: ArrayLike, **options: Any) -> Floats:
        """Look up what the DC lines send, in MW.

        Parameters
        ----------
        demand_mw : array_like, shape (k,) or (N, k)
            The demands at the k `buses`.
        **options
            Only `outside`. Where no dispatch is feasible, "raise" raises `mpqp.OutsideDomain` and "nan" gives NaN.

        Returns
        -------
        ndarray, shape (links,) or (N, links)
        """
        return self._model.injections.link_mw(self.solution.primal(self._in_order(demand_mw), **options))

    def shed_mw(self, demand_mw: ArrayLike, **options: Any) -> Floats:
        """Look up the unserved load in MW.

        Parameters
        ----------
        demand_mw : array_like, shape (k,) or (N, k)
            The demands at the k `buses`.
        **options
            Only `outside`. Where no dispatch is feasible, "raise" raises `mpqp.OutsideDomain` and "nan" gives NaN.

        Returns
        -------
        ndarray, shape (buses,) or (N, buses)
        """
        x = self.solution.primal(self._in_order(demand_mw), **options)
        return _nan_outside(x, self._model.injections.shed_mw(x))

    def flows_mw(self, demand_mw: ArrayLike, **options: Any) -> Floats:
        """Look up the branches' flows in MW.

        Parameters
        ----------
        demand_mw : array_like, shape (k,) or (N, k)
            The demands at the k `buses`.
        **options
            Only `outside`. Where no dispatch is feasible, "raise" raises `mpqp.OutsideDomain` and "nan" gives NaN.

        Returns
        -------
        ndarray, shape (branches,) or (N, branches)
        """
        demand_mw = self._in_order(demand_mw)
        x = self.solution.primal(demand_mw, **options)
        return self._model.flows_mw(x, np.reshape(demand_mw, (*x.shape[:-1], len(self.buses))))

    def lmp(self, demand_mw: ArrayLike, **options: Any) -> Floats:
        """Look up the locational marginal prices in $/MWh.

        Parameters
        ----------
        demand_mw : array_like, shape (k,) or (N, k)
            The demands at the k `buses`.
        **options
            Only `outside`. Where no dispatch is feasible, "raise" raises `mpqp.OutsideDomain` and "nan" gives NaN.

        Returns
        -------
        ndarray, shape (buses,) or (N, buses)
            On a border between regions, where prices jump, these are the prices of one side.
        """
        return self.prices(demand_mw, **options)["lmp"]

    def branch_price(self, demand_mw: ArrayLike, **options: Any) -> Floats:
        """Look up what one more MW of each branch's limit would save, in $/MWh.

        Parameters
        ----------
        demand_mw : array_like, shape (k,) or (N, k)
            The demands at the k `buses`.
        **options
            Only `outside`. Where no dispatch is feasible, "raise" raises `mpqp.OutsideDomain` and "nan" gives NaN.

        Returns
        -------
        ndarray, shape (branches,) or (N, branches)
        """
        return self.prices(demand_mw, **options)["branch_price"]

    def prices(self, demand_mw: ArrayLike, **options: Any) -> dict[str, Floats]:
        """Look up all the prices that a `Dispatch` has.

        Parameters
        ----------
        demand_mw : array_like, shape (k,) or (N, k)
            The demands at the k `buses`.
        **options
            Only `outside`. Where no dispatch is feasible, "raise" raises `mpqp.OutsideDomain` and "nan" gives NaN.

        Returns
        -------
        dict
            `lmp`, `lmp_energy`, `lmp_congestion`, `branch_price`, `interface_price`, `link_price` and
            `congestion_rent`. For N vectors of demands, each has N rows.
        """
        model, varied_mw = self._model, self._in_order(demand_mw)
        x = self.solution.primal(varied_mw, **options)
        duals = self.solution.problem.split_dual(self.solution.dual(varied_mw, **options))
        at_buses = np.equal.outer(self.buses, self.grid.buses.number)
        all_mw = (
            model.part.grid.buses.demand_mw
            + np.reshape(varied_mw, (*x.shape[:-1], len(self.buses))) @ at_buses
        )
        prices = model.prices(x, duals.equality, duals.inequality[..., : len(model.limits)], all_mw)
        energy = energy_part(self.grid, prices.lmp)
        named = prices._asdict() | {"lmp_energy": energy, "lmp_congestion": prices.lmp - energy}
        return {name: _nan_outside(x, values) for name, values in named.items()}


def _nan_outside(x: Floats, values: Floats) -> Floats:
    return np.where(np.isnan(x[..., 0]), np.nan, np.transpose(values)).T


@without_remarks()
def load_map(
    grid: Grid, loads: Mapping[int, tuple[float, float]], *, shed_price: float | None = None, **options: Any
) -> LoadMap:
    """Solve the joint dispatch for every value of some demands.

    Parameters
    ----------
    grid : Grid
    loads : mapping
        From a bus number to its (least, most) demand in MW, which replaces the grid's own there.
    shed_price : float, optional
        The price in $/MWh at which load may go unserved. By default none may.
    **options
        Those of `mpqp.solve`: `at`, `workers`, `executor`, `max_regions`, `time_limit`, `progress` and `resume`.

    Returns
    -------
    LoadMap

    Examples
    --------
    >>> import crp
    >>> grid = crp.systems.six_bus()
    >>> table = crp.load_map(grid, {3: (50, 150)})
    >>> round(table.cost([100]), 2), table.lmp([100]).round(2)
    (3080.0, array([20., 20., 20., 20., 20., 20.]))
    """
    if not isinstance(loads, Mapping) or not loads:
        raise InvalidGrid("loads must map at least one bus number to its (least, most) demand in MW")
    warn_of_unused_storage(grid.storage)
    varies = np.zeros((len(grid.buses), len(loads)))
    for column, (bus, limits) in enumerate(loads.items()):
        if bus not in grid.buses.number:
            raise InvalidGrid(f"loads: there is no bus {bus!r} in service")
        if np.shape(limits) != (2,) or not limits[0] <= limits[1]:
            raise InvalidGrid(f"loads: bus {bus} needs a (least, most) demand in MW, not {limits!r}")
        if shed_price is not None and limits[0] < 0 < limits[1]:
            raise InvalidGrid(
                f"loads: with shed_price, the demand at bus {bus} cannot range over both signs, "
                "since only a positive one can be shed"
            )
        varies[:, column] = grid.buses.number == bus
    fixed_demand = replace(grid.buses, demand_mw=np.where(varies.any(axis=1), 0, grid.buses.demand_mw))
    no_boundary = np.empty((0, len(loads)))
    whole = AreaPart(
        grid=replace(grid, buses=fixed_demand),
        boundary_position=np.arange(0),
        radians_per_theta=no_boundary,
        export_per_theta=no_boundary,
        export_offset_mw=np.empty(0),
        terminals=Terminals.none(len(loads)),
        shed_price=shed_price,
    )
    least, most = np.array(list(loads.values()), dtype=float).T
    may_shed = (fixed_demand.demand_mw > 0) | (varies @ (most > 0) > 0)
    model = LocalDispatch(whole, varies, whole.injections(may_shed=may_shed))
    names = [f"demand at bus {bus}" for bus in loads]
    problem = _with_varying_shed(model, varies).replace(theta_lb=least, theta_ub=most, theta_names=names)
    return LoadMap(grid, tuple(loads), model, mpqp.solve(problem, **options))


def _with_varying_shed(model: LocalDispatch, varies: Floats) -> mpqp.Problem:
    """Where a demand is a parameter, a row keeps the unserved load below it, in place of a bound."""
    problem, injections = model.problem, model.injections
    demands = varies[injections.shed_position]
    varied = np.flatnonzero(demands.any(axis=1))
    if not len(varied):
        return problem
    rows = np.equal.outer(injections.shed.start + varied, np.arange(problem.n_x))
    return problem.replace(
        A=np.vstack([problem.A, rows]),
        F=np.vstack([problem.F, demands[varied]]),
        b=np.append(problem.b, np.zeros(len(varied))),
        ub=np.where(rows.any(axis=0), np.inf, problem.ub),
    )


@without_remarks()
def joint_cost(grid: Grid, *, shed_price: float | None = None, **options: Any) -> mpqp.Solution:
    """Find the sum of the areas' optimal costs at every boundary state, by laying their partitions over each other.

    Parameters
    ----------
    grid : Grid
    shed_price : float, optional
        The price in $/MWh at which load may go unserved. By default none may.
    **options
        Those of `mpqp.solve`: `at`, `workers`, `executor`, `max_regions`, `time_limit`, `progress` and `resume`.

    Returns
    -------
    mpqp.Solution
        Its parameter is the boundary state in MW. Its variables are each area's cost blocks, DC lines and unserved
        loads, area after area.

    Examples
    --------
    >>> import crp
    >>> grid = crp.systems.six_bus()
    >>> round(crp.joint_cost(grid).cost([0]), 2)  # with no flow on the tie-line
    3330.0
    """
    warn_of_unused_storage(grid.storage)
    problems = split(grid, shed_price=shed_price).problems()
    arrays = {key: block_diag(*(getattr(p, key) for p in problems)) for key in ("Q", "A", "A_eq")}
    for key in ("c", "H", "b", "F", "b_eq", "F_eq", "lb", "ub"):
        arrays[key] = np.concatenate([getattr(p, key) for p in problems])
    arrays["c_theta"] = sum(p.c_theta for p in problems)
    constant = sum(p.constant for p in problems)
    return mpqp.solve(
        problems[0].replace(**arrays, constant=constant, name=grid.name, x_names=None), **options
    )


def least_cost(solution: mpqp.Solution) -> tuple[Floats, float]:
    """Find the θ at which an explicit solution is cheapest.

    Parameters
    ----------
    solution : mpqp.Solution
        It must be complete, and its cost convex in each region.

    Returns
    -------
    theta : ndarray, shape (p,)
    cost : float

    Examples
    --------
    >>> import crp
    >>> grid = crp.systems.six_bus()
    >>> theta, cost = crp.least_cost(crp.joint_cost(grid))
    >>> theta.round(3), round(cost, 2)
    (array([50.]), 3080.0)
    """
    if solution.status != "complete":
        raise ValueError(f"the solution is not complete: its status is '{solution.status}'")
    optima = []
    for index, region in enumerate(solution.regions):
        strengths = np.linalg.eigvalsh(region.cost.hessian)
        if strengths[0] < -TOLERANCES.rank * max(strengths[-1], 1.0):
            raise ValueError(f"the cost is not convex in region {index}")
        found = minimise(square_root(region.cost.hessian), region.cost.linear, region.A, region.b)
        if found is None:
            raise mpqp.NumericalError(
                f"no minimum was found in region {index}: the cost may be unbounded below"
            )
        optima.append((found.x, float(region.cost(found.x))))
    return min(optima, key=lambda optimum: optimum[1])
