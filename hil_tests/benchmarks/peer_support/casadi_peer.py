"""The step as CasADi's generated C, given every advantage that we know of."""

import importlib
import re
import sys
from typing import Any

import numpy as np

from duio.model import Array
from peer_support.equations import Equations, KalmanEquations, Step, literal
from peer_support.packages import casadi_folder

FORMS = ("staged", "interleaved", "fused")
"""Stage by stage; the same, state by state; and with the matrices multiplied out."""

_NEGLIGIBLE = 1e-9
"""A term this far below the largest of its row is lost in float32, so CasADi is spared it."""
_HEAD = """typedef float casadi_real;
static inline float casadi_fmax(float x, float y) { return (x > y) ? x : y; }
static inline float casadi_fmin(float x, float y) { return (x < y) ? x : y; }

void peer_step(float *v)
{
"""


def sources(step: Step, form: str) -> dict[str, str]:
    """Straight-line C without zeros or ones, in one of the `FORMS`."""
    if (folder := str(casadi_folder())) not in sys.path:
        sys.path.insert(0, folder)
    casadi = importlib.import_module("casadi")
    v = casadi.SX.sym("v", step.spans["y"].stop)
    order = sorted(_order(step)) if form == "staged" else _order(step)
    results = _graph(casadi, step, v, form == "fused")[order]
    function = casadi.Function("step", [v], [results], {"cse": True})
    options = {"casadi_real": "float", "casadi_int": "int", "include_math": False}
    generator = casadi.CodeGenerator("step", options)
    generator.add(function)
    places = [step.spans["new_uhat"].start + k for k in order]
    return {"peer.c": _HEAD + _stripped(generator.dump(), places) + "}\n"}


def _order(step: Step) -> list[int]:
    """CasADi works result by result: each uhat beside the states that it drives spills least."""
    first_driven = (step.Bbar != 0).argmax(axis=0)
    return [int(k) for k in np.argsort([*first_driven, *range(len(step.Ad))], kind="stable")]


def _graph(casadi: Any, step: Step, v: Any, fused: bool) -> Any:
    def times(matrix: Array, vector: Any) -> Any:
        largest = np.abs(matrix).max(axis=1, keepdims=True, initial=0)
        kept = np.where(np.abs(matrix) > _NEGLIGIBLE * largest, matrix, 0).astype(np.float32)
        return casadi.mtimes(casadi.sparsify(casadi.DM(kept.astype(float))), vector)

    def clamp(value: Any, limit: Array | float) -> Any:
        return casadi.fmin(casadi.fmax(value, -limit), limit)

    x, uhat, u, y = (v[step.spans[name]] for name in ("x", "uhat", "u", "y"))
    gaps = [v[step.spans[f"from{j}"]] - x for j in range(step.d)]
    if isinstance(step, KalmanEquations):
        return _kalman(step, casadi.vertcat(x, uhat, u, y, *gaps), times, fused)
    assert isinstance(step, Equations)
    zeta = times(step.Z, sum(gaps))
    slack = 1 / (1 + step.h_chi * step.d)
    delta = step.h_chi * slack * zeta + clamp(slack / step.d * zeta, slack * step.h_gamma)
    uhat = clamp(uhat + times(step.K, delta), step.u_max)
    if fused:
        return casadi.vertcat(uhat, times(step.fused(), casadi.vertcat(x, u, y, delta, uhat)))
    ahead = times(step.Ad, x + times(step.W, delta)) + times(step.Bd, u) + times(step.Bbar, uhat)
    return casadi.vertcat(uhat, ahead + times(step.Ld, times(step.C, ahead) - y))


def _kalman(step: KalmanEquations, given: Any, times: Any, fused: bool) -> Any:
    """From x, uhat, u, y and the gaps. Each stage is a matrix on the results of the one before."""
    (p, n), m, known = step.C.shape, len(step.rho), step.Bd.shape[1]
    z, rest = n + m, known + p
    agree, forget, predict, miss = np.eye(z + rest, given.shape[0]), *map(np.eye, [z + rest] * 3)
    agree[:z, z + rest :] = np.hstack(step.K)
    forget[n:z, n:z] = step.rho
    predict[:n, : z + known] = np.hstack([step.Ad, step.Bbar, step.Bd])
    miss[z + known :, :n] = -step.C
    correct = np.hstack([np.eye(z, z + known), step.L])[[*range(n, z), *range(n)]]
    stages = [agree, forget, predict, miss, correct]
    for matrix in [np.linalg.multi_dot(stages[::-1])] if fused else stages:
        given = times(matrix, given)
    return given


def _stripped(code: str, places: list[int]) -> str:
    """The body alone, with no null checks, no arrays of pointers and no double constants."""
    body = code.split("static int casadi_f0(")[1].split("{\n", 1)[1].split("  return 0;")[0]
    body = re.sub(r"arg\[0\]\? arg\[0\]\[(\d+)\] : 0", r"v[\1]", body)
    body = re.sub(
        r"if \(res\[0\]!=0\) res\[0\]\[(\d+)\]", lambda k: f"v[{places[int(k[1])]}]", body
    )
    return re.sub(r"\d+\.\d*(e[-+]\d+)?", lambda number: literal(float(number[0])), body)
