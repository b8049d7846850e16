"""Distance along the road, against tracks whose lengths are known in closed form."""

import numpy as np
import pytest

import duio
from duio.spec.logs.road import Track, along_road, on_plane

T = np.arange(2000) / 10


def circle(s, radius=100.0, lane=0.0):
    return (radius + lane) * np.exp(1j * s / radius)


def test_laps_are_counted_on_one_axis_whatever_the_lane():
    truth = {f"s{k}": 15 * T + 3 * np.sin(T / 5) - 40 * k for k in range(3)}
    lanes = dict(zip(truth, (0, 0.1, -0.1), strict=True))
    found = along_road({name: Track(T, circle(s, lane=lanes[name])) for name, s in truth.items()})
    assert max(np.abs(found[name] - truth[name]).max() for name in truth) < 0.1
    wide = along_road(
        {"a": Track(T, circle(truth["s0"])), "b": Track(T, circle(truth["s1"], lane=3))}
    )
    assert np.abs(wide["b"] - truth["s1"])[30:].max() < 0.1


def test_noise_at_a_standstill_dropouts_and_ragged_ends():
    rng, s = np.random.default_rng(0), 12 * np.maximum(T - 60, 0)
    noise = 0.1 * (rng.normal(size=(2, len(T))) + 1j * rng.normal(size=(2, len(T))))
    lead, other = circle(s, 500) + noise[0], circle(s - 20, 500) + noise[1]
    lead[900] += 500
    early, kept = T < 170, (T < 100) | (T > 115)
    found = along_road({"a": Track(T[early], lead[early]), "b": Track(T[kept], other[kept])})
    assert np.abs(np.delete(found["a"] - s[early], 900)).max() < 1
    assert np.abs(found["b"] - (s - 20)[kept]).max() < 1


def test_vehicles_that_hardly_move_stand_in_a_row():
    t = T[:4]
    found = along_road({"a": Track(t, 1j * (30 + t)), "b": Track(t, 1j * t)})
    assert found["a"] - found["b"] == pytest.approx([30] * 4)
    assert found["a"] == pytest.approx(t)


def test_a_vehicle_on_another_road_is_refused():
    with pytest.raises(duio.InputError, match="b is never on the road of a"):
        along_road({"a": Track(T, 10 * T + 0j), "b": Track(T, 10 * T + 900j)})


def test_a_degree_of_longitude_at_60_north():
    assert on_plane(np.array([60.0]), np.array([-179.995]), (60, 179.995))[0].real == pytest.approx(
        558.00, abs=0.01
    )


@pytest.mark.parametrize("until", [63, 1000])
def test_a_jump_of_the_leaders_receiver_is_no_part_of_the_road(until):
    s = 15 * T
    lead = circle(s, 2000) + 20j * ((T >= 60) & (until > T))
    found = along_road({"a": Track(T, lead), "b": Track(T, circle(s - 40, 2000))})
    assert np.abs(found["b"] - (s - 40)).max() < 0.1
    assert found["a"][610] - s[610] == pytest.approx(20 * np.cos(s[610] / 2000), abs=0.5)
