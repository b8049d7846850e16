"""The platoon benchmark and the examples on emulated boards."""

import tomllib
from pathlib import Path

import numpy as np
import pytest

import duio
from platoon_benchmark import platoon

CLOSED_LOOP = Path(__file__).parents[1] / "examples/closed-loop/spec.toml"
EXAMPLES = sorted(set(CLOSED_LOOP.parents[1].glob("*/spec.toml")) - {CLOSED_LOOP})
TARGETS = [("virtual-m4f", "float32"), ("virtual-m0", "fixed32")]
PAPER_X0 = np.array([150, 22, 0, 120, 21, 1.1, 90, 21.5, 0.6, 60, 20, 1.3])


@pytest.mark.slow
@pytest.mark.parametrize(("board", "numbers"), TARGETS)
def test_1_khz(hil, board, numbers):
    # The error follows the inputs' slope, so half their period holds its peak.
    spec = platoon(period=0.001, duration=4.2, settle=1, tolerance=0.01)
    result = hil(spec, board=board, numbers=numbers)
    assert result.part("convergence").figures["within_one_percent_from"] <= 0.5
    assert result.part("equivalence").figures == {"replies": 4 * 4201, "mismatches": 0}


@pytest.mark.campaign
@pytest.mark.parametrize(("board", "numbers"), [*TARGETS, ("native", "float32")])
def test_100_hz(hil, board, numbers):
    run = hil(platoon(tolerance=0.3), board=board, numbers=numbers).history
    lag = np.abs(run.uhat - run.u[:, None])[run.t >= 2]
    assert np.nanmax(lag) < 0.3  # of an amplitude of 2


@pytest.mark.slow
def test_the_papers_own_gains_and_equation(hil):
    design = {"scheme": "explicit", "chi": 82.3039, "gamma": 383.1159}
    hil(platoon(period=0.001, duration=1.5, settle=0.5, tolerance=2.5, design=design))


@pytest.mark.slow
def test_500_km_further_on(hil):
    far = {"x0": PAPER_X0 + np.tile([5e5, 0, 0], 4)}
    spec = platoon(period=0.001, duration=2.5, settle=1, tolerance=0.02, scenario=far)
    assert hil(spec, board="virtual-m0", numbers="fixed32").history.xhat[-1, :, 0].min() > 5e5


@pytest.mark.campaign
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
def test_positions_wrap_again_and_again_beside_a_float_node(hil, scheme):
    close = {"x0": [9, 22, 0, 6, 22, 0, 3, 22, 0, 0, 22, 0]}
    ranges = {f"s{k}": 16 for k in range(1, 5)}
    spec = platoon(duration=6, scenario=close, ranges=ranges, design={"scheme": scheme})
    result = hil(spec, board="native", numbers={"*": "fixed32", "car3": "float32"})
    assert result.history.x[-1, 0] > 4 * 32


@pytest.mark.slow
@pytest.mark.parametrize(("board", "numbers"), TARGETS)
@pytest.mark.parametrize("spec", EXAMPLES, ids=lambda path: path.parent.name)
def test_the_examples_pass(hil, spec, board, numbers):
    result = hil(spec, board=board, numbers=numbers)
    run, settle = result.history, result.design.spec.check.settle
    if result.design.system.control:  # No estimate can follow the acceleration in a hard stop.
        assert np.abs(run.xhat - run.x[:, None])[run.t >= settle][..., ::3].max() < 1
    else:
        assert result.settled_error < 0.005 * np.linalg.norm(run.x[run.t >= settle], axis=1).min()


@pytest.mark.slow
def test_the_closed_loop_holds_its_gaps(hil):
    result = hil(CLOSED_LOOP, numbers={"car2": "fixed32", "car4": "fixed32"}, board="native")
    assert result.part("spacing").figures["gap_error"] < 0.05
    assert np.ptp(result.history.x[:, 1]) > 3


@pytest.mark.slow
@pytest.mark.parametrize(("board", "numbers"), TARGETS)
def test_sixteen_routed_boards(hil, board, numbers):
    spec = platoon(16, duration=4, tolerance=0.65, design={"scheme": "routed"})
    hil(spec, board=board, numbers=numbers)


@pytest.mark.slow
def test_the_road_in_fixed_point_is_exact_on_this_computer(tmp_path):
    """With AVX2, Clang 22's vectoriser gets car2 wrong from t = 7.52 s on."""
    spec = tomllib.loads((CLOSED_LOOP.parents[1] / "road/spec.toml").read_text())
    saved = duio.save_design(spec, tmp_path / "design.json")  # with the whole run's ranges
    spec["check"]["settle"] = 9
    spec["scenario"]["duration"] = 10
    result = duio.hil(duio.design(spec, saved=saved), board="native", numbers="fixed32")
    assert result.part("equivalence").figures == {"replies": 6 * 501, "mismatches": 0}
