"""A design in the kalman scheme, which has no W, chi or gamma."""

from dataclasses import dataclass
from functools import cached_property

from duio.synthesis.continuous.result import Gains, NodeGains
from duio.synthesis.sampled.sampling import Sampling


@dataclass(frozen=True, eq=False)
class KalmanSampling(Sampling):
    """What a saved design holds too. Its other gains are in its programs."""

    notes: tuple[str, ...]

    @property
    def warnings(self) -> tuple[str, ...]:
        return self.notes

    @property
    def rests_on_noise(self) -> bool:
        return True

    def identifiable(self, node: int) -> tuple[bool, ...]:
        return (True,) * len(self.system.unknown(node))

    def reaching_time(self, distance: float) -> float:
        return 0.0

    @property
    def kappa(self) -> float:
        """For the public `Design.sampling`, which has this name in every scheme."""
        return 0.0

    @cached_property
    def gains(self) -> Gains:
        """For the public `Design.gains` and design.json: W is empty, chi is zero, and L is Ld."""
        nodes = tuple(
            NodeGains(L[:, :0], L.T[:0], L, (), (), (), False, self.identifiable(k))
            for k, L in enumerate(self.Ld)
        )
        return Gains(self.system, nodes, 0.0, 0.0, 0.0, 0.0, 0.0, 0.0, self.scale, self.notes)
