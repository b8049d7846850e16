"""A node's anchor: a Kalman filter on its own readings, over all that they observe."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from duio.model import Array, Flags
from duio.synthesis.covariance import Span, gain, riccati, riccati_steps, updated
from duio.synthesis.integrity.curves import HALF_OCTAVES, deviations, over_rows, thinned
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.integrity import ROWS
from duio_codegen.program import NEVER

_FAINTEST = (1e-8, 1e-4)
"""A direction is observed if it shows by so much. The second is for when the first fails."""
_WITHIN = 1e-7
"""A quantity is observed if no more of it than this lies outside what is."""
_APART = 0.03
"""A reading or a state is a row of the anchor only if so much of it is not in the earlier rows."""
_PRIOR, _PRIOR_READ = 1.0, 1e4
"""The first error, in sizes of the state; and of what is read, so that a reading is taken whole."""
_FIRST_ROWS = (0, 1, 2, 3, 5, 7, 9, 11, 13, 15, ROWS)
"""The bit lengths of the readings taken at which the gain changes: at each fourfold."""
_SMALL_PART = 1e-3
"""Of a row's largest."""
_AS_GOOD = 0.05
"""The steady gain takes over once it costs no more than this, in the log of the variance."""
_FADED = 1e-2
"""The swings of a start's error are followed until it is only this share of the steady one."""


@dataclass(frozen=True, eq=False)
class LocalModel:
    """The errors e of z = [x; uhat] / scale move as F e + noise, and show as H e + noise."""

    F: Array
    Q: Array
    H: Array
    R: Array
    scale: Array
    size: Array
    """Of each element of z, unscaled."""

    @classmethod
    def of(cls, sampling: Sampling, node: int, scale: Array) -> "LocalModel":
        """For the noise and the inputs that the design assumes."""
        system, stated = sampling.system, sampling.system.assumptions
        held, unknown = system.states_of(node), list(system.unknown(node))
        Ad, Bd = sampling.Ad[np.ix_(held, held)], sampling.Bd[held][:, unknown]
        kept = np.exp(-system.period / stated.input_time[unknown])
        change = stated.input_size[unknown] * np.sqrt(1 - kept**2)
        wander, zero = np.diag(stated.process_noise[held] * math.sqrt(system.period)), 0 * Bd.T
        F = np.block([[Ad, Bd * kept], [zero, np.diag(kept)]]) * scale / scale[:, None]
        G = np.block([[wander, Bd * change], [zero, np.diag(change)]]) / scale[:, None]
        H = np.hstack([system.nodes[node].C[:, held], system.feedthrough(node)[:, unknown]])
        size = np.append(stated.state_size[held], stated.input_size[unknown])
        return cls(
            F, G @ G.T, H * scale, np.diag(stated.noise[system.spans[node]] ** 2), scale, size
        )

    @property
    def quantities(self) -> Array:
        """The node's quantities, in the user's units, from the scaled z."""
        return np.vstack([np.diag(self.scale), self.H])

    def tick(self, L: Array) -> Span:
        """With a gain on the innovation."""
        return Span(self.F, self.Q).then(Span(np.eye(len(self.F)) - L @ self.H, L @ self.R @ L.T))


class Start(NamedTuple):
    """How an anchor starts. The rows of its curve are where that falls most."""

    gains: list[Array]
    stages: list[int]
    """By row, the place among those."""
    firsts: list[int]
    """By row, the readings taken as it begins."""
    excess: Array
    """The deviation that the start adds, by `Anchor.every` and row."""


