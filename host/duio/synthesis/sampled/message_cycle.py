"""The ticks of a message period as matrices, with the messages that are on their way as states."""

from collections.abc import Sequence
from functools import partial
from itertools import pairwise

import numpy as np
from scipy import sparse

from duio.model import Array
from duio.synthesis.sampled.error_map import (
    Tick,
    error_map,
    message_rows,
    network_tick,
    node_starts,
    placed,
)
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.linear import linearise_step
from duio_codegen.program import Ints, Program


def message_cycle(
    sampling: Sampling, programs: Sequence[Program], late: int = 0, starting: bool = False
) -> list[tuple[Tick, int]]:
    """Each kind of tick, and how often it follows, from the one in which messages are used."""
    ticks = sampling.system.network.message_ticks
    if not late or not sampling.system.network.pairs:
        errors = error_map(sampling, programs, starting)
        return [(errors.heard, 1), (errors.silent, ticks - 1)][: min(ticks, 2)]
    starts = node_starts(programs)
    size, sent, pairs = (
        int(starts[-1]),
        message_rows(programs, starts),
        sampling.system.network.pairs,
    )
    # A message on its way is kept as its error, were its receiver to move it on without inputs.
    states, models = zip(
        *(_moving(programs[receiver], sender) for sender, receiver in pairs), strict=True
    )
    every, slots = np.hstack(states), -(-late // ticks)
    # An input in a message counts as state -1, which nothing moves.
    plant = sparse.eye_array(len(sampling.Ad) + 1, len(sampling.Ad), format="csr")
    amiss = sparse.block_diag(models, format="csr") @ plant[every] - plant[every] @ sampling.Ad
    amiss = sparse.csc_array(amiss)
    # Where that model is not the plant's, the error also depends on true states, which soon rest.
    felt = np.flatnonzero(abs(amiss).max(axis=0).toarray().ravel() > 1e-9)
    true = np.flatnonzero(sampling.Ad[felt].any(axis=0))
    kept = size + slots * len(every)
    starts[-1] = width = kept + len(true)
    identity, firsts = (
        sparse.eye_array(width, format="csr"),
        np.cumsum([kept - len(every), *map(len, states)]),
    )
    oldest = {
        ends: identity[first:last]
        for ends, (first, last) in zip(pairs, pairwise(firsts), strict=True)
    }
    tick = partial(network_tick, sampling, programs, oldest, starts, starting=starting)
    (heard, moved), brought = tick(heard=True, late=late), tick(heard=True)[1]
    heard, silent = heard._replace(state=heard.state - moved + brought), tick(heard=False)[0]
    moves = sparse.block_diag([*models * slots, sampling.Ad[np.ix_(true, true)]])
    drifts = sparse.vstack([*[amiss[:, true] @ identity[kept:]] * slots, 0 * identity[kept:]])
    newest = [placed(sent[ends], 0, width) for ends in pairs]
    shifted = sparse.vstack([*newest, identity[size : kept - len(every)], identity[kept:]])
    plant = sparse.vstack([-plant[np.tile(every, slots)], plant[true]])

    def whole(own: Tick, sends: bool) -> Tick:
        flight = moves @ (shifted if sends else identity[size:]) + drifts
        quiet = sparse.csr_array((width - size, own.noise.shape[1]))
        rest = flight, plant @ sparse.csr_array(sampling.Bd), quiet, plant
        return Tick(*(sparse.vstack(pair, format="csr") for pair in zip(own, rest, strict=True)))

    sends_at, idle = -late % ticks, whole(silent, sends=False)
    cycle = [(whole(heard, not sends_at), 1), (idle, sends_at - 1)]
    cycle += [(whole(silent, sends=True), min(sends_at, 1)), (idle, ticks - 1 - sends_at)]
    return [pair for pair in cycle if pair[1] > 0]


def _moving(program: Program, sender: int) -> tuple[Ints, Array]:
    """The plant's states that a node is sent, and the matrix that moves them on by a tick."""
    message, step = program.links[program.link_to(sender)].inbound, linearise_step(program, late=1)
    model = step.signals[message.signal][:, step.columns[message.signal]].toarray()
    states = program.states[list(program.carried(message))]
    return np.pad(states, (0, len(model) - len(states)), constant_values=-1), model
