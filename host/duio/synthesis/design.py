"""A whole design, and what can be said of it before a run."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property, partial

import numpy as np

from duio.errors import DesignError
from duio.model import System
from duio.scenario import Spec
from duio.synthesis.continuous.result import Gains
from duio.synthesis.continuous.synthesise import synthesise
from duio.synthesis.sampled.error_map import error_map
from duio.synthesis.sampled.reduction import hardest_part
from duio.synthesis.sampled.routes import Routes
from duio.synthesis.sampled.sampling import Sampling, sample
from duio.synthesis.schemes import scheme_of, step_programs
from duio.synthesis.tuning import mapped, tune
from duio_codegen.program import Program
from duio_codegen.scaling import Ranges

_SEARCH_DECADES = 3
_PREDICTED_TICKS_MAX = 20_000


@dataclass(frozen=True, eq=False)
class Design:
    """The observer for a spec: continuous gains, sampled matrices and their stability."""

    spec: Spec
    sampling: Sampling = field(repr=False)
    radius: float
    """The spectral radius of the network's error map over one message period, for small errors."""
    ranges: Ranges | None = field(default=None, repr=False)
    """The fixed-point ranges that a saved design came with."""
    builds: Mapping[str, tuple[Program, ...]] = field(default_factory=dict, repr=False)
    """The programs that a saved design came with, by the name of the build."""

    @property
    def system(self) -> System:
        """The plant, nodes, network and settings."""
        return self.sampling.system

    @property
    def gains(self) -> Gains:
        """W and L for each node, chi and gamma, and their bounds."""
        return self.sampling.gains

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
        return (messages + int(self.sampling.routes.hops.max())) * self.sampling.message_period

    @cached_property
    def programs(self) -> tuple[Program, ...]:
        """Each node's step, with exact coefficients."""
        return self.builds.get("float64") or step_programs(self.sampling)

    @cached_property
    def longest_period(self) -> float | None:
        """The longest stable period near the spec's: infinite if none failed, None if all did."""
        gains, routes = hardest_part(self.gains, self.sampling.routes)

        works = partial(_stable_at, gains, routes)
        factor, near = (10.0 if self.stable else 0.1), self.system.period
        for _ in range(_SEARCH_DECADES * (1 if self.stable else 2)):
            if works(near * factor) != self.stable:
                break
            near *= factor
        else:
            return math.inf if self.stable else None
        good, bad = sorted((near, near * factor))
        for _ in range(7 if gains is self.gains else 3):
            middle = float(f"{math.sqrt(good * bad):.2g}")
            if good < middle < bad:
                good, bad = (middle, bad) if works(middle) else (good, middle)
        return good

    def instability(self) -> str:
        """What to tell the user of a design that is not stable."""
        period, scheme = self.system.period, self.system.settings.scheme
        remedy = "No shorter period was found that works: try another scheme, or a lower kappa."
        # Right at the limit errors are huge, and it was found on a part of the plant.
        limit = self.longest_period
        for shorter in [float(f"{limit / margin:.2g}") for margin in (1.5, 3, 10)] if limit else ():
            if _stable_at(self.gains, self.sampling.routes, shorter):
                remedy = f"A period of {shorter:g} s works."
                break
        return (
            f"The {scheme} observer is unstable at a period of {period:g} s: errors grow "
            f"{self.radius:.4g} times from one message to the next. {remedy}"
        )

    def in_scheme(self, scheme: str) -> "Design":
        """The same W, L, chi and gamma in another scheme, with its own kappa."""
        if scheme == self.system.settings.scheme:
            return self
        settings = replace(self.system.settings, scheme=scheme, kappa=None)
        system = replace(self.system, settings=settings)
        sampling = replace(self.sampling, gains=replace(self.gains, system=system))
        return Design(replace(self.spec, system=system), *tune(sampling))

    def predicted_error(self) -> float:
        """The worst node's error once settled, under the scenario's inputs and noise.

        It is that of the linear error map on a network without faults, or for a scheme that
        chatters, the size of that. Without a scenario, each input is a sine of the typical rate.
        """
        system, scenario = self.system, self.spec.scenario
        if not self.stable:
            return math.inf
        if (chatter := scheme_of(system).chatter(self.sampling)) is not None:
            return chatter
        duration = scenario.duration if scenario else 4 * math.pi
        ticks = min(round(duration / system.period), _PREDICTED_TICKS_MAX) + 1
        t = np.arange(ticks, dtype=np.float64) * system.period
        inputs = np.zeros((len(t), len(system.plant.inputs)))
        rate = system.input_rate
        for k in range(inputs.shape[1]):
            inputs[:, k] = scenario.inputs[k].sample(t) if scenario else rate * np.sin(t)
        noise = np.random.default_rng(0).standard_normal((ticks, len(system.C)))
        noise *= scenario.noise if scenario else system.settings.noise
        settle = self.spec.check.settle if self.spec.check else t[-1] / 2
        errors = error_map(self.sampling, self.programs) if self.builds else mapped(self.sampling)
        return float(errors.response(inputs, noise)[t >= min(settle, t[-1])].max())


def _stable_at(gains: Gains, routes: Routes, period: float) -> bool:
    """An automatic kappa falls back on zero, so that decides."""
    system = replace(gains.system, period=period)
    try:
        with np.errstate(all="ignore"):
            kappa = scheme_of(system).stated_kappa(system) or 0
            trial = sample(replace(gains, system=system), routes, kappa)
            return mapped(trial).radius() < 1
    except (ValueError, DesignError):
        return False


def make_design(spec: Spec) -> Design:
    """Design the observer, sample it and tune it. Raises `DesignError` if none exists."""
    gains = synthesise(spec.system)
    plant, period = spec.system.plant, spec.system.period
    growth = float(np.linalg.eigvals(plant.A).real.max())
    if growth * period * spec.system.network.message_ticks > 30:
        raise DesignError(
            f"The plant grows as exp({growth:.3g} t), far too fast to follow at a period of "
            f"{period:g} s. Choose a period well below {1 / growth:.2g} s."
        )
    return Design(spec, *tune(sample(gains, Routes(gains))))
