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
from pathlib import Path

from nav_msgs.msg import Odometry
from rclpy.executors import SingleThreadedExecutor
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import JointState

from sm_filter_ros.node.middleware import message_class
from sm_filter_ros.node.player import ros_node
from sm_filter_ros.signals.fields import header_stamp

PERIOD, LAG, NOISE = 0.02, 0.125, 0.02


def numbers(message):
    twist = getattr(message, "twist", message)
    if hasattr(twist, "linear"):
        return [twist.linear.x, twist.angular.z]
    data = message.velocity if hasattr(message, "velocity") else message.data
    return list(data) if hasattr(data, "__len__") else [data]


class Base:
    """Speed and yaw rate follow the first two numbers of the latest command."""

    def __init__(self, node, kinds, log):
        self.log, self.modes, self.noise = log, set(), random.Random(0)
        self.command, self.state, self.place, self.heading = [0.0, 0.0], [0.0, 0.0], 0j, 0.0
        self.moved = time.monotonic()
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
            line = {"time": self.moved, "distance": abs(self.place), "stamp": header_stamp(message)}
            print(json.dumps({**line, "topic": topic, "values": values}), file=self.log, flush=True)

        return obey

    def move(self):
        step, self.moved = time.monotonic() - self.moved, time.monotonic()
        self.state = [
            u + (x - u) * math.exp(-step / LAG) for x, u in zip(self.state, self.command, strict=False)
        ]
        self.heading += self.state[1] * step
        self.place += self.state[0] * step * complex(math.cos(self.heading), math.sin(self.heading))

    def report(self):
        self.move()
        odometry = Odometry()
        odometry.header.stamp = self.node.get_clock().now().to_msg()
        speeds = [x + self.noise.gauss(0, NOISE) for x in self.state]
        if "nan" in self.modes:
            speeds = [math.nan, math.nan]
        odometry.twist.twist.linear.x, odometry.twist.twist.angular.z = speeds
        if "mute" not in self.modes:
            self.odometry.publish(odometry)
            self.joints.publish(JointState(header=odometry.header, name=["left", "right"], velocity=speeds))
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
        elif mode.startswith("joints="):
            self.node.declare_parameter("joints", mode[7:].split(","))


def main(namespace, log, kinds, *modes):
    import rclpy

    with ros_node("participant") as participant, Path(log).open("w") as file:
        node = rclpy.create_node("base", namespace=namespace, context=participant.context)
        base = Base(node, kinds.split(","), file)
        for mode in modes:
            base.change(mode)
        executor = SingleThreadedExecutor(context=node.context)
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
