"""The bounds of the kalman scheme, and the widths of its tether."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import shortest_path

from duio.model import Array
from duio.synthesis.assumed_noise import Sizes
from duio.synthesis.covariance import Span
from duio.synthesis.integrity.anchor import Anchor, LocalModel
from duio.synthesis.integrity.curves import (
    SIGMAS,
    USUAL_SIGMAS,
    Curves,
    counted,
    deviations,
    fade_bits,
    limits_in,
    power_of_two,
    stated_limits,
    unit_for,
)
from duio.synthesis.integrity.tethered_step import NO_CAP, TetheredStep, Units
from duio.synthesis.sampled.spread import QUANTITIES, ByNode, Spread
from duio.synthesis.schemes.kalman import Designed
from duio_codegen.integrity import GAUGE_MAX, REACH, ROWS, USUAL, VOID, Integrity, Tether
from duio_codegen.program import Program

_WIDTH_SIGMAS = 6.0
"""The distance from the anchor may be so many of its deviations. Less would bias."""
_COMPARABLE = 2.0
"""An anchor within so many times the best one's deviation takes over in a stale network."""
_LIMIT_TIMES, _LIMIT_SHARE, _LEAST_LIMIT = 10.0, 0.18, 4.0
"""The default limit in steady bounds, its cap in sizes of the signal, and the least it is."""
_CAPS = (64.0, 4096.0)
"""Of the anchor's innovation in fixed point, in deviations: in its early stages, and its last."""
_FAR_OUT = 32.0
"""So many times the usual pull of the neighbours contradicts the estimates."""
_ALLOWED_MAX = 10
"""Bits. A gauge has 14, and must still be able to show a failure."""
_QUICK = 800
"""Errors that affect each other, up to which a further delay is analysed."""
_WIDEST = 2048
"""Steady bounds. No larger bound is worth a coarser unit, but that of the start."""
_HOLD_MAX = 0x7FFF


class _Node:
    """One node's standard deviations, before anything is known of the others."""

    def __init__(
        self, sampling: Designed, program: Program, spread: Spread, found: list[dict[str, Array]]
    ) -> None:
        self.program, n = program, len(program.states)
        self.worst, self.peak, self.start = found
        self.sigma = self.worst[QUANTITIES]
        count = n + len(program.signals["uhat"])
        scale = np.where(self.sigma[:count] > 0, self.sigma[:count], 1.0)
        self._nominal = spread.covariance(program.index)[:count, :count] / scale / scale[:, None]
        self.anchor = Anchor.of(LocalModel.of(sampling, program.index, scale))
        self.gap = np.zeros(n)
        for link, name in zip((k for k in program.links if k.heard), _gaps(program), strict=True):
            states = list(program.carried(link.inbound))
            self.gap[states] = np.maximum(self.gap[states], self.worst[name])

    def settle_on(self, sources: tuple[int, ...]) -> None:
        """The anchor also predicts the unobserved states that this node is the source of."""
        n, P = len(self.gap), self._nominal.copy()
        self.anchor = self.anchor.covering(
            [k for k in range(n) if sources[k] == self.program.index]
        )
        count, scale, program = len(P), self.anchor.model.scale, self.program
        self.alone = self.anchor.alone(P)
        """By each of `Anchor.every`, and by the ticks without a message."""
        self.coast = (
            np.maximum.accumulate(self.alone, axis=1)[: len(self.sigma)]
            - self.alone[: len(self.sigma), :1]
        )
        # In the fallback a state that is copied gets no correction, and the inputs are less known.
        P[n:, n:] += np.diag((self.anchor.adrift[n:count, -1] / scale[n:]) ** 2)
        blind = np.maximum.accumulate(self.anchor.alone(P, reads=False)[:n], axis=1)
        self.blind = blind - blind[:, :1]
        self.without = [self.anchor.without(k) for k in range(len(program.signals["y"]))]

    def sigma_of(self, rows: list[int]) -> Array:
        """The steady deviations of some of `Anchor.every`."""
        return np.append(self.sigma, self.alone[len(self.sigma) :, 0])[rows]

    def allowed(self, course: dict[str, Array]) -> list[int]:
        """By row, the bits by which a course widens what is evidence."""
        usual = self.worst | {
            "drawn": np.maximum(self.worst["drawn"], self.sigma[: len(self.gap)] / 8)
        }
        ratios = np.vstack([course[name] / usual[name][:, None] for name in ("miss", "drawn")])
        bits = np.log2(1 + np.nan_to_num(ratios).max(axis=0))
        return list(np.clip(np.ceil(bits - 0.3), 0, _ALLOWED_MAX).astype(int).tolist())


