"""Which states each node holds, where nodes want only some.

A node holds those that it wants, measures or relays, and all that feed these. Nothing else then
moves them, so they are a plant of their own, which the node can predict.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse

from duio.error_text import listed
from duio.errors import DesignError
from duio.model import Flags, System
from duio.synthesis.continuous.structure import parts
from duio.synthesis.sampled.paths import UNREACHED, Indices, hops_of


class Supply(NamedTuple):
    """What a scheme makes of the states that the nodes hold so far."""

    source: Indices
    """The node that has each row: something that it measures, or recovers alone."""
    support: Flags
    """By row and state, what the row is made of."""
    relayed: Flags
    """By node and state, what it must hold so that rows get to those who use them."""
    lacking: Flags
    """By node and state, what the rows that lie within its own states leave unknown."""


def with_scopes(
    system: System, supply_of: Callable[[System], Supply], diagnose: Callable[[System], object]
) -> System:
    """The system with `Node.holds`, grown until every node gets all that it needs.

    Where that cannot be, `diagnose` may raise a better error, for nodes that all want these states.
    """
    held = system.wanted | np.array([node.C.any(axis=0) for node in system.nodes])
    feeds, hops = sparse.csr_array(system.plant.A != 0), hops_of(system)
    while True:
        while ((more := held @ feeds) & ~held).any():
            held |= more
        holds = (tuple(np.flatnonzero(own).tolist()) for own in held)
        nodes = (replace(node, holds=own) for node, own in zip(system.nodes, holds, strict=True))
        supply = supply_of(scoped := replace(system, nodes=tuple(nodes)))
        wider = held | supply.relayed
        for k in np.flatnonzero(supply.lacking.any(axis=1)):
            wider[k] |= _nearest_help(supply, held[k], supply.lacking[k], hops[k])
        if (wider == held).all():
            wider |= _whole_parts(system, supply.lacking)
        if (wider != held).any():
            held = wider
        elif supply.lacking.any():
            whole = tuple(replace(node, estimates=None, holds=None) for node in system.nodes)
            diagnose(
                replace(system, nodes=whole).part(np.flatnonzero(held.any(axis=0)).tolist())[0]
            )
            raise DesignError(_shortfall(system, supply.lacking))
        else:
            return scoped


def within(support: Flags, states: Indices) -> Flags:
    """For each row, whether it is made of these states alone."""
    rows = np.flatnonzero(support[:, states].any(axis=1))
    inside = np.zeros(len(support), bool)
    inside[rows] = support[np.ix_(rows, states)].sum(axis=1) == support[rows].sum(axis=1)
    return inside


def _nearest_help(supply: Supply, held: Flags, lacking: Flags, hops: Indices) -> Flags:
    """The states of the nearest rows that show something of what is lacking, among other things."""
    away = hops[supply.source]
    helps = supply.support[:, lacking].any(axis=1) & supply.support[:, ~held].any(axis=1)
    helps &= away != UNREACHED
    nearest = helps & (away == away[helps].min(initial=len(hops)))
    return np.asarray(supply.support[nearest].any(axis=0))


def _whole_parts(system: System, lacking: Flags) -> Flags:
    """A state may show only in what it feeds, or to a node that knows its input."""
    more = np.zeros_like(lacking)
    for states in map(list, parts(system) if lacking.any() else ()):
        if lacking[:, states].any():
            B = system.plant.B[states]
            sees = [node.C[:, states].any() or B[:, node.known].any() for node in system.nodes]
            nodes = np.flatnonzero(np.logical_or(lacking[:, states].any(axis=1), sees))
            more[nodes[:, None], states] = True
    return more


def _shortfall(system: System, lacking: Flags) -> str:
    node = int(lacking.any(axis=1).argmax())
    names = listed([system.plant.states[k] for k in np.flatnonzero(lacking[node])])
    return (
        f"no {system.settings.scheme} observer exists: nothing that reaches node "
        f"{system.nodes[node].name} tells it {names}. Add an output or a link, or have it "
        "estimate less."
    )
