"""The road benchmark: the last truck's errors on emulated boards, beside a peer's and the floor.

All three get the same noisy readings. The peer and the floor are dense float64, and are written
here from the scenario alone.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
from peer_support.forwarded import forwarded, measure
from scipy.linalg import block_diag, solve_discrete_are
from scipy.signal import cont2discrete, lfilter

import duio
from duio.model import Array
from duio.sim.data import Stimulus
from duio.sim.plant import SimulatedPlant

SPEC = Path(__file__).parents[2] / "examples/road/spec.toml"
FIGURES = ("Own gap, m", "Speed ahead, m/s", "Leader's position, m", "Leader's speed, m/s")
TARGETS = (1.0, 0.75, 1.0, 1.0)
"""The most that each may be, over the peer's."""
JERKS = np.logspace(-2, 3, 21)
RADAR_TIMES = np.logspace(-1.5, 1.5, 19)
"""Seconds: the time constants tried for the peer's low-pass filter."""


def figures(design: duio.Design, world: Stimulus, estimates: Array) -> Array:
    """The rms errors once settled, of estimates by tick and state."""
    assert design.spec.check
    e = (estimates - world.x)[round(design.spec.check.settle / design.system.period) :]
    errors = [e[:, -6] - e[:, -3], e[:, -5], e[:, 0], e[:, 1]]
    return np.asarray(np.sqrt(np.mean(np.square(errors), axis=1)))


def ages(design: duio.Design, tick: int) -> list[int]:
    """How many ticks old the last truck's newest data from each truck are."""
    every, last = design.system.network.message_ticks, len(design.system.nodes) - 1
    return [(last - j - 1) * every + 1 + (tick - 1) % every for j in range(last)] + [0]


def peer(design: duio.Design, world: Stimulus, jerk: float) -> Array:
    """A constant-acceleration filter on each truck's position and speed, moved on by its age."""
    system, result = design.system, []
    old = np.array([ages(design, tick) for tick in range(len(world.x))])
    for span, age in zip(system.spans, old.T, strict=True):
        y, noise = world.y[:, span][:, :2], system.assumptions.noise[span][:2]
        result += forwarded(y, noise, system.period, jerk, age)
    return np.column_stack(result)


def with_radar(design: duio.Design, world: Stimulus, estimates: Array, time: float) -> Array:
    """With the last gap corrected by the low-passed difference to its radar."""
    miss = world.y[:, -1] - estimates @ design.system.C[-1]
    kept, corrected = np.exp(-design.system.period / time), estimates.copy()
    corrected[:, -6] += lfilter([1 - kept], [1, -kept], miss)
    return corrected


def floor(design: duio.Design, world: Stimulus) -> Array:
    """A Kalman filter that starts right, and gets every reading and command late by its hops."""
    system, stated, h = design.system, design.system.assumptions, design.system.period
    Ad, Bd, *_ = cont2discrete((system.plant.A, system.plant.B, system.C, system.D), h)
    (n, m), kept = Bd.shape, np.exp(-h / stated.input_time)
    F = np.block([[Ad, Bd * kept], [np.zeros((m, n)), np.diag(kept)]])
    G = np.vstack([Bd, np.eye(m)]) * stated.input_size * np.sqrt(1 - kept**2)
    Q = G @ G.T + block_diag(np.diag(h * stated.process_noise**2), np.zeros((m, m)))
    commands = [(j, k) for j, node in enumerate(system.nodes) for k in node.known]
    known = [k for _, k in commands]
    H = np.vstack([np.hstack([system.C, system.D]), np.eye(n + m)[n:][known]])
    R = np.diag(np.append(stated.noise**2, [1e-12] * len(known)))
    owner = system.owners + [j for j, _ in commands]
    y = np.hstack([world.y, world.u_before[:, known]])
    K, steady = measure(solve_discrete_are(F.T, H.T, Q, R), H, R)
    central = np.tile(np.append(world.x[0], np.zeros(m)), (len(y), 1))
    for tick in range(1, len(y)):
        central[tick] = F @ central[tick - 1] + K @ (y[tick] - H @ F @ central[tick - 1])
    every, estimates = system.network.message_ticks, central.copy()
    for phase in range(every):
        age = np.array(ages(design, phase))[owner]
        ticks = np.arange(phase + every * len(system.nodes), len(y), every)
        z, P = central[ticks - age.max()], steady
        for back in range(age.max() - 1, -1, -1):
            rows = np.flatnonzero(age <= back)
            K, P = measure(F @ P @ F.T + Q, H[rows], R[rows][:, rows])
            z = z @ F.T + (y[ticks - back][:, rows] - z @ (H[rows] @ F).T) @ K.T
        estimates[ticks] = z
    return estimates[:, :n]


def main() -> int:
    """Print a table, and return 1 if a target is missed or a board differs from the interpreter."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--board", default="virtual-m4f")
    board, design = parser.parse_args().board, duio.design(SPEC)
    assert design.spec.scenario
    plant = SimulatedPlant(design.sampling, design.spec.scenario)
    world = plant.stimulus(0, plant.ticks)
    runs = {
        "float32": duio.hil(design, board=board),
        "fixed32": duio.hil(design, board=board, numbers="fixed32"),
        "10% loss": duio.hil(duio.design(SPEC, overrides={"faults.loss": 0.1}), board=board),
    }
    columns = {name: figures(design, world, run.history.xhat[:, -1]) for name, run in runs.items()}
    filtered = [peer(design, world, jerk) for jerk in JERKS]
    tried = [with_radar(design, world, own, time) for own in filtered for time in RADAR_TIMES]
    best = np.min([figures(design, world, own) for own in tried], axis=0)
    ratio = np.maximum(columns["float32"], columns["fixed32"]) / best
    columns |= {"Peer": best, "Floor": figures(design, world, floor(design, world))}
    columns |= {"Ours over the peer": ratio, "Target": np.array(TARGETS)}
    print(f"| Rms error at the last truck | {' | '.join(columns)} |")
    print("| --- " * (1 + len(columns)) + "|")
    for name, row in zip(FIGURES, np.transpose(list(columns.values())), strict=True):
        print(f"| {name} | {' | '.join(f'{value:.3g}' for value in row)} |")
    met = (ratio <= TARGETS).all() and all(run.passed for run in runs.values())
    print("All targets met, bit for bit." if met else "A target was MISSED, or a board differed.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
