"""The signals of one format 1 program, and sums of them with the coefficients in the file."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from duio.errors import InputError
from duio.model import Array
from duio.saved.format1.network import Network
from duio.saved.keys import unpack
from duio_codegen.program import Combine, Role, Rows, Signal

Term = tuple[str, str | float | Array]
"""A signal, and the name of its matrix in the file, or else a factor or a selection."""


class Signals:
    """Declares one node's signals in order, beginning with x, uhat, y and u."""

    def __init__(self, network: Network, index: int) -> None:
        system = network.system
        self._plant, self._step = system.plant, network.saved.nodes[index].step
        self.declared: dict[str, Signal] = {}
        node, saved, n = system.nodes[index], network.saved.nodes[index], len(network.Ad)
        unknown = list(system.unknown(index))
        W = unpack("W", saved.W, (n, len(saved.W[0])))
        self._copies = {
            "Ad": network.Ad,
            "Bd": network.Bd[:, list(node.known)],
            "Bbar_d": network.Bd[:, unknown],
            "C": node.C,
            "Ld": unpack("Ld", saved.Ld, (n, len(node.C))),
            "W": W,
            "Wt": W.T,
        }
        self.W = self.matrix("agreed", "W", (n, W.shape[1]))
        self.quantities("x", "state", range(n))
        self.quantities("uhat", "state", [n + k for k in unknown])
        self.measured("y", "input", node.outputs, node.C)
        self.quantities("u", "input", [n + k for k in node.known])

    def quantities(self, name: str, role: Role, indices: Sequence[int]) -> str:
        """A signal of states, and of inputs, which are counted after them."""
        names, count = self._plant.states + self._plant.inputs, len(indices)
        rows = Rows(np.arange(count + 1), np.array(indices, np.int64), np.ones(count))
        return self.measured(name, role, [names[k] for k in indices], rows)

    def measured(self, name: str, role: Role, labels: Sequence[str], rows: Array | Rows) -> str:
        """A signal that holds rows @ x. That of relayed rows holds differences."""
        units = tuple(self._plant.units.get(label, "") for label in labels)
        measures = rows if isinstance(rows, Rows) else _sparse([rows])
        self.declared[name] = Signal(name, role, tuple(labels), measures, units, name == "relay")
        return name

    def local(self, name: str, labels: Sequence[str], stem: str = "") -> str:
        """An intermediate result, with its labels or those of the signal named."""
        labels = self.declared[labels].labels if isinstance(labels, str) else tuple(labels)
        self.declared[name] = Signal(name, "local", labels, stem=stem)
        return name

    def matrix(self, target: str, name: str, shape: tuple[int, int]) -> Array:
        """A named matrix: the file's `step` has those that are no copy of another key."""
        for key in (f"{target}.{name}", name):
            if key in self._step:
                return unpack(key, self._step[key], shape)
        if name not in self._copies or self._copies[name].shape != shape:
            raise InputError(f"{name}: is missing.")
        return self._copies[name]

    def sum(self, target: str, note: str, *terms: Term, **options: Any) -> Combine:
        """target = the sum of the terms."""
        size, matrices = len(self.declared[target]), []
        for source, gain in terms:
            if isinstance(gain, str):
                gain = self.matrix(target, gain, (size, len(self.declared[source])))
            matrices.append(np.diag(np.full(size, gain)) if isinstance(gain, float) else gain)
        sources = tuple(source for source, _ in terms)
        names = tuple(gain if isinstance(gain, str) else "" for _, gain in terms)
        rows = _sparse(matrices or [np.zeros((size, 0))])
        return Combine(target, note, sources, names, rows, **options)


def _sparse(blocks: list[Array]) -> Rows:
    """The blocks side by side. Within a row, the terms of weight one come last."""
    matrix = np.hstack(blocks)
    row, column = np.nonzero(matrix != 0)
    value = matrix[row, column]
    order = np.lexsort((np.abs(value) == 1, row))
    start = np.searchsorted(row, np.arange(len(matrix) + 1))
    return Rows(start.astype(np.int64), column[order].astype(np.int64), value[order])
