"""Gain tables: the continuous gains, and the sampled matrices that the boards run."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

import numpy as np

from duio.emit.gain_tables.steps import StepReader
from duio.emit.gain_tables.tables import TITLE, Axis, GainSet, NodeTables, Scalar, Table
from duio.emit.gain_tables.writers import WRITERS
from duio.error_text import index_of, shown, suggest
from duio.errors import DesignError, InputError
from duio.model import Array
from duio.output import check_writable, has_mark, replacing
from duio.saved.programs import check_numbers, instability, programs_in
from duio.synthesis.design import Design
from duio.synthesis.sampled.exact import direction_names
from duio.workflows.design import PathName, Source, design as get_design
from duio_codegen.program import Program

MAX_VALUES = 10**7
_SUFFIXES = {
    **dict.fromkeys((".h", ".hpp", ".c"), "c"),
    **{".py": "python", ".json": "json", ".csv": "csv", ".mat": "mat"},
}
_is_gains = partial(has_mark, mark=TITLE)
"""The usual mark would let a table replace the design.json that it is made from."""
_ERRORS = {
    "deviation": "the predicted standard deviation of each estimate's error",
    "bound": "the least standard deviation that any scheme could have on this network",
}
_DISCRETE = "A + L C leaves the span of W invariant, and has stable poles beyond it"
_CONTINUOUS = (
    "dx/dt = (A + L C) x - L y + B u + chi W zeta + gamma W sign(zeta), "
    "where zeta = W' (sum over the neighbours of x_j - x)"
)


@dataclass(frozen=True)
class GainFile:
    """What `gains` wrote."""

    path: Path
    format: str
    numbers: str
    design_hash: str
    warnings: tuple[str, ...]


def gains(
    source: Source,
    path: PathName,
    *,
    format: str | None = None,
    numbers: str = "float64",
    nodes: Sequence[str] | str | None = None,
) -> GainFile:
    """Write the gains with their names, units and equations. Every value reads back exactly.

    Args:
        source: A spec or a design.json by its path, a dict of a spec's keys, or a `System`, `Spec`
            or `Design`.
        path: The file to write.
        format: "c", "python", "json", "csv" or "mat"; by default from the suffix.
        numbers: With "float32" or "fixed32", the sampled matrices are those that a board holds.
        nodes: The nodes to write; by default all.

    Returns:
        What was written. An unstable design is written too, with a warning here.

    Examples:
        >>> duio.gains("spec.toml", "gains.mat", nodes="car2").format
        'mat'
    """
    target = Path(path)
    format = _format(format, target)
    check_numbers(numbers)
    check_writable(target, _is_gains)
    design = get_design(source)
    names = [node.name for node in design.system.nodes]
    wanted = [nodes] if isinstance(nodes, str) else nodes or names
    chosen = sorted({index_of(name, names, "node") for name in wanted})
    programs = programs_in(design, numbers)
    gain_set = GainSet(
        design.system.name,
        design.system.settings.scheme,
        numbers,
        programs[0].design_hash,
        tuple(names),
        _scalars(design, numbers),
        tuple(_nodes(design, [programs[k] for k in chosen])),
    )
    with replacing(target, _is_gains) as file:
        WRITERS[format](gain_set, file)
    warnings = (*design.warnings, *filter(None, [instability(design, programs)]))
    return GainFile(target, format, numbers, gain_set.design_hash, warnings)


def _format(format: str | None, path: Path) -> str:
    format = format or _SUFFIXES.get(path.suffix.lower())
    if format is None:
        raise InputError(f"{path}: its suffix names no format. Give one of {', '.join(WRITERS)}.")
    if format not in WRITERS:
        raise InputError(f"{shown(format)} is no format of gain table. {suggest(format, WRITERS)}")
    return format


def _real(name: str, values: Array | float, numbers: str) -> Array:
    """No board runs the continuous gains, so fixed point leaves them as they are."""
    with np.errstate(over="ignore"):
        rounded = np.asarray(values, "float32" if numbers == "float32" else "float64")
    if not np.isfinite(rounded).all():
        raise DesignError(f"{name} is too large for float32. Use float64, or units of closer size.")
    return rounded


def _scalars(design: Design, numbers: str) -> tuple[Scalar, ...]:
    sampling = design.sampling
    scalars: tuple[Scalar, ...] = (
        Scalar("period", design.system.period, "s", "Time from one step to the next."),
        Scalar("message_period", sampling.message_period, "s", "Time h between messages."),
    )
    if paper := design.paper:
        gains = paper.gains
        scalars += (
            Scalar("chi", gains.chi, "1/s", f"Gain of the linear consensus in {_CONTINUOUS}."),
            Scalar("gamma", gains.gamma, "", "Gain of the sign term in the same equation."),
            Scalar("kappa", paper.kappa, "", "Gain of the input estimate; K holds it already."),
        )
    return tuple(s._replace(value=float(_real(s.name, s.value, numbers))) for s in scalars)


def _nodes(design: Design, programs: Sequence[Program]) -> Iterator[NodeTables]:
    values = 0
    for program in programs:
        reader = StepReader(design.programs[program.index], program, design.system.plant.units)
        node = reader.read(_continuous(design, program))
        values += sum(table.values.size for table in node.tables)
        if values > MAX_VALUES and len(programs) > 1:
            raise InputError(
                f"The tables of {len(programs)} nodes hold over {MAX_VALUES:,} values. Write a few "
                f"nodes to each file, as with --node {programs[0].node}."
            )
        yield node


def _continuous(design: Design, program: Program) -> Iterator[Table]:
    plant, held = design.system.plant, program.signals["x"].labels

    def axis(names: tuple[str, ...]) -> Axis:
        return Axis(names, tuple(plant.units.get(name, "") for name in names))

    if design.paper:
        own, states = design.paper.gains.nodes[program.index], axis(held)
        directions = axis(direction_names(own.W.T, held, "w"))
        outputs = axis(design.system.nodes[program.index].outputs)
        equation = _DISCRETE if plant.discrete else _CONTINUOUS
        yield Table("W", equation, _real("W", own.W, program.numbers), states, directions)
        yield Table("L", equation, _real("L", own.L, program.numbers), states, outputs)
    if estimates := design.estimates(program.index):
        for (name, meaning), values in zip(
            _ERRORS.items(), np.array([*estimates.values()]).T, strict=True
        ):
            yield Table(name, meaning, _real(name, values, program.numbers), axis(tuple(estimates)))
