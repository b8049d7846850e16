"""Try a design under faults that its spec does not state."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from duio.scenario import Faults, LinkFault, Reboot, Scenario, Waveform
from duio.sim.data import Block
from duio.sim.loop import drive
from duio.sim.nodes import InterpretedNode
from duio.sim.plant import SimulatedPlant
from duio.sim.rig import LockStep
from duio.synthesis.design import Design

_WORK = 6000
"""Ticks times nodes, which take a few seconds."""
_SHORTEST = 24
"""Ticks of one fault. A network that is too large for so many is not tried."""
_MOST_OUTSIDE = 0.05


class Finding(NamedTuple):
    """Over a fault, and as long again after it."""

    fault: str
    seconds: float
    valid: float
    """The share of the estimates that were,"""
    inside: float
    """and of those that were within their bounds."""
    worst: float
    """The largest rms error of a state, over its predicted deviation in a healthy network."""

    @property
    def warning(self) -> str | None:
        """If the design did not bear it."""
        if np.isfinite(self.worst) and 1 - self.inside <= _MOST_OUTSIDE:
            return None
        what = "left their bounds while valid" if np.isfinite(self.worst) else "diverged"
        return f"In a trial with {self.fault}, estimates {what}. State that fault, and simulate."


class _Kept(list[Block]):
    def see(self, block: Block) -> None:
        self.append(block)


def try_faults(design: Design) -> list[Finding]:
    """One after another, with the noise and inputs that it assumes. Only a tether is tried."""
    if design.system.stops and not design.builds:  # Random inputs would stop its vehicles.
        sampling = replace(design.sampling, system=replace(design.system, control=None))
        design = Design(design.spec, sampling, design.radius, saved_prediction=design.prediction)
    system, tables = design.system, design.programs[0].supervision.integrity
    if not (tables and tables.tether and design.prediction and system.network.pairs):
        return []
    if (ticks := min(tables.tether.hold, _WORK // (9 * len(system.nodes)))) < _SHORTEST:
        return []
    span, stated, plant = ticks * system.period, system.assumptions, system.plant
    ends = system.network.pairs[len(system.network.pairs) // 2]
    link, node = " to ".join(system.nodes[k].name for k in ends), system.nodes[ends[0]].name
    names = [
        "60% loss in bursts",
        "the longest delay",
        f"no link from {link}",
        f"a reboot of {node}",
    ]
    links = (
        LinkFault(None, span, 2 * span, loss=0.6, burst=4),
        LinkFault(None, 3 * span, 4 * span, delay=system.network.max_delay),
        LinkFault(frozenset({ends, ends[::-1]}), 5 * span, 6 * span, loss=1),
    )
    scenario = Scenario(
        9 * span,
        np.zeros(len(plant.states)),
        (Waveform(),) * len(plant.inputs),
        noise=dict(zip(system.outputs, stated.noise.tolist(), strict=True)),
        process_noise=dict(zip(plant.states, stated.process_noise.tolist(), strict=True)),
        input_size=dict(zip(plant.inputs, stated.input_size.tolist(), strict=True)),
        input_time=dict(zip(plant.inputs, stated.input_time.tolist(), strict=True)),
    )
    # From a state of zero, a short warm-up does.
    nodes = [
        InterpretedNode(
            replace(
                p, supervision=replace(p.supervision, warmup=min(p.supervision.warmup, ticks // 2))
            )
        )
        for p in design.programs
    ]
    faults, kept = Faults(links, reboots=(Reboot(ends[0], 7 * span, span / 2),)), _Kept()
    drive(
        SimulatedPlant(design.sampling, scenario), LockStep(design.sampling, nodes, faults), [kept]
    )
    run, usual = Block.joined(kept), np.full(system.held.shape, np.inf)
    for row, held, own in zip(usual, system.held, design.prediction.deviation, strict=True):
        row[held] = own[: held.sum()]
    findings = []
    for k, name in enumerate(names):
        rows = slice((2 * k + 1) * ticks, (2 * k + 3) * ticks)
        error, valid = np.abs(run.gap[rows]), run.valid[rows] & system.held
        with np.errstate(over="ignore", invalid="ignore"):
            worst = (np.sqrt(np.nanmean(error**2, axis=0)) / usual).max()
        outside = (valid & (error > run.bound[rows])).sum() / max(valid.sum(), 1)
        shares = float(valid.sum() / (len(valid) * system.held.sum())), 1 - float(outside)
        findings.append(
            Finding(name, span, *shares, np.inf if run.overflowed[rows].any() else float(worst))
        )
    return findings
