"""The ranges that fixed point is scaled for: the spec's, or else the scenario's with headroom."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import compress
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from duio.errors import InputError
from duio.model import Array, FeedbackLaw, System
from duio.scenario import Faults, Scenario
from duio.sim.data import Block
from duio.sim.loop import drive, in_blocks
from duio.sim.nodes import InterpretedNode
from duio.sim.plant import SimulatedPlant
from duio.sim.rig import LockStep
from duio.synthesis.continuous.structure import parts
from duio.synthesis.design import Design
from duio.synthesis.sampled.turns import moduli, turns_of, within_a_turn
from duio_codegen.program import Program
from duio_codegen.rendering import fields
from duio_codegen.scaling import Ranges, drifting_states

HEADROOM = 4.0
"""A range over the scenario's peak. Each doubling costs a bit of resolution."""
_NARROWEST = 64
"""The most times by which an output's range is narrower than its states' ranges imply."""
_PILOT_TICKS = (30, 2000)
"""The least and most of a trial start, which trades design time for a sure overshoot."""
_FAULT_TICKS = 10_000
"""The most of a trial with the spec's timed faults."""
_ROOM = 8
"""The most times by which what the scenario does not show widens a range."""
_BLOCK = 4096
_GROWTH = 1.15
"""A peak that rises so many times in the run's last quarter is still growing."""
_PEAKS: WeakKeyDictionary[Design, Ranges] = WeakKeyDictionary()


def find_ranges(design: Design) -> Ranges:
    """The range of each state and input. Raises `InputError` if nothing says what they are."""
    if design.ranges is not None:
        return design.ranges
    spec, plant = design.spec, design.system.plant
    n = len(plant.states)
    stated = np.array([spec.ranges.get(name, np.nan) for name in plant.states + plant.inputs])
    automatic = np.append(np.full(n, np.nan), np.full(len(plant.inputs), plant.input_bound))
    seen = peaks(design) if spec.scenario is not None and np.isnan(stated).any() else None
    if seen:
        automatic = np.fmax(automatic, HEADROOM * seen.quantities)
    reach = np.where(np.isnan(stated), automatic, stated)
    reach[:n] = np.where(
        turn := np.abs(turns_of(design.system)).sum(axis=1), np.fmax(reach[:n], 2 * turn), reach[:n]
    )
    if control := design.system.control:
        asked = np.abs(control.limits - design.system.point.u[:, None]).max(axis=1)
        driven = list(control.drivers)
        reach[n:][driven] = np.maximum(reach[n:], asked)[driven]
    reach[:n][~design.system.covered] = 1.0  # No signal holds these.
    if missing := [plant.states[k] for k in np.flatnonzero(~np.isfinite(reach[:n]))]:
        why = "its [scenario] diverges" if spec.scenario else "it has no [scenario]"
        raise InputError(
            f"{spec.path or 'The spec'}: fixed32 needs the range of {', '.join(missing[:8])}"
            f"{' and others' * (len(missing) > 8)}, and {why}. Give the largest magnitude of each "
            f"under [ranges], such as {missing[0]} = 100."
        )
    outputs = _narrow_outputs(design, reach[:n], seen.outputs) if seen else {}
    outputs |= {name: spec.ranges[name] for name in design.system.outputs if name in spec.ranges}
    for name, row, modulus in zip(
        design.system.outputs, design.system.C, moduli(design.system), strict=True
    ):
        if modulus:  # An innovation can be a whole reading, and the prediction too.
            outputs[name] = max(np.abs(row) @ reach[:n], 2 * modulus)
    # A start that loses messages overshoots several times as far as the trial's.
    estimates = {k: HEADROOM**2 * peak for k, peak in (seen.estimates if seen else {}).items()}
    own = dict(zip(plant.inputs, reach[n:].tolist(), strict=True))
    return Ranges(reach, outputs, {k: v for k, v in estimates.items() if v > own[k]})


def _narrow_outputs(design: Design, reach: Array, peak: Mapping[str, float]) -> dict[str, float]:
    """Ranges for the outputs that stay far within their states' own, or that noise takes out."""
    narrow, wraps = {}, drifting_states(design.programs)
    for node in design.system.nodes:
        for name, row in zip(node.outputs, node.C, strict=True):
            needed, implied = HEADROOM * peak[name], float(np.abs(row) @ reach)
            apart = np.count_nonzero(row) > 1 and needed < implied / HEADROOM
            if not row[wraps].any() and (apart or needed > 2 * implied):
                narrow[name] = max(needed, implied / _NARROWEST)
    return narrow


def peaks(design: Design) -> Ranges:
    """The largest magnitude that each signal, or an estimate of it, takes in the scenario.

    For a state that wraps it is the distance that has to be told apart.
    """
    if design not in _PEAKS:
        _PEAKS[design] = _peaks(design)
    return _PEAKS[design]


