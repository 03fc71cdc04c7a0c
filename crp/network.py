"""The DC network equations, in unknowns that stay well scaled however small a reactance is.

A *stiff* branch, such as a closed breaker, has so little reactance that its flow cannot be read from the angles at its
ends. Stiff branches join buses into clusters. One bus of each cluster, its root, has its angle as its unknown. Each
other bus has the flow on the branch of a spanning tree that leads to it. So nothing is divided by a tiny reactance.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from crp.aliases import Floats, Integers
from crp.tables import Branches, InvalidGrid
from mpqp.forks import cached_property

#: In MW per radian: a reactance of 1e-5 on a base of 100 MVA.
STIFF_MW = 1e7
#: A loop's phase shifts add up to zero if they do so to this share of a radian.
_ROUNDING = 1e-14


def typical_susceptance(susceptance_mw: Floats) -> float:
    """Of the branches that are not stiff."""
    sizes = np.abs(susceptance_mw)
    return float(np.median(sizes[sizes < STIFF_MW])) if (sizes < STIFF_MW).any() else 1e3


def stiffest_forest(
    starts: Integers, stops: Integers, susceptance: Floats, among: Integers, size: int
) -> tuple[list[int], Any]:
    """A spanning forest of the branches `among`, so chosen that no other magnifies its flows; and its trees."""
    from scipy.cluster.hierarchy import DisjointSet

    trees = DisjointSet(range(size))
    stiffest_first = among[np.argsort(-np.abs(susceptance[among]), kind="stable")].tolist()
    return sorted(line for line in stiffest_first if trees.merge(starts[line], stops[line])), trees


class Network:
    """With ψ the unknowns, one for each bus: flows = `flows` @ ψ + `flow_offset`, and the angles likewise, in radians.

    The angles of the buses `given` are set from outside, and each island needs one. They are roots, and so `fixed`,
    unless an earlier one is in the same cluster. The balances of the other buses determine the other unknowns.
    """

    def __init__(
        self, name: str, lines: Branches, incidence: sparse.csr_array, ends: Integers, given: Integers
    ) -> None:
        self._name, susceptance, size = name, lines.susceptance_mw, incidence.shape[1]
        self.is_stiff, shift = np.abs(susceptance) >= STIFF_MW, np.radians(lines.shift_deg)
        self.root, self.parent_line, self.angle_offset = np.arange(size), np.full(size, -1), np.zeros(size)
        paths = self._grow_trees(ends, susceptance, shift, given) if self.is_stiff.any() else {}
        entries = [(bus, other, step) for bus, path in paths.items() for other, step in path]
        rows, columns, steps = np.reshape(entries, (-1, 3)).T
        #: Each bus's angle above its root's, apart from the offset.
        self.rise = sparse.csr_array((steps, (rows.astype(int), columns.astype(int))), shape=(size, size))
        levels = sparse.csr_array((np.ones(size), (np.arange(size), self.root)), shape=(size, size))
        self.angles = levels + self.rise
        self.flows = sparse.csr_array(
            sparse.diags_array(susceptance) @ (incidence @ levels + incidence @ self.rise)
        )
        drop = incidence @ self.angle_offset - shift
        self.flow_offset = susceptance * np.where(self.is_stiff & (np.abs(drop) < _ROUNDING), 0.0, drop)
        #: The net flow out of each bus.
        self.outflow, self.outflow_offset = (
            sparse.csr_array(incidence.T @ self.flows),
            incidence.T @ self.flow_offset,
        )
        self._incidence_of_stiff = sparse.csr_array(incidence[self.is_stiff].T)
        self.fixed = given[self.root[given] == given]
        self.interior = np.setdiff1d(np.arange(size), self.fixed)

    def _grow_trees(
        self, ends: Integers, susceptance: Floats, shift: Floats, given: Integers
    ) -> dict[int, list[tuple[int, float]]]:
        """Set the roots, parents and offsets. Returns the terms of each bus's rise."""
        beside: dict[int, list[tuple[int, int, float]]] = {}
        stiff = np.flatnonzero(self.is_stiff)
        for line in stiffest_forest(ends[0], ends[1], susceptance, stiff, len(self.root))[0]:
            start, stop = ends[:, line].tolist()
            beside.setdefault(start, []).append((stop, line, -1.0))
            beside.setdefault(stop, []).append((start, line, 1.0))
        paths: dict[int, list[tuple[int, float]]] = {}
        for root in (*given.tolist(), *beside):
            reached = [] if root in paths else [root]
            paths.setdefault(root, [])
            for bus in reached:
                for other, line, sign in beside.get(bus, ()):
                    if other not in paths:
                        paths[other] = [*paths[bus], (other, sign / susceptance[line])]
                        self.root[other], self.parent_line[other] = root, line
                        self.angle_offset[other] = self.angle_offset[bus] + sign * shift[line]
                        reached.append(other)
        return paths

    def __getstate__(self) -> dict[str, Any]:
        return {key: value for key, value in vars(self).items() if key != "_factors"}

    @cached_property
    def _factors(self) -> Any:
        try:
            return splu(self.outflow[self.interior][:, self.interior].tocsc())
        except RuntimeError:
            raise InvalidGrid(
                f"{self._name}: reactances cancel, so the injections do not fix the angles"
            ) from None

    def unknowns(self, outflows: Floats) -> Floats:
        """The ψ, zero at the fixed buses, with `outflow` @ ψ = `outflows` at the others. One column or several."""
        found = np.zeros(outflows.shape)
        found[self.interior] = self._factors.solve(outflows[self.interior])
        return found

    def sensitivities(self, weights: Floats) -> Floats:
        """How weights @ ψ changes with the injection at each bus, if the fixed buses take it out."""
        found = np.zeros(weights.shape)
        found[self.interior] = self._factors.solve(weights[self.interior], "T")
        return found

    def power_flow(self, injection_mw: Floats) -> tuple[Floats, Floats]:
        """The flows and the angles, with the fixed buses at zero."""
        unknowns = self.unknowns(injection_mw - self.outflow_offset)
        return self.flows @ unknowns + self.flow_offset, self.angles @ unknowns + self.angle_offset

    def stiff_flows(self, surplus_mw: Floats) -> Floats:
        """The flows on the stiff branches that carry each bus's surplus to its root."""
        others, flows = np.flatnonzero(self.parent_line >= 0), self.flows[self.is_stiff]
        ends = self._incidence_of_stiff[others]
        offset = self.flow_offset[self.is_stiff]
        return (
            flows[:, others]
            @ splu((ends @ flows[:, others]).tocsc()).solve(surplus_mw[others] - ends @ offset)
            + offset
        )
