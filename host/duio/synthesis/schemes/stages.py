"""The equations that the schemes on the paper's W and L share."""

import math

import numpy as np

from duio.model import Array
from duio.synthesis.sampled.exact import direction_names
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.schemes.common_stages import CommonStages
from duio.synthesis.schemes.shared_inputs import taken_whole
from duio_codegen.builder import Term
from duio_codegen.program import Consensus, Link, Op, Program

_AVERAGE_RATE = 0.2
"""The most that the input's average moves with one message: faster follows the chatter."""


class Stages(CommonStages):
    """With the consensus along W, and the input estimate that comes from it."""

    sampling: PaperSampling

    def __init__(self, sampling: PaperSampling, index: int, balanced: bool = True) -> None:
        super().__init__(sampling, index, sampling.warmup_ticks)
        self.basis = sampling.basis(index, balanced)
        self.directions = direction_names(self.basis.W.T, self.labels, "w")
        self.feeds_forward = sampling.kappa > 0

    def backward_step(self, heard: list[int]) -> Consensus:
        """delta from zeta, where entry k of the tables is for heard[k] neighbours."""
        period, d = self.sampling.message_period, np.array(heard, float)
        stiffness = period * self.sampling.gains.chi * d
        return Consensus(
            self.local("delta", self.directions),
            "delta = (h chi zeta + clamp(zeta / d, h gamma)) / (1 + h chi d)",
            "zeta",
            share=1 / d,
            leak=stiffness / (1 + stiffness),
            limit=period * self.basis.gamma,
        )

    def input_estimate(self) -> Op:
        """uhat from delta: an integrator where it feeds the prediction, else an average."""
        sampling, W = self.sampling, self.basis.W
        if not self.feeds_forward:
            gain = sampling.input_inverse(self.index, sampling.Bd) @ W
            return self.input_average("delta", gain, "pinv(Bbar_d) W delta")
        gain = sampling.kappa * sampling.input_inverse(self.index, sampling.Bd_message) @ W
        return self.combine(
            "uhat",
            "uhat = clamp(uhat + K delta, u_max), K = kappa pinv(Bbar_d) W",
            Term("uhat"),
            Term("delta", gain, "K"),
            limit=self.system.plant.input_bound,
        )

    def input_average(self, source: str, gain: Array, formula: str) -> Op:
        """uhat as a low-pass filter of gain @ source, slow beside the messages."""
        system = self.system
        rate = min(system.decay, _AVERAGE_RATE / self.sampling.message_period)
        alpha = -math.expm1(-rate * system.period)
        return self.combine(
            "uhat",
            f"uhat = clamp((1 - alpha) uhat + alpha {formula}, u_max)",
            Term("uhat", 1 - alpha, "hold"),
            Term(source, alpha * gain, "K"),
            limit=system.plant.input_bound,
        )

    def update(self) -> list[Op]:
        """Apply delta, predict over the period, and inject the innovation of the prediction."""
        sampling, W = self.sampling, self.basis.W
        agreed = self.local("agreed", "x")
        ops: list[Op] = [
            self.combine(agreed, "agreed = xhat + W delta", Term("x"), Term("delta", W, "W")),
            self.combine(
                self.local("predicted", "x"),
                "predicted = Ad agreed + Bd u" + " + Bbar_d uhat" * self.feeds_forward,
                Term("agreed", self.Ad, "Ad"),
                Term("u", self.Bd, "Bd"),
                *[Term("uhat", self.Bbar_d, "Bbar_d")] * self.feeds_forward,
            ),
        ]
        if self.system.plant.discrete:
            # The paper's L keeps W invariant for the last tick's output, not for this tick's.
            self.measured("residual", "state", self.node.outputs, self.node.C, relative=True)
            note, moved = "innovation = residual + C W delta", Term("delta", self.C @ W, "CW")
            ops.append(self.combine(self.local("innovation", "y"), note, Term("residual"), moved))
        else:
            ops += self.innovation(self.local("innovation", "y"), "predicted")
        start = sampling.Ld_start[self.index] if sampling.Ld_start else None
        gains = {"innovation": (sampling.Ld[self.index], start)}
        phases, terms = self.products("Ld", "x", gains, "Ld innovation")
        ops += [
            *phases,
            self.combine("x", "xhat = predicted + Ld innovation", Term("predicted"), *terms),
        ]
        if self.system.plant.discrete:
            ops += self.innovation(self.local("screened", "y"), "x")
            ops.append(self.combine("residual", "kept for the next step", Term("screened")))
        return ops

    def program(self, links: list[Link], ops: list[Op], drifting: tuple[int, ...]) -> Program:
        ops = taken_whole(self, ops, self.told) if self.told else ops
        return super().program(links, ops, drifting)

    def needs(self) -> tuple[tuple[int, ...], ...]:
        return self.sampling.routes.needs(self.index)

    def leans_on(self) -> tuple[int, ...]:
        """Outputs that show nothing of W are predicted without help."""
        W, C = self.sampling.gains.nodes[self.index].W, self.C
        shown = np.abs(C @ W) > 1e-9 * np.abs(C).sum(axis=1, keepdims=True)
        return super().leans_on() if shown.any() else ()