def _peaks(design: Design) -> Ranges:
    scenario, system = design.spec.scenario, design.system
    assert scenario is not None
    steered = system.is_platoon and (scenario.control or system.control)
    scenario = replace(scenario, control=None)
    travel = _travel(design, scenario)
    peak, outputs = np.maximum(-travel.low, travel.high), travel.outputs
    wraps = drifting_states(design.programs)
    for group in _alike(system):
        if group[0] in wraps:
            peak[group] = travel.high[group].max() - travel.low[group].min()
    # Estimates overshoot as they start: at the beginning, and after a reboot at the worst moment.
    unclamped = np.zeros(len(system.plant.inputs))
    starts = [(x0.copy(), Faults()) for x0 in (scenario.x0, travel.farthest)]
    if not design.paper and (design.spec.faults.links or design.spec.faults.reboots):
        # Without the paper's clamp, late messages and recoveries add much to the overshoot.
        starts.append((scenario.x0.copy(), replace(design.spec.faults, sensors=())))
    for k, (x0, faults) in enumerate(starts if design.stable else ()):
        x0[wraps] = np.clip(x0[wraps], -HEADROOM * peak[wraps], HEADROOM * peak[wraps])
        overshoot = _start_up(
            design, replace(scenario, x0=x0), faults, 2 * np.maximum(-travel.low, travel.high)
        )
        overshoot.estimates[wraps] = 0
        unclamped = np.maximum(unclamped, overshoot.inputs * (not design.paper))
        # Under kalman a node that reboots takes over a neighbour's estimate. So a start from
        # far off is rare, and is not worth many bits.
        most = _ROOM if k == 1 and not design.paper else np.inf
        with np.errstate(invalid="ignore"):
            peak = np.maximum(peak, np.fmin(overshoot.estimates, most * peak))
            outputs = np.maximum(outputs, np.fmin(overshoot.outputs, most * outputs))
    if steered:
        # The control law may ask any vehicle for the largest acceleration.
        commanded = system.plant.B[:, : len(system.nodes)].any(axis=1)
        peak[commanded] = np.maximum(peak[commanded], system.plant.input_bound)
    # A state that the scenario leaves at rest still needs room, and one that it hardly moves some.
    scale, peak = design.sampling.scale, np.where(system.covered, peak, 0.0)
    room = 1e-3 * scale * ((peak / scale).max() or 1e3)
    peak = np.maximum(peak, np.where(peak > 1e-9 * room, np.minimum(room, _ROOM * peak), room))
    for group in _alike(system):
        peak[group] = peak[group].max()
    # Nodes may share an output's name, and then the largest peak is the one kept.
    by_name = dict(sorted(zip(system.outputs, outputs.tolist(), strict=True)))
    estimates = dict(zip(system.plant.inputs, unclamped.tolist(), strict=True))
    return Ranges(np.append(peak, travel.inputs), by_name, estimates)


def growing(design: Design) -> list[str]:
    """The states whose range comes from the scenario, and that keep setting records to its end."""
    spec, states = design.spec, design.system.plant.states
    if spec.scenario is None or design.builds:
        return []
    scenario = replace(spec.scenario, control=None)
    runs = [
        _travel(design, replace(scenario, duration=k / 4 * scenario.duration)) for k in (2, 3, 4)
    ]
    half, most, whole = (np.maximum(-run.low, run.high) for run in runs)
    # What only creeps up to a limit gains far less in the last quarter than in the one before.
    grows = (whole > _GROWTH * most) & (most > half) & (whole - most > 0.7 * (most - half))
    grows[drifting_states(design.programs)] = False
    grows &= design.system.covered
    return [name for name in compress(states, grows.tolist()) if name not in spec.ranges]


class Scale(NamedTuple):
    """One state, input or output in fixed point."""

    name: str
    unit: str
    range: float
    resolution: float
    wraps: bool
    used: float | None
    """The part of the range that the scenario needs, if there is one to tell."""


def scaling_table(design: Design, programs: Sequence[Program]) -> list[Scale]:
    """A row for each name. An estimate or a reading has its own only if its format differs."""
    plant, partial = design.system.plant, design.system.is_partial
    peak: dict[str, float] = {}
    if design.spec.scenario:
        seen = peaks(design)
        quantities = zip(plant.states + plant.inputs, seen.quantities.tolist(), strict=True)
        peak = {**seen.outputs, **design.system.plant.modulus, **dict(quantities)}
    rows: dict[str, Scale] = {}
    for signal, kind in (("x", ""), ("u", ""), ("uhat", "estimate"), ("y", "reading")):
        for program in programs[:1] if signal == "x" and not partial else programs:
            for field in fields(program, signal):
                used = peak[field.label] / field.reach if field.label in peak else None
                row = Scale(
                    field.label, field.unit, field.reach, 2.0**-field.frac, field.wraps, used
                )
                for name in (
                    row.name,
                    f"{row.name} {kind}".strip(),
                    f"{row.name} at {program.node}",
                ):
                    if rows.setdefault(name, row._replace(name=name))[1:] == row[1:]:
                        break
    return list(rows.values())


