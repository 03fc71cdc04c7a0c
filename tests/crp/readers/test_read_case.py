import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.io import savemat

import crp
from crp import GridWarning, InvalidGrid
from crp.baselines.jed import joint_dispatch
from crp.readers import case as case_module
from crp.readers import matpower, matpower_tables
from crp.readers.m_file import parse_case
from crp.readers.matlab.expressions import evaluate
from tests.judges.cases import TRIANGLE, TRIANGLE_COST, TRIANGLE_LMP

LIMITED = "10 30 0 0.1 0 60 0 0 0 0 1 -360 360;"
NEXT_LINE = TRIANGLE.count("\n") + 1
UNLIMITED_COST = 150 * 10 + 5


@pytest.fixture
def read(tmp_path):
    def read(text, name="case.m", encoding="utf-8", read_as=None, **options):
        (tmp_path / name).write_bytes(text.encode(encoding))
        return crp.read_case(tmp_path / name, encoding=read_as, **options)

    return read


def edited(old, new):
    assert old in TRIANGLE
    return TRIANGLE.replace(old, new, 1)


def assert_is_the_triangle(grid):
    result = joint_dispatch(grid)
    assert result.cost == pytest.approx(TRIANGLE_COST)
    assert {bus.bus: bus.lmp for bus in result.buses} == pytest.approx(
        dict(zip([10, 20, 30], TRIANGLE_LMP, strict=True))
    )


SPELLINGS = {
    "plain": TRIANGLE,
    "crlf": TRIANGLE.replace("\n", "\r\n"),
    "commas": re.sub(r"(?<=\d) (?=[-\d])", ", ", TRIANGLE),
    "no semicolons": TRIANGLE.replace(";", ""),
    "rows on one line": TRIANGLE.replace(";\n    ", "; "),
    "comments": edited(LIMITED, f"{LIMITED} % it's [the] limit ...\n% 10 30 0 0.1 0 1 0 0 0 0 1 0 0;"),
    "block comment": edited(LIMITED, f"%{{\n%{{\n%}}\n{LIMITED}\n%}}\n{LIMITED}"),
    "continuation": edited("0.1 0 60", "0.1 ... reactance; ]\n 0 60"),
    "infinite limit": edited("1 200 0;", "1 Inf 0;"),
    "arithmetic in a row": edited("140 0 10", "150 - 10 -2^2 sqrt(1d2)"),
    "names": TRIANGLE + "mpc.bus_name = {\n'50% ]';\n'it''s; {'; \"a'b\"\n};\n",
    "extras": TRIANGLE + "mpc.areas = [1 10; 2];\nnote = datestr(now); mpc.meta.by = 'x';\ndisp('hi')\nend\n",
    "another struct": TRIANGLE.replace("mpc", "net"),
    "script": "clear all; clc\nmpc = struct();\n" + TRIANGLE.partition("\n")[2],
    "version 1": TRIANGLE.replace("mpc =", "[baseMVA, bus, gen, branch, areas, gencost] =")
    .replace("mpc.version = '2';", "")
    .replace("mpc.", "")
    .replace("-360 360", "1 2 3 4"),
    "reactive costs": edited("20 0 99;", "20 0 99;\n2 0 0 3 -1 1 1;\n2 0 0 3 -1 1 1;"),
    "piecewise cost": edited(
        "2 0 0 3 0 10 5;\n    2 0 0 2 20 0 99;", "1 0 0 2 0 5 10 105; 2 0 0 4 0 0 20 0;"
    ),
    "out of service": edited(LIMITED, LIMITED + "\n10 30 0 0 0 0 0 0 0 0 0 0 0;"),
    "isolated bus": edited("mpc.bus = [", "mpc.bus = [7 4 50 0 0 0 1 1 0 230 1 1 1").replace(
        LIMITED, LIMITED + "7 30 0 1 0 0 0 0 0 0 1 0 0"
    ),
    "angle limit": edited(LIMITED, "10 30 0 0.1 0 0 0 0 0 0 1 -360 0.06*180/pi;"),
    "both angle limits zero": TRIANGLE.replace("-360 360", "0 0"),
    "loose variables": TRIANGLE.partition("'2';")[2].replace("mpc.", ""),
    "NaN where nothing is read": edited("20 2 0 0 0 0 1 1 0", "20 2 0 NaN 0 NaN 1 NaN NaN").replace(
        LIMITED, LIMITED + "\n10 30 NaN NaN 0 NaN 0 0 NaN 0 0 0 0;"
    ),
    "a repeated cost point": edited(
        "2 0 0 3 0 10 5;\n    2 0 0 2 20 0 99;", "1 0 0 3 0 5 0 5 10 105; 2 0 0 2 20 0 0 0 0 0;"
    ),
    "tap": edited("0.1 0 60 0 0 0", "0.05 0 60 0 0 2"),
    "kilowatts": edited("140 0 10", "140000 0 10")
    + "[PQ, PV, REF, NONE, BUS_I, BUS_TYPE, ...\n PD, QD] = idx_bus;\n"
    + "k = mpc.bus(1, 10) / 230 * 1e3; mpc.bus(:, [PD, QD]) = mpc.bus(:, [PD QD]) / k;",
    "named constants": edited(" 60 ", " 30 ")
    + "define_constants; mpc.branch(:, RATE_A) = 2 * mpc.branch(:, 6);",
    "switched off": TRIANGLE + "fixed = 0;\nif fixed\n k = find(1);\n mpc.gen(k, 9) = 0;\nend\n",
    "after return": TRIANGLE + "return;\nmpc.gen(1, 9) = 0;\n",
    "local function": TRIANGLE + "function mpc = other\nmpc.baseMVA = 0;\n",
}


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_spellings_of_one_case(read, spelling):
    assert_is_the_triangle(read(SPELLINGS[spelling]))


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le"])
def test_encodings(read, encoding):
    assert_is_the_triangle(read(TRIANGLE + "% Réseau, 20 °C\n", encoding=encoding))


