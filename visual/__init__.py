"""Matplotlib figures of explicit solutions and of multi-area dispatch.

Each function draws on the Axes it is given, or on a new pyplot figure, and returns them. None shows or saves.
`explore` makes an interactive page instead.
"""

from visual.animation import animate
from visual.areas import area_partitions
from visual.diagram import network
from visual.laws import law
from visual.loops import closed_loop
from visual.pages import explore
from visual.partitions import partition
from visual.progress import convergence
from visual.schedules import schedule
from visual.series import congestion, prices
from visual.style import paper_style
from visual.walks import trajectory

__all__ = [
    "animate",
    "area_partitions",
    "closed_loop",
    "congestion",
    "convergence",
    "explore",
    "law",
    "network",
    "paper_style",
    "partition",
    "prices",
    "schedule",
    "trajectory",
]
