"""Uses whichever sm-filter is on the PATH as a new user would. Run it in an empty folder, with its Python.

python use_installation.py kernel|highs [NODE_EXECUTABLE]
"""

import csv
import subprocess
import sys
from pathlib import Path

from sm_filter_ros.demo.isolation import isolate

SAMPLES = 200


def sm_filter(*arguments):
    done = subprocess.run(["sm-filter", *arguments], capture_output=True, text=True, timeout=200)
    assert done.returncode == 0, done.stderr
    return done.stdout + done.stderr


def live_rows(executable):
    import rclpy
    from sensor_msgs.msg import JointState

    rclpy.init()
    listener, rows = rclpy.create_node("listener"), []
    listener.create_subscription(
        JointState, "/sm_filter/estimate", lambda row: rows.append(row.position), 1000
    )
    settings = ["model:=m.smf", "autostart:=true", "deadline:=10", "silence_timeout:=100"]
    node = subprocess.Popen([executable, "--ros-args", *(word for s in settings for word in ("-p", s))])
    try:
        while node.poll() is None and not listener.count_publishers("/sm_filter/estimate"):
            rclpy.spin_once(listener, timeout_sec=0.05)
        sm_filter("play", "bag", "--rate", "40")
        for _ in range(2 * SAMPLES):
            if len(rows) < SAMPLES:
                rclpy.spin_once(listener, timeout_sec=0.05)
    finally:
        node.terminate()
    assert node.wait(10) == 0
    return rows


def main(backend, executable=None):
    isolate()
    import numpy as np

    from sm_filter_ros.demo.plants import paper_example
    from sm_filter_ros.demo.steps import SIGNALS, record

    record(Path("bag"), *paper_example(SAMPLES, seed=0, hold=5)[:2])
    settings = ["--paper", "--order", "3", "--horizon", "2", "--noise-bound", "0.2"]
    printed = sm_filter("fit", "bag", *SIGNALS, *settings, "-o", "m.smf")
    assert ("kernel of sm_filter_ros is missing" in printed) == (backend == "highs"), printed
    assert backend in sm_filter("inspect", "m.smf").lower()
    sm_filter("run", "m.smf", "bag", "-o", "out.csv")
    offline = np.array(list(csv.reader(Path("out.csv").read_text().splitlines()))[1:], float)[:, 1:]
    assert len(offline) == SAMPLES
    assert np.mean(offline[:, 3] == 0) > 0.9
    if executable:
        np.testing.assert_allclose(live_rows(executable), offline, rtol=0, atol=1e-7)
    else:
        for command in (["sm_filter_node"], ["sm-filter", "play", "bag"], ["sm-filter", "demo"]):
            done = subprocess.run(command, capture_output=True, text=True, timeout=60)
            assert done.returncode == 1, done.stderr
            assert "rclpy cannot be imported" in done.stderr
            assert "Traceback" not in done.stderr


if __name__ == "__main__":
    main(*sys.argv[1:])
