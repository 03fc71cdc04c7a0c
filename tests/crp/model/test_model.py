import numpy as np
import pytest

import crp
from crp.model import NetworkModel, injections_of, prices_of

TRIANGLE = crp.Grid(
    buses=crp.Buses(number=[1, 2, 3, 4], demand_mw=[0, 0, 90, 5]),
    generators=crp.Generators(
        bus=[1, 2],
        p_min_mw=[0, 10],
        p_max_mw=100,
        linear=[10, 0],
        curve=[None, [(0, 0), (40, 800), (100, 2600)]],
    ),
    branches=crp.Branches(
        from_bus=[1, 2, 1], to_bus=[2, 3, 3], susceptance_mw=100, flow_max_mw=[np.inf, 80, 50]
    ),
    links=crp.Links(from_bus=[3], to_bus=[4], min_mw=0, max_mw=20, loss_mw=1, loss_share=0.5, linear=2),
    storage=crp.Storage(bus=[2], p_max_mw=7, energy_mwh=10, linear=3),
)


def test_each_kind_of_variable_injects_and_costs_what_its_table_says():
    injections = injections_of(TRIANGLE, 1000, with_storage=True)
    x = np.array([[30.0, 40, 15, 8, 6, 2, 1, 4]] * 2)  # three blocks, a link, two loads, charge, discharge
    assert injections.upper.tolist() == [100, 40, 60, 20, 90, 5, 7, 7]
    assert injections.p_mw(x)[1].tolist() == [30, 55]
    assert injections.shed_mw(x)[1].tolist() == [0, 0, 6, 2]
    assert injections.storage_mw(x)[1].tolist() == [3]
    assert injections.net_mw(x, TRIANGLE.buses.demand_mw)[1].tolist() == [30, 58, -92, 0]
    assert injections.cost(x)[1] == 300 + 1250 + 16 + 8000 + 12


def test_bounds_follow_each_periods_demand_and_limits():
    injections = injections_of(TRIANGLE, 1000)
    demand_mw = np.array([[0, 0, 70, -1], [0, 0, 20, 3.0]])
    lower, upper = injections.bounds(
        demand_mw, np.array([[5, 50], [0, 10.0]]), np.array([[80, 70], [9, 30.0]])
    )
    assert lower.tolist() == [[5, 40, 10, 0, 0, 0], [0, 10, 0, 0, 0, 0]]
    assert upper.tolist() == [[80, 40, 30, 20, 70, 0], [9, 30, 0, 20, 20, 3]]


def test_a_limits_multiplier_spreads_over_the_buses_by_their_shift_factors():
    model = NetworkModel(TRIANGLE, injections_of(TRIANGLE))
    assert model.shift_factors(np.array([1]))[0] == pytest.approx([0, -1 / 3, -2 / 3, 0])
    assert model.flows_mw(np.array([[90.0, 0, -90, 0]]))[0] == pytest.approx([30, 30, 60])
    on_limits = np.array([0, 30.0])
    balance = model.balance_prices(np.array([10.0, 74]), on_limits)
    prices = prices_of(model.injections, model.limits, balance, on_limits, np.array([20.0]), np.zeros(4))
    assert prices.lmp == pytest.approx([10, 20, 30, 74])
    assert prices.branch_price.tolist() == [0, 0, 30]
    assert prices.link_price == pytest.approx([74 / 2 - 30 - 2])
    assert prices.congestion_rent == pytest.approx(30 * 50 + 5 * 20)


@pytest.mark.parametrize("price", [0, -1, np.inf, np.nan, "1000", True, [1000]])
def test_a_shed_price_must_be_a_positive_number(price):
    with pytest.raises(ValueError, match="shed_price must be a positive, finite price"):
        injections_of(TRIANGLE, price)
