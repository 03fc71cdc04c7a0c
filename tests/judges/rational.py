"""A QP at one point in rational arithmetic, by Lemke's method. It shares no code with the product."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np
from flint import fmpq, fmpq_mat


def typed(values):
    """Doubles as the decimals that print them."""
    values = np.asarray(values, float)
    entries = [fmpq(*Fraction(repr(value)).as_integer_ratio()) for value in values.ravel().tolist()]
    return np.array(entries, object).reshape(values.shape)


def exactly(values):
    return np.array([fmpq(*float(value).as_integer_ratio()) for value in values], object)


def matrix(array):
    return fmpq_mat(*array.shape, array.ravel().tolist())


def array(packed):
    return np.array(packed.entries(), object).reshape(packed.nrows(), packed.ncols())


class Data(NamedTuple):
    """minimise ½ xᵀQx + (h @ w)ᵀx subject to G x ≤ g @ w and E x = e @ w, with w = [θ, 1]."""

    Q: np.ndarray
    h: np.ndarray
    G: np.ndarray
    g: np.ndarray
    E: np.ndarray
    e: np.ndarray
    #: The name of each row of G, such as "A[0]".
    names: list


def data_of(problem):
    n, p, blocks, names = problem.n_x, problem.n_theta, [], []
    for kind, in_x, in_theta, level in (
        ("A", problem.A, problem.F, problem.b),
        ("lb", -np.eye(n), np.zeros((n, p)), -problem.lb),
        ("ub", np.eye(n), np.zeros((n, p)), problem.ub),
        ("A_theta", np.zeros((len(problem.b_theta), n)), -problem.A_theta, problem.b_theta),
        ("theta_lb", np.zeros((p, n)), np.eye(p), -problem.theta_lb),
        ("theta_ub", np.zeros((p, n)), -np.eye(p), problem.theta_ub),
    ):
        blocks.append(np.column_stack([in_x, in_theta, level])[np.isfinite(level)])
        names += [f"{kind}[{row}]" for row in np.flatnonzero(np.isfinite(level))]
    rows, e = typed(np.vstack(blocks)), typed(np.column_stack([problem.F_eq, problem.b_eq]))
    h = typed(np.column_stack([problem.H, problem.c]))
    return Data(typed(problem.Q), h, rows[:, :n], rows[:, n:], typed(problem.A_eq), e, names)


def by_active_set(data, point, rows):
    """The optimiser if these rows of G are an optimal active set at the point, and otherwise None."""
    n, tight = len(data.Q), np.vstack([data.E, data.G[rows]])
    kkt = np.block([[data.Q, tight.T], [tight, np.zeros((len(tight), len(tight)), int)]])
    side = np.vstack([-data.h, data.e, data.g[rows]]) @ point
    try:
        found = array(matrix(kkt).solve(matrix(side[:, None]))).ravel()
    except ZeroDivisionError:
        return None
    slacks = data.g @ point - array(matrix(data.G) * matrix(found[:n, None])).ravel()
    return found[:n] if (found[n + len(data.E) :] >= 0).all() and (slacks >= 0).all() else None


def optimiser(data, point):
    """None if there is none. x is split into two non-negative parts, and each equality into two inequalities."""
    G, g = np.vstack([data.G, data.E, -data.E]), np.vstack([data.g, data.e, -data.e]) @ point
    real = (G != 0).any(axis=1)
    if (g[~real] < 0).any():
        return None
    G, g, h, n = np.hstack([G[real], -G[real]]), g[real], data.h @ point, len(data.Q)
    M = np.block(
        [[np.block([[data.Q, -data.Q], [-data.Q, data.Q]]), G.T], [-G, np.zeros((len(G), len(G)), int)]]
    )
    z = lemke(M, np.concatenate([h, -h, g]))
    return None if z is None else z[:n] - z[n : 2 * n]


def lemke(M, q):
    """z ≥ 0 with w = q + M z ≥ 0 and zᵀw = 0, or None. M is positive semidefinite. Ties break lexicographically."""
    size = len(q)
    z = np.full(size, fmpq(0))
    if (q >= 0).all():
        return z
    # The columns are q, w, z and the artificial variable, over one common denominator.
    whole = np.column_stack([q, np.eye(size, dtype=int), -M, -np.ones(size, int)]).astype(object)
    table = matrix(whole).numer_denom()[0]
    basis, entering, previous, artificial = list(range(1, size + 1)), 2 * size + 1, 1, 2 * size + 1
    while True:
        column = [table[i, entering] for i in range(size)]
        rows = (
            list(range(size))
            if entering == artificial
            else [i for i in range(size) if column[i] * previous > 0]
        )
        if not rows:
            return None
        for j in range(size + 1):
            ratios = [fmpq(table[i, j], column[i]) * (-1 if entering == artificial else 1) for i in rows]
            rows = [i for i, ratio in zip(rows, ratios, strict=True) if ratio == min(ratios)]
            if len(rows) == 1:
                break
        (row,), kind = rows, type(table)
        pivot, column[row] = column[row], column[row] - previous
        line = kind(1, table.ncols(), [table[row, j] for j in range(table.ncols())])
        table, previous = (table * pivot - kind(size, 1, column) * line) / previous, pivot
        leaving, basis[row] = basis[row], entering
        if leaving == artificial:
            for i, variable in enumerate(basis):
                if variable > size:
                    z[variable - size - 1] = fmpq(table[i, 0], table[i, variable])
            return z
        entering = leaving + size if leaving <= size else leaving - size
