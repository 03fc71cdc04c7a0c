"""Random grids on which each of the paper's assumptions fails in turn."""

import numpy as np

import crp


def awkward_grid(seed):
    """Areas are drawn at random, so they come in pieces, without generators or without interior buses.

    Half of the grids have round data, which makes ties, kinks and exactly binding limits common.
    """
    rng = np.random.default_rng(seed)
    n, units, whole = int(rng.integers(2, 25)), int(rng.integers(1, 14)), rng.random() < 0.5

    def draw(low, high, size, step):
        values = rng.uniform(low, high, size)
        return np.round(values / step) * step if whole else values

    number = rng.permutation(9 * n)[:n] + 1
    area = rng.integers(1, rng.integers(2, 6), n)
    area = np.sort(area) if rng.random() < 0.7 else area
    demand = draw(0, 40, n, 10)
    ends = [(rng.integers(max(k - 3, 0), k), k) for k in range(1, n) if k == 1 or rng.random() < 0.98]
    ends += [rng.choice(n, 2, replace=False) for _ in range(rng.integers(n // 2 + 1))]
    ends += [ends[rng.integers(len(ends))]] * int(rng.integers(2))
    lines = len(ends)
    rating = np.where(rng.random(lines) < 0.6, draw(30, 150, lines, 10) * rng.choice([1, 2]), np.inf)
    branches = crp.Branches(
        from_bus=number[np.array(ends)[:, 0]],
        to_bus=number[np.array(ends)[:, 1]],
        susceptance_mw=100 / draw(0.1, 0.4, lines, 0.1) * rng.choice([1, 100], lines, p=[0.9, 0.1]),
        shift_deg=np.where(rng.random(lines) < 0.05, draw(-2, 2, lines, 1), 0),
        flow_min_mw=-rating,
        flow_max_mw=rating,
    )
    kind = rng.choice(3, units, p=rng.dirichlet([0.4] * 3))
    p_max = draw(10, 30 + 4 * demand.sum() / units, units, 10)
    curves = [
        np.c_[np.linspace(0, top, 4), np.cumsum(np.r_[5, np.sort(draw(5, 40, 3, 5)) * top / 3])]
        for top in p_max
    ]
    generators = crp.Generators(
        bus=rng.choice(number, units),
        p_min_mw=p_max * rng.choice([0, 0.2, 1], units, p=[0.7, 0.25, 0.05]),
        p_max_mw=p_max,
        quadratic=np.where(kind == 0, draw(0.01, 0.1, units, 0.01), 0),
        linear=np.where(kind < 2, draw(0, 40, units, 10), 0),
        curve=[curve if k == 2 else None for k, curve in zip(kind, curves, strict=True)],
    )
    parts = {"buses": crp.Buses(number=number, area=area, demand_mw=demand), "branches": branches}
    grid = crp.Grid(generators=generators, **parts)
    if len(grid.ties) < 2 or rng.random() < 0.7:
        return grid
    interface = crp.Interface(weights=dict.fromkeys(grid.ties[:2].tolist(), 1.0), min_mw=-40, max_mw=40)
    return crp.Grid(generators=generators, interfaces=(interface,), **parts)
