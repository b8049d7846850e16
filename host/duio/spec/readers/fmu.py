"""Read a user's FMU as the true plant. Nothing in it is run here."""

import io
import math
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from duio.error_text import at, shown, suggest
from duio.errors import InputError, optional
from duio.model import System
from duio.scenario import FMU_REALS, FmuVariable, PlantFmu
from duio.spec.readers.limits import MAX_ARCHIVE_BYTES, MAX_MATRIX_BYTES, MAX_SIZE, MB
from duio.spec.readers.text import readable
from duio.spec.readers.units import converted

_DESCRIPTION = "modelDescription.xml"


def read_fmu(
    path: Path, system: System, names: Mapping[str, str], parameters: Mapping[str, float | str]
) -> PlantFmu:
    """`names` gives the FMU's name for any signal whose own it does not have."""
    plant = system.plant
    with at(f"fmu: {path}"):
        with readable(path, MAX_ARCHIVE_BYTES):
            content = path.read_bytes()
        description = _description(content)
        variables = dict(pair for v in description.modelVariables for pair in _elements(v))
        _check_step(description.coSimulation.fixedInternalStepSize, system.period)
    driven: dict[str, str] = {}  # By variable, the spec's state or input that it stands for.
    for signal in plant.states + plant.inputs:
        if (other := driven.setdefault(names.get(signal, signal), signal)) != signal:
            raise InputError(
                f"variables: {shown(other)} and {shown(signal)} are both the FMU's "
                f"{shown(names.get(signal, signal))}. Give each a variable of its own."
            )
    if name := next((name for name in parameters if name in driven), None):
        table = "x0" if driven[name] in plant.states else "inputs"
        raise InputError(
            f"parameters.{name}: is the spec's {shown(driven[name])}. Set it in scenario.{table}."
        )

    def found(signal: str, fits: Callable[[Any], bool], what: str) -> FmuVariable:
        name, choices = names.get(signal, signal), [k for k, v in variables.items() if fits(v[0])]
        with at(f"variables.{signal}" if signal in names else f"fmu: {path}"):
            if name not in choices:
                free = [choice for choice in choices if choice not in driven]
                raise InputError(
                    f"the FMU has no {what} {shown(name)}. {suggest(name, free)} If it has "
                    f"another name, give that under [scenario.plant.variables] as {shown(signal)}."
                )
            return _variable(*variables[name], plant.units.get(signal, ""))

    def is_input(variable: Any) -> bool:
        return _is_real(variable) and variable.causality == "input"

    # An output that is named like a state is that state.
    own = [name for name in system.outputs if name not in plant.states]
    measured = [name for name in own if name in names or name in variables]
    return PlantFmu(
        path.name,
        content,
        tuple(found(name, _is_real, "real variable") for name in plant.states),
        tuple(found(name, is_input, "real input") for name in plant.inputs),
        {name: found(name, _is_real, "real variable") for name in measured},
        tuple(_parameters(parameters, variables)),
    )


def _description(content: bytes) -> Any:
    fmpy = optional("fmpy", "FMPy", extra="fmu", needed_by="An FMU as the plant")
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            sizes = {entry.filename: entry.file_size for entry in archive.infolist()}
            if _DESCRIPTION not in sizes:
                raise InputError(f"has no {_DESCRIPTION} at its top, so it is no FMU.")
            if (
                sizes[_DESCRIPTION] > MAX_MATRIX_BYTES
                or sum(sizes.values()) > 4 * MAX_ARCHIVE_BYTES
            ):
                raise InputError(f"unpacks to {sum(sizes.values()) // MB} MB, which is too large.")
            damaged = archive.testzip()
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, ValueError, OSError):
        damaged = "all"
    if damaged:
        raise InputError("is no zip archive, as an FMU is, or a damaged one. Export it again.")
    try:
        description = fmpy.read_model_description(io.BytesIO(content), validate=False)
    except Exception as error:  # FMPy has no error of its own for this.
        raise InputError(f"its {_DESCRIPTION} cannot be read: {shown(str(error))}.") from None
    if description.fmiVersion == "1.0" or description.coSimulation is None:
        raise InputError("is not for co-simulation in FMI 2 or 3. Export it as that.")
    return description


def _elements(variable: Any) -> Iterator[tuple[str, tuple[Any, int]]]:
    """By name, a variable and a place in it. Those of an array count from 1, as in A[2,1]."""
    if math.prod(variable.shape or ()) <= MAX_SIZE**2:
        for k, place in enumerate(np.ndindex(variable.shape or ())):
            index = f"[{','.join(str(each + 1) for each in place)}]" * bool(place)
            yield variable.name + index, (variable, k)


def _check_step(step: float | None, period: float) -> None:
    if step and not math.isclose(round(period / float(step)) * float(step), period, rel_tol=1e-6):
        raise InputError(
            f"has a fixed step of {float(step):g} s, so it cannot stop every {period:g} s. Make "
            "period a multiple of that, or export it with another step."
        )


def _is_real(variable: Any) -> bool:
    return variable.type in FMU_REALS


def _is_settable(variable: Any) -> bool:
    return variable.variability != "constant" and variable.initial in ("exact", "approx")


def _variable(variable: Any, index: int, unit: str) -> FmuVariable:
    """Units are converted where both are stated."""
    own = variable.unit or getattr(variable.declaredType, "unit", None)
    zero, one = 0.0, 1.0
    if own and unit:
        try:
            zero, one = converted(np.array([0.0, 1.0]), own.replace(".", "*"), unit).tolist()
        except InputError:
            raise InputError(
                f"{shown(variable.name)} is in {shown(own)}, which cannot be converted to the "
                f"spec's {shown(unit)}. Correct one of them."
            ) from None
    start = None
    if _is_settable(variable):
        try:
            starts = str(variable.start or 0).split()
            start = zero + (one - zero) * float(starts[index if starts[1:] else 0])
        except (ValueError, IndexError):
            raise InputError(f"the start value of {shown(variable.name)} is no number.") from None
    size = math.prod(variable.shape or ())
    return FmuVariable(variable.valueReference, variable.type, one - zero, zero, start, index, size)


def _parameters(
    values: Mapping[str, float | str], variables: Mapping[str, tuple[Any, int]]
) -> Iterator[tuple[FmuVariable, float | str]]:
    settable = [
        name
        for name, (own, _) in variables.items()
        if _is_settable(own) and own.type not in ("Binary", "Clock")
    ]
    for name, value in values.items():
        with at(f"parameters.{name}"):
            if name not in settable:
                raise InputError(f"the FMU has no such value to set. {suggest(name, settable)}")
            own, index = variables[name]
            if isinstance(value, str) != (own.type == "String"):
                wanted = "a number" if isinstance(value, str) else "text in quotes"
                raise InputError(f"must be {wanted}, as its type is {own.type}.")
            if not isinstance(value, str) and own.type not in FMU_REALS and value != round(value):
                raise InputError(f"must be a whole number, as its type is {own.type}.")
        size = math.prod(own.shape or ())
        yield FmuVariable(own.valueReference, own.type, index=index, size=size), value
