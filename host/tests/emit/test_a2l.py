"""The A2L, read by pyA2L and held against a real image."""

import re
import struct
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest
from elftools.elf.elffile import ELFFile

import duio
from duio.boards import LineOptions, build_image, connect, emulate, find_board
from duio.emit.languages import firmware_of
from duio.saved.programs import programs_in
from duio_codegen.exchange import Layout, Request
from duio_codegen.packet import to_numbers, to_physical
from emit.generated_node import awkward, run, sources
from outside import module, tool
from systems import SHAPES

CODES = {"FLOAT32_IEEE": "<f", "SLONG": "<i", "UWORD": "<H", "UBYTE": "B"}


class Entry(NamedTuple):
    address: int
    code: str
    factor: float
    offset: float
    unit: str
    limits: tuple

    def read(self, memory, base=0):
        return (
            struct.unpack_from(self.code, memory, self.address - base)[0] * self.factor
            + self.offset
        )

    def write(self, memory, base, value):
        raw = (value - self.offset) / self.factor
        struct.pack_into(
            self.code, memory, self.address - base, raw if "f" in self.code else round(raw)
        )


@pytest.fixture
def parse(tmp_path, monkeypatch):
    """Gains by their display names, and measurements by their names."""
    monkeypatch.chdir(tmp_path)
    pya2l, model = module("pya2l"), module("pya2l.model")

    def parse(path):
        quiet = {"progress_bar": False, "loglevel": "ERROR"}
        session = pya2l.import_a2l(str(path), in_memory=True, encoding="utf-8", **quiet)
        methods = {method.name: method for method in session.query(model.CompuMethod)}
        kinds = {r.name: r.fnc_values.datatype for r in session.query(model.RecordLayout)}

        def entry(item, address, kind):
            method = methods[item.conversion]
            line = method.coeffs_linear
            scale = (line.a, line.b) if method.conversionType == "LINEAR" else (1, 0)
            return Entry(
                address, CODES[kind], *scale, method.unit, (item.lowerLimit, item.upperLimit)
            )

        gains = {
            c.display_identifier.display_name: entry(c, c.address, kinds[c.deposit])
            for c in session.query(model.Characteristic)
        }
        values = {
            m.name: entry(m, m.ecu_address.address, m.datatype)
            for m in session.query(model.Measurement)
        }
        session.close()
        return gains, values

    return parse


def flash_of(path):
    """The file's bytes, and the address that its first byte would have among the constants."""
    with path.open("rb") as file:
        section = ELFFile(file).get_section_by_name(".rodata")
    return bytearray(path.read_bytes()), section["sh_addr"] - section["sh_offset"]


def own_states(board, firmware, program, image, outputs):
    """car1's estimate of itself at each tick, on an emulated board that runs `image`."""
    board, layout = (
        replace(board, emulator=lambda _, run=board.emulator: run(image)),
        Layout(program),
    )
    estimates, u = [], to_numbers(program, "u", np.zeros(1))
    with (
        emulate([(board, firmware)], LineOptions()) as ports,
        connect(ports[0], "car1", LineOptions()) as line,
    ):
        line.reset()
        for tick, y in enumerate(outputs):
            line.send(layout.encode(Request(tick, to_numbers(program, "y", y), u)))
            x = np.frombuffer(line.receive(), layout.record, 1)["x"][0]
            estimates.append(to_physical(program, "x", x)[:3])
    return np.array(estimates)


