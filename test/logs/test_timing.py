import re

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros.logs import timing
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.recorded import Series

START = 1_700_000_000 * 10**9


def nanoseconds(seconds):
    return START + np.rint(np.asarray(seconds) * 1e9).astype(np.int64)


@pytest.mark.parametrize("period", [0.001, 1 / 30, 0.05, 0.0123, 60])
@pytest.mark.parametrize(("jitter", "drops"), [(0, 0), (0.25, 0), (0, 0.4), (0.25, 0.1), (0.2, 0.3)])
def test_the_period_withstands_jitter_drops_and_a_pause(period, jitter, drops):
    random = np.random.default_rng(0)
    ticks = np.flatnonzero(random.random(3000) >= drops)
    ticks[1000:] += 5000
    found = timing.measure(nanoseconds((ticks + random.uniform(-jitter, jitter, len(ticks))) * period))
    assert found.period == pytest.approx(period, rel=0.001)
    assert found.gaps == pytest.approx(np.count_nonzero(np.diff(ticks) > 1), rel=0.01)
    assert found.jitter == pytest.approx(jitter * period * (2 / 3) ** 0.5, rel=0.1, abs=1e-4 * period)


@pytest.mark.parametrize("size", [2, 4, 10, 25])
@pytest.mark.parametrize("spacing", [0, 1e-5])
def test_bursts_do_not_hide_the_period(size, spacing):
    k = np.arange(2000)
    found = timing.measure(nanoseconds(k // size * size * 0.01 + k % size * spacing + 30 * (k >= 1000)))
    assert (found.period, found.gaps, found.bursty) == (pytest.approx(0.01, rel=0.002), 1, True)


def test_bursts_of_any_size_that_take_a_while_do_not_hide_the_period():
    sizes = np.random.default_rng(0).integers(1, 7, 1000)
    times = np.concatenate(
        [end + 0.33 * np.arange(size) for end, size in zip(np.cumsum(sizes), sizes, strict=True)]
    )
    found = timing.measure(nanoseconds(np.sort(times) / 100))
    assert (found.period, found.bursty) == (pytest.approx(0.01, rel=0.01), True)


def test_steps_on_no_grid_have_their_mean_as_the_period_and_no_gaps():
    found = timing.measure(nanoseconds(np.cumsum(np.random.default_rng(0).uniform(0.04, 0.16, 3000))))
    assert (found.period, found.gaps) == (pytest.approx(0.1, rel=0.02), 0)


def test_a_late_message_is_no_gap_and_a_repeat_no_sample():
    times = np.arange(100.0)
    times[50] += 0.7
    assert timing.measure(nanoseconds(np.insert(times, 20, 20) / 10))[::2] == (0.1, 0, False)


def test_time_that_never_advances_has_no_period():
    assert timing.measure(nanoseconds([1])) is None
    assert timing.measure(nanoseconds([1, 1, 1])) is None


def series(topic, skew, count=200, period=0.05, values=None):
    received = nanoseconds(np.arange(count) * period)
    stamps = None if skew is None else 0 * received if skew == "zero" else received + round(skew * 1e9)
    return Series(Signal(topic, "x"), received, stamps, np.zeros(count) if values is None else values)


@pytest.mark.parametrize(
    ("command", "sensor", "source", "reason"),
    [
        (0, -0.01, "header", "by one clock"),
        (-1e6, -1e6, "header", "by one clock"),
        (0, -0.15, "header", "by one clock"),
        (None, 0, "header", "receive time.*/u has no header"),
        ("zero", 0, "header", "receive time.*/u has stamps of zero"),
        (0, 0.774, "header", "receive time.*/u is stamped by another clock than /y, 0.774 s behind"),
        (0.15, 0, "receive", "another clock.*0.150 s ahead"),
        (0, None, "receive", "/y has no header"),
        (0, "zero", "receive", "/y has stamps of zero"),
    ],
)
def test_stamps_are_used_only_where_they_are_from_one_clock(command, sensor, source, reason):
    chosen, why = timing.choose_time_source([series("/u", command)], [series("/y", sensor)])
    assert chosen == source
    assert re.search(reason, why)


def test_a_reference_at_another_rate_is_interpolated_but_not_across_its_gaps():
    reference = series("/z", 0, 300, 0.03, np.arange(300) * 0.03)
    kept = np.r_[0:100, 150:300]
    reference = Series(
        reference.signal, reference.received[kept], reference.stamps[kept], reference.values[kept]
    )
    times = np.arange(200) * 0.05
    expected = np.where(((times > 2.97) & (times < 4.499)) | (times > 8.97), np.nan, times)
    np.testing.assert_allclose(timing.resample(reference, series("/y", 0)), expected, atol=1e-9)


def jittery(kind, count=3000):
    """The times of a sensor that loses nothing, in periods."""
    random, ticks = np.random.default_rng(0), np.arange(count)
    return {
        "late, and slow to catch up": ticks + lfilter([0.8], [1, -0.7], random.random(count) < 0.04),
        "a loop that sleeps": np.cumsum(0.8 + random.exponential(0.2, count)),
        "steps with a long tail": np.cumsum(random.lognormal(-0.03, 0.25, count)),
        "stamps with noise": np.sort(ticks + random.normal(0, 0.25, count)),
    }[kind]


@pytest.mark.parametrize(
    "kind",
    ["late, and slow to catch up", "a loop that sleeps", "steps with a long tail", "stamps with noise"],
)
def test_the_long_steps_of_jitter_are_no_losses_but_a_stall_among_them_is(kind):
    times = jittery(kind)
    found = timing.measure(nanoseconds(times / 100))
    assert found.period == pytest.approx(np.diff(times).mean() / 100, rel=0.004)
    assert found.missing <= 10
    assert timing.lost_samples(np.diff(np.delete(times, range(1000, 1020))))[999] == pytest.approx(20, abs=2)
