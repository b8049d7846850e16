"""The coupled examples have the designs that their comments describe."""

from pathlib import Path

import pytest

from duio.spec import load_spec
from duio.synthesis import describe, parts, synthesise

EXAMPLES = Path(__file__).parents[3] / "examples"


def designed(name):
    gains = synthesise(load_spec(EXAMPLES / name / "spec.toml").system)
    assert len(parts(gains.system)) == 1
    assert gains.warnings == ()
    return gains


def test_each_bus_recovers_its_own_unmeasured_converter_current():
    gains = designed("microgrid")
    assert [describe(gains, k).alone for k in range(3)] == [(f"v{k}", f"i{k}") for k in (1, 2, 3)]
    assert not any(node.rank_condition for node in gains.nodes)


def test_the_tank_panel_has_the_zeros_of_the_quadruple_tank():
    panel = designed("tanks").nodes[2]
    (good,), (bad,) = panel.fixed_poles, panel.bad_zeros
    assert good.real < 0 < bad.real
    for zero in good, bad:
        assert (1 + 40 * zero) * (1 + 50 * zero) == pytest.approx(0.6 * 0.65 / (0.4 * 0.35))
