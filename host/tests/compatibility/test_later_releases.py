"""Whatever a later release designs, a saved design runs what it ran, and upgrading keeps that."""

import json
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from typer.testing import CliRunner

import duio
from compatibility.recordings import BUILDS, recording_of
from compatibility.test_recordings import (
    HERE,
    assert_runs_as_recorded,
    each_design,
    run_on_recorded_firmware,
)
from duio import synthesis
from duio.cli import app
from duio.model import Network
from duio.saved import ranges
from duio.saved.keys import FORMAT
from duio.saved.programs import programs_in
from duio.spec import system
from duio.spec.readers.matrices import read_matrix
from duio.spec.schema import DesignTable, Document
from duio.synthesis import kappa
from duio.synthesis.continuous import synthesise
from duio.synthesis.sampled import paper, sampling
from duio.synthesis.schemes import common_stages, stages
from duio_codegen import builder, fixed_point, quantise, scaling

ROUTED = sorted(HERE.glob("format-*/platoon/routed.json"))


def slower_decay(patch):
    field = DesignTable.model_fields["decay"]
    patch.setattr(field, "default", field.default / 2)
    for table in (DesignTable, Document):
        table.model_rebuild(force=True)


def prediction_without_consensus(patch):
    """The hash of format 1 does not notice this one."""
    update = stages.Stages.update

    def altered(self):
        agreed, predicted, *rest = update(self)
        return [agreed, replace(predicted, sources=("x", *predicted.sources[1:])), *rest]

    patch.setattr(stages.Stages, "update", altered)


def setting(owner, name, value):
    return lambda patch: patch.setattr(owner, name, value)


CHANGES = {
    "decay": slower_decay,
    "timeout": setting(system, "Network", type("Later", (Network,), {"timeout": 0.9})),
    "margin of chi and gamma": setting(synthesise, "MARGIN", 1.3),
    "kappa": setting(kappa, "_KAPPA_MAX", 0.05),
    "lateness": setting(common_stages, "_LATE_MAX", 1),
    "late model": setting(sampling, "_SETTLING", 1e3),
    "warm-up": setting(paper.PaperSampling, "warmup_ticks", 7),
    "headroom": setting(ranges, "HEADROOM", 16.0),
    "binary points": setting(scaling, "VALUE_BITS", 26),
    "rounding": setting(fixed_point, "_MAX_SHIFT", 12),
    "the step": prediction_without_consensus,
}


@pytest.fixture
def later():
    with pytest.MonkeyPatch.context() as patch:
        yield patch
    for table in (DesignTable, Document):
        table.model_rebuild(force=True)
    fixed_point._row.cache_clear()


@pytest.mark.campaign
@pytest.mark.parametrize("change", CHANGES)
def test_a_new_default_changes_new_designs_and_no_saved_one(later, change):
    spec, keys = ROUTED[-1].with_name("spec.toml"), {"design.scheme": "routed"}
    before = programs_in(duio.design(spec, overrides=keys), "fixed32")[0].design_hash
    CHANGES[change](later)
    fixed_point._row.cache_clear()
    assert programs_in(duio.design(spec, overrides=keys), "fixed32")[0].design_hash != before
    for path in ROUTED:
        design = duio.design(path.with_name("spec.toml"), saved=path)
        recording = recording_of(path)
        assert_runs_as_recorded(design, {"fixed32": recording["fixed32"]})
        for build, options in BUILDS.items():
            assert programs_in(design, *options)[0].design_hash == recording[build]["design_hash"]


@pytest.mark.parametrize("path", ROUTED, ids=lambda path: path.parts[-3])
def test_loading_runs_no_design_code(path):
    """Objects of `synthesis` hold what was read, and so are constructed. Nothing else is called."""
    folder, called = Path(synthesis.__file__).parent, set()
    files = {module.__file__ for module in (builder, fixed_point, quantise, scaling, ranges)}

    def note(frame, event, _):
        file = frame.f_code.co_filename
        if event == "call" and (file in files or file.startswith(str(folder))):
            called.add(frame.f_code.co_qualname.split(".<locals>")[0])

    sys.setprofile(note)
    try:
        design = duio.design(path)
        for options in BUILDS.values():
            programs_in(design, *options)
    finally:
        sys.setprofile(None)
    assert called == {"Routes.of", "Routes.__init__", "Paths.__init__", "hops_of", "scheme_of"}


def same(one, other):
    """Or the same matrix, in its other form."""
    if isinstance(one, dict) == isinstance(other, dict):
        return one == other
    return np.array_equal(read_matrix(one, None).ravel(), read_matrix(other, None).ravel())


def upgraded(path, folder):
    result = CliRunner().invoke(app, ["design", str(path), "-o", str(folder / "new.json")])
    assert result.exit_code == 0, result.output
    assert "with the same programs and design hashes" in " ".join(result.output.split())
    return folder / "new.json"


@pytest.mark.campaign
@each_design
def test_an_upgrade_changes_nothing_that_runs(path, tmp_path):
    new = upgraded(path, tmp_path)
    then, now = (json.loads(file.read_bytes()) for file in (path, new))
    assert now["format"] == FORMAT
    assert then["design_hashes"].items() <= now["design_hashes"].items()
    for key in then.keys() - {"format", "duio", "checksum", "design_hashes", "nodes"}:
        if key == "statistics":  # A later format may add to them.
            assert then[key].items() <= now[key].items()
        else:
            assert same(now[key], then[key]), key
    for old_node, node in zip(then["nodes"], now["nodes"], strict=True):
        assert all(same(node[key], old_node[key]) for key in node)
    assert_runs_as_recorded(duio.design(new), recording_of(path))
    assert duio.save_design(new, tmp_path / "again.json").read_bytes() == new.read_bytes()


@pytest.mark.slow
def test_boards_flashed_before_an_upgrade_pass_after_it(tmp_path):
    run_on_recorded_firmware(ROUTED[0], upgraded(ROUTED[0], tmp_path))
