"""Which board and tool are chosen, and what each tool is told. USB and the tools are stand-ins."""

import json
import shlex
import subprocess
import threading
import time
from dataclasses import replace
from pathlib import Path

import pytest
from intelhex import IntelHex
from typer.testing import CliRunner

import duio
from boards.counting_node import board, needs
from duio.boards import LineOptions, devices, emulate, find_board
from duio.boards.devices import Device
from duio.boards.tools import Tool
from duio.cli import app
from duio.workflows.build import jobs_for
from outside import module, tool
from platoon_benchmark import platoon

NUCLEO_A = Device("/nowhere/ttyACM0", "066AFF01", "0483:374b", "STM32 STLink")
NUCLEO_B = Device("/nowhere/ttyACM1", "066BFF02", "0483:374b", "STM32 STLink")
MICROBIT = Device("/nowhere/ttyACM2", "99000001", "0d28:0204", "micro:bit")
MICROBIT_V2 = Device("/nowhere/ttyACM3", "99040001", "0d28:0204", "micro:bit")
MEGA = Device("/nowhere/ttyACM4", "7573", "2341:0042", "Arduino Mega")
ADAPTER = Device("/nowhere/ttyUSB0", "A5002", "0403:6001", "FT232R")
BARE_PROBE = Device(None, "5500AA", None, "ST-LINK/V2")
REAL_DEBUG_PROBES = devices.debug_probes

pytestmark = pytest.mark.usefixtures("usb")


@pytest.fixture(scope="module")
def design():
    return duio.design(platoon())


def planned(design, name="stm32f4", **options):
    return " ".join(duio.flash(design, "car1", board=name, dry_run=True, **options).steps)


@pytest.mark.campaign
@pytest.mark.parametrize(
    ("name", "flasher", "words"),
    [
        ("stm32f4", "openocd", "board/st_nucleo_f4.cfg"),
        ("stm32f4", "pyocd", "load --no-wait"),
        ("stm32f4", "gdb", "extended-remote HOST:PORT"),
        ("stm32f4", "drive", "duio.bin"),
        ("microbit", "openocd", "target/nrf51.cfg"),
        ("microbit", "pyocd", "--target nrf51"),
        ("microbit", "drive", "duio.hex"),
        ("arduino", "avrdude", "-p atmega2560 -c wiring"),
        ("micropython", "mpremote", "main.py :main.py"),
    ],
)
def test_a_dry_run_needs_no_board_and_runs_nothing(design, stand_in, name, flasher, words):
    needs(name)
    log = stand_in({"gdb": "gdb-multiarch"}.get(flasher, flasher))
    assert words in planned(design, name, flasher=flasher)
    assert not log.exists()


@pytest.mark.parametrize(
    ("plugged", "options", "serial"),
    [
        ([NUCLEO_A, MICROBIT, MEGA], {}, "066AFF01"),
        ([NUCLEO_A, NUCLEO_B], {"port": NUCLEO_B.port}, "066BFF02"),
        ([NUCLEO_A, NUCLEO_B], {"serial": "066bff02"}, "066BFF02"),
        ([BARE_PROBE, ADAPTER], {"port": ADAPTER.port}, "5500AA"),
    ],
)
def test_the_probe_that_is_meant_is_named_to_the_tool(design, usb, plugged, options, serial):
    usb += plugged
    assert f"--uid={serial} " in planned(design, flasher="pyocd", **options)
    assert f"adapter serial {serial}'" in planned(design, flasher="openocd", **options)


