"""A whole design, and what can be said of it before a run."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from duio.error_text import count, index_of
from duio.errors import DesignError
from duio.model import HeadwayLaw, System
from duio.scenario import Spec
from duio.synthesis.analysis.deviations import Prediction, is_small, predict
from duio.synthesis.analysis.error_system import error_system
from duio.synthesis.analysis.peak_error import Forecast, forecast
from duio.synthesis.assumed_noise import statistics_for
from duio.synthesis.cautions import cautions
from duio.synthesis.continuous.result import Gains
from duio.synthesis.continuous.structure import poles_of
from duio.synthesis.control.loop import ClosedLoop, Loop, can_analyse
from duio.synthesis.integrity.curves import quantity_names
from duio.synthesis.integrity.finish import finished, gates, kalman_spread
from duio.synthesis.kalman.sampling import KalmanSampling
from duio.synthesis.kappa import mapped, with_kappa
from duio.synthesis.sampled.error_map import ErrorMap, error_map
from duio.synthesis.sampled.paper import PaperSampling, sample
from duio.synthesis.sampled.reduction import hardest_part
from duio.synthesis.sampled.routes import Routes
from duio.synthesis.sampled.spread import Spread
from duio.synthesis.schemes import SCHEMES, paper_scheme_of, scheme_of, step_programs
from duio.synthesis.schemes.base import Progress
from duio.synthesis.schemes.kalman import Designed
from duio.viewer import current_viewer
from duio_codegen.healthy import when_healthy
from duio_codegen.integrity import in_units
from duio_codegen.program import Program
from duio_codegen.scaling import Ranges

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SEARCH_DECADES = 3
"""How far above the period the longest stable one is looked for; twice as far below."""


class Option(NamedTuple):
    """One scheme on a spec."""

    scheme: str
    error: float
    """Predicted; infinite if it is unstable, or has no design."""
    kappa: float = 0.0
    message_bytes: int = 0
    """Of the longest message, in a 32-bit number format."""
    refusal: str | None = None
    """Why it has no design."""
    too_slow: bool = False
    """Its warm-up is not over by check.settle."""


class Bound(NamedTuple):
    """The most by which one estimate is wrong; infinite where that is not known."""

    healthy: float
    """While every update and reading is on time, and as the design assumed."""
    any_input: float
    """The same for any input within `input_bound`."""
    alert_limit: float


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    """The observer for a spec: continuous gains, sampled matrices and their stability."""

    spec: Spec
    sampling: PaperSampling | KalmanSampling
    radius: float
    """The spectral radius of the network's error map over one message period, for small errors."""
    ranges: Ranges | None = None
    """The fixed-point ranges that a saved design came with."""
    builds: Mapping[str, tuple[Program, ...]] = field(default_factory=dict)
    """The programs that a saved design came with, by the name of the build."""
    saved_prediction: Prediction | None = None
    options: tuple[Option, ...] = ()
    """With scheme = "auto", every scheme that was tried."""
    reason: str = ""
    """With scheme = "auto", why this one was taken."""

    def __repr__(self) -> str:
        system = self.system
        return (
            f"<Design {system.name!r}: {system.settings.scheme}, "
            f"{count(len(system.nodes), 'node')}, {count(len(system.plant.states), 'state')}, "
            f"period {system.period:g} s, "
            f"{'stable' if self.stable else 'unstable'} (radius {self.radius:.4g})>"
        )

    def _repr_html_(self) -> str:
        return current_viewer().html(self)

    def plot(self, kind: str | None = None) -> "Figure":
        """Draw the design, as a matplotlib figure that a notebook shows.

        Args:
            kind: "deviations" for each estimate's predicted standard deviation and its floor, or
                "poles" for those of the network's errors. By default the former, if there are any.
                Under the law "headway", "string" is the gain from each vehicle to the next.

        Examples:
            >>> duio.design("spec.toml").plot("poles").savefig("poles.png")
        """
        return current_viewer().figure(self, kind)

    def error_system(self) -> Any:
        """The network's errors as a discrete `StateSpace` of python-control.

        It holds for small errors on a sound network, after the warm-up. One step is a message
        period, over which its inputs are held: the plant's inputs, then the noise of each reading
        (`noise_car1_s1`), then what noise adds to each state in a tick (`process_s1`). Its outputs
        are each node's estimates less the true states (`car2_s1`).

        Examples:
            >>> errors = duio.design("spec.toml").error_system()
            >>> lag = errors["car2_s1", "u1"].frequency_response([1.0])
        """
        return error_system(self.system, self.plain_programs, self.error_map)

    @property
    def system(self) -> System:
        """The plant, nodes, network and settings."""
        return self.sampling.system

    @property
    def gains(self) -> Gains:
        """W and L for each node, chi and gamma, and the least values that those two may have.

        `kalman` has none of them: W is then empty, chi and gamma are 0, and L is Ld.
        """
        return self.sampling.gains

    @property
    def paper(self) -> PaperSampling | None:
        """The sampling, if the scheme rests on the paper's W, L, chi and gamma."""
        return self.sampling if isinstance(self.sampling, PaperSampling) else None

    @property
    def stable(self) -> bool:
        """Whether small errors die out at the spec's period."""
        return self.radius < 1

    @property
    def settling_time(self) -> float:
        """Seconds for updates to cross the network, and the slowest small error to fall to 1%."""
        if not self.stable:
            return math.inf
        messages = math.log(0.01) / math.log(max(self.radius, 1e-9))
        return (messages + int(self.sampling.paths.hops.max())) * self.sampling.message_period

    @cached_property
    def programs(self) -> tuple[Program, ...]:
        """Each node's step, with exact coefficients."""
        return self.builds.get("float64") or finished(self.spec, self.sampling, self.radius)

    @cached_property
    def plain_programs(self) -> tuple[Program, ...]:
        """Programs that do the same in a healthy network, and are quicker to come by."""
        return (
            tuple(map(when_healthy, self.programs)) if self.builds else step_programs(self.sampling)
        )

    @cached_property
    def error_map(self) -> ErrorMap:
        """How small errors evolve under those programs."""
        return (
            error_map(self.sampling, self.plain_programs) if self.builds else mapped(self.sampling)
        )

    @cached_property
    def prediction(self) -> Prediction | None:
        """Each estimate's standard deviation and its floor, under `system.statistics`.

        There is none for a design that is unstable, chatters, is very large, or is of format 1.
        """
        system = self.system
        if self.saved_prediction or self.builds or not self.stable or not is_small(system):
            return self.saved_prediction
        if scheme_of(system).chatters:
            return None
        if isinstance(self.sampling, Designed):
            return predict(system, kalman_spread(self.sampling))
        return predict(system, Spread(self.sampling, self.plain_programs, system.assumptions))

    @cached_property
    def closed_loop(self) -> ClosedLoop | None:
        """The stability of the loop that [control] closes, and of a platoon's string.

        There is none without a stable observer, or for a very large system.
        """
        system, control = self.system, self.system.control
        if not (control and self.stable and can_analyse(system, self.plain_programs)):
            return None
        loop, strings = Loop(self.sampling, self.plain_programs, control), {}
        if isinstance(control.law, HeadwayLaw):
            shared = system.network.share_inputs
            strings[shared] = loop.string(control.law)
            other = replace(system, network=replace(system.network, share_inputs=not shared))
            with suppress(DesignError):
                if (own := make_design(replace(self.spec, system=other))).stable:
                    strings[not shared] = Loop(own.sampling, own.plain_programs, control).string(
                        control.law
                    )
        return ClosedLoop(loop.radius(), strings)

    @cached_property
    def longest_period(self) -> float | None:
        """The longest stable period near the spec's: infinite if none failed, None if all did.

        It is also None where gains do not carry over to another period: discrete or `kalman`.
        """
        if self.system.plant.discrete or not (paper := self.paper):
            return None
        gains, routes = hardest_part(paper.gains, paper.routes)
        works = partial(_stable_at, gains, routes)
        factor, near = (10.0 if self.stable else 0.1), self.system.period
        for _ in range(_SEARCH_DECADES * (1 if self.stable else 2)):
            if works(near * factor) != self.stable:
                break
            near *= factor
        else:
            return math.inf if self.stable else None
        good, bad = sorted((near, near * factor))
        for _ in range(7 if gains is paper.gains else 3):
            middle = float(f"{math.sqrt(good * bad):.2g}")
            if good < middle < bad:
                good, bad = (middle, bad) if works(middle) else (good, middle)
        return good

    @property
    def warnings(self) -> tuple[str, ...]:
        """What the design has to say, without a run."""
        found = cautions(self.spec, self.sampling, self.plain_programs)
        return (*self.spec.warnings, *self.sampling.warnings, *found)

    def estimates(self, node: int | str) -> dict[str, tuple[float, float]]:
        """By the name of each state and unknown input: its predicted deviation, and its floor."""
        if (prediction := self.prediction) is None:
            return {}
        if isinstance(node, str):
            node = index_of(node, [own.name for own in self.system.nodes], "node")
        signals, own = (
            self.plain_programs[node].signals,
            (prediction.deviation[node], prediction.bound[node]),
        )
        pairs = zip(*(values.tolist() for values in own), strict=True)
        return dict(zip(signals["x"].labels + signals["uhat"].labels, pairs, strict=True))

    def bounds(self, node: int | str) -> dict[str, Bound]:
        """By the name of each state, unknown input and output of a node, the bounds on its error.

        A design that was saved by duio 0.2 or earlier has none.
        """
        if isinstance(node, str):
            node = index_of(node, [own.name for own in self.system.nodes], "node")
        if (tables := (program := self.programs[node]).supervision.integrity) is None:
            return {}
        counts = tables.steady, tables.any_input or tables.steady, tables.limit
        columns = (in_units(np.array(own), tables.unit).tolist() for own in counts)
        pairs = zip(quantity_names(program), map(Bound, *columns), strict=True)
        result: dict[str, Bound] = {}
        for name, bound in pairs:  # An output may have a state's name.
            result.setdefault(name, bound)
        return result

    def instability(self) -> str:
        """What to tell the user of a design that is not stable."""
        period, scheme = self.system.period, self.system.settings.scheme
        return (
            f"The {scheme} observer is unstable at a period of {period:g} s: errors grow "
            f"{self.radius:.4g} times from one message to the next. {self._remedy()}"
        )

    def _remedy(self) -> str:
        if self.system.plant.discrete or not (paper := self.paper):
            return "Try another scheme, or send messages more often."
        # Right at the limit errors are huge, and it was found on a part of the plant.
        limit = self.longest_period
        for shorter in [float(f"{limit / margin:.2g}") for margin in (1.5, 3, 10)] if limit else ():
            if _stable_at(paper.gains, paper.routes, shorter):
                return f"A period of {shorter:g} s works."
        return "No shorter period was found that works: try another scheme, or a lower kappa."

    def in_scheme(self, scheme: str) -> "Design":
        """The spec in another scheme: among the paper's, the same W, L, chi and gamma."""
        if scheme == self.system.settings.scheme:
            return self
        settings = replace(self.system.settings, scheme=scheme, kappa=None)
        spec = replace(self.spec, system=replace(self.system, settings=settings))
        return make_design(spec, like=self.paper)

    @cached_property
    def forecast(self) -> Forecast:
        """What a run of the scenario will settle to, and what that figure leaves out."""
        if not self.stable:
            return Forecast(math.inf)
        return forecast(self.spec, self.sampling, self.plain_programs, self.error_map)

    def predicted_error(self) -> float:
        """The worst node's error once settled, under the scenario's start, inputs and noise."""
        return self.forecast.error


