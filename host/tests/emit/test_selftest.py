"""The self-test passes under every compiler, and fails when the code is wrong."""

import re

import pytest
import unicorn
from elftools.elf.elffile import ELFFile
from unicorn import arm_const as arm

import duio
from duio_codegen.calibration import GainTable
from emit.generated_node import ROOT, SANITIZE, STRICT, awkward, on_bus, run, selftest, sources
from outside import tool
from platoon_benchmark import platoon
from systems import REAL_WORLD, design_of

STEP, RECEIVE, SEND, FRAMES, GAINS, CRC = 1, 2, 4, 8, 16, 32
M4F = ["-mcpu=cortex-m4", "-mfpu=fpv4-sp-d16", "-mfloat-abi=hard", "-O2"]


def car2(design, folder, **keys):
    return duio.generate(design, folder, **keys).folders["car2"]


def edit(path, old, new):
    text, count = re.subn(old, new, path.read_text(), count=1)
    assert count
    path.write_text(text)


@pytest.mark.campaign
@pytest.mark.parametrize("compiler", ["gcc", "clang"])
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_it_passes_at_every_level(designs, tmp_path, compiler, numbers):
    folder = car2(designs(), tmp_path, numbers=numbers)
    assert [selftest(folder, f"-O{level}", compiler=compiler) for level in range(4)] == [0] * 4


def example(name):
    return ROOT / "examples" / name / "spec.toml"


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("source", "numbers"),
    [
        (platoon(period=0.001, design={"scheme": "explicit"}), "float32"),
        (platoon(design={"scheme": "routed"}, can={"fd": False}), "fixed32"),
        (platoon(vehicles=1), "float32"),
        (platoon(vehicles=6, network={"message_period": 0.02}), "fixed32"),
        (example("ring"), "float32"),
        (example("tanks"), "fixed32"),
        (example("microgrid"), "float32"),
        (awkward(), "float32"),
    ],
    ids=["explicit", "routed", "alone", "six", "ring", "tanks", "microgrid", "awkward"],
)
def test_it_passes_for_other_designs_under_sanitizers(tmp_path, source, numbers):
    made = duio.generate(source, tmp_path, numbers=numbers, calibration=True)
    assert selftest(list(made.folders.values())[-1], *SANITIZE) == 0


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("name", REAL_WORLD)
def test_and_for_kalman_discrete_plants_and_one_way_links(tmp_path, name, numbers):
    spec, node = REAL_WORLD[name]
    made = duio.generate(
        design_of(spec), tmp_path, numbers=numbers, calibration=numbers == "float32"
    )
    assert selftest(list(made.folders.values())[node], *SANITIZE) == 0


def on_arm(folder, flags):
    """Link with the toolchain's own libraries, and call main() on an emulated core."""
    image = folder.with_name("selftest.elf")
    options = [*flags, "-DDUIO_SELFTEST_MAIN", "--specs=nosys.specs"]
    run(tool("arm-none-eabi-gcc"), *options, *sources(folder), "-o", image)
    cpu = unicorn.Uc(unicorn.UC_ARCH_ARM, unicorn.UC_MODE_THUMB if flags else unicorn.UC_MODE_ARM)
    cpu.ctl_set_cpu_model(arm.UC_CPU_ARM_CORTEX_M4 if flags else arm.UC_CPU_ARM_926)
    cpu.mem_map(0, 1 << 20)
    with image.open("rb") as file:
        elf = ELFFile(file)
        for segment in elf.iter_segments("PT_LOAD"):
            cpu.mem_write(segment["p_vaddr"], segment.data())
        main = elf.get_section_by_name(".symtab").get_symbol_by_name("main")[0]["st_value"]
    end = 0x1000
    cpu.reg_write(arm.UC_ARM_REG_SP, 1 << 20)
    cpu.reg_write(arm.UC_ARM_REG_LR, end | main & 1)
    cpu.emu_start(main, end, count=10**9)
    assert cpu.reg_read(arm.UC_ARM_REG_PC) == end
    return cpu.reg_read(arm.UC_ARM_REG_R0)


@pytest.mark.parametrize("flags", [[], M4F], ids=["default", "m4f"])
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_it_passes_on_arm(designs, tmp_path, numbers, flags):
    assert on_arm(car2(designs(), tmp_path, numbers=numbers), flags) == 0


def test_it_notices_fused_multiply_adds(designs, tmp_path):
    folder = car2(designs(), tmp_path)
    edit(folder / "platoon_car2_arithmetic.h", "fp-contract=off", "fp-contract=fast")
    assert on_arm(folder, M4F) & STEP


