"""Any grid divided into connected areas at random."""

from collections import deque
from dataclasses import replace

import numpy as np


def divided(grid, seed, count, load_factor=1.0):
    """Each area starts at a random bus, and in its turn takes the next free bus that borders it."""
    neighbours = [[] for _ in range(len(grid.buses))]
    for start, end in zip(grid.from_position, grid.to_position, strict=True):
        neighbours[start].append(end)
        neighbours[end].append(start)
    area = np.zeros(len(grid.buses), int)
    first = np.random.default_rng(seed).choice(len(area), count, replace=False)
    area[first] = 1 + np.arange(count)
    borders = [deque(neighbours[bus]) for bus in first]
    while any(borders):
        for label, border in enumerate(borders, 1):
            while border:
                if not area[bus := border.popleft()]:
                    area[bus] = label
                    border.extend(neighbours[bus])
                    break
    return replace(
        grid,
        buses=replace(grid.buses, area=np.maximum(area, 1), demand_mw=grid.buses.demand_mw * load_factor),
    )
