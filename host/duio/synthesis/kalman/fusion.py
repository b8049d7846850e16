"""Each node's gains, from the joint covariance of all nodes' errors.

A node first moves by K times its gaps to its neighbours, then predicts, then corrects by L times
its innovation. Each gain is the one of least variance, given all the others. The covariances
between nodes are what keeps a measurement from being counted twice.
"""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from scipy.linalg import block_diag

from duio.model import Array
from duio.synthesis.continuous.structure import pieces
from duio.synthesis.covariance import Span, gain, updated
from duio.synthesis.kalman.model import Model
from duio.synthesis.sampled.paths import ByLink

_TOLERANCE = 2e-3
"""The gains stand once no variance changes by more than this between two looks."""
_OPERATIONS = 1.5e11
"""Multiplications after which they stand in any case. It is a count, so that results repeat."""
_ROUNDS_MAX = 1000
"""The same for a small network, whose rounds are cheap."""
_NEGLIGIBLE = 1e-7
"""A gain that moves its estimate by less than this part of a standard deviation is dropped."""
_SMALL_PART = 0.04
"""So is an entry of K that makes less than this part of its row's move. Most entries do."""
_THIN_COST = 1.03
"""Those stay if any variance would grow by more than this without them."""


@dataclass(frozen=True, eq=False)
class Fusion:
    """One node's gains, in the user's units. Rows run over the elements of z that it has."""

    K: dict[int, Array]
    """By the neighbour whose gap it multiplies. Columns run over the elements that it is sent."""
    L: Array
    """For y - C predicted."""


