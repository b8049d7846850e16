"""The self-check of one node, from nothing but its W, P and L."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from duio.model import Array, System
from duio.synthesis.continuous.blocks import Block, blocks
from duio.synthesis.continuous.placement import SLACK
from duio.synthesis.continuous.result import NodeGains
from duio.synthesis.continuous.spectrum import UNCERTAINTY, could_move, eigenvalues, nearest
from duio.synthesis.continuous.structure import once_each
from duio.synthesis.continuous.subspaces import norm

RESIDUAL = 1e-7
"""The largest relative residual of a property that holds exactly in theory."""
POLE_ERROR = 1e-4
"""The largest relative error of a simple pole."""
RING = 0.1
"""The largest relative spread that round-off may give a repeated pole."""


class Pole(NamedTuple):
    """An eigenvalue of a block's quotient map."""

    value: complex
    of: Array


def inspect_block(block: Block) -> tuple[str | None, list[Pole]]:
    """What is wrong with a block's subspaces, or else the poles of its quotient."""
    basis = np.hstack([block.W, block.P.T])
    if len(basis) != basis.shape[1] or norm(basis.T @ basis - np.eye(len(basis))) > RESIDUAL:
        return "W and P are not orthonormal complements", []
    A, Bbar, C, W, P, L, _ = block.in_balance()[0]
    if norm(P @ Bbar) > RESIDUAL:
        return f"Im Bbar is not inside W (residual {norm(P @ Bbar):.1e})", []
    closed = P @ (A + L @ C)
    if norm(closed @ W) > RESIDUAL * (norm(A) + 1e-3 * norm(L)):
        return f"W is not invariant under A + L C (residual {norm(closed @ W):.1e})", []
    induced = closed @ P.T
    return None, [Pole(value, induced) for value in eigenvalues(induced)]


def least_radius(system: System) -> float:
    """The circle that `decay` stands for in a discrete plant. Less would gain next to nothing."""
    return max(math.exp(-system.decay * system.period), 0.1)


def pole_fault(
    poles: Sequence[Pole], placed: Sequence[complex], fixed: Sequence[complex], system: System
) -> str | None:
    """What is wrong with the claim that the quotient has these placed and fixed poles."""
    margin, discrete = system.settings.zero_margin, system.plant.discrete
    least = system.rate_of(least_radius(system)) if discrete else system.decay
    if system.settings.decay != "auto" and any(
        system.rate_of(pole) < least * (1 - SLACK) for pole in placed
    ):
        return f"a placed pole is slower than decay = {system.decay:g}"
    if any((1 - abs(pole) if discrete else -pole.real) <= margin for pole in fixed):
        where = (
            f"inside the unit circle by {margin:g}"
            if discrete
            else f"left of -zero_margin = {-margin:g}"
        )
        return f"a fixed pole is not {where}"
    claimed = np.array([*placed, *fixed], dtype=np.complex128)
    if len(claimed) != len(poles):
        return f"the quotient has {len(poles)} poles, but {len(claimed)} are listed"
    order = nearest(np.array([pole.value for pole in poles], dtype=np.complex128), claimed)
    for pole, claim in zip(poles, claimed[order], strict=True):
        if system.rate_of(pole.value) <= 0 or not _agrees(pole, claim, int(discrete)):
            return f"the quotient has a pole at {pole.value:.6g} where {claim:.6g} is listed"
    return None


def _agrees(pole: Pole, claim: complex, rest: int) -> bool:
    """`rest` is the pole of a state that does not change."""
    distance, size = abs(pole.value - claim), abs(claim - rest)
    if distance <= POLE_ERROR * size:
        return True
    error = 10 * UNCERTAINTY * norm(pole.of)
    return distance <= RING * size and could_move(pole.of, pole.value, claim, error)


def _shape_fault(system: System, node: int, gains: NodeGains) -> str | None:
    p, n = system.nodes[node].C.shape
    w = gains.W.shape[-1]
    for name, matrix, shape in (
        ("W", gains.W, (n, w)),
        ("P", gains.P, (n - w, n)),
        ("L", gains.L, (n, p)),
    ):
        if matrix.shape != shape or not np.isfinite(matrix).all():
            return f"{name} is not a finite {shape[0]} x {shape[1]} matrix"
    if len(gains.identifiable) != len(system.unknown(node)):
        return "identifiable does not have one entry for each unknown input"
    return None


def node_checker(system: System, scale: Array) -> Callable[[int, NodeGains], str | None]:
    """A function that says what is wrong with a node's gains, if anything."""
    inspect = once_each(lambda *arrays: inspect_block(Block(*arrays)))

    def fault(node: int, gains: NodeGains) -> str | None:
        own = system.at_node(node)
        if block_fault := _shape_fault(own, 0, gains):
            return block_fault
        poles: list[Pole] = []
        for _, _, block in blocks(own, 0, gains, scale[system.states_of(node)]):
            block_fault, more = inspect(*block)
            if block_fault:
                return block_fault
            poles += more
        return pole_fault(poles, gains.placed_poles, gains.fixed_poles, system)

    return fault
