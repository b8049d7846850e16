"""Least-variance gains, for inputs of a stated size and speed in place of any bounded ones."""

import math
from dataclasses import dataclass

import numpy as np

from duio.errors import DesignError
from duio.model import Array, System
from duio.synthesis.continuous.balance import state_scale
from duio.synthesis.continuous.structure import held_parts
from duio.synthesis.kalman.detectability import require_detectable
from duio.synthesis.kalman.network import NetworkGains, design_network
from duio.synthesis.kalman.sampling import KalmanSampling
from duio.synthesis.kalman.sharing import scoped
from duio.synthesis.sampled.discretise import over_ticks
from duio.synthesis.sampled.error_map import late_radius
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.schemes.base import Progress, SchemeBase
from duio.synthesis.schemes.common_stages import CommonStages
from duio_codegen.builder import Term
from duio_codegen.program import Program

SIZE_MAX = 1600
"""The states and inputs of all nodes. Independent parts add as the root of the sum of squares."""
_QUICK = 400
"""The size up to which a design takes seconds, and is made just to compare."""
_WHOLE_SHARE = 8
"""How much cheaper a filter of a whole part is than the network's gains, by size."""
_FLOORS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
"""Noise on messages keeps K moderate. The least is taken with which late ones do no harm."""


@dataclass(frozen=True, eq=False)
class Designed(KalmanSampling):
    """With the gains on the neighbours' estimates, and on the unknown inputs."""

    network: NetworkGains

    @property
    def warmup_ticks(self) -> int:
        """As the spec states, or else as long as the starting gains need."""
        stated = self.system.settings.warmup
        return self.network.warmup if stated is None else round(stated / self.system.period)


class Kalman(SchemeBase[Designed]):
    """A Kalman filter at each node, which also weighs its neighbours' estimates."""

    needs_all = False
    ignores = ("chi", "gamma", "kappa")

    def obstacle(self, system: System) -> None:
        return None

    def promise(self, system: System) -> str:
        try:
            _require_possible(scoped(system))
        except DesignError as error:
            return f"With kalman, {error}"
        return (
            'scheme = "kalman" or "auto" designs one: it needs only that the plant is detectable, '
            "and this one is."
        )

    def is_quick(self, system: System) -> bool:
        return _size(system) <= _QUICK

    def sample(self, system: System, progress: Progress, like: PaperSampling | None) -> Designed:
        _require_possible(system := scoped(system))
        delay = round(system.assumptions.delay / system.period)
        # Nodes with their own clocks use a message up to a message period late.
        lates = {0, max(system.network.message_ticks - 1, 1), delay, delay // 2}
        tried = {}
        for floor in _FLOORS:
            sampling = _sampling(system, design_network(system, floor, progress))
            programs = [self.program(sampling, node) for node in range(len(system.nodes))]
            tried[sampling] = max(late_radius(sampling, programs, late) for late in lates)
            if tried[sampling] < 1:
                break
        return min(tried, key=tried.__getitem__)

    def program(self, sampling: Designed, node: int) -> Program:
        return _Step(sampling, node).build()


def _require_possible(system: System) -> None:
    if (size := _size(system)) > SIZE_MAX:
        raise DesignError(
            f"the system is too large for kalman: its nodes times states and inputs come to "
            f'{size:.0f}, and the limit is {SIZE_MAX}. Use scheme = "routed", or fewer nodes.'
        )
    require_detectable(system)


def _sampling(system: System, network: NetworkGains) -> Designed:
    Ld = tuple(-own.L[: len(system.states_of(k))] for k, own in enumerate(network.warm))
    unused = [
        f"design.{key} has no effect: the kalman scheme has no {key}."
        for key in Kalman().ignored(system)
    ]
    Ad, Bd = over_ticks(system.plant, system.period)
    return Designed(system, state_scale(system), Ad, Bd, Ld, tuple(unused), network)


def _size(system: System) -> float:
    held, driven, sizes = system.held, system.plant.B != 0, []
    for states in held_parts(system):
        own = held[np.ix_(system.holders(states), states)]
        whole = len(states) + driven[states].any(axis=0).sum()
        # Whatever the nodes hold, each one's worth is judged on a filter of the whole part.
        sizes.append(max(own.sum() + (own @ driven[states]).sum(), len(own) * whole / _WHOLE_SHARE))
    return math.hypot(*sizes)


class _Step(CommonStages):
    def __init__(self, sampling: Designed, index: int) -> None:
        super().__init__(sampling, index, sampling.warmup_ticks)
        self.network = sampling.network

    def needs(self) -> tuple[tuple[int, ...], ...]:
        return self.network.needs[self.index]

    def build(self) -> Program:
        system, unknown = self.system, list(self.system.unknown(self.index))
        warm, start = (
            self.network.warm[self.index],
            self.network.start and self.network.start[self.index],
        )
        if system.is_partial:
            links, ops = self.share(self.network.shared, self.network.ages)
        else:
            links, ops = self.exchange(next(iter(self.network.ages.values()), ()))
        gaps = dict(zip(warm.K, (op.target for op in ops), strict=True))
        states, inputs = slice(len(self.held)), slice(len(self.held), None)

        def K(rows: slice) -> dict[str, tuple[Array, Array | None]]:
            return {
                gap: (warm.K[j][rows], start.K[j][rows] if start else None)
                for j, gap in gaps.items()
            }

        def L(rows: slice) -> dict[str, tuple[Array, Array | None]]:
            return {"innovation": (-warm.L[rows], -start.L[rows] if start else None)}

        kept = np.diag(np.exp(-system.period / system.assumptions.input_time[unknown]))
        ops += self.corrected(self.local("agreed", "x"), "x", "K", K(states))
        ops += self.corrected(self.local("agreed_u", "uhat"), "uhat", "Ku", K(inputs))
        ops += [
            self.combine(
                self.local("expected", "uhat"),
                "expected = rho agreed_u, the unknown inputs of this period",
                Term("agreed_u", kept, "rho"),
            ),
            self.combine(
                self.local("predicted", "x"),
                "predicted = Ad agreed + Bd u + Bbar_d expected",
                Term("agreed", self.Ad, "Ad"),
                Term("u", self.Bd, "Bd"),
                Term("expected", self.Bbar_d, "Bbar_d"),
            ),
            *self.innovation(self.local("innovation", "y"), "predicted", "expected"),
            *self.corrected("x", "predicted", "Ld", L(states)),
            *self.corrected("uhat", "expected", "Lu", L(inputs)),
        ]
        return self.program(links, ops, self.sampling.drifting)
