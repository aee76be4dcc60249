"""Two sensors of one quantity, live and recorded, on simulated time."""

import math

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Filter, fit
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.joining import Joiner
from sm_filter_ros.signals.live import Pipeline
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.sampler import Sampling
from sm_filter_ros.signals.timeline import Timeline

T, START, COUNT, SIGMA = 20_000_000, 10**18, 500, 0.05
COMMAND, GYRO, WHEELS = (Signal.parse(text) for text in ("/u:data", "/gyro:data", "/wheels:data"))


def plant(count, seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-1, 1, count // 25), 25)
    z = lfilter([0, 0.1], [1, -0.9], u + rng.normal(0, 0.15, count))
    return u, z, z + rng.normal(0, SIGMA, count), 2 * (z + rng.normal(0, SIGMA, count)) + 0.3


U, Z, FIRST, SECOND = plant(COUNT, 1)


@pytest.fixture(scope="module")
def model():
    u, _, *y = plant(1500, 0)
    return fit(u, np.column_stack(y), period=T / 1e9, names=["yaw", "yaw"], order=1, horizon=8, jobs=1)


def messages(signal, values, rows=range(COUNT), delay=0.0, skew=0):
    """Arrival, signal, stamp and value. With a skew of None there are no stamps."""
    stamp = lambda k: None if skew is None else START + k * T + skew  # noqa: E731
    return [(START + round((k + delay) * T), signal, stamp(k), float(values[k])) for k in rows]


def both_ways(model, *sensors):
    """`run`'s table, the live rows and the pipeline."""
    topics = [messages(COMMAND, U, delay=0.05), *sensors]
    pipeline, rows = Pipeline(model, [COMMAND], [GYRO, WHEELS], Sampling()), []
    for received, signal, stamp, value in sorted((m for own in topics for m in own), key=lambda m: m[0]):
        while (due := pipeline.due()) is not None and due < received:
            rows += pipeline.poll(due)
        rows += pipeline.take(signal.topic, stamp, [value], received, signal)
    series = []
    for own in topics:
        received, (signal, *_), stamps, values = zip(*own, strict=True)
        series.append(
            recorded.Series(signal, np.array(received), stamps[0] and np.array(stamps), np.array(values))
        )
    return recorded.run(model, series[:1], series[1:]), rows + pipeline.flush(), pipeline


@pytest.mark.parametrize("delay", [0.1, 0.2, 0.3, 0.6])
def test_samples_of_one_stamp_are_joined_whichever_comes_first(model, delay):
    table, rows, _ = both_ways(model, messages(GYRO, FIRST, delay=0.2), messages(WHEELS, SECOND, delay=delay))
    np.testing.assert_allclose([row.values for row in rows], table.values[:, 0], atol=1e-9)
    joined, alone = (
        Filter(model).run(U, np.column_stack([FIRST, y])).estimate[:, 0] for y in (SECOND, SECOND * np.nan)
    )
    np.testing.assert_allclose(table.values[50:, 0, 0], joined[50:], atol=SIGMA / 10)
    assert np.std(table.values[:, 0, 0] - Z) < 0.9 * np.std(alone - Z)
    assert table.warnings == ()


@pytest.mark.parametrize(
    "silence", [range(150, 400), range(300), range(200, COUNT), range(200, 204)], ids=str
)
@pytest.mark.parametrize(("every", "skew"), [(1, 0), (3, 0), (1, None), (2, 7 * 10**9), (2, -(10**10))])
def test_the_other_carries_on_at_the_first_ones_period(model, silence, every, skew):
    first = messages(GYRO, FIRST, [k for k in range(COUNT) if k not in silence], 0.02)
    table, rows, pipeline = both_ways(
        model, first, messages(WHEELS, SECOND, range(0, COUNT, every), 0.01, skew)
    )
    assert len(table.time) >= COUNT - every and len(rows) - len(table.time) in range(every + 1)
    estimate, lower, upper, status = table.values[:, 0].T
    z = Z[: len(status)]
    assert np.mean(status == 0) > 0.96 and np.mean((status == 0) & ((z < lower) | (z > upper))) < 0.005
    assert np.nanstd(estimate - z) < SIGMA
    assert sum(row.message is GYRO for row in rows) == len(first)
    assert np.mean([row.values[3] == 0 for row in rows]) > 0.96
    if skew == 0:
        assert table.time.tolist() == [START + k * T for k in range(len(z))]
        np.testing.assert_allclose([row.values for row in rows[: len(z)]], table.values[:, 0], atol=1e-9)
    assert any("/gyro:data is silent" in text for text in table.warnings) == (len(silence) > 100)
    assert pipeline.streams[0][1].sampler.joiner.silent(0) == (COUNT - 1 in silence)


@pytest.mark.parametrize(
    ("first", "second", "rows", "words"),
    [
        (FIRST, SECOND, 200, "/wheels:data is silent"),
        (FIRST, np.where(np.arange(COUNT) < 200, SECOND, SECOND[200]), COUNT, "/wheels:data is stuck"),
        (np.where(np.arange(COUNT) < 200, FIRST, FIRST[200]), SECOND, COUNT, "/gyro:data is stuck"),
        (FIRST, SECOND + (np.arange(COUNT) > 200), COUNT, "/wheels:data disagrees with /gyro:data"),
    ],
    ids=["silent", "stuck", "first stuck", "slip"],
)
def test_a_sensor_that_fails_is_named(model, first, second, rows, words):
    table = both_ways(model, messages(GYRO, first, delay=0.02), messages(WHEELS, second, range(rows)))[0]
    assert any(words in text for text in table.warnings)
    assert len(table.time) == COUNT and np.mean(table.values[:, 0, 3] == 0) > 0.9


def test_a_pause_of_both_is_no_silence_of_the_first(model):
    rows = [*range(100), *range(400, COUNT)]
    table = both_ways(model, messages(GYRO, FIRST, rows, 0.02), messages(WHEELS, SECOND, rows))[0]
    assert (table.message >= 0).all() and len(table.time) == len(rows)


def test_several_fresh_samples_are_averaged_the_short_way_round():
    joiner = Joiner(Timeline(T, use_stamps=True, max_gap=16, timed=True), T, [0, 0, 0], [0, 0, 360])
    for time, value in ((START - T // 2, 359.0), (START, 3.0)):
        joiner.other(1, time, time, value)
        joiner.other(2, time, time, value)
    joiner.first(START, START, [5.0], None)
    joiner.release(math.inf)
    assert joiner.ready[0].y == (5.0, 181.0, 1.0)


@pytest.mark.parametrize("silence", [range(150, 400), range(300)], ids=str)
def test_a_slow_sensor_keeps_its_lag_while_it_stands_in(model, silence):
    first = messages(GYRO, FIRST, [k for k in range(COUNT) if k not in silence])
    series = []
    for own in (messages(COMMAND, U), first, messages(WHEELS, SECOND, delay=2.6)):
        received, (signal, *_), stamps, values = zip(*own, strict=True)
        series.append(recorded.Series(signal, *map(np.array, (received, stamps, values))))
    samples = recorded.sample_for(model, series[:1], series[1:])
    assert samples.time[:COUNT].tolist() == [START + k * T for k in range(COUNT)]
    np.testing.assert_array_equal(samples.y[3:COUNT, 1], SECOND[: COUNT - 3])
