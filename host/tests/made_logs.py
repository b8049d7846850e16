"""Logs with known noise, made by SciPy from a spec's matrices."""

import numpy as np
from scipy.signal import cont2discrete, dlsim, lfilter

from duio.spec import parse_spec

_INPUT_TIME = 3.0


def logged(spec, size=0.5, process=0.01, scale=1):
    """The spec without any noise, the log's columns, and each output's true noise."""
    system, rng = parse_spec(spec).system, np.random.default_rng(0)
    (n, m), h = system.plant.B.shape, system.period
    t, kept = np.arange(round(spec["scenario"]["duration"] / h) + 1) * h, np.exp(-h / _INPUT_TIME)
    u = lfilter([size * np.sqrt(1 - kept**2)], [1, -kept], rng.normal(size=(len(t), m)), axis=0)
    Ad, Bd, *_ = cont2discrete((system.plant.A, system.plant.B, system.C, system.D), h)
    pushes = u @ Bd.T + process * np.sqrt(h) * rng.normal(size=(len(t), n))
    model = (Ad, np.eye(n), system.C, np.zeros((len(system.C), n)), h)
    y = dlsim(model, pushes, x0=parse_spec(spec).scenario.x0)[1]
    y[1:] += u[:-1] @ system.D.T
    usual = {"s": 0.5 * scale, "v": 0.05}
    noise = {name: usual.get(name[0], 0.1) * rng.uniform(0.5, 2) for name in system.outputs}
    columns = {"t": t}
    for (name, own), values in zip(noise.items(), y.T, strict=True):
        columns[name] = values + own * rng.normal(size=len(t))
    columns |= {system.plant.inputs[k]: u[:, k] for node in system.nodes for k in node.known}
    bare = {key: table for key, table in spec.items() if key not in ("scenario", "check", "design")}
    return bare, columns, noise
