"""Read a node's sampled matrices and their equations off the program that its board runs.

The kinds of step in the JSON file, each of which sets `target`:

    sum        The `terms`, each a `matrix` or `factor` times a `source`, clamped by the table
               `limit`. With `phase` "starting" it is 0 after the warm-up; with "warm", during it.
    consensus  delta, from zeta in `source`. d is the number of neighbours heard, or 0 where
               `share` has one entry.
    screen     `source`, but 0 for an output that is left out.
    sign       The sign of `source`.
    round      `source`, rounded to whole numbers.
    advance    `target` plus `source`, or plus that part of it for a part of a tick.
    select     For each of `rows`, the one of its `options` (link, signal, element) whose link
               brought a newer update from the node `origin`; else 0, or with `hold` as it was.
               A message has an age in ticks for each of its link's `origins`.
"""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np

from duio.emit.gain_tables.tables import Axis, NodeTables, Table
from duio.model import Array
from duio_codegen.arithmetic import consensus_tables, gates_of
from duio_codegen.healthy import when_healthy
from duio_codegen.program import (
    WEIGHT_BITS,
    Advance,
    Combine,
    Consensus,
    Ints,
    Link,
    Op,
    Program,
    Round,
    Screen,
    Select,
    Sign,
)

Step = dict[str, Any]


