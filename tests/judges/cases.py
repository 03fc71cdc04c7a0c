"""A small MATPOWER case whose dispatch is known by hand, and random grids."""

import numpy as np

import crp

# The line 10-30 carries 2/3 of bus 10's output and 1/3 of bus 20's. Its 60 MW limit leaves the cheap unit
# 30 MW and the dear one 120 MW: 30·10 + 120·20 + 5 = 2705 $/h. One more MW at bus 30 costs 2·20 − 10.
TRIANGLE_COST = 2705.0
TRIANGLE_LMP = [10.0, 20.0, 30.0]
TRIANGLE = """function mpc = triangle
mpc.version = '2';
mpc.baseMVA = 100;
mpc.bus = [
    10 3 0 0 0 0 1 1 0 230 1 1.1 0.9;
    20 2 0 0 0 0 1 1 0 230 1 1.1 0.9;
    30 1 140 0 10 0 2 1 0 230 1 1.1 0.9;
];
mpc.gen = [
    10 0 0 0 0 1 100 1 200 0;
    20 0 0 0 0 1 100 1 200 0;
];
mpc.branch = [
    10 20 0 0.1 0 0 0 0 0 0 1 -360 360;
    10 30 0 0.1 0 60 0 0 0 0 1 -360 360;
    20 30 0 0.1 0 0 0 0 0 0 1 -360 360;
];
mpc.gencost = [
    2 0 0 3 0 10 5;
    2 0 0 2 20 0 99;
];
"""


def random_case(seed, *, areas=3, rating=150):
    """A meshed PYPOWER case with taps, shifts and shunts. A low `rating` makes it infeasible."""
    rng = np.random.default_rng(seed)
    n, units = int(rng.integers(5, 12)), int(rng.integers(3, 7))
    bus = np.tile([0, 1, 0, 0, 0, 0, 1, 1, 0, 230, 1, 1.1, 0.9], (n, 1))
    bus[:, 0], bus[0, 1], bus[:, 6] = rng.permutation(5 * n)[:n] + 1, 3, rng.integers(1, areas + 1, n)
    bus[:, 2], bus[:, 4] = rng.uniform(0, 50, n), rng.uniform(0, 2, n)
    ends = [(rng.integers(k), k) for k in range(1, n)] + [rng.choice(n, 2, replace=False) for _ in range(4)]
    branch = np.tile([0.0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 1, -360, 360], (len(ends), 1))
    branch[:, :2], branch[:, 3] = bus[np.array(ends), 0], rng.uniform(0.05, 0.3, len(ends))
    branch[:, 5] = rng.choice([0, 0.5, 1, 2], len(ends)) * rating
    branch[:, 8], branch[-1, 9] = rng.choice([0, 0.95, 1.05], len(ends)), rng.uniform(-3, 3)
    gen = np.zeros((units, 21))
    gen[:, 0], gen[:, 5:8] = rng.choice(bus[:, 0], units), (1, 100, 1)
    gen[:, 8], gen[:, 9] = rng.uniform(150, 250, units), rng.choice([0, 5], units)
    gencost = np.tile([2.0, 0, 0, 3, 0, 0, 7], (units, 1))
    gencost[:, 4], gencost[:, 5] = rng.uniform(0.01, 0.1, units), rng.uniform(10, 30, units)
    return {"version": "2", "baseMVA": 100.0, "bus": bus, "gen": gen, "branch": branch, "gencost": gencost}


def two_islands(far_capacity_mw=50):
    """Buses 1-2 and 3-4, each pair across both areas, and the empty bus 5: 10·10 + 20·30 = 700 $/h."""
    return crp.Grid(
        buses=crp.Buses(number=[1, 2, 3, 4, 5], area=[1, 2, 1, 2, 2], demand_mw=[0, 10, 0, 20, 0]),
        generators=crp.Generators(bus=[1, 3], p_max_mw=[50, far_capacity_mw], linear=[10, 30]),
        branches=crp.Branches(from_bus=[1, 3], to_bus=[2, 4], susceptance_mw=500),
    )
