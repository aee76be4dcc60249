"""Rows that hold a slower sensor's value, and sensors that only look like that."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros.logs.tables.holds import fresh_rows


def held(values, spans):
    return np.repeat(values, spans), np.cumsum(spans) - spans


@pytest.mark.parametrize("beat", [2, 3, 10, 10 / 3, 2.5, 1.5, 20 / 3])
def test_a_steady_beat_is_found(beat):
    spans = np.diff(np.ceil(np.arange(301) * beat - 1e-9)).astype(int)
    rows, fresh = held(np.random.default_rng(0).normal(size=300), spans)
    np.testing.assert_array_equal(fresh_rows(rows, []), fresh)


def test_a_jittering_beat_is_kept_up_while_the_sensor_rests():
    random = np.random.default_rng(1)
    values = random.normal(size=300)
    values[:20] = values[100:140] = values[-15:] = 0
    rows, fresh = held(values, np.diff(10 * np.arange(301) + random.choice([-1, 0, 0, 0, 0, 1], 301)))
    found = fresh_rows(rows, [])
    np.testing.assert_array_equal(rows[found], values)
    assert np.abs(found - fresh).max() <= 3


def test_a_held_sensor_may_be_quantised_too():
    values = np.cumsum(np.random.default_rng(2).choice([-1, 0, 0, 1], 300)).astype(float)
    rows, fresh = held(values, np.full(300, 5))
    np.testing.assert_array_equal(fresh_rows(rows, []), fresh)


def test_the_sensors_own_clock_marks_samples_that_repeat_a_value():
    random = np.random.default_rng(3)
    spans = random.integers(8, 13, 200)
    rows, fresh = held(random.integers(0, 2, 200).astype(float), spans)
    np.testing.assert_array_equal(fresh_rows(rows, [np.repeat(np.arange(200.0), spans)]), fresh)


@pytest.mark.parametrize("quantum", [0.003, 0.01, 0.03, 0.1, 0.3])
@pytest.mark.parametrize("noise", [0, 0.003, 0.02])
def test_a_quantised_sensor_is_not_held(quantum, noise):
    for seed in range(10):
        random = np.random.default_rng(seed)
        z = lfilter([0, 0.03], [1, -0.97], np.repeat(random.uniform(-1, 1, 20), 100))
        assert fresh_rows(np.round((z + noise * random.normal(size=2000)) / quantum) * quantum, []) is None


@pytest.mark.parametrize("slope", [0.1, 0.25, 1 / 3, 0.37, 0.5])
def test_an_encoder_at_a_steady_speed_is_not_held(slope):
    assert fresh_rows(np.floor(slope * np.arange(1000) + 0.01), []) is None


def test_a_sensor_that_mostly_rests_is_not_held():
    values = np.zeros(2000)
    values[500:700] = np.random.default_rng(4).normal(size=200)
    assert fresh_rows(values, []) is None


def test_held_rows_give_the_samples_of_the_clean_table(tmp_path, robot, prepared):
    u, y, _ = robot.simulate(200)
    rows = np.column_stack([np.arange(1000) / 100, np.repeat(u[:, 0], 5), np.repeat(y[:, 0], 5)])
    np.savetxt(tmp_path / "held.txt", rows, header="time u y")
    for options in ({}, {"period": 0.05}):
        result = prepared(tmp_path / "held.txt", "u", "y", **options)
        assert result.streams[0].period == 0.05
        np.testing.assert_array_equal(result.streams[0].y[:, 0], y[:, 0])
        np.testing.assert_array_equal(result.streams[0].u[:-1, 0], u[:-1, 0])
        assert any("slower sensor's value over 5 rows" in note for note in result.notes)
    assert len(prepared(tmp_path / "held.txt", "u", "y", period=0.01).streams[0].y) == 1000


@pytest.mark.parametrize(
    "options", [{}, {"period": 0.1}, {"time_column": "elapsed time sensors"}, {"time_column": "vicon time"}]
)
def test_the_cars_sensors_come_at_10_hz(options, shared_data, prepared):
    path = shared_data / "dart_car/free_driving.csv"
    columns = np.loadtxt(path, delimiter=",", skiprows=1)
    fresh = columns[np.flatnonzero(np.diff(columns[:, 0])) + 1]
    (stream,) = prepared(path, ["steering", "throttle"], ["W (IMU)", "vel encoder"], **options).streams
    assert stream.period == 0.1
    np.testing.assert_array_equal(stream.y[-len(fresh) :], fresh[:, 5:7])
    np.testing.assert_array_equal(stream.u[-len(fresh) : -1], fresh[:-1, [9, 8]])
    assert len(stream.y) <= len(fresh) + 2
