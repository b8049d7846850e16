"""The generated application, compiled with sanitizers and fed frames and times by hand."""

import numpy as np
import pytest

import duio
from duio.emit.bus import can_map
from duio_codegen.interpreter import Observer
from duio_codegen.packet import Codec, Contents
from duio_codegen.program import MISSING
from emit.generated_node import SANITIZE, Frame, awkward, build_node, started
from platoon_benchmark import platoon

START = 2**32 - 15_000
WIRE_US, LATENCY_US = 270, 100


@pytest.fixture(scope="module")
def built(tmp_path_factory):
    design = duio.design(platoon(can={"fd": False, "latency": LATENCY_US / 1e6}))
    made = duio.generate(design, tmp_path_factory.mktemp("app"))
    route = can_map(design.spec, made.programs).heard_by(made.programs[0])[0]
    return build_node(made.folders["car1"], "float32", *SANITIZE), made.programs[0], route


@pytest.fixture
def node(built):
    with started(*built[:2]) as node:
        node.call("I", START)
        node.call("P", START)
        yield node


def packet(built, counter):
    values = np.random.default_rng(counter).uniform(-20, 20, 12)
    codec = Codec(built[1], built[1].links[0].inbound)
    return codec.pack(Contents(counter, True, (1, 0, 1, 2), values))


def frames(built, counter, sent):
    """car2's packet of a step so many microseconds after the start."""
    route, first = built[2], START + sent + LATENCY_US + WIRE_US
    parts = enumerate(route.split(packet(built, counter)))
    return [Frame(route.id + k, data, first + 270 * k) for k, data in parts]


def reference(built, *steps):
    """The estimate after the first step, and one more for each list of (counter, late)."""
    observer = Observer(built[1])
    for packets in ([], *steps):
        for counter, late in packets:
            observer.receive(0, packet(built, counter), late)
        observer.step(np.zeros(2, np.float32), np.zeros(1, np.float32))
    return observer.view["x"].tolist()


def test_a_packet_waits_until_the_last_step_is_no_older(built, node):
    assert not node.call("P", START + 10_000, frames(built, 7, 2_500)).x.any()
    reply = node.call("P", START + 20_000, frames(built, 8, 12_500))
    assert reply.x.tolist() == reference(built, [], [(7, 192)])
    assert node.call("P", START + 30_000).x.tolist() == reference(built, [], [(7, 192)], [(8, 192)])
    assert reply.counts == {}


def test_a_packet_that_was_on_the_wire_during_a_step_is_used_in_the_next(built, node):
    reply = node.call("T", START + 10_000, frames(built, 7, -1_000))
    assert reply.x.tolist() == reference(built, [(7, 26)])


@pytest.mark.parametrize("lost", range(8))
def test_a_packet_without_one_frame_is_dropped_once(built, node, lost):
    some = frames(built, 7, 0)
    del some[lost]
    assert not node.call("P", START + 10_000, some).x.any()
    node.call("P", START + 20_000, frames(built, 8, 10_000))
    reply = node.call("P", START + 30_000)
    assert reply.counts == {"incomplete": 1}
    assert reply.x.tolist() == reference(built, [], [(8, 0)], [])


def test_halves_of_two_packets_never_make_one(built, node):
    node.call("P", START + 9_000, frames(built, 7, 0)[:4])
    reply = node.call("T", START + 19_000, frames(built, 8, 10_000)[4:])
    assert reply.counts == {"incomplete": 2}
    reply = node.call(
        "T", START + 29_000, frames(built, 9, 18_000)[:4] + frames(built, 10, 18_000)[4:]
    )
    assert reply.counts == {"incomplete": 2, "corrupt": 1}
    assert not reply.x.any()


def test_a_sender_that_dies_mid_packet_is_counted(built, node):
    assert node.call("P", START + 5_000, frames(built, 7, 0)[:3]).counts == {}
    assert node.call("P", START + 15_000).counts == {"incomplete": 1}


def test_doubled_and_foreign_frames_do_no_harm(built, node):
    noisy = []
    for frame in frames(built, 7, 0):
        other = frame._replace(data=bytes(8))
        noisy += [frame, other._replace(extended=True), other._replace(id=frame.id + 8), frame]
    reply = node.call("P", START + 10_000, noisy)
    assert (reply.x.tolist(), reply.counts) == (reference(built, [(7, 0)]), {})


def test_short_and_repeated_packets_are_counted(built, node):
    short = frames(built, 6, -5_000)
    short[3] = short[3]._replace(data=short[3].data[:7])
    reply = node.call("P", START + 10_000, short + frames(built, 7, 0) + frames(built, 7, 0))
    assert reply.counts == {"incomplete": 1, "repeated": 1}


def test_random_frames_are_safe_and_change_nothing(built, node):
    random = np.random.default_rng(0)
    for step in range(1, 60):
        junk = [
            Frame(built[2].id + k % 9, random.bytes(random.choice([0, 8, 8, 8, 64])), int(time))
            for k, time in enumerate(START + 10_000 * step + random.integers(-6000, 6000, 40))
        ]
        reply = node.call("P", START + 10_000 * step, junk)
        assert not reply.x.any()
    assert reply.counts["incomplete"] > 50


def test_a_full_queue_counts_what_it_loses(node):
    assert node.call("P", START + 1, [Frame(0, b"")] * 103).counts == {"overruns": 4}


def test_refused_frames_are_offered_again_in_order(node):
    sent = node.call("P", START + 10_000, room=3).frames
    sent += node.call("P", START + 11_000, room=0).frames
    sent += node.call("P", START + 12_000).frames
    assert [frame.id for frame in sent] == list(range(0x100, 0x108))
    node.call("P", START + 20_000, room=7)
    assert node.call("P", START + 30_000).counts == {"unsent": 1}


def test_a_late_poll_makes_up_its_steps_and_a_stall_starts_anew(built, node):
    observer, u = Observer(built[1]), np.ones(1, np.float32)
    observer.step(np.zeros(2, np.float32), 0 * u)
    for measured in (False, False, True):
        observer.step(np.array([3, 4], np.float32), u, measured)
    reply = node.call("P", START + 34_000, y=[3, 4], u=[1])
    assert reply.x.tolist() == observer.view["x"].tolist()
    assert (reply.wait, reply.counts) == (6_000, {"missed": 2})
    for stall, restarts in ((10**6, 1), (2**31 + 2 * 10**6, 2)):
        reply = node.call("P", START + stall)
        assert (reply.wait, reply.counts["restarts"]) == (10_000, restarts)
        assert not reply.x.any()


def test_readings_that_are_not_finite_stay_out_of_the_estimate(built, node):
    observer, y, u = Observer(built[1]), np.zeros(2, np.float32), np.ones(1, np.float32)
    for given, known in ((y, 0 * u), (np.float32([MISSING["float32"], 5]), u), (y, u)):
        observer.step(given, known)
    node.call("P", START + 10_000, y=[np.nan, 5], u=[1])
    assert node.call("P", START + 20_000, u=[np.inf]).x.tolist() == observer.view["x"].tolist()


def test_a_period_of_no_whole_microseconds_keeps_its_rate(tmp_path):
    made = duio.generate(awkward(), tmp_path, numbers="fixed32")
    executable = build_node(made.folders["VERSION"], "fixed32", *SANITIZE)
    with started(executable, made.programs[1]) as node:
        node.call("I", now := 0)
        for _ in range(300):
            now += node.call("P", now).wait
    assert now == pytest.approx(10**6, abs=1)
