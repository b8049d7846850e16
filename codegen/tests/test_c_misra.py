"""Whole generated folders against cppcheck's MISRA C:2012 add-on."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

import duio
from micropython_support.cases import dense_spec
from outside import tool
from platoon_benchmark import platoon
from systems import REAL_WORLD, SHAPES, in_scheme, overlapping_spec

MANUAL = Path(__file__).parents[2] / "docs" / "generated-c.md"
EXPLICIT = platoon(2, period=0.001, duration=0.1, settle=0, design={"scheme": "explicit"})


def findings(folder):
    """Rule 2.5 is waived for headers: they name every index, and an application uses a few."""
    command = [tool("cppcheck"), "-q", "--std=c99", "--addon=misra", "--enable=style"]
    command += ["--inline-suppr", "--suppress=misra-c2012-2.5:*.h", "--template={id} {file}:{line}"]
    command.append(f"--addon-python={sys.executable}")
    done = subprocess.run([*command, "."], cwd=folder, capture_output=True, text=True, check=True)
    return done.stderr.splitlines()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("spec", "numbers", "calibration"),
    [
        (platoon(6, duration=1, settle=0, network={"message_period": 0.02}), "float32", False),
        (platoon(duration=1, settle=0), "fixed32", True),
        (EXPLICIT, "float32", True),
        (overlapping_spec(0, duration=1) | {"can": {"fd": False}}, "fixed32", False),
        (in_scheme(SHAPES["one node"], "implicit", gate=6), "float32", False),
        (REAL_WORLD["kalman, gate"][0], "fixed32", False),
        (REAL_WORLD["kalman, only listens"][0], "float32", True),
        (dense_spec(), "float32", False),
        (dense_spec(), "fixed32", False),
    ],
    ids=["platoon", "fixed", "explicit", "routed", "alone", "kalman", "one way", "dense", "counts"],
)
def test_no_finding_is_left_and_each_deviation_is_listed(spec, numbers, calibration, tmp_path):
    made = duio.generate(spec, tmp_path, numbers=numbers, calibration=calibration)
    folder = list(made.folders.values())[-1]
    assert findings(folder) == []
    text = "".join(path.read_text() for path in folder.iterdir())
    rules = re.findall(r"/\* cppcheck-suppress misra-c2012-(\S+) ; \w.* \*/", text)
    assert len(rules) == text.count("cppcheck-suppress")
    assert all(f"| {rule} |" in MANUAL.read_text("utf-8") for rule in rules)


def test_a_breach_is_found_in_the_observer_the_application_and_the_runtime(tmp_path):
    folder = duio.generate(SHAPES["one node"], tmp_path).folders["only"]
    header = folder / "small_only_arithmetic.h"
    header.write_text(header.read_text().replace("cppcheck-suppress", ""))
    breach = "static inline int NAME(int a) { if (a > 0) { return 1; } return 0; }\n"
    for name in ("duio_queue.h", "small_only_app.c"):
        with (folder / name).open("a") as file:
            file.write(breach.replace("NAME", name[:4]))
    assert {line.split(":")[0] for line in findings(folder)} == {
        "misra-c2012-19.2 small_only_arithmetic.h",
        "misra-c2012-15.5 duio_queue.h",
        "misra-c2012-15.5 small_only_app.c",
    }
