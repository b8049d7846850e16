"""The ranges that fixed point is scaled for: the spec's, or else the scenario's with headroom."""

from dataclasses import replace

import numpy as np

from duio.errors import InputError
from duio.harness.data import Block
from duio.harness.loop import drive
from duio.harness.nodes import InterpretedNode
from duio.harness.plant import SimulatedPlant
from duio.harness.rig import LockStep
from duio.model import Array, System
from duio.sampled.design import Design
from duio.scenario import Scenario
from duio.synthesis import parts
from duio_codegen.scaling import Ranges

HEADROOM = 4.0
_PILOT_TICKS = (30, 2000)
_BLOCK = 4096


def find_ranges(design: Design) -> Ranges:
    """The range of each state and input. Raises `InputError` if nothing says what they are."""
    if design.ranges is not None:
        return design.ranges
    spec, plant = design.spec, design.system.plant
    n = len(plant.states)
    stated = np.array([spec.ranges.get(name, np.nan) for name in plant.states + plant.inputs])
    found = np.append(np.full(n, np.nan), np.full(len(plant.inputs), plant.input_bound))
    if spec.scenario is not None and np.isnan(stated).any():
        found = np.fmax(found, HEADROOM * peaks(design))
    reach = np.where(np.isnan(stated), found, stated)
    if missing := [plant.states[k] for k in np.flatnonzero(~np.isfinite(reach[:n]))]:
        why = "its [scenario] diverges" if spec.scenario else "it has no [scenario]"
        raise InputError(
            f"{spec.path or 'The spec'}: fixed32 needs the range of {', '.join(missing[:8])}"
            f"{' and others' * (len(missing) > 8)}, and {why}. Give the largest magnitude of each "
            f"under [ranges], such as {missing[0]} = 100."
        )
    outputs = {name for node in design.system.nodes for name in node.outputs}
    return Ranges(reach, {name: spec.ranges[name] for name in outputs & set(spec.ranges)})


def peaks(design: Design) -> Array:
    """The largest magnitude that each state and input, or an estimate of it, takes in the scenario.

    For a state that wraps it is the distance that has to be told apart.
    """
    scenario = design.spec.scenario
    assert scenario is not None
    scenario = replace(scenario, control=None)
    low, high, inputs, farthest = _travel(design, scenario)
    peak, wraps = np.maximum(-low, high), list(design.programs[0].drifting)
    for group in _alike(design.system):
        if group[0] in wraps:
            peak[group] = high[group].max() - low[group].min()
    # Estimates overshoot as they start: at the beginning, and after a reboot at the worst moment.
    for x0 in (scenario.x0.copy(), farthest) if design.stable else ():
        x0[wraps] = np.clip(x0[wraps], -HEADROOM * peak[wraps], HEADROOM * peak[wraps])
        overshoot = _start_up(design, replace(scenario, x0=x0))
        overshoot[wraps] = 0
        peak = np.maximum(peak, overshoot)
    # A state that the scenario leaves at rest still needs room.
    scale = design.gains.scale
    peak = np.maximum(peak, 1e-3 * scale * ((peak / scale).max() or 1e3))
    for group in _alike(design.system):
        peak[group] = peak[group].max()
    return np.append(peak, inputs)


def _travel(design: Design, scenario: Scenario) -> tuple[Array, Array, Array, Array]:
    """The least and greatest of each state, the peak of each input, and the largest state."""
    plant, weight = SimulatedPlant(design.sampling, scenario), 1 / design.gains.scale
    weight[list(design.programs[0].drifting)] = 0
    low = high = farthest = scenario.x0
    inputs = np.zeros(len(scenario.inputs))
    for first in range(0, plant.ticks, _BLOCK):
        rows = plant.stimulus(first, min(_BLOCK, plant.ticks - first))
        low, high = np.minimum(low, rows.x.min(axis=0)), np.maximum(high, rows.x.max(axis=0))
        inputs = np.maximum(inputs, np.abs(rows.u).max(axis=0))
        candidates = np.vstack([farthest, rows.x])
        farthest = candidates[np.abs(candidates * weight).max(axis=1).argmax()]
    return low, high, inputs, farthest


class _Peak:
    def __init__(self, size: int) -> None:
        self.estimate = np.zeros(size)

    def see(self, block: Block) -> None:
        self.estimate = np.maximum(self.estimate, np.abs(block.xhat).max(axis=(0, 1)))


def _start_up(design: Design, scenario: Scenario) -> Array:
    """The peaks of the estimates in the first third of the warm-up, which holds their overshoot."""
    sampling = design.sampling
    ticks = sampling.warmup_ticks // 3 + 8 * design.system.network.message_ticks
    duration = min(np.clip(ticks, *_PILOT_TICKS) * design.system.period, scenario.duration)
    peak = _Peak(len(scenario.x0))
    rig = LockStep(sampling, [InterpretedNode(program) for program in design.programs])
    drive(SimulatedPlant(sampling, replace(scenario, duration=duration)), rig, [peak])
    return peak.estimate


def _alike(system: System) -> list[list[int]]:
    """States at the same place in parts of the same build. One range lets their code be a loop."""
    plant, groups = system.plant, dict[object, list[int]]()
    for states in parts(system):
        build = (plant.A[np.ix_(states, states)] != 0).tobytes()
        for place, state in enumerate(states):
            groups.setdefault((build, place, plant.units.get(plant.states[state])), []).append(
                state
            )
    return list(groups.values())