@pytest.mark.parametrize(
    ("name", "plugged", "options", "message"),
    [
        ("stm32f4", [NUCLEO_A, NUCLEO_B], {}, "(?s)Several probes.*066AFF01.*066BFF02"),
        ("stm32f4", [NUCLEO_A, BARE_PROBE], {}, "Several probes"),
        ("stm32f4", [NUCLEO_A, ADAPTER], {"port": ADAPTER.port}, "not the port of the only probe"),
        ("stm32f4", [NUCLEO_A, NUCLEO_B], {"port": NUCLEO_A.port, "serial": "066BFF02"}, "two"),
        ("microbit", [MICROBIT_V2], {"port": MICROBIT_V2.port}, "is no BBC micro:bit V1"),
        ("microbit", [NUCLEO_A], {"serial": "066AFF01"}, "looks like the board stm32f4"),
        ("arduino", [NUCLEO_A], {"port": NUCLEO_A.port}, "looks like the board stm32f4"),
        ("microbit", [MICROBIT_V2], {}, "No probe of a microbit"),
        ("arduino", [MEGA], {}, "(?s)Name the board's port.*--port /nowhere/ttyACM4 --serial 7573"),
        ("micropython", [MEGA], {"serial": "1"}, "No port has the USB serial number 1"),
        ("stm32f4", [], {"flasher": "avrdude"}, "does not flash the board stm32f4"),
        ("stm32f4", [], {"flasher": "pyocd", "gdb": "3333"}, "both pyocd and gdb"),
        ("stm32f4", [], {"flasher": "openocd", "target": "x"}, "--target is for pyocd"),
        ("stm32f4", [], {"gdb": "| echo"}, "is no GDB server"),
        ("stm32f4", [], {"flasher": "drive"}, "with --drive"),
        ("stm32f4", [], {"drive": Path(__file__).parent}, "not a board's drive"),
        ("virtual-m4f", [], {}, "nothing to flash"),
    ],
)
def test_nothing_is_guessed(design, usb, stand_in, name, plugged, options, message):
    usb += plugged
    logs = [stand_in(program) for program in ("openocd", "pyocd", "avrdude", "mpremote")]
    with pytest.raises(duio.DuioError, match=message):
        duio.flash(design, "car1", board=name, **options)
    assert not any(log.exists() for log in logs)


def test_a_probes_own_port_is_not_opened_unless_it_is_named(design, usb, stand_in):
    usb.append(MICROBIT)
    log = stand_in("pyocd")
    done = duio.flash(design, "car1", board="microbit")
    assert (done.flasher, done.port, done.hello) == ("pyocd", None, None)
    assert "not confirmed" in done.warnings[0]
    words = json.loads(log.read_text())
    assert words == shlex.split(done.steps[0])[1:]
    assert done.design_hash.encode() in IntelHex(words[-1]).tobinstr()


@pytest.mark.slow
def test_the_handshake_confirms_the_node_and_the_hash(design, usb, stand_in):
    stand_in("openocd")
    native, line = find_board("native"), LineOptions(timeout=2)
    (job,) = jobs_for(design, native, ["car1"], "float32", False, False)
    with emulate([(native, job.firmware)], line) as (port,):
        usb.append(Device(port, "066A", "0483:374b", "STM32 STLink"))
        done = duio.flash(design, "car1", board="stm32f4", serial="066A")
        assert (done.port, done.hello.design_hash) == (port, done.design_hash)
        with pytest.raises(duio.BoardError, match="answers as car1, not car2"):
            duio.flash(design, "car2", board="stm32f4", port=port, line=line)
    with board("native") as port, pytest.raises(duio.BoardError, match="stale firmware"):
        duio.flash(design, "car1", board="stm32f4", port=port, serial="1", line=line)


def test_a_tool_that_fails_or_is_missing_says_so(design, stand_in, monkeypatch, tmp_path):
    stand_in("openocd", "Error: open failed", 1)
    with pytest.raises(duio.BoardError, match=r"(?s)car1: openocd ended with.*open failed"):
        duio.flash(design, "car1", board="stm32f4", serial="1")
    stand_in("gdb-multiarch", "Section .text: matched.\nSection .data: MIS-MATCHED!")
    with pytest.raises(duio.BoardError, match="could not write and verify"):
        duio.flash(design, "car1", board="stm32f4", gdb="3333")
    monkeypatch.setenv("PATH", str(tmp_path / "empty"))
    with pytest.raises(duio.BoardError, match=r"openocd is not installed.* install open"):
        duio.flash(design, "car1", board="stm32f4", serial="1", flasher="openocd")


@pytest.mark.parametrize("name", ["stm32f4", "microbit"])
def test_the_real_openocd_reads_the_scripts_and_takes_odd_text_as_one_word(design, name):
    tool("openocd")
    words = shlex.split(planned(design, name, flasher="openocd", serial='a b; [exit] $x "{'))
    # In place of `program`, which would look for the probe.
    words[-1:] = [words[-1].replace("program", "echo [list", 1) + "]", "-c", "shutdown"]
    words.insert(-4, "-c")
    words.insert(-4, next(w for w in words if "serial" in w).replace("adapter serial", "echo"))
    said = subprocess.run(words, capture_output=True, text=True, check=True).stderr
    assert 'a b; [exit] $x "{\n' in said
    assert "image.hex verify reset exit" in said


