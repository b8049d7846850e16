"""The bounds of Theorem 1 on chi and gamma."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import eigsh

from duio.model import Array, System
from duio.synthesis.continuous.result import NodeGains
from duio.synthesis.continuous.structure import groups, unknown_columns
from duio.synthesis.continuous.subspaces import ROUND_OFF, norm

LARGEST_DENSE = 400
"""Rows of a component of Q beyond which a sparse eigensolver takes over."""
RESOLVED = 1e-9
"""An eigenvalue of Q below this has lost too many digits to squaring."""


@dataclass(frozen=True)
class Bounds:
    chi: float
    gamma_paper: float
    gamma_proof: float
    connectivity: float
    """The smallest eigenvalue of Q; 1 where every W is empty."""

    @property
    def gamma(self) -> float:
        return max(self.gamma_paper, self.gamma_proof)


def bounds(system: System, nodes: Sequence[NodeGains]) -> Bounds:
    """The bounds, for a connected network that meets the joint condition."""
    # For a discrete plant they are those of its change in a period, over the period.
    per = 1 / system.period if system.plant.discrete else 1.0
    bases = [sparse.csr_array(gains.W) for gains in nodes]
    drift = widest_input = widest_basis = push = 0.0
    for k, (gains, W) in enumerate(zip(nodes, bases, strict=True)):
        own = system.at_node(k)
        A = sparse.csr_array(own.plant.change * per)
        injected = sparse.csr_array(W.T @ gains.L * per) @ sparse.csr_array(own.nodes[0].C)
        drift = max(drift, _sparse_norm((W.T @ A + injected) @ W))
        Bbar = unknown_columns(own, 0) * per
        widest_input = max(widest_input, _largest_row_sum(Bbar.T))
        widest_basis = max(widest_basis, _largest_row_sum(gains.W))
        push = max(push, _largest_row_sum(W.T @ Bbar))
    if drift <= ROUND_OFF * np.abs(system.plant.change * per).max():
        drift = 0.0
    connectivity = _connectivity(system, bases)
    u_max = system.plant.input_bound
    return Bounds(
        drift / connectivity, u_max * widest_input * widest_basis, u_max * push, connectivity
    )


def _largest_row_sum(matrix: Array) -> float:
    return float(np.abs(matrix).sum(axis=1).max(initial=0.0))


def _components(matrix: sparse.csr_array) -> list[np.ndarray]:
    count, labels = connected_components(matrix != 0, directed=False)
    return groups(labels, count)


def _sparse_norm(matrix: sparse.csr_array) -> float:
    """The 2-norm of a square matrix, as the largest of its diagonal blocks'."""
    dense, components = matrix.toarray(), _components(matrix)
    largest = 0.0
    for size in {len(rows) for rows in components}:
        rows = np.array([rows for rows in components if len(rows) == size])
        stacked = dense[rows[:, :, None], rows[:, None, :]]
        largest = max(largest, float(np.linalg.svd(stacked, compute_uv=False).max()))
    return largest


def _connectivity(system: System, bases: Sequence[sparse.csr_array]) -> float:
    """The smallest eigenvalue of Q = W^T (Laplacian ⊗ I) W, component by component.

    Two nodes compare only the states that both hold.
    """
    if not any(W.shape[1] for W in bases):
        return 1.0
    incidence = sparse.lil_array((len(system.network.links), len(bases)))
    for k, (a, b) in enumerate(system.network.links):
        incidence[k, a], incidence[k, b] = 1.0, -1.0
    differences = sparse.kron(incidence, sparse.eye_array(len(system.plant.A)), format="csr")
    if not (held := system.held).all():
        both = held[np.array(system.network.links, int).reshape(-1, 2)].all(axis=1)
        differences = differences[np.flatnonzero(both)][:, np.flatnonzero(held)]
    root = sparse.csc_array(differences @ sparse.block_diag(bases, format="csr"))
    Q = sparse.csr_array(root.T @ root)
    return min(_smallest(Q[rows][:, rows], root[:, rows]) for rows in _components(Q))


def _smallest(Q: sparse.csr_array, root: sparse.csc_array) -> float:
    """The smallest eigenvalue of Q = root^T root."""
    if Q.shape[0] > LARGEST_DENSE:
        start = np.random.default_rng(0).standard_normal(Q.shape[0])
        _, vector = eigsh(Q.tocsc(), k=1, sigma=-RESOLVED, v0=start, tol=1e-10)
        return norm(root @ vector) ** 2
    value = float(linalg.eigvalsh(Q.toarray(), subset_by_index=[0, 0])[0])
    if value > RESOLVED:
        return value
    return float(linalg.svdvals(root[np.unique(root.indices)].toarray())[-1] ** 2)
