"""Whether an observer exists and, where none does, why not and what would mend it."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import combinations as subsets, islice
from typing import Literal, NamedTuple

import numpy as np

from duio.error_text import listed
from duio.errors import DesignError
from duio.model import Array, System
from duio.synthesis.continuous.description import combinations
from duio.synthesis.continuous.local import NodeDesigner
from duio.synthesis.continuous.structure import Piece, pieces, unknown_columns
from duio.synthesis.continuous.subspaces import Ranks

JOINT_TOLERANCE = 1e-7
"""Subspaces that meet at a smaller angle than this intersect."""
MOST_PARTS = 4
"""The independent parts that get a search for additions."""
MOST_OPTIONS = 3
MOST_TRIALS = 1000
"""Sets of additions that are tried one by one on a small part."""


class Addition(NamedTuple):
    """One more output or known input at a node."""

    node: int
    kind: Literal["state", "input"]
    number: int

    def text(self, system: System) -> str:
        name = system.nodes[self.node].name
        if self.kind == "state":
            return f"measure {system.plant.states[self.number]} at node {name}"
        return f"let node {name} know {system.plant.inputs[self.number]}"


def require_connected(system: System) -> None:
    """Raise DesignError with the groups of nodes that cannot hear each other."""
    linked = np.zeros((len(system.nodes),) * 2)
    for a, b in system.network.links:
        linked[a, b] = 1.0
    groups = [[system.nodes[k].name for k in piece.states] for piece in pieces(linked)]
    if len(groups) > 1:
        named = listed([f"({listed(group)})" for group in groups])
        links = listed([f'["{groups[0][-1]}", "{group[0]}"]' for group in groups[1:]])
        raise DesignError(
            f"the network is not connected: no link joins the groups {named}. "
            f"Add links between them to [network] links, for example {links}."
        )


def unrecovered(recovered: Sequence[Array], ranks: Ranks | None = None) -> Array:
    """The intersection of the nodes' W, from their balanced P."""
    return (ranks or Ranks(JOINT_TOLERANCE)).kernel(np.vstack(recovered))


def require_joint_condition(system: System, designer: NodeDesigner) -> bool:
    """Raise DesignError unless the W meet only in 0. Return whether the decision was close."""
    recovered, ranks = _recovered(system, designer), Ranks(JOINT_TOLERANCE)
    plant = system.plant
    broken = []
    for piece in pieces(plant.A, plant.B, system.C.T):
        own = [P[:, piece.states] for P in recovered]
        own = [P[P.any(axis=1)] for P in own]
        lost = unrecovered(own, ranks)
        if lost.size:
            broken.append(_BrokenPart(system, designer.part(piece.states), piece, own, lost))
    if broken:
        raise DesignError("\n".join(_explanation(system, designer.scale, broken)))
    return ranks.close


def _recovered(system: System, designer: NodeDesigner) -> list[Array]:
    return [
        designer.recovered(system.plant.A, unknown_columns(system, k), node.C)
        for k, node in enumerate(system.nodes)
    ]


def _explanation(system: System, scale: Array, broken: list["_BrokenPart"]) -> Iterator[str]:
    yield "the paper's observer does not exist here: its joint condition fails."
    for part in broken[:MOST_PARTS]:
        yield f"No node can recover the state along {listed(part.directions())}."
        if orphans := part.orphans():
            yield f"  No node knows {listed(orphans)}, which no sensor can make up for."
        if measured := part.measured():
            yield (
                f"  Measuring {listed(measured)} is not enough: an output that an unknown input "
                "reaches first is spent on rejecting that input."
            )
        options = part.mends()
        yield "  Any one of these fixes it:" if len(options) > 1 else "  This fixes it:"
        for option in options:
            yield "  - " + listed([addition.text(system) for addition in option], len(option))
    if rest := [name for part in broken[MOST_PARTS:] for name in part.directions()]:
        yield f"Nor can any node recover the state along {listed(rest)}."
    if system.settings.zero_margin > 0:
        settings = replace(system.settings, zero_margin=0.0)
        lenient = NodeDesigner(replace(system, settings=settings), scale)
        if not unrecovered(_recovered(system, lenient)).size:
            yield "Or accept slower convergence: an observer exists with [design] zero_margin = 0."


