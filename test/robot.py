"""A simulated differential drive, a joint, and their logs, for the tests of logs, cli, report and docs."""

import numpy as np
from scipy.signal import lfilter

from sm_filter_ros.logs.bags.writer import header, write_bag

PERIOD = 0.05
STEP = 50_000_000
START = 1_700_000_000 * 10**9
NOISE = 0.05
ODOMETRY = "nav_msgs/msg/Odometry"
JOINTS = ["wheel_left_joint", "wheel_right_joint"]


def simulate(samples=800, seed=0):
    """Commands, measurements and true values, each with the columns speed and yaw rate."""
    random = np.random.default_rng(seed)
    u = np.repeat(random.uniform(-1, 1, (samples // 10 + 1, 2)), 10, axis=0)[:samples]
    z = lfilter([0, 0.2], [1, -0.8], u, axis=0)
    return u, z + random.uniform(-NOISE, NOISE, z.shape), z


def twist(speed, yaw_rate):
    return {"linear": {"x": speed}, "angular": {"z": yaw_rate}}


def record(path, samples=800, seed=0):
    """Write the drive as a bag with /cmd_vel, /odom, /imu, /joint_states and /ground_truth."""
    u, y, z = simulate(samples, seed)
    with write_bag(path) as bag:
        for k in range(samples):
            time = START + k * STEP
            stamped = {"header": header(time)}
            wheels = [y[k, 0] - 0.3 * y[k, 1], y[k, 0] + 0.3 * y[k, 1]]
            bag.write("/odom", ODOMETRY, time, {**stamped, "twist": {"twist": twist(*y[k])}})
            bag.write("/ground_truth", ODOMETRY, time, {**stamped, "twist": {"twist": twist(*z[k])}})
            bag.write("/imu", "sensor_msgs/msg/Imu", time, {**stamped, "angular_velocity": {"z": y[k, 1]}})
            bag.write(
                "/joint_states",
                "sensor_msgs/msg/JointState",
                time,
                {**stamped, "name": JOINTS, "velocity": wheels},
            )
            bag.write("/cmd_vel", "geometry_msgs/msg/Twist", time, twist(*u[k]))
    return path


def swing(samples=800, seed=0):
    """A joint under velocity control: its commands, and its true angle and rate."""
    random = np.random.default_rng(seed)
    goals = np.repeat(random.uniform(-1, 1, samples // 25 + 1), 25)
    u = np.diff(goals[::25], prepend=0).repeat(25)[:samples] / (25 * PERIOD)
    rate = lfilter([0, 0.2], [1, -0.8], u * random.normal(1, 0.05, samples))
    return u, PERIOD * (np.cumsum(rate) - rate / 2), rate


def record_arm(path, samples=800, seed=0, drift=0.0):
    """Write the joint as a bag with /commands, /truth, positions on /joint_states, and an /imu on its link.

    The gyro reads 1.1 times the rate, and has a bias of 0.02 that grows by `drift`.
    """
    (u, angle, rate), random = swing(samples, seed), np.random.default_rng(seed + 1)
    position, pitch = angle + random.normal(0, 0.005, samples), angle + random.normal(0, 0.03, samples)
    gyro = 1.1 * rate + 0.02 + np.linspace(0, drift, samples) + random.normal(0, 0.01, samples)
    with write_bag(path) as bag:
        for k in range(samples):
            time = START + k * STEP
            joints = {"header": header(time), "name": ["wrist", "elbow"], "position": [0.5, position[k]]}
            tilt = {"y": np.sin(pitch[k] / 2), "w": np.cos(pitch[k] / 2)}
            imu = {"header": header(time), "orientation": tilt, "angular_velocity": {"y": gyro[k]}}
            bag.write("/joint_states", "sensor_msgs/msg/JointState", time, joints)
            bag.write("/imu", "sensor_msgs/msg/Imu", time, imu)
            bag.write("/truth", "std_msgs/msg/Float64", time, {"data": angle[k]})
            bag.write("/commands", "std_msgs/msg/Float64MultiArray", time, {"data": [u[k]]})
    return path


def tabulate(path, samples=800, seed=0):
    """Write the drive's speed as a table with the columns time, throttle, speed and true_speed."""
    u, y, z = simulate(samples, seed)
    columns = np.column_stack([np.arange(samples) / 20, u[:, 0], y[:, 0], z[:, 0]])
    np.savetxt(
        path, columns, fmt="%.17g", delimiter=",", header="time,throttle,speed,true_speed", comments=""
    )
    return path
