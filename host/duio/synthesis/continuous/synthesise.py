"""From a system to gains that have checked themselves."""

import math
from collections.abc import Iterator, Sequence

import numpy as np

from duio.error_text import listed
from duio.errors import DesignError
from duio.model import Array, System
from duio.synthesis.continuous.balance import state_scale
from duio.synthesis.continuous.bounds import Bounds, bounds
from duio.synthesis.continuous.checks import node_checker
from duio.synthesis.continuous.diagnosis import (
    require_connected,
    require_joint_condition,
    unrecovered,
)
from duio.synthesis.continuous.local import NodeDesigner
from duio.synthesis.continuous.result import Gains, NodeGains
from duio.synthesis.continuous.subspaces import lengths, span

MARGIN = 1.15
"""The default chi and gamma, as multiples of their bounds."""
WEAK_CONNECTIVITY = 1e-7
"""A smallest eigenvalue of Q below this draws a warning."""
HIGH_GAIN = 1e5
"""So does a balanced L this many times larger than both A and decay."""


def synthesise(system: System) -> Gains:
    """Design the observer, or raise DesignError with the reason that none exists.

    A system with `Node.holds` is known to have one.
    """
    require_connected(system)
    scale, settings = state_scale(system), system.settings
    designer = NodeDesigner(system, scale)
    barely_joint = not system.is_partial and require_joint_condition(system, designer)
    nodes, close = zip(*(designer.design(system, k) for k in range(len(system.nodes))), strict=True)
    _check_nodes(system, nodes, scale)
    least = bounds(system, nodes)
    chi = MARGIN * least.chi or system.decay / least.connectivity
    gamma = MARGIN * least.gamma or system.plant.input_bound or 1.0
    doubtful_ranks = _rank_warnings(system, close, barely_joint, least)
    gains = Gains(
        system=system,
        nodes=nodes,
        chi=chi if settings.chi is None else settings.chi,
        gamma=gamma if settings.gamma is None else settings.gamma,
        chi_min=least.chi,
        gamma_min=least.gamma,
        gamma_paper=least.gamma_paper,
        gamma_proof=least.gamma_proof,
        scale=scale,
        warnings=(*doubtful_ranks, *_high_gains(system, nodes, scale)),
    )
    _check_coupling(gains, least)
    return gains


def verify(gains: Gains) -> None:
    """Repeat the self-check on gains from elsewhere, and raise DesignError if they fail it."""
    system, scale = gains.system, gains.scale
    require_connected(system)
    if scale.shape != (len(system.plant.A),) or not np.all(np.isfinite(scale) & (scale > 0)):
        raise _failed("scale must hold one positive number for each state")
    if len(gains.nodes) != len(system.nodes):
        raise _failed(f"there are gains for {len(gains.nodes)} of {len(system.nodes)} nodes")
    _check_nodes(system, gains.nodes, scale)
    recovered = [np.zeros((len(node.P), len(scale))) for node in gains.nodes]
    for k, (rows, node) in enumerate(zip(recovered, gains.nodes, strict=True)):
        states = system.states_of(k)
        rows[:, states] = span((node.P * scale[states]).T).T
    if unrecovered([np.vstack(recovered)[:, system.covered]]).size:
        raise _failed("the nodes' W intersect, so the joint condition fails")
    least = bounds(system, gains.nodes)
    _check_coupling(gains, least)
    for name, stated, bound in [
        ("chi_min", gains.chi_min, least.chi),
        ("gamma_min", gains.gamma_min, least.gamma),
        ("gamma_paper", gains.gamma_paper, least.gamma_paper),
        ("gamma_proof", gains.gamma_proof, least.gamma_proof),
    ]:
        if not math.isclose(stated, bound, rel_tol=1e-5):
            raise _failed(f"{name} is given as {stated:.7g}, but W and L make it {bound:.7g}")


def _failed(fault: str) -> DesignError:
    return DesignError(
        f"the design fails its self-check: {fault}. If it was edited, design it again from the "
        "spec. If not, the plant is too close to one of another structure: check it for entries "
        "that should be exactly zero."
    )


def _check_nodes(system: System, nodes: Sequence[NodeGains], scale: Array) -> None:
    check = node_checker(system, scale)
    for k, node in enumerate(nodes):
        if fault := check(k, node):
            raise _failed(f"at node {system.nodes[k].name}, {fault}")


def _check_coupling(gains: Gains, least: Bounds) -> None:
    for name, value, bound in ("chi", gains.chi, least.chi), ("gamma", gains.gamma, least.gamma):
        if not bound < value < math.inf:
            raise DesignError(
                f"{name} = {value:.7g} is not above its bound {bound:.7g}, so convergence is not "
                f"guaranteed. Raise [design] {name}, or leave it out to get a safe default."
            )


def _rank_warnings(
    system: System, close: Sequence[bool], barely_joint: bool, least: Bounds
) -> Iterator[str]:
    if names := [node.name for node, doubt in zip(system.nodes, close, strict=True) if doubt]:
        yield (
            f"a rank decision is close at node {listed(names)}: a slight change in A, B or C would "
            "change what it recovers. Check for rounded entries, and for ones that should be zero."
        )
    if barely_joint:
        yield (
            "a rank decision is close in the joint condition: some direction is barely recovered "
            "by any node. Add an output or a known input."
        )
    elif least.connectivity < WEAK_CONNECTIVITY:
        yield (
            f"the nodes' W nearly intersect in these units (Q has the eigenvalue "
            f"{least.connectivity:.1e}), which makes chi large. Choose units that give the states "
            "similar sizes."
        )


def _high_gains(system: System, nodes: Sequence[NodeGains], scale: Array) -> Iterator[str]:
    rate = max(np.abs(system.plant.A * scale / scale[:, None]).max(), system.decay)
    names = []
    for k, (node, gains) in enumerate(zip(system.nodes, nodes, strict=True)):
        L = gains.L * lengths((node.C * scale).T) / scale[system.states_of(k), None]
        if np.abs(L).max(initial=0.0) > HIGH_GAIN * rate:
            names.append(node.name)
    if names:
        yield (
            f"L is very large at node {listed(names)}, and will amplify noise and round-off. "
            "Lower [design] decay, or add an output there."
        )
