"""Gains and estimates as an A2L file (ASAM MCD-2 MC 1.6.1), with a module for each node."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from duio_codegen.calibration import Gain, GainTable
from duio_codegen.outputs import WIDTHS, Output, outputs_of
from duio_codegen.program import Program, Sign
from duio_codegen.rendering import bounded, fields, render
from duio_codegen.text import distinct, identifier

WORD = 4
_LARGEST = float(str(np.finfo(np.float32).max))
_REACH = 10
"""A float gain may be set to this many times its designed size."""


class Symbol(NamedTuple):
    """A variable of the program. Without an image its address is zero."""

    name: str
    address: int = 0


class Target(NamedTuple):
    """One node, and where its variables lie."""

    program: Program
    prefix: str
    gains: Symbol
    observer: Symbol | None
    """The observer, or an application, which starts with one."""
    big_endian: bool = False


class Scaling(NamedTuple):
    """physical = factor * raw + offset."""

    unit: str
    factor: float = 1.0
    offset: float = 0.0


class Item(NamedTuple):
    """A value in memory, `at` so many bytes into a variable."""

    name: str
    note: str
    kind: str
    at: int
    scaling: Scaling
    limits: tuple[float, float]
    display: str = ""


def a2l_file(
    targets: Sequence[Target], units: Mapping[str, str], ranges: Mapping[str, float]
) -> bytes:
    """`units` and `ranges` are by the name of a state, input or output."""
    modules = []
    for target in targets:
        gains = dict(_gains(target, units))
        estimates = list(_estimates(target, ranges)) if target.observer else []
        items = [item for group in gains.values() for item in group] + estimates
        scalings = dict.fromkeys(item.scaling for item in items)
        methods = {scaling: f"{target.prefix}.scaling_{k}" for k, scaling in enumerate(scalings)}
        modules.append((target, gains, estimates, methods))
    system = targets[0].program.system
    project = f"duio_{identifier(system)}"
    text = render("ecu/a2l.j2", modules=modules, project=project, system=system, text=_text)
    # Readers take a file without a byte order mark for Latin-1.
    return text.encode("ascii" if text.isascii() else "utf-8-sig")


def _kind(program: Program) -> str:
    return "SLONG" if program.numbers == "fixed32" else "FLOAT32_IEEE"


def _gains(target: Target, units: Mapping[str, str]) -> Iterator[tuple[str, list[Item]]]:
    program, at = target.program, 0
    for array, gains in GainTable(program).arrays.items():
        name_parts = [[array, *map(identifier, filter(None, (g.row, g.column)))] for g in gains]
        items = []
        for k, (gain, display) in enumerate(
            zip(gains, distinct(map("_".join, name_parts)), strict=True)
        ):
            note = f"{array}: {gain.row}" + f" from {gain.column}" * bool(gain.column)
            scaling = Scaling(_unit(program, array, gain, units), gain.resolution, gain.offset)
            name = f"{target.gains.name}.{array}[{k}]"
            items.append(
                Item(name, note, _kind(program), at, scaling, _limits(array, gain), display)
            )
            at += WORD
        yield array, items


def _unit(program: Program, array: str, gain: Gain, units: Mapping[str, str]) -> str:
    """That of the row over that of the column, if both are known."""
    above, below = units.get(gain.row, ""), units.get(gain.column, "")
    if array == "h_gamma" or (array == "K" and any(isinstance(op, Sign) for op in program.ops)):
        return above  # a bound, or the weight of a sign
    if array == "leak" or gain.row == gain.column or (above and above == below):
        return "1"
    if not (above and below):
        return ""
    return "/".join(unit if unit.isalpha() else f"({unit})" for unit in (above, below))


def _limits(array: str, gain: Gain) -> tuple[float, float]:
    if gain.bounds is not None:
        low, high = (raw * gain.resolution + gain.offset for raw in gain.bounds)
        return low, high
    if array == "leak":
        return 0.0, 1.0
    reach = min(float(f"{_REACH * abs(gain.raw):.3g}") or 1.0, _LARGEST)
    return 0.0 if array == "h_gamma" else -reach, reach


def _estimates(target: Target, ranges: Mapping[str, float]) -> Iterator[Item]:
    """The public members of the observer's struct, each aligned to its own width."""
    program, at = target.program, 0
    for output in outputs_of(program):
        if output.origin == "member":
            width = WIDTHS[output.kind]
            at += -at % width
            name = f"{target.prefix}.{output.name}"
            items = (
                _values(program, output, ranges)
                if output.kind == "real"
                else _counts(program, output)
            )
            for k, item in enumerate(items):
                yield item._replace(name=name + item.name, at=at + width * k)
            at += width * max(output.size, 1)


def _values(program: Program, output: Output, ranges: Mapping[str, float]) -> Iterator[Item]:
    for field in fields(program, output.name):
        reach = field.reach or ranges.get(field.label, _LARGEST)
        yield Item(
            f".{_member(field.identifier)}",
            f"{'Command' if output.name == 'command' else 'Estimate'} of {field.label}"
            + "; it wraps at its limits" * field.wraps,
            _kind(program),
            0,
            Scaling(field.unit, 2.0**-field.frac),
            (-reach, min(reach, (2**31 - 1) * 2.0**-field.frac))
            if field.wraps
            else (field.offset - reach, field.offset + reach),
        )


def _counts(program: Program, output: Output) -> Iterator[Item]:
    kind, most = ("UWORD", 0xFFFF) if output.kind == "U16" else ("UBYTE", 0xFF)
    members = distinct(_member(identifier(label)) for label in output.labels or ())
    scalings = [Scaling("")] * output.size
    if output.name == "bounds":
        scalings = [
            Scaling(field.unit, unit)
            for name, own in bounded(program).items()
            for field, unit in zip(fields(program, name), own.unit, strict=True)
        ]
    names = [""] if output.labels is None else [f".{member}" for member in members]
    for name, scaling in zip(names, scalings, strict=True):
        yield Item(name, output.note, kind, 0, scaling, (0, most * scaling.factor))


def _member(name: str) -> str:
    return f"_{name}" if name[0].isdigit() else name


def _text(text: str) -> str:
    """A quoted string. Readers differ on escapes, so it needs none."""
    return '"' + text.replace("\\", "/").replace('"', "'") + '"'
