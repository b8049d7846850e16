"""Designs at the edge of what the generated code's integers and floats can hold."""

import subprocess
from dataclasses import replace

import numpy as np
import pytest

import duio
from duio.errors import DesignError
from duio.saved.programs import programs_in
from duio_codegen import c
from duio_codegen.calibration import GainTable
from duio_codegen.program import ProgramError, Signal
from duio_codegen.quantise import quantise
from duio_codegen.scaling import Ranges
from outside import tool
from platoon_benchmark import platoon
from systems import SHAPES


def hub(links=80, values=1000):
    """As many values from neighbours as a hub has, without the time that its design takes."""
    program = duio.design(SHAPES["no inputs"]).programs[0]
    (link,) = program.links
    inboxes = [Signal(f"from_{k}", "inbox", ("x",) * values) for k in range(links)]
    more = [
        replace(link, inbound=replace(link.inbound, signal=inbox.name), catch_up=(), stand_in=None)
        for inbox in inboxes
    ]
    signals = {**program.signals, **{inbox.name: inbox for inbox in inboxes}}
    return replace(program, signals=signals, links=(link, *more))


def test_tables_hold_indices_beyond_16_bits(tmp_path):
    program = hub()
    watch = replace(program.supervision, needs=((0,) * 40_000, (1,) * 40_000))
    (program,) = quantise([replace(program, supervision=watch)], "float32")
    for name, text in c.observer_files(program, "obs").items():
        (tmp_path / name).write_text(text)
    command = [tool("gcc"), "-fsyntax-only", "-Werror=overflow", "obs.c", "obs_link.c"]
    subprocess.run(command, cwd=tmp_path, check=True)


def test_more_values_than_saturation_codes_are_refused():
    with pytest.raises(ProgramError, match=r"Node a would hold 80\d\d\d values.*fewer links"):
        quantise([hub()], "fixed32", Ranges(np.ones(2)))


@pytest.mark.parametrize("size", [1e-40, 1e50])
def test_a_range_that_no_float_can_scale_is_refused(size):
    spec = SHAPES["no inputs"] | {"ranges": {"x1": size, "x2": size}}
    with pytest.raises(DesignError, match=r"range of x1.*\[ranges\]"):
        programs_in(duio.design(spec), "fixed32")


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_a_second_link_repeats_neither_gains_nor_code(numbers):
    end, middle, _ = programs_in(duio.design(platoon(3, duration=1, settle=0)), numbers, True)
    assert len(GainTable(middle).arrays["Ad_late"]) == len(GainTable(end).arrays["Ad_late"])
    assert c.observer_files(middle, "obs")["obs.c"].count("static void catch_up") == 1
