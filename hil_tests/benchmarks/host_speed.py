"""The host's speed beside its targets. It needs a machine that is otherwise idle."""

import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from specs import logged, platoon, trucks_spec

import duio
from duio.synthesis.design import Design


def numpy_loop(design: Design) -> float:
    """The implicit scheme as one would write it by hand; returns the settled error."""
    system, gains, sampling = design.system, design.gains, design.sampling
    h, Ad, Bd, bound = system.period, sampling.Ad, sampling.Bd, system.plant.input_bound
    t = np.arange(round(design.spec.scenario.duration / h) + 1) * h
    inputs = np.column_stack([waveform.sample(t) for waveform in design.spec.scenario.inputs])
    nodes = []
    for i, node in enumerate(system.nodes):
        W, Bbar = gains.nodes[i].W, Bd[:, system.unknown(i)]
        K = sampling.kappa * np.linalg.pinv(Bbar) @ W
        known, heard = list(node.known), system.network.neighbours(i)
        nodes.append((W, K, Bbar, Bd[:, known], known, node.C, sampling.Ld[i], heard))
    x, u, worst = design.spec.scenario.x0, 0 * inputs[0], 0.0
    xhat, uhat = np.zeros((len(nodes), len(x))), [np.zeros(len(node[1])) for node in nodes]
    for k, now in enumerate(t):
        before = xhat.copy()
        for i, (W, K, Bbar, B, known, C, Ld, heard) in enumerate(nodes):
            d, reach = len(heard), h * gains.gamma
            zeta = W.T @ sum(before[j] - before[i] for j in heard)
            delta = (h * gains.chi * zeta + (zeta / d).clip(-reach, reach)) / (
                1 + h * gains.chi * d
            )
            uhat[i] = (uhat[i] + K @ delta).clip(-bound, bound)
            predicted = Ad @ (before[i] + W @ delta) + B @ u[known] + Bbar @ uhat[i]
            xhat[i] = predicted + Ld @ (C @ predicted - C @ x)
        if now >= design.spec.check.settle:
            worst = max(worst, np.linalg.norm(xhat - x, axis=1).max())
        u = inputs[k]
        x = Ad @ x + Bd @ u
    return worst


def timed(call, *arguments, **keywords):
    """The seconds that a call takes, and its result."""
    start = time.perf_counter()
    result = call(*arguments, **keywords)
    return time.perf_counter() - start, result


def replay_and_simulation(rows: int = 200_000) -> tuple[float, float]:
    """The seconds of each, for one noisy run of the same design. A replay also reads its log."""
    spec = trucks_spec(4, 0.02 * (rows - 1))
    design, (_, columns, noise) = duio.design(spec), logged(spec)
    stated = duio.design(spec, overrides={"design.noise": noise})
    with tempfile.TemporaryDirectory() as folder:
        log, table = Path(folder, "log.csv"), np.column_stack([*columns.values()])
        np.savetxt(log, table, "%.12g", ",", header=",".join(columns), comments="")
        calls = (duio.replay, stated, log), (duio.simulate, design)
        one, other = (min(timed(*c, numbers="float64")[0] for _ in range(2)) for c in calls)
    return one, other


def main() -> int:
    """Print a table, and return 1 if a target is missed."""
    command = [Path(sys.executable).with_name("duio"), "--help"]
    helping = statistics.median(timed(subprocess.check_output, command)[0] for _ in range(9))
    short = duio.design(platoon(period=0.001, duration=5))
    runs = [duio.hil(short) for _ in range(3)]
    assert all(run.passed for run in runs)
    rate = statistics.median(run.ticks / run.seconds for run in runs)
    long = duio.design(platoon(period=0.001, duration=300))
    first, _ = timed(duio.simulate, long)
    (ours, result), (plain, error) = timed(duio.simulate, long), timed(numpy_loop, long)
    assert abs(result.settled_error - error) < 1e-6 * error, (result.settled_error, error)
    replayed, simulated = replay_and_simulation()
    rows = [
        ("`duio --help`", f"{helping:.2f} s", "under 0.3 s", helping < 0.3),
        ("HIL on four `virtual-m4f`", f"{rate:.0f} ticks/s", "1,000 or more", rate >= 1000),
        (
            "`simulate`, 300 s at 1 kHz, against a per-node NumPy loop",
            f"{ours:.2f} s against {plain:.1f} s: {plain / ours:.1f} times "
            f"({plain / first:.1f} on the first call)",
            "10 times",
            plain / ours >= 10,
        ),
        (
            "`replay` of 200,000 rows of four trucks, against `simulate`",
            f"{replayed:.1f} s against {simulated:.1f} s: {replayed / simulated:.1f} times",
            "under 5 times",
            replayed < 5 * simulated,
        ),
    ]
    print("| What | Measured | Target | Met |\n| --- | --- | --- | --- |")
    for what, measured, target, met in rows:
        print(f"| {what} | {measured} | {target} | {'yes' if met else 'NO'} |")
    return 0 if all(row[-1] for row in rows) else 1


if __name__ == "__main__":
    sys.exit(main())
