"""duio build: its files, its refusals, the Arduino library, and boards of the user's own."""

import configparser
import json
import re
import shutil
import subprocess
from dataclasses import replace
from zlib import crc32

import pytest
from intelhex import IntelHex
from typer.testing import CliRunner

import duio
from boards.counting_node import OPTIONS, board, firmware, needs, running, step
from duio.boards import build_image, connect, emulate, find_board
from duio.boards.arduino import find_core
from duio.boards.binary import usage
from duio.boards.sources import FIRMWARE
from duio.cli import app
from outside import tool
from platoon_benchmark import platoon

BINUTILS = {"stm32f4": "arm-none-eabi", "microbit": "arm-none-eabi", "arduino": "avr"}


@pytest.fixture(scope="module")
def design():
    return duio.design(platoon())


def contents(folder):
    return {p.relative_to(folder): crc32(p.read_bytes()) for p in folder.rglob("*") if p.is_file()}


@pytest.mark.campaign
@pytest.mark.parametrize("name", BINUTILS)
def test_the_files_and_sizes_are_those_of_binutils_and_the_same_anywhere(
    name, design, tmp_path, monkeypatch
):
    needs(name)
    (node,) = duio.build(design, tmp_path / "a", board=name, nodes=["car2"]).nodes
    elf, hex_file, bin_file = node.files[:3]
    copy = [tool(f"{BINUTILS[name]}-objcopy"), "-O", "ihex", elf, tmp_path / "theirs.hex"]
    subprocess.run(copy, check=True)
    ours, theirs = IntelHex(str(hex_file)), IntelHex(str(tmp_path / "theirs.hex"))
    assert ours.segments() == theirs.segments()
    assert crc32(ours.tobinstr()) == crc32(theirs.tobinstr()) == crc32(bin_file.read_bytes())
    sizes = subprocess.check_output([tool(f"{BINUTILS[name]}-size"), elf]).splitlines()[1]
    text, data, bss = map(int, sizes.split()[:3])
    assert node.used.flash == pytest.approx(text + data, abs=16)
    assert node.used.ram == data + bss + 1024 * (name == "arduino")
    monkeypatch.setenv("DUIO_CACHE", str(tmp_path / "another cache"))
    duio.build(design, tmp_path / "b", board=name, nodes=["car2"])
    assert contents(tmp_path / "a") == contents(tmp_path / "b")


@pytest.mark.campaign
@pytest.mark.parametrize("name", ["native", "micropython", *BINUTILS])
def test_only_our_own_files_are_overwritten(name, design, tmp_path):
    needs(name)
    (node,) = duio.build(design, tmp_path, board=name, nodes=["car1"]).nodes
    duio.build(design, tmp_path, board=name, nodes=["car1"])
    for path in node.files[:3]:
        ours = path.read_bytes()
        path.write_text(":0100000041BE\n:00000001FF\n")
        with pytest.raises(duio.InputError, match="duio did not generate it"):
            duio.build(design, tmp_path, board=name, nodes=["car1"])
        path.write_bytes(ours)


@pytest.mark.parametrize(("name", "ram"), [("microbit", 16384), ("arduino", 8192)])
def test_a_node_that_does_not_fit_is_refused_with_the_numbers(name, ram):
    needs(name)
    kind, small = find_board(name), 1000
    used = usage(kind, build_image(kind, firmware(size=small))).ram
    large = small + (ram - used) // 3 + 100
    with pytest.raises(duio.DesignError, match=f"car1 does not fit.*there are {ram}") as caught:
        build_image(kind, firmware(size=large))
    needed = int(re.search(r"needs (\d+) bytes of RAM", str(caught.value))[1])
    assert needed == pytest.approx(used + 3 * (large - small), abs=48)
    with pytest.raises(duio.DesignError, match="does not fit"):
        build_image(kind, firmware(size=40_000))


@pytest.mark.parametrize("name", BINUTILS)
def test_a_real_port_carries_long_frames_and_times_its_steps(name):
    with board(name, size=900) as port, running(port) as connection:
        assert connection.hello.board == name
        seconds = []
        for count, payload in enumerate([bytes(range(256)), b"\n\r\x03\x11\x13", b"\xff" * 900]):
            assert step(connection, payload) == count + 1
            seconds.append(connection.step_seconds)
    assert (max(seconds) > 0) == (name != "arduino")  # QEMU lacks the timer behind micros().


def test_the_microbits_usb_bridge_makes_each_of_its_rates():
    for baud in find_board("microbit").bauds:
        divisor = 48_000_000 // (16 * baud) // 2  # as DAPLink sets the KL26's UART
        assert 1_500_000 / divisor == pytest.approx(baud, rel=0.005)


@pytest.mark.parametrize("compiler", [None, "arm-none-eabi-gcc -O1"])
def test_three_nops_follow_each_wfi_of_the_stm32(compiler):
    tool("arm-none-eabi-gcc")
    image = build_image(find_board("stm32f4"), firmware(), compiler)
    listing = subprocess.check_output([tool("arm-none-eabi-objdump"), "-d", image], text=True)
    names = re.findall(r"^ *\w+:\t[^\t]+\t(\S+)", listing, re.MULTILINE)
    following = {tuple(names[k + 1 : k + 4]) for k, name in enumerate(names) if name == "wfi"}
    assert following == {("nop", "nop", "nop")}


