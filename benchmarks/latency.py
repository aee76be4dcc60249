"""The node against rclpy nodes that do nothing: its latency, and its processor time while it is idle.

The node runs a default fit of the paper's example, in local mode. The contenders take turns.
"""

import argparse
import math
import signal
import sys
import tempfile
import time
from contextlib import ExitStack
from importlib.util import find_spec
from itertools import takewhile
from pathlib import Path
from types import SimpleNamespace

from sm_filter_ros.demo.isolation import isolate

ESTIMATE = "/sm_filter/estimate"
SIMULATED = ["--ros-args", "-p", "use_sim_time:=true"]
EMPTY = """
import contextlib, rclpy, rclpy.executors
rclpy.init()
with contextlib.suppress(rclpy.executors.ExternalShutdownException):
    rclpy.spin(rclpy.create_node("empty"))
"""
CLOCK_RATE, TARGET = 1000, 1.2
TURN = 200  # samples


def relay(executor_name):
    import rclpy
    from geometry_msgs.msg import TwistStamped
    from rclpy.qos import QoSProfile, ReliabilityPolicy

    rclpy.init()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    node = rclpy.create_node("relay")
    publisher = node.create_publisher(TwistStamped, "/relayed", 1000)
    qos = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)
    node.create_subscription(TwistStamped, "/sensor", lambda message: publisher.publish(message), qos)
    if executor_name == "events":
        from rclpy.experimental.events_executor import EventsExecutor as Executor
    else:
        from rclpy.executors import SingleThreadedExecutor as Executor
    executor = Executor()
    executor.add_node(node)
    try:
        while True:
            executor.spin_once(timeout_sec=0.1)
    finally:
        rclpy.shutdown()


def processor_seconds(process):
    """Of all its threads, the middleware's too."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def idle_round(command, ticks):
    """The share of a core used while nothing comes but /clock."""
    from node_rig import running, sleep_until, wait_for_discovery
    from rosgraph_msgs.msg import Clock

    from sm_filter_ros.node.player import ros_node

    period, message = 10**9 // CLOCK_RATE, Clock()
    with ros_node("simulator") as node, running([*command, *SIMULATED]) as process:
        clock = node.create_publisher(Clock, "/clock", 10)
        wait_for_discovery(clock.get_subscription_count)
        start, used = time.time_ns(), processor_seconds(process)
        for k in range(1, ticks + 1):
            sleep_until(start + k * period)
            message.clock.sec, message.clock.nanosec = divmod(k * period, 10**9)
            clock.publish(message)
        return (processor_seconds(process) - used) * 1e9 / (time.time_ns() - start)


def latency_round(contenders, rate, samples):
    """For each contender, the latencies in µs (NaN if unanswered) and the share of a core used.

    All are running, each on topics of its own, and they take short turns so as to meet the same load.
    """
    from node_rig import Robot, running, sleep_until, take_all, wait_for_discovery

    from sm_filter_ros.demo.plants import paper_example
    from sm_filter_ros.node.player import ros_node
    from sm_filter_ros.signals.fields import header_stamp

    u, y, _ = paper_example(samples, seed=1)
    period, entries = round(1e9 / rate), {}
    with ros_node("robot") as node, ExitStack() as stack:
        for index, (name, (command, kind, topic)) in enumerate(contenders.items()):
            prefix = f"/contender{index}"
            remaps = [
                word for each in ("/sensor", "/command", topic) for word in ("-r", f"{each}:={prefix}{each}")
            ]
            entries[name] = SimpleNamespace(
                process=stack.enter_context(running([*command, "--ros-args", *remaps])),
                robot=Robot(node, prefix),
                answers=node.create_subscription(kind, prefix + topic, lambda _: None, samples + 1000),
                sent={},
                used=0.0,
            )
        wait_for_discovery(lambda: all(each.robot.is_connected(each.answers) for each in entries.values()))
        epoch = time.time_ns()
        for first in range(0, samples, TURN):
            for each in entries.values():
                start, robot = time.time_ns() + period, each.robot
                each.used -= processor_seconds(each.process)
                for k in range(first, min(first + TURN, samples)):
                    stamp, moment = epoch + k * period, start + (k - first) * period
                    sleep_until(moment)
                    each.sent[stamp] = robot.publish(robot.sensor, y[k], stamp)
                    sleep_until(moment + period // 2)  # a controller's reply comes after the measurement
                    robot.publish(robot.command, u[k], stamp)
                each.used += processor_seconds(each.process)
        time.sleep(0.5)
        results = {}
        for name, each in entries.items():
            answered = {header_stamp(message): received for message, received in take_all(each.answers)}
            latencies = [(answered.get(stamp, math.nan) - left) / 1e3 for stamp, left in each.sent.items()]
            results[name] = latencies, each.used * rate / samples
    return results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=1000, help="Hz (default: 1000)")
    parser.add_argument("--samples", type=int, default=4000, help="in each round (default: 4000)")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--relay", help=argparse.SUPPRESS)
    options = parser.parse_args(list(takewhile("--ros-args".__ne__, sys.argv[1:])))
    if options.relay:
        return relay(options.relay)
    isolate()
    import numpy as np
    from geometry_msgs.msg import TwistStamped
    from node_rig import node_command
    from sensor_msgs.msg import JointState

    with tempfile.TemporaryDirectory() as folder:
        node = node_command(folder, options.rate)
        node += ["-p", "silence_timeout:=100"]  # so that a coasted sample cannot pass for an answer
        relays = {"relay, default executor": "single"}
        if find_spec("rclpy.experimental"):
            relays["relay, EventsExecutor"] = "events"
        contenders = {
            name: ([sys.executable, __file__, "--relay", executor], TwistStamped, "/relayed")
            for name, executor in relays.items()
        } | {"sm_filter_node": (node, JointState, ESTIMATE)}
        rounds = [latency_round(contenders, options.rate, options.samples) for _ in range(options.rounds)]
        idle = np.mean(
            [
                [idle_round(command, options.samples) for command in (node, [sys.executable, "-c", EMPTY])]
                for _ in range(options.rounds)
            ],
            axis=0,
        )

    print(f"| at {options.rate:g} Hz | median (µs) | 99th percentile (µs) | lost | share of a core |")
    print("| --- | --- | --- | --- | --- |")
    medians = {}
    for name in contenders:
        latency = np.concatenate([each[name][0] for each in rounds])
        medians[name], tail = np.nanpercentile(latency, [50, 99])
        lost, share = np.isnan(latency).sum(), np.mean([each[name][1] for each in rounds])
        print(f"| {name} | {medians[name]:.0f} | {tail:.0f} | {lost} of {len(latency)} | {share:.0%} |")
    print()
    for name, executor in relays.items():
        target = f" (target: {TARGET})" if executor == "events" else ""
        print(f"median latency, node / {name}: {medians['sm_filter_node'] / medians[name]:.2f}{target}")
    print(
        f"idle under a {CLOCK_RATE} Hz /clock: node {idle[0]:.1%} of a core, empty rclpy node {idle[1]:.1%}"
    )
    print(f"idle processor time, node / empty node: {idle[0] / idle[1]:.2f} (target: {TARGET})")
    return None


if __name__ == "__main__":
    main()
