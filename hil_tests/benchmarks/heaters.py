"""Two measured heaters: tuned on the first half of the log, and scored on the second."""

import sys
import tempfile
from pathlib import Path

import numpy as np

import duio

SPEC = Path(__file__).parents[2] / "examples/measured/heaters.toml"


def main(log):
    t, *_, one, two = np.loadtxt(log, delimiter=",", skiprows=1, usecols=range(5)).T
    tuned = duio.tune(SPEC, log, overrides={"log.end": t[-1] / 2}).spec
    design = duio.design(tuned, overrides={"log.end": None})
    every = design.system.network.message_ticks
    print("| Rms error, K | float32 | fixed32 | The last reading that was sent |")
    print("| --- | --- | --- | --- |")
    runs = [duio.replay(design, log, numbers=n, board="native") for n in ("float32", "fixed32")]
    ticks = runs[0].history.t
    late, sent = ticks >= t[-1] / 2, (ticks - 1) // every * every
    for name, node, state, read in (("T2 at left", 0, 3, two), ("T1 at right", 1, 1, one)):
        rivals = [run.history.xhat[:, node, state] for run in runs]
        rivals.append(read[np.searchsorted(t, t[0] + sent, "right") - 1])
        errors = np.array(rivals)[:, late] - np.interp(t[0] + ticks, t, read)[late]
        print(f"| {name} | " + " | ".join(f"{e:.2f}" for e in np.sqrt((errors**2).mean(1))) + " |")
    with tempfile.TemporaryDirectory() as folder:
        duio.generate(design, Path(folder), numbers="fixed32")
    return int(not all(run.passed for run in runs))


if __name__ == "__main__":
    sys.exit(main(Path(sys.argv[1])))
