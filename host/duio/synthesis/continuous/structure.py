"""The independent pieces of a plant, read from where its matrices are zero."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from duio.model import Array, System

Indices = NDArray[np.intp]
T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Piece:
    """States that nothing joins to the others."""

    states: Indices
    columns: tuple[Indices, ...]
    """For each joining matrix, its columns that touch these states."""


def groups(labels: Indices, count: int) -> list[Indices]:
    """For each label below `count`, the positions that carry it, ascending."""
    order = np.argsort(labels, kind="stable")
    edges = np.searchsorted(labels[order], np.arange(count + 1)).tolist()
    return [order[edges[k] : edges[k + 1]] for k in range(count)]


def pieces(A: Array, *joins: Array) -> Iterator[Piece]:
    """Split the states wherever no entry of A, and no column of any of `joins`, links them."""
    n = len(A)
    rows, columns = np.nonzero(np.hstack([matrix != 0 for matrix in (A, *joins)]))
    edges = np.cumsum([n, *(matrix.shape[1] for matrix in joins)])
    graph = sparse.coo_array((np.ones(len(rows)), (rows, columns)), shape=(edges[-1],) * 2)
    _, labels = connected_components(graph, directed=False)
    count = labels[:n].max(initial=-1) + 1  # later labels are columns that touch no state
    states, *touching = (groups(part, count) for part in np.split(labels, edges[:-1]))
    for k in range(count):
        yield Piece(states[k], tuple(group[k] for group in touching))


def unknown_columns(system: System, node: int) -> Array:
    """Bbar."""
    return system.plant.B[:, list(system.unknown(node))]


def parts(system: System) -> tuple[tuple[int, ...], ...]:
    """The states of each independent part: no entry of A, input or output joins two."""
    B, C, D = system.plant.B != 0, system.C != 0, system.D != 0
    # An output with feedthrough also joins its states to those of that input.
    independent = pieces(system.plant.A, B, C.T, B @ D.T | C.T & D.any(axis=1), C.T @ D)
    return tuple(tuple(piece.states.tolist()) for piece in independent)


def held_parts(system: System) -> list[list[int]]:
    """Of each independent part, the states that some node holds, if there are any."""
    held = system.covered
    return [own for states in parts(system) if (own := [k for k in states if held[k]])]


def poles_of(A: Array) -> NDArray[np.complex128]:
    """The eigenvalues, piece by piece, which is quick for a long platoon."""
    poles = [np.linalg.eigvals(cut(A, piece.states, piece.states)) for piece in pieces(A)]
    return np.hstack(poles).astype(np.complex128)


def cut(matrix: Array, rows: Indices, columns: Indices) -> Array:
    return np.asarray(matrix[rows[:, None], columns], dtype=np.float64)


def once_each(function: Callable[..., T]) -> Callable[..., T]:
    """`function` of arrays, computed once for equal arguments."""
    results: dict[tuple[object, ...], T] = {}

    def remembered(*arrays: Array) -> T:
        key = tuple((array.shape, array.tobytes()) for array in arrays)
        if key not in results:
            results[key] = function(*arrays)
        return results[key]

    return remembered
