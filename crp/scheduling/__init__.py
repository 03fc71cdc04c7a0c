"""Several periods at once, joined by ramp limits and stored energy.

arguments → a `Horizon`, which is what the user gave
stages, program → each period's variables, the rows that join the periods, and the network's rows
joint, with joint_program → the whole grid, by the simplex method or by barrier and normal_equations
walking, with area_program → the areas, each a region_area or a smoothed_area
diagnosis → the first impossible period
result, files → what the user takes away
"""

from crp.scheduling.result import Schedule
from crp.scheduling.scheduling import schedule

__all__ = ["Schedule", "schedule"]
