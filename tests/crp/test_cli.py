import csv
import io
import json
import subprocess
import sys
from pathlib import Path

import pytest

import crp
from crp.cli import main
from tests.judges.cases import TRIANGLE, TRIANGLE_COST, TRIANGLE_LMP

PNG = b"\x89PNG"


@pytest.fixture
def run(capsys, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("triangle.m").write_text(TRIANGLE)
    Path("short.m").write_text(TRIANGLE.replace("140", "390"))
    Path("cut.m").write_text(TRIANGLE[:300])

    def run(line):
        try:
            code = main(line.split())
        except SystemExit as stop:
            code = stop.code
        return code, *capsys.readouterr()

    return run


@pytest.mark.parametrize("method", ["crp", "jed", "lr", "med"])
def test_json_is_one_object_in_the_users_bus_numbers(run, method):
    code, out, _ = run(f"dispatch triangle.m --json --method {method}")
    result = json.loads(out)
    assert (code, result["status"]) == (0, "optimal" if method in ("crp", "jed") else "converged")
    assert result["cost"] == pytest.approx(TRIANGLE_COST)
    assert {"lower_bound", "rounds", "floats_exchanged"} <= result.keys()
    assert [(g["bus"], g["area"], round(g["p_mw"])) for g in result["generators"]] == [
        (10, 1, 30),
        (20, 1, 120),
    ]
    ties = [(t["from_bus"], t["to_bus"], round(t["flow_mw"])) for t in result["tie_lines"]]
    assert ties == [(10, 30, 60), (20, 30, 90)]
    assert [bus["angle_deg"] for bus in result["buses"]] == pytest.approx([0, 1.7189, -3.4377], abs=1e-3)
    assert [bus["lmp"] for bus in result["buses"]] == pytest.approx(TRIANGLE_LMP, abs=0.05)


def test_the_table_shows_cost_ties_and_interfaces(run):
    code, out, _ = run("dispatch ieee44-2")
    rows = [" ".join(line.split()) for line in out.splitlines()]
    assert code == 0
    assert {
        "cost 5653.94 $/h",
        "109 > 215 1 > 2 -37.22 -50.00 80.00",
        "both ties -80.00 -80.00 80.00",
    } <= set(rows)


def test_long_tables_are_listed_on_request(run):
    assert "54 generators: --full lists them" in run("dispatch case118 --method jed")[1]
    assert run("dispatch case118 --method jed --full")[1].count("\n") > 54 + 118 + 186


def test_areas_come_from_a_table(run):
    Path("areas.csv").write_text("bus,area\n10,west\n20,east\n30,east\n")
    result = json.loads(run("dispatch triangle.m --areas areas.csv --json")[1])
    assert {a["area"]: round(a["net_export_mw"]) for a in result["areas"]} == {"west": 30, "east": -30}


def test_a_warning_leaves_the_json_intact(run):
    Path("dc.m").write_text(TRIANGLE + "mpc.dcline = [10 30 1 10 10];")
    code, out, err = run("dispatch dc.m --json")
    assert (code, json.loads(out)["status"]) == (0, "optimal")
    assert "warning" in err
    assert "dcline" in err


@pytest.mark.parametrize(
    ("line", "status"),
    [
        ("short.m", "infeasible"),
        ("short.m --method jed", "infeasible"),
        ("ieee44-2 --rule published --max-rounds 1", "round_limit"),
    ],
)
def test_not_solved_is_exit_1(run, line, status):
    code, out, _ = run(f"dispatch {line} --json")
    assert (code, json.loads(out)["status"]) == (1, status)
    assert status in run(f"dispatch {line}")[1]


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("dispatch missing.m", "missing.m: No such file"),
        ("dispatch ieee44", "ieee44-1"),
        ("dispatch cut.m --json", "truncated"),
        ("dispatch triangle.m --areas missing.csv", "missing.csv"),
        ("dispatch triangle.m --max-rounds 0", "positive"),
        ("dispatch triangle.m --method med --step 1", "--step does not apply"),
        ("dispatch triangle.m --step 1", "published"),
        ("dispatch triangle.m --plot triangle.m", ".png"),
        ("dispatch triangle.m --plot nowhere/walk.png", "folder"),
        ("compare triangle.m --methods lr,admm", "no method 'admm'"),
    ],
)
def test_bad_input_is_exit_2_with_its_cause(run, line, cause):
    code, out, err = run(line)
    assert (code, out) == (2, "")
    assert cause in err
    assert Path("triangle.m").read_text() == TRIANGLE


@pytest.mark.parametrize(
    "line",
    [
        "dispatch ieee44-1",
        "dispatch case9",
        "dispatch six-bus --method jed",
        "dispatch six-bus --method lr",
        "compare six-bus",
    ],
)
def test_plots(run, line):
    code, out, _ = run(f"{line} --json --plot figure.png")
    assert (code, json.loads(out)["case"]) == (0, line.split()[1])
    assert Path("figure.png").read_bytes().startswith(PNG)


@pytest.mark.parametrize("command", ["dispatch --method jed", "compare --methods lr"])
def test_nothing_to_plot_is_not_bad_input(run, command):
    Path("empty.m").write_text(TRIANGLE.replace("140", "999"))
    code, out, err = run(f"{command} empty.m --plot figure.png")
    assert code == 1
    assert "infeasible" in out
    assert "no figure" in err


def test_compare_gives_the_same_rows_in_every_form(run):
    data = json.loads(run("compare ieee44-1 --json")[1])
    rows = list(csv.DictReader(io.StringIO(run("compare ieee44-1 --csv")[1])))
    text = run("compare ieee44-1")[1].splitlines()
    assert [row["method"] for row in rows] == ["JED", "LR", "MED", "CRP as published", "CRP"]
    for entry, row, line in zip(data["methods"], rows, text[1:], strict=False):
        assert float(row["cost"]) == pytest.approx(entry["cost"])
        assert int(row["floats_exchanged"]) == entry["floats_exchanged"]
        assert f"{entry['cost']:.2f}" in line
        assert abs(entry["excess"]) < (2 if entry["method"] in ("LR", "MED") else 1e-5)
    # case30 has 6 units and 41 rated lines, each with two limits.
    assert data["inequalities"][1]["before"] == 94 > data["inequalities"][1]["after"] > 0


def test_a_failed_baseline_is_a_row_of_the_comparison(run):
    code, out, _ = run("compare ieee44-1 --methods lr,crp --max-rounds 3")
    assert code == 0
    assert "LR: the areas still disagree" in out
    assert "MED" not in out


def test_python_dash_m():
    command = [sys.executable, "-m", "crp", "dispatch", "six-bus", "--method", "jed"]
    done = subprocess.run(
        command, capture_output=True, text=True, check=True, cwd=Path(crp.__file__).parents[1]
    )
    assert "3080.00" in done.stdout
