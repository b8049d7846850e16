"""Find a node's gains and its observer in an image, and check that they are this design's."""

from collections.abc import Callable

import numpy as np

from duio.emit.elf import Image, Variable
from duio.errors import InputError
from duio_codegen.calibration import GainTable
from duio_codegen.ecu.a2l import WORD, Symbol, Target
from duio_codegen.packet import WIRE_TYPES

Warn = Callable[[str], None]


def located(target: Target, image: Image, symbol: str | None, warn: Warn) -> Target:
    """The target with addresses. Its gains must be in the image."""
    gains = image.named([target.gains.name])[0]
    _check_gains(target, image, gains, warn)
    observer = _observer(target, image, symbol, warn)
    for variable in filter(None, (gains, observer)):
        if variable.address + variable.size > 2**32:
            raise InputError(
                f"{image.path} has {variable.name} at 0x{variable.address:X}, and an A2L address "
                "has 32 bits. Give an image for the ECU."
            )
    return target._replace(
        gains=Symbol(gains.name, gains.address),
        observer=Symbol(observer.name, observer.address) if observer else None,
        big_endian=image.big_endian,
    )


def _check_gains(target: Target, image: Image, variable: Variable, warn: Warn) -> None:
    """A few gains may have been calibrated. If most differ, names and scaling would be wrong."""
    program = target.program
    kind = np.dtype(WIRE_TYPES[program.numbers]).newbyteorder(">" if image.big_endian else "<")
    designed = np.array([g.raw for gs in GainTable(program).arrays.values() for g in gs], kind)
    contents = image.contents(variable)
    changed = len(designed)
    if len(contents) == designed.nbytes:
        changed = int((np.frombuffer(contents, kind) != designed).sum())
    if 2 * changed > len(designed):
        raise InputError(
            f"{image.path}: {variable.name} is not the table of design {program.design_hash} in "
            f"{program.numbers}. Export with the spec and --numbers that the image was built from."
        )
    if changed:
        warn(
            f"{image.path}: {changed} of the {len(designed)} gains of {program.node} differ from "
            "the design's. Unless you calibrated them, the image is of another design."
        )


def _observer(target: Target, image: Image, symbol: str | None, warn: Warn) -> Variable | None:
    prefix, program = target.prefix, target.program
    if symbol is not None:
        candidates = image.named([symbol])
    else:
        candidates = image.of_type([f"{prefix}_t", f"{prefix}_app_t"])
        candidates = candidates or image.named([f"{prefix}_app", f"{prefix}_observer"])
    least = WORD * (len(program.signals["x"]) + len(program.signals["uhat"]))
    candidates = [variable for variable in candidates if variable.size > least]
    if len(candidates) == 1:
        return candidates[0]
    if symbol is not None:
        problem = f"{len(candidates)} variables" if candidates else "no variable large enough"
        raise InputError(
            f"{image.path} has {problem} by the name {symbol!r}. Give the name of the one "
            f"{prefix}_t or {prefix}_app_t, which must be static or global."
        )
    names = ", ".join(variable.name for variable in candidates)
    which = f"could be any of {names}" if names else "was not found"
    warn(
        f"{image.path}: the observer of {program.node} {which}, so its estimates are left out. "
        "Name its variable with --symbol."
    )
    return None
