"""One node's gains, cut into the blocks that they leave independent."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from duio.model import Array, System
from duio.synthesis.continuous.balance import balanced
from duio.synthesis.continuous.result import NodeGains
from duio.synthesis.continuous.structure import Indices, cut, pieces, unknown_columns
from duio.synthesis.continuous.subspaces import span, sparse_basis


class Block(NamedTuple):
    """A block's matrices. They are in the user's coordinates until `in_balance`."""

    A: Array
    Bbar: Array
    C: Array
    W: Array
    P: Array
    L: Array
    scale: Array

    def in_balance(self) -> tuple["Block", Array]:
        """The block for x / scale, and what divided each output."""
        A, Bbar, C, output_scale = balanced(self.A, self.Bbar, self.C, self.scale)
        W = sparse_basis(span(self.W / self.scale[:, None]))
        P = sparse_basis(span((self.P * self.scale).T)).T
        L = self.L * output_scale / self.scale[:, None]
        return Block(A, Bbar, C, W, P, L, np.ones(len(A))), output_scale


def blocks(
    system: System, node: int, gains: NodeGains, scale: Array
) -> Iterator[tuple[Indices, Indices, Block]]:
    """Each block with its states and its outputs."""
    A, Bbar, C = system.plant.A, unknown_columns(system, node), system.nodes[node].C
    for piece in pieces(A, Bbar, np.abs(C.T) + np.abs(gains.L), gains.W, gains.P.T):
        states, (inputs, outputs, shared, own) = piece.states, piece.columns
        block = Block(
            cut(A, states, states),
            cut(Bbar, states, inputs),
            cut(C, outputs, states),
            cut(gains.W, states, shared),
            cut(gains.P, own, states),
            cut(gains.L, states, outputs),
            scale[states],
        )
        yield states, outputs, block


def noise_of(system: System, node: int, states: Indices, outputs: Indices) -> tuple[Array, ...]:
    """The process and sensor noise of a block, if L is to be chosen for them; else nothing."""
    if system.settings.decay != "auto":
        return ()
    stated = system.assumptions
    return stated.process_noise[states], stated.noise[system.spans[node]][outputs]
