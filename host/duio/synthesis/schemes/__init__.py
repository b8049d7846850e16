"""The table of schemes. To add one, write a subclass of `Scheme` in a new file and list it here."""

from typing import Any
from weakref import WeakKeyDictionary

from duio.model import System
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.schemes.averaging import Explicit, Implicit
from duio.synthesis.schemes.base import Scheme as Scheme, SchemeBase
from duio.synthesis.schemes.kalman import Kalman
from duio.synthesis.schemes.routed import Routed
from duio_codegen.program import Program

SCHEMES: dict[str, SchemeBase[Any]] = {
    "implicit": Implicit(),
    "explicit": Explicit(),
    "routed": Routed(),
    "kalman": Kalman(),
}

_BUILT: WeakKeyDictionary[Sampling, tuple[Program, ...]] = WeakKeyDictionary()


def scheme_of(system: System) -> SchemeBase[Any]:
    """The scheme that the system's settings name."""
    return SCHEMES[system.settings.scheme]


def paper_scheme_of(system: System) -> Scheme:
    """The same, for a system that has the paper's gains."""
    scheme = scheme_of(system)
    assert isinstance(scheme, Scheme)
    return scheme


def step_programs(sampling: Sampling) -> tuple[Program, ...]:
    """Every node's program, in the system's scheme, with exact coefficients."""
    if sampling not in _BUILT:
        scheme, nodes = scheme_of(sampling.system), range(len(sampling.system.nodes))
        _BUILT[sampling] = tuple(scheme.program(sampling, node) for node in nodes)
    return _BUILT[sampling]
