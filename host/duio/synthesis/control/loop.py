"""The sampled loop for small signals: the plant, its delays, the observers, radio and law."""

import math
from dataclasses import dataclass, replace
from functools import cached_property, reduce

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import matrix_power, splu

from duio.model import Array, Controller, FeedbackLaw, HeadwayLaw, System
from duio.synthesis.control.laws import headway_rows, paper_law
from duio.synthesis.sampled.error_map import node_starts, spectral_radius, state_slots
from duio.synthesis.sampled.message_cycle import message_cycle
from duio.synthesis.sampled.paper import PaperSampling
from duio.synthesis.sampled.sampling import Sampling
from duio_codegen.control import Row
from duio_codegen.linear import Matrix
from duio_codegen.program import Program

_SIZE_MAX = 4000
"""Errors and delayed commands, up to which the analysis takes seconds."""
_POINTS, _SLOWEST = 120, 0.005
"""Frequencies, and the lowest in rad/s. A string that is barely unstable shows it there."""
_ROUND_OFF = 1e-6
_FELT = 0.02
"""Of the leader's acceleration. The ratio to a vehicle that moves less says nothing."""
_LONGEST, _STEP = 8.0, 0.005
"""Seconds of headway: the most that is tried, and how closely the least is found."""


@dataclass(frozen=True, eq=False)
class StringGain:
    """A follower's acceleration over its predecessor's, while the leader's is a sine."""

    omega: Array
    gains: Array
    """By frequency and follower; NaN where the predecessor hardly moves."""
    least_headway: float
    """With which no gain is above one; infinite if none was found."""

    @property
    def peak(self) -> float:
        """Over all of them."""
        return float(np.nanmax(self.gains))

    @property
    def is_stable(self) -> bool:
        """Whether no swing grows along the string."""
        return self.peak <= 1 + _ROUND_OFF


def can_analyse(system: System, programs: tuple[Program, ...]) -> bool:
    """Whether it is small enough."""
    lines = len(system.plant.inputs) * system.delay_ticks.max(initial=0)
    return bool(node_starts(programs)[-1] + lines <= _SIZE_MAX)


