"""Step a plant's FMU through FMPy. This runs in a `Worker`, so a crash takes only that with it."""

import io
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from duio.model import Array
from duio.scenario import FMU_REALS, FmuVariable, PlantFmu

_ENUMERATION = {"2": "Integer", "3": "Int64"}
_LOG_LINES = 3


class _Instance:
    def __init__(self, plant: PlantFmu, folder: str, log: list[str]) -> None:
        import fmpy

        with zipfile.ZipFile(io.BytesIO(plant.content)) as archive:
            archive.extractall(folder)
        description = fmpy.read_model_description(folder, validate=False)
        self._plant, self._version = plant, description.fmiVersion[0]
        platform = fmpy.platform if self._version == "2" else fmpy.platform_tuple
        if not Path(folder, "binaries", platform).is_dir():
            # Without this, FMPy leaves the names of an FMI 3 library with the sources' prefix.
            flags = ", with CFLAGS=-DFMI3_OVERRIDE_FUNCTION_PREFIX set" * (self._version == "3")
            raise OSError(
                f"It has no binary for this computer ({platform}). Export it for that, or if it "
                f"has sources, run `fmpy compile` on it{flags}"
            )
        self._fmu = fmpy.instantiate_fmu(
            folder, description, "CoSimulation", logger=_logger(self._version, log)
        )

    def start(self, x0: Array) -> Array:
        states = zip(self._plant.states, x0.tolist(), strict=True)
        self._set([*self._plant.parameters, *((v, x) for v, x in states if v.start is not None)])
        if self._version == "2":
            self._fmu.setupExperiment(startTime=0.0)
        self._fmu.enterInitializationMode()
        self._set((variable, 0.0) for variable in self._plant.inputs)
        self._fmu.exitInitializationMode()
        return self._read()

    def step(self, time: float, period: float, u: Array) -> Array:
        self._set(zip(self._plant.inputs, u.tolist(), strict=True))
        outcome = self._fmu.doStep(time, period)
        if self._version == "3" and outcome[1]:
            raise OSError("It ended the simulation")
        return self._read()

    def _set(self, values: Iterable[tuple[FmuVariable, float | str]]) -> None:
        """An array is set whole, so its other elements are read first."""
        for v, given in values:
            value = given if isinstance(given, str) else (given - v.offset) / v.factor
            whole = self._get(v) if v.size > 1 else [value]
            whole[v.index] = (
                value if isinstance(value, str) or v.type in FMU_REALS else round(value)
            )
            self._call("set", v.type)([v.reference], whole)

    def _get(self, v: FmuVariable) -> list[Any]:
        return list(self._call("get", v.type)([v.reference], *[v.size] * (v.size > 1)))

    def _read(self) -> Array:
        every = (*self._plant.states, *self._plant.outputs.values())
        return np.array([v.offset + v.factor * self._get(v)[v.index] for v in every])

    def _call(self, verb: str, kind: str) -> Any:
        return getattr(
            self._fmu, verb + (_ENUMERATION[self._version] if kind == "Enumeration" else kind)
        )


def _logger(version: str, log: list[str]) -> Any:
    def note(*arguments: Any) -> None:
        log[:] = [*log[1 - _LOG_LINES :], (arguments[-1] or b"").decode(errors="replace")]

    if version == "3":
        return note
    from fmpy import fmi2

    return fmi2.fmi2CallbackLoggerTYPE(note)


_instances: list[_Instance] = []
_log: list[str] = []


def start(plant: PlantFmu, folder: Path, x0: Array, file: Path) -> str | None:
    """Append the states and then the FMU's own outputs to a file, or say what went wrong."""

    def rows() -> Iterator[Array]:
        _instances.append(_Instance(plant, str(folder), _log))
        yield _instances[-1].start(x0)

    return _record(rows(), file)


def steps(first: int, period: float, inputs: Array, file: Path) -> str | None:
    """The same after each period from the tick `first` on, for a row of inputs each."""
    ticks = enumerate(inputs, first)
    return _record((_instances[-1].step(k * period, period, u) for k, u in ticks), file)


def _record(rows: Iterator[Array], file: Path) -> str | None:
    """Each row is written at once, so that it outlives a crash in the next step."""
    try:
        with file.open("ab", buffering=0) as output:
            for row in rows:
                output.write(row.tobytes())
    except Exception as error:  # FMPy raises plain exceptions.
        return " ".join([f"{str(error).rstrip('.')}.", *_log])
    return None