ALTER_EACH_GAIN = """
#include <stdio.h>
#include "platoon_car2_selftest.h"
int main(void)
{
    static platoon_car2_t scratch;
    REAL *gains = (REAL *)&platoon_car2_gains;
    for (size_t k = 0; k < sizeof platoon_car2_gains / sizeof *gains; k++) {
        REAL kept = gains[k];
        gains[k] -= kept / 100;
        printf("%d ", gains[k] == kept ? -1 : platoon_car2_selftest(&scratch));
        gains[k] = kept;
    }
    return platoon_car2_selftest(&scratch);
}
"""


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_one_percent_on_any_gain_changes_the_steps(designs, tmp_path, scheme, numbers):
    """Not only the table's checksum: folded constants have none."""
    made = duio.generate(designs(scheme), tmp_path, numbers=numbers, calibration=True)
    folder, real = made.folders["car2"], "float" if numbers == "float32" else "int32_t"
    (folder / "main.c").write_text(ALTER_EACH_GAIN)
    edit(folder / "platoon_car2.h", "const platoon_car2_gains_t", "platoon_car2_gains_t")
    edit(folder / "platoon_car2_gains.c", "const platoon_car2_gains_t", "platoon_car2_gains_t")
    run(tool("gcc"), "-O1", f"-DREAL={real}", *sources(folder), "-o", tmp_path / "alter")
    results = list(map(int, run(tmp_path / "alter").split()))
    arrays = GainTable(made.programs[1]).arrays
    gains = [(name, gain) for name, gains in arrays.items() for gain in gains]
    assert all(result > 0 and result & GAINS for result in results)
    seen = [r & STEP for (name, gain), r in zip(gains, results, strict=True) if acts(name, gain)]
    assert len(seen) > 0.6 * len(gains)
    assert all(seen), [g for g, r in zip(gains, results, strict=True) if acts(*g) and not r & STEP]


def acts(name, gain):
    """Whether a gain of car2 can reach its estimate at all."""
    nobody_heard = name == "leak" and gain.row == "0 heard"
    own_vehicle_in_a_message = "_late" in name and gain.row in ("s2", "v2", "a2")
    below_rounding = abs(gain.raw * gain.resolution) < 1e-6
    return not (nobody_heard or own_vehicle_in_a_message or below_rounding)


@pytest.mark.parametrize(
    ("file", "old", "new", "part"),
    [
        ("platoon_car2.c", r"0\.01f", "0.01001f", STEP),
        ("platoon_car2_link.c", r"ahead == 0u", "ahead == 9u", RECEIVE),
        ("platoon_car2_link.c", r"> DUIO_MAX_LATE\b", "> 2u * DUIO_MAX_LATE", RECEIVE),
        ("platoon_car2_link.c", r"_WARM : \(uint32_t\)0u", "_WARM : 2u", SEND),
        ("platoon_car2_can.c", r"0x108uL", "0x109uL", FRAMES),
        ("duio_can.h", r"\] = frame->data\[k\]", "] = frame->data[0]", FRAMES),
    ],
)
def test_it_names_the_part_that_is_wrong(designs, tmp_path, file, old, new, part):
    folder = car2(on_bus(designs(), fd=False), tmp_path)
    edit(folder / file, old, new)
    assert selftest(folder) & part


def test_it_builds_where_int_has_16_bits(designs, tmp_path):
    folder = car2(on_bus(designs(), fd=False), tmp_path, numbers="fixed32")
    code = [path for path in sources(folder) if re.search("_(app|can|selftest)$", path.stem)]
    run(tool("avr-gcc"), "-mmcu=atmega2560", "-Os", *STRICT, "-c", *code, cwd=tmp_path)
    assert len(list(tmp_path.glob("*.o"))) == 3


OWN_CRC = """
#include <stddef.h>
#include <stdint.h>
static inline uint16_t unit(const uint8_t *bytes, size_t size)
{
    unsigned crc = START;
    for (size_t k = 0; k < 8 * (SIZE); k++) {
        crc = (crc << 1) ^ ((((crc >> 15) ^ ((unsigned)bytes[k / 8] >> (7 - k % 8))) & 1) * 0x1021);
    }
    return (uint16_t)crc;
}
"""


@pytest.mark.parametrize(
    ("start", "size", "failed"),
    [
        ("0xFFFF", "size", 0),
        ("0", "size", CRC | RECEIVE | SEND | STEP),
        ("0xFFFF", "size - (size_t)((uintptr_t)bytes % 4 == 1 && size % 4 == 2)", CRC),
    ],
    ids=["right", "another start", "wrong at one size and address"],
)
def test_an_integrators_own_crc_is_used_and_checked(designs, tmp_path, start, size, failed):
    folder, header = car2(designs(), tmp_path), tmp_path / "unit.h"
    header.write_text(OWN_CRC.replace("START", start).replace("SIZE", size))
    assert selftest(folder, "-include", header, "-DDUIO_CRC16=unit") == failed


@pytest.mark.parametrize("ticks", [3, 9, 27])
def test_a_wrong_stride_shows(tmp_path, ticks):
    folder = car2(platoon(period=0.001, duration=0.1, settle=0), tmp_path)
    edit(folder / "platoon_car2.c", f"left -= {ticks}u", f"left -= {ticks - 1}u")
    assert selftest(folder) & STEP
