"""Least-variance gains, for inputs of a stated size and speed in place of any bounded ones."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from duio.errors import DesignError
from duio.model import Flags, System
from duio.synthesis.continuous.balance import state_scale
from duio.synthesis.continuous.structure import held_parts
from duio.synthesis.kalman.detectability import require_detectable
from duio.synthesis.kalman.network import NetworkGains, design_network
from duio.synthesis.kalman.sampling import KalmanSampling
from duio.synthesis.kalman.sharing import scoped
from duio.synthesis.sampled.discretise import over_ticks
from duio.synthesis.sampled.error_map import error_map, late_radius, state_slots
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.sampled.spread import QUANTITIES, Spread
from duio.synthesis.schemes.base import Progress, SchemeBase
from duio.synthesis.schemes.common_stages import CommonStages
from duio_codegen.builder import Term
from duio_codegen.program import Link, Op, Program

SIZE_MAX = 1600
"""The states and inputs of all nodes. Independent parts add as the root of the sum of squares."""
_QUICK = 400
"""The size up to which a design takes seconds, and is made just to compare."""
_WHOLE_SHARE = 8
"""How much cheaper a filter of a whole part is than the network's gains, by size."""
_FLOORS = (0.1, 0.3, 1.0, 3.0, 10.0, 30.0)
"""Noise on messages keeps K moderate. The least is taken with which late ones do no harm."""
_WORTH = 0.4
"""In the mean log of the deviations: what later gains must save, as real inputs are smoother."""
_OVERSHOOT_MAX = 1e8
"""In sizes of a state. Beyond it a float32 has nothing left of the state itself."""


@dataclass(frozen=True, eq=False)
class Designed(KalmanSampling):
    """With the gains on the neighbours' estimates, and on the unknown inputs."""

    network: NetworkGains
    drives_late: bool = False
    """A late message is moved forward with the node's own estimate of the unknown inputs."""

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
        floor, sampling = _steady_gains(system, progress)
        return _with_sound_start(sampling, floor, progress)

    def program(self, sampling: Designed, node: int) -> Program:
        return KalmanStep(sampling, node).build()


def _programs(sampling: Designed) -> list[Program]:
    return [KalmanStep(sampling, node).build() for node in range(len(sampling.system.nodes))]


