"""From the checked keys of a design.json back to the objects that it was saved from."""

from dataclasses import replace

import numpy as np

from duio.errors import InputError
from duio.messages import at
from duio.model import Array, System
from duio.saved.coefficients import Shape, copies, with_coefficients
from duio.saved.keys import SavedDesign, SavedNode, unpack
from duio.synthesis.continuous.result import Gains, NodeGains
from duio.synthesis.sampled.routes import Routes, find_routes
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.schemes import step_programs
from duio_codegen.program import Program
from duio_codegen.scaling import Ranges


def restore_gains(saved: SavedDesign, system: System) -> Gains:
    """The continuous gains, of the right shapes but not yet verified."""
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
    """The sampled matrices and the routes, for gains that have been verified."""
    plant = gains.system.plant
    Ad = unpack("Ad", saved.Ad, (len(plant.A), len(plant.A)))
    Bd = unpack("Bd", saved.Bd, (len(plant.B), len(plant.inputs)))
    Ld = tuple(
        unpack(f"nodes.{node.name}: Ld", node.Ld, (len(Ad), own.L.shape[1]))
        for node, own in zip(saved.nodes, gains.nodes, strict=True)
    )
    return Sampling(gains, _routes(saved, gains), Ad, Bd, Ld, saved.kappa)


def _routes(saved: SavedDesign, gains: Gains) -> Routes:
    """Ties between rows that are equally good fall either way, so the choices are saved too."""
    routes, n, blocks = find_routes(gains), len(gains.scale), []
    for node, own in zip(saved.nodes, gains.nodes, strict=True):
        with at(f"nodes.{node.name}"):
            blocks.append(unpack("F", node.F, (len(own.P), n)))
            _check_length("F_size", len(node.F_size), len(own.P))
            _check_length("F_used", len(set(node.F_used)), n)
            if max(node.F_used) >= len(routes.F):
                raise InputError(f"F_used: must count rows from 0 to {len(routes.F) - 1}.")
    F, size = np.vstack(blocks), np.hstack([node.F_size for node in saved.nodes])
    chosen = tuple(np.unique(node.F_used) for node in saved.nodes)
    return replace(routes, F=F, balanced=F * gains.scale / size[:, None], size=size, chosen=chosen)


def restore_programs(saved: SavedDesign, sampling: Sampling) -> tuple[Program, ...]:
    """Each node's step, with the coefficients that it had where the design was saved."""
    return tuple(
        _pinned(program, node, copies(sampling, program.index))
        for program, node in zip(step_programs(sampling), saved.nodes, strict=True)
    )


def _pinned(program: Program, node: SavedNode, plain: dict[str, Array]) -> Program:
    def lookup(target: str, name: str, shape: Shape) -> Array:
        for key in (f"{target}.{name}", name):
            if key in node.step:
                return unpack(key, node.step[key], shape)
        if name not in plain or plain[name].shape != shape:
            raise InputError(f"{name}: is missing.")
        return plain[name]

    with at(f"nodes.{node.name}.step"):
        return with_coefficients(program, lookup)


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
