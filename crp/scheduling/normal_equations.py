"""The watched rows M of a program, and the equations (M D Mᵀ + E) y = r for diagonal D and E.

A row holds variables of its own period and of the one before. So by periods the matrix is block tridiagonal, and its
Cholesky factor costs the same for each period, however many there are.
"""

from __future__ import annotations

from itertools import pairwise

import numpy as np
from scipy import sparse
from scipy.linalg.lapack import dpotrf, dtrtrs

from crp.aliases import Floats
from crp.scheduling.program import StagedProgram

#: The shares of its diagonal that are added to a block, in turn, until rounding leaves it positive definite.
_SHIFTS = (1e-15, 1e-13, 1e-10, 1e-7)


class WatchedRows:
    """Vectors over the rows follow `program.watched`. A period's block has its coupling, and then its network."""

    def __init__(self, program: StagedProgram) -> None:
        stages, rows = program.stages, program.watched
        self._shape = stages.lower.shape
        self._factors = program.factors
        period = program.period[rows]
        is_network = rows >= len(stages.coupling)
        self._order = np.lexsort((is_network, period))
        self._coupling = self._order[~is_network[self._order]]
        self._network = self._order[is_network[self._order]]
        self._cells = period[self._network], program.factor_of(rows[self._network])
        self._matrix = stages.coupling.matrix[rows[self._coupling]]
        self._transposed = sparse.csr_array(self._matrix.T)

        def by_period(sorted_periods: np.ndarray) -> list[slice]:
            edges = np.searchsorted(sorted_periods, np.arange(self._shape[0] + 1)).tolist()
            return [slice(*ends) for ends in pairwise(edges)]

        self._blocks = by_period(period[self._order])
        self._coupling_spans = by_period(period[self._coupling])
        self._factors_used = [self._cells[1][span] for span in by_period(self._cells[0])]

        entries = self._matrix.tocoo()
        is_own = entries.col // stages.width == period[self._coupling][entries.row]
        #: The coupling's entries in each row's own stage, and those in the stage before.
        self._entries = [
            (entries.data[part], entries.row[part], entries.col[part]) for part in (is_own, ~is_own)
        ]

    def times(self, v: Floats) -> Floats:
        """M v."""
        values = np.empty(len(self._order))
        values[self._coupling] = self._matrix @ v
        values[self._network] = (v.reshape(self._shape) @ self._factors.T)[self._cells]
        return values

    def combined(self, y: Floats) -> Floats:
        """Mᵀ y."""
        on_factors = np.zeros((self._shape[0], len(self._factors)))
        on_factors[self._cells] = y[self._network]
        return self._transposed @ y[self._coupling] + (on_factors @ self._factors).ravel()

    def factorise(self, of_variables: Floats, of_rows: Floats) -> bool:
        """Prepare `solve` for these D and E. False if rounding has left no factor."""
        within, before = (self._against_network(*entries, of_variables) for entries in self._entries)
        among = sparse.csr_array(self._matrix.multiply(of_variables)) @ self._transposed
        roots = np.sqrt(of_variables).reshape(self._shape)
        extra = of_rows[self._order]
        self._diagonal: list[Floats] = []
        self._below: list[Floats] = []
        for period, (span, used) in enumerate(zip(self._coupling_spans, self._factors_used, strict=True)):
            count = span.stop - span.start
            earlier = self._coupling_spans[period - 1] if period else slice(0, 0)
            of_coupling = among[span, earlier.start : span.stop].toarray()
            scaled = self._factors[used] * roots[period]
            block = np.zeros((count + len(used), count + len(used)))
            block[:count, :count] = of_coupling[:, earlier.stop - earlier.start :]
            block[count:, :count] = within[span][:, used].T
            block[count:, count:] = scaled @ scaled.T
            diagonal = block.diagonal() + extra[self._blocks[period]]
            np.fill_diagonal(block, diagonal)
            if period:
                on_earlier = of_coupling[:, : earlier.stop - earlier.start]
                joining = np.hstack([on_earlier, before[span][:, self._factors_used[period - 1]]])
                below = _substituted(self._diagonal[-1], joining.T).T
                block[:count, :count] -= below @ below.T
                self._below.append(below)
            if (factor := _cholesky(block, diagonal)) is None:
                return False
            self._diagonal.append(factor)
        return True

    def _against_network(self, data: Floats, row: np.ndarray, column: np.ndarray, weights: Floats) -> Floats:
        """The coupling rows × `factors`, from some of their entries."""
        shape = len(self._coupling), self._shape[1]
        return (
            sparse.csr_array((data * weights[column], (row, column % shape[1])), shape=shape)
            @ self._factors.T
        )

    def _forward(self, ordered: Floats) -> list[Floats]:
        """L⁻¹ times a side whose rows are in the blocks' order, for the Cholesky factor L; by block."""
        parts = [ordered[block] for block in self._blocks]
        for period, factor in enumerate(self._diagonal):
            if period:
                below = self._below[period - 1]
                parts[period][: len(below)] -= below @ parts[period - 1]
            parts[period] = _substituted(factor, parts[period])
        return parts

    def root(self, columns: slice) -> Floats:
        """R such that RᵀR = Sᵀ (M D Mᵀ + E)⁻¹ S, where S is M's entries in these columns of every stage."""
        entries = self._factors[self._cells[1], columns]
        of_rows = np.zeros((len(self._order), self._shape[0], entries.shape[1]))
        of_rows[self._network, self._cells[0]] = entries
        ordered = of_rows.reshape(len(self._order), -1)[self._order]
        return np.asarray(np.linalg.qr(np.vstack(self._forward(ordered)), mode="r"))

    def solve(self, side: Floats) -> Floats:
        parts = self._forward(side[self._order])
        for period in reversed(range(len(parts))):
            if period < len(self._below):
                below = self._below[period]
                parts[period] -= parts[period + 1][: len(below)] @ below
            parts[period] = _substituted(self._diagonal[period], parts[period], transposed=True)
        solution = np.empty(len(side))
        solution[self._order] = np.concatenate(parts)
        return solution


def _cholesky(block: Floats, diagonal: Floats) -> Floats | None:
    """Of the block's lower triangle."""
    for shift in _SHIFTS:
        factor, failure = dpotrf(block + np.diag(shift * diagonal), lower=True)
        if not failure:
            return factor
    return None


def _substituted(factor: Floats, side: Floats, transposed: bool = False) -> Floats:
    return dtrtrs(factor, side, lower=True, trans=int(transposed))[0] if side.size else side
