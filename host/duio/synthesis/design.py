"""From a system to gains that have checked themselves."""

import numpy as np

from duio.errors import DesignError
from duio.model import System
from duio.synthesis.balance import state_scale
from duio.synthesis.bounds import bounds
from duio.synthesis.checks import node_checker
from duio.synthesis.local import NodeDesigner
from duio.synthesis.result import Gains
from duio.synthesis.structure import unknown_columns
from duio.synthesis.subspaces import Ranks

MARGIN = 1.15
"""The default chi and gamma, as multiples of their bounds."""


def synthesise(system: System) -> Gains:
    """Design the observer, or raise DesignError with the reason that none exists."""
    scale, settings = state_scale(system), system.settings
    designer = NodeDesigner(settings, scale)
    rows = [
        designer.recovered(system.plant.A, unknown_columns(system, k), node.C)
        for k, node in enumerate(system.nodes)
    ]
    if Ranks().kernel(np.vstack(rows)).size:
        raise DesignError("no observer exists: the joint condition fails")
    nodes = tuple(designer.design(system, k)[0] for k in range(len(system.nodes)))
    check = node_checker(system, scale)
    for k, node in enumerate(nodes):
        if fault := check(k, node):
            raise DesignError(f"node {system.nodes[k].name}: {fault}")
    least = bounds(system, nodes)
    chi = settings.chi or MARGIN * least.chi or settings.decay / least.connectivity
    gamma = settings.gamma or MARGIN * least.gamma or 1.0
    for name, value, bound in ("chi", chi, least.chi), ("gamma", gamma, least.gamma):
        if value <= bound:
            raise DesignError(f"{name} = {value:g} is not above its bound {bound:g}")
    return Gains(
        system,
        nodes,
        chi,
        gamma,
        least.chi,
        least.gamma,
        least.gamma_paper,
        least.gamma_proof,
        scale,
    )
