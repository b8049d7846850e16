"""HIL runs on MicroPython's unix port."""

import subprocess

import pytest

import duio
from outside import tool
from platoon_benchmark import platoon
from systems import SHAPES, random_spec

NUMBERS = ["float32", "fixed32"]


def parts(result):
    return {part.name: part for part in result.parts}


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", NUMBERS)
def test_the_platoon_benchmark_at_100_hz(numbers):
    tool("micropython")
    result = duio.hil(platoon(), board="micropython", numbers=numbers)
    assert result.passed, result.parts
    assert parts(result)["equivalence"].figures == {"replies": 4 * 801, "mismatches": 0}


FAULTS = {
    **dict.fromkeys(("loss", "duplicate", "reorder", "corrupt"), 0.05),
    "jitter": 0.02,
    "sensor": [{"node": "n0", "dropout": 0.1}],
    "reboot": [{"node": "n1", "at": 0.6, "down": 0.05}],
}


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", NUMBERS)
@pytest.mark.parametrize("scheme", ["implicit", "explicit", "routed"])
def test_runs_with_faults_agree_with_the_interpreter(scheme, numbers):
    tool("micropython")
    spec = random_spec(4, scheme, duration=1.5) | {"faults": FAULTS}
    result = duio.hil(spec, board="micropython", numbers=numbers)
    assert parts(result)["equivalence"].passed, result.parts
    assert sum(node.dropped["corrupt"] for node in result.nodes) > 0


def test_a_rig_mixes_languages_and_formats():
    tool("micropython")
    boards = {"car1": "native", "car4": "native", "*": "micropython"}
    numbers = {"car1": "fixed32", "car3": "fixed32", "*": "float32"}
    result = duio.hil(platoon(duration=4), board=boards, numbers=numbers)
    assert result.passed, result.parts
    assert len({(node.lang, node.numbers) for node in result.nodes}) == 4


FAKE_UART = """
class UART:
    def __init__(self, number, *, baudrate, timeout, rxbuf):
        print("UART", number, baudrate)
        raise SystemExit
"""


def test_the_choice_of_uart_survives_regeneration(tmp_path):
    def boot(settings):
        (folder / "duio_settings.py").write_text(settings)
        duio.generate(SHAPES["one node"], tmp_path, lang="micropython")
        command = [tool("micropython"), "main.py"]
        result = subprocess.run(command, cwd=folder, input="", capture_output=True, text=True)
        return result.stdout + result.stderr

    folder = duio.generate(SHAPES["one node"], tmp_path, lang="micropython").folders["only"]
    (folder / "machine.py").write_text(FAKE_UART)
    assert boot("UART = {'id': 1, 'baudrate': 9600}") == "UART 1 9600\n"
    assert "ImportError" in boot("from machine import Pinn")
