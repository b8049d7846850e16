"""Files saved in each released format must open whole. Never write them again: add a folder."""

import json
from pathlib import Path

import numpy as np
import pytest

import duio
from duio.exports.schema import FORMAT
from duio.spec import read_series

FOLDERS = sorted(Path(__file__).parent.glob("format-*"))
DESIGNS = [path for folder in FOLDERS for path in sorted(folder.glob("*.json"))]


def test_the_present_format_has_its_files():
    assert json.loads(DESIGNS[-1].read_text("utf-8"))["format"] == FORMAT


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("path", DESIGNS, ids=lambda path: f"{path.parent.name}/{path.name}")
def test_a_design_gives_the_observer_that_was_reviewed(path, numbers, tmp_path):
    saved, design = json.loads(path.read_text("utf-8")), duio.design(path)
    assert (design.gains.chi, design.gains.gamma) == (saved["chi"], saved["gamma"])
    for node, gains in zip(saved["nodes"], design.gains.nodes, strict=True):
        assert (gains.W.tolist(), gains.L.tolist()) == (node["W"], node["L"])
    made = duio.generate(design, tmp_path, numbers=numbers)
    assert made.design_hash == saved["design_hashes"][numbers]


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_spec_and_its_design_still_give_their_trace(folder, tmp_path):
    design = duio.design(folder / "spec.toml", saved=folder / "implicit.json")
    assert duio.simulate(design, trace=tmp_path / "now.csv").passed
    then, now = read_series(folder / "trace.csv"), read_series(tmp_path / "now.csv")
    assert len(then.t) == 61
    for name in then.names:
        np.testing.assert_allclose(now.column(name), then.column(name), atol=1e-9)


@pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)
def test_a_trace_is_still_a_log(folder):
    assert duio.replay(folder / "spec.toml", folder / "trace.csv").passed
