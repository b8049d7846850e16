"""Raw CAN in the files that python-can writes, and values with labels."""

import re
import struct
import sys

import numpy as np
import pytest

import duio
from duio.spec import parse_spec
from duio.spec.logs.labels import means_no_value
from duio.workflows.logs import recorded
from outside import module

SPEC = {"period": 0.1, "platoon": {"vehicles": 1, "sensors": ["speed"]}}
DBC = """VERSION ""
BU_: ECU
BO_ 291 Wheels: 4 ECU
 SG_ Speed : 0|16@1+ (0.01,0) [0|300] "km/h" ECU
BO_ 2566844926 Demand: 8 ECU
 SG_ Command : 8|16@1+ (0.001,-12) [-12|12] "m/s2" ECU
BA_DEF_ BO_ "VFrameFormat" ENUM "StandardCAN","ExtendedCAN","reserved","J1939PG";
BA_DEF_DEF_ "VFrameFormat" "StandardCAN";
BA_ "VFrameFormat" BO_ 2566844926 3;
VAL_ 291 Speed 0 "Standstill" 65535 "Not available";
"""
SPEEDS, COMMANDS = [0, 3600, 65535, 7200], [12000, 13000, 0xFE00, 11000]


@pytest.fixture
def written(tmp_path):
    def write(suffix, **table):
        can, path = module("can"), tmp_path / f"log.{suffix}"
        (tmp_path / "car.dbc").write_text(DBC)
        with can.Logger(path) as logger:
            for k, (speed, command) in enumerate(zip(SPEEDS, COMMANDS, strict=True)):
                frames = {
                    0x123: struct.pack("<HH", speed, 0),
                    0x0CFEF100: struct.pack("<BH5x", 0, command),  # The DBC has 0x18FEF1FE.
                    0x555: b"other",
                }
                for number, data in frames.items():
                    keys = {
                        "arbitration_id": number,
                        "is_extended_id": number > 0x7FF,
                        "channel": 1,
                    }
                    logger(can.Message(1.7e9 + k / 10, data=data, **keys))
        columns = {"v1": "Wheels:Speed", "u1": "command"}
        table = {"dbc": "car.dbc", "convert": True, "columns": columns} | table
        return parse_spec(SPEC | {"log": table}, tmp_path), path

    return write


@pytest.mark.parametrize("suffix", ["blf", "asc", "mf4"])
def test_frames_are_decoded(suffix, written):
    log = recorded(*written(suffix), {}, ())
    assert log.channels["v1"].values == pytest.approx([0, 10, 20])
    assert log.channels["u1"].values == pytest.approx([0, 1, -1])
    assert np.diff(log.channels["v1"].t) == pytest.approx([0.1, 0.2], abs=1e-5)
    assert ["labelled 'Not available'" in warning for warning in log.warnings] == [True]
    with pytest.raises(duio.InputError, match="--dbc"):
        recorded(*written(suffix, dbc=[]), {}, ())


def test_a_wrong_dbc_a_damaged_log_and_a_missing_extra(written, tmp_path, monkeypatch):
    spec, path = written("blf")
    for text, says in (("BO_ ???", "is no DBC"), ('VERSION ""\n', "none of its 3 CAN identifiers")):
        (tmp_path / "car.dbc").write_text(text)
        with pytest.raises(duio.InputError, match=says):
            recorded(spec, path, {}, ())
    path.write_bytes(path.read_bytes()[:40])
    with pytest.raises(duio.InputError, match="damaged CAN log"):
        recorded(spec, path, {}, ())
    monkeypatch.setitem(sys.modules, "can", None)
    with pytest.raises(duio.DuioError, match="pip install python-can"):
        recorded(spec, path, {}, ())


def test_which_labels_mean_no_value():
    gaps = ["Not available", "NotAvailable", "SNA", "N/A", "Sensor_Error", "invalid value"]
    values = ["Off", "On", "No error", "NoError", "Standstill", "Available", "Terrain", "Valid"]
    assert list(map(means_no_value, gaps + values)) == [True] * len(gaps) + [False] * len(values)


def test_asc_in_a_code_page_and_with_times_from_the_line_before(written):
    spec, path = written("asc")
    absolute, clock = recorded(spec, path, {}, ()).channels["v1"], [0.0]

    def step(found):
        clock.append(float(found[0]))
        return f" {clock[-1] - clock[-2]:.6f}"

    text = re.sub(r"(?m)^ *\d+\.\d+(?= )", step, path.read_text())
    path.write_text(text.replace("absolute", "relative") + "// Prüfstand 20 °C\n", "cp1252")
    relative = recorded(spec, path, {}, ()).channels["v1"]
    assert relative.t == pytest.approx(absolute.t, abs=1e-5)
    assert np.diff(relative.t) == pytest.approx([0.1, 0.2], abs=1e-5)
