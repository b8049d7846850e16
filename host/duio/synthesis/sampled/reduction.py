"""A small stand-in for a large system, on which searches are cheap."""

from dataclasses import replace

import numpy as np

from duio.synthesis.continuous.result import Gains
from duio.synthesis.continuous.structure import held_parts
from duio.synthesis.sampled.routes import Routes

_SMALL = 200
"""Nodes times states, up to which the whole system is searched."""


def hardest_part(gains: Gains, routes: Routes) -> tuple[Gains, Routes]:
    """Of a large plant's independent parts, the one whose updates have furthest to go."""
    system = gains.system
    groups = held_parts(system)
    if len(groups) == 1 or len(system.nodes) * len(system.plant.states) <= _SMALL:
        return gains, routes

    def remoteness(states: list[int]) -> tuple[bool, int]:
        source_nodes = routes.source_node[routes.F[:, states].any(axis=1)]
        hops = int(routes.hops[source_nodes][:, system.holders(states)].min(axis=0).max())
        return bool(system.plant.B[states, :].any()), hops

    part = _restricted(gains, max(groups, key=remoteness))
    return part, Routes.of(part)


def _restricted(gains: Gains, states: list[int]) -> Gains:
    system, (part, inputs, outputs), node_gains = gains.system, gains.system.part(states), []
    spans = system.spans
    for index in system.holders(states):
        span, own = spans[index], gains.nodes[index]
        rows = [row - span.start for row in outputs if span.start <= row < span.stop]
        held = np.isin(system.states_of(index), states)
        W, P = own.W[held], own.P[:, held]
        told_apart = zip(system.unknown(index), own.identifiable, strict=True)
        node_gains.append(
            replace(
                own,
                W=W[:, W.any(axis=0)],
                P=P[P.any(axis=1)],
                L=own.L[held][:, rows],
                identifiable=tuple(apart for k, apart in told_apart if k in inputs),
            )
        )
    return replace(gains, system=part, nodes=tuple(node_gains), scale=gains.scale[states])
