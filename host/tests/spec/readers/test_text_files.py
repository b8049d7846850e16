import itertools
import random

import numpy as np
import pytest

from duio.errors import InputError
from duio.spec import read_series
from duio.spec.readers.matrices import read_matrix

MATRIX = [[-0.5, 1250.5], [0, 0.003]]
DIALECTS = [(",", "."), (";", ","), (";", "."), ("\t", "."), ("\t", ","), ("  ", "."), (" ", ",")]


@pytest.fixture
def file(tmp_path):
    def file(text, encoding="utf-8"):
        (tmp_path / "f.csv").write_bytes(text.encode(encoding))
        return str(tmp_path / "f.csv")

    return file


@pytest.mark.parametrize(("delimiter", "mark"), DIALECTS)
def test_random_tables_as_people_save_them(file, delimiter, mark):
    rng = np.random.default_rng(1)
    encodings = ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "cp1252"]
    for encoding, end, title in itertools.product(encodings, ["\n", "\r\n", "\r"], ["", "Rig 3"]):
        values = rng.normal(size=(rng.integers(1, 6), 3)) * 10.0 ** rng.integers(-8, 8, 3)
        values = values[values[:, 0].argsort()]
        rows = [delimiter.join(map(repr, row)).replace(".", mark) for row in values.tolist()]
        header = delimiter.join(["T", "DÉBIT", "y"])
        path = file(end.join([title, "", header, rows[0], "", *rows[1:], ""]), encoding)
        series = read_series(path)
        assert np.array_equal(read_matrix(path, None), values)
        assert np.array_equal(np.c_[series.t, series.column("débit"), series.column("y")], values)


@pytest.mark.parametrize(
    "text",
    [
        '"-0,5","1250,5"\n"0","0,003"',
        '-0.5,"1,250.5"\n0,3D-3',
        "\u22120,5;1\xa0250,5\n0;,003",
        "-0,5;1.250,5\n0;0,003\n;\n;",
        "sep=|\n-0.5|1250.5|\n0|0.003|\n\x1a",
        "% by MATLAB\n   -5.0000000e-01   1.2505000e+03\n   0.0000000e+00   3.0000000e-03",
        ",,\n,-0.5,1250.5\n,0,0.003",
        ",0,1\n0,-0.5,1250.5\n1,0.0,0.003",
        ",level,flow\nlevel,-0.5,1250.5\nflow,0,0.003",
        "level,-0.5,1250.5\nflow,0,0.003",
        "2024 model,\n-0.5, 1250.5\n0, 0.003",
    ],
)
def test_matrix_layouts(file, text):
    assert read_matrix(file(text), None).tolist() == MATRIX


def test_a_matrix_beyond_the_first_rows_and_a_single_column(file, tmp_path):
    values = np.random.default_rng(0).normal(size=(300, 4))
    np.savetxt(tmp_path / "m.txt", values, header="a b c d")
    assert np.array_equal(read_matrix("m.txt", tmp_path), values)
    assert read_matrix(file("pump\n0\n14.285"), None).tolist() == [[0], [14.285]]


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1,234;0\n0;1", "line 1, column 1: '1,234' is ambiguous"),
        ("1.234;0\n0;1", "thousands separator"),
        ("1,234\t0\n0\t1", "ambiguous"),
        ("0,5;1\n2;1.5", "disagree on the decimal mark"),
        ("0\n14,28", "With decimal commas"),
        ("0,05\n1,5", "the comma could be part of a number"),
        ("0,1,2\n1.0,0.0,0.5", "numbers of the columns"),
        ("1,O,0\n0,1,0", "line 1, column 2: 'O' is not a number"),
        ("O,1,0\n0,1,0", "line 1, column 1"),
        ("O,1,0", "line 1, column 1"),
        ("1m,2m\n0,1", "'1m' is not a number"),
        ("#REF!,1\n0,1", "spreadsheet's error"),
        ("1_0,1\n0,1", "not a number"),
        ("1+2i,1\n0,1", "must be real"),
        ("1,2\n3", "line 2 has 1 cell, not 2"),
        ("1,,2\n3,4,5", "line 1, column 2: is empty"),
        ("a,b\n1,\n2,", "line 2, column 2: is empty"),
        ("1,2\n3,inf", "row 2, column 2 is inf"),
        ("a,b", "no rows of numbers"),
        ("", "no rows of numbers"),
        pytest.param("1\n" * 5000, "limit of 1000", id="tall"),
        pytest.param("1," * 5000, "limit of 1000", id="wide"),
    ],
)
def test_a_doubtful_matrix_is_refused(file, refusal, text, expected):
    assert expected in refusal(read_matrix, file(text), None)


