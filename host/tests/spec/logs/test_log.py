"""Logs as they come: times, sheets, several files, patterns and units."""

import random
from datetime import UTC, datetime, timedelta

import numpy as np
import openpyxl
import pytest

import duio
from duio.spec import parse_spec, read_series
from duio.workflows.logs import log_keys, recorded

TANK = {
    "period": 0.1,
    "plant": {"A": [[-1]], "states": ["level"], "input_bound": 1, "units": {"y": "m"}},
    "node": [{"name": "n", "C": [[2]], "outputs": ["y"]}],
}
CARS = {"period": 0.1, "platoon": {"vehicles": 2, "sensors": ["speed", "gap"], "commands": "none"}}


@pytest.fixture
def read(tmp_path):
    def read(*files, spec=TANK, **table):
        paths = [tmp_path / f"log{k}.csv" for k in range(len(files))]
        for path, given in zip(paths, files, strict=True):
            if isinstance(given, str):
                path.write_text(given, encoding="utf-8")
                continue
            book = openpyxl.Workbook()
            for title, rows in given.items():
                sheet = book.create_sheet(title)
                for row in rows:
                    sheet.append(row)
            book.save(path)
        return recorded(parse_spec(spec | {"log": table}), paths, {}, ())

    return read


@pytest.mark.parametrize(
    ("heading", "seconds"),
    [
        *((name, 3) for name in ("msecs", "msec", "millis", "time_ms", "TimeMS", "elapsed_msecs")),
        *((name, 3e-3) for name in ("usecs", "TimeUS", "micros", "timestamp_us", "t [µs]")),
        *((name, 3e-6) for name in ("nsecs", "nanoseconds", "timeNs")),
        *((name, 3e3) for name in ("secs", "cycSecs", "simsecs", "Times", "__time")),
    ],
)
def test_a_heading_gives_the_unit_of_time(heading, seconds, tmp_path):
    (tmp_path / "u.csv").write_text(f"{heading},pump\n0,1\n3000,0\n", encoding="utf-8")
    assert read_series(tmp_path / "u.csv").t[1] == pytest.approx(seconds)


NOON = datetime(2020, 11, 19, 12, tzinfo=UTC).timestamp()


@pytest.mark.parametrize(
    ("first", "second", "start", "table"),
    [
        ("0 sec", "500 ms", 0, {}),
        ("2020-11-19 12:00:00", "2020-11-19T13:00:00.500+01:00", NOON, {}),
        ("2020/11/19 12:00:00 UTC", "2020-11-19T12:00:00.5Z", NOON, {}),
        # GPS week 2132 began on Sunday 15 November 2020, 18 s ahead of UTC.
        ("2132:388818.0", "2132:388818.500", NOON, {}),
        ("23:59:59.75", "00:00:00.25", 86399.75, {}),
        ("0 days 00:01:00", "01:00.5", 60, {}),
        (
            "19.11.20 12:00:00.0",
            "19.11.20 12:00:00.5",
            NOON,
            {"time_format": "%d.%m.%y %H:%M:%S.%f"},
        ),
        ("7000", "7500", 7, {"time_unit": "ms"}),
    ],
)
def test_dates_and_clock_times(first, second, start, table, read):
    t = read(f"t,y\n{first},1\n{second},2\n", **table).channels["y"].t
    assert t.tolist() == [start, start + 0.5]


def rows(times):
    return "\n".join(["t,y", *(f"{t},{np.sin(t / 9):.6f}" for t in times)]) + "\n"


@pytest.mark.parametrize(
    ("text", "table", "says"),
    [
        ("t,y\n01/02/2024 10:00,1\n", {}, "line 2.*either way round.*time_format"),
        ("t,y\n10:30,1\n", {}, "hours or minutes"),
        ("t,y\n10,1\n", {"time_format": "%H:%M"}, "does not fit log.time_format"),
        ("stamp,y\n0,1\n", {}, "--column t=NAME"),
        ("t,y\n0,1\n", {"time": "stamp", "start": 5}, "leave nothing"),
        (rows([*range(50), *np.arange(50) + 0.5]), {}, "line 52.*each run its own file"),
        ("t,y,z\n0,1,2\n1,1\n2,1,2\n", {}, "line 3 has 2 cells"),
        ("t,y\n0,1\n", {"columns": {"y": {"unit": "kg"}}}, "'kg' cannot be converted to 'm'"),
        ("t,y\n0,1\n", {"columns": {"y": {"unit": "9**9**9"}}}, "no unit that duio knows"),
        ("t,y\n0,1\n", {"columns": {"y": {"east": "y"}}}, "or east and north"),
        ("t,y\n0,1\n", {"columns": {"y": "Sheet:y"}}, "no sheet, group or file 'Sheet'"),
        ("t,y\n0,open\n", {}, "holds text"),
    ],
)
def test_what_is_doubtful_is_refused(text, table, says, read):
    with pytest.raises(duio.InputError, match=says):
        read(text, **table)


@pytest.mark.parametrize(
    ("times", "says"),
    [
        ([0, 2, 1, *range(3, 40)], "were sorted."),
        ([*range(25, 40), *range(25)], "were sorted."),
        ([*range(20), 86420, *range(20, 40)], "1 row far from all others"),
    ],
)
def test_a_few_rows_out_of_order_are_sorted(times, says, read):
    log = read(rows(times))
    assert log.channels["y"].t.tolist() == list(range(40))
    assert log.channels["y"].values == pytest.approx(np.sin(np.arange(40) / 9), abs=1e-6)
    assert says in log.warnings[0]


def test_quoted_line_breaks_a_stray_quote_and_a_last_row_cut_short(read):
    log = read('t,a,y,b\n0,"x\n\n1,y",5,"p\nq"\n1,5" pipe,6,\n2,,7,"never closed\n3,,8,\n4,')
    assert log.channels["y"].values.tolist() == [5, 6, 7, 8]
    assert "cut short" in log.warnings[0]


