"""One node's MicroPython files."""

from dataclasses import replace
from typing import Any, NamedTuple

from duio_codegen.arithmetic import consensus_tables
from duio_codegen.blocks import arrange
from duio_codegen.calibration import GainTable
from duio_codegen.ecu.application import gathers
from duio_codegen.micropython import floats, viper
from duio_codegen.micropython.partition import WORK, partition, work_size
from duio_codegen.micropython.rules import Rules
from duio_codegen.micropython.writer import Array
from duio_codegen.program import Combine, Consensus, Link, Op, Program, Round, Sign
from duio_codegen.rendering import PUBLIC, Deviations, facts, render
from duio_codegen.statements import GAUGE, READING, SCALE, VIA, WIDTH
from duio_codegen.supervision.source import Source
from duio_codegen.tables import Tables


class Body(NamedTuple):
    """A method's lines. One with several calls takes the number of the call, as `repeat`."""

    lines: list[str]
    calls: int


class Method(NamedTuple):
    """A private method of the observer."""

    name: str
    lines: list[str]
    calls: int


def observer_files(
    program: Program, prefix: str, deviations: Deviations | None = None
) -> dict[str, str]:
    """The module that holds the class Observer."""
    context = facts(program, prefix, deviations) | _Speller(program).context()
    source, public = Source(context["supervisor"]), [output.name for output in context["outputs"]]
    text = ""
    for _ in range(2):  # The first text tells which rules are called.
        text = render("micropython/observer.py.j2", **context, rules=Rules(source, public, text))
    return {f"{prefix}.py": text}


def adapter_files(program: Program, prefix: str) -> dict[str, str]:
    """What joins the observer to the HIL server."""
    context = facts(program, prefix) | {"name": ascii(program.node)}
    return {"duio_node.py": render("micropython/duio_node.py.j2", **context)}


class _Speller:
    def __init__(self, program: Program) -> None:
        assert program.numbers != "float64"
        self.program, self.fixed = program, program.numbers == "fixed32"
        # There is no calibration table here: its gains are folded in, which gives the same bits.
        self.tables = Tables(program, GainTable(replace(program, calibrated=False)))
        self.scratch: dict[str, int] = {}
        """The length of each array that carries values from one method to the next."""
        self.arrays = {name: Array(name, f"self._{name}") for name in (VIA, WORK, WIDTH, GAUGE)}
        self.arrays[READING] = Array(READING, "self.reading")
        self.arrays[SCALE] = Array(SCALE, "_SCALE")
        for name in (*program.flag_base, *(signal.name for signal in program.kept)):
            self.arrays[name] = Array(name, self._kept(name), str(program.flag_base.get(name, "")))

    def _kept(self, name: str) -> str:
        member = self.program.member(name)
        return f"self.{'_' * (member not in PUBLIC)}{member}"

    def context(self) -> dict[str, Any]:
        program = self.program
        step = _named("_advance", self._bodies(program.ops))
        catch_ups, catch_up_of = self._catch_ups()
        outbox = Array("message", "self._outbox")
        composers = [
            _named(f"_compose_{k}", self._bodies(link.compose, {link.outbound.signal: outbox}))
            for k, link in ((k, program.links[k]) for k in program.senders)
        ]
        return self._consensus() | {
            "name": ascii(program.node),
            "neighbour_names": [ascii(link.neighbour) for link in program.links],
            "told": [k for k, link in enumerate(program.links) if link.told],
            "gathers": gathers(program),
            "step": step,
            "catch_ups": catch_ups,
            "catch_up_of": catch_up_of,
            "composers": composers,
            "composes": any(link.compose for link in program.links),
            "scratch": {name: size for name, size in self.scratch.items() if size},
            "tables": {
                name: [
                    (label, [self._cell(*cell) for cell in cells])
                    for label, cells in zip(table.rows, table.cells, strict=True)
                ]
                for name, table in self.tables.by_name.items()
            },
            "scales": list(
                map(viper.literal if self.fixed else floats.literal, self.tables.scales)
            ),
            "stores": [s for s in program.kept if program.member(s.name) not in PUBLIC],
            "kept": self._kept,
            "phased": any(isinstance(op, Combine) and op.phase == "warm" for op in program.ops),
            "SHIFT_BITS": viper.SHIFT_BITS,
            "rounds": any(isinstance(op, Round) for op in program.ops),
            "signs": any(isinstance(op, Sign) for op in program.ops),
            "wraps": [
                int(wraps)
                for name in (program.flag_base if self.fixed else ())
                for wraps in program.formats[name].wraps
            ],
        }

    def _bodies(self, ops: tuple[Op, ...], renamed: dict[str, Array] | None = None) -> list[Body]:
        plan = arrange(ops, self.tables)
        functions = partition([block for stage in plan.stages for block in stage])
        stems = {signal.name: signal.stem or signal.name for signal in plan.arrays}
        sizes = [(stems[signal.name], len(signal)) for signal in plan.arrays]
        for name, size in (*sizes, *((WORK, work_size(f.blocks)) for f in functions)):
            self.scratch[name] = max(size, self.scratch.get(name, 0))
        arrays = {name: Array(stem, f"self._{stem}") for name, stem in stems.items()}
        arrays |= self.arrays | (renamed or {})
        writer = viper.ViperWriter(arrays) if self.fixed else floats.FloatWriter(arrays)
        return [Body(writer.body(function), function.calls) for function in functions]

    def _cell(self, value: float, shift: int) -> str:
        return str(int(value) << viper.SHIFT_BITS | shift) if self.fixed else floats.literal(value)

    def _catch_ups(self) -> tuple[list[dict[int, list[Method]]], list[int]]:
        """The distinct ways to move a message forward, by the ticks of a pass, and each link's."""
        each = list(map(self._catch_up, self.program.links))
        distinct = [loops for k, loops in enumerate(each) if loops not in each[:k]]
        methods = [
            {
                ticks: _named(
                    ("_forward" if ticks == 1 else f"_stride{ticks}")
                    + f"_{k}" * (len(distinct) > 1),
                    bodies,
                )
                for ticks, bodies in loops.items()
            }
            for k, loops in enumerate(distinct)
        ]
        return methods, list(map(distinct.index, each))

    def _catch_up(self, link: Link) -> dict[int, list[Body]]:
        inbox = {link.inbound.signal: Array("message", "link.inbox", "int(link.code)")}
        loops = {ticks: self._bodies(ops, inbox) for ticks, ops in link.by_ticks.items()}
        return loops if loops[1] else {}

    def _consensus(self) -> dict[str, list[str]]:
        literal = viper.literal if self.fixed else floats.literal
        for op in self.program.ops:
            if isinstance(op, Consensus):
                share, leak, _ = consensus_tables(self.program, op)
                return {"shares": list(map(literal, share)), "leaks": list(map(literal, leak))}
        return {"shares": [], "leaks": []}


def _named(stem: str, bodies: list[Body]) -> list[Method]:
    if len(bodies) == 1:
        return [Method(stem, *bodies[0])]
    return [Method(f"{stem}_part{k}", *body) for k, body in enumerate(bodies, 1)]