@pytest.mark.parametrize(
    ("old", "new", "cost"),
    [
        # The limited line carries 3/7 of bus 10's output and −1/7 of bus 20's, which must be 7.5 MW.
        ("20 30 0 0.1", "20 30 0 -0.025", 1580),
        ("1 200 0;", "1 20 20;", 2805),
        ("0.1 0 60", "0.1 0 0", UNLIMITED_COST),
    ],
)
def test_unusual_values(read, old, new, cost):
    assert joint_dispatch(read(edited(old, new))).cost == pytest.approx(cost)


@pytest.mark.parametrize(
    "code",
    [
        "mpc.bus(:, 3) = rand(3, 1);",
        "mpc.bus(:, 3) += 1;",
        "mpc.bus(:, 3) = mpc.bus(:, 3) * mpc.bus(:, 3);",
        "mpc.bus(0, 3) = 1;",
        "mpc.gen(2, 9) = [];",
        "mpc.bus(:, 3) = [1 2];",
        "mpc.bus(:, 8) = rand(3, 1); mpc.bus(:, 3) = mpc.bus(:, 8);",
        "mpc.bus(:, 8) = rand(3, 1); mpc.bus(mpc.bus(:, 8) > 0, 3) = 1;",
        "mpc.bus(:, 8) = nothing;  mpc.bus(:, c) = 1;",
        "c = 8; while rand, mpc.bus(:, c) = 1; c = 3; end",
        "k = 1; while rand, if k == 2, mpc.baseMVA = 1; end; k = 2; end",
        "for k = 1:3, mpc.bus(k, 3) = 1; if rand, break; end; end",
        "k = 1; x = k++; mpc.baseMVA = k;",
        "k = 1; x = k = 2; mpc.baseMVA = k;",
        "try, mpc.baseMVA = 1; catch, end",
        "mpc.bus(sqrt(-1) > 0, 3) = 1;",
        "other = mpc; other.bus = rand(3); mpc = other;",
        "mpc = loadcase('../case');",
        "mpc = loadcase('case');",
        "error('stop');",
        "tweak(1); function tweak(k), mpc.baseMVA = k; end; end",
        "mpc = scale_load(2, mpc);",
        "[mpc, ok] = deal(1, 2);",
        "[mpc.bus, ok] = deal(1, 2);",
        "mpc.('bus') = 1;",
        "eval('mpc.baseMVA = 1');",
        "x = evalc('mpc.baseMVA = 1');",
        "modify_the_case",
        "load other.mat",
        "clear mpc",
        "k = 1; k = getenv('K'); mpc.bus(:, 3) = k;",
        "k = 1; k++; mpc.baseMVA = k;",
        "if nargin > 0, mpc.baseMVA = 1; end",
        "if nargin mpc.baseMVA = 1; end",
        "if nargin, return; end; mpc.baseMVA = 1;",
        "mpc.baseMVA = " + "(" * 2000 + "1" + ")" * 2000,
    ],
    ids=lambda code: code[:40],
)
def test_other_code_that_changes_the_data_is_refused_by_line(read, code):
    with pytest.raises(InvalidGrid, match=f"case.m: line {NEXT_LINE}: "):
        read(TRIANGLE + code)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRIANGLE.partition("mpc.gencost")[0], "gen row 1 has no cost"),
        (edited("2 0 0 2 20 0 99;", ""), "gen row 2 has no cost"),
        (edited("20 0 99;", "20 0 99; 2 0 0 1 0 0 0"), "gencost row 3 belongs to no generator"),
        (edited("3 0 10 5", "3 -1 10 5"), r"generator row 1 \(bus 10\): the cost is concave"),
        (edited("3 0 10 5", "4 0 10 5"), "gencost row 1: NCOST = 4"),
        (edited("3 0 10 5;", "4 1 0 10 5;").replace("99", "0 0"), "gencost row 1: .* degree above 2"),
        (edited("10 30 0", "10 31 0"), "branch row 2: T_BUS = 31 is an unknown bus"),
        (edited("20 0 0 0 0 1", "21 0 0 0 0 1"), "gen row 2: GEN_BUS = 21 is an unknown bus"),
        (edited("140", "NaN"), "bus row 3: PD = nan"),
        (edited("140", "1 40"), "line 7: bus row 3 has 14 columns"),
        (edited("140", "14O"), "line 7: bus row 3 cannot be read"),
        (edited("140 0", "140,,0"), "line 7: bus row 3 cannot be read"),
        (TRIANGLE.partition("0.1 0 60")[0], "line 15: 'mpc.branch', opened on line 13, breaks off at row 2"),
        (edited("];", ""), "'mpc.bus', opened on line 4"),
        (TRIANGLE.partition("mpc.branch")[0], "has no branch"),
        ("", "has no baseMVA"),
    ],
    ids=lambda value: value[:30],
)
def test_faults_name_their_row(read, text, message):
    with pytest.raises(InvalidGrid, match=message):
        read(text)


