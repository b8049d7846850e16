"""Warnings about a design that works, but not as its author is likely to think."""

from collections.abc import Iterator, Sequence
from itertools import compress

from duio.error_text import listed
from duio.scenario import Spec
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.sampled.turns import moduli, turns_of
from duio_codegen.program import Program

_DECAY_A_PERIOD = 3.0
"""Beyond this, the poles all but vanish within one period, and nothing is left to filter noise."""


def cautions(spec: Spec, sampling: Sampling, programs: Sequence[Program]) -> Iterator[str]:
    """Outputs without an effect, and defaults that slow sensors or the period cannot carry."""
    system, paper = sampling.system, isinstance(sampling, PaperSampling)
    unused = [
        f"{node.outputs[k]} at {node.name}"
        for node, program in zip(system.nodes, programs, strict=True)
        for k in (program.supervision.guard.unused if program.supervision.guard else ())
    ]
    if unused:
        why = "The paper's observer spends an output that an unknown input reaches first on "
        why += 'rejecting that input, or has no use for it. scheme = "kalman" uses every output.'
        yield (
            f"No estimate depends on {listed(unused, len(unused))}, so those readings are wasted. "
            + why * paper
        ).strip()
    grows = ~system.plant.change.any(axis=0) & system.C[moduli(system) > 0].any(axis=0)
    if endless := [*compress(system.plant.states, grows & (turns_of(system) == 0).all(1).ravel())]:
        yield (
            f"{listed(endless)} cannot wrap on the node, as its outputs do not all repeat after a "
            "few turns. It loses resolution as it grows."
        )
    slowest = max((fault.period for fault in spec.faults.sensors), default=0.0) / system.period
    if slowest > 1.5 and "design.warmup" in spec.defaulted:
        yield (
            f"A sensor is read once in {slowest:.0f} ticks, and the gains and the warm-up are for "
            "every tick. Estimates may be valid before they have settled: raise [design] warmup."
        )
    default = "design.decay" in spec.defaulted and paper
    if default and system.decay * system.period > _DECAY_A_PERIOD:
        yield (
            f"decay = {system.decay:g}, the default, is far too fast for a period of "
            f"{system.period:g} s: each estimate follows the noise of its last reading. Set "
            f'[design] decay = "auto", or a value below {1 / system.period:.2g}.'
        )
