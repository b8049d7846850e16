"""The coefficients of a step program by name, taken out and put back.

Products and inverses differ in their last bits from one linear algebra library to the next, and so
does which of their entries are exactly zero. A saved design therefore keeps them.
"""

from collections.abc import Callable, Iterator
from dataclasses import replace

import numpy as np

from duio.model import Array
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.program import Combine, Consensus, Ints, Op, Program, Rows

Shape = tuple[int, int]
Lookup = Callable[[str, str, Shape], Array]
"""Gives a matrix from the signal that it adds to, its name and its shape."""


def terms_of(program: Program, op: Combine, source: int) -> tuple[Ints, Ints, Ints]:
    """The terms that read one of the sources, and the row and column of each in its matrix."""
    sources, columns = program.locate(op)
    terms = np.flatnonzero(sources == source)
    return terms, op.rows.row[terms], columns[terms]


def matrix_of(program: Program, op: Combine, source: int) -> Array:
    """What one of the sources is multiplied by."""
    terms, rows, columns = terms_of(program, op, source)
    matrix = np.zeros(_shape(program, op, source))
    np.add.at(matrix, (rows, columns), op.rows.value[terms])
    return matrix


def _coefficients(program: Program) -> Iterator[tuple[str, str, Array]]:
    for op in program.all_ops():
        if isinstance(op, Consensus):
            yield op.target, "h_gamma", op.limit[:, None]
        elif isinstance(op, Combine):
            for source, name in enumerate(op.names):
                if name:
                    yield op.target, name, matrix_of(program, op, source)


def copies(sampling: Sampling, node: int) -> dict[str, Array]:
    """By name, the step's matrices that are mostly plain copies of the design's."""
    system, W = sampling.system, sampling.gains.nodes[node].W
    return {
        "Ad": sampling.Ad,
        "Bd": sampling.Bd[:, system.nodes[node].known],
        "Bbar_d": sampling.Bd[:, system.unknown(node)],
        "C": system.nodes[node].C,
        "Ld": sampling.Ld[node],
        "W": W,
        "Wt": W.T,
    }


def derived(sampling: Sampling, program: Program) -> dict[str, Array]:
    """The matrices that are no copies, by name, or as target.name for a second of one name."""
    plain, matrices = copies(sampling, program.index), dict[str, Array]()
    for target, name, matrix in _coefficients(program):
        if name in matrices and not np.array_equal(matrix, matrices[name]):
            matrices[f"{target}.{name}"] = matrix
        elif name not in plain or not np.array_equal(matrix, plain[name]):
            matrices[name] = matrix
    return matrices


def with_coefficients(program: Program, lookup: Lookup) -> Program:
    """The same program with every named matrix, and the limits of the consensus, replaced."""

    def convert(op: Op) -> Op:
        if isinstance(op, Consensus):
            return replace(op, limit=lookup(op.target, "h_gamma", (len(op.limit), 1))[:, 0])
        if isinstance(op, Combine) and any(op.names):
            return replace(op, rows=_rows(program, op, lookup))
        return op

    return program.rewritten(convert)


def _shape(program: Program, op: Combine, source: int) -> Shape:
    return len(op.rows), len(program.signals[op.sources[source]])


def _rows(program: Program, op: Combine, lookup: Lookup) -> Rows:
    rows, columns, values, offset = [], [], [], 0
    for source, name in enumerate(op.names):
        shape = _shape(program, op, source)
        if name:
            matrix = lookup(op.target, name, shape)
            row, column = np.nonzero(matrix)
            values.append(matrix[row, column])
        else:
            terms, row, column = terms_of(program, op, source)
            values.append(op.rows.value[terms])
        rows.append(row)
        columns.append(column + offset)
        offset += shape[1]
    return Rows.gather(len(op.rows), np.hstack(rows), np.hstack(columns), np.hstack(values))
