import math

import numpy as np
import pytest
from geometry_msgs.msg import TwistStamped, TwistWithCovarianceStamped
from nav_msgs.msg import Odometry
from sensor_msgs.msg import Imu, Temperature

from sm_filter_ros.node.covariance import interval_variance, set_variance
from sm_filter_ros.signals.fields import reader
from sm_filter_ros.signals.names import Signal


@pytest.mark.parametrize(
    ("kind", "field", "entry"),
    [
        (Odometry, "twist.twist.linear.x", "twist.covariance[0]"),
        (Odometry, "twist.twist.angular.z", "twist.covariance[35]"),
        (Odometry, "pose.pose.position.y", "pose.covariance[7]"),
        (TwistWithCovarianceStamped, "twist.twist.linear.z", "twist.covariance[14]"),
        (Imu, "angular_velocity.z", "angular_velocity_covariance[8]"),
        (Imu, "linear_acceleration.y", "linear_acceleration_covariance[4]"),
        (Imu, "orientation.roll", "orientation_covariance[0]"),
        (Imu, "orientation.yaw", "orientation_covariance[8]"),
        (Odometry, "pose.pose.orientation.pitch", "pose.covariance[28]"),
        (Odometry, "pose.pose.orientation.yaw", "pose.covariance[35]"),
        (Temperature, "temperature", "variance"),
    ],
)
def test_the_matching_entry_is_set(kind, field, entry):
    message = kind()
    set_variance(Signal("/t", field), message, 0.5)
    assert reader(Signal("/t", entry))(message) == 0.5


@pytest.mark.parametrize(
    ("kind", "field", "variance"),
    [
        (TwistStamped, "twist.linear.x", 1.0),
        (Imu, "orientation.z", 1.0),
        (Odometry, "pose.pose.orientation.x", 1.0),
        (Odometry, "twist.twist.linear.x", math.inf),
    ],
)
def test_otherwise_nothing_changes(kind, field, variance):
    message = kind()
    set_variance(Signal("/t", field), message, variance)
    assert message == kind()


def test_interval_variance_is_the_mean_squared_error_over_the_interval():
    assert interval_variance(1.5, 1, 4) == pytest.approx(
        np.mean((np.linspace(1, 4, 100001) - 1.5) ** 2), 1e-4
    )
