"""What latency.py and soak.py share: a model at their rate, processes, and a robot that keeps time."""

import subprocess
import sys
import time
from contextlib import contextmanager
from dataclasses import replace

from sm_filter_ros import fit
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.model.model import Source

TYPE = "geometry_msgs/msg/TwistStamped"
SOURCE = Source(
    inputs=("/command:twist.linear.x",),
    outputs=("speed=/sensor:twist.linear.x",),
    types={"/command": TYPE, "/sensor": TYPE},
)


def node_command(folder, rate):
    """Fit the paper's example as if it were sampled at `rate`, and return what runs the node on it."""
    u, y, _ = paper_example(6000, seed=0)
    model = fit(u, y, period=1 / rate, names=["speed"])
    replace(model, source=SOURCE).save(f"{folder}/model.smf")
    parameters = ["-p", f"model:={folder}/model.smf", "-p", "autostart:=true"]
    return [
        sys.executable,
        "-m",
        "sm_filter_ros.node.main",
        "--ros-args",
        "--log-level",
        "error",
        *parameters,
    ]


@contextmanager
def running(command):
    process = subprocess.Popen(command)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(20)
        finally:
            process.kill()


def wait_for_discovery(found):
    deadline = time.monotonic() + 30
    while not found():
        if time.monotonic() > deadline:
            sys.exit("The process under test did not come up.")
        time.sleep(0.02)
    time.sleep(4)  # the other side may learn of this one a discovery period later


def take_all(subscription):
    """Yield the waiting messages, each with the time at which the middleware received it."""
    with subscription.handle:
        while taken := subscription.handle.take_message(subscription.msg_type, False):
            yield taken[0], taken[1]["received_timestamp"]


class Robot:
    """Publishes a command and a measurement. It has no executor, so as to disturb the other core little."""

    def __init__(self, node, prefix=""):
        from geometry_msgs.msg import TwistStamped

        self._node, self._message = node, TwistStamped()
        self.command = node.create_publisher(TwistStamped, f"{prefix}/command", 1000)
        self.sensor = node.create_publisher(TwistStamped, f"{prefix}/sensor", 1000)

    def is_connected(self, subscription):
        """Whether the sensor and the subscription have their other ends."""
        return self.sensor.get_subscription_count() and self._node.count_publishers(subscription.topic_name)

    def restart(self, name):
        old = getattr(self, name)
        kind, topic = old.msg_type, old.topic
        self._node.destroy_publisher(old)
        setattr(self, name, self._node.create_publisher(kind, topic, 1000))

    def publish(self, publisher, value, stamp):
        """Returns the time just before the message left."""
        message = self._message
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        message.twist.linear.x = float(value)
        now = time.time_ns()
        publisher.publish(message)
        return now


def sleep_until(moment):
    time.sleep(max(moment - time.time_ns(), 0) / 1e9)