def test_labels_in_another_order_are_refused(file, load, refusal):
    path = file("flow1,level1,level2,flow2\n1,0,0,0\n0,1,0,0")
    assert "the spec's order is" in refusal(load, {"node.front.C": path})


def test_a_huge_file_is_refused_unread(tmp_path, refusal):
    with (tmp_path / "big.csv").open("wb") as big:
        big.truncate(65 * 2**20)
    assert "the limit is 64 MB" in refusal(read_matrix, "big.csv", tmp_path)


@pytest.mark.parametrize(
    "text",
    [
        "# t y\n0 1\n0.25 2",
        "y,note,Time (s)\n1,start,0\n2,,0.25",
        "time_ms,Y [m]\n0,1\n250,2",
        "Time,y\nms,m\n0,1\n250,2",
        "T,time,y\n300,0,1\n290,0.25,2",
        "Logger,7\nTime,12:30\n\nt,x,y\n0,0,1\n0.25,0,2",
        ",t,y,Y\n0,0,1,5\n1,0.25,2,6",
        "t;y\n0,000;1,000\n0,250;2,000",
    ],
)
def test_series_layouts(file, text):
    series = read_series(file(text))
    assert (series.t.tolist(), series.column("y").tolist()) == ([0, 0.25], [1, 2])


def test_a_heading_in_any_code_page_is_found(file):
    series = read_series(file("t;насос\n0;1,5", "cp1251"))
    assert series.column("насос").tolist() == [1.5]
    assert "pump" not in series


def test_gaps_are_nan_on_request(file, refusal):
    path = file("t,a,b\n" + "".join(f"{k}.5,{k if k % 250 else ''},1\n" for k in range(1, 600)))
    assert np.flatnonzero(np.isnan(read_series(path, gaps=True).column("a"))).tolist() == [249, 499]
    assert "line 251, column 'a': is empty" in refusal(read_series(path).column, "a")


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("0,1\n1,2", "no column headed 't'. It starts with '0,1'"),
        ("t,y", "no rows of numbers"),
        ("t,y\n0,1\n2,1\n1,1", "line 4: the time goes back from 2 to 1"),
        ("t,y\n,1", "line 2, column 't': is empty"),
        ("t,y\n12:00:01,1", "clock time"),
        ("t [days],y\n0,1", "the unit of 't [days]'"),
        ("t,y,y\n0,1,2", "2 columns could be 'y'"),
        ("t,y,t\n0,1,2", "two columns are headed 't'"),
        ("t,y\n0,1,5", "With decimal commas"),
        ("t;y\n0;1.250", "ambiguous"),
    ],
)
def test_a_doubtful_series_is_refused(file, refusal, text, expected):
    assert expected in refusal(read_series, file(text), ["y"])


def test_one_column_cannot_serve_two_names(file, refusal):
    assert "fits both 'v' and 'V'" in refusal(read_series, file("t,v\n0,1"), ["v", "V"])


def test_random_text_gives_finite_numbers_or_an_input_error(file):
    rng, read = random.Random(0), 0
    pieces = [*'0112,,;;.\t \n\n\n"-e#té\0', "t,y\n", "nan", "1.5", "sep=;\n", "s"]
    for _ in range(600):
        path = file("".join(rng.choices(pieces, k=rng.randrange(12))), "cp1252")
        for reader in (lambda p: read_matrix(p, None), lambda p: read_series(p).column("y")):
            try:
                values = reader(path)
            except InputError:
                continue
            assert np.isfinite(values).all()
            read += 1
    assert read > 20
