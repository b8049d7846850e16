"""From the checked keys of a design.json back to the objects that it was saved from."""

from dataclasses import replace

import numpy as np

from duio.error_text import at, index_of
from duio.errors import InputError
from duio.model import Statistics, System
from duio.saved.keys import SavedDesign, SavedFormat2, SavedNode, unpack
from duio.synthesis.analysis.deviations import Prediction
from duio.synthesis.continuous.result import Gains, NodeGains
from duio.synthesis.kalman.sampling import KalmanSampling
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.sampled.routes import Routes
from duio.synthesis.schemes import scheme_of
from duio_codegen.scaling import Ranges


def with_nodes(saved: SavedDesign, system: System) -> System:
    """The system, with the states that each node holds."""
    if [node.name for node in saved.nodes] != [node.name for node in system.nodes]:
        raise InputError("nodes: must be those of the system, in the same order.")
    nodes = list(system.nodes)
    for k, own in enumerate(saved.nodes):
        with at(f"nodes.{own.name}: holds"):
            holds = tuple(index_of(s, system.plant.states, "state") for s in own.holds or ())
        nodes[k] = replace(nodes[k], holds=holds or None)
    return replace(system, nodes=tuple(nodes))


def _gains(saved: SavedDesign, system: System) -> Gains:
    nodes = []
    for node, own in zip(system.nodes, saved.nodes, strict=True):
        with at(f"nodes.{node.name}"):
            nodes.append(_node_gains(own, len(node.C), len(node.holds or saved.scale)))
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


def restore_sampling(saved: SavedDesign, system: System) -> PaperSampling | KalmanSampling:
    """The gains, and the sampled matrices that drive the simulated plant and the analysis."""
    (n, m), scale = system.plant.B.shape, np.array(saved.scale)
    _check_length("scale", len(scale), n)
    Ad, Bd = unpack("Ad", saved.Ad, (n, n)), unpack("Bd", saved.Bd, (n, m))
    Ld = tuple(
        unpack(f"nodes.{node.name}: Ld", own.Ld, (len(node.holds or scale), len(node.C)))
        for node, own in zip(system.nodes, saved.nodes, strict=True)
    )
    if not scheme_of(system).decouples:
        return KalmanSampling(system, scale, Ad, Bd, Ld, tuple(saved.warnings))
    gains = _gains(saved, system)
    return PaperSampling(system, scale, Ad, Bd, Ld, gains, Routes.of(gains), saved.kappa)


def restore_ranges(saved: SavedDesign, system: System) -> Ranges | None:
    """The ranges that fixed point was scaled for, if any were known."""
    if (ranges := saved.fixed_ranges) is None:
        return None
    count = len(system.plant.states) + len(system.plant.inputs)
    _check_length("fixed_ranges.quantities", len(ranges.quantities), count)
    return Ranges(np.array(ranges.quantities), dict(ranges.outputs), dict(ranges.estimates))


def with_statistics(saved: SavedDesign, system: System) -> System:
    """The system, with the noise that it was designed for if the file holds that."""
    if not isinstance(saved, SavedFormat2) or (given := saved.statistics) is None:
        return system
    (n, m), arrays = system.plant.B.shape, []
    lengths = {"noise": len(system.C), "input_size": m, "input_time": m, "process_noise": n}
    for key, length in (lengths | {"state_size": n}).items():
        _check_length(f"statistics.{key}", len(getattr(given, key)), length)
        arrays.append(np.array(getattr(given, key), np.float64))
    noise, size, time, process, state = arrays
    rest = given.delay, given.patience, tuple(given.assumed), given.lossy
    return replace(system, statistics=Statistics(noise, size, time, process, state, *rest))


def restore_prediction(saved: SavedFormat2, system: System) -> Prediction | None:
    """The standard deviations and their bounds, if the design has any."""
    if (given := saved.prediction) is None:
        return None
    lengths = [len(system.states_of(k)) + len(system.unknown(k)) for k in range(len(system.nodes))]
    if any(list(map(len, rows)) != lengths for rows in (given.deviation, given.bound)):
        raise InputError("prediction: must hold a value for each estimate of each node.")
    return Prediction(*(tuple(map(np.array, rows)) for rows in (given.deviation, given.bound)))


def _check_length(key: str, length: int, wanted: int) -> None:
    if length != wanted:
        raise InputError(f"{key}: must be a list of {wanted}, not of {length}.")
