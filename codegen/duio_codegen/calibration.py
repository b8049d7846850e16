"""The table of gains that a calibrated program reads in place of folded constants."""

from typing import NamedTuple

from duio_codegen.arithmetic import consensus_tables
from duio_codegen.fixed_point import MANTISSA_MAX
from duio_codegen.program import WEIGHT_BITS, Combine, Consensus, Op, Program


class Gain(NamedTuple):
    """One entry. The coefficient that it stands for is raw * resolution + offset."""

    row: str
    column: str
    raw: float
    resolution: float = 1.0
    offset: float = 0.0
    bounds: tuple[int, int] | None = None
    """In fixed point, the raw values for which the proof against overflow holds."""


class GainTable:
    """Arrays of gains by the name of their matrix; empty unless the program is calibrated."""

    def __init__(self, program: Program) -> None:
        self.arrays: dict[str, list[Gain]] = {}
        self._places: dict[tuple[Op, int], tuple[str, int]] = {}
        self._added: dict[tuple[tuple[str, Gain], ...], list[tuple[str, int]]] = {}
        for op in program.all_ops() if program.calibrated else ():
            if isinstance(op, Combine):
                self._add_terms(program, op)
            elif isinstance(op, Consensus) and program.signals[op.target]:
                self._add_consensus(program, op)

    def place(self, op: Op, term: int) -> tuple[str, int] | None:
        """The array and index of a term's coefficient, or of a `Consensus` row's limit."""
        return self._places.get((op, term))

    def _add(self, array: str, gain: Gain) -> tuple[str, int]:
        self.arrays.setdefault(array, []).append(gain)
        return array, len(self.arrays[array]) - 1

    def _add_terms(self, program: Program, op: Combine) -> None:
        assert op.tunable is not None
        sources, elements = program.locate(op)
        rows, columns = op.rows.row, op.rows.column
        terms, entries = op.tunable.nonzero()[0].tolist(), []
        for term in terms:
            source, element = op.sources[sources[term]], elements[term]
            gain = Gain(
                program.signals[op.target].labels[rows[term]],
                program.signals[source].labels[element],
                float(op.rows.value[term]),
            )
            if op.fixed is not None:
                frac = program.formats[op.target].frac[rows[term]] - op.fixed.lift[rows[term]]
                power = program.formats[source].frac[element] - frac - op.fixed.shift[term]
                split = term + 1 < op.rows.start[rows[term] + 1] and (
                    columns[term + 1] == columns[term]
                )
                gain = gain._replace(
                    raw=int(op.fixed.mantissa[term]),
                    resolution=2.0 ** int(power),
                    offset=float(split),
                    bounds=(-MANTISSA_MAX, MANTISSA_MAX),
                )
            entries.append((op.names[sources[term]], gain))
        # Links that move their messages forward by the same model share its entries.
        if (key := tuple(entries)) not in self._added:
            self._added[key] = [self._add(*entry) for entry in entries]
        for term, place in zip(terms, self._added[key], strict=True):
            self._places[op, term] = place

    def _add_consensus(self, program: Program, op: Consensus) -> None:
        _, leak, limit = consensus_tables(program, op)
        fixed = program.numbers == "fixed32"
        for heard, raw in enumerate(leak.tolist()):
            gain = Gain(f"{heard} heard", "", raw)
            if fixed:
                gain = gain._replace(resolution=2.0**-WEIGHT_BITS, bounds=(0, 1 << WEIGHT_BITS))
            self._add("leak", gain)
        for row, raw in enumerate(limit.tolist()):
            gain = Gain(program.signals[op.target].labels[row], "", raw)
            if fixed:
                resolution = 2.0 ** -int(program.formats[op.source].frac[row])
                gain = gain._replace(resolution=resolution, bounds=(0, 2**31 - 1))
            self._places[op, row] = self._add("h_gamma", gain)
