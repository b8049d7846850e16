"""The [can] table, the cutting into frames, and the bus load."""

import json
import re

import pytest
from typer.testing import CliRunner

import duio
from duio.cli import app
from duio.emit.bus import can_map
from duio.emit.bus_load import bus_load
from duio_codegen.ecu.frames import Bus
from emit.generated_node import ROOT, on_bus
from platoon_benchmark import platoon

SPEC = str(ROOT / "examples/platoon/spec.toml")


def mapped(design, **can):
    return can_map(on_bus(design, **can).spec, design.programs)


@pytest.mark.parametrize(
    ("fd", "extended", "length", "bits"),
    [
        # 55 + 10 n and 80 + 10 n are the bounds of CAN's response-time analysis.
        (False, False, 0, 55),
        (False, False, 8, 135),
        (False, True, 8, 160),
        # Header and data, their stuff bits, the CRC field, and the 12 bits that end a frame.
        (True, False, 16, 150 + 37 + 28 + 12),
        (True, False, 64, 534 + 133 + 33 + 12),
        (True, True, 64, 553 + 138 + 33 + 12),
    ],
)
def test_worst_case_frame_lengths(fd, extended, length, bits):
    assert Bus(fd, extended, 10**6, 10**6).seconds(length) == pytest.approx(bits * 1e-6)


def test_only_the_data_phase_speeds_up():
    assert Bus(True, False, 500_000, 2_000_000).seconds(64) == pytest.approx(33 / 5e5 + 679 / 2e6)


def test_the_platoon_benchmark_fits_the_default_bus_and_a_classic_one(designs):
    assert bus_load(designs()).load == pytest.approx(400 * 405.5e-6)
    classic = bus_load(on_bus(designs(), fd=False))
    assert classic.load == pytest.approx(400 * 8 * 135 / 5e5)
    assert classic.warning is None
    assert "little room" in " ".join(classic.lines())


def test_each_remedy_works(designs):
    warning = bus_load(on_bus(designs(), fd=False, bitrate=125_000)).warning
    period = float(re.search(r"message_period = (\S+)", warning)[1])
    slower = platoon(network={"message_period": period}, can={"fd": False, "bitrate": 125_000})
    assert 0.5 < bus_load(duio.design(slower)).load <= 0.8
    rates = {key: int(value) for key, value in re.findall(r"(\w*bitrate) = (\d+)", warning)}
    assert bus_load(on_bus(designs(), **rates)).load <= 0.8


@pytest.mark.slow
def test_design_informs_without_a_table_and_warns_with_one():
    quiet = CliRunner().invoke(app, ["design", SPEC])
    assert "Bus load: 162" in quiet.stdout
    assert "warning" not in quiet.output
    loud = CliRunner().invoke(app, ["design", SPEC, "--json", "--set", "can.fd=false"])
    report = json.loads(loud.stdout)
    assert loud.exit_code == 0
    assert report["can"]["bus_load"] == pytest.approx(8.64)
    assert not report["can"]["fits"]
    assert "cannot fit" in report["warnings"][0]
    assert "cannot fit" in loud.stderr


def test_identifiers_follow_the_base_and_single_messages_move(designs):
    routes = mapped(designs(), fd=False, base_id=0x200, ids={"car2": 0x80}).routes
    assert [route.id for route in routes] == [0x200, 0x80, 0x210, 0x218]
    routes = mapped(designs("routed"), ids={"car2": {"car3": 0x7FF}, "car3": 0x10}).routes
    assert [(r.sender, r.receivers, r.id) for r in routes] == [
        (0, (1,), 0x100),
        (1, (0,), 0x101),
        (1, (2,), 0x7FF),
        (2, (1,), 0x10),
        (2, (3,), 0x11),
        (3, (2,), 0x105),
    ]


def test_default_identifiers_become_extended_only_when_they_must(designs, monkeypatch):
    assert not mapped(designs(), fd=False).bus.extended
    monkeypatch.setattr("duio.emit.bus.BASE_ID", 0x7F0)
    assert mapped(designs(), fd=False).bus.extended


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"bitrat": 1}, "Did you mean 'bitrate'"),
        ({"bitrate": 500}, "can.bitrate: must be at least"),
        ({"fd": "yes"}, "can.fd"),
        ({"fd": False, "data_bitrate": 2_000_000}, "classic CAN has none"),
        ({"data_bitrate": 250_000}, "at least bitrate"),
        ({"base_id": 0x7FD}, r"car4 \(0x800\) goes beyond 0x7FF.*extended = true"),
        ({"base_id": 0x1FFFFFFE, "extended": True}, "beyond 0x1FFFFFFF"),
        ({"fd": False, "ids": {"car1": 0x10F}}, "car2 .* and car1 .* share"),
        ({"ids": {"car9": 1}}, "no node 'car9'"),
        ({"ids": {"car1": "0x10"}}, "can.ids.car1: must be an identifier"),
        ({"ids": {"car1": True}}, "must be an identifier"),
        ({"ids": {"car1": {"car2": 1}}}, "all neighbours hear one message"),
        ({"latency": 200}, "every message stale"),
    ],
)
def test_bad_tables_are_refused(designs, table, said):
    with pytest.raises(duio.InputError, match=said):
        mapped(designs(), **table)