def test_files_are_merged_by_time_unless_they_contradict_each_other(read):
    whole = read(rows(range(40))).channels["y"]
    for parts in ([range(20, 40), range(25)], [range(0, 40, 2), range(1, 40, 2)]):
        merged = read(*map(rows, parts)).channels["y"]
        assert (merged.t.tolist(), merged.values.tolist()) == (
            whole.t.tolist(),
            whole.values.tolist(),
        )
    for other in ("t,y\n0,5\n1,5\n2,5\n", "t,y\n0.5,5\n1.5,5\n2.5,5\n"):
        with pytest.raises(duio.InputError, match="'log0:y', 'log1:y'"):
            read(rows(range(40)), other)
    assert read(rows(range(40)), other, columns={"y": "log1:y"}).channels["y"].values[0] == 5


def test_a_sheet_for_each_vehicle_with_one_pattern(read):
    book = {
        "notes": [["Run 3"], ["dry road"]],
        "lead": [[1, "2132:100.0", 36], [2, "2132:100.1", 72]],
        "7": [[1, "2132:100.0", 18, 0], [2, "2132:100.1", None, 25.5, "a note"]],
    }
    columns = {"v": {"column": "{name}:speed", "unit": "km/h"}}
    columns["g"] = {"column": "{name}:radar{i-1}", "missing": 0, "offset": 4.5}
    headings = ["row", "t", "speed", "radar1"]
    log = read(book, spec=CARS, headings=headings, vehicles=["lead", 7], columns=columns)
    found = {name: channel.values.tolist() for name, channel in log.channels.items()}
    assert found == {"v1": pytest.approx([10, 20]), "v2": pytest.approx([5]), "g2": [30]}


def test_sheets_follow_each_other_with_dates_of_excel(read):
    noon = datetime(2020, 11, 19, 12)
    book = {
        title: [["Test"], ["Time", "y [mm]"], *([noon + timedelta(seconds=k / 10), k] for k in ks)]
        for title, ks in (("later", (2, 3)), ("first", (0, 1)))
    }
    channel = read(book, convert=True).channels["y"]
    assert channel.t - NOON == pytest.approx([0, 0.1, 0.2, 0.3], abs=1e-6)
    assert channel.values == pytest.approx([0, 0.001, 0.002, 0.003])


def test_a_damaged_workbook_gives_an_error_of_ours(read, tmp_path):
    read({"a": [["t", "y"], [0, 1], [1, 2]]})
    path, rng = tmp_path / "log0.csv", random.Random(0)
    whole, spec = path.read_bytes(), parse_spec(TANK)
    for size in rng.sample(range(4, len(whole) - 30), 10):
        path.write_bytes(whole[:size])
        with pytest.raises(duio.InputError, match="damaged"):
            recorded(spec, path, {}, ())


@pytest.mark.parametrize(
    ("unit", "name", "factor"),
    [("kph", "v1", 1 / 3.6), ("mph", "v1", 0.44704), ("g", "a1", 9.80665), ("ft/s²", "a1", 0.3048)],
)
def test_units(unit, name, factor, read):
    spec = {"period": 1, "platoon": {"vehicles": 1, "sensors": ["speed", "acceleration"]}}
    log = read("t,v1,a1,u1\n0,1,1,1\n", spec=spec, columns={name: {"unit": unit}})
    assert log.channels[name].values[0] == pytest.approx(factor)


@pytest.mark.parametrize(
    ("text", "says"),
    [("t,s1,v1\n0,0,1\n", 'commands = "none"'), ("t,IVS1,v1,u1\n0,0,1,0\n", '"speed", "gap"')],
)
def test_a_missing_signal_names_the_setting_that_does_without(text, says, read):
    with pytest.raises(duio.InputError, match=says):
        read(text, spec={"period": 1, "platoon": {"vehicles": 1}})


@pytest.mark.parametrize("table", [{}, {"columns": {"s1": "Lat1"}}, {"columns": {"s": "Lon{i}"}}])
def test_degrees_are_never_metres(table, read):
    spec = {"period": 1, "platoon": {"vehicles": 1}}
    text = "t,Lat1,Lon1,v1,u1\n0,0,0,1,0\n" + "".join(
        f"{k + 1},{45 + k / 1e4},9,1,0\n" for k in range(9)
    )
    # At 45 degrees north, a degree of latitude is 111,132 m.
    assert read(text, spec=spec, **table).channels["s1"].values == pytest.approx(
        11.1132 * np.arange(9), abs=1e-3
    )
    with pytest.raises(duio.InputError, match="is in degrees"):
        read(text.replace("Lon1", "x"), spec=spec, columns={"s1": "Lat1"})


def test_each_file_and_coordinate_keeps_its_own_unit(read, tmp_path):
    merged = read("t,y [mm]\n0,1000\n", "t,y [m]\n1,2\n", convert=True)
    assert merged.channels["y"].values == pytest.approx([1, 2])
    spec = {"period": 1, "platoon": {"vehicles": 1, "commands": "none"}}
    columns = {"s": {"east": "E", "north": "N"}, "v": {"column": "V{i}", "unit": "km/h"}}
    log = read("t,E [ft],N [m],V1,W\n0,0,0,0,36\n1,100,0,0,36\n", spec=spec, columns=columns)
    assert log.channels["s1"].values == pytest.approx([0, 30.48])
    loaded = parse_spec(spec | {"log": {"columns": columns}})
    renamed = recorded(loaded, log.paths, log_keys(loaded, {"v1": "W"}, (), None), ())
    assert renamed.channels["v1"].values == pytest.approx([10, 10])
