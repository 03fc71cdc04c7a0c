"""Sparse QPs with separable costs, for joint dispatch and the baselines."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from crp.aliases import Integers
from crp.deadline import seconds_left
from crp.solvers.program import Answer, QuadraticProgram
from crp.status import Status

# Both are relative to the data. The residuals shrink with the gap; asking more of them outright makes Clarabel
# take their rounding noise for divergence.
_TARGET_GAP = 1e-11
_ACCEPTED_ERROR = 1e-8
# Free angles put zeros on the diagonal of Clarabel's linear systems, and it factorises them without pivoting.
# The first setting stalls on PGLib's case20758_epigrids, and the second does not.
_ATTEMPTS = ((1e-8, 0.99), (1e-7, 0.9))  # regularisation, share of the way to the boundary that a step goes
# Clarabel sees x / _UNIT and cost / _UNIT, which leaves the prices as they are.
_UNIT = 100.0
# HiGHS's QP solver can cycle, or take hours on a large grid, and Ctrl-C does not reach it.
_PIVOTS_PER_ROW = 20
_VERTEX_SECONDS = 300.0

# In a basis, the code of a variable between its bounds, or of a row that does not bind.
BASIC = 1


def solve_interior(program: QuadraticProgram, accepted_gap: float = _ACCEPTED_ERROR) -> Answer:
    """By Clarabel's interior-point method."""
    for attempt in _ATTEMPTS:
        answer = _clarabel(program, accepted_gap, *attempt)
        if answer.status is not Status.NUMERICAL_ERROR:
            break
    return answer


def _clarabel(program: QuadraticProgram, accepted_gap: float, regularisation: float, step: float) -> Answer:
    import clarabel

    rows = sparse.vstack([program.matrix, sparse.eye_array(len(program.linear))], format="csr")
    lower, upper = np.r_[program.row_lower, program.lower], np.r_[program.row_upper, program.upper]
    equal = np.flatnonzero(lower == upper)
    above, below = (np.flatnonzero((lower != upper) & np.isfinite(side)) for side in (upper, lower))
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    settings.max_threads, settings.time_limit = 1, seconds_left()
    settings.static_regularization_constant = regularisation
    settings.max_step_fraction = step
    settings.tol_gap_abs = settings.tol_gap_rel = _TARGET_GAP
    settings.reduced_tol_gap_abs = settings.reduced_tol_gap_rel = accepted_gap
    settings.tol_feas = settings.reduced_tol_feas = _ACCEPTED_ERROR
    found = clarabel.DefaultSolver(
        sparse.diags_array(2.0 * _UNIT * program.quadratic, format="csc"),
        program.linear,
        sparse.vstack([rows[equal], rows[above], -rows[below]], format="csc"),
        np.r_[upper[equal], upper[above], -lower[below]] / _UNIT,
        [clarabel.ZeroConeT(len(equal)), clarabel.NonnegativeConeT(len(above) + len(below))],
        settings,
    ).solve()
    status = {
        "Solved": Status.OPTIMAL,
        "AlmostSolved": Status.OPTIMAL,
        "PrimalInfeasible": Status.INFEASIBLE,
        "DualInfeasible": Status.UNBOUNDED,
    }.get(str(found.status), Status.NUMERICAL_ERROR)
    sign = np.repeat([-1.0, 1.0], [len(equal) + len(above), len(below)])
    prices = np.bincount(np.r_[equal, above, below], sign * found.z, len(lower)).astype(float)
    x, bound = _UNIT * np.array(found.x), _UNIT * found.obj_val_dual
    if status is Status.OPTIMAL:
        # The dual objective is a bound only as far as the prices explain the gradient, and a residual that is
        # small beside the data can still matter beside a large x.
        doubt = abs((2.0 * program.quadratic * x + program.linear - prices @ rows) @ x)
        if doubt > accepted_gap * max(abs(bound), _UNIT):
            status = Status.NUMERICAL_ERROR
    return Answer(status, np.clip(x, program.lower, program.upper), prices[: len(program.row_lower)])


def solve_vertex(program: QuadraticProgram, basis: Integers | None = None) -> Answer:
    """By HiGHS's active-set methods: the simplex method, when the costs are linear."""
    import highspy

    columns = sparse.csc_array(program.matrix)
    model: Any = highspy.HighsModel()
    lp = model.lp_
    lp.num_row_, lp.num_col_ = columns.shape
    lp.col_cost_, lp.col_lower_, lp.col_upper_ = program.linear, program.lower, program.upper
    lp.row_lower_, lp.row_upper_ = program.row_lower, program.row_upper
    lp.a_matrix_.start_, lp.a_matrix_.index_, lp.a_matrix_.value_ = (
        columns.indptr,
        columns.indices,
        columns.data,
    )
    if program.quadratic.any():
        hessian = sparse.diags_array(2.0 * program.quadratic, format="csc")
        model.hessian_.dim_, model.hessian_.start_ = lp.num_col_, hessian.indptr
        model.hessian_.index_, model.hessian_.value_ = hessian.indices, hessian.data
    highs = highspy.Highs()
    highs.silent()
    highs.setOptionValue("small_matrix_value", 1e-12)
    highs.setOptionValue("time_limit", min(_VERTEX_SECONDS, seconds_left()))
    highs.setOptionValue("qp_iteration_limit", _PIVOTS_PER_ROW * sum(columns.shape))
    highs.passModel(model)
    if basis is not None:
        start, codes = highspy.HighsBasis(), [highspy.HighsBasisStatus(code) for code in basis.tolist()]
        start.col_status, start.row_status = codes[: lp.num_col_], codes[lp.num_col_ :]
        highs.setBasis(start)
    highs.run()
    seconds_left()
    status = {
        highspy.HighsModelStatus.kOptimal: Status.OPTIMAL,
        highspy.HighsModelStatus.kInfeasible: Status.INFEASIBLE,
        highspy.HighsModelStatus.kUnbounded: Status.UNBOUNDED,
    }.get(highs.getModelStatus(), Status.NUMERICAL_ERROR)
    found = highs.getSolution()
    x = np.clip(found.col_value, program.lower, program.upper) if status is Status.OPTIMAL else np.empty(0)
    end = highs.getBasis()
    basis = np.array([code.value for code in (*end.col_status, *end.row_status)])
    return Answer(status, x, np.array(found.row_dual), basis)
