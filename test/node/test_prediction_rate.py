"""`~/prediction` by a timer, on the node's own clock and on a simulated one."""

import time
from dataclasses import replace

import numpy as np
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from sm_filter_ros import Filter, Status


def test_the_timer_goes_on_through_silence_on_the_sensors_clock_and_ends_with_deactivate(node, data):
    node.start(prediction_rate=100.0, silence_timeout=0.0)
    ahead = node.peer.collect(JointState, f"{node.name}/prediction")
    node.connect().send(data, range(10), pause=data.T / 1e9)
    node.until(lambda: ahead and ahead[-1].position[3] == Status.NO_BOUNDS)
    stamps, values = node.table(len(ahead) + 10, ahead)
    assert np.diff(stamps).min() > 0 and data.start <= stamps[0] < stamps[-1] < data.start + 60 * 10**9
    assert Status.OK in values[:, 3] and set(values[-10:, 3]) == {Status.NO_BOUNDS}
    assert node.change("deactivate")
    time.sleep(0.1)  # for those that are on their way
    count = len(ahead)
    time.sleep(0.1)
    assert len(ahead) == count


def test_the_timer_follows_simulated_time_that_stops_and_jumps_back(node, data, same):
    node.start(use_sim_time=True, prediction_rate=40.0, lookahead=0.1, deadline=10.0)
    ahead = node.peer.collect(JointState, f"{node.name}/prediction")
    clock = node.connect().publisher(Clock, "/clock")

    def tell_time(now, *, answered=True):
        message, count = Clock(), len(ahead)
        message.clock.sec, message.clock.nanosec = divmod(now, 10**9)
        clock.publish(message)
        node.table(count + answered, ahead)

    tell_time(data.start, answered=False)
    # Taken together with the first sample, this tick would get a prediction too.
    node.diagnostics(lambda report: report["stamp"] == data.start)
    running, expected = Filter(data.model), []
    for k in range(20):
        node.send(data, [k])
        node.table(k + 1)
        tell_time(data.start + k * data.T + data.T // 2)
        tell_time(data.start + (k + 1) * data.T)
        running.step(data.u[k - 1] if k else np.nan, data.y[k])
        expected.append(np.hstack(running.predict([data.u[k]] * 3))[-1])
    time.sleep(0.2)  # eight intervals, in which nothing may come
    stamps, values = node.table(40, ahead)
    assert stamps == [data.start + half * data.T // 2 for half in range(5, 45)]
    same(values[1::2], expected)
    tell_time(5 * 10**9)
    assert ahead[-1].position[3] == Status.NO_BOUNDS and ahead[-1].header.stamp.sec == 5


def test_a_paper_model_is_refused(node, data, paper_model, tmp_path):
    replace(paper_model, source=data.model.source).save(tmp_path / "paper.smf")
    node.set(model=str(tmp_path / "paper.smf"), prediction_rate=50.0)
    assert not node.change("configure")
    node.says("Cannot configure", "'prediction_rate'", "--paper")
