import csv
import io
import json
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import mpqp
from mpqp.cli import main
from tests.judges.solved import PROBLEMS

# Each x is its parameter clipped to [-1, 1].
CLIP = {"Q": np.eye(2), "H": -np.eye(2), "lb": -1, "ub": 1, "theta_lb": -2, "theta_ub": 2}


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder with a problem and two solutions: (exit code, output, errors)."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(PROBLEMS / "integrators_2_10.json", "problem.json")
    mpqp.solve(mpqp.Problem(**CLIP)).save("clip.npz")
    mpqp.solve(mpqp.Problem(**CLIP, theta_names=["speed", "load"], x_names=["=1+1", "a,b"])).save("named.npz")

    def run(line):
        capsys.readouterr()
        try:
            code = main(line.split())
        except SystemExit as exit:
            code = exit.code
        return code, *capsys.readouterr()

    return run


def numbers(output):
    return np.loadtxt(io.StringIO(output), delimiter=",", skiprows=1, ndmin=2)


def test_solve_stop_resume_info_verify(run):
    code, output, errors = run("solve problem.json -o s.npz --max-regions 50")
    assert (code, output.split()[0], "--resume" in errors) == (1, "region_limit:", True)
    assert run("verify s.npz")[0] == 1
    assert run("solve problem.json -o other.npz --resume s.npz --max-regions 90")[0] == 1
    assert run("solve problem.json -o s.npz --resume")[:2] == (0, "complete: 177 regions, saved to s.npz\n")
    facts = json.loads(run("info s.npz --json")[1])
    assert (facts["status"], facts["regions"], facts["inequalities"]) == ("complete", 177, 60)
    assert "177" in run("info s.npz")[1]
    assert run("verify s.npz --samples 20")[0] == 0


def test_ctrl_c_saves_what_was_found(run, monkeypatch):
    def press_ctrl_c(self, found, waiting):
        if found:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr("mpqp.search.whole._MOST_ONWARD", 20)
        patch.setattr("mpqp.search.progress_bar.ProgressBar.show", press_ctrl_c)
        assert run("solve problem.json -o s.npz")[1].startswith("interrupted:")
    assert 0 < len(mpqp.load("s.npz").regions) < 177
    assert run("solve problem.json -o s.npz --resume")[1].startswith("complete: 177")


def test_an_infeasible_problem_is_not_solved(run):
    Path("p.json").write_text('{"A": [[1], [-1]], "b": [-1, -1], "F": [[0], [0]]}')
    code, output, _ = run("solve p.json -o s.npz")
    assert (code, output.split()[0]) == (1, "infeasible:")
    assert "no regions" in run("export s.npz --c c")[2]


def test_lookup_marks_rows_outside_and_rows_with_gaps(run):
    Path("p.csv").write_text("0.5,-1.5\n3,0\n\nn/a,0\n-inf,0\n")
    code, output, errors = run("lookup clip.npz p.csv")
    region, nan = mpqp.load("clip.npz").locate([0.5, -1.5]), np.nan
    assert (code, output.splitlines()[0]) == (0, "theta0,theta1,region,x0,x1,cost")
    unanswered = [[theta, 0, -1, nan, nan, nan] for theta in (3, nan, -np.inf)]
    np.testing.assert_allclose(numbers(output), [[0.5, -1.5, region, 0.5, -1, -1.125], *unanswered])
    assert "2 of 4 rows are outside" in errors
    assert "1 of 4 rows lack a value" in errors


def test_lookup_prints_every_digit_of_every_row(run):
    points = np.random.default_rng(0).uniform(-2, 2, (40_000, 2))
    np.savetxt("p.csv", points, delimiter=",")
    assert run("lookup clip.npz p.csv -o out.csv --outputs 1")[:2] == (0, "")
    table = numbers(Path("out.csv").read_text())
    assert np.array_equal(table[:, :2], points)
    assert np.array_equal(table[:, 3], mpqp.load("clip.npz").primal(points)[:, 1])


def test_lookup_reads_a_spreadsheet_and_writes_names_as_text(run):
    Path("p.csv").write_text("Messung\r\n\r\nLoad;Ort;Speed\r\n0,25;Köln;-0,5\r\n", "utf-16")
    header, row = csv.reader(run("lookup named.npz p.csv")[1].splitlines())
    assert header == ["speed", "load", "region", "'=1+1", "a,b", "cost"]
    assert [float(cell) for cell in row[:2] + row[3:5]] == pytest.approx([-0.5, 0.25] * 2)


