"""Programs written from the manual, through late starts, reboots and readings that are nonsense."""

import io
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lsim

import duio
from outside import tool
from platoon_benchmark import platoon

HERE, TICKS = Path(__file__).parent, 1500
ON, RESTART, POSITION, SPEED, COMMAND = range(5)


@cache
def designed(scheme):
    return duio.design(platoon(3, duration=15, design={"scheme": scheme}))


@cache
def drive():
    """The true states, and by tick and vehicle what a program is given."""
    t, plant = np.arange(TICKS) / 100, designed("implicit").system.plant
    u = 2 * np.sin(t[:, None] - 0.3 * np.arange(3))
    x0 = [60, 21, 0, 30, 21, 0, 0, 21, 0]
    x = lsim((plant.A, plant.B, np.eye(9), np.zeros((9, 3))), u, t, x0, interp=False)[2]
    given = np.dstack([np.ones_like(u), np.zeros_like(u), x[:, ::3], x[:, 1::3], np.roll(u, 1, 0)])
    given[0, :, RESTART] = 1
    return x, given


@pytest.fixture
def run(scheme, language, numbers, tmp_path):
    """Gives the estimates and their validity by tick and vehicle, and the last `rejected`."""
    made = duio.generate(designed(scheme), tmp_path, lang=language, numbers=numbers)
    if language == "c":
        sources = [f for f in made.files if f.name[12:] in (".c", "_link.c")]
        flags = [f"-I{folder}" for folder in made.folders.values()]
        flags += ["-DFIXED"] * (numbers == "fixed32")
        command = [tmp_path / "survivor"]
        subprocess.run(
            [tool("gcc"), *flags, HERE / "survivor.c", *sources, "-o", *command], check=True
        )
    else:
        for node, folder in made.folders.items():
            shutil.copy(folder / f"platoon_{node}.py", tmp_path)
        command = [tool("micropython"), shutil.copy(HERE / "survivor.py", tmp_path), numbers]

    def run(given):
        np.savetxt(text := io.StringIO(), given.reshape(-1, 5), "%.9g")
        said = subprocess.check_output(command, input=text.getvalue(), text=True, cwd=tmp_path)
        rows = np.loadtxt(io.StringIO(said)).reshape(TICKS, 3, -1)
        return rows[..., :-1:2], rows[..., 1::2] > 0, rows[-1, :, -1].tolist()

    return run


pytestmark = [
    pytest.mark.parametrize("language", ["c", "micropython"]),
    pytest.mark.parametrize(
        ("scheme", "numbers"),
        [("implicit", "float32"), ("routed", "fixed32"), ("kalman", "float32")],
    ),
]


def settled(xhat, valid, ticks):
    return valid[ticks].all() and np.abs(xhat - drive()[0][:, None])[ticks].max() < 0.2


@pytest.mark.campaign
def test_it_rejoins_and_recovers_without_help(run, scheme):
    given = drive()[1].copy()
    for car, stop, start in ((1, 0, 5), (2, 0, 150), (1, 500, 520)):
        given[stop:start, car, ON], given[start, car, RESTART] = 0, 1
    given[900, 0, [POSITION, COMMAND]] = np.nan
    given[1000:1005, 1, POSITION:] = 1e30
    given[1100:1220, 2, SPEED] = np.inf
    xhat, valid, rejected = run(given)
    assert np.isfinite(xhat).all()
    assert settled(xhat, valid, np.r_[450:500, 850:1100, 1400:TICKS])
    assert not valid[500:520, 1].any()
    if scheme == "kalman":
        # It takes over a neighbour's estimate, and its positions tell the speed that is not read.
        error = np.abs(xhat - drive()[0][:, None])
        assert error[500:][valid[500:]].max() < 0.2
    else:
        assert not valid[520:560, 1].any()
        assert not valid[1219, :, 7].any()
    assert rejected == [2, 15, 120]


@pytest.mark.campaign
def test_no_bits_make_an_estimate_that_is_not_finite(run):
    rng, given = np.random.default_rng(0), drive()[1].copy()
    shape = given[200:400, :, POSITION:].shape
    with np.errstate(invalid="ignore"):
        wild = rng.integers(2**32, size=shape, dtype=np.uint32).view(np.float32).astype(float)
    wild = np.where(rng.random(shape) < 0.2, rng.choice([np.nan, np.inf, -3e38], shape), wild)
    np.copyto(given[200:400, :, POSITION:], wild, where=rng.random(shape) < 0.5)
    xhat, valid, rejected = run(given)
    assert np.isfinite(xhat).all()
    assert min(rejected) > 50
    assert settled(xhat, valid, slice(-100, None))
