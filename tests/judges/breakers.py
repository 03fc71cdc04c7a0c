"""Small grids with closed breakers, and their dispatch with Ohm's law written as x · flow = angle difference."""

import cvxpy as cp
import numpy as np


def matpower_case(demands, areas, units, branches):
    """Units are (bus, quadratic, linear) with 200 MW each, and branches (from, to, reactance, limit)."""
    buses = enumerate(zip(demands, areas, strict=True), 1)
    return {
        "baseMVA": 100.0,
        "bus": np.array([[k, 2 + (k == 1), d, 0, 0, 0, a, 1, 0, 230, 1, 1.1, 0.9] for k, (d, a) in buses]),
        "gen": np.array([[bus, 0, 0, 90, -90, 1, 100, 1, 200, 0] for bus, _, _ in units]),
        "branch": np.array([[f, t, 0, x, 0, mw, 0, 0, 0, 0, 1, -360, 360] for f, t, x, mw in branches]),
        "gencost": np.array([[2, 0, 0, 3, quadratic, linear, 0] for _, quadratic, linear in units]),
    }


def random_breaker_case(seed):
    """Two triangles and two ties, of which one or two branches are breakers."""
    rng = np.random.default_rng(seed)
    ends = [(1, 2), (1, 3), (2, 3), (4, 5), (4, 6), (5, 6), (3, 4), (2, 5)]
    reactances = rng.uniform(0.1, 0.3, len(ends))
    for branch in rng.choice(len(ends), rng.integers(1, 3), replace=False):
        reactances[branch] = rng.choice([0, 1e-5, 1e-6, 1e-7, 1e-8, 1e-9, 1e-10, 1e-14])
    units = [(bus, rng.choice([0, 0.02]), rng.uniform(10, 35)) for bus in (1, 2, rng.choice([4, 5, 6]))]
    branches = [(*end, x, rng.uniform(40, 110)) for end, x in zip(ends, reactances, strict=True)]
    return matpower_case(rng.uniform(0, 55, 6), [1, 1, 1, 2, 2, 2], units, branches)


def least_cost(case):
    """None if the case is infeasible."""
    bus, gen, branch, cost = (case[key] for key in ("bus", "gen", "branch", "gencost"))
    at = np.eye(len(bus))
    incidence = at[branch[:, 0].astype(int) - 1] - at[branch[:, 1].astype(int) - 1]
    p, flow, angle = cp.Variable(len(gen)), cp.Variable(len(branch)), cp.Variable(len(bus))
    problem = cp.Problem(
        cp.Minimize(cost[:, 4] @ p**2 + cost[:, 5] @ p),
        [
            at[gen[:, 0].astype(int) - 1].T @ p - bus[:, 2] == incidence.T @ flow,
            cp.multiply(branch[:, 3], flow) == incidence @ angle,
            cp.abs(flow) <= branch[:, 5],
            angle[0] == 0,
            p >= 0,
            p <= gen[:, 8],
        ],
    )
    problem.solve(solver=cp.CLARABEL)
    return None if problem.status == cp.INFEASIBLE else problem.value
