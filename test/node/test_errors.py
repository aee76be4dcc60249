"""An error in one message of a backlog costs only that message."""

import sys
from contextlib import contextmanager

import numpy as np

# The real node. It stands still while the file `stall` exists, cannot take a reading of 66, fails in the step
# of a reading of 77, and cannot publish its fourth result.
NODE = """
import itertools, os, time
from sm_filter_ros.node.internals import DirectReceiver
from sm_filter_ros.node.main import main
from sm_filter_ros.node.outlets import Outlets
from sm_filter_ros.signals.stream import Stream

def take(self, subscription, real=DirectReceiver.take):
    while os.path.exists("stall"):
        time.sleep(0.001)
    taken = real(self, subscription)
    is_66 = taken and hasattr(taken[0], "pose") and taken[0].twist.twist.linear.x == 66
    return 1 / 0 if is_66 else taken

def publish(self, row, real=Outlets.publish, count=itertools.count(1)):
    return 1 / 0 if next(count) == 4 else real(self, row)

def measure(self, received, stamp, y, message, real=Stream.measure):
    return 1 / 0 if y[0] == 77 else real(self, received, stamp, y, message)

DirectReceiver.take, Stream.measure, Outlets.publish = take, measure, publish
raise SystemExit(main())
"""
COMMAND = [sys.executable, "-c", NODE]


@contextmanager
def backlog(folder):
    (folder / "stall").touch()
    yield
    (folder / "stall").unlink()


def test_only_a_failed_step_costs_the_history_and_none_the_other_messages(spawn, data, same, tmp_path):
    node = spawn(command=COMMAND, republish=True).connect()
    with backlog(tmp_path):
        node.send(data, range(10))
        node.measure(66, data.start + 10 * data.T)
        node.send(data, range(10, 20))
        node.measure(77, data.start + 20 * data.T)
        node.send(data, range(20, 30))
    same(node.table(29)[1], np.vstack([np.delete(data.expected(20), 3, axis=0), data.expected(30, 20)]))
    node.says("Left out a message on /odom after ZeroDivisionError")
    node.says("Starting afresh after ZeroDivisionError")
