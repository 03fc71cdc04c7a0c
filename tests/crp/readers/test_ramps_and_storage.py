import numpy as np
import pytest

import crp
from crp.storage_table import warn_of_unused_storage
from tests.judges.cases import TRIANGLE


def with_ramps(tmp_path, edit):
    (tmp_path / "ramps.m").write_text(TRIANGLE + "mpc.gen(:, 11:21) = 0;\n" + edit)
    return crp.read_case(tmp_path / "ramps.m")


@pytest.mark.parametrize(
    ("agc_10_30", "hourly"),
    [("0 0 0", np.inf), ("1 5 20", 40), ("1 5 0", 30), ("1.5 0 0", 90), ("0 0 Inf", np.inf)],
)
def test_the_ramp_columns_become_mw_an_hour(tmp_path, agc_10_30, hourly):
    grid = with_ramps(tmp_path, f"mpc.gen(1, 17:19) = [{agc_10_30}];")
    assert grid.generators.ramp_mw.tolist() == [hourly, np.inf]


def test_a_version_1_case_has_results_and_no_ramps_in_those_columns(tmp_path):
    grid = with_ramps(tmp_path, "mpc.gen(:, 19) = 5; mpc.version = '1';")
    assert np.isinf(grid.generators.ramp_mw).all()


def battery_net(**changes):
    pp = pytest.importorskip("pandapower")
    net = pp.create_empty_network()
    bus = pp.create_bus(net, 20)
    pp.create_poly_cost(net, pp.create_ext_grid(net, bus), "ext_grid", 10, cp2_eur_per_mw2=1)
    pp.create_load(net, bus, 5)
    battery = {"soc_percent": 25, "min_e_mwh": 1, "min_p_mw": -4, "max_p_mw": 2, "controllable": True}
    pp.create_storage(net, bus, 0, 8, index=3, **battery | changes)
    return net


def test_a_controllable_battery_is_a_store_and_stays_a_unit():
    grid = crp.read_case(battery_net())
    store = grid.storage
    assert np.ravel([store.p_max_mw, store.energy_mwh, store.initial_mwh, store.min_mwh]).tolist() == [
        4,
        8,
        2,
        1,
    ]
    assert grid.generators.element.tolist() == ["ext_grid", "storage"]
    with pytest.warns(crp.GridWarning, match=r"energy limit of storage 3 \(8 MWh\)"):
        warn_of_unused_storage(store)
    assert not len(crp.read_case(battery_net(controllable=False)).storage)


def test_a_battery_that_is_switched_on_brings_its_store():
    net = battery_net(in_service=False)
    assert not len(crp.read_case(net).storage)
    assert crp.read_case(net, switch_on=["storage 3"]).storage.describe(0) == "storage 3 (bus 0)"


@pytest.mark.parametrize("method", ["crp", "jed"])
def test_a_battery_is_scheduled_within_its_own_limits(method):
    day = crp.schedule(crp.read_case(battery_net()), {"total": [1, 20]}, method=method)
    np.testing.assert_allclose(day.storage_mw.ravel(), [-2, 3], atol=1e-5)
    np.testing.assert_allclose(day.energy_mwh.ravel(), [4, 1], atol=1e-5)
    np.testing.assert_allclose(day.p_mw, [[3, 0], [17, 0]], atol=1e-5)


def test_a_faulty_battery_stops_only_a_schedule():
    grid = crp.read_case(battery_net(soc_percent=150))
    assert crp.dispatch(grid).solved
    with pytest.raises(crp.InvalidGrid, match=r"storage 3 \(bus 0\): it cannot hold that much"):
        crp.schedule(grid, {"total": [1, 20]})