@pytest.mark.parametrize(
    ("name", "old"), [("stm32f4", "hla_serial"), ("microbit", "cmsis_dap_serial")]
)
def test_openocd_before_0_12_gets_its_drivers_own_command(design, stand_in, name, old):
    real = tool("openocd")
    stand_in("openocd", "Open On-Chip Debugger 0.11.0-rc2")
    words = shlex.split(planned(design, name, flasher="openocd", serial="a b"))
    assert not any("adapter serial" in word for word in words)
    spy = ["-c", f"proc {old} {{number}} {{echo chose:$number}}"]
    said = subprocess.run(
        [real, *spy, *words[1:-1], "shutdown"], capture_output=True, text=True, check=True
    )
    assert "chose:a b\n" in said.stderr


def test_a_board_that_returns_under_another_name_is_confirmed_there(design, usb, monkeypatch):
    native, line = find_board("native"), LineOptions(timeout=1)
    (job,) = jobs_for(design, native, ["car1"], "float32", False, False)
    options = {"board": "stm32f4", "flasher": "openocd", "port": NUCLEO_A.port}
    with emulate([(native, job.firmware)], line) as (port,):
        for after in ([replace(NUCLEO_A, port=port)], []):
            usb[:] = [NUCLEO_A]
            monkeypatch.setattr(Tool, "run", lambda *_, a=after: usb.__setitem__(slice(None), a))
            if after:
                done = duio.flash(design, "car1", **options)
                assert done.warnings == (f"The board on {NUCLEO_A.port} came back as {port}.",)
                assert (done.port, done.hello.node) == (port, "car1")
            else:
                with pytest.raises(duio.BoardError, match="did not come back"):
                    duio.flash(design, "car1", line=line, **options)


def test_the_real_pyocd_parses_the_command(design):
    module("pyocd")
    from pyocd.__main__ import PyOCDTool

    words = shlex.split(planned(design, "microbit", serial="9900", target="nrf51822"))
    parsed = PyOCDTool().build_parser().parse_args(words[words.index("load") :])
    assert (parsed.unique_id, parsed.target_override, parsed.no_wait) == ("9900", "nrf51822", True)


@pytest.mark.parametrize("fails", [False, True])
def test_a_drive_takes_the_image_and_its_verdict_is_read(design, tmp_path, fails):
    (tmp_path / "DETAILS.TXT").touch()
    image, taken = tmp_path / "duio.hex", []

    def probe():
        while not (image.exists() and image.read_text().endswith(":00000001FF\n")):
            time.sleep(0.01)
        taken.append(IntelHex(str(image)).tobinstr())
        if fails:
            (tmp_path / "FAIL.TXT").write_text("error: The transfer timed out.\r\n")
        image.unlink()

    threading.Thread(target=probe, daemon=True).start()
    if fails:
        with pytest.raises(duio.BoardError, match="says: error: The transfer timed out"):
            duio.flash(design, "car1", board="microbit", drive=tmp_path)
    else:
        done = duio.flash(design, "car1", board="microbit", drive=tmp_path)
        assert done.design_hash.encode() in taken[0]
        assert len(done.warnings) == 1


def test_probes_come_from_pyocds_list(stand_in):
    stand_in("pyocd", json.dumps({"boards": [{"unique_id": "5500AA", "info": "ST-LINK/V2"}]}))
    assert REAL_DEBUG_PROBES() == [BARE_PROBE]
    stand_in("pyocd", "Traceback")
    assert REAL_DEBUG_PROBES() == []


def test_the_doctor_names_each_remedy(usb, stand_in, monkeypatch, tmp_path):
    usb += [NUCLEO_A, BARE_PROBE]
    stand_in("openocd", "Open On-Chip Debugger 0.12.0 (2023-01-14-23:37)")
    stand_in("pyocd", status=1)
    monkeypatch.setenv("PATH", str(tmp_path))
    found = json.loads(CliRunner().invoke(app, ["doctor", "--json"]).stdout)
    tools = {each["name"]: each for each in found["tools"]}
    assert (tools["openocd"]["found"], tools["openocd"]["version"]) == (True, "0.12.0")
    assert not tools["pyocd"]["found"]
    assert (found["ports"][0]["board"], found["probes"][0]["serial"]) == ("stm32f4", "5500AA")
    said = CliRunner().invoke(app, ["doctor"]).stdout
    assert f"To install qemu-system-avr: {tools['qemu-system-avr']['install']}" in said
    assert "To install openocd" not in said
    assert "usermod -aG" in said
