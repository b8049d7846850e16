"""Units for the states in which a rank can be decided."""

import numpy as np
from scipy import sparse

from duio.model import Array, System
from duio.synthesis.continuous.structure import cut, once_each, pieces
from duio.synthesis.continuous.subspaces import lengths

NEGLIGIBLE = 1e-14
"""An entry below this share of its matrix may be round-off, and says nothing about units."""
OUTLIER_BITS = 16
"""Nor does one that stays this far below the rest after balancing."""
NARROW_BITS = 8
"""Entries that span no more than this need no balancing."""
SLIGHT_BITS = 3
"""Scales that span no more than this are not worth applying."""


def state_scale(system: System) -> Array:
    """Powers of two that bring the entries of A, B and C close together in x / scale."""
    A, B, Ct = system.plant.change, system.plant.B, system.C.T
    scale, exponents = np.ones(len(A)), once_each(_exponents)
    for piece in pieces(A, B, Ct):
        states, (inputs, outputs) = piece.states, piece.columns
        bits = exponents(cut(A, states, states), cut(B, states, inputs), cut(Ct, states, outputs))
        scale[states] = np.exp2(bits)
    return scale


def balanced(A: Array, Bbar: Array, C: Array, scale: Array) -> tuple[Array, Array, Array, Array]:
    """A, Bbar and C for x / scale with unit inputs and outputs, and what divided each output."""
    Bbar, C = Bbar / scale[:, None], C * scale
    output_scale = lengths(C.T)
    return A * scale / scale[:, None], Bbar / lengths(Bbar), C / output_scale[:, None], output_scale


def _exponents(A: Array, B: Array, Ct: Array) -> Array:
    """Least squares on log |entry|, with a free unit for time and for each input and output."""
    n = len(A)
    terms, logs = _equations(A, B / lengths(B), Ct / lengths(Ct))
    if not logs.size or _narrow(A, B, Ct):
        return np.zeros(n)
    kept = np.ones(len(logs), dtype=bool)
    for _ in range(4):
        used = terms[kept]
        normal = (used.T @ used).toarray() + 1e-9 * np.eye(terms.shape[1])
        fit = np.linalg.solve(normal, used.T @ logs[kept])
        outliers = kept & (logs - terms @ fit < -OUTLIER_BITS)
        if not outliers.any():
            break
        kept &= ~outliers
    bits = fit[:n] - fit[:n].mean()
    return np.round(bits) if np.ptp(bits) > SLIGHT_BITS else np.zeros(n)


def _significant(matrix: Array) -> Array:
    size = np.abs(matrix)
    return np.where(size > NEGLIGIBLE * size.max(initial=0.0), size, 0.0)


def _narrow(A: Array, B: Array, Ct: Array) -> bool:
    sizes = (_significant(entries) for entries in (A, *B.T, *Ct.T))
    return all(s.max() <= 2**NARROW_BITS * s[s > 0].min(initial=np.inf) for s in sizes)


def _equations(A: Array, B: Array, Ct: Array) -> tuple[sparse.csr_array, Array]:
    """One row for each entry. The unknowns are the units of states, inputs, outputs and time."""
    n, m = B.shape
    entries = np.hstack([_significant(matrix) for matrix in (A, B, Ct)])
    row, column = np.nonzero(entries)
    unit = sparse.eye_array(entries.shape[1] + 1, format="csr")
    sign = sparse.diags_array(np.where(column < n + m, 1.0, -1.0))
    timed = sparse.diags_array((column < n).astype(float))
    terms = sign @ (unit[row] - unit[column]) + timed @ unit[np.full(len(row), entries.shape[1])]
    return sparse.csr_array(terms), np.log2(entries[row, column])
