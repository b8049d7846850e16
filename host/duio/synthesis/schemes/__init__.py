"""The table of schemes. Each is one function that returns a node's step program."""

from collections.abc import Callable, Mapping
from weakref import WeakKeyDictionary

from duio.model import Scheme
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.schemes.averaging import explicit, implicit
from duio.synthesis.schemes.routed import routed
from duio_codegen.program import Program

SCHEMES: Mapping[Scheme, Callable[[Sampling, int], Program]] = {
    "implicit": implicit,
    "explicit": explicit,
    "routed": routed,
}


_BUILT: WeakKeyDictionary[Sampling, tuple[Program, ...]] = WeakKeyDictionary()


def step_programs(sampling: Sampling) -> tuple[Program, ...]:
    """Every node's program, in the system's scheme, with exact coefficients."""
    if sampling not in _BUILT:
        scheme, nodes = SCHEMES[sampling.system.settings.scheme], range(len(sampling.system.nodes))
        _BUILT[sampling] = tuple(scheme(sampling, node) for node in nodes)
    return _BUILT[sampling]
