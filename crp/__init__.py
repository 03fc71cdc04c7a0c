"""Multi-area economic dispatch by Critical Region Projection."""

from crp import systems
from crp.comparison import Comparison, compare
from crp.coordinator import Walk
from crp.dispatching import dispatch
from crp.explicit import LoadMap, joint_cost, least_cost, load_map
from crp.grid import Branches, Buses, Generators, Grid, GridWarning, Interface, InvalidGrid
from crp.joining import DCTie, Tie, join
from crp.link_table import Links
from crp.partition import split
from crp.readers.case import read_case
from crp.result import Dispatch
from crp.scheduling import Schedule, schedule
from crp.separate import coordinate
from crp.series import DispatchSeries, dispatch_series
from crp.status import Status
from crp.storage_table import Storage
from crp.walking import walk

__all__ = [
    "Branches",
    "Buses",
    "Comparison",
    "DCTie",
    "Dispatch",
    "DispatchSeries",
    "Generators",
    "Grid",
    "GridWarning",
    "Interface",
    "InvalidGrid",
    "Links",
    "LoadMap",
    "Schedule",
    "Status",
    "Storage",
    "Tie",
    "Walk",
    "compare",
    "coordinate",
    "dispatch",
    "dispatch_series",
    "join",
    "joint_cost",
    "least_cost",
    "load_map",
    "read_case",
    "schedule",
    "split",
    "systems",
    "walk",
]
