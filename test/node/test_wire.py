"""Numbers read from serialised messages, against those of the converted message."""

import inspect
import math
import struct
from importlib import import_module

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped
from nav_msgs.msg import Odometry
from rclpy.serialization import deserialize_message, serialize_message
from sensor_msgs.msg import JointState

from sm_filter_ros.node.wire import WireReader
from sm_filter_ros.signals.fields import header_stamp
from sm_filter_ros.signals.limits import limited_reader
from sm_filter_ros.signals.names import Signal


def fill(message, rng, prefix=""):
    """Give the plain fields random values, and return the paths of the numbers."""
    paths = []
    for name in message.get_fields_and_field_types():
        value = getattr(message, name)
        if hasattr(value, "get_fields_and_field_types"):
            paths += fill(value, rng, f"{prefix}{name}.")
        elif isinstance(value, str):
            setattr(message, name, "é" * rng.integers(2) + "x" * rng.integers(9))
        elif isinstance(value, np.ndarray):
            value[:] = rng.uniform(0, 100, len(value))
            paths.append(f"{prefix}{name}[{len(value) - 1}]")
        elif isinstance(value, bytes | bool | int | float):
            number = rng.uniform(0, 100)
            setattr(message, name, bytes([int(number)]) if isinstance(value, bytes) else type(value)(number))
            paths.append(prefix + name)
    return paths


def test_every_number_of_every_common_type_is_read_as_rclpy_reads_it():
    rng, checked = np.random.default_rng(0), 0
    for package in ("geometry_msgs", "nav_msgs", "sensor_msgs", "std_msgs", "rosgraph_msgs"):
        for _, kind in inspect.getmembers(import_module(f"{package}.msg"), inspect.isclass):
            for path in fill(message := kind(), rng):
                signal = Signal.parse(f"/topic:{path}")
                if decode := WireReader.of(kind, [signal, signal]):
                    for _ in range(3):
                        fill(message, rng)
                        back = deserialize_message(data := serialize_message(message), kind)
                        assert decode(data) == (header_stamp(back), [limited_reader(signal)(back)] * 2), (
                            kind,
                            path,
                        )
                    checked += 1
    assert checked > 300


@pytest.mark.parametrize("path", ["velocity[0]", "velocity[left]", "header.frame_id", "header", "absent"])
def test_other_fields_are_left_to_rclpy(path):
    assert WireReader.of(JointState, [Signal.parse(f"/topic:{path}")]) is None


def test_a_value_that_is_infinite_is_handed_on():
    message = Odometry()
    message.twist.twist.linear.x = math.inf
    decode = WireReader.of(Odometry, [Signal.parse("/odom:twist.twist.linear.x")])
    assert decode(serialize_message(message))[1] == [math.inf]


def test_a_big_endian_sender_is_understood():
    data = b"\0\0\0\0" + struct.pack(">iII2s2x6d", 3, 4, 2, b"a", 1, 2, 3, 4, 5, 6)
    decode = WireReader.of(TwistStamped, [Signal.parse("/u:twist.angular.z")])
    assert decode(data) == (3_000_000_004, [6.0])
