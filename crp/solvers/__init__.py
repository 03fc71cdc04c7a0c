"""Checked wrappers of daqp, HiGHS and Clarabel: one for small dense programs and one for sparse ones."""
