"""The solvers of the dense and sparse programs: checked wrappers of daqp, HiGHS and Clarabel, and a barrier method."""