def test_a_file_cut_anywhere_is_refused(read):
    for length in range(0, TRIANGLE.rindex("]") + 1, 3):
        with pytest.raises(InvalidGrid):
            read(TRIANGLE[:length])


@given(st.integers(0, len(TRIANGLE)), st.text("[](){}'\"%.,;:=\n -+*^ax1", max_size=6))
def test_damage_is_read_or_refused_but_never_a_crash(position, damage):
    try:
        case = parse_case(TRIANGLE[:position] + damage + TRIANGLE[position:])
        outcome = matpower.grid_from_case(case, "damaged").name
    except InvalidGrid as error:
        outcome = str(error)
    assert outcome


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("-2^2", [[-4]]),
        ("2^-1^2", [[0.25]]),
        ("8/2/2 - 1 - 1", [[0]]),
        ("[1 -2, 3 - 4, 5-6 (7)]", [[1, -2, -1, -1, 7]]),
        ("1./[1 2]'", [[1], [0.5]]),
        ("[1 2\n-3 4]", [[1, 2], [-3, 4]]),
    ],
)
def test_precedence_is_matlabs(text, value):
    assert evaluate(text, {}).tolist() == value


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TRIANGLE + "mpc.dcline = [10 30 1 10 10];", "dcline"),
        (TRIANGLE + "mpc.busdc = [1; 2];", "busdc"),
        (TRIANGLE + "mpc.convdc = [1 1; 2 3];", "convdc"),
        (TRIANGLE + "mpc.branchdc = [1 2];", "branchdc"),
        (edited("'2'", "'1'").replace("-360 360", "-1 1"), "version 1 case"),
        (TRIANGLE + "mpc.A = sparse(1, 1, 1);", "user constraints"),
        (edited("20 2 0", "20 3 0"), "bus 20 is a second reference bus"),
        (edited(LIMITED, LIMITED + "10 10 0 1 0 0 0 0 0 0 1 0 0"), "branch row 3 joins a bus to itself"),
    ],
    ids=["dcline", "busdc", "convdc", "branchdc", "version 1", "A", "references", "loop"],
)
def test_what_is_ignored_is_warned_about(read, text, message):
    with pytest.warns(GridWarning, match=message):
        assert_is_the_triangle(read(text))


