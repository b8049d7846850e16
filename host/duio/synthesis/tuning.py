"""Choose kappa, the gain of the input estimate, from the network's error map."""

import math
from collections.abc import Callable
from dataclasses import replace
from weakref import WeakKeyDictionary

import numpy as np

from duio.synthesis.sampled.error_map import ErrorMap, error_map
from duio.synthesis.sampled.reduction import hardest_part
from duio.synthesis.sampled.sampling import Sampling, sample
from duio.synthesis.schemes import step_programs

_CANDIDATES = [float(f"{0.8**k:.2g}") for k in range(-3, 31)]
"""From about 2 down to 0.001."""
_GAIN_MARGIN = 1.6
_KAPPA_MAX = 0.65
_STRING_GAIN = 25.0
"""The most by which a routed kappa may multiply the noise that the worst node sees."""
_MAPS: WeakKeyDictionary[Sampling, ErrorMap] = WeakKeyDictionary()


def mapped(sampling: Sampling) -> ErrorMap:
    """The error map of the programs that a sampling gives."""
    if sampling not in _MAPS:
        _MAPS[sampling] = error_map(sampling, step_programs(sampling))
    return _MAPS[sampling]


def tune(sampling: Sampling) -> tuple[Sampling, float]:
    """The sampling with its kappa, and the spectral radius of its error map."""
    system = sampling.system
    kappa = system.settings.kappa
    if system.settings.scheme == "explicit" or not sampling.Bd.any():
        kappa = 0.0
    if kappa is not None:
        attempts = [kappa]
    else:
        gains, routes = hardest_part(sampling.gains, sampling.routes)
        best = _search(sampling if gains is sampling.gains else sample(gains, routes))
        # The other parts of a large plant may bear less than the one searched.
        attempts = [best, best / 2, best / 5, 0.0] if best else [0.0]
    for kappa in attempts:
        sampling = replace(sampling, kappa=kappa)
        if (radius := mapped(sampling).radius()) < 1:
            break
    return sampling, radius


def _search(sampling: Sampling) -> float:
    one, two = (mapped(replace(sampling, kappa=kappa)) for kappa in (1.0, 2.0))

    def at(kappa: float) -> ErrorMap:
        return one.towards(two, kappa - 1)

    radius = {kappa: at(kappa).radius() for kappa in _CANDIDATES}
    # Keep those that would still be stable with the gain margin added.
    safe = [
        kappa
        for kappa in _CANDIDATES
        if kappa <= _KAPPA_MAX
        and all(radius[k] < 1 for k in _CANDIDATES if kappa <= k <= kappa * _GAIN_MARGIN)
    ]
    if not safe:
        return 0.0
    if sampling.system.settings.scheme == "routed":
        return _least_error(sampling, safe, at)
    # A larger kappa follows inputs better, which is worth at most half the speed of settling.
    fastest = min(radius[kappa] for kappa in safe)
    return max(kappa for kappa in safe if radius[kappa] <= math.sqrt(fastest))


def _least_error(sampling: Sampling, kappas: list[float], at: Callable[[float], ErrorMap]) -> float:
    """Weigh the lag behind a ramp against the noise that grows from hop to hop."""
    system = sampling.system
    rate = system.input_rate
    ticks = (10 * int(sampling.routes.hops.max()) + 200) * system.network.message_ticks
    ramp = np.outer(np.arange(ticks) * system.period * rate, np.ones(len(system.plant.inputs)))
    outputs = sum(len(node.outputs) for node in system.nodes)
    noise = np.random.default_rng(0).standard_normal((ticks, outputs))

    def scatter(kappa: float) -> float:
        return float(at(kappa).response(0 * ramp, noise).max())

    allowed = _STRING_GAIN * scatter(kappas[-1])
    best, least = kappas[-1], math.inf
    for kappa in kappas:
        if (spread := scatter(kappa)) > allowed:
            continue
        lag = at(kappa).response(ramp, 0 * noise)[ticks // 2 :].max()
        error = lag + system.settings.noise * spread
        if error > least:
            break
        best, least = kappa, error
    return best
