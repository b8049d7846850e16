"""What the rest of the package asks of a scheme."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Generic, TypeVar

from duio.model import System
from duio.synthesis.continuous.synthesise import synthesise
from duio.synthesis.sampled.error_map import ErrorMap
from duio.synthesis.sampled.paper import PaperSampling, sample
from duio.synthesis.sampled.routes import Routes, scoped
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.program import Program

Progress = Callable[[int, int], None]
"""Called with what is done, and the whole."""
PAPER = "the paper's"
_COMPARED_UP_TO = 15_000
"""Nodes times states: a platoon of 70."""


S = TypeVar("S", bound=Sampling)


class SchemeBase(ABC, Generic[S]):
    """One way to make the observer's step, from gains of the kind S."""

    source = "ours"
    """Whose equations they are, as `duio design` prints it."""
    chatters = False
    """Whether it does so at any error, so that no linear map gives its standard deviations."""
    decouples = False
    """Whether it rests on the paper's W and L, which hold for any bounded input."""
    needs_all = True
    """Whether every node must hold every state."""
    ignores: tuple[str, ...] = ()
    """The paper's gains that a spec may state, and that the scheme does not have."""

    def ignored(self, system: System) -> list[str]:
        """Those of them that the system states."""
        return [key for key in self.ignores if getattr(system.settings, key) is not None]

    def obstacle(self, system: System) -> str | None:
        """What the system has that the scheme cannot serve, as in "one-way links"."""
        if any(system.feedthrough(k)[:, system.unknown(k)].any() for k in range(len(system.nodes))):
            return "feedthrough from an input that its node does not know"
        if self.needs_all and system.is_partial:
            return "nodes that want only some states, by estimates or horizon"
        return "one-way links" if system.network.one_way else None

    def promise(self, system: System) -> str:
        """What to tell a user whom another scheme has failed, if that is known without a design."""
        return ""

    def is_quick(self, system: System) -> bool:
        """Whether it is designed quickly enough to be compared without being asked for."""
        return len(system.nodes) * len(system.plant.states) <= _COMPARED_UP_TO

    @abstractmethod
    def sample(self, system: System, progress: Progress, like: PaperSampling | None) -> S:
        """The gains at the period. `like` is another scheme's, to reuse."""

    @abstractmethod
    def program(self, sampling: S, node: int) -> Program:
        """One node's step, with exact coefficients."""


class Scheme(SchemeBase[PaperSampling]):
    """A scheme on the paper's W and L. Only `program` must be written."""

    decouples = True

    def sample(
        self, system: System, progress: Progress, like: PaperSampling | None
    ) -> PaperSampling:
        if like:
            system = replace(system, nodes=like.system.nodes)
            return replace(like, system=system, gains=replace(like.gains, system=system))
        gains = synthesise(scoped(system))
        return sample(gains, Routes.of(gains))

    def stated_kappa(self, system: System) -> float | None:
        """The gain of the input estimate, or None if it is to be searched for."""
        return system.settings.kappa

    def choose_kappa(
        self, sampling: PaperSampling, radii: Mapping[float, float], at: Callable[[float], ErrorMap]
    ) -> float:
        """One of the kappas that have the gain margin, given largest first with their radii.

        A larger kappa follows inputs better, which is worth at most half the speed of settling.
        """
        slowest = math.sqrt(min(radii.values()))
        return max(kappa for kappa, radius in radii.items() if radius <= slowest)
