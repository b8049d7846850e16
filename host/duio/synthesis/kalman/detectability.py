"""Whether every node can get what it needs and, where not, which sensor or link would mend that."""

from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from duio.error_text import listed
from duio.errors import DesignError
from duio.model import Array, Flags, System
from duio.synthesis.continuous.balance import balanced, state_scale
from duio.synthesis.continuous.description import combinations
from duio.synthesis.continuous.spectrum import outer_subspace, slow_subspace
from duio.synthesis.continuous.structure import cut, held_parts, pieces, poles_of
from duio.synthesis.continuous.subspaces import Ranks, norm, unobservable
from duio.synthesis.sampled.discretise import over_ticks
from duio.synthesis.sampled.paths import UNREACHED, hops_of

_MOST_NODES = 3


class Sight:
    """The modes that do not die out, and that some outputs do not show, in balanced units."""

    def __init__(self, system: System, scale: Array | None = None) -> None:
        self.system, self.scale = system, state_scale(system) if scale is None else scale

    def of_node(self, system: System, node: int) -> "Sight":
        """For the states that one node holds."""
        return Sight(system.at_node(node), self.scale[system.states_of(node)])

    def hidden(self, C: Array) -> Array:
        """Those modes, as columns."""
        plant, columns = self.system.plant, []
        for piece in pieces(plant.A, C.T):
            states, rows = piece.states, piece.columns[0]
            A, outputs = cut(plant.change, states, states), cut(C, rows, states)
            A, _, outputs, _ = balanced(A, A[:, :0], outputs, self.scale[states])
            unseen = unobservable(A, outputs, Ranks(), norm(A))
            rest = unseen.T @ A @ unseen
            if plant.discrete:
                lasting = outer_subspace(rest + np.eye(len(rest)), 1.0, max(norm(A), 1.0))
            else:
                lasting = slow_subspace(rest, 0.0, norm(A) or 1.0)
            columns.append(np.zeros((len(plant.A), lasting.shape[1])))
            columns[-1][states] = unseen @ lasting
        return np.hstack(columns)

    def of(self, nodes: Sequence[int]) -> Array:
        return np.vstack([self.system.nodes[node].C for node in nodes])

    def directions(self, hidden: Array) -> str:
        return listed(combinations(hidden, self.scale, self.system.plant.states))

    def sensors(self, C: Array) -> list[str]:
        """States whose measurement, each tried, leaves nothing hidden."""
        chosen = []
        while (hidden := self.hidden(C)).size:
            seen = np.flatnonzero(np.linalg.norm(hidden, axis=1) > 1e-6)
            rows = np.eye(len(hidden))[seen[:50]]
            best = min(rows, key=lambda row: self.hidden(np.vstack([C, row])).shape[1])
            chosen.append(self.system.plant.states[best.argmax()])
            C = np.vstack([C, best])
        return chosen


def require_detectable(system: System) -> None:
    """Raise DesignError unless the plant is detectable from the outputs that reach each node."""
    sight = Sight(system)
    if system.is_partial:  # Its nodes hold only what they can detect, but for the sampling.
        for states in held_parts(system) if _may_alias(system) else ():
            _require_seen_when_sampled(system.part(states)[0])
        return
    if (hidden := sight.hidden(system.C)).size:
        raise DesignError(
            "no observer exists: the plant is not detectable, even from all outputs together. No "
            f"output shows {sight.directions(hidden)}, and an error there does not die out.\n"
            f"  This fixes it: measure {listed(sight.sensors(system.C))} at any node."
        )
    _require_seen_when_sampled(system)
    if faults := list(_unreached(system, sight)):
        more = [f"So for {len(faults) - _MOST_NODES} more nodes."] * (len(faults) > _MOST_NODES)
        raise DesignError("\n".join(["no observer exists:", *faults[:_MOST_NODES], *more]))


def _may_alias(system: System) -> bool:
    fastest = np.abs(poles_of(system.plant.A).imag).max()
    return not system.plant.discrete and bool(fastest * system.period >= 3)


def _require_seen_when_sampled(system: System) -> None:
    """Two lasting modes whose frequencies differ by a multiple of the sampling rate look alike."""
    if not _may_alias(system):
        return
    plant = replace(system.plant, A=over_ticks(system.plant, system.period)[0], discrete=True)
    if (hidden := Sight(replace(system, plant=plant)).hidden(system.C)).size:
        states = listed([plant.states[k] for k in np.flatnonzero(hidden.any(axis=1))])
        raise DesignError(
            f"no observer exists: sampled every {system.period:g} s, the plant is not detectable, "
            f"as an oscillation of {states} falls between the samples. Shorten the period."
        )


def _unreached(system: System, sight: Sight) -> Iterator[str]:
    names, reach = [node.name for node in system.nodes], hops_of(system) != UNREACHED
    for node in np.flatnonzero(~reach.all(axis=1)).tolist():
        heard = reach[node]
        C = sight.of(np.flatnonzero(heard).tolist())
        if not (hidden := sight.hidden(C)).size:
            continue
        senders = []
        while sight.hidden(sight.of(np.flatnonzero(heard).tolist())).size:

            def left(sender: int, heard: Flags = heard) -> tuple[int, int]:
                rows = sight.of(np.flatnonzero(heard | reach[sender]).tolist())
                return sight.hidden(rows).shape[1], abs(sender - node)  # noqa: B023

            senders.append(min(np.flatnonzero(~heard).tolist(), key=left))
            heard = heard | reach[senders[-1]]
        links = ", ".join(f'["{names[sender]}", "{names[node]}"]' for sender in senders)
        yield (
            f"  No output that reaches node {names[node]} shows {sight.directions(hidden)}. Add "
            f"{links} to [network] one_way or links, or measure {listed(sight.sensors(C))} there."
        )
