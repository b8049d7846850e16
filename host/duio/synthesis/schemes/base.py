"""What the rest of the package asks of a scheme."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping

from duio.model import System
from duio.synthesis.sampled.error_map import ErrorMap
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.program import Program


class Scheme(ABC):
    """One way to turn the continuous observer into a step. Only `program` must be written."""

    source = "ours"
    """Whose equations they are, as `duio design` prints it."""
    preference = 1.0
    """How many times smaller another scheme's error must be, to be recommended over this one."""

    @abstractmethod
    def program(self, sampling: Sampling, node: int) -> Program:
        """One node's step, with exact coefficients."""

    def stated_kappa(self, system: System) -> float | None:
        """The gain of the input estimate, or None if it is to be searched for."""
        return system.settings.kappa

    def choose_kappa(
        self, sampling: Sampling, radii: Mapping[float, float], at: Callable[[float], ErrorMap]
    ) -> float:
        """One of the kappas that have the gain margin, given largest first with their radii.

        A larger kappa follows inputs better, which is worth at most half the speed of settling.
        """
        slowest = math.sqrt(min(radii.values()))
        return max(kappa for kappa, radius in radii.items() if radius <= slowest)

    def chatter(self, sampling: Sampling) -> float | None:
        """The settled error, for a step that the linear error map does not describe."""
        return None
