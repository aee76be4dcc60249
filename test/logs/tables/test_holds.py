"""Rows that hold a slower sensor's value."""

import numpy as np
import pytest

from sm_filter_ros.logs.tables.holds import ticking_rows


def held(values, spans):
    return np.repeat(values, spans), np.cumsum(spans) - spans


def test_the_sensors_own_clock_marks_samples_that_repeat_a_value():
    random = np.random.default_rng(3)
    spans = random.integers(8, 13, 200)
    rows, fresh = held(random.integers(0, 2, 200).astype(float), spans)
    np.testing.assert_array_equal(ticking_rows(rows, [np.repeat(np.arange(200.0), spans)]), fresh)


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
