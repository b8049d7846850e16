"""The table of schemes. Each is one function that returns a node's step program."""

from collections.abc import Callable, Mapping

from duio.model import Scheme
from duio.sampled.averaging import explicit, implicit
from duio.sampled.routed import routed
from duio.sampled.sampling import Sampling
from duio_codegen.program import Program

SCHEMES: Mapping[Scheme, Callable[[Sampling, int], Program]] = {
    "implicit": implicit,
    "explicit": explicit,
    "routed": routed,
}


def step_programs(sampling: Sampling) -> tuple[Program, ...]:
    """Every node's program, in the system's scheme, with exact coefficients."""
    scheme = SCHEMES[sampling.system.settings.scheme]
    return tuple(scheme(sampling, node) for node in range(len(sampling.system.nodes)))
