"""Vector operations as one statement a row, less the copies and the rows that nothing reads."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Generic, NamedTuple, TypeVar, assert_never

from duio_codegen.arithmetic import consensus_tables, gates_of
from duio_codegen.program import (
    Advance,
    Combine,
    Consensus,
    Gauge,
    Limit,
    Op,
    Program,
    Rectify,
    Round,
    Screen,
    Select,
    Sign,
)
from duio_codegen.tables import Tables

GAINS = "gains."
"""Starts the name of an array of the calibration table."""
TABLE = "table."
"""Starts the name of a dense matrix, whose elements are its rows."""
VIA = "via"
"""The array that holds, for each source node, the link of its newest update in this tick."""
READING = "reading"
"""The array that holds what has become of each output."""
WIDTH, GAUGE = "width", "gauge"
"""The supervisor's arrays for `Limit` and `Gauge`."""
SCALE = "unit_table"
"""The constant array that holds their units."""


class Ref(NamedTuple):
    """An element of an array."""

    array: str
    element: int


class Weight(NamedTuple):
    """A term's coefficient; None where the next argument holds it. In fixed point, / 2**shift."""

    value: float | None
    shift: int = 0
    run: int = 0
    """It stands for so many terms, from this operand on, and the next argument is a table's row."""


class Sum(NamedTuple):
    """A row of a `Combine`. Its arguments are the operands, each followed by its gain if any."""

    weights: tuple[Weight, ...]
    limit: float = 0
    lift: int = 0
    modular: bool = False
    flags: bool = False
    condition: str = ""
    """The flag without which the result is zero."""
    blames: Ref | None = None
    """What is flagged as saturated, if not the target itself."""


@dataclass(frozen=True)
class SoftClamp:
    """A row of a `Consensus`. Its arguments are the source, and the limit if that is None here."""

    limit: float | None


@dataclass(frozen=True)
class Signum:
    """A row of a `Sign`."""


@dataclass(frozen=True)
class Nearest:
    """A row of a `Round`. In fixed point, its source has `shift` binary places."""

    shift: int


@dataclass(frozen=True)
class Positive:
    """A row of a `Rectify`."""


@dataclass(frozen=True)
class Pick:
    """A row of a `Select`. Its arguments are its source node's entry in `VIA`, then its options."""

    links: tuple[int, ...]
    hold: bool


@dataclass(frozen=True)
class Move:
    """A row of an `Advance`. Its argument is the rate. In fixed point it wraps or saturates."""

    wraps: bool = False
    whole: bool = False


@dataclass(frozen=True)
class Admit:
    """A row of a `Screen`. Its arguments are the source, and the output's entry in `READING`."""

    gate: float


@dataclass(frozen=True)
class Hold:
    """A row of a `Limit`. Its arguments are the source, and its entries in `WIDTH` and `SCALE`.

    A switch in floats has no scale.
    """

    outside: bool
    switch: bool


@dataclass(frozen=True)
class Measure:
    """A row of a `Gauge`, which has no result. Its arguments are as for `Hold`, with `GAUGE`."""


Kind = Sum | SoftClamp | Signum | Nearest | Positive | Pick | Move | Admit | Hold | Measure
PlaceT = TypeVar("PlaceT")


@dataclass(frozen=True)
class Statement(Generic[PlaceT]):
    """target = kind(args), which is one row of the stage `note`."""

    note: str
    kind: Kind
    target: PlaceT
    args: tuple[PlaceT, ...]

    @property
    def places(self) -> tuple[PlaceT, ...]:
        """All that it writes and reads."""
        return self.args if isinstance(self.kind, Measure) else (self.target, *self.args)


def terms_of(kind: Sum, args: Iterable[PlaceT]) -> Iterator[tuple[Weight, PlaceT, PlaceT | None]]:
    """Each weight of a sum with its operand, and with the place of its gain if it has one."""
    remaining = iter(args)
    for weight in kind.weights:
        yield weight, next(remaining), next(remaining) if weight.value is None else None


def is_local(program: Program, ref: Ref) -> bool:
    """Whether the element lives only within the step."""
    return ref.array in program.signals and program.signals[ref.array].role == "local"


def lower(ops: tuple[Op, ...], tables: Tables, staged: bool) -> list[Statement[Ref]]:
    """The statements that have an effect, in the order of the operations.

    If `staged`, each operation fills an array of its own, so no copy is left out.
    """
    program = tables.program
    statements = [row for op in ops for row in _rows(program, op, tables)]
    return _without_dead(program, statements if staged else _without_copies(program, statements))


