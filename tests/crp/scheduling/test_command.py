from pathlib import Path

import numpy as np
import pytest

import crp
import visual
from crp.cli import main
from tests.crp.scheduling.test_schedule import with_store
from tests.judges.cases import TRIANGLE

RAMPS = "mpc.gen(:, 11:21) = 0; mpc.gen(:, 19) = [20; 40];\n"
DC_LINE = "mpc.dcline = [10 30 1 0 0 0 0 1 1 0 20 0 0 0 0 0 0];\n"


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("case.m").write_text(TRIANGLE + RAMPS + DC_LINE)
    Path("day.csv").write_text("time,total\n2030-01-01 00:00,50\n2030-01-01 00:30,100\n")


def column(path, number):
    return np.loadtxt(path, delimiter=",", skiprows=1, usecols=number)


@pytest.mark.parametrize("method", ["crp", "jed"])
def test_the_command_writes_the_day(method, capsys):
    assert main(["schedule", "case.m", "day.csv", "--dc-lines", "--method", method, "-o", "out"]) == 0
    printed = capsys.readouterr().out
    assert "day.csv: 2 rows" in printed
    assert "2 periods of 0.5 h, optimal" in printed
    np.testing.assert_allclose(column("out/p_mw.csv", 1), [50, 70], atol=1e-5)
    np.testing.assert_allclose(column("out/cost.csv", 2), [252.5, 652.5], atol=1e-4)
    assert Path("out/link_mw.csv").exists()
    assert not Path("out/energy_mwh.csv").exists()


def test_an_infeasible_day_writes_nothing_unless_load_may_be_shed(capsys):
    command = [
        "schedule",
        "case.m",
        "day.csv",
        "--initial",
        "1=0",
        "--initial",
        "2=0",
        "--hours",
        "0.25",
        "-o",
        "out",
    ]
    assert main([*command, "--plot"]) == 1
    assert "period 0 (from 0, labelled '2030-01-01 00:00') is the first" in capsys.readouterr().out
    assert not Path("out").exists()
    assert main([*command, "--shed-price", "99", "--plot"]) == 0
    np.testing.assert_allclose(column("out/shed_mw.csv", 3), [20, 40], atol=1e-5)
    assert Path("out/schedule.png").stat().st_size


@pytest.mark.parametrize(
    "options", [["--method", "jed", "--max-rounds", "2"], ["--initial", "9=1"], ["-o", "."]]
)
def test_bad_options_lose_nothing(options):
    Path("day.csv").rename("cost.csv")
    assert main(["schedule", "case.m", "cost.csv", *options]) == 2
    assert Path("cost.csv").read_text().startswith("time,total")


@pytest.mark.parametrize("command", [["dispatch"], ["compare"], ["series", "day.csv"]])
def test_the_other_commands_take_dc_lines_and_a_shed_price(command, capsys):
    Path("case.m").write_text(TRIANGLE + DC_LINE + "mpc.gen(:, 9) = 10;")
    arguments = [command[0], "case.m", *command[1:], "--dc-lines"]
    assert main(arguments) == 1
    assert main([*arguments, "--shed-price", "1000"]) == 0
    assert "dcline" not in capsys.readouterr().err


def test_a_doubtful_ramp_is_warned_of_by_a_schedule_alone():
    Path("case.m").write_text(TRIANGLE + RAMPS + "mpc.gen(1, 17:19) = 30; mpc.gen(2, 19) = NaN;")
    grid = crp.read_case("case.m")
    with pytest.warns(crp.GridWarning) as caught:
        crp.schedule(grid, {"total": [50, 60]})
    unknown, same = (str(each.message) for each in caught)
    assert "row 2 (bus 20) is not limited" in unknown
    assert "row 1 (bus 10) is twice RAMP_30" in same


def test_the_figure_has_the_outputs_the_energy_the_interchange_and_the_prices():
    day = crp.schedule(with_store(), {"total": [300, 600]}, hours=[2, 1])
    outputs, energy, interchange, prices = visual.schedule(day)
    assert outputs.get_legend_handles_labels()[1] == ["gen 1", "gen 2", "stores", "demand"]
    np.testing.assert_allclose(energy.lines[0].get_xydata(), [[0, 0], [2, 60], [3, 0]], atol=1e-5)
    np.testing.assert_allclose(interchange.lines[1].get_ydata(), [330, 330, 500, 500])
    np.testing.assert_allclose(prices.lines[0].get_ydata(), [10, 10, 50, 50])


def test_the_diagram_and_the_walk_show_a_dc_line_between_areas():
    tie = crp.DCTie((2, 1), (1, 4), min_mw=0, max_mw=20)
    result = crp.dispatch(crp.join([crp.read_case("case14"), crp.read_case("case30")], [tie]))
    assert visual.network(result).texts[-1].get_text() == "20.0 MW*\nDC 4–1"
    assert "DC line" in visual.trajectory(result).get_xlabel()
