"""Build the Scenario and the Check: what a run does, and what it must achieve."""

from pathlib import Path

import numpy as np

from duio.errors import InputError
from duio.messages import at, count, index_of
from duio.model import Array, System
from duio.scenario import Check, PlatoonControl, Scenario
from duio.spec.inputs import build_inputs
from duio.spec.platoon import default_start, in_formation
from duio.spec.readers.limits import MAX_TICKS
from duio.spec.readers.matrices import read_matrix
from duio.spec.schema import Document


def build_scenario(document: Document, system: System, base: Path | None) -> Scenario | None:
    """The scenario, if the spec has one."""
    table = document.scenario
    if table is None:
        return None
    if not system.period <= table.duration <= MAX_TICKS * system.period:
        raise InputError(
            f"scenario.duration: must be from one period ({system.period:g} s) to "
            f"{MAX_TICKS:,} of them, not {table.duration:g} s."
        )
    if table.control and not document.platoon:
        raise InputError("scenario.control: the control law is for a [platoon] only. Remove it.")
    control = PlatoonControl(**table.control.model_dump()) if table.control else None
    inputs = build_inputs(table.inputs, system.plant.inputs, table.duration, base)
    if table.x0 is not None or not document.platoon:
        with at("scenario.x0"):
            x0 = _start(table.x0, system.plant.states, base)
    elif inputs.first_speed is None:
        x0 = default_start(len(system.nodes))
    else:
        x0 = in_formation(len(system.nodes), (control or PlatoonControl()).gap, inputs.first_speed)
    return Scenario(table.duration, x0, inputs.waveforms, table.noise, table.seed, control)


def _start(value: object, states: tuple[str, ...], base: Path | None) -> Array:
    """x(0) from a row, a column or a table by state; zero where it is not given."""
    if value is None:
        return np.zeros(len(states))
    if isinstance(value, dict):
        x0 = np.zeros(len(states))
        for name, entry in value.items():
            index = index_of(str(name), states, "state")
            with at(name):
                x0[index] = read_matrix([[entry]], None).item()
        return x0
    x0 = read_matrix(value, base, (states,))
    if x0.size != len(states) or 1 not in x0.shape:
        given = count(x0.size, "value") if 1 in x0.shape else f"{len(x0)} rows"
        raise InputError(f"has {given}. Give a list of {len(states)}, one for each state.")
    return x0.ravel()


def build_check(document: Document) -> Check | None:
    """The check, if the spec has one."""
    table, scenario = document.check, document.scenario
    if table is None:
        return None
    if scenario and table.settle > scenario.duration:
        raise InputError(
            f"check.settle: {table.settle:g} s is after the run's end ({scenario.duration:g} s), "
            "so nothing would be checked. Lower it, or raise scenario.duration."
        )
    return Check(**table.model_dump())