def predicted(design, Ld, outputs):
    """The same by the dense equations."""
    x, estimates = np.zeros(3), []
    for y in outputs:
        x = design.sampling.Ad[:3, :3] @ x
        estimates.append(x := x + Ld @ (x[:2] - y))
    return np.array(estimates)


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("numbers", "name"), [("float32", "virtual-m4f"), ("fixed32", "virtual-m0")]
)
def test_a_gain_changed_at_its_address_changes_the_run_as_predicted(
    designs, tmp_path, parse, numbers, name
):
    design, board = designs(), find_board(name)
    program = programs_in(design, numbers, calibrated=True)[0]
    firmware = firmware_of(design.system, program, "c")
    image = build_image(board, firmware)
    made = duio.export(design, tmp_path / "car1.a2l", numbers=numbers, elf=image)
    gains, values = parse(made.path)
    flash, base = flash_of(image)
    assert made.warnings == ()
    assert values["platoon_car1.x.v2"].address >= 0x2000_0000
    assert all(g.limits[0] <= g.read(flash, base) <= g.limits[1] for g in gains.values())
    assert gains["Ad_s1_v1"].read(flash, base) == pytest.approx(0.01, rel=1e-4)
    assert (gains["Ad_s1_v1"].unit, gains["h_gamma_v2"].unit) == ("m/(m/s)", "m/s")

    Ld, gain = design.sampling.Ld[0][:3].copy(), gains["Ld_s1_s1"]
    assert gain.read(flash, base) == pytest.approx(Ld[0, 0], rel=1e-4)
    outputs = np.array([[150 + 0.2 * tick, 20] for tick in range(40)])
    before = predicted(design, Ld, outputs)
    Ld[0, 0] /= 2
    gain.write(flash, base, Ld[0, 0])
    (tmp_path / "tuned.elf").write_bytes(flash)
    after = own_states(board, firmware, program, tmp_path / "tuned.elf", outputs)
    assert after == pytest.approx(predicted(design, Ld, outputs), abs=0.02)
    assert np.abs(after - before).max() > 10

    again = duio.export(design, made.path, numbers=numbers, elf=tmp_path / "tuned.elf")
    assert "1 of the" in again.warnings[0]


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_kalman_gains_are_read_at_their_addresses(designs, tmp_path, parse, numbers):
    design = designs("kalman")
    image = link(design, tmp_path, "-g", numbers=numbers)
    gains, _ = parse(duio.export(design, tmp_path / "a.a2l", numbers=numbers, elf=image).path)
    flash, base = flash_of(image)
    network = design.sampling.network
    expected = {
        "Ld_s2_s2": -network.warm[1].L[3, 0],
        "Ld_start_v2_v2": -network.start[1].L[4, 1],
        "K_car1_s1_s1": network.warm[1].K[0][0, 0],
        "Ku_car3_u3_a3": network.warm[1].K[2][13, 8],
    }
    assert {name: gains[name].read(flash, base) for name in expected} == pytest.approx(
        expected, rel=1e-4
    )


FILL = """
#include <stdio.h>
#include "platoon_car2_app.h"
static platoon_car2_app_t mine;
int main(void)
{
    mine.observer.x[PLATOON_CAR2_X_V3] = VALUE(x, PLATOON_CAR2_X_V3, -21.5f);
    mine.observer.uhat[PLATOON_CAR2_UHAT_U4] = 3;
    mine.observer.tick = 77;
    mine.observer.dropped[PLATOON_CAR2_STALE] = 5;
    mine.observer.restarts = 9;
    mine.observer.reading[PLATOON_CAR2_Y_V2] = PLATOON_CAR2_READING_OUTLIER;
    printf("%lu", (unsigned long)&mine);
    for (size_t k = 0; k < sizeof mine; k++) {
        printf(" %d", ((unsigned char *)&mine)[k]);
    }
    return 0;
}
"""


def link(design, folder, *flags, numbers="float32", calibration=True):
    node = duio.generate(design, folder, numbers=numbers, calibration=calibration).folders["car2"]
    (node / "main.c").write_text(FILL)
    value = "v" if numbers == "float32" else "platoon_car2_x_from_float(k, v)"
    run(
        tool("gcc"),
        "-no-pie",
        f"-DVALUE(x, k, v)={value}",
        *flags,
        *sources(node),
        "-o",
        folder / "image",
    )
    return folder / "image"


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_measurements_read_what_the_c_wrote(designs, tmp_path, parse, numbers):
    image = link(designs(), tmp_path, "-g", numbers=numbers)
    _, values = parse(duio.export(designs(), tmp_path / "a.a2l", numbers=numbers, elf=image).path)
    base, *memory = map(int, run(image).split())
    found = {name: v for name, entry in values.items() if (v := entry.read(bytes(memory), base))}
    assert found == {
        "platoon_car2.x.v3": -21.5,
        "platoon_car2.uhat.u4": 3 * values["platoon_car2.uhat.u4"].factor,
        "platoon_car2.tick": 77,
        "platoon_car2.dropped.stale": 5,
        "platoon_car2.restarts": 9,
        "platoon_car2.reading.v2": 3,
    }
    assert values["platoon_car2.x.v3"].unit == "m/s"