def noted(program: Program) -> list[str]:
    """The signals whose deviations the tether needs."""
    return ["miss", "drawn", *_gaps(program)]


def _gaps(program: Program) -> list[str]:
    return [name for name in program.signals if name.startswith("gap_")]


class TetheredNetwork:
    """Makes each node's finished program."""

    def __init__(
        self,
        sampling: Designed,
        programs: tuple[Program, ...],
        spread: Spread,
        radius: float,
        sizes: Sizes,
    ) -> None:
        self.sampling, self.system, self.late = sampling, sampling.system, spread.late
        each = (
            spread.worst_deviations(),
            spread.peaks(),
            spread.after_start(sampling.warmup_ticks, sizes.at_start),
        )
        self.nodes = [
            _Node(sampling, p, spread, list(own)) for p, *own in zip(programs, *each, strict=True)
        ]
        self.ticks, self.fade = self.system.network.message_ticks, fade_bits(self.system, radius)
        self.patience = round(self.system.network.timeout / self.system.period)
        crossing = int(sampling.paths.hops.max()) * (self.ticks + self.late)
        self.hold = min(max(2 * self.patience, self.patience + 3 * crossing, 32), _HOLD_MAX)
        halves = self.ticks * math.log(0.5) / math.log(max(radius, 1e-9))
        self.half_life = min(math.ceil(halves).bit_length(), 12)
        self._long = min((8 * self.hold).bit_length(), ROWS - 1)
        """The row for a long fallback."""
        self.spread, self._sizes = spread, sizes.rms
        self.places = [{int(s): k for k, s in enumerate(p.states)} for p in programs]
        for node, sources in zip(self.nodes, self.sources, strict=True):
            node.settle_on(sources)

    @cached_property
    def sources(self) -> list[tuple[int, ...]]:
        """By node and quantity. A state's updates must bring it on a shortest way."""
        hops, shared = self.sampling.paths.hops, self.sampling.network.shared
        best = np.full((len(self.nodes), len(self.system.plant.A)), np.inf)
        for own, node in zip(best, self.nodes, strict=True):
            later = node.anchor.adrift[: len(node.gap), self._long]
            own[node.program.states] = np.minimum(later, 1e300)
        ways: dict[tuple[tuple[int, int], ...], Array] = {}
        result = []
        for k, node in enumerate(self.nodes):
            heard = {j for link in node.program.links for j in link.inbound.source_nodes} | {k}
            sources = []
            for state in node.program.states.tolist():
                links = tuple(ends for ends, states in shared.items() if state in states)
                if links not in ways:
                    graph = np.zeros(hops.shape)
                    graph[[end[1] for end in links], [end[0] for end in links]] = 1
                    ways[links] = shortest_path(graph, unweighted=True)
                able = (j for j in heard if ways[links][k, j] == hops[k, j])
                sources.append(min((best[j, state] * 1.01 ** hops[k, j], j) for j in able)[1])
            result.append((*sources, *[k] * (len(node.sigma) - len(sources))))
        return result

    def _at_source(self, k: int, tables: list[Array]) -> Array:
        """By node k's x and uhat: each node's table, as the source node has it."""
        own, states = tables[k][: len(self.nodes[k].anchor.G)].copy(), self.nodes[k].program.states
        for place, (j, state) in enumerate(zip(self.sources[k], states.tolist(), strict=False)):
            own[place] = tables[j][self.places[j][state]]
        return own

    def _takes_over(self, k: int) -> Array:
        """By row, whether node k's anchor is about as good as any other."""
        anchor = self.nodes[k].anchor
        best = self._at_source(k, [node.anchor.adrift[:, self._long] for node in self.nodes])
        parts = anchor.every[anchor.rows] / anchor.model.scale * np.minimum(best, 1e100)
        return np.asarray(anchor.base[anchor.rows] <= _COMPARABLE * np.linalg.norm(parts, axis=1))

    @cached_property
    def recovery(self) -> ByNode:
        """From the errors that a long fallback leaves."""
        left = [node.anchor.adrift[:, self._long] for node in self.nodes]
        places = [np.arange(len(node.anchor.G)) for node in self.nodes]
        ends = np.cumsum([0, *map(len, places)])
        tables = [own + first for own, first in zip(places, ends, strict=False)]
        every, covariances, mixes = sparse.eye_array(ends[-1], format="csr"), [], []
        for k, anchor in enumerate(node.anchor for node in self.nodes):
            scale, P = anchor.model.scale, anchor.G @ anchor.steady @ anchor.G.T
            size = np.minimum(left[k][: len(P)], anchor.model.size)
            covariances.append(
                P * scale * scale[:, None] + np.diag(np.maximum(size**2 - np.diag(P) * scale**2, 0))
            )
            # A node has its source nodes' errors, but in the rows that its anchor takes over.
            own = anchor.G * self._takes_over(k) @ anchor.T * scale[:, None] / scale
            copied = sparse.csr_array(np.eye(len(own)) - own) @ every[self._at_source(k, tables)]
            mixes.append(copied + sparse.csr_array(own) @ every[tables[k]])
        mix = sparse.vstack(mixes)
        return self.spread.after_upset(mix @ sparse.block_diag(covariances) @ mix.T)

    @cached_property
    def per_tick_late(self) -> list[dict[str, Array]]:
        """Errors grow about in proportion to a delay. Where that is not known, the anchor tells."""
        programs = [node.program for node in self.nodes]
        later = Spread(
            self.sampling,
            programs,
            self.system.assumptions,
            list(map(noted, programs)),
            self.late + 1,
        )
        if later.size > _QUICK or not later.is_finite:
            return [{QUANTITIES: np.full_like(node.sigma, np.inf)} for node in self.nodes]
        return [
            {name: np.sqrt(np.maximum(own[name] ** 2 - node.worst[name] ** 2, 0)) for name in own}
            for own, node in zip(later.worst_deviations(), self.nodes, strict=True)
        ]

    @cached_property
    def limits(self) -> list[Array]:
        """The default lets a node be silent for network.timeout, unless that costs too much."""
        limits, row = [], min(self.patience.bit_length(), ROWS - 1)
        waited = (
            round(self.system.assumptions.patience / self.system.period)
            - self.sampling.warmup_ticks
        )
        settled = min(max(waited, 0).bit_length(), ROWS - 1)
        for node in self.nodes:
            model, count = node.anchor.model, len(node.sigma)
            silent = node.coast[:, row] + node.sigma / 2
            silent += np.max([own[0][:count, row] for own in node.without], axis=0, initial=0)
            start = node.start[QUANTITIES]
            start = np.maximum(
                np.minimum(start[:, 0], 2 * _LIMIT_TIMES * node.sigma), start[:, settled]
            )
            usual = np.maximum(
                _LIMIT_TIMES * node.sigma,
                1.3 * (node.sigma + start) + silent,
            )
            size = np.append(self._sizes[node.program.states], model.size[len(node.gap) :])
            size = np.abs(model.quantities / model.scale) @ size
            cap = np.maximum(_LIMIT_SHARE * size, _LEAST_LIMIT * SIGMAS * node.sigma)
            # What is never known to a tenth of its size need not turn invalid in a recovery.
            cap = np.where(
                SIGMAS * node.sigma > size / 10,
                np.maximum(cap, _LIMIT_TIMES * SIGMAS * node.sigma),
                cap,
            )
            # However slowly a healthy start fades, it is valid by the time that there is to settle.
            cap = np.maximum(cap, 1.3 * SIGMAS * (node.sigma + node.start[QUANTITIES][:, settled]))
            stated = stated_limits(self.system, node.program)
            limits.append(np.where(np.isnan(stated), np.minimum(SIGMAS * usual, cap), stated))
        return limits

    @cached_property
    def units(self) -> list[Array]:
        """By node and each of `Anchor.every`. Messages speak of states, so all agree on those."""
        steady = [
            SIGMAS * np.append(node.sigma, node.alone[len(node.sigma) :, 0]) for node in self.nodes
        ]
        largest = [SIGMAS * node.anchor.base for node in self.nodes]
        least, most = np.full(len(self.system.plant.A), np.inf), np.zeros(len(self.system.plant.A))
        for node, own, large, limit in zip(self.nodes, steady, largest, self.limits, strict=True):
            np.minimum(large, _WIDEST * own, out=large)
            reached = np.minimum(
                limit, SIGMAS * node.start[QUANTITIES][:, 0] + _WIDEST * own[: len(limit)]
            )
            large[: len(limit)] = np.maximum(large[: len(limit)], reached)
            np.minimum.at(least, node.program.states, own[: len(node.gap)])
            np.maximum.at(most, node.program.states, large[: len(node.gap)])
        units = list(map(unit_for, steady, largest))
        for node, own in zip(self.nodes, units, strict=True):
            own[: len(node.gap)] = unit_for(least, most)[node.program.states]
        return units

    def program(self, k: int) -> Program:
        """One node's step, with its tables."""
        node, unit, curves = self.nodes[k], self.units[k], Curves()
        count, n, anchor = len(node.sigma), len(node.gap), node.anchor
        own = anchor.own
        before = Span(own.F, own.Q).after(anchor.steady)
        usual = np.hypot(deviations(own.H, before), np.sqrt(np.diag(own.R)))
        gauges = [np.maximum(node.worst["drawn"], node.sigma[:n] / 8), node.worst["miss"], usual]
        drawn, miss, own_miss = (power_of_two(USUAL_SIGMAS * each / USUAL) for each in gauges)
        units = Units(
            unit,
            power_of_two(USUAL_SIGMAS * node.gap / REACH),
            drawn,
            miss,
            own_miss,
            self._staged_units(anchor, usual),
        )
        program = TetheredStep(self.sampling, k, anchor, self.sources[k], units).build()
        # No manoeuvre within input_bound, and no noise, brings an innovation so far.
        beyond = self.system.plant.input_bound * node.peak["miss"] + 3 * USUAL_SIGMAS * usual
        own_beyond = beyond * usual / node.worst["miss"]
        void = np.hstack([USUAL * _FAR_OUT, beyond / miss, own_beyond / own_miss])
        hops, steady = self.sampling.paths.hops[k], SIGMAS * node.sigma
        relay = -(-(self.late + 1) // self.ticks) * self.ticks
        heard = {j for link in program.links for j in link.inbound.source_nodes if hops[j] > 0}
        coast = curves.add(SIGMAS * node.coast, unit[:count], steady)
        tether = self._tether(k, curves, usual)
        tables = Integrity(
            unit[:count],
            counted(steady, unit[:count]),
            limits_in(self.limits[k], unit[:count]),
            tuple(np.isfinite(stated_limits(self.system, program)).tolist()),
            curves.flat,
            coast,
            {
                j: min(int(hops[j] - 1) * relay + self.late + self.ticks, VOID)
                for j in sorted(heard)
            },
            tuple(np.minimum(np.ceil(void), GAUGE_MAX).astype(int).tolist()),
            self.fade,
            any_input=counted(
                steady + self.system.plant.input_bound * node.peak[QUANTITIES], unit[:count]
            ),
            tether=tether,
        )
        return replace(program, supervision=replace(program.supervision, integrity=tables))

    def _staged_units(self, anchor: Anchor, usual: Array) -> Array:
        gains, stages, _, cold = anchor.start
        outputs = slice(len(anchor.model.F), len(anchor.model.quantities))
        # Until a reading or two have shown the rates, they add their whole size to an innovation.
        moves = np.abs(anchor.own.H @ (anchor.own.F - np.eye(len(anchor.T)))) / anchor.own.scale
        sizes = [
            usual + cold[outputs, row] + np.minimum(moves @ cold[anchor.rows, row], 1e100)
            for row in (max(stages.index(stage), 1) for stage in range(len(gains) - 1))
        ]
        caps = [_CAPS[0] * size for size in sizes] + [_CAPS[1] * usual]
        units = power_of_two(np.array(caps) / VOID)
        units[: len(gains) > 1] = NO_CAP
        return units

    def _tether(self, k: int, curves: Curves, usual: Array) -> Tether:
        node, unit, anchor = self.nodes[k], self.units[k], self.nodes[k].anchor
        count, n, rows = len(node.sigma), len(node.gap), anchor.rows
        steady = SIGMAS * np.append(node.sigma, node.alone[count:, 0])

        def add(deviation: Array, which: slice | list[int] = slice(None)) -> tuple[int, ...]:
            return curves.add(SIGMAS * deviation, unit[which], steady[which])

        own = anchor.base[rows] ** 2
        slack = np.sqrt(np.maximum(own - node.sigma_of(rows) ** 2, own / 4))
        # A row that is no state relies on the source node of the state that it has most of.
        most = np.abs(anchor.T).argmax(axis=1) if rows else []
        relies_on = [
            k if over else self.sources[k][q]
            for over, q in zip(self._takes_over(k), most, strict=True)
        ]
        is_own = np.array(self.sources[k])[:, None] == k
        adrift = np.where(is_own, np.maximum(anchor.adrift[:count] - node.sigma[:, None], 0), 0)
        courses = node.start, self.recovery[k]
        curved = [own[QUANTITIES] for own in courses] + [adrift]
        # The anchor's excess counts for its own rows, and where this node is the source.
        counts = np.append(np.array(self.sources[k]) == k, np.ones(len(unit) - count, bool))
        counts[anchor.observed] = True
        lost = [np.where(counts[:, None], own[0], 0) for own in node.without]
        harm = np.array([own[:, self._long] for own in lost]).reshape(-1, len(unit))
        needs = counts & ((harm > 2 * anchor.base) | (harm == harm.max(axis=0, initial=0)))
        cold = [np.where(own[:, None], anchor.start.excess, 0) for own in needs]
        outputs = slice(count - len(usual), count)
        later = self.per_tick_late[k]
        # A copied state has missed the inputs on each link of its way, as late packets are
        # advanced without them.
        missed = np.abs(self.sampling.Bd[node.program.states]) @ self.system.assumptions.input_size
        missed = np.pad(missed, (0, count - n)) * self.sampling.paths.hops[k, list(self.sources[k])]
        wider = [
            np.zeros(1),
            *(
                later[name] / np.where(node.worst[name] > 0, node.worst[name], np.inf)
                for name in later.keys() - {QUANTITIES, "drawn"}
            ),
        ]
        return Tether(
            self.sources[k],
            self.hold,
            self.half_life,
            tuple(place for own in curved for place in add(own, slice(count))),
            (*node.allowed(courses[0]), *node.allowed(courses[1]), *[0] * ROWS),
            add(np.where(is_own[:n], 0, node.blind), slice(n)),
            self.late,
            counted(SIGMAS * np.where(is_own[:, 0], later[QUANTITIES], missed), unit[:count]),
            min(int(np.nan_to_num(np.hstack(wider)).max()), 0xFF),
            tuple(anchor.observed),
            counted(SIGMAS * anchor.base[anchor.observed], unit[anchor.observed]),
            counted(_WIDTH_SIGMAS * slack, unit[rows]),
            tuple(anchor.T[:, :n][:, ~is_own[:n, 0]].any(axis=1).tolist()),
            tuple(relies_on),
            tuple(place for own in cold for place in add(own)),
            tuple(place for own in lost for place in add(own)),
            tuple(own[1] for own in node.without),
            tuple(own[2] for own in node.without),
            counted(SIGMAS * usual / 2, unit[outputs]),
            tuple(anchor.start.stages),
            tuple(anchor.start.firsts[1:]),
        )
