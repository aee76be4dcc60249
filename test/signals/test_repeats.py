"""Drivers that hold a slower sensor's value, and sensors that only look like that."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros.logs import held
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.recorded import Series
from sm_filter_ros.signals.repeats import Sieve, sifted
from sm_filter_ros.signals.updates import Beat

T = 10_000_000
NOISE = np.random.default_rng(0).normal(size=300)


def series(values):
    times = 10**9 + T * np.arange(len(values))
    return Series(Signal(None, "y"), times, times, np.array(values, float), np.arange(len(values)))


def holding(values, spans):
    """The messages, and which of them are fresh."""
    return series(np.repeat(values, spans)), np.cumsum(spans) - spans


def live(messages, period=1, fitted=None):
    """What comes through to a model with a period of so many messages."""
    return sifted([messages], Sieve(period * T / 1e9, [fitted], use_stamps=True))[0]


def assert_not_held(values):
    assert held.find(series(values)) is None
    np.testing.assert_array_equal(live(series(values)).values, values)


@pytest.mark.parametrize("beat", [2, 3, 10, 10 / 3, 2.5, 1.5, 20 / 3, 1.28])
def test_a_steady_beat_is_found_and_kept_to_from_the_first_message(beat):
    messages, fresh = holding(NOISE, np.diff(np.ceil(np.arange(301) * beat - 1e-9)).astype(int))
    found = held.find(messages)
    np.testing.assert_array_equal(found.samples.order, fresh)
    assert found.period == pytest.approx(beat * T / 1e9, rel=0.003)
    np.testing.assert_array_equal(live(messages, beat, found.beat).order, fresh)


def test_a_jittering_beat_is_kept_up_while_the_sensor_rests():
    random = np.random.default_rng(1)
    values = random.normal(size=300)
    values[:20] = values[100:140] = values[-15:] = 0
    messages, fresh = holding(values, np.diff(10 * np.arange(301) + random.choice([-1, 0, 0, 0, 0, 1], 301)))
    found = held.find(messages).samples
    np.testing.assert_array_equal(found.values, values)
    late = found.order - fresh  # by the two messages that an update may be late, give or take their jitter
    assert late.min() >= 0 and late.max() <= 4


def test_a_held_sensor_may_be_quantised_too():
    values = np.cumsum(np.random.default_rng(2).choice([-1, 0, 0, 1], 300))
    messages, fresh = holding(values, np.full(300, 5))
    np.testing.assert_array_equal(held.find(messages).samples.order, fresh)


def test_readings_that_fail_at_random_are_gaps_at_the_drivers_own_period():
    random = np.random.default_rng(3)
    messages, fresh = holding(random.normal(size=1000), random.geometric(0.7, 1000))
    found = held.find(messages)
    assert found.period == T / 1e9
    assert set(fresh) <= set(found.samples.order)
    assert len(found.samples.order) < 1030  # a run that is longer than any of late passes for a rest


def test_repeats_that_the_log_lacked_become_missing_samples_until_they_stop():
    messages = series(np.r_[np.repeat(NOISE[:100], 5), NOISE, NOISE, np.round(NOISE)])
    values = live(messages).values
    np.testing.assert_array_equal(values[100:500:5], NOISE[20:100])
    assert np.isnan(values[100:500].reshape(-1, 5)[:, 1:]).all()
    np.testing.assert_array_equal(values[-200:], messages.values[-200:])


@pytest.mark.parametrize("stamps", ["the hardware's", "zero", "standing still", "none"])
def test_the_stamps_need_not_be_fresh(stamps):
    messages, fresh = holding(np.r_[NOISE, np.zeros(20)], np.full(320, 10))
    given = {
        "the hardware's": np.repeat(messages.received[fresh], 10) - 3 * T,
        "zero": 0 * messages.received,
        "standing still": 0 * messages.received + 77,
    }
    found = held.find(messages._replace(stamps=given.get(stamps)))
    np.testing.assert_array_equal(found.samples.order, fresh)
    assert found.period == 0.1


def test_an_infinite_reading_is_never_made_a_missing_one():
    values = live(series([1, 1, 1] + [-math.inf] * 9), fitted=Beat(3 * T, 3 * T)).values
    np.testing.assert_array_equal(values, [1, math.nan, math.nan] + [-math.inf] * 9)


def test_one_field_of_a_message_may_be_held_and_another_not():
    slow, fast = holding(NOISE[:60], np.full(60, 5))[0], series(NOISE)
    sieve = Sieve(T / 1e9, [Beat(5 * T, 5 * T), None], use_stamps=True)
    slow, fast = sifted([slow, fast], sieve)
    np.testing.assert_array_equal(np.flatnonzero(np.isfinite(slow.values)), np.arange(0, 300, 5))
    np.testing.assert_array_equal(fast.values, NOISE)


@pytest.mark.parametrize("quantum", [0.003, 0.01, 0.03, 0.1, 0.3])
@pytest.mark.parametrize("noise", [0, 0.003, 0.02])
def test_a_quantised_sensor_is_not_held(quantum, noise):
    for seed in range(10):
        random = np.random.default_rng(seed)
        z = lfilter([0, 0.03], [1, -0.97], np.repeat(random.uniform(-1, 1, 20), 100))
        assert_not_held(np.round((z + noise * random.normal(size=2000)) / quantum) * quantum)


@pytest.mark.parametrize("slope", [0.1, 0.25, 1 / 3, 0.37, 0.5])
def test_an_encoder_at_a_steady_speed_is_not_held(slope):
    assert_not_held(np.floor(slope * np.arange(1000) + 0.01))


@pytest.mark.parametrize("noise", [0.1, 0.5, 3])
def test_a_sensor_whose_steps_grow_along_its_range_is_not_held(noise):
    counts = 350 + 250 * np.sin(np.arange(8000) / 300) + np.random.default_rng(4).normal(0, noise, 8000)
    assert_not_held(1000 / np.round(counts))


def test_a_sensor_that_rests_or_sits_at_a_rail_is_not_held():
    noise = np.random.default_rng(4).normal(size=2000)
    assert_not_held(np.where(np.abs(np.arange(2000) - 600) < 100, noise, 0))
    assert_not_held(np.clip(noise, -0.5, 0.5))
    assert_not_held(np.where(np.abs(noise) < 0.7, 0, noise))


def test_a_joint_that_moves_and_stops_is_not_held():
    random = np.random.default_rng(5)
    moving = np.repeat(np.arange(200) % 2, random.integers(5, 60, 200))
    assert_not_held(np.cumsum(moving * random.uniform(0.5, 1.5, len(moving))))


@pytest.mark.parametrize("stored", [None, [], [0.1], [0.0, 0.0], [math.nan, 1.0], ["0.1", "0.1"], {}])
def test_what_is_no_beat_in_a_models_file_counts_as_none(stored):
    assert Beat.from_seconds(stored) is None