def test_without_debugging_information_the_observer_is_named(designs, tmp_path):
    image, path = link(designs(), tmp_path), tmp_path / "a.a2l"
    assert "--symbol" in duio.export(designs(), path, elf=image).warnings[0]
    assert "MEASUREMENT" not in path.read_text()
    assert duio.export(designs(), path, elf=image, symbol="mine").warnings == ()
    assert 'SYMBOL_LINK "mine" 0' in path.read_text()
    for keys, said in [
        ({"symbol": "theirs"}, "no variable"),
        ({"numbers": "fixed32"}, "not the table of design"),
        ({"node": "car1"}, "no table platoon_car1_gains"),
    ]:
        with pytest.raises(duio.InputError, match=said):
            duio.export(designs(), path, elf=image, **keys)
    image.write_bytes(image.read_bytes()[:3000])
    with pytest.raises(duio.InputError, match="damaged"):
        duio.export(designs(), path, elf=image)


def test_an_image_with_folded_gains_is_refused(designs, tmp_path):
    with pytest.raises(duio.InputError, match="--calibration"):
        duio.export(designs(), tmp_path / "a.a2l", elf=link(designs(), tmp_path, calibration=False))


def test_names_and_units_stay_text(tmp_path, parse):
    _, values = parse(duio.export(awkward(), tmp_path / "odd.a2l").path)
    units = [entry.unit for name, entry in values.items() if ".x." in name]
    assert units == ["°C", "in'", "Ω"] * 2


@pytest.mark.parametrize("flags", [[], ["-g"]], ids=["by name", "by type"])
@pytest.mark.parametrize(
    ("file", "outside", "inside", "symbol"),
    [
        ("main.cpp", "static T NAME;", "", None),
        ("main.cpp", "namespace { T NAME; }", "", "NAME"),
        ("main.cpp", "namespace ecu { static T NAME; } using ecu::NAME;", "", "ecu::NAME"),
        ("main.cpp", "", "static T NAME;", None),
        ("main.c", "", "static T NAME;", None),
    ],
)
def test_a_static_observer_is_found_in_cpp_too(
    cart, tmp_path, file, outside, inside, symbol, flags
):
    design, folder, objects = cart
    name = "mine" if flags else "small_only_app"
    main = f"int main() {{ {inside} return NAME.observer.tick; }}"
    text = f'#include "small_only_app.h"\n{outside}\n{main}'
    (tmp_path / file).write_text(text.replace("NAME", name).replace(" T ", " small_only_app_t "))
    image = tmp_path / "image"
    run(tool("gcc"), *flags, "-no-pie", f"-I{folder}", tmp_path / file, objects, "-o", image)
    (line,) = (line for line in run(tool("nm"), image).splitlines() if name in line)
    for given in {None, symbol and symbol.replace("NAME", name)}:
        made = duio.export(design, tmp_path / "a.a2l", elf=image, symbol=given)
        assert made.warnings == ()
        assert f"ECU_ADDRESS 0x{int(line.split()[0], 16):08X}" in made.path.read_text()


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    design = duio.design(SHAPES["one node"])
    folder = duio.generate(design, tmp_path_factory.mktemp("cart"), calibration=True).folders[
        "only"
    ]
    run(tool("gcc"), "-c", folder / "small_only_gains.c", "-o", folder.with_name("gains.o"))
    return design, folder, folder.with_name("gains.o")


def test_it_merges_into_an_ecus_own_as_the_manual_says(designs, tmp_path, parse):
    ours = duio.export(designs(), tmp_path / "duio.a2l", node="car2").path
    part = ours.read_text().partition("/end MOD_PAR")[2].partition("/end MODULE")[0]
    names = re.findall(r"/begin (?!REF_)\w+ (\S+)", part)
    assert names
    assert all(name.startswith("platoon_car2") for name in names)
    own = """ASAP2_VERSION 1 61 /begin PROJECT ecu "" /begin MODULE engine ""
        /begin MOD_COMMON "" BYTE_ORDER MSB_LAST /end MOD_COMMON"""
    (tmp_path / "ecu.a2l").write_text(f"{own}{part}/end MODULE /end PROJECT\n")
    merged, alone = parse(tmp_path / "ecu.a2l"), parse(ours)
    assert [set(group) for group in merged] == [set(group) for group in alone]
