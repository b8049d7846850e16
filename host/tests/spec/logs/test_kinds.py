"""One run of a motor, written as loggers write it. Each form must give the same estimates."""

import gzip
import struct
import zipfile
from datetime import datetime, timedelta

import h5py
import numpy as np
import openpyxl
import pytest
from scipy import io, signal

import duio
from duio.spec.logs.tables import read_csv
from duio.spec.readers.series import Layout
from outside import module

MOTOR = {
    "name": "motor",
    "period": 0.05,
    "plant": {
        "A": [[-2]],
        "B": [[20]],
        "states": ["w"],
        "inputs": ["volts"],
        "input_bound": 12,
        "units": {"w": "rad/s", "speed": "rad/s"},
    },
    "node": [{"name": "drive", "C": [[1]], "outputs": ["speed"], "known_inputs": ["volts"]}],
    "design": {"scheme": "kalman", "noise": 0.1},
    "log": {"convert": True},
}
K = np.arange(200)
T, VOLTS = 0.05 * K, 6 + 3 * np.sign(np.sin(K / 9))
SPEED = signal.lsim((-2.0, 20.0, 1.0, 0.0), VOLTS, T, interp=False)[1]
START = datetime(2026, 3, 4, 23, 59, 55)


def written(path, head, line, keep=lambda k: True):
    rows = (line(k, t, w, u) for k, t, w, u in zip(K, T, SPEED, VOLTS, strict=True) if keep(k))
    path.write_text("\n".join([*filter(None, [head]), *rows, ""]))
    return path


def replayed(log, **keys):
    return duio.replay(duio.design(MOTOR, overrides={f"log.{k}": v for k, v in keys.items()}), log)


def assert_right(result):
    assert result.passed, result.parts
    assert result.history.xhat[20:, 0, 0] == pytest.approx(SPEED[20:], abs=2e-3)


def at(t, form):
    return (START + timedelta(seconds=t)).strftime(form)


TEXTS = {
    "ros": ("secs,nsecs", lambda k, t: f"{1700000000 + k // 20},{k % 20 * 50_000_000}"),
    "ros2": ("stamp.sec,stamp.nanosec", lambda k, t: f"{9 + k // 20},{k % 20 * 50_000_000}"),
    "timeval": ("tv_sec,tv_usec", lambda k, t: f"{9 + k // 20},{k % 20 * 50_000}"),
    "16 bits": ("t [ms]", lambda k, t: (60_000 + 50 * k) % 2**16),
    "32 bits": ("t [us]", lambda k, t: (2**32 - 10**6 + 50_000 * k) % 2**32),
    "signed": ("t [us]", lambda k, t: (2**32 - 10**6 + 50_000 * k) % 2**32 - 2**31),
    "hhmmss": ("time", lambda k, t: at(t, "%H%M%S.%f")),
    "date and time": ("Date,Time", lambda k, t: at(t, "%Y-%m-%d,%H:%M:%S.%f")),
    "time and date": ("Time,Date", lambda k, t: at(t, "%H:%M:%S.%f,%d %b %Y")),
    "month": ("time", lambda k, t: at(t, "%d-%b-%Y %H:%M:%S.%f")),
}


@pytest.mark.campaign
@pytest.mark.parametrize("kind", TEXTS)
def test_every_form_of_time_gives_the_same_run(kind, tmp_path):
    head, time = TEXTS[kind]
    line = lambda k, t, w, u: f"{time(k, t)},{w},{u}"  # noqa: E731
    assert_right(replayed(written(tmp_path / "l.csv", f"{head},speed,volts", line)))


@pytest.mark.parametrize(
    ("head", "line"),
    [
        ("09:00:00.000 -> ready\n09:00:00.001 -> t,speed,volts", "09:00:{0:06.3f} -> {0},{1},{2}"),
        ("", "t:{0},speed:{1},volts:{2}"),
        ("booting...", "[09:00:{0:06.3f}] speed={1} volts={2}"),
    ],
)
def test_a_capture_of_a_serial_monitor_is_a_log(head, line, tmp_path):
    log = written(tmp_path / "l.txt", head, lambda k, *row: line.format(*np.round(row, 5)))
    assert_right(replayed(log))


@pytest.mark.parametrize("odd", [0, 70, 300])
def test_a_label_in_another_letter_case_loses_no_value_without_a_word(odd, tmp_path):
    lines = [f"t:{0.05 * k:.2f},{'Speed' if k == odd else 'speed'}:{k},T:20" for k in range(400)]
    (log := tmp_path / "l.txt").write_text("\n".join(lines))
    (group,) = read_csv(log, ["speed"], Layout(time="t"))
    assert group.found["speed"].values.tolist() == [k for k in range(400) if k != odd]
    assert [warning.partition(":")[0] for warning in group.warnings] == [f"line {odd + 1}"]


@pytest.mark.parametrize(("unit", "factor"), [("Hz", 1), ("1/min", 60), ("rpm", 60)])
def test_turns_are_converted_with_two_pi(unit, factor, tmp_path):
    line = lambda k, t, w, u: f"{t},{w * factor / (2 * np.pi)},{u}"  # noqa: E731
    assert_right(replayed(written(tmp_path / "l.csv", f"t,speed [{unit}],volts", line)))
    with pytest.raises(duio.InputError, match="2 pi"):
        replayed(written(tmp_path / "l.csv", "t,speed [1/s],volts", line))


