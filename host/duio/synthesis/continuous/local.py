"""W, P and L of one node, designed block by block."""

from collections.abc import Iterable
from copy import copy
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from duio.errors import DesignError
from duio.model import Array, System
from duio.synthesis.continuous.balance import balanced
from duio.synthesis.continuous.blocks import Block, noise_of
from duio.synthesis.continuous.checks import inspect_block, least_radius, pole_fault
from duio.synthesis.continuous.geometry import Geometry, geometry, quotient
from duio.synthesis.continuous.optimal import least_variance, within_radius
from duio.synthesis.continuous.placement import attempt, injections
from duio.synthesis.continuous.result import NodeGains
from duio.synthesis.continuous.spectrum import eigenvalues, ordered
from duio.synthesis.continuous.structure import (
    Indices,
    Piece,
    cut,
    once_each,
    pieces,
    unknown_columns,
)
from duio.synthesis.continuous.subspaces import RANK_TOLERANCE, Ranks, chop, sparse_basis


@dataclass(frozen=True, eq=False)
class BlockGeometry:
    """A block's geometry in balanced coordinates, with its bases in the user's."""

    subspaces: Geometry
    W: Array
    P: Array
    identifiable: tuple[bool, ...]


class NodeDesigner:
    """Designs the nodes of one plant. Equal blocks are designed once, so they get equal gains."""

    def __init__(self, system: System, scale: Array) -> None:
        """Of the system it takes the settings, the period, and whether the plant is discrete."""
        self._system = system
        self.scale = scale
        self._geometry = once_each(self._block_geometry)
        self._injection = once_each(self._block_injection)

    def part(self, states: Indices) -> "NodeDesigner":
        """A designer for the plant that these states make up, which shares this one's work."""
        designer = copy(self)
        designer.scale = self.scale[states]
        return designer

    def recovered(self, A: Array, Bbar: Array, C: Array) -> Array:
        """P in balanced coordinates, which is all that the joint condition needs."""
        rows = [np.zeros((0, len(A)))]
        for piece, data in self._blocks(A, Bbar, C):
            P = self._geometry(*data).subspaces.P
            if P.size:
                rows.append(np.zeros((len(P), len(A))))
                rows[-1][:, piece.states] = P
        return np.vstack(rows)

    def design(self, system: System, node: int) -> tuple[NodeGains, bool]:
        """The node's gains, and whether they rest on a close rank decision."""
        if system.nodes[node].holds is not None:
            return self.part(system.states_of(node)).design(system.at_node(node), 0)
        A, Bbar, C = system.plant.A, unknown_columns(system, node), system.nodes[node].C
        L, identifiable = np.zeros(C.T.shape), np.zeros(Bbar.shape[1], dtype=bool)
        placed: list[complex] = []
        shapes = []
        for piece, data in self._blocks(A, Bbar, C):
            inputs, outputs = piece.columns
            shape = self._geometry(*data)
            shapes.append((piece, shape))
            identifiable[inputs] = shape.identifiable
            if shape.P.size:
                data += noise_of(system, node, piece.states, outputs)
                injection = self._injection(*data)
                if injection is None:
                    raise DesignError(self._unplaceable(system.nodes[node].name, data))
                L[piece.states[:, None], outputs] = injection[0]
                placed += injection[1]
        geometries = [shape.subspaces for _, shape in shapes]
        gains = NodeGains(
            W=_assemble(len(A), [(piece, shape.W) for piece, shape in shapes]),
            P=_assemble(len(A), [(piece, shape.P.T) for piece, shape in shapes]).T.copy(),
            L=L,
            placed_poles=ordered(placed),
            fixed_poles=ordered(zero for each in geometries for zero in each.good_zeros),
            bad_zeros=ordered(zero for each in geometries for zero in each.bad_zeros),
            rank_condition=all(each.rank_condition for each in geometries),
            identifiable=tuple(identifiable.tolist()),
        )
        return gains, any(each.close for each in geometries)

    def _blocks(self, A: Array, Bbar: Array, C: Array) -> list[tuple[Piece, tuple[Array, ...]]]:
        split: list[tuple[Piece, tuple[Array, ...]]] = []
        for piece in pieces(A, Bbar, C.T):
            states, (inputs, outputs) = piece.states, piece.columns
            data = cut(A, states, states), cut(Bbar, states, inputs), cut(C, outputs, states)
            split.append((piece, (*data, self.scale[states])))
        return split

    def _block_geometry(self, A: Array, Bbar: Array, C: Array, scale: Array) -> BlockGeometry:
        A, Bbar, C, _ = balanced(A, Bbar, C, scale)
        subspaces = geometry(A, Bbar, C, self._system)
        confused = np.linalg.norm(Ranks().kernel(Bbar), axis=1) > RANK_TOLERANCE
        W, P = sparse_basis(subspaces.W, scale), sparse_basis(subspaces.P.T, 1 / scale).T
        return BlockGeometry(subspaces, W, P, tuple((~confused).tolist()))

    def _block_injection(
        self, A: Array, Bbar: Array, C: Array, scale: Array, *noise: Array
    ) -> tuple[Array, tuple[complex, ...]] | None:
        """The first L that passes the self-check, with its poles. W^T L = 0 in balance."""
        shape = self._geometry(A, Bbar, C, scale)
        W, P, free = shape.subspaces.W, shape.subspaces.P, shape.subspaces.assignable
        A_b, _, C_b, output_scale = balanced(A, Bbar, C, scale)
        rest = quotient(A_b, C_b, W, P, Ranks().svd(C_b @ W)[2])
        A_free, C_free = free.T @ rest.A @ free, rest.C @ free
        system = self._system
        candidates: Iterable[Array | None]
        if noise:
            # As densities, where time is continuous.
            root = 1.0 if system.plant.discrete else system.period**0.5
            process = np.diag(noise[0] * system.period**0.5 / root / scale)
            sensors = np.diag(noise[1] * root / output_scale)
            G = free.T @ np.hstack([P @ process, rest.friend @ sensors])
            N = rest.H @ np.hstack([np.zeros(C.shape), sensors])
            candidates = [
                attempt(partial(least_variance, A_free, C_free, G, N, system.plant.discrete))
            ]
        elif system.plant.discrete:
            candidates = [attempt(partial(within_radius, A_free, C_free, least_radius(system)))]
        else:
            candidates = injections(A_free, C_free, system.decay)
        for K in (K for K in candidates if K is not None):
            L = chop(P.T @ (rest.friend + free @ K @ rest.H)) * scale[:, None] / output_scale
            placed = ordered(eigenvalues(A_free + K @ C_free))
            fault, poles = inspect_block(Block(A, Bbar, C, shape.W, shape.P, L, scale))
            if not (fault or pole_fault(poles, placed, shape.subspaces.good_zeros, system)):
                return L, placed
        return None

    def _unplaceable(self, name: str, data: tuple[Array, ...]) -> str:
        system, decay, remedy = self._system, self._system.decay, "Give it another output."
        if system.settings.decay == "auto":
            return (
                f'node {name} finds no stable L for decay = "auto", because its outputs show some '
                'mode too faintly. Give it another output, or use scheme = "kalman".'
            )
        for halvings in range(1, 21):
            lower = float(f"{decay / 2**halvings:.2g}")
            slower = replace(system, settings=replace(system.settings, decay=lower))
            if NodeDesigner(slower, self.scale)._injection(*data):
                remedy = f"Give it another output, or lower [design] decay: {lower:g} works there."
                break
        return (
            f"node {name} cannot place its poles reliably at decay = {decay:g}, because its "
            f"outputs show some mode too faintly. {remedy}"
        )


def _assemble(n: int, bases: list[tuple[Piece, Array]]) -> Array:
    """The blocks' columns side by side, in the order of the first state that each touches."""
    whole = np.zeros((n, sum(basis.shape[1] for _, basis in bases)))
    start = 0
    for piece, basis in bases:
        whole[piece.states, start : start + basis.shape[1]] = basis
        start += basis.shape[1]
    return np.ascontiguousarray(whole[:, np.argsort(np.argmax(whole != 0, axis=0), kind="stable")])
