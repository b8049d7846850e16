"""Boards of PlatformIO. Its toolchains cannot be installed for a test, so it has a stand-in."""

import configparser
import json
import subprocess
from dataclasses import replace
from pathlib import Path

import pytest

import duio
from boards.counting_node import OPTIONS, needs
from duio.boards import emulate, find_board, platformio, tools
from duio.boards.arduino import find_core
from duio.boards.devices import Device
from duio.boards.sources import FIRMWARE
from duio.workflows.build import jobs_for
from outside import tool
from platoon_benchmark import platoon

LISTED = [
    {"id": "feather_x", "platform": "nordicnrf52", "frameworks": ["arduino"]},
    {"id": "feather_y", "platform": "riscv_gap", "frameworks": ["pulp-os"]},
    {"id": "esp32-c6-devkitc-1", "platform": "espressif32", "frameworks": ["espidf"]},
]
SIZES = """\
RAM:   [=         ]   6.6% (used 21464 bytes from 327680 bytes)
Flash: [==        ]  20.4% (used 267005 bytes from 1310720 bytes)"""
ESP32 = Device("/nowhere/ttyUSB0", "0001", "10c4:ea60", "CP2102")
ESP32_S3 = Device("/nowhere/ttyACM0", "F4:12", "303a:1001", "USB JTAG/serial debug unit")
TEENSY = Device("/nowhere/ttyACM1", "1234", "16c0:0483", "USB Serial")

pytestmark = pytest.mark.usefixtures("usb")


@pytest.fixture(scope="module")
def design():
    return duio.design(platoon())


@pytest.fixture(autouse=True)
def pio(stand_in):
    """No test here reaches this computer's own PlatformIO."""
    return stand_in("pio", f"{json.dumps(LISTED)}\n{SIZES}")


def environment(folder):
    project = configparser.ConfigParser()
    project.read(Path(folder, "platformio.ini"))
    return dict(project[project.sections()[-1]])


def planned(design, board, **options):
    (step,) = duio.flash(design, "car1", board=board, dry_run=True, **options).steps
    return step.split()


def test_the_users_platformio_builds_each_project(design, pio, tmp_path):
    built = duio.build(design, tmp_path / "a b", board="pio:feather_x", nodes=["car2"])
    (node,) = built.nodes
    assert json.loads(pio.read_text()) == ["run", "--project-dir", str(node.folder)]
    assert environment(node.folder) == {
        "platform": "nordicnrf52",
        "board": "feather_x",
        "framework": "arduino",
        "build_flags": "-ffp-contract=off",
    }
    assert (built.board, node.used.flash, node.capacity.ram) == ("pio:feather_x", 267005, 327680)


@pytest.mark.parametrize(
    ("board", "platform"),
    [
        ("esp32dev", "espressif32"),
        ("pico", "raspberrypi"),
        ("teensy41", "teensy"),
        ("nucleo_g474re", "ststm32"),
        ("atmelsam/due", "atmelsam"),
        ("due", None),
    ],
)
def test_without_platformio_the_project_is_still_written(
    design, board, platform, tmp_path, monkeypatch
):
    absent = replace(tools.PLATFORMIO, programs=("no-pio",), module="")
    monkeypatch.setattr(platformio, "PLATFORMIO", absent)
    with pytest.raises(duio.BoardError, match="pip install platformio") as caught:
        duio.build(design, tmp_path, board=f"pio:{board}")
    assert len(list(tmp_path.rglob("*.ino"))) == 4
    assert environment(tmp_path / "car3").get("platform") == platform
    assert ("pio:PLATFORM/ID" in caught.value.__notes__[-1]) == (platform is None)


@pytest.mark.parametrize(
    ("board", "options", "message"),
    [
        ("pio:feather", {}, "lists no board feather. It has feather_x, feather_y"),
        ("pio:feather_y", {}, "no Arduino core"),
        ("pio:esp32-c6-devkitc-1", {}, "no Arduino core.*pioarduino"),
        ("pio:", {}, "There is no board"),
        ("pio:uno\nextra_scripts = x.py", {}, "There is no board"),
        ("pio:--help", {}, "There is no board"),
        ("pio:pico", {"baud": 1200}, "cannot run at 1200 baud"),
    ],
)
def test_a_wrong_board_is_refused_before_anything_is_written(
    design, tmp_path, board, options, message
):
    with pytest.raises(duio.InputError, match=message):
        duio.build(design, tmp_path / "out", board=board, **options)
    assert not (tmp_path / "out").exists()


