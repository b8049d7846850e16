"""Each fault does what its number says, from its seed."""

import itertools

import pytest

from duio.scenario import LinkFault
from duio.sim.radio import Channel
from duio.spec import parse_spec
from platoon_benchmark import platoon

SYSTEM = parse_spec(platoon()).system
COUNT = 20_000


def deliveries(seed=0, **fault):
    """(tick sent, tick delivered) for each packet that arrives."""
    channel = Channel(SYSTEM, (LinkFault(**fault),), seed, sender=0, receiver=1)
    arrived = []
    for tick in range(COUNT + 50):
        arrived += [(int.from_bytes(packet), tick) for packet in channel.collect(tick)]
        if tick < COUNT:
            channel.post(tick, tick.to_bytes(4))
    return arrived


@pytest.mark.parametrize(("burst", "mean_run"), [(1, 1 / 0.8), (5, 5)])
def test_loss_has_its_rate_and_its_runs(burst, mean_run):
    got = {sent for sent, _ in deliveries(loss=0.2, burst=burst)}
    runs = [
        len(list(run)) for ok, run in itertools.groupby(range(COUNT), got.__contains__) if not ok
    ]
    assert sum(runs) / COUNT == pytest.approx(0.2, abs=0.02)
    assert sum(runs) / len(runs) == pytest.approx(mean_run, rel=0.1)


def test_delay_comes_on_top_of_one_tick():
    assert {at - sent for sent, at in deliveries()} == {1}
    assert {at - sent for sent, at in deliveries(delay=0.02)} == {3}
    assert {at - sent for sent, at in deliveries(delay=0.02, jitter=0.02)} == {3, 4, 5}


def test_a_fault_keeps_to_its_window_and_its_link():
    got = {sent for sent, _ in deliveries(loss=1, start=1, end=2)}
    assert set(range(COUNT)) - got == set(range(100, 200))
    assert len(deliveries(loss=1, links=frozenset({(1, 0)}))) == COUNT


def test_the_seed_decides():
    assert deliveries(1, loss=0.5) == deliveries(1, loss=0.5) != deliveries(2, loss=0.5)
