"""Frama-C's value analysis on fixed32 nodes, by the command in the manual."""

import os
import re
import shlex
import subprocess
from pathlib import Path

import pytest

import duio
from micropython_support.cases import dense_spec
from outside import tool
from platoon_benchmark import platoon
from systems import REAL_WORLD, SHAPES, in_scheme, overlapping_spec

ROOT = Path(__file__).parents[2]
SHAFT = ROOT / "examples/shaft/spec.toml"
NODES = {
    "platoon": (platoon(duration=1, settle=0), False),
    "calibrated": (platoon(2, duration=1, settle=0), True),
    "explicit": (
        platoon(2, period=0.001, duration=0.1, settle=0, design={"scheme": "explicit"}),
        False,
    ),
    "routed": (overlapping_spec(0, duration=1), False),
    "alone": (in_scheme(SHAPES["one node"], "implicit", gate=6), False),
    "gated kalman": (REAL_WORLD["kalman, gate"][0], False),
    "dense": (dense_spec(), False),
    "shaft": (SHAFT, False),
    "road": (ROOT / "examples/road/spec.toml", False),
}
pytestmark = pytest.mark.slow


def node_of(spec, folder, calibration=False):
    made = duio.generate(spec, folder, numbers="fixed32", calibration=calibration)
    return list(made.folders.values())[-2:][0]


def analysis(folder):
    """The alarms, and the share of the statements that were reached."""
    tool("frama-c")
    manual = (ROOT / "docs/generated-c.md").read_text("utf-8").replace("\\\n", "")
    prefix = next(folder.glob("*_link.c")).name.removesuffix("_link.c")
    command = re.search(r"^    (frama-c .*)", manual, re.MULTILINE)[1].replace(
        "platoon_car2", prefix
    )
    gains = [path.name for path in folder.glob("*_gains.c")]
    done = subprocess.run(
        [*shlex.split(command), *gains],
        cwd=folder,
        env=os.environ | {"PWD": str(folder)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout
    summary = re.search(
        r"(\d+)% coverage\.\s+-+\s+.*?(\d+) alarms? generated", done.stdout, re.DOTALL
    )
    return int(summary[2]), int(summary[1]), done.stdout


@pytest.mark.parametrize("name", NODES)
def test_no_call_has_undefined_behaviour_and_the_proved_variant_gives_the_same_bits(name, tmp_path):
    folder = node_of(NODES[name][0], tmp_path, NODES[name][1])
    alarms, reached, log = analysis(folder)
    assert alarms == 0, "\n".join(re.findall(r"\[eva:alarm\].*\n.*", log)[:20])
    assert reached >= 90
    flags = ["-DDUIO_PLAIN_ARITHMETIC", "-DDUIO_SELFTEST_MAIN", "-Wall", "-Wextra", "-Werror"]
    subprocess.run([tool("gcc"), *flags, *folder.glob("*.c"), "-o", tmp_path / "test"], check=True)
    assert subprocess.run([tmp_path / "test"]).returncode == 0


@pytest.mark.parametrize(
    ("file", "sound", "faulty"),
    [
        (
            "shaft_left_link.c",
            "saturate(self, value, DUIO_RANGE, DUIO_CODE_INBOX + place)",
            "value",
        ),
        ("shaft_left_link.c", "if (link < SHAFT_LEFT_NLINKS)", "if (link <= SHAFT_LEFT_NLINKS)"),
        ("shaft_left.c", "(state < SHAFT_LEFT_NX) && is_valid", "is_valid"),
    ],
    ids=["a neighbour's value", "a link", "an index"],
)
def test_a_check_that_is_taken_out_raises_an_alarm(file, sound, faulty, tmp_path):
    folder = node_of(SHAFT, tmp_path)
    text = (folder / file).read_text()
    assert sound in text
    (folder / file).write_text(text.replace(sound, faulty))
    assert analysis(folder)[0] > 0
