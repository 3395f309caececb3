import numpy as np
import pytest

import qpspec as qp
from qpspec.io.tables import number_table


@pytest.fixture
def read(tmp_path):
    def read(text, **options):
        (tmp_path / "table.csv").write_bytes(text.encode())
        return qp.read_table(tmp_path / "table.csv", **options)

    return read


@pytest.mark.parametrize(
    ("text", "lines"),
    [
        ("t,y\n0,1.5\n0.1,-2000\n", [2, 3]),
        ("t\ty\n  ０\t  １．５\n  0.1\t  -2000\n", [2, 3]),
        ("t;y\r0;1,5\r0,1;−2.000,0", [2, 3]),
        ("sep=;\nt;y;\n0;1,5;\n0,1;-2 000;\n", [3, 4]),
        ('t, y\n0, 1.5\n.1, "-2,000"\n', [2, 3]),
        ("# t y\n0   1.5\n  1e-1 -2E3\n", [2, 3]),
        ("Run 3, second try\nSample rate;1000\n# remark\n\nt;y\n;\n0;1,5\n\n0,1;-2000\nEnd of run 3\n", [7, 9]),
        (",,\n,t,y\n,0,1.5\n,t,y\n,0.1,-2000\n", [3, 5]),
        ("t\ty\n0\t1,5\n# pause; 1,2\n0,1\t-2000\n", [2, 4]),
    ],
)
def test_layouts(read, text, lines):
    table = read(text)
    assert (table.header, table.rows.tolist(), table.lines.tolist()) == (("t", "y"), [[0, 1.5], [0.1, -2000]], lines)


def test_units_text_and_gaps(read):
    header, rows, _ = read("when;t;y\n;s;[mm]\n12:00;0;1\n12:01;1;\n12:02;2;#N/A\n")
    assert header == ("when", "t [s]", "y [mm]")
    np.testing.assert_array_equal(rows, [[np.nan, 0, 1], [np.nan, 1, np.nan], [np.nan, 2, np.nan]])


def test_labelled_samples_are_no_settings(read):
    assert read("phase,t,y\nidle,0,1\nready,1,1\n,2,3\n,3,4\n,4,4\n").lines.tolist() == [2, 3, 4, 5, 6]
    table = read("Name,t,y\nSize,3,3\nOffset,0,1\n,2,3\n,3,4\n,4,4\n")
    assert (table.lines.tolist(), table.notes[-1]) == ([4, 5, 6], (3, ("Offset", "0", "1")))


def test_a_single_column_and_no_header(read):
    assert read("y\n1\n2.5\n")[0] == ("y",)
    assert read("1,2\n3,4\n").header == ()


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("t,y\n0,1\n1,oops\n2,3\n", "line 3, column 2: 'oops'"),
        ("t,y\nabout 0,1\n1,2\n2,3\n", "line 2, column 1: 'about 0'"),
        ("t,y\n0,1\n1,2\nabout 2,3\n", "line 4, column 1: 'about 2'"),
        ("t,y\n0,1x\n1,2\n2,3\n", "line 2, column 2: '1x'"),
        ("t,y\n0,1\n1,2\n2,3x\n", "line 4, column 2: '3x'"),
        ("t;y\n0;1,5\n1;2.5\n", "line 3: '2.5' does not have the decimal mark"),
        ("t\ty\n0\t1,234\n", "line 2: 1,234 may have decimals or thousands"),
        ("t;y\n0;1.234\n", "line 2: 1.234 may have decimals or thousands"),
        ("just words\n", "no column of numbers"),
    ],
)
def test_messages_name_the_line(read, text, words):
    with pytest.raises(qp.InputError, match=words):
        read(text)


def test_the_decimal_mark_can_be_given(read):
    assert read("0\t1,234\n", decimal=",").rows.tolist() == [[0, 1.234]]
    assert read("0\t1,234\n", decimal=".").rows.tolist() == [[0, 1234]]


@pytest.mark.parametrize("row", ["{n},{n}.5", "{n};{n},5;", "ok\t{n}\t{n},5", ",{n},{n}.5", "{n} {n}.5", "{n},{n},"])
@pytest.mark.parametrize("odd_line", [None, "", "# pause", "7", "1,2,3", "1;1.000;", "1,x"])
def test_long_tables_read_the_same_by_the_fast_path(read, monkeypatch, row, odd_line):
    monkeypatch.setattr(number_table, "_HEAD_LINES", 20)
    lines = [row.format(n=n) for n in range(50)]
    text = "\n".join(lines if odd_line is None else [*lines[:40], odd_line, *lines[40:]]) + "\n"

    def outcome():
        try:
            return tuple(read(text))
        except qp.InputError as error:
            return str(error)

    fast = outcome()
    if odd_line is None and row in ("{n},{n}.5", "{n};{n},5;", "ok\t{n}\t{n},5"):
        assert number_table._read_long_table(text, None).rows[-1, -1] == 49.5
    monkeypatch.setattr(number_table, "_read_long_table", lambda *_: None)
    np.testing.assert_equal(fast, outcome())
