"""Polyhedra as arrays: the packed table of regions, and the LPs and vertices of one of them."""
