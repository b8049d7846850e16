"""All nodes of a run, stepped together, with their messages relayed by the host."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from duio.model import Array, Flags
from duio.scenario import Faults
from duio.sim.data import Block, Stimulus, reading_columns, tick_at
from duio.sim.nodes import Node
from duio.sim.pacing import Pacer
from duio.sim.radio import Channel
from duio.sim.wrapping import CoarseState, Gateway, unwrap
from duio.synthesis.sampled.sampling import Sampling
from duio.synthesis.sampled.turns import moduli, turns_of, within_a_turn
from duio_codegen.control import COMMAND
from duio_codegen.exchange import Layout, Request
from duio_codegen.integrity import in_units
from duio_codegen.packet import DROPS, to_numbers, to_physical, wrap_period
from duio_codegen.program import MISSING, Program, Vector


class Rig:
    """What every way of stepping the nodes shares: inputs going in, and replies coming out."""

    def __init__(self, sampling: Sampling, programs: Sequence[Program]) -> None:
        system = self.system = sampling.system
        self.programs = programs
        self.layouts = [Layout(program) for program in programs]
        self.records: list[bytearray] = []
        """For each node, its replies to the latest stimulus, without their packets."""
        self.alive: Flags = np.ones((0, len(programs)), bool)
        self.coarse_states: Array = np.zeros((0, 0))
        self._spans, self._readings = system.spans, reading_columns(system)
        self._wrap_periods = [wrap_period(program, "x") for program in programs]
        self._point, self._moduli, self._turns = system.point, moduli(system), turns_of(system)
        wraps = np.hstack([*self._wrap_periods, self._moduli]).any()
        every = (program.supervision.integrity for program in self.programs)
        self._rounding = max((tables.rounding for tables in every if tables), default=0.0)
        self._coarse = CoarseState(system, programs) if wraps else None
        self._quantities = [sum(len(p.signals[k]) for k in ("x", "uhat", "y")) for p in programs]
        self._held = system.held if system.is_partial else None
        self._estimated = [
            (np.flatnonzero(apart), np.compress(apart, system.unknown(k)))
            for k, apart in enumerate(map(sampling.identifiable, range(len(system.nodes))))
        ]

    def run(self, stimulus: Stimulus) -> None:
        """Step through the ticks. If that is cut short, `block` gives those that were done."""
        self.records = [bytearray() for _ in self.programs]
        self.alive = np.ones((len(stimulus), len(self.programs)), bool)
        self.coarse_states = self._coarse.of(stimulus) if self._coarse else stimulus.x
        ys, us = [], []
        for k, span in enumerate(self._spans):
            u = stimulus.u_before, stimulus.u
            y, own = self.in_format(k, stimulus.y[:, span], stimulus.present[:, span], *u)
            if self.programs[k].supervision.guard:
                given = stimulus.commanded[:, list(self.system.nodes[k].known)]
                own[~given] = MISSING[self.programs[k].numbers]
            else:
                stimulus.measured[:, k] &= stimulus.present[:, span].all(axis=1)
            ys.append(y)
            us.append(own)
        self._step(stimulus, ys, us)

    def in_format(
        self, node: int, y: Array, present: Flags, u_before: Array, u: Array
    ) -> tuple[Vector, Vector]:
        """A node's outputs, and its own among all the inputs, as it is given them."""
        program, span, own = self.programs[node], self._spans[node], self.system.nodes[node]
        known, modulus = list(own.known), self._moduli[span]
        with np.errstate(over="ignore", invalid="ignore"):
            if own.same_row:
                y = y + (u - u_before)[..., known] @ self.system.feedthrough(node)[:, known].T
            u = (u if own.same_row else u_before)[..., known]
            if program.signals["x"].offset:
                y, u = y + self._point.y[span], u + self._point.u[known]
            if modulus.any():
                y = np.where((modulus > 0) & np.isfinite(y), y % np.where(modulus, modulus, 1), y)
            y_own, u_own = to_numbers(program, "y", y), to_numbers(program, "u", u)
        if program.supervision.guard:
            y_own[~present] = MISSING[program.numbers]
        return y_own, u_own

    def _step(self, stimulus: Stimulus, ys: list[Vector], us: list[Vector]) -> None:
        raise NotImplementedError

    def messages(self) -> tuple[int, int]:
        """How many were sent, and how many of those the faults lost."""
        raise NotImplementedError

    def block(self, stimulus: Stimulus) -> Block:
        """The ticks that every node has answered, in physical units."""
        sizes = (layout.record.itemsize for layout in self.layouts)
        count = min(len(data) // size for data, size in zip(self.records, sizes, strict=True))
        shape, n = (count, len(self.programs)), stimulus.x.shape[1]
        block = Block(
            np.arange(stimulus.first, stimulus.first + count, dtype=np.float64)
            * self.system.period,
            stimulus.x[:count],
            stimulus.u[:count],
            stimulus.y[:count],
            stimulus.measured[:count],
            xhat=np.full((*shape, n), np.nan),
            uhat=np.full((*shape, stimulus.u.shape[1]), np.nan),
            valid=np.ones((*shape, n), bool),
            alive=self.alive[:count],
            saturated=np.empty(shape, np.uint16),
            dropped=np.empty((*shape, len(DROPS)), np.uint16),
            reading=np.zeros((count, sum(map(len, self._readings))), np.uint8),
            overflowed=np.zeros(shape, bool),
            yhat=np.empty((count, len(self.system.C))),
            bounds=tuple(np.full((count, size), np.inf) for size in self._quantities),
            trusted=tuple(np.zeros((count, size), bool) for size in self._quantities),
            acting=stimulus.acting[:count],
            command=np.full((count, stimulus.u.shape[1]), np.nan),
            mode=np.zeros(shape, np.uint16),
            held=self._held,
        )
        with np.errstate(invalid="ignore"):
            for node in range(len(self.programs)):
                self._decode(node, block)
        if not block.alive.all():
            block.xhat[~block.alive] = block.uhat[~block.alive] = np.nan
            block.yhat[~block.alive[:, self.system.owners]] = np.nan
        return block

    def _decode(self, node: int, block: Block) -> None:
        program, (places, inputs) = self.programs[node], self._estimated[node]
        records = np.frombuffer(self.records[node], self.layouts[node].record, len(block))
        x = _deviations(program, "x", records)
        held = slice(None) if self._held is None else program.states
        if self._coarse:
            x = unwrap(x, self._wrap_periods[node], self.coarse_states[: len(block), held])
        if self._turns.any():
            near = np.where(np.isnan(block.x), self.coarse_states[: len(block)], block.x)[:, held]
            x = near + within_a_turn(x - near, self._turns[held])
        block.xhat[:, node, held] = x
        if len(places):
            block.uhat[:, node, inputs] = _deviations(program, "uhat", records)[:, places]
        block.valid[:, node, held] = np.unpackbits(records["valid"], 1, x.shape[1], "little")
        block.saturated[:, node] = records["saturated"]
        block.dropped[:, node] = records["dropped"]
        if program.supervision.guard:
            block.reading[:, self._readings[node]] = records["reading"]
            block.overflowed[:, node] = records["restarts"]
        if program.control and (rows := program.signals[COMMAND].measures):
            block.command[:, rows.column - block.x.shape[1]] = _deviations(
                program, COMMAND, records
            )
            block.mode[:, node] = records["mode"]
        self._decode_bounds(node, records, block)

    def _decode_bounds(self, node: int, records: Vector, block: Block) -> None:
        """In a design that was saved without bounds, the outputs follow from the states."""
        program, span, n = self.programs[node], self._spans[node], len(self.programs[node].states)
        C, trusted = self.system.nodes[node].C[:, program.states], block.trusted[node]
        yhat, valid = (
            block.xhat[:, node, program.states] @ C.T,
            block.valid[:, node, program.states],
        )
        if tables := program.supervision.integrity:
            own, period = _deviations(program, "yhat", records), wrap_period(program, "yhat")
            yhat = unwrap(own, period + self._moduli[span], yhat) if self._coarse else own
            block.bounds[node][:] = in_units(records["bounds"], tables.unit)
            if tables.rounding:
                estimates = np.hstack([records[name] for name in ("x", "uhat", "yhat")])
                block.bounds[node][:] += tables.rounding * np.nan_to_num(np.abs(estimates))
            elif self._rounding:  # The gateway brings it the rounding of its neighbours' floats.
                far = np.abs(block.xhat[:, node, program.states] + self._point.x[program.states])
                block.bounds[node][:, :n] += self._rounding * np.nan_to_num(far)
            trusted[:] = (records["bounds"] <= tables.limit) & block.alive[:, node, None]
            block.bounds[node][~block.alive[:, node]] = np.inf
        else:
            trusted[:] = valid.all(axis=1, keepdims=True)
        block.yhat[:, span], trusted[:, :n] = yhat, valid


def _deviations(program: Program, name: str, records: Vector) -> Array:
    values = to_physical(program, name, records[name])
    return values - program.signals[name].offset if program.signals[name].offset else values


class _Outlet(NamedTuple):
    packet: slice
    channel: Channel
    gateway: Gateway | None


class LockStep(Rig):
    """Each tick waits for every node. A node is told its own y and u, and its packets, no more."""

    def __init__(
        self,
        sampling: Sampling,
        nodes: Sequence[Node],
        faults: Faults = Faults(),  # noqa: B008
        seed: int = 0,
        pacer: Pacer | None = None,
    ) -> None:
        super().__init__(sampling, [node.program for node in nodes])
        self._nodes, self._pacer = nodes, pacer
        self._inlets = [
            [Channel(self.system, faults.links, seed, link.inbound.sender, k) for link in p.links]
            for k, p in enumerate(self.programs)
        ]
        self._outlets = [self._outlets_of(k) for k in range(len(nodes))]
        period = self.system.period
        self._outages = [
            (reboot.node, tick_at(reboot.at, period), tick_at(reboot.at + reboot.down, period))
            for reboot in faults.reboots
        ]
        self._fresh = [True] * len(nodes)

    def _outlets_of(self, sender: int) -> list[_Outlet]:
        program, outlets = self.programs[sender], []
        for link, packet in zip(program.links, self.layouts[sender].packets, strict=True):
            if not link.told:
                continue
            peer = self.programs[link.inbound.sender]
            back = peer.link_to(sender)
            gateway = None
            if peer.design_hash != program.design_hash:
                gateway = Gateway(program, link.outbound, peer, peer.links[back].inbound)
            outlets.append(_Outlet(packet, self._inlets[peer.index][back], gateway))
        return outlets

    def messages(self) -> tuple[int, int]:
        """How many were sent, and how many of those the faults lost."""
        channels = [channel for inlets in self._inlets for channel in inlets]
        return sum(c.sent for c in channels), sum(c.lost for c in channels)

    def _step(self, stimulus: Stimulus, ys: list[Vector], us: list[Vector]) -> None:
        for row, measured in enumerate(stimulus.measured.tolist()):
            tick = stimulus.first + row
            alive = self._reboot(tick, row)
            if self._pacer:
                self._pacer.begin()
            for k, node in enumerate(self._nodes):
                packets = [
                    (link, packet)
                    for link, channel in enumerate(self._inlets[k])
                    for packet in channel.collect(tick)
                ]
                if alive[k]:
                    restart, self._fresh[k] = self._fresh[k], False
                    # A real reboot loses the count, which a program without a guard cannot regain.
                    count = 0 if restart and node.program.supervision.guard else tick
                    node.send(Request(count, ys[k][row], us[k][row], packets, measured[k], restart))
            for k, node in enumerate(self._nodes):
                size = self.layouts[k].record.itemsize
                reply = node.receive() if alive[k] else bytes(size)
                self.records[k] += reply[:size]
                if alive[k] and tick % self.system.network.message_ticks == 0:
                    self._relay(k, reply, tick, row)
            if self._pacer:
                self._pacer.end()

    def _reboot(self, tick: int, row: int) -> list[bool]:
        """Which nodes are up in this tick."""
        for node, down, up in self._outages:
            self._fresh[node] |= tick == up
            if down <= tick < up:
                self.alive[row, node] = False
        return list(self.alive[row].tolist())

    def _relay(self, sender: int, reply: bytes, tick: int, row: int) -> None:
        for packet, channel, gateway in self._outlets[sender]:
            data = reply[packet]
            channel.post(
                tick, gateway.translate(data, self.coarse_states[row]) if gateway else data
            )
