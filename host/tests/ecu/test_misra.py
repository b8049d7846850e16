"""cppcheck and its MISRA C:2012 add-on on the application, CAN map, self-test and runtime."""

import re
import subprocess

import pytest

import duio
from benchmark_b import platoon
from ecu.kit import ROOT
from outside import tool

OURS = re.compile(r"duio_\w+\.h|\w+_(app|can|selftest)\.[ch]")


def findings(folder):
    """Each as its file, rule and line. The observer's own files have their own test."""
    command = [tool("cppcheck"), "-q", "--std=c99", "--addon=misra", "--enable=style"]
    command += ["--inline-suppr", "--template={file} {id} {line}", "."]
    done = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True)
    lines = [line.split() for line in done.stderr.splitlines()]
    return [line for line in lines if OURS.fullmatch(line[0]) or "Error" in line[1]]


@pytest.mark.parametrize(
    ("spec", "numbers", "calibration"),
    [
        (platoon(network={"message_period": 0.02}), "float32", True),
        (platoon(design={"scheme": "routed"}, can={"fd": False}), "fixed32", False),
        (platoon(vehicles=1), "float32", False),
    ],
    ids=["implicit", "routed", "alone"],
)
def test_no_finding_is_left_and_each_deviation_is_listed(tmp_path, spec, numbers, calibration):
    folder = duio.generate(spec, tmp_path, numbers=numbers, calibration=calibration).folders["car1"]
    assert findings(folder) == []
    text = "".join(path.read_text() for path in folder.iterdir())
    rules = re.findall(r"/\* cppcheck-suppress misra-c2012-(\S+) ; \w.* \*/", text)
    assert len(rules) == text.count("cppcheck-suppress")
    assert all(f"| {rule} |" in (ROOT / "docs/ecu.md").read_text("utf-8") for rule in rules)


def test_a_breach_in_the_runtime_or_the_application_is_found(designs, tmp_path):
    folder = duio.generate(designs(), tmp_path).folders["car1"]
    breach = "static inline int NAME(int a) { if (a > 0) { return 1; } return 0; }\n"
    for name in ("duio_queue.h", "platoon_car1_app.c"):
        with (folder / name).open("a") as file:
            file.write(breach.replace("NAME", name[:4]))
    assert {(file, rule) for file, rule, _ in findings(folder)} == {
        ("duio_queue.h", "misra-c2012-15.5"),
        ("platoon_car1_app.c", "misra-c2012-15.5"),
    }