def _radius(sampling: Designed, programs: list[Program], starting: bool = False) -> float:
    """The worst over the lateness that is stated, and that which own clocks bring."""
    system = sampling.system
    delay = round(system.assumptions.delay / system.period)
    lates = {0, max(system.network.message_ticks - 1, 1), delay, delay // 2}
    return max(late_radius(sampling, programs, late, starting) for late in lates)


def _steady_gains(system: System, progress: Progress) -> tuple[float, Designed]:
    """The least floor that is stable; or for a stated delay, the one that errs least with it."""
    delay = round(system.assumptions.delay / system.period)
    tried: dict[tuple[float, Designed], tuple[float, float]] = {}
    for floor in _FLOORS:
        best = min(tried.values(), default=(math.inf, 0.0))
        try:
            plain = _sampling(system, design_network(system, floor, progress))
        except DesignError:
            if not tried:
                raise
            break
        for sampling in [plain, replace(plain, drives_late=True)][: 1 + (delay > 0)]:
            radius = _radius(sampling, programs := _programs(sampling))
            spread = Spread(sampling, programs, system.assumptions, late=delay) if delay else None
            errors = spread.deviations() if radius < 1 and spread and spread.is_finite else []
            logs = [
                np.log(own[QUANTITIES][: len(p.states)])
                for own, p in zip(errors, programs, strict=False)
            ]
            tried[floor, sampling] = (
                max(radius, 1.0),
                float(np.hstack(logs).mean()) if logs else math.inf,
            )
        # A higher floor is worth its time only while it helps, or may let the other model work.
        least = min(tried.values())
        if least[0] == 1 and (least[1] == math.inf or (least >= best and radius < 1)):
            break
    best = min(tried.values())
    # The first gains are the boldest, and need not bear losses on top of the delay.
    enough = best[0], best[1] + _WORTH * (not system.assumptions.lossy)
    return next(key for key, own in tried.items() if own <= enough)


def _starts_well(sampling: Designed) -> bool:
    """Whether the warm-up's gains are stable, and overshoot by no more than any plant needs."""
    programs, sizes = _programs(sampling), sampling.system.assumptions.state_size
    if not _radius(sampling, programs, starting=True) < 1:
        return False
    cycle, slots = (
        error_map(sampling, programs, True).cycle(),
        np.hstack(state_slots(programs, "x")),
    )
    errors, sizes = np.zeros(cycle.shape[0]), sizes[np.hstack([p.states for p in programs])]
    errors[slots] = sizes
    for _ in range(min(sampling.warmup_ticks // sampling.system.network.message_ticks, 200)):
        if not (np.abs((errors := cycle @ errors)[slots]) < _OVERSHOOT_MAX * sizes).all():
            return False
    return True


def _with_sound_start(sampling: Designed, floor: float, progress: Progress) -> Designed:
    """The warm-up's gains get a higher floor if they are unstable, and else give way."""
    if sampling.network.start is None or _radius(sampling, _programs(sampling)) >= 1:
        return sampling
    own = sampling
    for higher in [each for each in _FLOORS if each > floor][:3]:
        if _starts_well(own):
            return own
        with suppress(DesignError):
            own = replace(
                sampling, network=design_network(sampling.system, floor, progress, higher)
            )
    if _starts_well(own):
        return own
    return replace(sampling, network=replace(sampling.network, start=None))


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


class KalmanStep(CommonStages):
    """The plain scheme, on which every analysis rests."""

    notes = True

    def __init__(self, sampling: Designed, index: int) -> None:
        super().__init__(sampling, index, sampling.warmup_ticks)
        self.network, n = sampling.network, len(self.held)
        self.drives_late = sampling.drives_late
        self.warm = self.network.warm[index]
        self.start = self.network.start[index] if self.network.start else None
        self.rows = {"x": slice(n), "uhat": slice(n, None)}

    def needs(self) -> tuple[tuple[int, ...], ...]:
        return self.network.needs[self.index]

    def late_terms(self, inbox: str, rows: Flags) -> list[Term]:
        if not self.drives_late:
            return super().late_terms(inbox, rows)
        return [
            Term(inbox, (self.Ad - np.eye(len(rows)))[np.ix_(rows, rows)], "Ad_late"),
            Term("u", self.Bd[rows], "Bd_late"),
            Term("uhat", self.Bbar_d[rows], "Bbar_late"),
        ]

    def build(self) -> Program:
        """Agree with the neighbours, predict, and correct."""
        system, unknown = self.system, list(self.system.unknown(self.index))
        if system.is_partial:
            links, ops = self.share(self.network.shared, self.network.ages)
        else:
            links, ops = self.exchange(next(iter(self.network.ages.values()), ()))
        kept = np.diag(np.exp(-system.period / system.assumptions.input_time[unknown]))
        ops += self.agree(links, dict(zip(self.warm.K, (op.target for op in ops), strict=True)))
        ops += [
            self.combine(
                self.local("agreed_u", "uhat"),
                "agreed_u = uhat + drawn_u",
                Term("uhat"),
                Term("drawn_u"),
            ),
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
            *self.correct(),
        ]
        return self.program(links, ops, self.sampling.drifting)

    def agree(self, links: list[Link], gaps: dict[int, str]) -> list[Op]:
        """From the gap to each sender, give `drawn`, `drawn_u` and `agreed`."""
        return self.draw(gaps, self.told)

    def draw(self, gaps: dict[int, str], told: dict[int, str], *more: Term) -> list[Op]:
        """The same, also from what each sender tells of its inputs, and with more in `agreed`."""
        ops, start = list[Op](), self.start
        parts = [(gap, j, slice(len(self.signals[gap]))) for j, gap in gaps.items()]
        parts += [(own, j, slice(-len(self.signals[own]), None)) for j, own in told.items()]
        for target, name, like in (("drawn", "K", "x"), ("drawn_u", "Ku", "uhat")):
            rows, said = self.rows[like], f"sum of {name}_j gap_j"
            gains = {
                gap: (self.warm.K[j][rows, own], start.K[j][rows, own] if start else None)
                for gap, j, own in parts
            }
            phases, terms = self.products(name, like, gains, said)
            ops += [
                *phases,
                self.combine(
                    self.local(target, like), f"{target} = {said}", *terms, bounded_by=like
                ),
            ]
        note = " + ".join(["agreed = xhat + drawn", *(term.source for term in more)])
        return [
            *ops,
            self.combine(self.local("agreed", "x"), note, Term("x"), Term("drawn"), *more),
        ]

    def correct(self) -> list[Op]:
        """From `predicted`, `expected` and `innovation`, give the estimates."""
        states = self.injected("x", "x", "innovation", Term("predicted"))
        return states + self.injected("uhat", "uhat", "innovation", Term("expected"))

    def injected(self, target: str, like: str, source: str, *base: Term) -> list[Op]:
        """target = the base + the rows of L for x or uhat, times the source."""
        name, rows = "Ld" if like == "x" else "Lu", self.rows[like]
        gains = {source: (-self.warm.L[rows], -self.start.L[rows] if self.start else None)}
        phases, terms = self.products(name, like, gains, f"{name} {source}")
        note = f"{target} = " + " + ".join([*(term.source for term in base), f"{name} {source}"])
        bounded_by = like if target != like else None
        return [*phases, self.combine(target, note, *base, *terms, bounded_by=bounded_by)]