class Loop:
    """Its states are the plant's, the errors, the commands on their way, and those last heard."""

    def __init__(self, sampling: Sampling, programs: tuple[Program, ...], law: Controller) -> None:
        system = self.system = sampling.system
        self._control, self._programs, (n, m) = law, programs, sampling.Bd.shape
        late = round(system.assumptions.delay / system.period) if system.statistics else 0
        cycle = message_cycle(sampling, programs, late * (not isinstance(sampling, PaperSampling)))
        depth, errors = max(system.delay_ticks.max(), late + 1), cycle[0][0].state.shape[0]
        self._size = size = n + errors + m * (depth + 1)
        # The last commands follow, so that those of any age are rows of one matrix.
        whole, lines = sparse.eye_array(size + m, format="csr"), n + errors
        past = sparse.vstack([whole[size:], whole[lines : size - m]], format="csr")
        acting = past[m * system.delay_ticks + np.arange(m)]
        # The leader tells the command that it was given, which is a tick older.
        sent = past[m * (late + (np.arange(m) == 0)) + np.arange(m)]
        x = sparse.csr_array(sampling.Ad) @ whole[:n] + sparse.csr_array(sampling.Bd) @ acting
        self._ticks: list[tuple[Matrix, int]] = []
        for k, (tick, count) in enumerate(cycle):
            missed = tick.state @ whole[n:lines] + tick.inputs @ acting
            heard = whole[size - m : size] if k else sent
            self._ticks.append((sparse.vstack([x, missed, past[:-m], heard], format="csr"), count))

    def _estimated(self, gains: Array, feeds_forward: Array) -> Matrix:
        """By input, its driver's sum over its estimates, with what it has of the input before."""
        system, (m, n) = self.system, gains.shape
        rows = np.zeros((m, self._size))
        x, uhat = (state_slots(self._programs, name) for name in ("x", "uhat"))
        told = isinstance(self._control.law, HeadwayLaw) and system.network.share_inputs
        for k, node in self._control.drivers.items():
            rows[k, :n], rows[k, n + x[node]] = gains[k], gains[k, self._programs[node].states]
            if told and system.nodes[node - 1].known:
                rows[k, k - 1 - m] = feeds_forward[k]
            else:
                rows[k, n + uhat[node]] = feeds_forward[k] * np.equal(system.unknown(node), k - 1)
        return sparse.csr_array(rows)

    @cached_property
    def _laws(self) -> tuple[Matrix, Matrix]:
        """What each command tends to, and what a second more of headway takes off that."""
        system, law = self.system, self._control.law
        gains, cars = np.zeros((2, *system.plant.B.T.shape)), len(system.nodes)
        hears = np.zeros((2, len(system.plant.inputs)))
        if isinstance(law, FeedbackLaw):
            gains[0] = -law.K
        elif isinstance(law, HeadwayLaw):
            gains[:, 1:cars] = headway_rows(system, law)[:, [Row.LAW, Row.LONGER]].swapaxes(0, 1)
            hears[0] = 1
        else:
            gains[0, :cars], _, hears[0, :cars] = paper_law(system, law)
        return self._estimated(gains[0], hears[0]), self._estimated(gains[1], hears[1])

    def radius(self, headway: float | None = None) -> float:
        """Over a message period. No law holds a platoon's leader, so that is left out."""
        system, law, (target, longer), share = self.system, self._control.law, self._laws, 1.0
        if isinstance(law, HeadwayLaw):
            headway = headway or law.headway
            target, share = target - (headway - law.headway) * longer, system.period / headway
        last = sparse.eye_array(target.shape[0], self._size + target.shape[0], k=self._size)
        closed = (
            matrix_power(sparse.vstack([M, share * target @ M + (1 - share) * last]).tocsr(), count)
            for M, count in self._ticks
        )
        cycle = sparse.csr_array(reduce(lambda before, step: step @ before, closed))
        leader = 0 if isinstance(law, FeedbackLaw) else 3 - -len(system.plant.A) % 3
        return spectral_radius(cycle[leader:][:, leader:])

    @cached_property
    def _responses(self) -> tuple[Array, np.ndarray]:
        """By frequency, of both rows of the law and of the accelerations, to each command.

        Each is the mean over a message period. The radio's aliases are too fast for a vehicle.
        """
        system, size, cars = self.system, self._size, len(self.system.nodes)
        omega = np.geomspace(
            _SLOWEST, math.pi / (system.network.message_ticks * system.period), _POINTS
        )
        pushes = sparse.eye_array(size, format="csr")[np.arange(len(system.plant.A))[::-3][::-1]]
        seen = sparse.vstack([*(rows[:cars] for rows in self._laws), pushes], format="csr")
        steps = [(M[:, :size], M[:, size : size + cars].toarray(), k) for M, k in self._ticks]
        cycle = reduce(lambda a, b: b @ a, (matrix_power(A, count) for A, _, count in steps))
        each = [(A, B) for A, B, count in steps for _ in range(count)]
        responses = np.zeros((len(omega), 3 * cars, cars), complex)
        for response, z in zip(responses, np.exp(1j * omega * system.period), strict=True):
            state = reduce(lambda s, step: (step[0] @ s + step[1]) / z, each, 0j * each[0][1])
            state = splu((sparse.eye_array(size) - cycle / z ** len(each)).tocsc()).solve(state)
            for A, B in each:
                response += seen @ (state := (A @ state + B) / z) / len(each)
        return omega, responses.reshape(len(omega), 3, cars, cars).swapaxes(0, 1)

    def _gains(self, law: HeadwayLaw, headway: float) -> StringGain:
        omega, (target, longer, pushes) = self._responses
        target = target - (headway - law.headway) * longer
        before = np.exp(-1j * omega * self.system.period)[:, None, None]
        lag = (headway / self.system.period * (1 - before) + before) * np.eye(target.shape[1] - 1)
        followers = np.linalg.solve(lag - target[:, 1:, 1:], target[:, 1:, :1])
        sizes = np.abs(pushes[:, :, :1] + pushes[:, :, 1:] @ followers)[..., 0]
        ahead = np.where(sizes > _FELT * sizes[:, :1], sizes, np.nan)[:, :-1]
        return StringGain(omega, sizes[:, 1:] / ahead, math.inf)

    def string(self, law: HeadwayLaw) -> StringGain:
        """At the law's headway."""
        low, high = self.system.period, _LONGEST
        while high - low > _STEP:
            middle = (low + high) / 2
            low, high = (low, middle) if self._gains(law, middle).is_stable else (middle, high)
        least = high if high < _LONGEST and self.radius(high) < 1 else math.inf
        return replace(self._gains(law, law.headway), least_headway=least)


@dataclass(frozen=True, eq=False)
class ClosedLoop:
    """What can be said of the law before a run, inside its limits."""

    radius: float
    """The spectral radius over a message period."""
    strings: dict[bool, StringGain]
    """Under the law "headway", by whether inputs are shared."""

    @property
    def stable(self) -> bool:
        """Whether each vehicle, or the plant, settles."""
        return self.radius < 1
