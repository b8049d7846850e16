"""The gains of a whole network, put together from those of the plant's independent parts."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from duio.errors import DesignError
from duio.model import System
from duio.synthesis.kalman.fusion import Fusion, fuse
from duio.synthesis.kalman.model import Model, models_of
from duio.synthesis.kalman.start import plan_start
from duio.synthesis.sampled.routes import UNREACHED, hops_of

_NEEDED = 2.0
"""An estimate rests on a node without which its error would be so many times larger."""
_STEPS = 1000


@dataclass(frozen=True, eq=False)
class NetworkGains:
    """For each node, its gains after the warm-up and during it."""

    warm: tuple[Fusion, ...]
    start: tuple[Fusion, ...] | None
    """None where the same gains serve."""
    warmup: int
    """Ticks."""
    needs: tuple[tuple[tuple[int, ...], ...], ...]
    """By node and state, the nodes that the estimate rests on."""


def design_network(
    system: System, floor: float, progress: Callable[[int, int], None]
) -> NetworkGains:
    """The gains for a system that is detectable at every node.

    `floor` is the noise assumed on each message, over a central filter's error.
    """
    (n, m), hops = system.plant.B.shape, hops_of(system)
    warm, start = (
        tuple(
            Fusion(
                {sender: np.zeros((n + m, n)) for sender in system.network.heard_by(k)},
                np.zeros((n + m, len(node.C))),
            )
            for k, node in enumerate(system.nodes)
        )
        for _ in range(2)
    )
    models, warmup, apart = list(models_of(system)), 0, False
    needs: list[list[tuple[int, ...]]] = [[()] * n for _ in hops]

    crossing = (int(hops.max()) + 1) * system.network.message_ticks

    def report(run: int, share: float) -> None:
        progress(round(_STEPS * (run + share)), 2 * _STEPS * len(models))

    try:
        for k, model in enumerate(models):
            model = model.evened()
            plan = plan_start(model, crossing * system.period)
            gains = fuse(model, floor, partial(report, 2 * k))
            _place(warm, gains, model, system)
            if plan.rate or plan.share:
                hasty, apart = model.hastened(plan.share, plan.rate), True
                gains = fuse(hasty, floor, partial(report, 2 * k + 1))
            _place(start, gains, model, system)
            warmup = max(warmup, plan.ticks)
            for own, sources in zip(needs, _needs(model), strict=True):
                for state, nodes in zip(model.states, sources, strict=True):
                    own[state] = nodes
    except (np.linalg.LinAlgError, FloatingPointError):
        raise DesignError(
            "the kalman gains cannot be computed: some mode shows too faintly in the outputs for "
            "the noise that is stated. Add an output, or check [design] noise and process_noise."
        ) from None
    report(2 * len(models), 0)
    warmup += 4 * crossing
    return NetworkGains(warm, start if apart else None, warmup, tuple(map(tuple, needs)))


def _place(whole: tuple[Fusion, ...], part: list[Fusion], model: Model, system: System) -> None:
    rows = model.states + [len(system.plant.A) + k for k in model.inputs]
    for into, own, span in zip(whole, part, system.spans, strict=True):
        outputs = [row - span.start for row in model.outputs if span.start <= row < span.stop]
        into.L[np.ix_(rows, outputs)] = own.L
        for sender, K in own.K.items():
            into.K[sender][np.ix_(rows, model.states)] = K


def _needs(model: Model) -> list[list[tuple[int, ...]]]:
    """By node and state. Where others could stand in for each node, it is the most useful one."""
    system = model.system
    horizon = math.ceil(math.log2(max(100 * system.network.timeout / system.period, 2)))
    by_reach, result = {}, []
    for away in hops_of(system):
        reach = tuple(np.flatnonzero(away != UNREACHED).tolist())
        if reach not in by_reach:
            useful = [j for j in reach if len(model.measured_by([j])[0])]
            whole = np.diag(model.filter_of(reach, horizon))[: model.n]
            without = (model.filter_of([k for k in reach if k != j], horizon) for j in useful)
            losses = np.array([np.diag(P)[: model.n] / whole for P in without]).reshape(-1, model.n)
            by_reach[reach] = [
                tuple(
                    j
                    for j, loss in zip(useful, column, strict=True)
                    if loss >= min(_NEEDED**2, column.max())
                )
                for column in losses.T
            ]
        result.append(by_reach[reach])
    return result
