"""Dense matrices as tables, so that code does not grow with the number of their coefficients."""

from collections import Counter
from collections.abc import Iterator
from itertools import count, pairwise
from typing import NamedTuple

from duio_codegen.arithmetic import scales_of
from duio_codegen.calibration import GainTable
from duio_codegen.fixed_point import MANTISSA_MAX
from duio_codegen.program import Combine, Gauge, Limit, Op, Program

_RUN_MIN = 3
"""Fewer terms than this take less code than a call does."""
_TERMS_MIN = 32
"""A matrix with fewer stays in the code, which is quicker."""
_SPARSEST = 3
"""A term in the code takes the flash of about so many cells of a table."""


class Table(NamedTuple):
    """A matrix, with the labels of its rows and columns. A cell is a value and its shift."""

    rows: tuple[str, ...]
    columns: tuple[str, ...]
    cells: tuple[tuple[tuple[float, int], ...], ...]


class Piece(NamedTuple):
    """A term of a sum; or with a table, the first of `run` terms in neighbouring columns."""

    term: int
    run: int = 0
    table: str = ""


class Tables:
    """A program's tables by name. Calibrated gains stay in their own, `gains`.

    A run ends at a cell that is no term, so no zero is ever added, and floats keep their bits.
    """

    def __init__(self, program: Program, gains: GainTable) -> None:
        self.program, self.gains = program, gains
        self.by_name: dict[str, Table] = {}
        self._pieces: dict[Op, list[list[Piece]]] = {}
        self.scales: list[float] = []
        """The units of the limits and gauges, as `scales_of` gives them."""
        self._first_scales: dict[tuple[float, ...], int] = {}

    def first_scale(self, op: Limit | Gauge) -> int:
        """Where an operation's own start among `scales`."""
        own = tuple(scales_of(self.program, op).tolist())
        if own not in self._first_scales:
            self._first_scales[own] = len(self.scales)
            self.scales += own
        return self._first_scales[own]

    def is_dense(self, op: Op) -> bool:
        """Whether any of its coefficients stand in a table."""
        return isinstance(op, Combine) and any(p.run for row in self.pieces(op) for p in row)

    def pieces(self, op: Combine) -> list[list[Piece]]:
        """The terms of each row, in the order in which they are added."""
        if op not in self._pieces:
            self._pieces[op] = self._split(op)
        return self._pieces[op]

    def _split(self, op: Combine) -> list[list[Piece]]:
        sources, elements = (array.tolist() for array in self.program.locate(op))
        spans = list(pairwise(op.rows.start.tolist()))
        rows = [list(self._runs(op, range(*span), sources, elements)) for span in spans]
        names = {}
        for source, name in enumerate(op.sources):
            runs = [
                [r for r in row if len(r) >= _RUN_MIN and sources[r[0]] == source] for row in rows
            ]
            terms = [{elements[term]: term for run in row for term in run} for row in runs]
            cells = len(rows) * len(self.program.signals[name])
            if sum(map(len, terms)) >= max(_TERMS_MIN, cells / _SPARSEST):
                names[source] = self._add(op, source, terms)
        if not names:
            return [list(map(Piece, range(*span))) for span in spans]
        return [
            [
                piece
                for run in row
                for piece in (
                    [Piece(run[0], len(run), names[sources[run[0]]])]
                    if len(run) >= _RUN_MIN and sources[run[0]] in names
                    else map(Piece, run)
                )
            ]
            for row in rows
        ]

    def _runs(
        self, op: Combine, terms: range, sources: list[int], elements: list[int]
    ) -> Iterator[list[int]]:
        """Integers add in any order, so a term that no cell can hold need not break a run."""
        run: list[int] = []
        seen = Counter[tuple[int, int]]()
        for term in terms:
            seen[place := (sources[term], elements[term])] += 1
            fits = op.fixed is None or abs(op.fixed.mantissa[term]) <= MANTISSA_MAX
            alone = not fits or seen[place] > 1 or self.gains.place(op, term) is not None
            follows = bool(run) and place == (sources[run[-1]], elements[run[-1]] + 1)
            if run and (op.fixed is None if alone else not follows):
                yield run
                run = []
            if alone:
                yield [term]
            else:
                run.append(term)
        if run:
            yield run

    def _add(self, op: Combine, source: int, terms: list[dict[int, int]]) -> str:
        """Links that move their messages forward by the same model share its table."""
        signals, fixed = self.program.signals, op.fixed

        def cell(term: int | None) -> tuple[float, int]:
            if term is None:
                return 0, 0
            if fixed is None:
                return float(op.rows.value[term]), 0
            return int(fixed.mantissa[term]), int(fixed.shift[term])

        columns = signals[op.sources[source]].labels
        cells = tuple(tuple(cell(row.get(k)) for k in range(len(columns))) for row in terms)
        table = Table(signals[op.target].labels, columns, cells)
        stem = op.names[source] or op.target
        names = (stem + f"_{k}" * (k > 1) for k in count(1))
        return next(name for name in names if self.by_name.setdefault(name, table) == table)
