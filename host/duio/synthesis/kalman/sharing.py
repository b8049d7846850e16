"""What each node holds, and tells its neighbours, where nodes want only some states."""

import numpy as np

from duio.model import Flags, System
from duio.synthesis.continuous.structure import parts
from duio.synthesis.kalman.detectability import Sight, require_detectable
from duio.synthesis.sampled.paths import UNREACHED, ByLink, Indices, Paths
from duio.synthesis.sampled.scope import Supply, with_scopes, within

Needs = tuple[tuple[tuple[int, ...], ...], ...]


def scoped(system: System) -> System:
    """A node draws on every output and known input that lies within its states."""
    if not system.is_partial:
        return system
    paths, sight, C = Paths(system), Sight(system), system.C
    source, support = _readings(system)

    def supply(trial: System) -> Supply:
        relayed, lacking = np.zeros((2, len(system.nodes), len(system.plant.A)), bool)
        uses = np.zeros((len(system.nodes), len(source)), bool)
        for node, away in enumerate(paths.hops):
            states = trial.states_of(node)
            uses[node] = within(support, states) & (away[source] != UNREACHED)
            hidden = sight.of_node(trial, node).hidden(C[uses[node, : len(C)]][:, states])
            lacking[node, states] = np.linalg.norm(hidden, axis=1) > 1e-6
        for row, wanting in enumerate(uses.T):
            relayed[np.ix_(paths.between(source[row], wanting), support[row])] = True
        return Supply(source, support, relayed, lacking)

    return with_scopes(system, supply, require_detectable)


def shared_states(system: System) -> ByLink:
    """The states that both ends hold, in the parts of which something is read behind the sender."""
    if not system.is_partial:
        return dict.fromkeys(system.network.pairs, tuple(range(len(system.plant.A))))
    paths, held, (source, support) = Paths(system), system.held, _readings(system)
    shared: dict[tuple[int, int], list[int]] = {pair: [] for pair in system.network.pairs}
    for states in map(np.array, parts(system)):
        reading = source[support[:, states].any(axis=1)]
        for ends, sides in paths.sides(np.asarray(held[:, states].any(axis=1))).items():
            if sides.behind[reading].any():
                shared[ends] += states[held[list(ends)][:, states].all(axis=0)].tolist()
    return {ends: tuple(sorted(states)) for ends, states in shared.items()}


def carried_ages(system: System, needs: Needs, shared: ByLink) -> ByLink:
    """The source nodes whose ages a link carries: those on which an estimate beyond it rests.

    The gains count on every neighbour, whether or not it knows anything of its own.
    """
    rests = np.zeros((len(system.nodes),) * 2, bool)
    for node, by_state in enumerate(needs):
        rests[list(set[int]().union(*by_state)), node] = True
    for ends, states in shared.items():
        rests[ends] |= bool(states)
    sources = tuple(np.flatnonzero(rests.any(axis=1)).tolist())
    if not system.is_partial:
        return dict.fromkeys(system.network.pairs, sources)
    paths, ages = Paths(system), dict.fromkeys(system.network.pairs, tuple[int, ...]())
    for source in sources:
        for ends, sides in paths.sides(paths.between(source, rests[source])).items():
            if sides.behind[source] and rests[source, sides.beyond].any():
                ages[ends] += (source,)
    return ages


def _readings(system: System) -> tuple[Indices, Flags]:
    """Every output and then every known input: the node that has it, and the states it touches."""
    nodes = system.nodes
    source = system.owners + [k for k, node in enumerate(nodes) for _ in node.known]
    driven = system.plant.B.T[[column for node in nodes for column in node.known]]
    return np.array(source, np.intp), np.vstack([system.C, driven]) != 0
