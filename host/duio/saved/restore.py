"""From the checked keys of a design.json back to the objects that it was saved from."""

import numpy as np

from duio.errors import InputError
from duio.messages import at
from duio.model import System
from duio.saved.keys import SavedDesign, SavedNode, unpack
from duio.synthesis.continuous.result import Gains, NodeGains
from duio.synthesis.sampled.routes import Routes
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.scaling import Ranges


def restore_gains(saved: SavedDesign, system: System) -> Gains:
    """The continuous gains."""
    if [node.name for node in saved.nodes] != [node.name for node in system.nodes]:
        raise InputError("nodes: must be those of the system, in the same order.")
    _check_length("scale", len(saved.scale), len(system.plant.states))
    nodes = []
    for node, own in zip(system.nodes, saved.nodes, strict=True):
        with at(f"nodes.{node.name}"):
            nodes.append(_node_gains(own, *node.C.shape))
    return Gains(
        system,
        tuple(nodes),
        saved.chi,
        saved.gamma,
        saved.chi_min,
        saved.gamma_min,
        saved.gamma_paper,
        saved.gamma_proof,
        np.array(saved.scale),
        tuple(saved.warnings),
    )


def _node_gains(node: SavedNode, outputs: int, n: int) -> NodeGains:
    width = min(len(node.W[0]), n) if node.W and isinstance(node.W[0], list) else 0
    placed, fixed, bad = (
        tuple(complex(*pair) for pair in poles)
        for poles in (node.placed_poles, node.fixed_poles, node.bad_zeros)
    )
    return NodeGains(
        W=unpack("W", node.W, (n, width)),
        P=unpack("P", node.P, (n - width, n)),
        L=unpack("L", node.L, (n, outputs)),
        placed_poles=placed,
        fixed_poles=fixed,
        bad_zeros=bad,
        rank_condition=node.rank_condition,
        identifiable=tuple(node.identifiable),
    )


def restore_sampling(saved: SavedDesign, gains: Gains) -> Sampling:
    """The sampled matrices, which drive the simulated plant and the analysis."""
    plant = gains.system.plant
    Ad = unpack("Ad", saved.Ad, (len(plant.A), len(plant.A)))
    Bd = unpack("Bd", saved.Bd, (len(plant.B), len(plant.inputs)))
    Ld = tuple(
        unpack(f"nodes.{node.name}: Ld", node.Ld, (len(Ad), own.L.shape[1]))
        for node, own in zip(saved.nodes, gains.nodes, strict=True)
    )
    return Sampling(gains, Routes(gains), Ad, Bd, Ld, saved.kappa)


def restore_ranges(saved: SavedDesign, system: System) -> Ranges | None:
    """The ranges that fixed point was scaled for, if any were known."""
    if (ranges := saved.fixed_ranges) is None:
        return None
    count = len(system.plant.states) + len(system.plant.inputs)
    _check_length("fixed_ranges.quantities", len(ranges.quantities), count)
    return Ranges(np.array(ranges.quantities), dict(ranges.outputs))


def _check_length(key: str, length: int, wanted: int) -> None:
    if length != wanted:
        raise InputError(f"{key}: must be a list of {wanted}, not of {length}.")
