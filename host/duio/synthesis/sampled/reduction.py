"""A small stand-in for a large system, on which searches are cheap."""

from dataclasses import replace

import numpy as np

from duio.synthesis.continuous.result import Gains
from duio.synthesis.continuous.structure import parts
from duio.synthesis.sampled.routes import Routes

_SMALL = 200
"""Nodes times states, up to which the whole system is searched."""


def hardest_part(gains: Gains, routes: Routes) -> tuple[Gains, Routes]:
    """Of a large plant's independent parts, the one whose updates have furthest to go."""
    system = gains.system
    groups = parts(system)
    if len(groups) == 1 or len(system.nodes) * len(system.plant.states) <= _SMALL:
        return gains, routes

    def remoteness(states: tuple[int, ...]) -> tuple[bool, int]:
        source_nodes = routes.source_node[routes.F[:, states].any(axis=1)]
        hops = int(routes.hops[source_nodes].min(axis=0).max())
        return bool(system.plant.B[states, :].any()), hops

    part = _restricted(gains, list(max(groups, key=remoteness)))
    return part, Routes(part)


def _restricted(gains: Gains, states: list[int]) -> Gains:
    system, plant = gains.system, gains.system.plant
    inputs = np.flatnonzero(plant.B[states].any(axis=0)).tolist()
    nodes, node_gains = [], []
    for index, (node, own) in enumerate(zip(system.nodes, gains.nodes, strict=True)):
        rows = np.flatnonzero(node.C[:, states].any(axis=1)).tolist()
        known = tuple(inputs.index(k) for k in node.known if k in inputs)
        outputs = tuple(node.outputs[row] for row in rows)
        nodes.append(replace(node, C=node.C[rows][:, states], outputs=outputs, known=known))
        W, P = own.W[states], own.P[:, states]
        told_apart = zip(system.unknown(index), own.identifiable, strict=True)
        node_gains.append(
            replace(
                own,
                W=W[:, W.any(axis=0)],
                P=P[P.any(axis=1)],
                L=own.L[states][:, rows],
                identifiable=tuple(apart for k, apart in told_apart if k in inputs),
            )
        )
    plant = replace(
        plant,
        A=plant.A[states][:, states],
        B=plant.B[states][:, inputs],
        states=tuple(plant.states[k] for k in states),
        inputs=tuple(plant.inputs[k] for k in inputs),
    )
    system = replace(system, plant=plant, nodes=tuple(nodes))
    return replace(gains, system=system, nodes=tuple(node_gains), scale=gains.scale[states])
