"""Verdicts that cannot pass on nothing, and tolerances by state."""

from pathlib import Path

import numpy as np
import pytest

import duio
from platoon_benchmark import platoon

CASES = Path(__file__).with_name("cases")


def verdict(spec):
    return duio.simulate(spec).part("convergence")


def test_an_outage_to_the_end_fails_though_it_is_excused():
    part = verdict(CASES / "outage.toml")
    assert not part.passed
    assert "does not recover" in part.reason
    assert part.figures["judged_share"] == pytest.approx(10 / 1801)


@pytest.mark.parametrize(
    ("faults", "recovery", "says"),
    [
        ({"reboot": [{"node": "car2", "at": 3.5, "down": 9}]}, 1, "car2 is still down"),
        ({"reboot": [{"node": "car2", "at": 3.9}]}, 1, "does not recover from the reboot of car2"),
        ({"late_start": [{"node": "car1", "at": 9}]}, None, "beyond the tolerance"),
        ({"outage": [{"start": 2.1, "end": 2.2}]}, 9, "Too little of the run"),
    ],
)
def test_what_was_not_seen_to_recover_fails(faults, recovery, says):
    part = verdict(platoon(2, duration=4, faults=faults, check={"recovery": recovery}))
    assert not part.passed
    assert says in part.reason


def test_a_pass_says_how_much_it_judged_and_names_the_worst_state():
    faults = {"outage": [{"start": 3, "end": 3.5}]}
    part = verdict(platoon(2, duration=6, faults=faults, check={"recovery": 0.5}))
    assert part.passed
    assert part.figures["judged_share"] == pytest.approx(0.75, abs=0.005)
    assert part.figures["worst_state"] in ("a1", "a2")
    assert "75% of those ticks were judged" in part.reason
    assert f"mostly {part.figures['worst_state']}" in part.reason


def test_a_table_bounds_each_states_own_error():
    run = duio.simulate(platoon(3, duration=4)).history
    own = np.abs(run.xhat - run.x[:, None])[200:].max(axis=(0, 1))
    loose = {"all": 1.01 * own.max(), "s1": 1.01 * own[0]}
    assert run.error[200:].max() > loose["all"]
    assert verdict(platoon(3, duration=4, tolerance=loose)).passed
    assert verdict(platoon(3, duration=4, tolerance={"s1": loose["s1"]})).passed
    part = verdict(platoon(3, duration=4, tolerance=loose | {"v2": 0.99 * own[4]}))
    assert not part.passed
    assert (part.figures["worst_state"], part.figures["worst"]) == ("v2", pytest.approx(own[4]))


@pytest.mark.parametrize(
    ("table", "says"), [({}, "is empty"), ({"s9": 1}, "s9"), ({"s1": 0}, "tolerance.s1")]
)
def test_a_table_that_would_check_nothing_is_refused(table, says):
    with pytest.raises(duio.InputError, match=says):
        duio.design(platoon(2, tolerance=table))


def test_a_run_that_ends_cut_off_fails_even_if_its_estimates_stay_right():
    tables = {"faults": {"outage": [{"start": 4}]}, "scenario": {"inputs": {}}}
    part = verdict(platoon(2, duration=6, **tables))
    assert part.figures["worst"] < 0.01
    assert (part.passed, "still not valid" in part.reason) == (False, True)