class StepReader:
    """`exact` tells which terms only add or subtract; `program` gives the values."""

    def __init__(self, exact: Program, program: Program, units: Mapping[str, str]) -> None:
        exact, program = when_healthy(exact), when_healthy(program)
        self._exact = {
            (op.target, op.note): op for op in exact.all_ops() if isinstance(op, Combine)
        }
        self._program = program
        self._fixed = program.numbers == "fixed32"
        self._tables: list[Table] = []
        signs = {op.target for op in program.ops if isinstance(op, Sign)}
        self._axes = {
            name: Axis(
                signal.labels,
                tuple("" if name in signs else units.get(label, "") for label in signal.labels),
            )
            for name, signal in program.signals.items()
        }

    def read(self, first: Iterable[Table]) -> NodeTables:
        """The node's tables, after those given."""
        program = self._program
        self._tables = list(first)
        steps = [self._step(op, self._link_read_by(op)) for op in program.ops]
        links = [self._link(link) for link in program.links]
        for name in program.signals if self._fixed else ():
            self._add_format(name)
        if any(step.get("phase") or step.get("gate") for step in steps):
            ticks, axis = np.array([program.supervision.warmup], np.int32), Axis(("ticks",), ("",))
            self._tables.append(Table("warmup", "the length of the warm-up", ticks, axis))
        return NodeTables(program.node, tuple(self._tables), self._axes, links, steps)

    def _link_read_by(self, op: Op) -> Link | None:
        sources = op.sources if isinstance(op, Combine) else ()
        return next((link for link in self._program.links if link.inbound.signal in sources), None)

    def _link(self, link: Link) -> dict[str, Any]:
        strides = [
            {"ticks": stride.ticks, "steps": [self._step(op, link) for op in stride.ops]}
            for stride in link.strides
        ]
        return {
            "neighbour": link.neighbour,
            "inbox": link.inbound.signal,
            "origins": link.inbound.source_nodes,
            "stand_in": link.stand_in,
            **({"stand_in_rows": link.stand_in_rows} if link.stand_in_rows else {}),
            **({} if link.heard and link.told else {"heard": link.heard, "told": link.told}),
            "sends": link.outbound.signal,
            "catch_up": [self._step(op, link) for op in link.catch_up],
            **({"strides": strides} if strides else {}),
            "compose": [self._step(op, link) for op in link.compose],
        }

    def _step(self, op: Op, link: Link | None) -> Step:
        step: Step
        match op:
            case Combine():
                step = self._sum(op, link.inbound.signal.removeprefix("from") if link else "")
            case Consensus():
                step = self._consensus(op)
            case Sign():
                equation = f"{op.target} = sign({op.source})"
                step = {"kind": "sign", "equation": equation, "source": op.source}
            case Round():
                equation = f"{op.target} = round({op.source})"
                step = {"kind": "round", "equation": equation, "source": op.source}
            case Select():
                step = self._select(op)
            case Advance():
                equation = f"{op.target} += {op.rate}"
                equation += " * (ticks late, at most 1 at a time)" * (not op.whole)
                step = {"kind": "advance", "equation": equation, "source": op.rate}
            case Screen():
                step = self._screen(op)
            case _:
                raise AssertionError(op)
        return {"target": op.target, **step, "note": op.note}

    def _sum(self, op: Combine, suffix: str) -> Step:
        terms = [self._term(op, k, suffix) for k in range(len(op.sources))]
        text = " ".join(
            f"{'-' if term.get('factor') == -1 else '+'} "
            + " ".join(term[key] for key in ("matrix", "source") if key in term)
            for term in terms
        )
        text = text.removeprefix("+ ") or "0"
        limit = None if op.limit is None else "u_max"
        equation = f"{op.target} = " + (f"clamp({text}, {limit})" if limit else text)
        if op.gated:
            equation += ", or 0 without a measurement"
        if op.phase != "always":
            equation += f", or 0 {'after' if op.phase == 'starting' else 'during'} the warm-up"
        for source, term in enumerate(terms):
            if "matrix" in term:
                self._add_matrix(term["matrix"], equation, op, source)
        if limit:
            self._add_limit(limit, equation, op)
        phase = {} if op.phase == "always" else {"phase": op.phase}
        return {"kind": "sum", "equation": equation, "terms": terms, "limit": limit} | phase

    def _term(self, op: Combine, source: int, suffix: str) -> dict[str, Any]:
        name, signal, exact = op.names[source], op.sources[source], self._exact[op.target, op.note]
        if name:
            # W alone is the continuous design's. The step's may be another basis of its span.
            return {"matrix": ("W_step" if name == "W" else name) + suffix, "source": signal}
        matrix = _matrix_of(self._program, exact, source)
        for factor in (1, -1):
            if np.array_equal(matrix, factor * np.eye(len(matrix))):
                return {"factor": factor, "source": signal}
        return {"matrix": f"S_{op.target}", "source": signal}

    def _add_matrix(self, name: str, equation: str, op: Combine, source: int) -> None:
        axes = self._axes[op.target], self._axes[op.sources[source]]
        if op.fixed is None:
            self._add_floats(name, equation, _matrix_of(self._program, op, source), *axes)
            return
        terms, rows, columns = _terms_of(self._program, op, source)
        mantissa, shift, offset = np.zeros((3, *(len(axis.names) for axis in axes)), np.int64)
        # A coefficient near one is two terms in a row: its distance from one, and then one.
        whole = np.zeros(len(terms), bool)
        whole[1:] = (rows[1:] == rows[:-1]) & (columns[1:] == columns[:-1])
        offset[rows[whole], columns[whole]] = 1
        terms, places = terms[~whole], (rows[~whole], columns[~whole])
        mantissa[places] = op.fixed.mantissa[terms]
        shift[places] = np.rint(np.log2(op.fixed.mantissa[terms] / op.rows.value[terms]))
        self._add_integers(name, equation, mantissa, shift, *axes)
        self._tables.append(Table(f"{name}_offset", equation, offset.astype(np.uint8), *axes))

    def _add_limit(self, name: str, equation: str, op: Combine) -> None:
        assert op.limit is not None
        axis = self._axes[op.target]
        if op.fixed is None:
            self._add_floats(name, equation, np.full(len(axis.names), op.limit), axis)
            return
        form = self._program.formats[op.target]
        unreached = np.minimum(np.rint(np.ldexp(op.limit, form.frac)), form.limit).astype(np.int64)
        limit = np.where(op.fixed.limit > 0, op.fixed.limit << op.fixed.lift, unreached)
        self._add_integers(name, equation, limit, form.frac, axis)

    def _consensus(self, op: Consensus) -> Step:
        share, leak, limit = consensus_tables(self._program, op)
        count, directions = len(share), self._axes[op.target]
        d = "the number of neighbours heard" if count > 1 else "0"
        equation = (
            f"{op.target} = edge + leak[d] (mean - edge), where mean = share[d] {op.source}, "
            f"edge = clamp(mean, h_gamma), and d is {d}"
        )
        names = tuple(f"{k} heard" for k in range(count)) if count > 1 else ("always",)
        heard = Axis(names, ("",) * count)
        if self._fixed:
            bits, frac = np.full(count, WEIGHT_BITS), self._program.formats[op.source].frac
            self._add_integers("share", equation, share, bits, heard)
            self._add_integers("leak", equation, leak, bits, heard)
            self._add_integers("h_gamma", equation, limit, frac, directions)
        else:
            self._add_floats("share", equation, share, heard)
            self._add_floats("leak", equation, leak, heard)
            self._add_floats("h_gamma", equation, limit, directions)
        return {"kind": "consensus", "equation": equation, "source": op.source}

    def _screen(self, op: Screen) -> Step:
        equation = f"{op.target} = {op.source}, or 0 for an output that is left out"
        if not op.gate.any():
            return {"kind": "screen", "equation": equation, "source": op.source, "gate": None}
        equation += ", as it is after the warm-up if beyond its gate"
        gates, axis = gates_of(self._program, op), self._axes[op.target]
        if self._fixed:
            self._add_integers("gate", equation, gates, self._program.formats[op.source].frac, axis)
        else:
            self._add_floats("gate", equation, gates, axis)
        return {"kind": "screen", "equation": equation, "source": op.source, "gate": "gate"}

    def _select(self, op: Select) -> Step:
        rows = [
            {
                "origin": source_node,
                "options": [(link, *option) for link, option in options.items()],
            }
            for source_node, options in zip(op.source_nodes, op.options, strict=True)
        ]
        return {"kind": "select", "equation": op.note, "hold": op.hold, "rows": rows}

    def _add_floats(self, name: str, equation: str, values: Array, *axes: Axis) -> None:
        self._tables.append(Table(name, equation, values.astype(self._program.numbers), *axes))

    def _add_integers(
        self, name: str, equation: str, mantissa: Ints, shift: Ints, *axes: Axis
    ) -> None:
        self._tables += [
            Table(f"{name}_mantissa", equation, mantissa.astype(np.int32), *axes),
            Table(f"{name}_shift", equation, shift.astype(np.int16), *axes),
        ]

    def _add_format(self, name: str) -> None:
        form, axis = self._program.formats[name], self._axes[name]
        equation = (
            f"{name} = integer / 2^{name}_frac, with |integer| <= {name}_limit, "
            f"or modulo 2^32 where {name}_wraps"
        )
        self._tables += [
            Table(f"{name}_frac", equation, form.frac.astype(np.int16), axis),
            Table(f"{name}_limit", equation, form.limit.astype(np.uint32), axis),
            Table(f"{name}_wraps", equation, form.wraps.astype(np.uint8), axis),
        ]


def _terms_of(program: Program, op: Combine, source: int) -> tuple[Ints, Ints, Ints]:
    """The terms that read one of the sources, and the row and column of each in its matrix."""
    sources, columns = program.locate(op)
    terms = np.flatnonzero(sources == source)
    return terms, op.rows.row[terms], columns[terms]


def _matrix_of(program: Program, op: Combine, source: int) -> Array:
    """What one of the sources is multiplied by."""
    terms, rows, columns = _terms_of(program, op, source)
    matrix = np.zeros((len(op.rows), len(program.signals[op.sources[source]])))
    np.add.at(matrix, (rows, columns), op.rows.value[terms])
    return matrix