class Anchor:
    """It estimates w = T z. `own` is the model of w, and G leads back: T G = I."""

    def __init__(self, model: LocalModel, faintest: float, also: Sequence[int] = ()) -> None:
        self.model, self._faintest = model, faintest
        span = _observed(model, faintest, also)
        self.rows, every = _basis(model.quantities, len(model.H), span)
        """Each row's place in `every`: the quantities, and then further combinations."""
        self.every, size = every, np.linalg.norm(every[self.rows], axis=1)
        T = self.T = every[self.rows] / size[:, None]
        G = self.G = _sparse(np.linalg.pinv(T))
        first = np.minimum(np.abs(T) @ (model.size / model.scale), 1e9)
        F, H = _sparse(T @ model.F @ G), _sparse(model.H @ G)
        self.own = LocalModel(F, T @ model.Q @ T.T, H, model.R, size, first * size)
        self.seen = every @ G
        """What the anchor's errors make of each of `every`."""
        observed = np.flatnonzero(_beyond(span, every)[1] < _WITHIN).tolist()
        self.observed = self.rows + [k for k in observed if k not in self.rows and every[k].any()]
        """Its rows, and then the other quantities that follow from them."""
        self._allowed = _allowed(model, T)
        before = riccati(F, self.own.Q, H, model.R) if len(T) else F
        self.gain = self._gain(before)
        self.steady = self.own.tick(self.gain).settled() if len(T) else F

    def _gain(self, P: Array) -> Array:
        """Less the entries that move their row by next to nothing."""
        own, L = self.own, gain(P, self.own.H, self.own.R) * self._allowed
        moves = np.abs(L) * np.hypot(deviations(own.H, P), np.sqrt(np.diag(own.R)))
        return np.where(moves > _SMALL_PART * moves.max(axis=1, initial=0)[:, None], L, 0.0)

    @classmethod
    def of(cls, model: LocalModel) -> "Anchor":
        """One without rows, where the readings give no filter that settles."""
        for faintest in _FAINTEST:
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                if np.isfinite((anchor := cls(model, faintest)).steady).all():
                    return anchor
        return cls(model, math.inf)

    def covering(self, states: Sequence[int]) -> "Anchor":
        """One that also has these states, if it lacks any and their errors settle."""
        if set(states) - set(self.observed):
            with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
                if np.isfinite((wider := Anchor(self.model, self._faintest, states)).steady).all():
                    return wider
        return self

    @cached_property
    def base(self) -> Array:
        """The steady deviation that the anchor's errors give each of `every`."""
        return deviations(self.seen, self.steady)

    def _excess(
        self, ticks: Iterable[tuple[Array, int]], first: Array, swings: bool = False
    ) -> Array:
        """By `every`, the most that 2**k ticks with each gain add to the steady gain's deviation.

        `first` is a covariance of w. What the anchor does not observe is moved by its errors too.
        """
        covariances, result = [self.G @ P @ self.G.T for P in (first, self.steady)], []
        most = last = np.zeros(len(self.every))
        with np.errstate(all="ignore"):
            for L, count in ticks:
                faded = L is self.gain and (most <= (_FADED * self.base) ** 2).all()
                most = np.maximum(last, 0)
                steps = (
                    tick.in_steps(count) if swings and not faded else [tick.times(count)]
                    for tick in (self.model.tick(self.G @ each) for each in (L, self.gain))
                )
                for spans in zip(*steps, strict=True):
                    covariances = list(map(Span.after, spans, covariances))
                    own, usual = (deviations(self.every, P) ** 2 for P in covariances)
                    most = np.maximum(most, last := np.nan_to_num(own - usual, nan=np.inf))
                result.append(np.sqrt(most))
        return np.array(result).T

    @cached_property
    def adrift(self) -> Array:
        """By `every` and row: the deviation without any message, if only the anchor is settled."""
        hidden = (np.eye(len(self.G)) - self.G @ self.T) * self.model.size / self.model.scale
        course = self.alone(self.G @ self.steady @ self.G.T + hidden @ hidden.T)
        course[self.observed] = self.base[self.observed, None]
        return np.maximum(course, np.hstack([course[:, :1], course[:, :-1]]))

    def alone(self, P: Array, reads: bool = True) -> Array:
        """By `every` and row of a curve: the deviation without messages, from z's covariance."""
        course = over_rows(self.model.tick(self.G @ self.gain * reads), P)
        return np.array([deviations(self.every, each) for each in course]).T

    @cached_property
    def start(self) -> Start:
        """From errors as large as the states."""
        own, count = self.own, len(self.model.quantities)
        is_read = np.isin(self.rows, np.arange(count - len(own.H), count))
        first = own.size / own.scale
        read = np.minimum(_PRIOR_READ * first, 1e6 * np.sqrt(own.R.max(initial=0)) / own.scale)
        P = np.diag(np.maximum(_PRIOR * first, read * is_read) ** 2)
        best, gains, stages, ends = self._best_gains(P), list[Array](), list[int](), [P]
        for row, end in pairwise(_FIRST_ROWS):
            if not gains or gains[-1] is not self.gain:
                options = [self.gain, *best[row : end + 1]]
                ticks = (1 << end >> 1) - (1 << row >> 1)
                costs = [self._cost(option, ends[-1], ticks) for option in options]
                costs[0] -= _AS_GOOD
                gains.append(self.gain if end == ROWS else options[int(np.argmin(costs))])
            stages += [len(gains) - 1] * (end - row)
            with np.errstate(all="ignore"):
                ticks = (1 << end >> 1) - (1 << row >> 1)
                ends.append(own.tick(gains[-1]).times(ticks).after(ends[-1]))
        stages = [stages[taken.bit_length()] for taken in HALF_OCTAVES[:-1]]
        spans = np.diff(HALF_OCTAVES).tolist()
        excess = self._excess(zip((gains[s] for s in stages), spans, strict=True), P, swings=True)
        excess[self.base > 0, 0] = np.inf
        rows = thinned(
            (self.base[:, None] + excess)[self.observed], {1, *map(stages.index, stages)}
        )
        firsts, excess = [HALF_OCTAVES[k] for k in rows], np.maximum.reduceat(excess, rows, axis=1)
        return Start(gains, [stages[k] for k in rows], firsts, excess)

    def _best_gains(self, P: Array) -> list[Array]:
        """Those of the filter that is best at every tick, at about the start of each row."""
        own, gains = self.own, []
        for _ in range(3):
            P = Span(own.F, own.Q).after(P)
            gains.append(self._gain(P))
            P = updated(P, own.H, own.R)
        P = Span(own.F, own.Q).after(P)
        with suppress(np.linalg.LinAlgError), np.errstate(all="ignore"):
            for _, (A, G, Q) in zip(
                range(3, ROWS), riccati_steps(own.F, own.Q, own.H, own.R), strict=False
            ):
                later = Q + A.T @ P @ np.linalg.solve(np.eye(len(P)) + G @ P, A)
                gains.append(self._gain((later + later.T) / 2))
        return gains

    def _cost(self, L: Array, P: Array, ticks: int) -> float:
        with np.errstate(all="ignore"):
            variances = np.abs(np.diag(self.own.tick(L).times(ticks).after(P)))
            return float(np.nan_to_num(np.log(variances / np.diag(self.steady)).sum(), nan=np.inf))

    def without(self, output: int) -> tuple[Array, int, int]:
        """The excess deviation by `every` and row; `Tether.forgets`; and `Tether.fragile`."""
        L = self.gain * (np.arange(len(self.own.H)) != output)
        course = list(over_rows(tick := self.own.tick(L), self.steady))
        excess = self._excess(((L, 1 << row) for row in range(ROWS - 1)), self.steady)
        excess = np.maximum.accumulate(np.hstack([0 * excess[:, :1], excess]), axis=1)
        harm = [self._harm(P) for P in course]
        # From one row to the third before it, a count falls by 2.1 time constants.
        waits = [
            next(
                (
                    k
                    for k, P in enumerate(over_rows(self.own.tick(self.gain), course[row]))
                    if self._harm(P) <= max(harm[row - 3], 0.1)
                ),
                ROWS,
            )
            for row in (7, 10)
            if harm[row] < 1e6
        ]
        radius = [np.abs(np.linalg.eigvals(M)).max(initial=0) for M in (tick.A, self.own.F)]
        unstable = radius[0] > max(radius[1], 1) + 1e-6
        fragile = min(round(math.log(10) / math.log(radius[0])), NEVER) if unstable else NEVER
        return excess, int(np.clip(max(waits, default=4) - 1, 0, 15)), fragile

    def _harm(self, P: Array) -> float:
        with np.errstate(all="ignore"):
            return float(
                np.nan_to_num(np.diag(P) / np.diag(self.steady) - 1, nan=np.inf).max(initial=0)
            )


