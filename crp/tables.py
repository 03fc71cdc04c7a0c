"""The tables of a grid, each checked when it is made.

A table is columns of read-only arrays. A scalar stands for a whole column, and ±inf is an absent limit.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from crp.aliases import Floats, Integers
from crp.costs import Blocks, curve_fault, curve_lines, split_into_blocks
from mpqp.arrays import restore_read_only
from mpqp.forks import cached_property
from mpqp.internal import known_keywords

# Above this, a float no longer holds every whole number.
_LARGEST_LABEL = 2.0**53
#: The susceptance that stands for a zero reactance. Being finite, it shares a flow equally among parallel breakers.
NO_REACTANCE_MW = 1e20
#: An angle limit on a stiff branch that allows more flow than this is none.
_NO_FLOW_LIMIT_MW = 1e9


class InvalidGrid(ValueError):
    """The data do not describe a grid that can be dispatched. The message names the row and the cause."""


class GridWarning(UserWarning):
    """Part of a case was left out of the model."""


class Table:
    """Columns of equal length. The first field sets the length."""

    _noun: str

    def __setstate__(self, state: dict[str, Any]) -> None:
        restore_read_only(self, state)

    def __len__(self) -> int:
        return len(getattr(self, self._names()[0]))

    @classmethod
    @cache
    def _names(cls) -> list[str]:
        return [column.name for column in dataclasses.fields(cls)]  # type: ignore[arg-type]

    def take(self, rows: ArrayLike) -> Self:
        """Make a table of some rows.

        Parameters
        ----------
        rows : array_like of int or bool
            Positions from 0, or a mask.

        Returns
        -------
        A table of the same kind.
        """
        positions = np.arange(len(self))[np.asarray(rows)] if np.size(rows) else np.arange(0)
        if not len(self):
            return self
        return type(self)(**{name: getattr(self, name)[positions] for name in self._names()})

    @classmethod
    def stack(cls, tables: Sequence[Self]) -> Self:
        """Make one table of the rows of several, one after another.

        Parameters
        ----------
        tables : sequence
            Of this kind.

        Returns
        -------
        A table of the same kind.
        """
        names = tables[0]._names()
        return cls(**{name: np.concatenate([getattr(table, name) for table in tables]) for name in names})

    def describe(self, position: int) -> str:
        """Name one row as messages do.

        Parameters
        ----------
        position : int
            From 0.

        Returns
        -------
        str
        """
        return f"{self._noun} {position + 1}"

    def _store(self, name: str, values: NDArray[Any]) -> None:
        if name == self._names()[0]:
            values = np.atleast_1d(values)
        size = values.size if name == self._names()[0] else len(self)
        if values.shape not in ((), (size,)):
            raise InvalidGrid(f"{self._noun} column {name} has shape {values.shape}, expected ({size},)")
        column = np.array(np.broadcast_to(values, size))
        column.flags.writeable = False
        object.__setattr__(self, name, column)

    def _store_floats(self, *names: str) -> None:
        for name in names:
            try:
                values = np.asarray(getattr(self, name), dtype=float)
            except (TypeError, ValueError) as error:
                raise InvalidGrid(f"{self._noun} column {name} must hold numbers: {error}") from None
            self._store(name, values + 0.0)  # a negative zero would turn a division round

    def _store_integers(self, *names: str) -> None:
        for name in names:
            self._store_floats(name)
            values = getattr(self, name)
            wrong = np.flatnonzero(~(np.abs(values) < _LARGEST_LABEL) | (values != np.round(values)))
            if wrong.size:
                raise InvalidGrid(
                    f"{self._noun} row {wrong[0] + 1}: {name} is {values[wrong[0]]:g}, not a whole number"
                )
            self._store(name, values.astype(np.int64))

    def _store_texts(self, name: str, given: ArrayLike) -> None:
        """Blank ones fit any length, so `replace` need not be given them."""
        texts = np.asarray(given, dtype=str)
        self._store(name, texts if (texts != "").any() else np.asarray(""))

    def _store_rows(self, element: ArrayLike) -> None:
        self._store_texts("element", element)
        if getattr(self, "row", None) is None:
            self._store("row", np.arange(1, len(self) + 1))
        self._store_integers("row")

    def _refuse(self, wrong: NDArray[np.bool_], cause: str, *names: str) -> None:
        if wrong.any():
            first = int(np.argmax(wrong))
            values = ", ".join(f"{name} = {getattr(self, name)[first]:g}" for name in names)
            raise InvalidGrid(f"{self.describe(first)}: {cause}" + (f" ({values})" if values else ""))

    def _require_finite(self, *names: str) -> None:
        for name in names:
            self._refuse(~np.isfinite(getattr(self, name)), "a value is not finite", name)

    def _require_range(self, lower: str, upper: str) -> None:
        low, high = getattr(self, lower), getattr(self, upper)
        self._refuse(~(low <= high) | (low == np.inf) | (high == -np.inf), "empty range", lower, upper)


@dataclass(frozen=True, eq=False, init=False)
class Buses(Table):
    """The buses of a grid. Each keyword becomes a read-only column, and a scalar stands for a whole one.

    Parameters
    ----------
    number : array_like of int, shape (buses,)
        All different, in any order.
    area : array_like of int or str
    demand_mw : array_like
    is_reference : array_like of bool
        An island's first reference bus, or else its first bus, anchors its angles.
    angle_deg : array_like
        Read only at those anchors.

    Examples
    --------
    >>> import crp
    >>> crp.Buses(number=[1, 2], area=["west", "east"], demand_mw=40).demand_mw
    array([40., 40.])
    """

    number: Integers
    area: NDArray[Any]
    demand_mw: Floats
    is_reference: NDArray[np.bool_]
    angle_deg: Floats
    _noun = "bus"

    @known_keywords()
    def __init__(
        self,
        *,
        number: ArrayLike,
        area: ArrayLike = 1,
        demand_mw: ArrayLike = 0.0,
        is_reference: ArrayLike = False,
        angle_deg: ArrayLike = 0.0,
    ) -> None:
        vars(self).update(number=number, area=area, demand_mw=demand_mw, angle_deg=angle_deg)
        self._store_integers("number")
        if np.asarray(area).dtype.kind in "UO":
            self._store("area", np.asarray(np.asarray(area).tolist()))
        if np.asarray(self.area).dtype.kind != "U":
            self._store_integers("area")
        self._store("is_reference", np.asarray(is_reference, dtype=bool))
        self._store_floats("demand_mw", "angle_deg")
        self._require_finite("demand_mw", "angle_deg")
        repeated = np.ones(len(self), dtype=bool)
        repeated[np.unique(self.number, return_index=True)[1]] = False
        self._refuse(repeated, "the number is used twice")

    def describe(self, position: int) -> str:
        """Name one row as messages do.

        Parameters
        ----------
        position : int
            From 0.

        Returns
        -------
        str
        """
        return f"bus {self.number[position]}"


@dataclass(frozen=True, eq=False, init=False)
class Generators(Table):
    """The generating units of a grid. Each keyword becomes a read-only column, and a scalar stands for a whole one.

    At an output of p MW, a unit costs quadratic·p² + linear·p + constant + curve(p), in $/h.

    Parameters
    ----------
    bus : array_like of int, shape (units,)
    p_min_mw, p_max_mw : array_like
        ±inf is no limit.
    quadratic, linear, constant : array_like
        In $/MW²h, $/MWh and $/h.
    curve : sequence, optional
        For each unit None, or the (MW, $/h) points of a convex piecewise-linear cost, whose end segments extend past
        the end points. A unit with a curve has no quadratic term.
    ramp_mw : array_like, optional
        The most by which its output may rise or fall in an hour. Only a schedule of several periods uses it. By
        default inf, which is no limit; 0 holds the output constant.
    row : array_like of int, optional
        Its row in the source, from 1, which also counts those out of service. From a pandapower net, its index.
    element : array_like of str, optional
        From a pandapower net, the table that `row` is an index of, such as "gen" or "ext_grid".
    name : array_like of str, optional
        From a case's `gen_name`, or a net's column `name`. A table of periods may call the unit so.

    Examples
    --------
    >>> import crp
    >>> units = crp.Generators(bus=[1, 2], linear=[10, 0], curve=[None, [(0, 0), (50, 1000), (100, 3000)]])
    >>> units.cost([20, 75])
    array([ 200., 2000.])
    """

    bus: Integers
    p_min_mw: Floats
    p_max_mw: Floats
    quadratic: Floats
    linear: Floats
    constant: Floats
    curve: NDArray[np.object_]
    ramp_mw: Floats
    row: Integers
    element: NDArray[np.str_]
    name: NDArray[np.str_]
    _noun = "generator"

    @known_keywords()
    def __init__(
        self,
        *,
        bus: ArrayLike,
        p_min_mw: ArrayLike = 0.0,
        p_max_mw: ArrayLike = np.inf,
        quadratic: ArrayLike = 0.0,
        linear: ArrayLike = 0.0,
        constant: ArrayLike = 0.0,
        curve: Sequence[ArrayLike | None] | NDArray[np.object_] | None = None,
        ramp_mw: ArrayLike = np.inf,
        row: ArrayLike | None = None,
        element: ArrayLike = "",
        name: ArrayLike = "",
    ) -> None:
        vars(self).update(bus=bus, p_min_mw=p_min_mw, p_max_mw=p_max_mw, row=row)
        vars(self).update(quadratic=quadratic, linear=linear, constant=constant)
        self._store_integers("bus")
        self._store_rows(element)
        self._store_texts("name", name)
        self._store_floats("p_min_mw", "p_max_mw", "quadratic", "linear", "constant")
        self._require_range("p_min_mw", "p_max_mw")
        self._require_finite("quadratic", "linear", "constant")
        self._refuse(self.quadratic < 0, "the cost is concave", "quadratic")
        self._store_curves([None] * len(self) if curve is None else list(curve))
        self._store_ramps(ramp_mw)

    def _store_ramps(self, given: ArrayLike) -> None:
        """A column without any limit fits any length, so `replace` need not be given it."""
        is_unlimited = isinstance(given, np.ndarray) and (given == np.inf).all()
        vars(self).update(ramp_mw=np.inf if is_unlimited else given)
        self._store_floats("ramp_mw")
        self._refuse(~(self.ramp_mw >= 0), "a ramp limit must be 0 or more, or inf for none", "ramp_mw")

    def _store_curves(self, curves: list[Any]) -> None:
        if len(curves) != len(self):
            raise InvalidGrid(f"generator column curve has {len(curves)} entries, expected {len(self)}")
        column = np.full(len(self), None, dtype=object)
        for unit, given in enumerate(curves):
            if given is None:
                continue
            fault = "it has both a curve and a quadratic term" if self.quadratic[unit] else curve_fault(given)
            if fault:
                raise InvalidGrid(f"{self.describe(unit)}: {fault}")
            column[unit] = np.array(given, dtype=float)
            column[unit].flags.writeable = False
        self._store("curve", column)

    def describe(self, position: int) -> str:
        """Name one row as messages do.

        Parameters
        ----------
        position : int
            From 0.

        Returns
        -------
        str
        """
        return f"{self.element[position] or 'generator row'} {self.row[position]} (bus {self.bus[position]})"

    def cost(self, p_mw: ArrayLike) -> Floats:
        """Evaluate each unit's cost in $/h.

        Parameters
        ----------
        p_mw : array_like, shape (units,)

        Returns
        -------
        ndarray, shape (units,)
        """
        output = np.asarray(p_mw, dtype=float)
        cost = (self.quadratic * output + self.linear) * output + self.constant
        for unit, points in enumerate(self.curve):
            if points is not None:
                slopes, intercepts = curve_lines(points)
                cost[unit] += np.max(slopes * output[unit] + intercepts)
        return cost

    @cached_property
    def blocks(self) -> Blocks:
        """The same costs without curves: one variable for each segment that a unit can reach."""
        return split_into_blocks(
            self.curve, self.p_min_mw, self.p_max_mw, self.quadratic, self.linear, float(self.constant.sum())
        )


@dataclass(frozen=True, eq=False, init=False)
class Branches(Table):
    """The lines and transformers of a grid.

    Each keyword becomes a read-only column, and a scalar stands for a whole one.

    Parameters
    ----------
    from_bus, to_bus : array_like of int, shape (branches,)
        Flow is positive from the first to the second.
    susceptance_mw : array_like
        In MW per radian: base MVA / (x · tap). Infinity, for a zero reactance, is stored as 1e20.
    shift_deg : array_like
        The phase shift.
    flow_min_mw, flow_max_mw : array_like
        ±inf is no limit.
    angle_min_deg, angle_max_deg : array_like
        Limits on the from bus's angle less the to bus's.
    row : array_like of int, optional
        Its row in the source, from 1, which also counts those out of service. From a pandapower net, its index.
    element : array_like of str, optional
        From a pandapower net, the table that `row` is an index of, such as "line" or "trafo".

    Examples
    --------
    >>> import crp
    >>> crp.Branches(from_bus=[1], to_bus=[2], susceptance_mw=100 / 0.1, flow_max_mw=60).describe(0)
    'branch row 1 (1-2)'
    """

    from_bus: Integers
    to_bus: Integers
    susceptance_mw: Floats
    shift_deg: Floats
    flow_min_mw: Floats
    flow_max_mw: Floats
    angle_min_deg: Floats
    angle_max_deg: Floats
    row: Integers
    element: NDArray[np.str_]
    _noun = "branch"

    @known_keywords()
    def __init__(
        self,
        *,
        from_bus: ArrayLike,
        to_bus: ArrayLike,
        susceptance_mw: ArrayLike,
        shift_deg: ArrayLike = 0.0,
        flow_min_mw: ArrayLike = -np.inf,
        flow_max_mw: ArrayLike = np.inf,
        angle_min_deg: ArrayLike = -np.inf,
        angle_max_deg: ArrayLike = np.inf,
        row: ArrayLike | None = None,
        element: ArrayLike = "",
    ) -> None:
        vars(self).update(from_bus=from_bus, to_bus=to_bus, susceptance_mw=susceptance_mw, row=row)
        vars(self).update(shift_deg=shift_deg, flow_min_mw=flow_min_mw, flow_max_mw=flow_max_mw)
        vars(self).update(angle_min_deg=angle_min_deg, angle_max_deg=angle_max_deg)
        self._store_integers("from_bus", "to_bus")
        self._store_rows(element)
        self._store_floats("susceptance_mw", "shift_deg", "flow_min_mw", "flow_max_mw")
        self._store_floats("angle_min_deg", "angle_max_deg")
        self._store(
            "susceptance_mw",
            np.where(np.abs(self.susceptance_mw) > NO_REACTANCE_MW, NO_REACTANCE_MW, self.susceptance_mw),
        )
        self._require_finite("susceptance_mw", "shift_deg")
        self._refuse(self.susceptance_mw == 0, "the susceptance is zero")
        self._refuse(self.from_bus == self.to_bus, "both ends are the same bus")
        self._require_range("flow_min_mw", "flow_max_mw")
        self._require_range("angle_min_deg", "angle_max_deg")

    def describe(self, position: int) -> str:
        """Name one row as messages do.

        Parameters
        ----------
        position : int
            From 0.

        Returns
        -------
        str
        """
        ends = f"{self.from_bus[position]}-{self.to_bus[position]}"
        return f"{self.element[position] or 'branch row'} {self.row[position]} ({ends})"

    @cached_property
    def flow_range_mw(self) -> tuple[Floats, Floats]:
        """The flow and angle limits as one range of flow. It is empty where the two contradict each other."""
        limits_deg = np.stack([self.angle_min_deg, self.angle_max_deg])
        ends = self.susceptance_mw * np.radians(limits_deg - self.shift_deg)
        ends = np.where(np.abs(ends) < _NO_FLOW_LIMIT_MW, ends, np.copysign(np.inf, ends))
        return np.maximum(self.flow_min_mw, ends.min(axis=0)), np.minimum(self.flow_max_mw, ends.max(axis=0))
