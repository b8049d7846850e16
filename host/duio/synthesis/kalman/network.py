"""The gains of a whole network, put together from those of the plant's independent parts.

Each part is scaled so that the errors of one central filter are one. The design assumes noise on
each message, a tenth of that, which keeps K moderate. It raises the noise, up to 30 times, until
the network is stable with late messages too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from duio.errors import DesignError
from duio.model import System
from duio.synthesis.kalman.fusion import Fusion, fuse
from duio.synthesis.kalman.model import Model, models_of
from duio.synthesis.kalman.sharing import Needs, carried_ages, shared_states
from duio.synthesis.kalman.start import plan_start
from duio.synthesis.sampled.paths import UNREACHED, ByLink, hops_of

_NEEDED = 2.0
"""An estimate depends on a node without which its error would be so many times larger."""
_STEPS = 1000
"""Of the progress bar, for each run."""


@dataclass(frozen=True, eq=False)
class NetworkGains:
    """For each node, its gains after the warm-up and during it.

    Their rows run over the states that it holds, and then the inputs that it does not know.
    """

    warm: tuple[Fusion, ...]
    start: tuple[Fusion, ...] | None
    """None where the same gains serve."""
    warmup: int
    """Ticks."""
    needs: Needs
    """By node and state, the nodes that the estimate depends on."""
    shared: ByLink
    """The states that each link carries,"""
    ages: ByLink
    """and the source nodes whose ages it does."""


def design_network(
    system: System,
    floor: float,
    progress: Callable[[int, int], None],
    start_floor: float | None = None,
) -> NetworkGains:
    """The gains for a system that is detectable at every node.

    `floor` is the noise assumed on each message, over a central filter's error. The warm-up may
    have its own.
    """
    states, ticks, n = shared_states(system), system.network.message_ticks, len(system.plant.A)
    shared = {ends: (*own, *(n + k for k in system.told(*ends))) for ends, own in states.items()}
    warm, start = (
        tuple(_no_gains(system, node, shared) for node in range(len(system.nodes)))
        for _ in range(2)
    )
    models, warmup, apart = list(models_of(system)), 0, False
    needs: list[dict[int, tuple[int, ...]]] = [{} for _ in system.nodes]

    def crossing(part: System) -> int:
        return (int(hops_of(part).max()) + 1) * ticks

    def report(run: int, share: float) -> None:
        progress(round(_STEPS * (run + share)), 2 * _STEPS * len(models))

    try:
        for k, model in enumerate(models):
            model, own = model.evened(), _shared_in(model, shared, n)
            plan = plan_start(model, crossing(model.system) * system.period)
            gains = fuse(model, own, floor, partial(report, 2 * k))
            _place(warm, gains, model, system, shared)
            if plan.rate or plan.share or start_floor:
                hasty, apart = model.hastened(plan.share, plan.rate), True
                gains = fuse(hasty, own, start_floor or floor, partial(report, 2 * k + 1))
            _place(start, gains, model, system, shared)
            warmup = max(warmup, plan.ticks)
            for node, sources in zip(model.nodes, _needs(model), strict=True):
                for state, nodes in zip(model.states, sources, strict=True):
                    needs[node][state] = tuple(model.nodes[j] for j in nodes)
    except (np.linalg.LinAlgError, FloatingPointError):
        raise DesignError(
            "the kalman gains cannot be computed: some mode shows too faintly in the outputs for "
            "the noise that is stated. Add an output, or check [design] noise and process_noise."
        ) from None
    report(2 * len(models), 0)
    warmup += 4 * crossing(system)
    rests = tuple(tuple(own[k] for k in system.states_of(node)) for node, own in enumerate(needs))
    ages = carried_ages(system, rests, states)
    return NetworkGains(warm, start if apart else None, warmup, rests, states, ages)


def _no_gains(system: System, node: int, shared: ByLink) -> Fusion:
    rows = len(system.states_of(node)) + len(system.unknown(node))
    K = {j: np.zeros((rows, len(shared[j, node]))) for j in system.network.heard_by(node)}
    return Fusion(K, np.zeros((rows, len(system.nodes[node].C))))


def _shared_in(model: Model, shared: ByLink, n: int) -> ByLink:
    """The same in a part's own numbers."""
    place = {state: k for k, state in enumerate(model.states + [n + k for k in model.inputs])}
    return {
        (j, node): tuple(place[k] for k in shared[model.nodes[j], model.nodes[node]] if k in place)
        for j, node in model.system.network.pairs
    }


def _place(
    whole: tuple[Fusion, ...], part: list[Fusion], model: Model, system: System, shared: ByLink
) -> None:
    n, spans = len(system.plant.A), system.spans
    elements = np.array(model.states + [n + k for k in model.inputs])
    for k, (node, own) in enumerate(zip(model.nodes, part, strict=True)):
        every = np.array([*system.states_of(node), *(n + j for j in system.unknown(node))])
        had, span = elements[model.held(k)], spans[node]
        taken, rows = np.isin(had, every), np.isin(every, had)
        outputs = [row - span.start for row in model.outputs if span.start <= row < span.stop]
        whole[node].L[np.ix_(rows, outputs)] = own.L[taken]
        for sender, K in ((model.nodes[j], K) for j, K in own.K.items()):
            whole[node].K[sender][np.ix_(rows, np.isin(shared[sender, node], had))] = K[taken]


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
