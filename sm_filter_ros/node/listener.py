"""Running the real node in a process of its own, and listening to it."""

import json
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.signals.fields import header_stamp

_START_TIMEOUT, _STOP_TIMEOUT = 60.0, 10.0


def estimates_of(listener: Any, model: Path, play: list[str]) -> dict[int, list[float]]:
    """What the node publishes, by stamp, while the command `play` runs. `listener` is a `ros_node`."""
    from sensor_msgs.msg import JointState

    rows: dict[int, list[float]] = {}

    def keep(message: Any) -> None:
        rows[header_stamp(message) or 0] = list(message.position)

    topic = listener.create_subscription(JointState, "/sm_filter/estimate", keep, 2000).topic_name
    executor = listener.executor
    command = [sys.executable, "-m", "sm_filter_ros.node.main", "--ros-args", "--log-level", "error"]
    command += ["-p", f"model:={json.dumps(str(model), ensure_ascii=False)}", "-p", "autostart:=true"]
    with _running(command) as node:
        deadline = time.monotonic() + _START_TIMEOUT
        while not listener.count_publishers(topic):
            if node.poll() is not None or time.monotonic() > deadline:
                raise SmFilterError("The node did not come up. Is DDS traffic on localhost blocked?")
            executor.spin_once(timeout_sec=0.05)
        with _running(play) as player:
            while player.poll() is None:
                executor.spin_once(timeout_sec=0.05)
    return rows


@contextmanager
def _running(command: list[str]) -> Iterator[subprocess.Popen[bytes]]:
    process = subprocess.Popen(command, stdout=subprocess.DEVNULL)
    try:
        yield process
    finally:
        process.terminate()
        try:
            process.wait(_STOP_TIMEOUT)
        finally:
            process.kill()
