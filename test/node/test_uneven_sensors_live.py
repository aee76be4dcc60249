"""Sensors that are no metronomes, on the real node. test/jobs scores many more of them without DDS."""

import time

import numpy as np

from sm_filter_ros import Status
from sm_filter_ros.demo.plants import paper_example


def test_at_half_the_rate_it_warns_and_goes_on_filtering(node, data):
    node.start().connect()
    for k in range(241):
        node.command(data.u[k], data.start + k * data.T)
        if k % 2 == 0:
            node.measure(data.y[k], data.start + k * data.T)
        time.sleep(0.001)
    estimate, lower, upper, status = node.table(241)[1][20::2].T
    truth, y = data.z[20:241:2], data.y[20:241:2]
    assert (status == Status.OK).all() and ((lower <= truth) & (truth <= upper)).all()
    assert np.std(estimate - truth) < 0.6 * np.std(y - truth)
    report = node.diagnostics(lambda report: "at 10 Hz, but the model is for 20 Hz" in report["message"])
    assert report["level"] == 1


def test_three_samples_with_one_stamp_are_all_filtered_and_keep_it(node, data):
    node.start().connect()
    stamps = [data.start + (k // 3 * 3 + 2) * data.T for k in range(90)]
    for k in range(90):
        node.command(data.u[k], data.start + k * data.T)
        for i in range(k - 2, k + 1) if k % 3 == 2 else ():
            node.measure(data.y[i], stamps[i])
        time.sleep(0.002)
    published, values = node.table(90)
    assert published == stamps
    assert np.mean(values[3:, 3] == Status.OK) > 0.95
    assert node.diagnostics()["Late messages"] == "0"


def test_commands_from_a_clock_slightly_ahead_are_named_and_placed_by_arrival(node, data):
    u, y, z = paper_example(40, seed=3, hold=5)
    node.start().connect()
    start = time.time_ns()
    for k in range(40):
        time.sleep(max(start + k * data.T - time.time_ns(), 0) / 1e9)
        node.measure(y[k], start + k * data.T)
        node.command(u[k], time.time_ns() + 100_000_000)
    node.says("/cmd_vel is stamped by another clock", "s ahead")
    _, lower, upper, status = node.table(40)[1][10:40].T
    assert np.mean((status == Status.OK) & (lower <= z[10:]) & (z[10:] <= upper)) > 0.8