def _stable_at(gains: Gains, routes: Routes, period: float) -> bool:
    """An automatic kappa falls back on zero, so that decides."""
    system = replace(gains.system, period=period)
    try:
        with np.errstate(all="ignore"):
            kappa = paper_scheme_of(system).stated_kappa(system) or 0
            trial = sample(replace(gains, system=system), routes, kappa)
            return mapped(trial).radius() < 1
    except (ValueError, DesignError):
        return False


def make_design(
    spec: Spec, progress: Progress | None = None, like: PaperSampling | None = None
) -> Design:
    """Design the observer in the spec's scheme. Raises `DesignError` if that has none.

    `like` is the same system's sampling in another scheme, whose work may be reused.
    """
    system = spec.system
    if obstacle := scheme_of(system).obstacle(system):
        able = [
            f'"{name}"'
            for name, other in SCHEMES.items()
            if not (
                other.obstacle(system)
                or (other.decouples and len(system.known) < system.plant.B.shape[1])
            )
        ]
        raise DesignError(
            f"the {system.settings.scheme} scheme cannot serve {obstacle}. Use scheme = "
            f"{' or '.join(able)}."
        )
    rates = map(system.rate_of, poles_of(system.plant.A))
    if (growth := -min(rates)) * system.period * system.network.message_ticks > 30:
        raise DesignError(
            f"The plant grows as exp({growth:.3g} t), far too fast to follow at a period of "
            f"{system.period:g} s. Choose a period well below {1 / growth:.2g} s."
        )
    if system.statistics is None:
        system = replace(system, statistics=statistics_for(spec))
    sampling = scheme_of(system).sample(system, progress or (lambda *_: None), like)
    if isinstance(sampling, PaperSampling):
        sampling, radius = with_kappa(replace(sampling, gates=()))
    else:
        radius = mapped(sampling).radius()
    if (gate := system.settings.gate) and radius < 1:
        sampling = replace(sampling, gates=gates(sampling, gate))
    return Design(replace(spec, system=sampling.system), sampling, radius)
