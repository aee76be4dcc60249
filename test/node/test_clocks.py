"""Clocks, order and rate. test/signals goes through the same cases in detail, without DDS."""

import math
import time

import numpy as np
import pytest
from geometry_msgs.msg import Twist
from rosgraph_msgs.msg import Clock

from sm_filter_ros import Status

YEAR = 365 * 86400 * 10**9
TWIST = ["/cmd_vel:linear.x"]


def paced(times):
    """Yield each index at its time, in seconds from now."""
    start = time.monotonic()
    for index, moment in enumerate(times):
        time.sleep(max(start + moment - time.monotonic(), 0))
        yield index


@pytest.mark.parametrize("pause", [0.002, 0])
def test_live_equals_the_library_whichever_message_comes_first(node, data, same, pause):
    node.start().connect()
    for k, command_first in enumerate(np.random.default_rng(0).random(200) < 0.5):
        pair = [(node.command, data.u[k]), (node.measure, data.y[k])]
        for publish, value in pair if command_first else pair[::-1]:
            publish(value, data.start + k * data.T)
        if pause or k % 40 == 39:
            time.sleep(pause or 0.05)
    stamps, values = node.table(200)
    assert stamps == [data.start + k * data.T for k in range(200)]
    assert list(node.estimates[0].name) == ["speed", "speed/lower", "speed/upper", "speed/status"]
    same(values, data.expected(200))


def test_a_loop_and_a_leap_start_afresh(node, data, same):
    node.start().connect()
    for start in (data.start, data.start, data.start + 10 * YEAR, data.start - YEAR):
        node.send(data, range(40), start=start)
    same(node.table(160)[1], np.vstack([data.expected(40)] * 4))
    assert node.diagnostics()["Restarts"] == "3"


def test_late_repeated_and_reordered_messages_are_dropped_and_counted(node, data, same):
    node.start().connect().send(data, range(30))
    node.measure(9.0, data.start + 29 * data.T)
    node.send(data, range(30, 35))
    node.measure(9.0, data.start + 31 * data.T)
    node.command(9.0, data.start + 31 * data.T)
    node.command(data.u[35], data.start + 35 * data.T)
    node.send(data, [36])
    node.measure(data.y[35], data.start + 35 * data.T)
    node.send(data, range(37, 60))
    same(node.table(60)[1], data.expected(60, y=np.where(np.arange(600) == 35, np.nan, data.y)))
    report = node.diagnostics()
    assert [report[key] for key in ("Late messages", "Late commands", "Gaps", "Restarts")] == list("3110")


def test_a_command_that_comes_after_its_sample_is_put_right(node, data, same):
    change = next(k for k in range(20, 600) if data.u[k] != data.u[k - 1])
    node.start().connect().send(data, range(change))
    for k in range(change, change + 3):
        node.measure(data.y[k], data.start + k * data.T)
    node.table(change + 3)
    for k in range(change, change + 3):
        node.command(data.u[k], data.start + k * data.T)
    node.send(data, range(change + 3, change + 20))
    same(node.table(change + 20)[1][change + 3 :], data.expected(change + 20)[change + 3 :])