class _BrokenPart:
    """An independent part of the plant with directions that no node recovers."""

    def __init__(
        self, system: System, designer: NodeDesigner, piece: Piece, own: list[Array], lost: Array
    ) -> None:
        self._system, self._designer, self._lost, self._own = system, designer, lost, own
        self._states, self._inputs = piece.states, piece.columns[0].tolist()

    def directions(self) -> tuple[str, ...]:
        names = [self._system.plant.states[k] for k in self._states]
        return combinations(self._lost, self._designer.scale, names)

    def orphans(self) -> list[str]:
        known = self._system.known
        return [self._system.plant.inputs[k] for k in self._inputs if k not in known]

    def measured(self) -> list[str]:
        """The lost states that a node has a sensor on."""
        C = self._system.C != 0
        sensed = C[C.sum(axis=1) == 1].any(axis=0)
        lost = self._states[np.linalg.norm(self._lost, axis=1) > JOINT_TOLERANCE]
        return [self._system.plant.states[k] for k in lost if sensed[k]]

    def mends(self) -> list[tuple[Addition, ...]]:
        """The smallest sets of additions found, each of which has been tried and works."""
        by_node = [self._candidates(node) for node in self._nearest_first()]
        everything = [addition for additions in by_node for addition in additions]
        trials = min(MOST_TRIALS, 10**7 // len(self._states) ** 3)
        for size in (1, 2):
            tried = islice(subsets(everything, size), trials)
            if options := list(islice(filter(self._works, tried), MOST_OPTIONS)):
                return options
        # A node that measures every state and knows every input recovers everything.
        options = [self._needed((), tuple(additions)) for additions in by_node[:MOST_OPTIONS]]
        return [option for option in options if len(option) == min(map(len, options))]

    def _nearest_first(self) -> list[int]:
        """The nodes, from the one with most outputs and known inputs in this part."""

        def stake(k: int) -> int:
            node = self._system.nodes[k]
            outputs = int(node.C[:, self._states].any(axis=1).sum())
            return outputs + len(set(node.known).intersection(self._inputs))

        return sorted(range(len(self._system.nodes)), key=stake, reverse=True)

    def _candidates(self, node: int) -> list[Addition]:
        known = self._system.nodes[node].known
        most_lost = np.argsort(-np.linalg.norm(self._lost, axis=1).round(6), kind="stable")
        return [Addition(node, "input", k) for k in self._inputs if k not in known] + [
            Addition(node, "state", k) for k in self._states[most_lost].tolist()
        ]

    def _needed(
        self, given: tuple[Addition, ...], options: tuple[Addition, ...]
    ) -> tuple[Addition, ...]:
        """Those of `options` that `given` needs in order to work, by bisection."""
        if self._works(given):
            return ()
        if len(options) == 1:
            return options
        first, second = options[: len(options) // 2], options[len(options) // 2 :]
        late = self._needed(given + first, second)
        return self._needed(given + late, first) + late

    def _works(self, additions: tuple[Addition, ...]) -> bool:
        plant, states, recovered = self._system.plant, self._states, list(self._own)
        for k in {addition.node for addition in additions}:
            node, extra = self._system.nodes[k], [a for a in additions if a.node == k]
            known = {*node.known, *(a.number for a in extra if a.kind == "input")}
            sensors = [states == a.number for a in extra if a.kind == "state"]
            recovered[k] = self._designer.recovered(
                plant.A[np.ix_(states, states)],
                plant.B[states][:, [j for j in self._inputs if j not in known]],
                np.vstack([node.C[:, states], *sensors]),
            )
        return not unrecovered(recovered).size
