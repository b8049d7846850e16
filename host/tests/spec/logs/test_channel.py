import numpy as np
import pytest

from duio.spec.logs.channel import Channel


@pytest.mark.parametrize("seed", range(5))
def test_a_held_input_keeps_its_area_in_every_tick(seed):
    rng = np.random.default_rng(seed)
    fine = np.unique(np.append(0, rng.integers(0, 400, 60)))
    channel = Channel.of(fine / 8, rng.normal(size=len(fine)))
    dense = channel.values[np.searchsorted(fine, np.arange(480), side="right") - 1]
    blocks = np.split(np.arange(60.0), [1, 7, 33])
    held = np.concatenate([channel.held(ticks) for ticks in blocks])
    assert held == pytest.approx(dense.reshape(60, 8).mean(axis=1))


def test_two_missing_samples_are_bridged_and_three_are_a_gap():
    t = np.delete(np.arange(40.0), [5, 6, 20, 21, 22])
    channel = Channel.of(t, 3 * t)
    values, known = channel.interpolated(np.arange(-1.0, 42))
    assert values[known] == pytest.approx(3 * np.arange(-1.0, 42)[known])
    assert (np.flatnonzero(~known) - 1).tolist() == [-1, 20, 21, 22, 40, 41]
    assert channel.gaps(41).tolist() == [[19, 23], [39, 41]]


def test_the_last_sample_of_a_repeated_time_counts():
    channel = Channel.of(np.array([0.0, 1, 1, 1, 2]), np.array([1, 2, 3, np.nan, 4]))
    assert channel.values.tolist() == [1, 3, 4]


def test_noise_is_found_under_a_ramp_at_uneven_times():
    rng = np.random.default_rng(0)
    t = np.cumsum(rng.uniform(0.005, 0.015, 4000))
    values = 22 * t + 5 * (t > 20) + rng.normal(0, 0.02, len(t))
    assert Channel.of(t, values).noise == pytest.approx(0.02, rel=0.06)
