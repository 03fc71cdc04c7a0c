"""The one model of a grid's dispatch: what injects power, which limits there are, and how multipliers become prices.

An array of outputs, demands or prices may have a leading axis of periods.
"""

from crp.model.injections import Injections, checked_shed_price, injections_of
from crp.model.limits import Limits, flow_ranges, limits_of
from crp.model.prices import Prices, energy_part, growth, lmp_of, prices_of
from crp.model.shift_factors import NetworkModel

__all__ = [
    "Injections",
    "Limits",
    "NetworkModel",
    "Prices",
    "checked_shed_price",
    "energy_part",
    "flow_ranges",
    "growth",
    "injections_of",
    "limits_of",
    "lmp_of",
    "prices_of",
]
