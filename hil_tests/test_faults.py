"""The platoon benchmark on boards, with a network and sensors that misbehave."""

import numpy as np
import pytest

from outside import tool
from platoon_benchmark import platoon

STEADY = {"inputs": {}}
ROUTED = {"scheme": "routed"}


@pytest.mark.slow
def test_ten_percent_loss(hil):
    result = hil(platoon(faults={"loss": 0.1}, tolerance=0.7))
    assert result.messages_lost / result.messages_sent == pytest.approx(0.1, abs=0.02)


def test_nearly_every_message_lost_fails(hil):
    result = hil(platoon(faults={"loss": 0.99}, tolerance=0.7, duration=4), check=False)
    assert not result.part("convergence").passed
    assert result.part("equivalence").passed
    assert min(node.valid_share for node in result.nodes) < 0.9


@pytest.mark.campaign
@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
@pytest.mark.parametrize("scheme", ["implicit", "routed"])
def test_late_messages_are_moved_forward(hil, scheme, numbers):
    late = {"faults": {"delay": 0.02}, "scenario": STEADY, "design": {"scheme": scheme}}
    hil(platoon(duration=5, settle=3, tolerance=0.01, **late), numbers=numbers)


@pytest.mark.parametrize("numbers", ["float32", "fixed32"])
def test_bad_packets_are_dropped_and_counted(hil, numbers):
    faults = {"duplicate": 0.05, "reorder": 0.05, "corrupt": 0.05}
    result = hil(platoon(faults=faults, duration=5, tolerance=0.7), numbers=numbers)
    for kind in ("repeated", "stale", "corrupt"):
        share = sum(node.dropped[kind] for node in result.nodes) / result.messages_sent
        assert share == pytest.approx(0.05, abs=0.02)


def test_a_rebooted_node_does_not_drag_its_neighbours(hil):
    faults = {"reboot": [{"node": "car2", "at": 3, "down": 0.1}]}
    result = hil(platoon(faults=faults, scenario=STEADY, duration=6, check={"recovery": 1.5}))
    run = result.history
    assert np.isnan(run.error[300:310, 1]).all()
    assert run.error[310, 1] > 100
    assert run.error[300:, [0, 2, 3]].max() < 0.05
    assert not run.valid[300:375, 1].any()
    assert run.valid[-1].all()
    assert 0.2 < result.events[0].recovery < 1


def test_an_outage_is_flagged_and_recovered_from(hil):
    faults = {"outage": [{"between": ["car3", "car4"], "start": 3, "end": 4}]}
    result = hil(platoon(faults=faults, duration=6, check={"recovery": 1}))
    run = result.history
    assert run.error[399].min() > 0.3
    assert run.valid[340].all()
    assert not run.valid[399].any()
    assert 0 < result.events[0].recovery < 1


@pytest.mark.slow
def test_a_radio_at_10_hz(hil):
    result = hil(platoon(network={"message_period": 0.1}, design=ROUTED, tolerance=1))
    assert result.messages_sent == 6 * 81


@pytest.mark.slow
def test_real_time_takes_as_long_as_life(hil):
    result = hil(platoon(period=0.02, duration=1, settle=0.9, tolerance=50), realtime=True)
    assert result.seconds >= 1
    assert 0 < result.timing.latency_mean <= result.timing.latency_max


@pytest.mark.parametrize("board", ["virtual-m0", "micropython"])
def test_a_late_start_a_reboot_and_bad_sensors(hil, board):
    faults = {
        "late_start": [{"node": "car1", "at": 0.05}, {"node": "car3", "at": 1.2}],
        "reboot": [{"node": "car2", "at": 3}],
        "sensor": [
            {"node": "car1", "outputs": ["v1"], "start": 5, "end": 5.1, "value": np.nan},
            {"node": "car3", "outputs": ["s3"], "start": 5, "end": 5.1, "jump": 20},
        ],
    }
    tables = {"design": {"gate": 6}, "check": {"recovery": 1.2}, "scenario": {"noise": 0.001}}
    if board == "micropython":
        tool("micropython")
    result = hil(platoon(3, duration=7, faults=faults, **tables), board=board, numbers="fixed32")
    assert [list(node.flagged) for node in result.nodes] == [["v1"], [], ["s3"]]
    assert result.history.valid[-1].all()
