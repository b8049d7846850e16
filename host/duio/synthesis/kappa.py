"""Choose kappa, the gain of the input estimate, from the network's error map.

It keeps a gain margin of 1.6. For `implicit` it is the largest that settles at least half as fast
as the fastest. For `routed` it minimises the lag behind a ramp plus the scatter from noise, and may
magnify noise 25 times as much as the least kappa. A large plant is searched on its longest part.
"""

from dataclasses import replace
from weakref import WeakKeyDictionary

from duio.synthesis.sampled.error_map import ErrorMap, error_map
from duio.synthesis.sampled.paper import PaperSampling, sample
from duio.synthesis.sampled.reduction import hardest_part
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.schemes import paper_scheme_of, step_programs

_CANDIDATES = [float(f"{0.8**k:.2g}") for k in range(-3, 31)]
"""From about 2 down to 0.001."""
_GAIN_MARGIN = 1.6
"""The network must stay stable with kappa so many times larger."""
_KAPPA_MAX = 0.65
"""The most that is chosen. A larger one follows inputs faster, and passes on more noise."""
_MAPS: WeakKeyDictionary[Sampling, ErrorMap] = WeakKeyDictionary()


def mapped(sampling: Sampling) -> ErrorMap:
    """The error map of the programs that a sampling gives."""
    if sampling not in _MAPS:
        _MAPS[sampling] = error_map(sampling, step_programs(sampling))
    return _MAPS[sampling]


def with_kappa(sampling: PaperSampling) -> tuple[PaperSampling, float]:
    """The sampling with its kappa, and the spectral radius of its error map."""
    system = sampling.system
    kappa = paper_scheme_of(system).stated_kappa(system) if sampling.Bd.any() else 0.0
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


def _search(sampling: PaperSampling) -> float:
    one, two = (mapped(replace(sampling, kappa=kappa)) for kappa in (1.0, 2.0))

    def at(kappa: float) -> ErrorMap:
        return one.towards(two, kappa - 1)

    radii = one.radii_towards(two, (kappa - 1 for kappa in _CANDIDATES))
    radius = dict(zip(_CANDIDATES, radii, strict=True))
    safe = {
        kappa: radius[kappa]
        for kappa in _CANDIDATES
        if kappa <= _KAPPA_MAX
        and all(radius[k] < 1 for k in _CANDIDATES if kappa <= k <= kappa * _GAIN_MARGIN)
    }
    return paper_scheme_of(sampling.system).choose_kappa(sampling, safe, at) if safe else 0.0
