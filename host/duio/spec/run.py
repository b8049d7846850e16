"""Build the Scenario and the Check: what a run does, and what it must achieve."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from duio.error_text import at, count, index_of, shown, within
from duio.errors import InputError
from duio.model import Array, HeadwayLaw, Plant, PlatoonControl, System, by_name
from duio.scenario import Check, ControlFunction, PlantFmu, Scenario, TruePlant
from duio.spec.control import control_function
from duio.spec.inputs import build_inputs
from duio.spec.names import check_signals, check_statistics
from duio.spec.plant_function import plant_function
from duio.spec.platoon import USUAL_SPEED, build_platoon, default_start, in_formation
from duio.spec.readers.fmu import read_fmu
from duio.spec.readers.limits import MAX_TICKS
from duio.spec.readers.matrices import locate, read_matrix
from duio.spec.schema import Document, TruePlantTable
from duio.spec.system import read_dynamics

_FMU_KEYS = {"fmu", "variables", "parameters"}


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
    if table.control and document.control:
        raise InputError("[control] and [scenario.control] both close the loop. Remove one.")
    control: PlatoonControl | ControlFunction | None = None
    if table.control:
        control = PlatoonControl(**table.control.model_dump())
    elif document.control and not system.control:
        control = control_function(document.control, system)
    law = system.control.law if system.control else control
    inputs = build_inputs(table.inputs, system.plant.inputs, table.duration, base, system.point.u)
    if table.x0 is not None or not document.platoon:
        with at("scenario.x0"):
            x0 = _start(table.x0, system.plant.states, base, system.point.x)
    elif isinstance(law, HeadwayLaw):
        speed = USUAL_SPEED if inputs.first_speed is None else inputs.first_speed
        x0 = in_formation(system.plant, law.standstill + law.headway * speed, speed)
    elif inputs.first_speed is None:
        x0 = default_start(system.plant)
    else:
        x0 = in_formation(system.plant, getattr(law, "gap", PlatoonControl.gap), inputs.first_speed)
    check_statistics("scenario", table, system.plant, system.nodes)
    sizes, times = (by_name(v, system.plant.inputs) for v in (table.input_size, table.input_time))
    if (untimed := (sizes > 0) & np.isnan(times)).any():
        raise InputError(
            f"scenario.input_time: is missing for {system.plant.inputs[untimed.argmax()]}. A "
            "random input needs its correlation time, in seconds."
        )
    with within("scenario.plant"):
        true_plant = _true_plant(document, system, base)
    if isinstance(true_plant, PlantFmu):
        x0 = _start_of_fmu(document, system.plant, true_plant, x0)
    return Scenario(
        table.duration,
        x0 - system.point.x,
        inputs.waveforms,
        table.noise or 0.0,
        table.seed,
        control,
        table.process_noise or 0.0,
        table.input_size or 0.0,
        table.input_time or 1.0,
        true_plant,
    )


def _true_plant(document: Document, system: System, base: Path | None) -> TruePlant | None:
    """What the table leaves out is the model's."""
    table, model = document.scenario and document.scenario.plant, system.plant
    if not table or not table.model_fields_set:
        return None
    if table.model_fields_set & _FMU_KEYS:
        return _program(table, system, base)
    if table.tau is not None:
        if not document.platoon or len(table.model_fields_set) > 1:
            raise InputError("tau: is for a [platoon], and in place of matrices. Keep one.")
        return build_platoon(document.platoon.model_copy(update={"tau": table.tau}))[0]
    keys = ("Ad", "Bd") if model.discrete else ("A", "B")
    if table.model_fields_set < set(keys):
        table = table.model_copy(
            update=dict(zip(keys, (model.A, model.B), strict=True))
            | {key: getattr(table, key) for key in table.model_fields_set}
        )
    A, B, discrete = read_dynamics(table, base, (model.states, model.inputs))
    for key, matrix, own in zip("AB", (A, B), (model.A, model.B), strict=True):
        if matrix.shape != own.shape:
            raise InputError(
                f"{key}{'d' * discrete}: must be {len(own)} x {own.shape[1]}, as the model's is. "
                "The true plant has the same states and inputs."
            )
    return replace(model, A=A, B=B, discrete=discrete)


def _program(table: TruePlantTable, system: System, base: Path | None) -> TruePlant:
    """An FMU, or from Python a function or a system of python-control."""
    keys, given = table.model_fields_set, table.fmu
    if others := sorted(keys - (_FMU_KEYS if isinstance(given, str) else {"fmu"})):
        kind = "is for a plant that is an FMU" if others[0] in _FMU_KEYS else "and fmu both give it"
        raise InputError(f"{others[0]}: {kind}. Remove it.")
    if callable(given):
        return plant_function(given, system)
    if not isinstance(given, str):
        raise InputError(f"fmu: must be the name of a file, not {shown(given)}.")
    check_signals("variables", table.variables, system.plant, system.nodes)
    return read_fmu(locate(given, base), system, table.variables, table.parameters)


def _start_of_fmu(document: Document, model: Plant, fmu: PlantFmu, x0: Array) -> Array:
    """The FMU's own start values hold for the states that the spec is silent on."""
    assert document.scenario is not None
    table = document.scenario
    if by_name(table.process_noise, model.states, 0).any():
        raise InputError(
            "scenario.process_noise: cannot be added to the states of an FMU. Move it to [design]."
        )
    stated = table.x0 if isinstance(table.x0, dict) else () if table.x0 is None else model.states
    for k, (name, variable) in enumerate(zip(model.states, fmu.states, strict=True)):
        if variable.start is None and name in stated:
            raise InputError(
                f"scenario.x0: the FMU works out the start of {shown(name)} itself. Leave that "
                "out, and set what it depends on under [scenario.plant.parameters]."
            )
        if variable.start is not None and name not in stated and not document.platoon:
            x0[k] = variable.start
    return x0


def _start(value: object, states: tuple[str, ...], base: Path | None, point: Array) -> Array:
    """x(0) from a row, a column or a table by state; `point` where it is not given."""
    if value is None:
        return point
    if isinstance(value, dict):
        x0 = point.copy()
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


def build_check(document: Document, system: System) -> Check | None:
    """The check, if the spec has one."""
    table, scenario = document.check, document.scenario
    if table is None:
        return None
    if scenario and table.settle > scenario.duration:
        raise InputError(
            f"check.settle: {table.settle:g} s is after the run's end ({scenario.duration:g} s), "
            "so nothing would be checked. Lower it, or raise scenario.duration."
        )
    if isinstance(table.tolerance, dict):
        with at("check.tolerance"):
            names = [*system.plant.states, *system.plant.inputs, "all"]
            if not [index_of(name, names, "state or input") for name in table.tolerance]:
                raise InputError("is empty, so nothing would be checked. Name a state, or all.")
    return Check(**dict(table))