@pytest.mark.slow
def test_the_arduino_ides_builder_takes_the_sketchbook_as_it_is(design, tmp_path):
    needs("arduino")
    built = duio.build(design, tmp_path, board="arduino", nodes=["car1", "car2"])
    project = configparser.ConfigParser()
    project.read(tmp_path / "car2/platformio.ini")
    sketch, libraries = (
        tmp_path / "car2" / project["platformio"][k] for k in ("src_dir", "lib_dir")
    )
    (tmp_path / "out").mkdir()
    command = [tool("arduino-builder"), "-compile", "-fqbn", "arduino:avr:mega:cpu=atmega2560"]
    command += ["-hardware", find_core().parents[1], "-hardware", "/usr/share/arduino-builder"]
    command += ["-tools", "/usr/bin", "-build-path", tmp_path / "out"]
    command += ["-libraries", tmp_path / "car1/libraries", "-libraries", libraries]
    # Debian's core uses this macro, which Debian's avr-gcc lacks in C++, whatever the sketch.
    command += ["-prefs", "compiler.cpp.extra_flags=-DDECIMAL_DIG=9"]
    subprocess.run([*command, sketch / f"{sketch.name}.ino"], check=True)
    (image,) = (tmp_path / "out").glob("*.elf")
    arduino = find_board("arduino")
    kind = replace(find_board("native"), emulator=lambda _: arduino.emulator(image))
    with emulate([(kind, firmware())], OPTIONS) as (port,), connect(port, "car2", OPTIONS) as link:
        assert (link.hello.node, link.hello.design_hash) == ("car2", built.design_hash)


def test_without_the_avr_core_the_sketch_is_still_written(design, tmp_path, monkeypatch):
    monkeypatch.setenv("DUIO_ARDUINO_CORE", str(tmp_path))
    with pytest.raises(duio.BoardError) as caught:
        duio.build(design, tmp_path, board="arduino")
    assert "The sketches are in" in caught.value.__notes__[0]
    assert len(list(tmp_path.rglob("*.ino"))) == 4


@pytest.fixture
def own(tmp_path):
    return shutil.copytree(FIRMWARE / "microbit", tmp_path / "my board")


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_folder_of_the_users_own_is_a_board(own):
    needs("microbit")
    edit(own / "duio_port.c", '"microbit"', '"mine"')
    with board(str(own)) as port, running(port) as connection:
        assert (connection.hello.board, step(connection)) == ("mine", 1)
    edit(own / "board.toml", '[qemu]\nmachine = "microbit"', "")
    with pytest.raises(duio.InputError, match="give its --port"), board(str(own)):
        pass
    edit(own / "duio_board.ld", "256K", "0x400")
    with pytest.raises(duio.DesignError, match=r"needs \d+ bytes of flash, and there are 1024"):
        build_image(find_board(own), firmware())


def test_another_avr_is_a_folder_with_its_numbers(tmp_path):
    needs("uno")
    own = shutil.copytree(FIRMWARE / "uno", tmp_path / "pro-mini")
    with board(str(own), size=100) as port, running(port) as connection:
        assert (step(connection), connection.hello.board) == (1, "pro-mini")


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("core =", "cpu =", "cpu is no key"),
        ("cortex-m0", "z80", "core must be one of"),
        ("cortex-m0", "avr", r"\[avr\] needs mcu"),
        ("1200,", '"1200",', "bauds must be a list of whole numbers"),
        ("[qemu]", "[qemu]\nuart = -1", "qemu.uart must be a whole number"),
        ('machine = "microbit"', "", "needs a machine"),
        ('"hex"', '"uf2"', "flash.drive must be"),
        ("0d28:0204:9900", "daplink", "flash.usb has 'daplink'"),
        ("[flash]", "[flash", "line"),
    ],
)
def test_a_wrong_description_is_refused_by_key(own, old, new, message):
    edit(own / "board.toml", old, new)
    with pytest.raises(duio.InputError, match=rf"board\.toml: .*{message}"):
        find_board(own)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"board": "microbit", "baud": 460800}, "cannot run at 460800 baud.*250000"),
        ({"board": "microbit", "nodes": ["car9"]}, "no node 'car9'"),
        ({"board": "micropython", "calibration": True}, "in C only"),
        ({"board": FIRMWARE / "server"}, r"has no board\.toml"),
    ],
)
def test_wrong_options_are_refused_before_anything_is_written(design, tmp_path, options, message):
    with pytest.raises(duio.InputError, match=message):
        duio.build(design, tmp_path, **options)
    assert contents(tmp_path) == {}


@pytest.mark.slow
def test_the_command_reports_sizes_and_refuses_an_unstable_design(tmp_path):
    spec = tmp_path / "spec.toml"
    spec.write_text('name = "p"\nperiod = 0.01\n[platoon]\nvehicles = 4\n')
    words = ["build", str(spec), "--board=microbit", "--node=car1", "-o", str(tmp_path)]
    (node,) = json.loads(CliRunner().invoke(app, [*words, "--json"]).stdout)["nodes"]
    assert node["flash_bytes"] == (tmp_path / "car1/car1.bin").stat().st_size
    assert f"{node['ram_bytes']} of 16384" in CliRunner().invoke(app, words).stdout
    words += ["--set", "design.scheme=explicit"]
    assert CliRunner().invoke(app, words).exit_code == 2
    assert CliRunner().invoke(app, [*words, "--force"]).exit_code == 0