def _rows(program: Program, op: Op, tables: Tables) -> Iterator[Statement[Ref]]:
    rows = range(len(program.signals[op.target]))
    parts: list[tuple[Kind, list[Ref]]]
    match op:
        case Combine():
            parts = list(_sums(program, op, tables))
        case Consensus():
            limits = consensus_tables(program, op)[2].tolist()
            parts = [
                (SoftClamp(None), [Ref(op.source, row), Ref(GAINS + place[0], place[1])])
                if (place := tables.gains.place(op, row))
                else (SoftClamp(limits[row]), [Ref(op.source, row)])
                for row in rows
            ]
        case Sign() | Rectify():
            kind: Kind = Signum() if isinstance(op, Sign) else Positive()
            parts = [(kind, [Ref(op.source, row)]) for row in rows]
        case Round():
            form = program.formats.get(op.source)
            parts = [(Nearest(int(form.frac[k]) if form else 0), [Ref(op.source, k)]) for k in rows]
        case Select():
            parts = [
                (
                    Pick(tuple(options), op.hold),
                    [Ref(VIA, program.slots[source_node]), *map(Ref._make, options.values())],
                )
                for source_node, options in zip(op.source_nodes, op.options, strict=True)
            ]
        case Advance():
            form = program.formats.get(op.target)
            parts = [
                (Move(bool(form and form.wraps[row]), op.whole), [Ref(op.rate, row)])
                for row in rows
            ]
        case Screen():
            gates = gates_of(program, op).tolist()
            parts = [(Admit(gates[row]), [Ref(op.source, row), Ref(READING, row)]) for row in rows]
        case Limit():
            parts = [
                (Hold(op.outside, op.switch), [Ref(op.source, element), Ref(WIDTH, width)])
                for element, width in zip(op.rows, op.widths, strict=True)
            ]
            for row in rows if program.formats or not op.switch else ():
                parts[row][1].append(Ref(SCALE, tables.first_scale(op) + row))
        case Gauge():
            first = tables.first_scale(op)
            parts = [
                (
                    Measure(),
                    [Ref(op.source, op.rows[k]), Ref(GAUGE, op.gauges[k]), Ref(SCALE, first + k)],
                )
                for k in rows
            ]
        case _:
            assert_never(op)
    for row, (kind, args) in enumerate(parts):
        yield Statement(op.note, kind, Ref(op.target, row), tuple(args))


def _sums(program: Program, op: Combine, tables: Tables) -> Iterator[tuple[Sum, list[Ref]]]:
    sources, elements = (array.tolist() for array in program.locate(op))
    fixed = op.fixed
    values = (op.rows.value if fixed is None else fixed.mantissa).tolist()
    for row, pieces in enumerate(tables.pieces(op)):
        weights, args = [], []
        for term, run, table in pieces:
            args.append(Ref(op.sources[sources[term]], elements[term]))
            if run:
                args.append(Ref(TABLE + table, row))
                weights.append(Weight(None, run=run))
                continue
            if place := tables.gains.place(op, term):
                args.append(Ref(GAINS + place[0], place[1]))
            shift = 0 if fixed is None else int(fixed.shift[term])
            weights.append(Weight(None if place else values[term], shift))
        kind = Sum(tuple(weights), op.limit or 0, condition=op.condition)
        if fixed is not None:
            limit = int(fixed.limit[row])
            kind = kind._replace(
                limit=limit,
                lift=int(fixed.lift[row]),
                modular=bool(fixed.modular[row]) and weights != [Weight(1)],
                flags=fixed.flags is not None and limit > 0,
            )
            if kind.flags and fixed.flags and fixed.flags != op.target:
                kind = kind._replace(blames=Ref(fixed.flags, row))
        yield kind, args


def _without_copies(program: Program, statements: list[Statement[Ref]]) -> list[Statement[Ref]]:
    written = {statement.target: k for k, statement in enumerate(statements)}
    last_read = {arg: k for k, statement in enumerate(statements) for arg in statement.args}
    same: dict[Ref, Ref] = {}
    renamed: dict[Ref, Ref] = {}
    kept = []
    for k, statement in enumerate(statements):
        target, args = statement.target, tuple(same.get(arg, arg) for arg in statement.args)
        if statement.kind == Sum((Weight(1),)) and is_local(program, target):
            overwritten = k < written.get(args[0], -1) < last_read.get(target, -1)
            if not overwritten:
                same[target] = args[0]
                if is_local(program, args[0]):
                    renamed.setdefault(args[0], target)
                continue
        kept.append(replace(statement, args=args))
    # Of two names for one value, the equations go on with the later.
    return [
        replace(
            s,
            target=renamed.get(s.target, s.target),
            args=tuple(renamed.get(arg, arg) for arg in s.args),
        )
        for s in kept
    ]


def _without_dead(program: Program, statements: list[Statement[Ref]]) -> list[Statement[Ref]]:
    read: set[Ref] = set()
    kept = []
    for statement in reversed(statements):
        lasts = isinstance(statement.kind, Measure) or not is_local(program, statement.target)
        if lasts or statement.target in read:
            read.update(statement.args)
            if isinstance(statement.kind, Sum):
                for weight, (array, first), _ in terms_of(statement.kind, statement.args):
                    read.update(Ref(array, first + k) for k in range(weight.run))
            kept.append(statement)
    return kept[::-1]