def test_stamps_with_jitter_and_delivery_in_bursts_give_no_gap(node, data):
    node.start(silence_timeout=0).connect().command(1.0, data.start - data.T)
    jitter = np.random.default_rng(0).choice([-0.25, 0.25], 30)
    stamps = [data.start + round((k + jitter[k]) * data.T) for k in range(30)]
    for k in paced(np.arange(30) // 6 * 6 * data.T / 1e9):
        node.measure(data.y[k], stamps[k])
    assert node.table(30)[0][:30] == stamps


def test_unstamped_bursts_give_no_gap_and_the_topics_are_named(node, data):
    node.start(inputs=TWIST).connect(Twist).command(1.0)
    node.measure(data.y[0], 0)
    for k in paced((np.arange(24) // 4 + 1) * 4 * data.T / 1e9):
        node.measure(data.y[k], 0)
    stamps, values = node.table(25)
    node.says("/odom has stamps of zero", "receive time")
    node.says("/cmd_vel has no stamps", "receive time")
    assert abs(stamps[-1] - time.time_ns()) < 20 * 10**9
    assert Status.WRONG_RATE not in values[:, 3]
    report = node.diagnostics()
    assert (report["Measurements"], report["Late messages"]) == ("25", "0")
    assert int(report["Gaps"]) <= 2  # 18 if the pauses were taken for gaps; a busy machine may add a real one


def test_commands_from_another_clock_are_named_and_placed_by_arrival(node, data):
    node.start().connect()
    for k in paced(np.arange(40) * 0.03):
        node.measure(data.y[k], data.start + k * data.T)
        node.command(data.u[k], data.start + k * data.T - 774_000_000)
    values = node.table(40)[1]
    node.says("/cmd_vel is stamped by another clock", "receive time")
    by_arrival, by_stamp = data.expected(40), data.expected(40, u=data.u[15:])
    assert np.abs(values - by_arrival)[15:, 0].mean() < 0.6 * np.abs(values - by_stamp)[15:, 0].mean()


@pytest.mark.parametrize(("period", "rate"), [(25_000_000, "40 Hz"), (100_000_000, "10 Hz")])
def test_a_wrong_rate_is_named_with_both_rates(node, data, period, rate):
    node.start().connect().send(data, range(40), period=period)
    node.says("/odom", f"at {rate}", "for 20 Hz")
    assert Status.WRONG_RATE not in node.table(40)[1][:, 3]


@pytest.mark.parametrize("timeout", [0, 1])
def test_commands_are_held_or_time_out(node, data, same, timeout):
    node.start(command_timeout=timeout, command_timeout_value=[-1]).connect()
    for k in range(70):
        if k in (0, 10, 45):
            node.command(k / 50, data.start + k * data.T)
        node.measure(data.y[k], data.start + k * data.T)
    held = np.repeat([0, 0.2, -1 if timeout else 0.2, 0.9, -1 if timeout else 0.9], [10, 20, 15, 20, 5])
    same(node.table(70)[1], data.expected(70, u=held))


def test_without_a_command_the_sensor_is_filtered_and_the_wait_is_reported(node, data):
    node.start().connect()
    for k in range(30):
        node.measure(data.y[k], data.start + k * data.T)
    assert (node.table(30)[1][2:, 3] == Status.OK).all()
    node.says("Waiting for /cmd_vel", "TwistStamped")


def test_a_silent_sensor_is_coasted_until_there_are_no_bounds_and_a_paused_bag_goes_on(node, data, same):
    node.start(silence_timeout=0).connect().send(data, range(31), pause=0)
    node.until(lambda: node.estimates and node.estimates[-1].position[3] == Status.NO_BOUNDS)
    stamps, values = node.table(32)
    count = len(stamps)
    assert stamps == [data.start + k * data.T for k in range(count)]
    same(values[:-1], data.expected(count - 1, y=np.where(np.arange(600) < 31, data.y, np.nan)))
    assert list(values[31:35, 3]) == [Status.OK] * 4
    same(values[-1], [math.nan, -math.inf, math.inf, Status.NO_BOUNDS])
    assert node.diagnostics(lambda report: "/odom is silent" in report["message"])["level"] == 2

    node.send(data, range(31, 60), pause=0)
    same(node.table(count + 29)[1][count : count + 29], data.expected(60)[31:])


def test_simulated_time_that_stops_jumps_back_and_leaps(node, data, same):
    node.start(use_sim_time=True, time_source="receive", silence_timeout=0).connect()
    node.says("no time on /clock")
    clock = node.publisher(Clock, "/clock")

    def tell_time(now):
        message = Clock()
        message.clock.sec, message.clock.nanosec = divmod(now, 10**9)
        clock.publish(message)

    def drive(samples, start):
        for k in samples:
            tell_time(start + k * data.T)
            count = len(node.estimates)
            node.command(data.u[k], 0)
            node.measure(data.y[k], 0)
            node.table(count + 1)

    drive(range(15), 100 * 10**9)
    time.sleep(0.5)  # ten periods, in which nothing may be coasted
    drive(range(15, 25), 100 * 10**9)
    drive(range(25), 5 * 10**9)
    same(node.table(50)[1], np.vstack([data.expected(25)] * 2))

    tell_time(10 * YEAR)
    assert list(node.table(51)[1][50:, 3]) == [Status.NO_BOUNDS]
    drive(range(25), 10 * YEAR)
    same(node.table(76)[1][-1, 1:], data.expected(25)[-1, 1:])
