"""The example of trucks with drag and limited power, on emulated boards."""

import runpy
from pathlib import Path

import numpy as np
import pytest

from outside import module

EXAMPLE = Path(__file__).parents[1] / "examples/nonlinear"


@pytest.mark.slow
def test_a_function_and_an_fmu_get_the_same_verdict(monkeypatch):
    module("pythonfmu")
    monkeypatch.syspath_prepend(EXAMPLE)
    main = runpy.run_path(str(EXAMPLE / "run.py"))["main"]
    function, fmu = main({"scenario.duration": 14, "check.settle": 10})
    assert [p.name for p in fmu.parts if p.passed] == ["convergence", "integrity", "equivalence"]
    assert function.passed
    np.testing.assert_allclose(fmu.history.x, function.history.x, atol=1e-3)
    command, (speed, acceleration) = fmu.history.u[:, 0], fmu.history.x[:, 1:3].T
    assert (command * speed).max() > 1.3 * 22 > 1.2 * (acceleration * speed).max(), "it saturates"
