"""A range finder's "too close" (REP 117), a sensor's rail and the self-check, with the real node."""

import math
import time
from dataclasses import replace

import numpy as np
import pytest
from sensor_msgs.msg import JointState, Range
from std_msgs.msg import Float64

from sm_filter_ros import Model, Status
from sm_filter_ros.model.parts import Span

OUTPUT = "distance=/sensor:range"
LOWEST, HIGHEST, RAIL, VARIANCE = -3.0, 3.0, 2.0, 0.25


@pytest.fixture
def ranging(node, data, undriven, tmp_path):
    """Starts the node, and gives a function that sends it readings. None is a lost message."""
    (channel,) = undriven.model.channels
    sensor = replace(channel.sensor, span=Span(ceiling=RAIL))

    def start(hindsight=channel.hindsight, **values):
        Model((replace(channel, sensor=sensor, hindsight=hindsight),)).save(tmp_path / "range.smf")
        node.start(model=str(tmp_path / "range.smf"), outputs=[OUTPUT], deadline=10.0, **values)
        publisher = node.publisher(Range, "/sensor")

        def send(readings):
            for k, reading in enumerate(readings):
                if reading is not None:
                    message = Range(
                        min_range=LOWEST, max_range=HIGHEST, variance=VARIANCE, range=float(reading)
                    )
                    message.header.stamp.sec, message.header.stamp.nanosec = divmod(
                        data.start + k * data.T, 10**9
                    )
                    publisher.publish(message)
                    time.sleep(0.001)

        return send

    return start


def test_too_close_is_passed_on_and_never_predicted_as_free_space(node, undriven, ranging):
    send = ranging(republish=True, publish_float64=True, lookahead=0.1)
    filtered = node.peer.collect(Range, f"{node.name}/filtered/sensor")
    ahead = node.peer.collect(JointState, f"{node.name}/prediction")
    plain = node.peer.collect(Float64, f"{node.name}/value/distance")
    send([undriven.y[0]])  # its type tells the node what to advertise
    node.until(lambda: node.peer.node.count_publishers(f"{node.name}/filtered/sensor"))
    node.publisher(Float64, f"{node.name}/value/distance")  # by when all of them are matched
    readings = [*undriven.y[:100]]
    readings[60:67] = [-math.inf] * 3 + [-3.5, 3.5, math.inf, -math.inf]
    readings[67], readings[90] = None, RAIL
    send([None, *readings[1:]])

    estimates, predictions = node.table(100)[1], node.table(100, ahead)[1]
    stated = [-math.inf] * 4 + [math.inf] * 2 + [-math.inf] * 2
    for rows in (estimates, predictions):
        np.testing.assert_array_equal(rows[60:68], [[each, -math.inf, math.inf, 9] for each in stated])
        assert (rows[90, 2], rows[90, 3]) == (math.inf, Status.CLIPPED)
        assert rows[59, 3] == rows[85, 3] == Status.OK
    node.until(lambda: plain and plain[-1].data == estimates[-1, 0])
    assert [message.data for message in plain[-40:-32]] == stated
    node.until(lambda: filtered and filtered[-1].range == np.float32(estimates[-1, 0]))
    assert [(each.range, each.variance) for each in filtered[-39:-32]] == [
        (r, VARIANCE) for r in readings[60:67]
    ]
    assert filtered[-10].range == np.float32(estimates[90, 0])
    assert all(0 <= message.variance < math.inf for message in filtered)
    report = node.diagnostics(lambda report: report["Measurements"] == "99")
    assert (report["Out of range"], report["Clipped"], report["Repeats left out"]) == ("8", "1", "0")


def test_the_wire_has_the_limits_too_and_the_diagnostics_judge_the_sensor(node, undriven, ranging):
    ranging()([*undriven.y[:120], -3.5])
    assert node.table(121)[1][-1].tolist() == [-math.inf, -math.inf, math.inf, 9]
    report = node.diagnostics(lambda report: report["Measurements"] == "121")
    assert report["level"] == 1 and "outside the valid range" in report["message"]
    assert report["Health of distance"] == "unwatched"
    assert report["Reason for the health of distance"] == "the filter has started"
    assert int(report["Checks of distance"]) > 50 and float(report["Miss rate of distance"]) < 0.05


def test_many_misses_are_a_warning(node, undriven, ranging):
    """This model's hindsight is wrong, so that it finds the signal far from the bounds."""
    sound = undriven.model.channels[0].hindsight
    ranging(replace(sound, smoother=30 * sound.smoother))(undriven.y[:320])
    report = node.diagnostics(lambda report: report["Measurements"] == "320")
    assert report["level"] == 1 and "distance: the bounds miss too often" in report["message"]
    assert float(report["Recent miss rate of distance"]) > 0.05
