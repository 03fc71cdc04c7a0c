import io

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from mpqp.textfiles.columns import read_columns
from mpqp.textfiles.encodings import UnreadableFile


def read(text, columns=("a", "b"), **options):
    blocks = list(read_columns(io.BytesIO(text.encode()), columns, **options))
    return [row for block in blocks for row in block.values.tolist()]


@pytest.mark.parametrize(
    "text",
    [
        "a,b\n1,-2.5\n1234.5,4\n",
        "1,-2.5\n1234.5,4",
        "My points\n\n1,-2.5\n,\n  \n1234.5,4\n,\n",
        'Report,2025,\n,,\nB , A ,Remarks\n-2.5,1,"one; two\nthree"\n4,1234.5\n',
        "# exported today\n# a b\n1 -2.5\n  1234.5\t4\n",
        "a;b\nm;m/s\n1;-2,5\n1.234,5;4\n",
        "a (m)\tb [s]\n1\t−2,5\n1\u00a0234,5\t4\n",
        "sep=;\na;b;\n1;(2.5);\n1234.5;4;\n",
        '```csv\n"a","b"\n"1","2.5-"\n"1,234.5","４"\n```\n',
        'a,b\n1,"-2,5"\n"1234,5",4\n',
        "# b a\n-2.5,1\n4,1234.5\n",
        "b,a\n-2,5;1\n4;1234,5\n",
        "1 -2,5\n1234,5 4\n",
        ",a,b\n0,1e0,-25E-1\n1,1234.5,4.\n",
    ],
)
def test_one_table_however_it_was_saved(text):
    assert read(text) == [[1, -2.5], [1234.5, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "empty"),
        ("a,c\n1,2\n", "line 1: the header has no column b"),
        ("x,y\n1,2\n", "must name a, b"),
        ("a,b,a\n1,2,3\n", "which one column is a"),
        ("1,2,3\n", "line 1 has 3 columns"),
        ("a,b\n1,2\n1,5,2,5\n", "line 3 has 4 columns"),
        ("a,b\n1,2\n3,4\n5\n", "line 4 has 1 columns"),
        ("a;b\n1,234;2\n", "could be 1234 or 1.234"),
        ("a;b\n1.234;2\n", "could be 1.234 or 1234"),
        ("a;b\n1,5;2\n2.5;1\n", "line 3, column a: '2.5' does not use"),
        ("about 1,2\n3,4\n", "line 1, column a: 'about 1' is not a number"),
        ("a,b\n1,10²\n", "not a number"),
        ("a,b\n1,1_0\n", "not a number"),
        ("a,b\n1,\n", "line 2, column b"),
        ('a,b,c\n1,2,"open\n3,4,x\n', "quote"),
        ("1,2\na,b\n3,4\n", "above the header"),
    ],
)
def test_wrong_or_ambiguous_tables_say_why(text, cause):
    with pytest.raises(UnreadableFile, match=cause):
        read(text)


def test_stated_decimal_mark_settles_an_ambiguous_table():
    assert read("1,234;2\n", decimal=",") == [[1.234, 2]]
    assert read("1,234;2\n", decimal=".") == [[1234, 2]]


def test_one_column_with_decimal_commas():
    assert read("a\n1,5\n2\n", ["a"]) == read("1,5\n2\n", ["a"], decimal=",") == [[1.5], [2]]
    assert read("a,b\n1,5\n", ["a"]) == [[1]]
    with pytest.raises(UnreadableFile, match="decimal marks"):
        read("1,5\n2,5\n", ["a"])


def test_names_that_differ_only_in_case_stay_apart():
    assert read("t,T\n1,2\n", ["T", "t"]) == [[2, 1]]


def test_aliases_and_unknown_headers():
    assert read("zone,bus\n1,2\n", ["bus", ("area", "zone")]) == [[2, 1]]
    with pytest.warns(UserWarning, match="'x', 'y' as a, b"):
        assert read("x,y\n1,2\n", any_header=True) == [[1, 2]]
    assert read("theta2,theta1\n1,2\n", ["theta0", "theta1"], any_header=True) == [[2, 1]]


@pytest.mark.parametrize("header", ["", "bus;area\n"])
def test_text_columns_keep_their_words(header):
    file = io.BytesIO(f"{header}1; north east \n2;7\n".encode())
    [block] = read_columns(file, ["bus", "area"], text_columns=[1])
    assert block.values[:, 0].tolist() == [1, 2]
    assert block.texts == (["north east", "7"],)


def test_missing_cells_keep_their_rows():
    rows = read("a,b\nn/a,n/a\n#DIV/0!,1\n2,\n", allow_missing=True)
    np.testing.assert_array_equal(rows, [[np.nan, np.nan], [np.nan, 1], [2, np.nan]])


def test_lines_are_counted_across_blocks():
    blocks = list(read_columns(io.BytesIO(b"a\n\n" + b"1\n" * 40000), ["a"]))
    assert len(blocks) > 1
    assert np.concatenate([block.lines for block in blocks]).tolist() == list(range(3, 40003))


@given(
    st.lists(st.tuples(*[st.floats(allow_nan=False)] * 2), min_size=1, max_size=5),
    st.sampled_from([",.", ";,", ";.", "\t.", "\t,", " .", "|."]),
    st.booleans(),
)
def test_written_numbers_are_read_back_exactly(rows, marks, header):
    delimiter, decimal = marks
    lines = [["a", "b"]] * header + [[repr(value).replace(".", decimal) for value in row] for row in rows]
    text = "\n".join(delimiter.join(line) for line in lines)
    assert read(text, decimal=decimal) == [list(row) for row in rows]
