"""Finding regions: one from a point, or all of them through the frontier, with the memory and workers for it."""
