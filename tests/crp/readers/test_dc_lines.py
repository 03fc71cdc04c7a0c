import numpy as np
import pytest
from scipy.io import savemat

import crp
from crp.readers.m_file import parse_case
from tests.judges.cases import TRIANGLE

DC_LINES = """mpc.dcline = [
    10 30 1 0 0 0 0 1 1   5 20 0 0 0 0 1 0.1;
    10 99 0 0 0 0 0 1 1 NaN 20 0 0 0 0 0 0;
    30 20 1 0 0 0 0 1 1 -10 30 0 0 0 0 2 0.2;
];
"""
COSTS = "mpc.dclinecost = [2 0 0 3 0 7 0 0; 2 0 0 3 1 1 1 0; 1 0 0 2 -10 -30 30 90];\n"


def read(tmp_path, text, name="dc.m"):
    (tmp_path / name).write_text(text)
    return crp.read_case(tmp_path / name, dc_lines=True)


def test_they_count_only_when_asked_for_and_the_warning_says_how(tmp_path):
    links = read(tmp_path, TRIANGLE + DC_LINES + COSTS).links
    assert links.row.tolist() == [1, 3]
    assert links.linear.tolist() == [7, 3]
    assert links.received_mw([20, 30]) == pytest.approx([17, 22])
    with pytest.warns(crp.GridWarning, match=r"--dc-lines \(dc_lines=True\)"):
        assert not len(crp.read_case(tmp_path / "dc.m").links)


def test_a_negative_limit_is_on_the_second_bus_as_in_matpower(tmp_path):
    links = read(tmp_path, TRIANGLE + DC_LINES.replace("-10 30", "-14 -2")).links
    assert links.min_mw[0] == 5
    assert links.received_mw(links.min_mw)[1] == pytest.approx(-14)
    assert links.received_mw(links.max_mw)[1] == pytest.approx(-2)


def test_every_form_of_a_case_has_them(tmp_path):
    text = TRIANGLE + DC_LINES + COSTS
    tables = parse_case(text)
    savemat(tmp_path / "saved.mat", {"mpc": tables})
    loose = text.partition("\n")[2].replace("mpc.", "")
    grids = [read(tmp_path, text), read(tmp_path, loose, "loose.m")]
    grids += [crp.read_case(source, dc_lines=True) for source in (tables, tmp_path / "saved.mat")]
    grids += [read(tmp_path, '[[area]]\ncase = "dc.m"', "system.toml")]
    assert [grid.links.linear.tolist() for grid in grids] == [[7, 3]] * 5
    edit = "mpc = loadcase('dc');\nc = idx_dcline;\nmpc.dcline(1, c.PMAX) = 50;"
    assert read(tmp_path, edit, "edit.m").links.max_mw.tolist() == [50, 30]


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        ("mpc.dclinecost(1, 5) = 0.1;", "dclinecost row 1 has a quadratic term"),
        ("mpc.dclinecost(1, 7) = 4;", "dclinecost row 1 has a constant term"),
        ("mpc.dclinecost(3, 6) = 30;", "dclinecost row 3 has a curve"),
        ("mpc.dclinecost(1, 6) = NaN;", "linear = nan"),
        ("mpc.dclinecost(3, :) = [];", "2 rows for 3 DC lines"),
        ("mpc.dcline(2, 3) = 1;", "dcline row 2: T_BUS = 99 is an unknown bus"),
        ("mpc.dcline(1, 11) = NaN;", "dcline row 1: PMAX = nan"),
        ("mpc.dcline(1, 11) = 4;", r"DC line row 1 \(10-30\): empty range"),
        ("mpc.dcline(3, 17) = 1;", "LOSS1 = 1 is not below 1"),
        ("mpc.dcline = [10 30 1 10 10];", "at least 17 columns"),
        ("mpc.dcline(1, 11) = rand;", "cannot be applied"),
    ],
)
def test_faults_are_named_but_only_if_the_lines_count(tmp_path, edit, message):
    with pytest.raises(crp.InvalidGrid, match=message):
        read(tmp_path, TRIANGLE + DC_LINES + COSTS + edit)
    with pytest.warns(crp.GridWarning, match="DC lines"):
        crp.read_case(tmp_path / "dc.m")


LINKED = """
area = [{case = "case9"}, {case = "case9"}]
[[link]]
from_area = 1
from_bus = 4
to_area = 2
to_bus = 5
"""


def test_a_toml_file_joins_cases_by_a_dc_line(tmp_path):
    links = read(tmp_path, LINKED + "limit_mw = 30\nloss_mw = 1\nlinear = 2", "s.toml").links
    assert links.describe(0) == "DC line row 1 (14-25)"
    assert np.ravel([links.min_mw, links.max_mw, links.loss_mw, links.linear]).tolist() == [-30, 30, 1, 2]
    with pytest.raises(crp.InvalidGrid, match="link 1 needs both"):
        read(tmp_path, LINKED + "max_mw = 30", "s.toml")
    with pytest.raises(crp.InvalidGrid, match="link 1: area 2 has no bus 55"):
        read(tmp_path, LINKED.replace("= 5", "= 55") + "limit_mw = 30", "s.toml")


def net_with_a_dc_line(ends, p_mw):
    pp = pytest.importorskip("pandapower")
    net = pytest.importorskip("pandapower.networks").case9()
    limits = {"min_q_from_mvar": -9, "max_q_from_mvar": 9, "min_q_to_mvar": -9, "max_q_to_mvar": 9}
    pp.create_dcline(net, *ends, p_mw, 4, 1.5, 1, 1, max_p_mw=30, index=5, **limits)
    pp.create_poly_cost(net, 5, "dcline", 0.25)
    return pp, net


@pytest.mark.parametrize(("ends", "p_mw"), [((1, 4), 10), ((4, 1), 10), ((4, 1), -10), ((4, 1), 0)])
def test_a_nets_dc_line_is_dispatched_as_by_rundcopp(ends, p_mw):
    if p_mw <= 0:
        pytest.importorskip("pandapower", minversion="3.5")  # 3.1 sends power forwards whatever p_mw is
    pp, net = net_with_a_dc_line(ends, p_mw)
    grid = crp.read_case(net)
    result = crp.dispatch(grid, method="jed")
    net.dcline["loss_mw"] /= net.sn_mva  # which rundcopp takes to be per unit
    pp.rundcopp(net)
    assert result.cost == pytest.approx(net.res_cost, rel=1e-6)
    assert result.link_mw[0] == pytest.approx(net.res_dcline.p_from_mw[5], abs=1e-3)
    assert grid.links.received_mw(result.link_mw)[0] == pytest.approx(-net.res_dcline.p_to_mw[5], abs=1e-3)


def test_a_nets_quadratic_cost_of_a_dc_line_is_refused():
    _, net = net_with_a_dc_line((1, 4), 10)
    net.poly_cost.loc[net.poly_cost.et == "dcline", "cp2_eur_per_mw2"] = 1
    with pytest.raises(crp.InvalidGrid, match="dcline 5 has cp2_eur_per_mw2"):
        crp.read_case(net)
