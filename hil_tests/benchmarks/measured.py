"""A measured platoon: tuned on the first half of a log, and scored on the second, beside a peer.

The truth is what the leader logged. Then sensor faults are put into the log, one at a time.
Without a log, it times `tune` on simulated ones.
"""

import argparse
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
from peer_support.forwarded import forwarded
from specs import logged, trucks_spec

import duio
from duio.model import Array
from duio.sim.logs.world import LoggedPlant
from duio.workflows.logs import recorded

OPENACC = Path(__file__).parents[2] / "examples/measured/openacc.toml"
TARGET, SECONDS, WITHIN = 0.7, 60, 0.25
JERKS = np.logspace(-3, 3, 13)


def save(path: Path, columns: dict[str, Array]) -> Path:
    """As a CSV log."""
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, "%.12g", ",", header=",".join(columns), comments="")
    return path


def errors(tuned: duio.Design, log: Path, signals: dict[str, Array]) -> bool:
    """Print the rms errors of the last car on the leader."""
    system, history = tuned.system, duio.replay(tuned, log).history
    y = np.column_stack([signals.get(name, np.nan * signals["t"]) for name in ("s1", "v1")])
    shown, late = [k for k in (0, 1) if not np.isnan(y[:, k]).all()], len(system.nodes) - 1
    rows = np.rint(history.t / system.period).astype(int)
    rows = rows[scored := rows >= len(y) // 2]

    def rms(estimates: Array) -> Array:
        return np.asarray(np.sqrt(np.nanmean((estimates - y[rows][:, shown]) ** 2, axis=0)))

    def peer(jerk: float) -> Array:
        estimates = forwarded(y, np.full(2, 0.05), system.period, jerk, late)
        return rms(np.column_stack(estimates)[rows][:, shown])

    ours = rms(history.xhat[scored, -1, : len(shown)])
    columns = [ours, peer(1), ours / peer(1), np.min(list(map(peer, JERKS)), axis=0)]
    print("| The leader's | Ours | Peer | Ours over the peer | Peer at its best, in hindsight |")
    print("| --- " * 5 + "|")
    for k, row in zip(shown, np.transpose(columns), strict=True):
        print(f"| {('position, m', 'speed, m/s')[k]} | {' | '.join(f'{v:.3g}' for v in row)} |")
    return bool((columns[2] <= TARGET).all())


def verdicts(tuned: duio.Design, signals: dict[str, Array], folder: Path) -> bool:
    """Print what each fault gives. The error of scale is no target."""
    t, place = signals["t"], "s1" if "s1" in signals else "g2"
    later, met = t >= 0.6 * t[-1], True
    faults = {
        "None": ("", t),
        "Leader's speed in km/h": ("v1", 3.6 * signals["v1"]),
        f"{place} frozen": (place, np.where(later, signals[place][later][0], signals[place])),
        f"{place} jumps 20 m for good": (place, signals[place] + 20 * later),
        f"{place} jumps 20 m for 1 s": ("", signals[place] + 20 * (later & (t < 0.6 * t[-1] + 1))),
        "Leader's speed 10% high": ("v1", 1.1 * signals["v1"]),
    }
    print("\n| Fault | Verdict | Named | Or |\n| --- | --- | --- | --- |")
    for fault, (culprit, values) in faults.items():
        changed = {} if fault == "None" else {culprit or place: values}
        part = duio.replay(tuned, save(folder / "log.csv", signals | changed)).part("innovations")
        named = list(dict.fromkeys(found["output"] for found in part.figures["faults"]))
        suspects = [name for name in part.figures["suspects"] if name not in named]
        print(f"| {fault} | {part.word} | {', '.join(named)} | {', '.join(suspects)} |")
        met &= "%" in fault or (culprit in named + suspects if culprit else part.passed)
    return met


def measured(spec: Path, log: Path, lags: bool, folder: Path) -> bool:
    """Both tables."""
    loaded = duio.load_spec(spec)
    world = LoggedPlant(loaded.system, recorded(loaded, log, {}, ()), causal=True)
    data = world.stimulus(0, world.ticks)
    signals = {"t": np.arange(world.ticks) * loaded.system.period}
    signals |= zip(loaded.system.outputs, np.where(data.present, data.y, np.nan).T, strict=True)
    half = {"log.end": world.log.table.start + world.duration / 2}
    tuned = duio.tune(spec, log, overrides=half, lags=lags).spec
    met = errors(duio.design(tuned, overrides={"log.end": world.log.table.end}), log, signals)
    return verdicts(duio.design(tuned, overrides={"log": None}), signals, folder) and met


def simulated(folder: Path) -> bool:
    """Seven vehicles for ten minutes at 10 Hz."""
    print("| Sensors | Seconds | Fitted over true noise |\n| --- | --- | --- |")
    met = True
    for sensors in (["position", "speed"], ["position", "speed", "gap"]):
        spec = trucks_spec(7, 600, platoon={"sensors": sensors}) | {"period": 0.1}
        bare, signals, noise = logged(spec)
        started = time.perf_counter()
        found = duio.tune(bare, save(folder / "log.csv", signals), lags=True).settings["noise"]
        seconds, ratios = (
            time.perf_counter() - started,
            np.array([found[n] / noise[n] for n in noise]),
        )
        print(
            f"| {', '.join(sensors)} | {seconds:.1f} | {ratios.min():.2f} to {ratios.max():.2f} |"
        )
        met &= seconds < SECONDS and bool((np.abs(ratios - 1) < WITHIN).all())
    return met


def main() -> int:
    """Return 1 if a target is missed."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("log", nargs="?", type=Path)
    parser.add_argument("--spec", type=Path, default=OPENACC)
    parser.add_argument("--lags", action="store_true", help="also fit each vehicle's tau")
    given = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        met = (
            measured(given.spec, given.log, given.lags, folder) if given.log else simulated(folder)
        )
    print("All targets met." if met else "A target was MISSED.")
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