@np.errstate(over="ignore", invalid="ignore")
def fuse(
    model: Model, shared: ByLink, floor: float, report: Callable[[float], None]
) -> list[Fusion]:
    """The gains where each message has a noise of `floor` times a central filter's error.

    `shared` gives the model's states that each link carries.
    """
    network = _Network(model, shared, floor)
    size = len(network.S)
    cost = size**2 * max(map(len, network.held)) * 8
    between = max(5, size // 50)
    rounds = int(np.clip(_OPERATIONS / (cost + 24 * size**3 / between), 2 * between, _ROUNDS_MAX))
    rounds = max(rounds, 3 * len(network.heard))
    last = np.diag(network.S).copy()
    for done in range(1, rounds + 1):
        network.round()
        report(done / rounds)
        if done % between == 0 and done + between <= rounds:
            network.jump()
            before, last = last, np.diag(network.S).copy()
            if np.allclose(last, before, rtol=_TOLERANCE, atol=1e-12):
                network.round()
                break
    network.thin_out()
    return network.gains()


class _Network:
    """S is the covariance of all nodes' errors in their own elements of z, as they send."""

    def __init__(self, model: Model, shared: ByLink, floor: float) -> None:
        system = model.system
        nodes = range(len(system.nodes))
        self.model, self.ticks = model, system.network.message_ticks
        self.heard = [
            {j: list(shared[j, node]) for j in system.network.heard_by(node)} for node in nodes
        ]
        """For each node, the states that it is sent, by their sender."""
        self.held = [model.held(node) for node in nodes]
        ends = np.cumsum([0, *map(len, self.held)]).tolist()
        self.own = [slice(*pair) for pair in pairwise(ends)]
        self.H = [
            model.H[span][:, held] for span, held in zip(system.spans, self.held, strict=True)
        ]
        self.unknown = np.ones((len(nodes), len(model.F)))
        for node in nodes:
            self.unknown[node, model.known(node)] = 0
        self.noise = floor**2 * np.diag(model.central)
        every, owner = np.hstack(self.held), np.repeat(nodes, np.diff(ends))
        start = model.central[np.ix_(every, every)] * (1 + np.equal.outer(owner, owner))
        self.S = start * np.outer(self.unknown[owner, every], self.unknown[owner, every])
        self.gaps = [self._gaps(node) for node in nodes]
        self.K = [np.zeros((0, 0))] * len(nodes)
        self.L = [np.zeros(H.T.shape) for H in self.H]
        self.maps: list[tuple[list[int], Array]] = []
        """For each node, the elements that its next error depends on, and how."""
        self.periods: list[Array] = []
        """For each node, what a message period makes of its agreed error."""
        self.Q = np.zeros_like(self.S)

    def round(self) -> None:
        """Choose the gains for S, and move S on by a message period."""
        nodes = range(len(self.heard))
        self.maps, self.periods, shared, private = [], [], [], []
        for node in nodes:
            places, fusing, noise, P = self._fuse(node)
            local, common = self._measure(node, P)
            whole = local.times(self.ticks)
            self.maps.append((places, whole.A @ fusing))
            self.periods.append(whole.A)
            shared.append((local.A, common))
            private.append(whole.after(noise))
        self.Q = _common_noise(shared, self.ticks)
        for own, Q in zip(self.own, private, strict=True):
            self.Q[own, own] += Q
        half = np.vstack([M @ self.S[places] for places, M in self.maps]).T.copy()
        S = np.vstack([M @ half[places] for places, M in self.maps]) + self.Q
        self.S = (S + S.T) / 2

    def jump(self) -> None:
        """Move S on with the gains held, for as long as they still suit it."""
        A = np.zeros_like(self.S)
        for own, (places, M) in zip(self.own, self.maps, strict=True):
            A[own, places] = M
        span, start, before = Span(A, self.Q), self.S, np.diag(self.S) + 1e-12
        for doubling in range(1, 25):
            span = span.then(span)
            if doubling % 3 == 0:
                S = span.after(start)
                if not (np.diag(S) < 1.5 * before).all():
                    break
                self.S = (S + S.T) / 2
                if np.abs(span.A).max() < 0.03:
                    break

    def thin_out(self) -> None:
        """Drop the small entries of K, unless the errors depend on them.

        They link parts of the plant that only outputs join, as vehicles far apart. Within one part,
        a gain that is small against noise can still matter for a smooth input.
        """
        if 2 * max(len(piece.states) for piece in pieces(self.model.system.plant.A)) > self.model.n:
            return
        thin, whole_map, thin_map = [], np.zeros_like(self.S), np.zeros_like(self.S)
        for node, ((places, gaps), K, own) in enumerate(
            zip(self.gaps, self.K, self.own, strict=True)
        ):
            S = gaps @ self.S[np.ix_(places, places)] @ gaps.T + self._message_noise(node)
            moves, whole = (
                np.abs(K) * np.sqrt(np.abs(np.diag(S))),
                np.abs(np.diag(K @ S @ K.T)) ** 0.5,
            )
            thin.append(np.where(moves > _SMALL_PART * whole[:, None], K, 0.0))
            whole_map[own, places] = M = self.maps[node][1]
            thin_map[own, places] = M + self.periods[node] @ (thin[-1] - K) @ gaps
        before, after = (np.diag(Span(A, self.Q).settled()) for A in (whole_map, thin_map))
        if np.isfinite(before).all() and (after <= _THIN_COST * before + 1e-12).all():
            self.K = thin

    def gains(self) -> list[Fusion]:
        """Those of the last round."""
        model, spread, result = self.model, np.sqrt(np.abs(np.diag(self.S))), []
        noise, spans = model.system.assumptions.noise, model.system.spans
        for node, (own, heard) in enumerate(zip(self.own, self.heard, strict=True)):
            least, scale = _NEGLIGIBLE * spread[own, None], model.scale[self.held[node], None]
            places, gaps = self.gaps[node]
            K = self.K[node]
            K = np.where(np.abs(K) * (np.abs(gaps) @ spread[places]) > least, K, 0.0) * scale
            parts = np.hsplit(K, np.cumsum([len(states) for states in heard.values()]))
            by_sender = {j: K / model.scale[heard[j]] for j, K in zip(heard, parts, strict=False)}
            L = np.where(np.abs(self.L[node]) > least, self.L[node], 0.0) * scale
            result.append(Fusion(by_sender, L / noise[spans[node]]))
        return result

    def _gaps(self, node: int) -> tuple[list[int], Array]:
        """The node's own errors and those that it is sent, and how they make its gaps."""
        own, held = self.own[node], self.held[node]
        sent = [(j, state) for j, states in self.heard[node].items() for state in states]
        places = [self.own[j].start + self.held[j].index(state) for j, state in sent]
        mine = np.eye(len(held))[[held.index(state) for _, state in sent]]
        return [*range(own.start, own.stop), *places], np.hstack([-mine, np.eye(len(sent))])

    def _message_noise(self, node: int) -> Array:
        return np.diag(self.noise[[k for states in self.heard[node].values() for k in states]])

    def _fuse(self, node: int) -> tuple[list[int], Array, Array, Array]:
        """What the agreed error depends on, its matrix, its added noise, and its covariance."""
        (places, gaps), d = self.gaps[node], len(self.held[node])
        S, keep = self.S[np.ix_(places, places)], np.eye(d, len(places))
        noise = self._message_noise(node)
        K = self.K[node] = -gain(S, gaps, noise)[:d]
        fusing, added = keep + K @ gaps, K @ noise @ K.T
        return places, fusing, added, Span(fusing, added).after(S)

    def _measure(self, node: int, P: Array) -> tuple[Span, Array]:
        """A tick with the node's own noise, and how the plant's noise enters it."""
        H, held, unknown = self.H[node], self.held[node], self.unknown[node]
        F, G = (self.model.F[held] * unknown)[:, held], self.model.G[held] * unknown
        R = np.eye(len(H))
        step = Span(F, G @ G.T)
        if self.ticks > 2:
            # One L serves every tick of a message period, so it is chosen for the middle one.
            L = self.L[node] if self.L[node].any() else gain(step.after(P), H, R)
            tick = step.then(Span(np.eye(len(F)) - L @ H, L @ L.T))
            P = tick.times(self.ticks // 2).after(P)
        elif self.ticks == 2:
            P = (P + updated(step.after(P), H, R)) / 2
        L = self.L[node] = gain(step.after(P), H, R)
        U = np.eye(len(F)) - L @ H
        return Span(U @ F, L @ L.T), U @ G


def _common_noise(ticks_of_nodes: list[tuple[Array, Array]], ticks: int) -> Array:
    """The joint covariance that the plant's noise leaves after so many ticks of (A, G)."""
    if ticks > 4 * len(ticks_of_nodes):
        A, G = zip(*ticks_of_nodes, strict=True)
        return Span(block_diag(*A), np.vstack(G) @ np.vstack(G).T).times(ticks).Q
    rows = []
    for own, noise in ticks_of_nodes:
        columns = [noise]
        for _ in range(ticks - 1):
            columns.append(own @ columns[-1])
        rows.append(np.hstack(columns))
    flat = np.vstack(rows)
    return np.asarray(flat @ flat.T)