def test_lookup_names_the_units_that_it_passes_over(run):
    Path("p.csv").write_text("speed (rpm),load\n,kW\n0.5,0.25\n")
    code, _, errors = run("lookup named.npz p.csv")
    assert code == 0
    assert "'rpm' of speed, 'kW' of load" in errors


def test_other_column_names_need_saying_only_when_the_parameters_have_names(run):
    Path("p.csv").write_text("v,w\n0.1,0.2\n")
    assert numbers(run("lookup clip.npz p.csv")[1])[0, :2].tolist() == [0.1, 0.2]
    code, output, errors = run("lookup named.npz p.csv")
    assert (code, output, "must name speed, load" in errors) == (2, "", True)
    assert numbers(run("lookup named.npz p.csv --columns w,v")[1])[0, :2].tolist() == [0.2, 0.1]


def test_a_bad_row_leaves_the_old_output(run):
    Path("p.csv").write_text("0,0\n" * 20_000 + "0,oops\n")
    Path("out.csv").write_text("old")
    code, _, errors = run("lookup clip.npz p.csv -o out.csv")
    assert (code, "line 20001" in errors, Path("out.csv").read_text()) == (2, True, "old")


def test_lookup_in_a_pipe_whose_reader_leaves(run):
    Path("p.csv").write_text("0.5 0.5\n" * 50_000)
    with (
        open("p.csv") as points,
        subprocess.Popen(
            [sys.executable, "-m", "mpqp", "lookup", Path("clip.npz").resolve()],
            cwd=PROBLEMS.parents[1],
            stdin=points,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
        ) as process,
    ):
        lines = [process.stdout.readline() for _ in range(2)]
        process.stdout.close()
        assert b"Error" not in process.stderr.read()
    assert lines[1].startswith(b"0.5,0.5,")


def test_plot_formats_and_slices(run):
    assert run("plot clip.npz --labels")[:2] == (0, "wrote clip.png\n")
    assert Path("clip.png").read_bytes().startswith(b"\x89PNG")
    assert run("plot named.npz -o slice.svg --axes load --at speed=0.5 --colour cost")[0] == 0
    assert "<!-- load -->" in Path("slice.svg").read_text()


def test_export(run):
    code, output, _ = run("export clip.npz --c out/c --name law --outputs 0-0,x0 --cost --float --no-merge")
    assert (code, "regions: 9, pieces: 9" in output) == (0, True)
    header = Path("out/c/law.h").read_text()
    assert "typedef float law_real" in header
    assert "LAW_N_OUTPUTS 3" in header
    code, output, _ = run("export clip.npz --c out/c --name law --compact --extend")
    assert (code, "affine laws of the compact form: 6" in output) == (0, True)
    assert "returns LAW_EXTENDED" in Path("out/c/law.h").read_text()


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("", "COMMAND"),
        ("solve absent.json -o s.npz", "absent.json: No such file"),
        ("solve problem.json -o ./problem.json", "also an input"),
        ("solve problem.json -o nowhere/s.npz", "folder does not exist"),
        ("solve problem.json -o .", "folder"),
        ("solve problem.json -o s.npz --time-limit nan", "positive number"),
        ("solve problem.json -o s.npz --resume clip.npz", "problem"),
        ("solve clip.npz -o s.npz", "a solution file"),
        ("info problem.json", "problem.json"),
        ("lookup clip.npz named.npz", "not a text file"),
        ("lookup clip.npz problem.json -o clip.npz", "also an input"),
        ("lookup clip.npz problem.json --columns a", "a name for each"),
        ("plot clip.npz -o figure.pgf", "png, svg"),
        ("plot clip.npz --axes 0,7", "7"),
        ("plot clip.npz --at 3", "NAME=NUMBER"),
        ("export clip.npz --c c --outputs 0-2", "no output 2"),
        ("export clip.npz --c problem.json", "problem.json"),
    ],
)
def test_bad_input_is_exit_2_with_the_cause_and_changes_nothing(run, line, cause):
    before = {path: path.read_bytes() for path in Path().iterdir()}
    code, output, errors = run(line)
    assert (code, output) == (2, "")
    assert cause in errors
    assert {path: path.read_bytes() for path in Path().iterdir()} == before
