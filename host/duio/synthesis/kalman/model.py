"""The plant with its inputs as random processes, and the best that any filter can do with it."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property

import numpy as np

from duio.model import Array, System
from duio.synthesis.continuous.structure import held_parts
from duio.synthesis.covariance import Span, riccati, updated
from duio.synthesis.sampled.discretise import over_ticks
from duio.synthesis.sampled.paths import UNREACHED, hops_of

_EXACT = 1e-12
"""The variance, over its own, with which a node knows its input."""


@dataclass(frozen=True, eq=False)
class Model:
    """One independent part. z = [x; the last input] / scale moves as z = F z + G w, for unit w.

    The first columns of G are the process noise, and the rest the changes of the inputs.
    """

    system: System
    nodes: list[int]
    states: list[int]
    inputs: list[int]
    outputs: list[int]
    """Where the part's own stand among those of the whole system."""
    scale: Array
    F: Array
    G: Array
    H: Array
    """All outputs, each over its noise."""

    @property
    def n(self) -> int:
        """The number of states."""
        return len(self.states)

    def known(self, node: int) -> list[int]:
        """The elements of z that a node is given."""
        return [self.n + k for k in self.system.nodes[node].known]

    def held(self, node: int) -> list[int]:
        """The elements of z that a node has: its states, and the inputs that move them."""
        inputs = sorted((*self.system.nodes[node].known, *self.system.unknown(node)))
        return [*self.system.states_of(node).tolist(), *(self.n + k for k in inputs)]

    def measured_by(self, nodes: Sequence[int]) -> tuple[Array, Array]:
        """H and R for all the outputs and inputs that these nodes have."""
        known = sorted({k for node in nodes for k in self.known(node)})
        size = self.system.assumptions.input_size[[k - self.n for k in known]] / self.scale[known]
        rows = [self.H[self.system.spans[node]] for node in nodes]
        H = np.vstack([*rows, np.eye(len(self.F))[known]])
        exact = np.maximum(_EXACT * size**2, _EXACT)
        return H, np.diag(np.append(np.ones(len(H) - len(known)), exact))

    def rescaled(self, factor: Array) -> "Model":
        """The same for z / factor."""
        F, G = self.F * factor / factor[:, None], self.G / factor[:, None]
        return replace(self, scale=self.scale * factor, F=F, G=G, H=self.H * factor)

    def hastened(self, share: float, rate: float) -> "Model":
        """With noise of this share of each state's size in a tick, and growth at `rate`."""
        n, F, G = self.n, self.F.copy(), self.G.copy()
        F[:n, :n] *= np.exp(rate * self.system.period)
        # A state that only builds up counts by what it gains in a start, not in a whole run.
        stated, change = self.system.assumptions, self.F[:n, :n] - np.eye(n)
        size = stated.state_size / self.scale[:n]
        gained = np.abs(change) @ size * stated.patience / self.system.period
        more = share * np.where(change.any(axis=0) | (gained == 0), size, np.minimum(size, gained))
        G[:n, :n] = np.hypot(G[:n, :n], np.diag(more))
        return replace(self, F=F, G=G).evened()

    def evened(self) -> "Model":
        """Scaled so that a central filter's errors before a measurement are one."""
        model = self
        for _ in range(2):
            spread = np.sqrt(np.abs(np.diag(model.central)))
            model = model.rescaled(np.where(spread > 0, spread, 1.0))
        return model

    @cached_property
    def central(self) -> Array:
        """The covariance before a measurement, for a filter that gets everything at once."""
        return self.filter_of(range(len(self.system.nodes)))

    def filter_of(self, nodes: Sequence[int], doublings: int = 40) -> Array:
        """The same for one that gets what these nodes have, after at most 2**doublings ticks."""
        return riccati(self.F, self.G @ self.G.T, *self.measured_by(nodes), doublings)


def models_of(system: System) -> Iterator[Model]:
    """Each independent part that a design must treat as a whole."""
    for states in held_parts(system):
        part, inputs, outputs = system.part(states)
        nodes = system.holders(states)
        yield replace(model_of(part), nodes=nodes, states=states, inputs=inputs, outputs=outputs)


def model_of(part: System) -> Model:
    """A system as one part."""
    stated, (Ad, Bd) = part.assumptions, over_ticks(part.plant, part.period)
    (n, m), kept = Bd.shape, np.exp(-part.period / stated.input_time)
    change = stated.input_size * np.sqrt(-np.expm1(-2 * part.period / stated.input_time))
    wander = np.diag(stated.process_noise * np.sqrt(part.period))
    F = np.block([[Ad, Bd * kept], [np.zeros((m, n)), np.diag(kept)]])
    G = np.block([[wander, Bd * change], [np.zeros((m, n)), np.diag(change)]])
    H = np.hstack([part.C, part.D]) / stated.noise[:, None]
    size = np.linalg.norm(G, axis=1)
    nodes, states, inputs, outputs = ([*range(count)] for count in (len(part.nodes), n, m, len(H)))
    model = Model(part, nodes, states, inputs, outputs, np.ones(n + m), F, G, H)
    return model.rescaled(np.where(size > 0, size, 1.0))


def floor(model: Model) -> Array:
    """By node, the standard deviation of each element of z, unscaled, that no scheme can beat.

    It is that of a Kalman filter that gets every raw output and input, late by its hops. The
    variance is the mean over a message period.
    """
    network, hops = model.system.network, hops_of(model.system)
    ticks, step = network.message_ticks, Span(model.F, model.G @ model.G.T)
    phases = np.unique(np.linspace(0, ticks - 1, min(ticks, 10)).round()).astype(int)
    useful = [k for k in range(len(hops)) if model.known(k) or len(model.system.nodes[k].C)]

    @cache
    def after(rings: tuple[tuple[int, ...], ...]) -> Array:
        """All of the first nodes have been heard for ever, and each next set for a period more."""
        sensors = model.measured_by(rings[-1])
        if len(rings) == 1:
            return updated(model.filter_of(rings[0]), *sensors)
        return _filtered(after(rings[:-1]), step, sensors, ticks)

    rows = []
    for away in hops.tolist():
        reached = tuple(k for k in useful if away[k] != UNREACHED)
        furthest = max((away[k] for k in reached), default=0)
        *rings, own = (tuple(k for k in reached if away[k] <= r) for r in range(furthest, -1, -1))
        for count in range(1, len(rings) + 1):
            P = after(tuple(rings[:count]))
        variances, done = [], 0
        for phase in phases + 1 if rings else ():
            P, done = _filtered(P, step, model.measured_by(own), phase - done), phase
            variances.append(np.diag(P))
        rows.append(np.mean(variances or [np.diag(after((own,)))], axis=0))
    return np.asarray(np.sqrt(np.abs(rows)) * model.scale)


def _filtered(P: Array, step: Span, sensors: tuple[Array, Array], ticks: int) -> Array:
    """After so many ticks, or fewer once it has stopped changing."""
    for _ in range(ticks):
        before, P = np.diag(P), updated(step.after(P), *sensors)
        if np.allclose(np.diag(P), before, rtol=1e-9, atol=0):
            break
    return P
