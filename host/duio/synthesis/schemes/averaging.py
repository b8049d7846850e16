"""The paper's consensus, in which a node compares its whole estimate with each neighbour's."""

import numpy as np

from duio.model import System
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.schemes.base import PAPER, Scheme
from duio.synthesis.schemes.stages import Stages
from duio_codegen.builder import Term
from duio_codegen.program import Link, Op, Program, Sign


class Implicit(Scheme):
    """The sign and consensus terms solved by a backward step, so that they do not chatter."""

    source = PAPER

    def program(self, sampling: PaperSampling, node: int) -> Program:
        stages = Stages(sampling, node)
        links, ops = _disagreement(stages)
        heard = [1, *range(1, len(links) + 1)]
        # A slow radio's messages may come in different ticks. Were each taken whole, the last
        # would wipe out the others before the node passed them on.
        slow = stages.system.network.message_ticks > 1
        ops.append(stages.backward_step(heard[-1:] if slow else heard))
        ops += [stages.input_estimate(), *stages.update()]
        return stages.program(links, ops, sampling.drifting)


class Explicit(Scheme):
    """The paper's equation as written, in the user's units, by a forward step."""

    source = PAPER
    chatters = True

    def program(self, sampling: PaperSampling, node: int) -> Program:
        stages = Stages(sampling, node, balanced=False)
        links, ops = _disagreement(stages)
        system, gains, period = sampling.system, sampling.gains, sampling.message_period
        # The sign is zero in the ticks between messages, which would dilute its average.
        strength = gains.gamma * system.network.message_ticks
        to_input = strength * sampling.input_inverse(node, system.plant.B) @ stages.basis.W
        ops += [
            Sign(stages.local("side", "zeta"), "side = sign(zeta)", "zeta"),
            stages.combine(
                stages.local("delta", "zeta"),
                "delta = h chi zeta + h gamma side",
                Term("zeta", period * gains.chi, "h_chi"),
                Term("side", period * gains.gamma, "h_gamma"),
            ),
            stages.input_average("side", to_input, "gamma pinv(Bbar) W side"),
            *stages.update(),
        ]
        return stages.program(links, ops, sampling.drifting)

    def obstacle(self, system: System) -> str | None:
        return "a discrete plant" if system.plant.discrete else super().obstacle(system)

    def stated_kappa(self, system: System) -> float:
        return 0.0


def _disagreement(stages: Stages) -> tuple[list[Link], list[Op]]:
    """The links, and the operations that give zeta."""
    links, ops = stages.exchange(tuple(np.unique(stages.sampling.routes.source_node).tolist()))
    gaps = [Term(op.target) for op in ops]
    ops += [
        stages.combine(stages.local("gaps", "x"), "zeta = W' (sum of gap_j)", *gaps),
        stages.combine(
            stages.local("zeta", stages.directions),
            "zeta = W' (sum of gap_j)",
            Term("gaps", stages.basis.Z, "Wt"),
        ),
    ]
    return links, ops
