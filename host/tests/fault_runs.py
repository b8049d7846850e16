"""Runs of a design under faults that it was not made for, with every tick kept."""

from dataclasses import replace

import numpy as np

from duio.saved.programs import programs_in
from duio.sim.data import Block
from duio.sim.loop import drive
from duio.sim.nodes import InterpretedNode
from duio.sim.rig import LockStep
from duio.sim.running import scenario_experiment
from duio.spec.load import parse_spec

DURATION = 14
FAULTS = ("loss and delay", "bursts", "reboot", "late join", "outage", "dead link")


class _Keeper(list):
    see = list.append


def blocks_of(design, spec, numbers="float32"):
    """The scenario and the faults are those of `spec`."""
    spec = replace(parse_spec(spec), system=design.system)
    nodes = list(map(InterpretedNode, programs_in(design, numbers)))
    rig, kept = LockStep(design.sampling, nodes, spec.faults, spec.scenario.seed), _Keeper()
    drive(scenario_experiment(replace(design, spec=spec)).world, rig, [kept])
    return Block.joined(kept)


def stable_plant(seed, scheme="kalman"):
    """Odd seeds are dense. Even ones are cascades of lags and oscillators."""
    rng = np.random.default_rng(seed)
    n, count = int(rng.integers(3, 8)), int(rng.integers(3, 5))
    m, A = int(rng.integers(1, 4)), np.diag(-np.exp(rng.uniform(-1, 1.8, n)))
    if seed % 2:
        A = rng.normal(size=(n, n))
        A -= (np.linalg.eigvals(A).real.max() + rng.uniform(0.3, 1.5)) * np.eye(n)
    else:
        for k in range(0, n - 1, 3):
            omega = np.exp(rng.uniform(0, 2.3))
            A[k : k + 2, k : k + 2] = [[0, 1], [-(omega**2), -2 * rng.uniform(0.1, 0.6) * omega]]
        for k in range(2, n):
            A[k + (k % 3 == 0 and k + 1 < n), rng.integers(k - k % 3 + 2 * (k % 3 == 2))] += (
                rng.normal()
            )

    def rows(number):
        picked = np.eye(n)[rng.integers(n, size=number)]
        return rng.normal(size=(number, n)) if seed % 2 else picked

    B, owners = rows(m).T, rng.integers(count + 1, size=m)
    nodes = [
        {
            "name": f"n{k}",
            "C": rows(int(rng.integers(1, 3))).tolist(),
            "known_inputs": [f"u{j + 1}" for j in np.flatnonzero(owners == k)],
        }
        for k in range(count)
    ]
    links = [[k, (k + 1) % count] for k in range(count - (seed // 2) % 2)]
    inputs = {f"u{j + 1}": {"amplitude": 1, "omega": rng.uniform(0.5, 3)} for j in range(m)}
    return {
        "name": f"plant{seed}",
        "period": 0.01,
        "plant": {"A": A.tolist(), "B": B.tolist(), "input_bound": 2},
        "node": nodes,
        "network": {"links": links, "message_period": 0.01 * (1, 1, 3)[seed % 3]},
        "design": {"scheme": scheme},
        "scenario": {
            "duration": DURATION,
            "x0": rng.normal(size=n).tolist(),
            "noise": float(rng.choice([0.001, 0.003, 0.01])),
            "inputs": inputs,
        },
        "check": {"settle": 5, "tolerance": 0.5},
    }


def fault_table(kind):
    link = {"between": ["n0", "n1"], "start": 6}
    return {
        "healthy": {},
        "loss and delay": {"loss": 0.1, "delay": 0.03},
        "bursts": {"loss": 0.6, "burst": 4},
        "reboot": {"reboot": [{"node": "n1", "at": 7, "down": 0.5}]},
        "late join": {"late_start": [{"node": "n1", "at": 8}]},
        "outage": {"outage": [link | {"end": 10}]},
        "loss": {"loss": 0.1},
        "delay": {"delay": 0.01},
        "alone": {"loss": 1},
        "dead link": {"outage": [link]},
    }[kind]


def fault_figures(design, spec, kind, numbers="float32"):
    """Errors are in sizes of their state, which is its rms. Shares are from `settle` on."""
    run = blocks_of(design, spec | {"faults": fault_table(kind)}, numbers)
    size, judged = np.sqrt(np.mean(run.x**2, axis=0)), run.t >= spec["check"]["settle"]
    error, n = np.abs(run.gap), len(size)
    outside = run.valid & (error > np.stack([own[:, :n] for own in run.bounds], axis=1))
    return {
        "valid error": (error / size)[run.valid].max(initial=0),
        "error": np.sqrt(np.nanmean((error / size)[judged] ** 2, axis=0)).max(),
        "valid": run.valid[judged].mean(),
        "valid at the end": run.valid[-1].mean(),
        "outside": (
            outside[judged].sum(axis=0) / np.maximum(run.valid[judged].sum(axis=0), 1)
        ).max(),
        "diverged": run.overflowed.any(),
        "saturated": run.saturated.any(),
    }
