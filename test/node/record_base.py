"""A simulated robot for the recorder, as a process of its own.

It takes a command's type and a file. The file gets a line for each command: the time, where the base is, and
the numbers in the message. Lines on standard input change its behaviour.
"""

import json
import math
import random
import select
import sys
import time
from contextlib import suppress
from pathlib import Path

from nav_msgs.msg import Odometry
from rclpy.duration import Duration
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter_service import ParameterService
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from sm_filter_ros.node.middleware import message_class
from sm_filter_ros.node.player import ros_node
from sm_filter_ros.signals.fields import header_stamp

PERIOD, LAG, NOISE = 0.02, 0.125, 0.02
BACKUP, STANDING = 0.15, (1.2, -0.7)


def numbers(message):
    twist = getattr(message, "twist", message)
    if hasattr(twist, "linear"):
        return [twist.linear.x, twist.angular.z]
    data = message.velocity if hasattr(message, "velocity") else message.data
    return list(data) if hasattr(data, "__len__") else [data]


class Base:
    """Speed and yaw rate, or an arm's two angles, follow the first two numbers of the latest command."""

    def __init__(self, node, kinds, log):
        self.log, self.modes, self.noise = log, set(), random.Random(0)
        self.command, self.state, self.place, self.heading = [0.0, 0.0], [0.0, 0.0], 0j, 0.0
        self.moved, self.front, self.speeds = time.monotonic(), 0.0, [0.0, 0.0]
        self.node, self.kind = node, message_class(kinds[0])
        self.subscriptions = [
            node.create_subscription(message_class(kind), topic, self.obeying(topic, offset), 100)
            for offset, (topic, kind) in enumerate(zip(("cmd", "cmd2"), kinds, strict=False))
        ]
        self.odometry = node.create_publisher(Odometry, "odom", 100)
        self.joints = node.create_publisher(JointState, "joint_states", 100)
        self.rival = self.clock = None
        node.create_timer(PERIOD, self.report)

    def obeying(self, topic, offset):
        def obey(message):
            self.move()
            values = numbers(message)
            self.command[offset : offset + len(values)] = values
            line = {
                "time": self.moved,
                "distance": abs(self.place),
                "speed": self.state[0],
                "stamp": header_stamp(message),
            }
            print(json.dumps({**line, "topic": topic, "values": values}), file=self.log, flush=True)

        return obey

    def move(self):
        step, self.moved = time.monotonic() - self.moved, time.monotonic()
        wanted = list(self.command)
        if wanted[0] < 0 and "weak_reverse" in self.modes:
            wanted[0] *= 0.4
        if wanted[0] < 0 and "backup_limit" in self.modes and self.place.real < self.front - BACKUP:
            wanted[0] = 0.0
        pairs, decay = zip(self.state, wanted, strict=False), math.exp(-step / LAG)
        self.state = [x + u * step if "free" in self.modes else u + (x - u) * decay for x, u in pairs]
        self.heading += self.state[1] * step
        self.place += self.state[0] * step * complex(math.cos(self.heading), math.sin(self.heading))
        self.front = max(self.front, self.place.real)

    def report(self):
        self.move()
        odometry = Odometry()
        behind = Duration(seconds=3600 if "behind" in self.modes else 0)
        odometry.header.stamp = (self.node.get_clock().now() - behind).to_msg()
        gain = 0 if "constant" in self.modes else -1 if "reversed" in self.modes else 1
        if "stuck" not in self.modes:
            noise = NOISE / 4 if "quiet" in self.modes else NOISE
            self.speeds = [gain * x + self.noise.gauss(0, noise) for x in self.state]
        speeds = self.speeds
        if "nan" in self.modes:
            speeds = [math.nan, math.nan]
        odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = speeds
        if "mute" not in self.modes:
            self.odometry.publish(odometry)
            fields = {"position" if "arm" in self.modes else "velocity": speeds}
            self.joints.publish(JointState(header=odometry.header, name=["left", "right"], **fields))
        if "rival" in self.modes:
            self.rival.publish(self.kind())
        if self.clock:
            self.clock.publish(Clock(clock=type(odometry.header.stamp)(sec=7)))

    def change(self, mode):
        self.modes.add(mode)
        if mode in ("rival", "idle_rival"):
            self.rival = self.rival or self.node.create_publisher(self.kind, "cmd", 10)
        elif mode == "clock":
            self.clock = self.node.create_publisher(Clock, "/clock", 10)
        elif mode == "deaf":
            self.node.destroy_subscription(self.subscriptions[0])
        elif mode == "unanswering":
            for service in self.node.services:
                service.callback_group = type("Never", (), {"can_execute": lambda *_: False})()
        elif mode == "arm":
            self.command, self.state = list(STANDING), list(STANDING)
        elif mode == "listener":
            for topic in (self.odometry, self.joints):
                self.node.destroy_publisher(topic)
            self.modes.add("mute")
        elif mode == "multiplexer":
            onward = self.node.create_publisher(self.kind, "cmd", 10)
            self.node.create_subscription(self.kind, "cmd_in", lambda message: onward.publish(message), 10)
        elif mode == "estimator":
            self.node.create_subscription(Odometry, "odom", lambda _: None, 10)
            self.node.create_publisher(Odometry, "odom/filtered", 10)
        elif mode == "discovered":
            self.service = ParameterService(self.node)
        elif "=" in mode:
            name, value = mode.split("=")
            self.node.declare_parameter(name, value.split(",") if name.endswith("s") else value)


def executor_class(modes):
    """The one for events takes half the time, but Humble lacks it, and it would answer every service."""
    if "unanswering" not in modes:
        with suppress(ImportError):
            from rclpy.experimental import EventsExecutor

            return EventsExecutor
    return SingleThreadedExecutor


def main(namespace, log, kinds, *modes):
    import rclpy

    with ros_node("participant") as participant, Path(log).open("w") as file:
        name = "listener" if "listener" in modes else "base"
        node = rclpy.create_node(
            name,
            namespace=namespace,
            context=participant.context,
            start_parameter_services="late" not in modes,
        )
        base = Base(node, kinds.split(","), file)
        for mode in modes:
            base.change(mode)
        executor = executor_class(modes)(context=node.context)
        executor.add_node(node)
        print("ready", flush=True)
        while True:
            executor.spin_once(timeout_sec=0.05)
            if select.select([sys.stdin], [], [], 0)[0]:
                if not (mode := sys.stdin.readline().strip()):
                    return
                base.change(mode)


if __name__ == "__main__":
    main(*sys.argv[1:])