def test_an_esp32_gets_its_serial_on_the_socket_that_is_plugged_in(design, usb):
    usb += [ESP32, ESP32_S3]
    for device in usb:
        words = planned(design, "pio:esp32-s3-devkitc-1", serial=device.serial)
        assert words[-4:] == ["--target", "upload", "--upload-port", device.port]
        flags = environment(words[3])["build_flags"]
        assert ("-DARDUINO_USB_CDC_ON_BOOT=1" in flags) == (device is ESP32_S3)


def test_no_upload_can_reach_another_board(design, usb):
    assert "not confirmed" in duio.flash(design, "car1", board="pio:teensy41").warnings[0]
    usb += [TEENSY, ESP32]
    assert planned(design, "pio:teensy41", port=TEENSY.port)[-1] == TEENSY.port
    with pytest.raises(duio.InputError, match="Name the board's port"):
        duio.flash(design, "car1", board="pio:teensy41")
    with pytest.raises(duio.InputError, match="cannot be given the port"):
        duio.flash(design, "car1", board="pio:uno", port="/dev/tty$(id)")
    usb.append(replace(TEENSY, port="/nowhere/ttyACM2", serial="5678"))
    with pytest.raises(duio.InputError, match=r"(?s)Unplug all but one.*1234.*5678"):
        duio.flash(design, "car1", board="pio:teensy41", port=TEENSY.port)


@pytest.mark.slow
def test_the_projects_firmware_confirms_the_flash_and_passes_a_run(tmp_path):
    needs("arduino")
    design, name = duio.design(platoon(duration=1, settle=0.9)), "pio:megaatmega2560"
    (node,) = duio.build(design, tmp_path, board=name, nodes=["car2"]).nodes
    core, library = find_core(), node.folder / "libraries/platoon_car2/src"
    words = [tool("avr-gcc"), "-mmcu=atmega2560", "-DF_CPU=16000000L", "-DARDUINO_ARCH_AVR", "-Os"]
    words += [
        *environment(node.folder)["build_flags"].split(),
        "-w",
        "-std=gnu++11",
        "-std=gnu11",
        "-DDECIMAL_DIG=9",
    ]
    words += [f"-I{each}" for each in (core / "cores/arduino", core / "variants/mega", library)]
    parts = ("main.cpp", "abi.cpp", "hooks.c", "wiring.c", "HardwareSerial*.cpp", "Print.cpp")
    words += [path for part in parts for path in core.glob(f"cores/arduino/{part}")]
    words += [*library.glob("*.c*"), "-x", "c++", *node.folder.glob("*/*.ino")]
    words += ["-ffunction-sections", "-Wl,--gc-sections", "-o", tmp_path / "firmware.elf"]
    subprocess.run(words, check=True)
    native, mega = find_board("native"), find_board("arduino").emulator(tmp_path / "firmware.elf")
    (job,) = jobs_for(design, native, ["car2"], "float32", False, False)
    with emulate([(replace(native, emulator=lambda _: mega), job.firmware)], OPTIONS) as (port,):
        assert duio.flash(design, "car2", board=name, port=port).hello.board == name
        boards = {"*": "native", "car2": name}
        result = duio.hil(design, board=boards, ports={"car2": port}, line=OPTIONS)
        (profiled,) = [n for n in duio.profile(design, search=[port], ticks=5).nodes if n.port]
        with pytest.raises(duio.InputError, match="has no emulator"):
            duio.hil(design, board=name, ports={"car2": port})
    assert (result.passed, result.nodes[1].board, profiled.name) == (True, name, "car2")


CORE = """
#include <stdint.h>
#include <stdio.h>
static struct {
    void begin(long) {}
    int read() { return -1; }
    size_t write(uint8_t byte) { return write(&byte, 1); }
    size_t write(const uint8_t *bytes, size_t size) { return fwrite(bytes, 1, size, stdout); }
} Serial;
static uint32_t micros() { return 0; }
static void yield() {}
"""


def test_a_write_that_fills_its_last_usb_packet_is_followed_by_a_zero(tmp_path):
    (tmp_path / "Arduino.h").write_text(CORE)
    (tmp_path / "duio_config.h").write_text("#define DUIO_BAUD 9600\n")
    (tmp_path / "duio_node.h").write_text("")
    (tmp_path / "main.cpp").write_text(
        '#include "duio_port.h"\n#include <string.h>\nint main() { uint8_t b[128]; '
        "memset(b, 1, 128); for (int n : (int[]){63, 64, 128}) duio_port_write(b, n); }"
    )
    words = [tool("g++"), "-w", "-I.", f"-I{FIRMWARE / 'server'}", "main.cpp"]
    subprocess.run([*words, FIRMWARE / "arduino" / "duio_port.cpp"], cwd=tmp_path, check=True)
    assert subprocess.check_output(tmp_path / "a.out") == b"\1" * 127 + b"\0" + b"\1" * 128 + b"\0"