def test_rows_of_several_machines_are_refused_until_one_is_chosen(tmp_path):
    line = lambda k, t, w, u: f"{t},left,{w / 2},{u / 2}\n{t},right,{w},{u}"  # noqa: E731
    log = written(tmp_path / "l.csv", "t,side,speed,volts", line)
    with pytest.raises(duio.InputError, match='split = "side"'):
        replayed(log)
    assert_right(replayed(log, split="side", only="right"))
    assert_right(replayed(log, split="side", columns={n: f"right:{n}" for n in ("speed", "volts")}))
    with pytest.raises(duio.InputError, match="no 'middle'"):
        replayed(log, split="side", only="middle")


def test_rows_without_a_time_run_as_the_message_says(tmp_path):
    log = written(tmp_path / "l.csv", "speed,volts", lambda k, t, w, u: f"{w},{u}")
    with pytest.raises(duio.InputError, match=r"log\.interval"):
        replayed(log)
    assert_right(replayed(log, interval=0.05))
    log = written(tmp_path / "l.csv", ",speed,volts", lambda k, t, w, u: f"{t},{w},{u}")
    with pytest.raises(duio.InputError, match="t=#1"):
        replayed(log)
    assert_right(replayed(log, time="#1"))


def hdf5(path, columns):
    with h5py.File(path, "w", userblock_size=512) as file:
        file.update({name: own[None] for name, own in columns.items()})
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file".ljust(124) + b"\0\2IM")


def ulog(path, columns):
    """By PX4's description of the format."""
    module("pyulog")
    messages = [
        (b"F", b"drive:uint64_t timestamp;float speed;float volts;"),
        (b"A", b"\0\0\0drive"),
    ]
    for t, w, u in zip(*columns.values(), strict=True):
        messages.append((b"D", struct.pack("<HQff", 0, round(1e6 * (t + 3)), w, u)))
    body = b"".join(struct.pack("<H", len(data)) + kind + data for kind, data in messages)
    path.write_bytes(b"ULog\x01\x12\x35\x01" + bytes(8) + body)


def packed(path, columns):
    np.savetxt(path, np.column_stack([*columns.values()]), header="t speed volts", comments="")
    assert gzip.decompress(path.read_bytes())


ARRAYS = {
    "l.npz": lambda path, columns: np.savez_compressed(path, **columns, gain=3),
    "l.mat": io.savemat,
    "struct.mat": lambda path, columns: io.savemat(path, {"run": columns, "note": "text"}),
    "v73.mat": hdf5,
    "l.ulg": ulog,
    "l.csv.gz": packed,
}


@pytest.mark.campaign
@pytest.mark.parametrize("name", ARRAYS)
def test_arrays_by_name_are_a_log_and_a_damaged_file_is_named(name, tmp_path):
    ARRAYS[name](path := tmp_path / name, {"t": T, "speed": SPEED, "volts": VOLTS})
    assert_right(replayed(path))
    path.write_bytes(path.read_bytes()[:60])
    with pytest.raises(duio.InputError, match=name):
        replayed(path)


def test_a_reading_is_never_its_own_truth(tmp_path):
    log = written(tmp_path / "l.csv", "t,w,volts", lambda k, t, w, u: f"{t},{1.5 * w},{u}")
    spec = MOTOR | {"node": [MOTOR["node"][0] | {"outputs": ["w"]}]}
    assert not duio.replay(spec | {"plant": MOTOR["plant"] | {"units": {}}}, log).passed


def test_ruined_estimates_and_an_input_that_ends_do_not_pass(tmp_path):
    head = "t,speed,volts"
    spike = written(
        tmp_path / "a.csv", head, lambda k, t, w, u: f"{t},{1e9 if k == 150 else w},{u}"
    )
    assert not replayed(spike).passed
    ends = written(tmp_path / "b.csv", head, lambda k, t, w, u: f"{t},{w},{u if k < 40 else ''}")
    result = replayed(ends)
    assert not result.history.valid[60:].any()
    assert "volts" in " ".join([*result.warnings, *(part.reason for part in result.parts)])


def test_a_gap_of_weeks_is_refused_at_once(tmp_path):
    line = lambda k, t, w, u: f"{t + 5e6 * (k > 99)},{w},{u}"  # noqa: E731
    with pytest.raises(duio.InputError, match=r"gap of 5000000.* log\.start"):
        replayed(written(tmp_path / "l.csv", "t,speed,volts", line))


@pytest.mark.parametrize(
    "row",
    ['<row r="2000000000"><c><v>1</v></c></row>', f"<row>{'<c/>' * 3_000_000}</row>"],
    ids=len,
)
def test_a_workbook_that_is_mostly_empty_is_refused(row, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["t", "speed", "volts"])
    book.save(tmp_path / "plain.xlsx")
    with (
        zipfile.ZipFile(tmp_path / "plain.xlsx") as plain,
        zipfile.ZipFile(tmp_path / "l.xlsx", "w", zipfile.ZIP_DEFLATED) as out,
    ):
        for name in plain.namelist():
            text = plain.read(name).decode()
            out.writestr(name, text.replace("</sheetData>", f"{row}</sheetData>"))
    with pytest.raises(duio.InputError, match="far beyond its values"):
        replayed(tmp_path / "l.xlsx")


def test_degrees_times_ten_million_are_degrees(tmp_path):
    spec = {"period": 0.05, "platoon": {"vehicles": 1, "tau": 0.5, "commands": "none"}}
    line = lambda k, t, w, u: f"{t},{450_000_000 + 90 * k},70000000,20"  # noqa: E731
    result = duio.replay(spec, written(tmp_path / "l.csv", "t,lat,lon,v1", line))
    assert result.history.xhat[-1, 0, 0] == pytest.approx(199 * 90e-7 * 111_132, abs=0.3)
