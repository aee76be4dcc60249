"""Time from a measurement to its estimate, for the node and for rclpy relays that do nothing.

The node runs the paper's example (--paper, 15 horizons, local mode). The contenders take turns.
"""

import argparse
import os
import signal
import sys
import tempfile
import time
from importlib.util import find_spec
from pathlib import Path

from sm_filter_ros.demo.isolation import isolate

ESTIMATE = "/sm_filter/estimate"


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
    user, system = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()[11:13]
    return (int(user) + int(system)) / os.sysconf("SC_CLK_TCK")


def one_round(command, kind, topic, rate, samples):
    """Each measurement's latency in µs (NaN if it was not answered), and the share of a core used."""
    from node_rig import Robot, running, sleep_until, take_all

    from sm_filter_ros.demo.plants import paper_example
    from sm_filter_ros.node.player import ros_node
    from sm_filter_ros.signals.fields import header_stamp

    u, y, _ = paper_example(samples, seed=1)
    period, sent, answered = round(1e9 / rate), {}, {}
    with ros_node("robot") as node, running(command) as process:
        robot, answers = Robot(node), node.create_subscription(kind, topic, lambda _: None, samples + 1000)
        robot.wait_for(answers)
        start, used = time.time_ns(), processor_seconds(process)
        for k in range(samples):
            stamp = start + k * period
            sleep_until(stamp)
            sent[stamp] = robot.publish(robot.sensor, y[k], stamp)
            sleep_until(stamp + period // 2)  # a controller's reply comes after the measurement
            robot.publish(robot.command, u[k], stamp)
        share = (processor_seconds(process) - used) * rate / samples
        time.sleep(0.5)
        for message, received in take_all(answers):
            answered[header_stamp(message)] = received
    return [
        (answered[stamp] - left) / 1e3 if stamp in answered else float("nan") for stamp, left in sent.items()
    ], share


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rate", type=float, default=1000, help="Hz (default: 1000)")
    parser.add_argument("--samples", type=int, default=4000, help="in each round (default: 4000)")
    parser.add_argument("--rounds", type=int, default=3)
    parser.add_argument("--relay", help=argparse.SUPPRESS)
    options = parser.parse_args()
    if options.relay:
        return relay(options.relay)
    isolate()
    import numpy as np
    from geometry_msgs.msg import TwistStamped
    from node_rig import node_command
    from sensor_msgs.msg import JointState

    with tempfile.TemporaryDirectory() as folder:
        node = node_command(folder, options.rate, paper=True, order=3, horizon=15, noise_bound=0.2)
        node += ["-p", "silence_timeout:=100"]  # so that a coasted sample cannot pass for an answer
        relays = {"relay, default executor": "single"}
        if find_spec("rclpy.experimental"):
            relays["relay, EventsExecutor"] = "events"
        contenders = {
            name: ([sys.executable, __file__, "--relay", executor], TwistStamped, "/relayed")
            for name, executor in relays.items()
        } | {"sm_filter_node": (node, JointState, ESTIMATE)}
        rounds = [
            {name: one_round(*how, options.rate, options.samples) for name, how in contenders.items()}
            for _ in range(options.rounds)
        ]

    print(f"| at {options.rate:g} Hz | median (µs) | 99th percentile (µs) | lost | share of a core |")
    print("| --- | --- | --- | --- | --- |")
    medians = {}
    for name in contenders:
        latency = np.concatenate([each[name][0] for each in rounds])
        medians[name], tail = np.nanpercentile(latency, [50, 99])
        lost, share = np.isnan(latency).sum(), np.mean([each[name][1] for each in rounds])
        print(f"| {name} | {medians[name]:.0f} | {tail:.0f} | {lost} of {len(latency)} | {share:.0%} |")
    for name in relays:
        print(f"node / {name}: {medians['sm_filter_node'] / medians[name]:.2f}")
    return None


if __name__ == "__main__":
    main()
