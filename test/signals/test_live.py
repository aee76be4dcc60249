"""The live pipeline against the recorded one, on simulated time."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sm_filter_ros import Model, Status, fit
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.live import Pipeline
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.sampler import Sampling

T, START = 100_000_000, 10**18
COMMAND, SENSOR, OTHER = (Signal.parse(text) for text in ("/u:data", "/y:data", "/other:data"))
U, Y, Z = paper_example(400, seed=2, hold=7)


@pytest.fixture(scope="module")
def model():
    u, y, _ = paper_example(600, seed=1, hold=7)
    return fit(u, y, period=T / 1e9, order=3, horizon=6, noise_bound=0.2, jobs=1)


def event(signal, when, value, delay=0.0):
    return START + round((when + delay) * T), signal, START + round(when * T), float(value)


def steady(samples):
    return [each for k in samples for each in (event(SENSOR, k, Y[k]), event(COMMAND, k, U[k], 0.1))]


def live(model, events, outputs=(SENSOR,), until=None):
    pipeline, rows = Pipeline(model, [COMMAND], outputs, Sampling()), []

    def wait(now):
        while (due := pipeline.due()) is not None and due < now:
            rows.extend(pipeline.poll(due))

    for received, signal, stamp, value in sorted(events, key=lambda each: each[0]):
        wait(received)
        header = SimpleNamespace(stamp=SimpleNamespace(sec=0, nanosec=stamp))
        rows += pipeline.message(signal.topic, SimpleNamespace(header=header, data=value), received)
    wait(until or 0)
    return rows + pipeline.flush()


def series(events, signal):
    own = sorted((each for each in events if each[1] == signal), key=lambda each: each[0])
    return recorded.Series(signal, *(np.array([each[column] for each in own]) for column in (0, 2, 3)))


def offline(model, events, outputs=(SENSOR,)):
    return recorded.run(model, [series(events, COMMAND)], [series(events, signal) for signal in outputs])


def same(actual, expected):
    np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


@pytest.mark.parametrize("seed", range(5))
def test_stalls_drops_and_late_commands_leave_the_history_as_run_has_it(model, seed):
    rng = np.random.default_rng(seed)
    events, held_until, sent_early = [], {SENSOR: 0.0, COMMAND: 0.0}, set()
    for k in range(400):
        for signal, value, longest in ((SENSOR, Y[k], 6), (COMMAND, U[k], 2.5)):
            if k % 20 == 10 and rng.random() < 0.7:
                held_until[signal] = k + rng.uniform(1, longest)
            if signal is COMMAND or k in (0, 399) or rng.random() > 0.05:
                events.append(event(signal, k, value, max(held_until[signal] - k, 0) + k * 1e-6))
        if held_until[COMMAND] > k:
            sent_early.add(START + k * T)
    table = offline(model, events)
    expected = dict(zip(table.time.tolist(), table.values[:, 0], strict=True))
    rows = live(model, events)
    measured = [row for row in rows if row.message and row.time not in sent_early]
    assert len(measured) > 300
    assert len(rows) > 400  # some were coasted, and then came after all
    same([row.values for row in measured], [expected[row.time] for row in measured])
    assert {row.time for row in rows} == expected.keys()


def test_coasting_keeps_the_models_period_holds_the_truth_and_ends(model):
    events = steady(range(100)) + [event(COMMAND, k, U[k]) for k in range(100, 200)]
    *coasted, last = live(model, events, until=START + 10**6 * T)[100:]
    assert [row.time for row in coasted] == [START + (100 + k) * T for k in range(len(coasted))]
    reliable = [(row.values, z) for row, z in zip(coasted, Z[100:], strict=False) if row.values[3] == 0]
    assert len(reliable) >= 4
    assert all(lower <= z <= upper for (_, lower, upper, _), z in reliable)
    assert last.values[1:] == [-np.inf, np.inf, Status.NO_BOUNDS]


def test_a_sensor_that_bursts_is_not_coasted_between_bursts(model):
    events = [event(SENSOR, k, Y[k], 7 - k % 8 + k * 1e-6) for k in range(96)]
    assert all(row.message for row in live(model, events))


def test_at_a_wrong_rate_a_paper_model_believes_only_the_sensor(paper_model):
    model = paper_model
    events = [each for k in range(60) for each in (event(SENSOR, k / 2, Y[k]), event(COMMAND, k / 2, U[k]))]
    table = offline(model, events)
    same([row.values for row in live(model, events)], table.values[:, 0])
    same(table.values[3:, 0], np.column_stack([Y, Y - 0.2, Y + 0.2, 0 * Y + Status.WRONG_RATE])[3:60])
    assert "at 20 Hz, but the model is for 10 Hz" in table.warnings[0]


@pytest.mark.parametrize("kind", ["uneven", "bursts", "one stamp", "long gap"])
def test_uneven_samples_are_filtered_live_as_run_does(model, kind):
    k = np.arange(150)
    stamps = {
        "uneven": np.cumsum(np.random.default_rng(0).uniform(0.6, 1.4, 150)),
        "bursts": k // 4 * 4 + k % 4 * 0.01,
        "one stamp": k // 3 * 3,
        "long gap": k + 500 * (k > 70),
    }[kind]
    events = [event(SENSOR, stamp, Y[i], i * 1e-6) for i, stamp in enumerate(stamps)]
    events += [event(COMMAND, i - 0.5, U[i]) for i in k]
    table = offline(model, events)
    expected = table.values[table.message[:, 0] >= 0, 0]
    assert len(expected) == 150
    same([row.values for row in live(model, events) if row.message], expected)


def test_run_gives_samples_of_one_moment_one_row(model):
    channel = model.channels[0]
    both = Model((channel, replace(channel, name="slow", period=2 * channel.period)))
    events = steady(range(20)) + [event(OTHER, k, Y[k], 1.5) for k in range(0, 20, 2)]
    table = offline(both, events, (SENSOR, OTHER))
    assert table.time.tolist() == [START + k * T for k in range(20)]
    assert table.message[:4].tolist() == [[0, 0], [1, -1], [2, 1], [3, -1]]
    assert set(table.values[1::2, 1, 3]) == {Status.NO_SAMPLE}
    same(table.values[:, 0], offline(model, events).values[:, 0])


def test_rows_for_a_fit_hold_the_command_that_follows_and_separate_segments():
    events = steady([0, 1, 3, 300, 301])
    u, y, rows = recorded.sample(
        [series(events, COMMAND)], [series(events, SENSOR)], 0.1, Sampling()
    ).for_fit()
    same(u[:, 0], [U[0], U[1], U[1], np.nan, np.nan, U[300], np.nan])
    same(y[:, 0], [Y[0], Y[1], np.nan, Y[3], np.nan, Y[300], Y[301]])
    assert rows.tolist() == [0, 1, 2, 3, -1, 4, 5]
