"""Arithmetic beyond doubles, on python-flint: rationals, and balls that carry their own rounding error."""