def test_a_users_file_comes_before_the_built_in_case_of_its_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len(crp.read_case("case30").buses) == 30
    (tmp_path / "case30.m").write_text(TRIANGLE)
    assert_is_the_triangle(crp.read_case("case30"))


def test_a_name_that_fits_two_files(read, tmp_path):
    read(TRIANGLE)
    savemat(tmp_path / "case.mat", {"mpc": {"bus": 1}})
    with pytest.warns(GridWarning, match="case.m was read, and not case.mat"):
        assert_is_the_triangle(crp.read_case(tmp_path / "case"))


@pytest.mark.parametrize("source", [None, 30, [1], b"case30", np.eye(2)])
def test_any_other_object_is_told_what_is_accepted(source):
    with pytest.raises(TypeError, match="a path, a built-in name, a PYPOWER dictionary or a pandapower net"):
        crp.read_case(source)


def test_size_limits(read, monkeypatch):
    monkeypatch.setattr(matpower_tables, "MAX_BUSES", 2)
    with pytest.raises(InvalidGrid, match="more than 2 buses"):
        read(TRIANGLE)
    monkeypatch.setattr(case_module, "MAX_FILE_BYTES", 100)
    with pytest.raises(InvalidGrid, match="the limit is 100"):
        read(TRIANGLE)


@pytest.mark.parametrize("wrap", [lambda c: c, lambda c: {"mpc": c}, lambda c: {"net": c, "other": 1}])
def test_mat_files(tmp_path, wrap):
    case = parse_case(TRIANGLE)
    case |= {"gen": case["gen"].astype(np.uint8), "names": np.array(["a", "b"], dtype=object)}
    savemat(tmp_path / "case.mat", wrap(case))
    assert_is_the_triangle(crp.read_case(tmp_path / "case.mat"))


def test_a_mat_file_with_a_single_generator(tmp_path):
    case = parse_case(edited("0.1 0 60", "0.1 0 0"))
    savemat(tmp_path / "case.mat", {"mpc": case | {"gen": case["gen"][:1], "gencost": case["gencost"][:1]}})
    assert joint_dispatch(crp.read_case(tmp_path / "case.mat")).cost == pytest.approx(UNLIMITED_COST)


def test_a_truncated_mat_file(tmp_path):
    path = tmp_path / "case.mat"
    savemat(path, {"mpc": parse_case(TRIANGLE)})
    path.write_bytes(path.read_bytes()[:500])
    with pytest.raises(InvalidGrid, match="truncated"):
        crp.read_case(path)


