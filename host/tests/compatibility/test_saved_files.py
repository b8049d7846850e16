"""Files saved in each released format must open whole. Never write them again: add a folder."""

import json

import numpy as np
import pytest

import duio
from compatibility.recordings import released
from duio.saved.keys import FORMAT
from duio.spec import read_series

HERE = released()
DESIGNS = sorted(HERE.glob("format-*/*/*plicit.json")) + sorted(HERE.glob("format-*/*/routed.json"))
TRACED = [path.parent for path in sorted(HERE.glob("format-*/*/trace.csv"))]


def name_of(path):
    return path.relative_to(HERE).as_posix()


def test_the_present_format_has_its_files():
    assert FORMAT in {json.loads(path.read_text("utf-8"))["format"] for path in DESIGNS}


@pytest.mark.campaign
@pytest.mark.parametrize("path", DESIGNS, ids=name_of)
def test_a_design_gives_the_observer_that_was_reviewed(path, tmp_path):
    saved, design = json.loads(path.read_text("utf-8")), duio.design(path)
    assert (design.gains.chi, design.gains.gamma) == (saved["chi"], saved["gamma"])
    for node, gains in zip(saved["nodes"], design.gains.nodes, strict=True):
        assert (gains.W.tolist(), gains.L.tolist()) == (node["W"], node["L"])
    for numbers in ("float32", "fixed32"):
        made = duio.generate(design, tmp_path, numbers=numbers)
        assert made.design_hash == saved["design_hashes"][numbers]


@pytest.mark.parametrize("folder", TRACED, ids=name_of)
def test_a_spec_and_its_design_still_give_their_trace(folder, tmp_path):
    design = duio.design(folder / "spec.toml", saved=folder / "implicit.json")
    assert duio.simulate(design, trace=tmp_path / "now.csv").passed
    then, now = read_series(folder / "trace.csv"), read_series(tmp_path / "now.csv")
    assert len(then.t) == 61
    for name in then.names:
        np.testing.assert_allclose(now.column(name), then.column(name), atol=1e-9)


@pytest.mark.parametrize("folder", TRACED, ids=name_of)
def test_a_trace_is_still_a_log(folder):
    assert duio.replay(folder / "spec.toml", folder / "trace.csv").passed


@pytest.mark.parametrize(
    ("calibration", "then"), [(False, "510c95af6d84f936"), (True, "dcc17322ed78cab3")]
)
def test_ranges_from_the_spec_give_the_hash_that_0_1_0_gave(calibration, then, tmp_path):
    path = HERE / "format-1/no-ranges/design.json"
    sizes = {"s": 1000, "v": 50, "a": 60}
    ranges = {f"{kind}{j}": size for kind, size in sizes.items() for j in "12"}
    spec = {"period": 0.01, "platoon": {"vehicles": 2}, "ranges": ranges}
    for saved in (path, duio.save_design(path, tmp_path / "upgraded.json")):
        design = duio.design(spec, saved=saved)
        made = duio.generate(design, tmp_path / "c", numbers="fixed32", calibration=calibration)
        assert made.design_hash == then
