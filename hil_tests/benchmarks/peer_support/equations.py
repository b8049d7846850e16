"""The implicit step as dense matrices, taken from the design and not from our step program.

    zeta  = Z sum_j (x_j - x)
    delta = (h chi zeta + clamp(zeta / d, h gamma)) / (1 + h chi d)
    uhat  = clamp(uhat + K delta, u_max)
    ahead = Ad (x + W delta) + Bd u + Bbar uhat
    x     = ahead + Ld (C ahead - y)

A peer hears every neighbour on time and always has a measurement, so it does less than ours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from duio.model import Array
from duio.synthesis.sampled.sampling import Sampling


@dataclass(frozen=True, eq=False)
class Equations:
    """One node's matrices and gains."""

    d: int
    h_chi: float
    h_gamma: Array
    u_max: float
    Z: Array
    W: Array
    K: Array
    Ad: Array
    Bd: Array
    Bbar: Array
    C: Array
    Ld: Array

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each signal stands in the one array of floats that a peer works on."""
        (p, n), m = self.C.shape, len(self.K)
        sizes = {f"from{j}": n for j in range(self.d)}
        sizes |= {"uhat": m, "x": n, "u": self.Bd.shape[1], "y": p}
        sizes |= {"delta": len(self.Z), "new_uhat": m, "new_x": n}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    def fused(self, delta_scale: Array | float = 1.0) -> Array:
        """The last two equations as one matrix, on (x, u, y, delta / delta_scale, new uhat)."""
        inject = np.eye(len(self.Ad)) + self.Ld @ self.C
        F = inject @ self.Ad
        return np.hstack(
            [F, inject @ self.Bd, -self.Ld, F @ self.W * delta_scale, inject @ self.Bbar]
        )


def equations(sampling: Sampling, node: int) -> Equations:
    """The step of one node."""
    system, basis, h = sampling.system, sampling.basis(node), sampling.system.period
    return Equations(
        d=len(system.network.neighbours(node)),
        h_chi=h * sampling.gains.chi,
        h_gamma=h * basis.gamma,
        u_max=system.plant.input_bound,
        Z=basis.Z,
        W=basis.W,
        K=sampling.kappa * sampling.input_inverse(node, sampling.Bd) @ basis.W,
        Ad=sampling.Ad,
        Bd=sampling.Bd[:, system.nodes[node].known],
        Bbar=sampling.Bd[:, system.unknown(node)],
        C=system.nodes[node].C,
        Ld=sampling.Ld[node],
    )


def literal(value: float) -> str:
    """A C constant of type float."""
    return f"{np.float32(value)!s}f"
