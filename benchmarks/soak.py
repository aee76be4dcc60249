"""The node at 500 Hz for ten minutes, with drops, spikes, repeats and publishers that restart.

It passes if every measurement is answered or counted, and memory grows by under 5 MB after the first minute.
"""

import argparse
import sys
import tempfile
import time
from array import array
from pathlib import Path

from sm_filter_ros.demo.isolation import isolate

RATE = 500
DROPS, SPIKES, REPEATS = 0.02, 0.005, 0.001
RESTART_EVERY = 20 * RATE  # samples
OUTAGES = (0.02, 0.15, 1.0)  # seconds for which a restarting sensor is away, in turn
ALLOWED_GROWTH = 5.0  # MB


def megabytes(process):
    status = dict(line.split(":", 1) for line in Path(f"/proc/{process.pid}/status").read_text().splitlines())
    return int(status["VmRSS"].split()[0]) * 1024 / 1e6


def soak(command, samples):
    import numpy as np
    from diagnostic_msgs.msg import DiagnosticArray
    from geometry_msgs.msg import TwistStamped
    from node_rig import Robot, running, sleep_until, take_all, wait_for_discovery
    from sensor_msgs.msg import JointState

    from sm_filter_ros.demo.plants import paper_example
    from sm_filter_ros.node.player import ros_node
    from sm_filter_ros.signals.fields import header_stamp

    rng = np.random.default_rng(0)
    u, y, z = paper_example(samples, seed=1)
    y += np.where(rng.random(samples) < SPIKES, rng.choice([-20, 20], samples), 0)
    copies = (rng.random(samples) > DROPS) * (1 + (rng.random(samples) < REPEATS))
    for turn, k in enumerate(range(RESTART_EVERY, samples, RESTART_EVERY)):
        copies[k : k + round(OUTAGES[turn % len(OUTAGES)] * RATE)] = 0
    period, rows, memory, report = 10**9 // RATE, np.full((samples, 4), np.nan), array("d"), {}

    republished = np.zeros(samples, bool)
    with ros_node("robot") as node, running(command) as process:
        robot = Robot(node)
        estimates = node.create_subscription(JointState, "/sm_filter/estimate", lambda _: None, 5000)
        # Only a real measurement is republished, whereas an estimate may have been coasted.
        filtered = node.create_subscription(TwistStamped, "/sm_filter/filtered/sensor", lambda _: None, 5000)
        reports = node.create_subscription(DiagnosticArray, "/diagnostics", lambda _: None, 10)
        wait_for_discovery(lambda: robot.is_connected(estimates))
        start = time.time_ns()

        def listen():
            for message, _ in take_all(estimates):
                if (k := round((header_stamp(message) - start) / period)) < samples:
                    rows[k] = message.position
            for message, _ in take_all(filtered):
                republished[(header_stamp(message) - start) // period] = True
            for message, _ in take_all(reports):
                report.update({entry.key: entry.value for entry in message.status[0].values})

        for k in range(samples):
            stamp = start + k * period
            sleep_until(stamp)
            if k and k % RESTART_EVERY == 0:
                robot.restart("sensor")
            if k % RESTART_EVERY == RESTART_EVERY // 2:
                robot.restart("command")
            for _ in range(copies[k]):
                robot.publish(robot.sensor, y[k], stamp)
            robot.publish(robot.command, u[k], stamp)
            listen()
            if k % RATE == 0:
                memory.append(megabytes(process))
        time.sleep(2.5)
        listen()

    sent, received, late = int(copies.sum()), int(report["Measurements"]), int(report["Late messages"])
    answered = int((republished & np.isfinite(rows[:, 3])).sum())
    good = rows[:, 3] == 0
    misses = int((good & ((z < rows[:, 1]) | (z > rows[:, 2]))).sum())
    settled = min(60, len(memory) // 2)
    growth = max(memory[settled:]) - memory[settled]
    print(f"{samples / RATE:g} s at {RATE} Hz, {2 * samples // RESTART_EVERY - 1} publisher restarts")
    print(f"measurements: {sent} sent, {received} received, {answered} answered, {late} counted as late")
    print(f"status 0 on {good.mean():.2%} of all samples; the true value is outside on {misses} of them")
    print(", ".join(f"{key} {report[key]}" for key in ("Gaps", "Outliers", "Restarts", "Deadlines reached")))
    print(f"memory: {memory[settled]:.1f} MB after {settled} s, and at most {growth:.2f} MB more after that")
    print(f"exit code {process.returncode}")
    return sent == received == answered + late and growth < ALLOWED_GROWTH and process.returncode == 0


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=int, default=600)
    seconds = parser.parse_args().seconds
    isolate()
    from node_rig import node_command

    with tempfile.TemporaryDirectory() as folder:
        passed = soak([*node_command(folder, RATE), "-p", "republish:=true"], seconds * RATE)
    print("passed" if passed else "FAILED")
    return not passed


if __name__ == "__main__":
    sys.exit(main())