class _Travel(NamedTuple):
    """The least and greatest of each state, the largest state, and the peaks of the rest."""

    low: Array
    high: Array
    farthest: Array
    inputs: Array
    outputs: Array


def _travel(design: Design, scenario: Scenario) -> _Travel:
    """In open loop; or under "feedback", in the loop that the true state would close."""
    sampling, control = design.sampling, design.system.control
    sampling = replace(sampling, system=replace(design.system, control=None))
    if control and isinstance(control.law, FeedbackLaw):
        sampling = replace(sampling, Ad=sampling.Ad - sampling.Bd @ control.law.K)
        scenario = replace(scenario, plant=None)
    plant, weight = SimulatedPlant(sampling, scenario), 1 / sampling.scale
    weight[drifting_states(design.programs)], turns = 0, turns_of(design.system)
    weight *= design.system.covered
    low = high = farthest = scenario.x0
    inputs = outputs = np.zeros(1)
    for rows in in_blocks(plant, _BLOCK):
        rows = replace(rows, x=within_a_turn(rows.x, turns))
        low, high = np.minimum(low, rows.x.min(axis=0)), np.maximum(high, rows.x.max(axis=0))
        inputs = np.maximum(inputs, np.abs(rows.u).max(axis=0))
        outputs = np.maximum(outputs, np.abs(rows.y).max(axis=0))
        candidates = np.vstack([farthest, rows.x])
        farthest = candidates[np.abs(candidates * weight).max(axis=1).argmax()]
    return _Travel(low, high, farthest, inputs, outputs)


class _Overshoot:
    """The peaks of the estimates, and of the outputs that each node's own estimate implies."""

    def __init__(self, system: System, reach: Array) -> None:
        self._nodes, self._reach, self._turns = system.nodes, reach, turns_of(system)
        self.estimates = self.outputs = self.inputs = np.zeros(1)

    def see(self, block: Block) -> None:
        # From another first state an unstable plant runs away, which is no overshoot.
        within = (np.abs(within_a_turn(block.x, self._turns)) <= self._reach).all(axis=1) | (
            block.t == 0
        )
        if not within.any():
            return
        xhat = np.where(block.alive[:, :, None], within_a_turn(block.estimates, self._turns), 0.0)
        block = replace(block, xhat=xhat[within], uhat=block.uhat[within])
        implied = np.hstack([block.xhat[:, k] @ node.C.T for k, node in enumerate(self._nodes)])
        self.estimates = np.maximum(self.estimates, np.abs(block.xhat).max(axis=(0, 1)))
        self.inputs = np.maximum(self.inputs, np.nan_to_num(np.abs(block.uhat)).max(axis=(0, 1)))
        self.outputs = np.maximum(self.outputs, np.abs(implied).max(axis=0))


def _start_up(design: Design, scenario: Scenario, faults: Faults, reach: Array) -> _Overshoot:
    """Run the first third of the warm-up, which holds the overshoot.

    Where the gains change as the warm-up ends, run on past that.
    """
    system, sampling = design.system, design.sampling
    grows = min(map(system.rate_of, np.linalg.eigvals(system.plant.A))) * scenario.duration < -1
    grows &= not system.control
    overshoot = _Overshoot(system, np.where(grows & (reach > 0), reach, np.inf))
    warmup = design.programs[0].supervision.warmup
    ticks = np.clip(warmup // 3 + 8 * design.system.network.message_ticks, *_PILOT_TICKS)
    if sampling.rests_on_noise:
        ticks = min(ticks + warmup + 100, 4 * _PILOT_TICKS[1])
    ends = [end for fault in faults.links for end in (fault.start, fault.end) if end < np.inf]
    if last := max(ends + [reboot.at + reboot.down for reboot in faults.reboots], default=0):
        ticks = min(
            ticks + last / system.period + 8 * system.network.timeout / system.period, _FAULT_TICKS
        )
    duration = min(ticks * design.system.period, scenario.duration)
    rig = LockStep(sampling, [InterpretedNode(program) for program in design.programs], faults)
    drive(SimulatedPlant(sampling, replace(scenario, duration=duration)), rig, [overshoot])
    return overshoot


def _alike(system: System) -> list[list[int]]:
    """States at the same place in parts of the same build. One range lets their code be a loop."""
    plant, groups = system.plant, dict[object, list[int]]()
    for states in parts(system):
        build = (plant.A[np.ix_(states, states)] != 0).tobytes()
        for place, state in enumerate(states):
            unit = plant.units.get(plant.states[state])
            groups.setdefault((build, place, unit), []).append(state)
    return list(groups.values())
