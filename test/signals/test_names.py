import random

import pytest

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.names import Signal, columns


@pytest.mark.parametrize(
    ("text", "name", "topic", "field"),
    [
        ("speed=/odom:twist.twist.linear.x", "speed", "/odom", "twist.twist.linear.x"),
        ("/forces:data[2]", "forces/data[2]", "/forces", "data[2]"),
        ("/js:velocity[arm/a=b.c:d]", "js/velocity[arm/a=b.c:d]", "/js", "velocity[arm/a=b.c:d]"),
        (" w = W (IMU) ", "w", None, "W (IMU)"),
        ("/odom/twist/linear/x", "/odom/twist/linear/x", None, "/odom/twist/linear/x"),
        ("Time: s", "Time: s", None, "Time: s"),
        ("x=a=b", "x", None, "a=b"),
        ("2", "2", None, "2"),
    ],
)
def test_parse(text, name, topic, field):
    signal = Signal.parse(text)
    assert (signal.name, signal.topic, signal.field) == (name, topic, field)
    assert Signal.parse(str(signal)) == signal


def test_a_relative_topic_is_one_only_where_columns_make_no_sense():
    assert Signal.parse("odom:twist.x").topic is None
    assert Signal.parse("v=odom:twist.x", relative=True) == Signal("odom", "twist.x", "v")


def test_a_joint_named_by_a_number_is_quoted():
    assert Signal.parse("/js:velocity[1]").steps == (("velocity", 1),)
    assert Signal.parse("/js:velocity['1']").joints == ("1",)


@pytest.mark.parametrize(
    "text",
    [
        *("", "a=", "=b", "/odom:", "/odom:a..b", "/odom:a.", "/o dom:a", "//a:b", "/a:b[", "/a:b[]"),
        *("/a:b[-1]", "/a:b[0][1]", "/a:__class__", "/a:b()", "a\nb", "x" * 2000),
    ],
    ids=lambda text: repr(text[:20]),
)
def test_malformed(text):
    with pytest.raises(SignalError, match="signal"):
        Signal.parse(text)


def test_any_text_is_refused_or_round_trips():
    rng = random.Random(0)
    parts = [*"/:=.[]()~'\" -_a1é²\0\udc80\u2003", "/odom:", "name=", "data", "[3]", "[j]", "9" * 30]
    accepted = 0
    for _ in range(20000):
        text, relative = "".join(rng.choices(parts, k=rng.randrange(9))), rng.random() < 0.5
        try:
            signal = Signal.parse(text, relative=relative)
        except SignalError:
            continue
        accepted += 1
        assert signal.name
        assert Signal.parse(str(signal), relative=relative) == signal
        assert signal.topic is None or signal.steps
    assert accepted > 1000


def test_columns():
    assert columns(["v"]) == ["v", "v/lower", "v/upper", "v/status"]


@pytest.mark.parametrize(
    ("text", "angle", "component"),
    [
        ("/imu:orientation.yaw", True, False),
        ("/tf:transforms[0].transform.rotation.roll", True, False),
        ("/odom/pose/pose/orientation/pitch", True, False),
        ("/imu:orientation.z", False, True),
        ("/ahrs:euler.yaw", False, False),
        ("/imu:angular_velocity.z", False, False),
        ("yaw", False, False),
    ],
)
def test_the_parts_of_a_quaternion_are_known_by_name(text, angle, component):
    assert (Signal.parse(text).is_angle, Signal.parse(text).is_component) == (angle, component)


def test_an_entry_takes_the_place_of_the_star():
    every = Signal.parse("v=/joints:velocity[*]")
    assert [str(every.entry(key)) for key in ("hip", 2, "2")] == [
        "v/hip=/joints:velocity[hip]",
        "v/2=/joints:velocity[2]",
        "v/2=/joints:velocity['2']",
    ]


def test_a_column_may_follow_the_whole_path_of_its_file():
    assert Signal.parse("/data/day 1/imu.csv:gyro z") == Signal(None, "/data/day 1/imu.csv:gyro z")