def test_areas_from_a_mapping_or_a_table(read, tmp_path):
    assert read(TRIANGLE).buses.area.tolist() == [1, 1, 2]
    assert read(TRIANGLE, areas={10: "n", 20: "s", 30: "s"}).buses.area.tolist() == ["n", "s", "s"]
    table = tmp_path / "areas.csv"
    table.write_text("Area;Bus\n7;30\n5;10\n7;20\n")
    assert read(TRIANGLE, areas=table).buses.area.tolist() == [5, 7, 7]
    table.write_text("bus,area\n10,North\n20,Île de France\n30,North\n", encoding="latin-1")
    with pytest.warns(UnicodeWarning, match="areas.csv is not UTF-8, and was read as Windows-1252.*Île"):
        assert read(TRIANGLE, areas=table).areas == ("North", "Île de France")
    table.write_text("bus,area\n10,Север\n20,Юг\n30,север\n", encoding="cp1251")
    assert read(TRIANGLE, areas=table, read_as="cp1251").areas == ("Север", "Юг")
    with pytest.raises(InvalidGrid, match="not valid utf-8"):
        read(TRIANGLE, areas=table, read_as="utf-8")
    with pytest.raises(ValueError, match="encoding must name one"):
        read(TRIANGLE, read_as="zip")
    table.write_text("bus,area\n10,Région  Sud\n20,RE\u0301GION\u00a0SUD\n30, régionsud\n", encoding="utf-8")
    assert read(TRIANGLE, areas=table).areas == ("Région Sud",)
    for rows, message in [
        ("10,1\n20,1", "no area is given for bus 30"),
        ("10,1\n10,2", "line 2: bus 10 is already in area 1"),
        ("10,1\n20,l", "line 2: .* mix numbers and names"),
        ("10,1\n20,1.5", "line 2: 20 and '1.5'"),
    ]:
        table.write_text(rows)
        with pytest.raises(InvalidGrid, match=f"areas.csv: {message}"):
            read(TRIANGLE, areas=table)


IEEE44 = """
area = [{ case = "case14" }, { case = "case30", cost_scale = 1 }]
tie = [
  { from_area = 1, from_bus = 9, to_area = 2, to_bus = 15, reactance = 0.15, min_mw = -50, max_mw = 80 },
  { from_area = 1, from_bus = 9, to_area = 2, to_bus = 28, reactance = 0.25, min_mw = -50, max_mw = 80 },
]
[[interface]]
ties = [1, 2]
limit_mw = 80
"""


@pytest.mark.parametrize(("scale", "cost"), [(1, 5653.94), (10, 13289.98)])
def test_toml_rebuilds_the_papers_system(read, scale, cost):
    grid = read(IEEE44.replace("scale = 1", f"scale = {scale}"), "system.toml")
    assert joint_dispatch(grid).cost == pytest.approx(cost, abs=0.005)


def test_toml_finds_cases_beside_itself(read):
    read(TRIANGLE, "part.m")
    grid = read('area = [{ case = "part.m", name = "a" }, { case = "part.m", name = "b" }]', "two.toml")
    assert [(a.area, round(a.cost)) for a in joint_dispatch(grid).areas] == [("a", 2705), ("b", 2705)]


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("limit_mw", "limit", "interface 1: unknown key 'limit'"),
        ("reactance = 0.25,", "", "tie 2 lacks reactance"),
        ("0.15", '"0.15"', "tie 1: reactance must be a number"),
        ("[1, 2]", "[0, 1]", "from 1 to 2"),
        ("limit_mw", "weights = [1]\nlimit_mw", "one number for each tie"),
        ("limit_mw", "max_mw = 1\nlimit_mw", "either limit_mw"),
        ("[[interface]]", "[interface]", r"written \[\[interface\]\]"),
        ("case14", "system.toml", "not another joined system"),
        ("= 80\n", "= \n", "not valid TOML.*line 9"),
    ],
)
def test_toml_faults(read, old, new, message):
    with pytest.raises(InvalidGrid, match=message):
        read(IEEE44.replace(old, new), "system.toml")
