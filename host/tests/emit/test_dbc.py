"""The DBC, read by cantools and held against frames that the C packed."""

import numpy as np
import pytest

import duio
from duio_codegen.interpreter import Observer
from duio_codegen.packet import to_numbers, to_physical
from emit.generated_node import awkward, build_node, on_bus, started
from outside import module
from systems import REAL_WORLD


def load(path):
    return module("cantools").database.load_file(path, strict=True)


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("scheme", "numbers", "can"),
    [
        ("implicit", "float32", {}),
        ("implicit", "fixed32", {"fd": False, "extended": True, "base_id": 0x18FF0000}),
        ("routed", "float32", {"fd": False}),
        ("routed", "fixed32", {"data_bitrate": 500_000}),
        ("kalman", "float32", {}),
        ("kalman", "fixed32", {"fd": False}),
    ],
)
def test_cantools_decodes_what_the_c_sends(designs, tmp_path, scheme, numbers, can):
    design = on_bus(designs(scheme), **can)
    made = duio.generate(design, tmp_path, numbers=numbers)
    database = load(duio.export(design, tmp_path / "bus.dbc", numbers=numbers).path)
    program = made.programs[1]
    y, u = to_numbers(program, "y", np.array([-120.5, 21.25])), to_numbers(program, "u", np.ones(1))
    observer = Observer(program)
    with started(build_node(made.folders["car2"], numbers), program) as node:
        node.call("I", 0)
        for tick in range(3):
            reply = node.call("T", 10_000 * tick, y=y, u=u)
            observer.step(y, u)
    decoded = {}
    for frame in reply.frames:
        message = database.get_message_by_frame_id(frame.id, force_extended_id=frame.extended)
        assert (message.length, message.is_fd) == (len(frame.data), frame.fd)
        assert (message.is_extended_frame, message.senders) == (frame.extended, ["car2"])
        assert message.cycle_time == 10
        assert message.length in (*range(9), *[12, 16, 20, 24, 32, 48, 64] * frame.fd)
        decoded.setdefault(min(message.receivers), {}).update(message.decode(frame.data))
    assert len(decoded) == len(program.senders)
    for link in program.senders:
        observer.send(link)
        signal, values = program.links[link].outbound.signal, decoded[program.links[link].neighbour]
        expected = to_physical(program, signal, observer.view[signal])
        assert [values[label] for label in program.signals[signal].labels] == expected.tolist()
        assert values["s2"] < -1
        assert (values["counter"], values["warm"], values["age_car2"]) == (2, 0, 0)


def test_a_one_way_link_has_frames_in_one_direction(tmp_path):
    spec, _ = REAL_WORLD["kalman, feedthrough, one way"]
    spec = spec | {"network": {"one_way": [["n0", "n1"]]}}
    database = load(duio.export(spec, tmp_path / "bus.dbc").path)
    assert {(*m.senders, *m.receivers) for m in database.messages} == {("n0", "n1")}


def test_names_and_units_stay_text(tmp_path):
    database = load(duio.export(awkward(), tmp_path / "odd.dbc").path)
    assert len(database.nodes) == 2
    values = [signal for signal in database.messages[0].signals if signal.is_float]
    assert [(s.name, s.unit) for s in values] == [("n2_x", "°C"), ("crc", "in'"), ("bo", "Ohm")]


@pytest.mark.parametrize(("unit", "spelt"), [("μrad", "\xb5rad"), ("kΩ", "kOhm"), ("м/с", None)])  # noqa: RUF001
def test_a_unit_is_spelt_rightly_or_left_out_with_a_word(unit, spelt, tmp_path):
    spec = awkward()
    spec["plant"]["units"] = dict.fromkeys(spec["plant"]["units"], unit)
    made = duio.export(spec, tmp_path / "odd.dbc")
    assert {s.unit for s in load(made.path).messages[0].signals if s.is_float} == {spelt}
    assert any(unit in warning for warning in made.warnings) == (spelt is None)


def test_one_node_gets_only_its_own_messages(designs, tmp_path):
    database = load(duio.export(designs(), tmp_path / "bus.dbc", node="car1").path)
    assert [message.name for message in database.messages] == ["car1_state", "car2_state"]


@pytest.mark.parametrize(
    ("name", "keys", "said"),
    [
        ("a.txt", {}, "Pass --format"),
        ("a.dbc", {"format": "dbx"}, "Did you mean 'dbc'"),
        ("a.dbc", {"elf": "x.elf"}, "holds no addresses"),
        ("a.dbc", {"node": "car7"}, "no node 'car7'"),
        ("a.dbc", {"numbers": "float64"}, "no number format"),
        ("a.a2l", {"symbol": "app"}, "with --elf"),
        ("a.a2l", {"elf": "absent.elf"}, "Cannot read absent.elf"),
        ("a.a2l", {"elf": __file__}, "no ELF file"),
        ("mine.dbc", {}, "duio did not generate it"),
    ],
)
def test_bad_requests_are_refused(designs, tmp_path, name, keys, said):
    (tmp_path / "mine.dbc").write_text('VERSION ""')
    with pytest.raises(duio.InputError, match=said):
        duio.export(designs(), tmp_path / name, **keys)
    assert [path.name for path in tmp_path.iterdir()] == ["mine.dbc"]


def test_an_overload_and_a_cycle_time_that_a_dbc_cannot_hold_are_warned_of(designs, tmp_path):
    made = duio.export({"period": 0.0005, "platoon": {"vehicles": 4}}, tmp_path / "a.dbc")
    assert ["324%" in made.warnings[0], "every 0.5 ms" in made.warnings[1]] == [True, True]
    assert {message.send_type for message in load(made.path).messages} == {"Cyclic"}
    assert duio.export(designs(), tmp_path / "a.dbc").warnings == ()
