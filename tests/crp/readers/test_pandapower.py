import copy
import json
import sys

import numpy as np
import pytest

import crp
from crp.cli import main

pp = pytest.importorskip("pandapower")
networks = pytest.importorskip("pandapower.networks")


def substation():
    """Odd indices, named zones, switches, a three-winding transformer, two external grids and every kind of unit."""
    net = pp.create_empty_network(sn_mva=10)
    for index, kv, zone in [
        (50, 110, "West"),
        (7, 110, "west "),
        (31, 110, "East"),
        (2, 110, "East"),
        (90, 20, "East"),
        (91, 10, "East"),
        (0, 110, "West"),
    ]:
        pp.create_bus(net, kv, index=index, zone=zone)
    pp.create_bus(net, 110, index=60, in_service=False)
    for index, start, end, loading in [
        (9, 50, 7, 100),
        (4, 7, 31, 25),
        (12, 50, 31, 100),
        (3, 7, 2, 100),
        (5, 31, 60, 100),
        (6, 0, 50, 100),
    ]:
        pp.create_line(net, start, end, 20, "149-AL1/24-ST1A 110.0", index=index, max_loading_percent=loading)
    pp.create_switch(net, 31, 2, "b", index=8)
    pp.create_switch(net, 2, 3, "l", closed=False)
    pp.create_transformer3w(net, 2, 90, 91, "63/25/38 MVA 110/20/10 kV", index=1, max_loading_percent=100)
    for bus, demand in (31, 30), (2, 20), (90, 15), (91, 10):
        pp.create_load(net, bus, demand)
    pp.create_shunt(net, 31, 0, p_mw=1)
    limits = {"min_q_mvar": -9, "max_q_mvar": 9}
    for table, index, price in [
        ("ext_grid", pp.create_ext_grid(net, 50, min_p_mw=0, max_p_mw=200), 10),
        ("ext_grid", pp.create_ext_grid(net, 0, va_degree=0.3, min_p_mw=-50, max_p_mw=200), 12),
        ("gen", pp.create_gen(net, 2, 0, min_p_mw=0, max_p_mw=60, index=17, controllable=True, **limits), 40),
        ("gen", pp.create_gen(net, 7, 3, min_p_mw=0, max_p_mw=60, index=4, controllable=False, **limits), 5),
        (
            "sgen",
            pp.create_sgen(net, 90, 0, min_p_mw=0, max_p_mw=8, index=17, controllable=True, **limits),
            2,
        ),
        ("load", pp.create_load(net, 7, 0, min_p_mw=0, max_p_mw=5, controllable=True, **limits), -50),
    ]:
        pp.create_poly_cost(net, index, table, price, cp2_eur_per_mw2=0.05 * (table != "load"))
    return net


def piecewise():
    net = networks.case9()
    net.poly_cost = net.poly_cost.iloc[:0]
    for table, index, price in ("ext_grid", 0, 5), ("gen", 0, 3), ("gen", 1, 4):
        pp.create_pwl_cost(net, index, table, [[0, 100, price], [100, 300, 3 * price]])
    return net


@pytest.mark.parametrize("make", [substation, piecewise, networks.case30, networks.case39, networks.case118])
@pytest.mark.parametrize("through_file", [False, True])
def test_the_dispatch_is_rundcopps_under_the_nets_own_indices(make, through_file, tmp_path):
    net = make()
    before = copy.deepcopy(net)
    pp.to_json(net, str(tmp_path / "net.json"))
    result = crp.dispatch(crp.read_case(tmp_path / "net.json" if through_file else net))
    assert net.switch.equals(before.switch)
    assert net.gen.equals(before.gen)
    pp.rundcopp(net)
    assert (result.status, result.cost) == ("optimal", pytest.approx(net.res_cost, rel=1e-6))
    for unit in result.generators:
        sign = -1 if unit.element == "load" else 1
        assert sign * unit.p_mw == pytest.approx(net[f"res_{unit.element}"].p_mw[unit.row], abs=0.01)
        assert unit.bus == net[unit.element].bus[unit.row]
    lines = {flow.row: flow.flow_mw for flow in result.flows if flow.element == "line"}
    assert lines == pytest.approx(net.res_line.p_from_mw[list(lines)].to_dict(), abs=0.01)
    angles = {bus.bus: bus.angle_deg for bus in result.buses if bus.bus in net.bus.index}
    assert angles == pytest.approx(net.res_bus.va_degree.dropna().to_dict(), abs=0.01)


def test_zones_become_areas_unless_others_are_given():
    net = substation()
    assert crp.read_case(net).areas == ("East", "West")
    assert crp.read_case(net, areas={bus: 1 + (bus > 80) for bus in net.bus.index}).areas == (1, 2)
    with pytest.raises(crp.InvalidGrid, match="no area is given for bus"):
        crp.read_case(net, areas={50: 1})
    net.bus.loc[7, "zone"] = None
    with pytest.warns(crp.GridWarning, match="1 buses have no zone"):
        assert crp.read_case(net).areas == ("East", "West", "no zone")


def test_a_series_names_units_by_their_table():
    day = crp.dispatch_series(
        grid := crp.read_case(substation()), {"pmax sgen 17": [8, 1], "pmax 17": [60, 60]}
    )
    np.testing.assert_allclose(day.p_mw[:, grid.generators.element == "sgen"].ravel(), [8, 1])


def test_a_file_cannot_have_a_module_imported(tmp_path, monkeypatch, capsys):
    (tmp_path / "named_by_the_file.py").write_text("class Thing: pass")
    monkeypatch.syspath_prepend(tmp_path)
    thing = {"_module": "named_by_the_file", "_class": "Thing", "_object": "{}"}
    document = json.loads(pp.to_json(networks.case9()))
    table = json.loads(document["_object"]["bus"]["_object"])
    table["data"][0][table["columns"].index("name")] = thing
    document["_object"]["bus"] |= {"_object": json.dumps(table), "_module": "named_by_the_file"}
    document["_object"] |= {"extra": thing, "name": thing}
    (tmp_path / "net.json").write_text(json.dumps(document))
    assert main(["dispatch", str(tmp_path / "net.json"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["cost"] == pytest.approx(5216.03, abs=0.01)
    assert "named_by_the_file" not in sys.modules


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda text: text[:5000], "cut short"),
        (lambda text: '{"Q": 1}', "must be a net"),
        (lambda text: text.replace("from_bus", "start"), "cannot convert"),
        (lambda text: text.replace("[0,1,2,3,4,5,6,7,8]", "[0,1,2,3,4,5,6,7,80000000000]"), "lie from 0 to"),
    ],
)
def test_faulty_files(tmp_path, damage, message):
    (tmp_path / "net.json").write_text(damage(pp.to_json(networks.case9())))
    with pytest.raises(crp.InvalidGrid, match=message):
        crp.read_case(tmp_path / "net.json")
