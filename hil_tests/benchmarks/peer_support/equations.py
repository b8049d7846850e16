"""A step as dense matrices, taken from the design and not from our step program. In `implicit`:

    zeta  = Z sum_j (x_j - x)
    delta = (h chi zeta + clamp(zeta / d, h gamma)) / (1 + h chi d)
    uhat  = clamp(uhat + K delta, u_max)
    ahead = Ad (x + W delta) + Bd u + Bbar uhat
    x     = ahead + Ld (C ahead - y)

And in `kalman`, after the warm-up:

    [x; uhat] += sum_j K_j (x_j - x)
    uhat       = rho uhat
    ahead      = Ad x + Bd u + Bbar uhat
    [x; uhat]  = [ahead; uhat] + L (y - C ahead)

A peer hears every neighbour on time and always has a measurement, so it does less than ours.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from duio.model import Array
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.schemes.kalman import Designed


@dataclass(frozen=True, eq=False)
class Step:
    """One node's part of the plant, and its number of neighbours."""

    d: int
    Ad: Array
    Bd: Array
    Bbar: Array
    C: Array

    @cached_property
    def spans(self) -> dict[str, slice]:
        """Where each signal stands in the one array of floats that a peer works on."""
        (p, n), m = self.C.shape, self.Bbar.shape[1]
        sizes = {f"from{j}": n for j in range(self.d)}
        sizes |= {"uhat": m, "x": n, "u": self.Bd.shape[1], "y": p}
        sizes |= {"delta": self.directions, "new_uhat": m, "new_x": n}
        ends = np.cumsum(list(sizes.values())).tolist()
        return {name: slice(end - sizes[name], end) for name, end in zip(sizes, ends, strict=True)}

    @property
    def directions(self) -> int:
        """The length of delta."""
        return 0


@dataclass(frozen=True, eq=False)
class KalmanEquations(Step):
    """Rows of K and L run over the states, and then the unknown inputs."""

    K: tuple[Array, ...]
    rho: Array
    L: Array


@dataclass(frozen=True, eq=False)
class Equations(Step):
    """Those of the implicit scheme."""

    h_chi: float
    h_gamma: Array
    u_max: float
    Z: Array
    W: Array
    K: Array
    Ld: Array

    @property
    def directions(self) -> int:
        return len(self.Z)

    def fused(self, delta_scale: Array | float = 1.0) -> Array:
        """The last two equations as one matrix, on (x, u, y, delta / delta_scale, new uhat)."""
        inject = np.eye(len(self.Ad)) + self.Ld @ self.C
        F = inject @ self.Ad
        return np.hstack(
            [F, inject @ self.Bd, -self.Ld, F @ self.W * delta_scale, inject @ self.Bbar]
        )


def equations(sampling: Sampling, node: int) -> Step:
    """The step of one node."""
    system, h = sampling.system, sampling.system.period
    own, unknown = system.nodes[node], list(system.unknown(node))
    d, Bd = len(system.network.neighbours(node)), sampling.Bd
    plant = d, sampling.Ad, Bd[:, own.known], Bd[:, unknown], own.C
    if isinstance(sampling, Designed):
        gains, rho = (
            sampling.network.warm[node],
            np.exp(-h / system.assumptions.input_time[unknown]),
        )
        return KalmanEquations(*plant, tuple(gains.K.values()), np.diag(rho), gains.L)
    assert isinstance(sampling, PaperSampling)
    basis = sampling.basis(node)
    return Equations(
        *plant,
        h_chi=h * sampling.gains.chi,
        h_gamma=h * basis.gamma,
        u_max=system.plant.input_bound,
        Z=basis.Z,
        W=basis.W,
        K=sampling.kappa * sampling.input_inverse(node, sampling.Bd) @ basis.W,
        Ld=sampling.Ld[node],
    )


def literal(value: float) -> str:
    """A C constant of type float."""
    return f"{np.float32(value)!s}f"
