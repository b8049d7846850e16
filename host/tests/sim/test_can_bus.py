"""The modelled bus: frame lengths, arbitration, others' load and aborts."""

import random
from itertools import pairwise

import pytest

from duio.sim.can_bus import CanBus
from duio_codegen.ecu.application import Frame
from duio_codegen.ecu.frames import LENGTHS, Bus, CanMap, Route

CLASSIC = Bus(False, False, 1_000_000, 1_000_000)


def classic_bits(identifier, data, extended):
    """Bit by bit, as a controller's shift register and stuff counter do it."""

    def field(value, width):
        return [value >> k & 1 for k in reversed(range(width))]

    if extended:
        bits = [0, *field(identifier >> 18, 11), 1, 1, *field(identifier, 18), 0, 0, 0]
    else:
        bits = [0, *field(identifier, 11), 0, 0, 0]
    bits += field(len(data), 4) + [bit for byte in data for bit in field(byte, 8)]
    crc = 0
    for bit in bits:
        crc = (crc << 1 & 0x7FFF) ^ (0x4599 * (bit ^ crc >> 14))
    sent, run, last = 0, 0, None
    for bit in bits + field(crc, 15):
        sent, run, last = sent + 1, run + 1 if bit == last else 1, bit
        if run == 5:
            sent, run, last = sent + 1, 1, 1 - bit
    return sent + 1 + 2 + 7 + 3


@pytest.mark.parametrize("extended", [False, True])
def test_a_classic_frame_has_the_bits_that_a_controller_sends(extended):
    rng, bus = random.Random(0), Bus(False, extended, 1, 1)
    for _ in range(300):
        identifier = rng.getrandbits(29 if extended else 11)
        data = bytes(rng.choice([0, 255, rng.getrandbits(8)]) for _ in range(rng.randrange(9)))
        assert bus.seconds_of(identifier, data) == classic_bits(identifier, data, extended)


@pytest.mark.parametrize(
    ("bus", "length", "least", "most"),
    [
        (Bus(False, False, 1, 1), 8, 111, 135),
        (Bus(False, True, 1, 1), 8, 131, 160),
        (Bus(True, False, 1, 1), 64, 579, 712),
        (Bus(True, True, 1, 1), 64, 598, 736),
    ],
)
def test_frames_lie_between_the_published_least_and_most_bits(bus, length, least, most):
    """The figures are those of Linux's can/length.h, with the intermission."""
    identifier = 0x15555555 if bus.extended else 0x555
    assert least <= bus.seconds_of(identifier, b"\x55" * length) <= least + 5
    assert (
        most - 14
        <= bus.seconds_of(0, (b"\x87" if bus.fd else b"\x3c") * length)
        <= bus.seconds(length)
        == most
    )


def test_no_frame_is_longer_than_the_worst_case():
    rng = random.Random(1)
    for _ in range(500):
        bus = Bus(True, rng.random() < 0.5, 500_000, rng.choice([500_000, 2_000_000]))
        data = bytes(rng.choice([0, 0x3C, 255]) for _ in range(rng.choice(LENGTHS)))
        assert bus.seconds_of(rng.getrandbits(11), data) <= bus.seconds(len(data)) * (1 + 1e-12)


def bus_of(*ids, bus=CLASSIC):
    """A node for each identifier, with a message of two frames."""
    routes = tuple(Route(k, 0, (), first, (0, 8, 16)) for k, first in enumerate(ids))
    return CanBus(CanMap(bus, routes), [f"n{k}" for k in range(len(ids))], 0.001, 0)


def send(bus, node, time):
    ended = list(bus.until(time))
    for identifier in bus.can.routes[node].ids:
        bus.queue(node, time, Frame(identifier, b"\x55" * 8))
    return ended


def test_the_lowest_identifier_wins_but_interrupts_no_frame():
    bus = bus_of(0x300, 0x100, 0x200)
    ended = send(bus, 0, 0.0) + send(bus, 2, 0.0) + send(bus, 1, 50e-6) + list(bus.until(0.001))
    assert [each.frame.id for each in ended] == [0x200, 0x100, 0x101, 0x201, 0x300, 0x301]
    lengths = [classic_bits(each.frame.id, each.frame.data, False) * 1e-6 for each in ended]
    assert [b - a for a, b in pairwise([0, *(e.ended for e in ended)])] == pytest.approx(lengths)
    result = bus.result("")
    waits = [message["wait"] for message in result.figures["messages"]]
    assert waits == pytest.approx([sum(lengths[:4]), lengths[0] - 50e-6, 0])
    assert result.passed
    assert result.figures["load"] == pytest.approx(sum(lengths) / 0.001)


@pytest.mark.parametrize(("others", "fits"), [(0.4, True), (0.85, False)])
def test_others_take_their_share_and_can_crowd_a_message_out(others, fits):
    bus = bus_of(0x100, bus=Bus(False, False, 1_000_000, 1_000_000, other_load=others))
    own = [frame for k in range(500) for frame in send(bus, 0, k * 0.001)]
    result = bus.result("Do this.")
    assert result.passed == fits
    assert result.figures["load"] == pytest.approx(others + len(own) * 113e-6 / 0.499, abs=0.01)
    assert ("cannot carry the messages" in result.reason and "Do this." in result.reason) != fits
