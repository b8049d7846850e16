"""The paper's gains over one period, from which its schemes build their programs."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from duio.model import Array
from duio.synthesis.continuous.result import Gains
from duio.synthesis.sampled.discretise import over_ticks, sampled_injection
from duio.synthesis.sampled.exact import orthonormal
from duio.synthesis.sampled.paths import Paths
from duio.synthesis.sampled.routes import Routes
from duio.synthesis.sampled.sampling import Sampling

_PLACED_DECAY, _FIXED_DECAY = 1e6, 1e3
"""By how much the warm-up shrinks an error. Fixed poles may be slow, and would prolong it."""
_START_DECAY, _START_NOISE = 1e5, 100.0
"""With decay = "auto", a node starts on gains for so many times the process noise."""


@dataclass(frozen=True, eq=False)
class Basis:
    """The directions of the consensus: zeta = Z (disagreement), and xhat += W delta."""

    W: Array
    Z: Array
    gamma: Array
    """For each direction."""


@dataclass(frozen=True, eq=False)
class PaperSampling(Sampling):
    """A design on the paper's W and L."""

    gains: Gains
    routes: Routes
    kappa: float
    """Zero leaves the input estimate out of the prediction."""
    Ld_start: tuple[Array, ...] = ()
    """Where given, it takes the place of Ld during the warm-up."""

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.gains.warnings

    @property
    def rests_on_noise(self) -> bool:
        return self.system.settings.decay == "auto"

    def identifiable(self, node: int) -> tuple[bool, ...]:
        return self.gains.nodes[node].identifiable

    def reaching_time(self, distance: float) -> float:
        return self.gains.reaching_time(distance)

    @cached_property
    def paths(self) -> Paths:
        return self.routes.paths

    def basis(self, node: int, balanced: bool = True) -> Basis:
        """W itself, or for a plant in uneven units, its orthonormal basis in even ones."""
        gains, W = self.gains, self.gains.nodes[node].W
        if (gains.scale == 1).all() or not balanced:
            return Basis(W, W.T, np.full(W.shape[1], gains.gamma))
        states, plant = self.system.states_of(node), self.system.plant
        scale = gains.scale[states, None]
        V = orthonormal(W / scale)
        size = scale[np.abs(V).argmax(axis=0), 0]
        drive = np.abs(V.T @ (plant.B[states][:, self.system.unknown(node)] / scale)).sum(axis=1)
        gamma = np.full(len(size), gains.gamma)
        if drive.any():
            gamma = gains.gamma / gains.gamma_min * plant.input_bound * drive.max() * size
        return Basis(V * scale / size, (V / scale * size).T, gamma)

    @cached_property
    def Bd_message(self) -> Array:
        """The effect of an input held from one message to the next."""
        system, ticks = self.system, self.system.network.message_ticks
        return self.Bd if ticks == 1 else over_ticks(system.plant, system.period, ticks)[1]

    @cached_property
    def warmup_ticks(self) -> int:
        """Time for placed poles to shrink an error a millionfold, and fixed ones a thousandfold."""
        warmup = self.system.settings.warmup
        if warmup is None and self.Ld_start:
            warmup = max(self.starting_time, 3 * self.message_period)
        elif warmup is None:
            times = [
                math.log(decay) / self.system.rate_of(pole)
                for node in self.gains.nodes
                for poles, decay in (
                    (node.placed_poles, _PLACED_DECAY),
                    (node.fixed_poles, _FIXED_DECAY),
                )
                for pole in poles
            ]
            warmup = max([*times, 3 * self.message_period])
        return round(warmup / self.system.period)

    @cached_property
    def starting_time(self) -> float:
        """The same for the poles that `Ld_start` gives, fixed ones among them."""
        return max(map(self._starting_time, range(len(self.Ld))))

    def _starting_time(self, node: int) -> float:
        states, gain = self.system.states_of(node), self.Ld_start[node]
        scale, C = self.gains.scale[states], self.system.nodes[node].C[:, states]
        Ad = self.Ad[np.ix_(states, states)]
        closed = Ad + gain @ (C if self.system.plant.discrete else C @ Ad)
        P = orthonormal((self.gains.nodes[node].P * scale).T).T
        poles = np.linalg.eigvals(P @ (closed * scale / scale[:, None]) @ P.T)
        slowest = np.clip(np.abs(poles).max(initial=0), 1e-3, 1 - 1e-9)
        return self.system.period * math.log(_START_DECAY) / -math.log(slowest)


def sample(gains: Gains, routes: Routes, kappa: float = 0.0) -> PaperSampling:
    """Discretise the plant and the output injection."""
    system = gains.system
    nodes, period = range(len(system.nodes)), system.period
    Ld = tuple(sampled_injection(gains, k, period) for k in nodes)
    Ad, Bd = over_ticks(system.plant, period)
    sampling = PaperSampling(system, gains.scale, Ad, Bd, Ld, gains, routes, kappa)
    if system.settings.decay != "auto":
        return sampling

    def starting(rate: float) -> PaperSampling:
        start = (sampled_injection(gains, k, period, _START_NOISE, rate) for k in nodes)
        return replace(sampling, Ld_start=tuple(start))

    gentle, patience = starting(0.0), system.assumptions.patience
    if gentle.starting_time <= patience:
        return gentle
    # With few outputs, more noise does not make the poles faster.
    hasty = starting(min(math.log(_START_DECAY) / patience, system.decay))
    return min(gentle, hasty, key=lambda option: option.starting_time)
