"""The continuous observer of the paper, in the user's own coordinates."""

import math
from dataclasses import dataclass, replace

from duio.model import Array, System


@dataclass(frozen=True, eq=False)
class NodeGains:
    """One node's share, over the states that it holds. What is zero in theory is exactly zero."""

    W: Array
    """Orthonormal columns that span W*_g, along the axes wherever it holds an axis."""
    P: Array
    """Orthonormal rows, as sparse as W, that span its complement: the node recovers P x alone."""
    L: Array
    """Output injection, for A + L C."""
    placed_poles: tuple[complex, ...]
    """The quotient's assignable poles."""
    fixed_poles: tuple[complex, ...]
    """Its other poles: good invariant zeros, which no L moves."""
    bad_zeros: tuple[complex, ...]
    """The invariant zeros whose directions W holds."""
    rank_condition: bool
    """Whether rank(C Bbar) = rank(Bbar), as earlier observers require."""
    identifiable: tuple[bool, ...]
    """For each unknown input, whether Bbar tells it apart from the others."""


@dataclass(frozen=True, eq=False)
class Gains:
    """W, L, chi and gamma, with the bounds of Theorem 1."""

    system: System
    nodes: tuple[NodeGains, ...]
    chi: float
    gamma: float
    chi_min: float
    gamma_min: float
    """The larger of the next two."""
    gamma_paper: float
    """The bound as Theorem 1 states it."""
    gamma_proof: float
    """The bound that its proof needs."""
    scale: Array
    """Powers of two; x / scale are the balanced coordinates."""
    warnings: tuple[str, ...] = ()

    @property
    def has_geometry(self) -> bool:
        """False for the view that `Design.gains` gives of a `kalman` design."""
        return self.chi > 0

    def at_node(self, node: int) -> "Gains":
        """Those of `System.at_node`."""
        scale = self.scale[self.system.states_of(node)]
        return replace(
            self, system=self.system.at_node(node), nodes=(self.nodes[node],), scale=scale
        )

    def reaching_time(self, distance: float) -> float:
        """About how long the consensus takes to close a gap too large for its clamp.

        That is the time to zero of de/dt = -chi e - gamma, over one link.
        """
        if not any(node.W.size for node in self.nodes):
            return 0.0
        return math.log1p(self.chi * distance / self.gamma) / self.chi
