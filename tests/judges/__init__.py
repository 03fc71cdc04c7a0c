"""Generators of problems and grids, and judges that share no code with the product."""