def _allowed(model: LocalModel, T: Array) -> Flags:
    """By row and output. Outputs that span parts of the plant leave a part that has its own alone.

    Two such outputs, as a radar's gap and rate, would each pull it away while the other is lost.
    """
    count, part = connected_components(model.F != 0, directed=False)
    spans = np.count_nonzero((model.H != 0) @ np.eye(count)[part], axis=1) > 1
    local = replace(model, H=model.H[~spans], R=model.R[~spans][:, ~spans])
    if spans.sum() < 2 or spans.all():
        return np.ones((len(T), len(spans)), bool)
    alone = _beyond(_observed(local, _FAINTEST[0], ()), T)[1] < _WITHIN
    return ~np.outer(alone, spans)


def _sparse(M: Array) -> Array:
    """Less what is only round-off."""
    return np.where(np.abs(M) > 1e-11 * np.abs(M).max(axis=1, initial=0)[:, None], M, 0.0)


def _beyond(basis: Array, rows: Array) -> tuple[Array, Array]:
    """What an orthonormal basis lacks of each row, and the share of the row that this is."""
    rest = rows - rows @ basis.T @ basis
    rest -= rest @ basis.T @ basis
    return rest, np.linalg.norm(rest, axis=1) / np.maximum(np.linalg.norm(rows, axis=1), 1e-300)


def _extended(basis: Array, rows: Array, least: float) -> tuple[Array, list[int]]:
    """With the rows that add most, one by one, and which those are."""
    taken: list[int] = []
    while len(rows) and len(basis) < basis.shape[1]:
        rest, shares = _beyond(basis, rows)
        if shares[best := int(np.round(shares / max(shares.max(), 1e-300), 6).argmax())] <= least:
            break
        basis, taken = np.vstack([basis, rest[best] / np.linalg.norm(rest[best])]), [*taken, best]
    return basis, taken


def _observed(model: LocalModel, faintest: float, also: Sequence[int]) -> Array:
    """An orthonormal basis of what the readings observe, and readings of some states would."""
    span, new = model.F[:0], np.vstack([model.H, np.eye(len(model.F))[list(also)]])
    while len(new):
        known, span = len(span), _extended(span, new, faintest)[0]
        new = span[known:] @ (model.F - np.eye(len(model.F)))
    return span


def _basis(quantities: Array, outputs: int, span: Array) -> tuple[list[int], Array]:
    """Rows for the span: readings first, then single states and inputs, then any others."""
    basis, rows, places = span[:0], list[int](), np.arange(len(quantities))
    within = _beyond(span, quantities)[1] < _WITHIN
    is_read = places >= len(quantities) - outputs
    for own in (places[within & is_read], places[within & ~is_read]):
        basis, taken = _extended(basis, quantities[own], _APART)
        rows += sorted(own[taken].tolist())
    further = _sparse(_extended(basis, span, 1e-6)[0][len(basis) : len(span)])
    rows += range(len(quantities), len(quantities) + len(further))
    return rows, np.vstack([quantities, further])
