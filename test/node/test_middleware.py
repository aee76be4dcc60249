"""Middleware that gives no arrival times, commands of every QoS, and an rclpy without its private parts."""

import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest
import rclpy
from geometry_msgs.msg import Twist, TwistStamped
from nav_msgs.msg import Odometry
from rclpy.qos import DurabilityPolicy, QoSProfile, ReliabilityPolicy
from rosgraph_msgs.msg import Clock

from sm_filter_ros import Status
from sm_filter_ros.node import internals

TWIST = ["/cmd_vel:linear.x"]
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
BEST_EFFORT = QoSProfile(depth=1000, reliability=ReliabilityPolicy.BEST_EFFORT)

# The real node on Fast DDS, with Cyclone DDS's timestamps. It stands still while the file `stall` exists.
CYCLONE = """
import os, time
from rclpy.impl.implementation_singleton import rclpy_implementation as library

take = library.Subscription.take_message

def take_message(self, kind, raw):
    while os.path.exists("stall"):
        time.sleep(0.001)
    if taken := take(self, kind, raw):
        taken[1]["received_timestamp"] = {received}
        taken[1]["source_timestamp"] += {skews}.get(kind.__name__, 0)
    return taken

library.Subscription.take_message = take_message
"""
PUBLIC_ONLY = """
from sm_filter_ros.node import internals

internals.import_module = lambda name: __import__("no_longer_" + name)
internals.transitions = lambda node, real=internals.transitions: real(object())
"""
# As on Cyclone DDS, the first subscription gets what a latched publisher has kept, though it is volatile.
KEPT_FOR_ALL = """
from rclpy.qos import DurabilityPolicy, QoSProfile
from sm_filter_ros.node.internals import DirectReceiver

def subscribe(self, kind, topic, real=DirectReceiver.subscribe, **options):
    if topic != "/cmd_vel":
        return real(self, kind, topic, **options)
    latched = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
    subscription = real(self, kind, topic, raw=options["raw"], qos_profile=latched)
    subscription.qos_profile = options["qos_profile"]
    return subscription

DirectReceiver.subscribe = subscribe
"""
JAZZY, HUMBLE = "time.time_ns()", "0"
HOUR = 3600 * 10**9


def node_after(prelude):
    return [
        sys.executable,
        "-c",
        f"{prelude}\nfrom sm_filter_ros.node.main import main\nraise SystemExit(main())",
    ]


def tick(clock, now):
    message = Clock()
    message.clock.sec, message.clock.nanosec = divmod(now, 10**9)
    clock.publish(message)


def simulate(node, clock, data, samples):
    """Only the order of these messages tells when a command was given."""
    for k in samples:
        tick(clock, data.start + k * data.T)
        node.measure(data.y[k], data.start + k * data.T)
        node.command(data.u[k])


@pytest.mark.parametrize(
    ("received", "skews"),
    [(JAZZY, {}), (HUMBLE, {}), (JAZZY, dict.fromkeys(["Clock", "Odometry", "Twist"], -HOUR))],
    ids=["time of the take", "zero", "from another computer"],
)
def test_on_cyclone_simulated_time_keeps_the_order_of_a_backlog(spawn, data, same, tmp_path, received, skews):
    command = node_after(CYCLONE.format(received=received, skews=skews))
    node = spawn(command=command, inputs=TWIST, use_sim_time=True).connect(Twist)
    clock = node.publisher(Clock, "/clock")
    for k in range(40):
        simulate(node, clock, data, [k])
        node.table(k + 1)
    for first in range(40, 160, 40):
        (tmp_path / "stall").touch()
        simulate(node, clock, data, range(first, first + 40))
        (tmp_path / "stall").unlink()
        node.table(first + 40)
    same(node.table(160)[1], data.expected(160))


@pytest.mark.parametrize(("received", "skew"), [(JAZZY, HOUR), (HUMBLE, -300_000_000)])
def test_on_cyclone_a_stall_moves_no_command_of_another_computer(spawn, data, tmp_path, received, skew):
    command = node_after(CYCLONE.format(received=received, skews={"Twist": skew}))
    node = spawn(command=command, inputs=TWIST).connect(Twist)
    start = time.monotonic()
    for k in range(20, 65):
        time.sleep(max(start + (k - 20) * data.T / 1e9 - time.monotonic(), 0))
        if k == 35:
            (tmp_path / "stall").touch()
        node.measure(data.y[k], data.start + k * data.T)
        node.command(data.u[k])
    (tmp_path / "stall").unlink()
    assert len(set(data.u[35:64])) > 1
    values, expected = node.table(45)[1], data.expected(65, 20)
    assert (values[15:, 3] == Status.OK).mean() > 0.9
    held = data.expected(65, 20, u=np.where(np.arange(600) < 35, data.u, data.u[35]))
    assert np.abs(values - expected)[15:, 0].mean() < 0.3 * np.abs(held - expected)[15:, 0].mean()


def test_without_rclpys_private_parts_the_node_works_on_its_executor(spawn, data, same):
    node = spawn(command=node_after(PUBLIC_ONLY), inputs=TWIST, use_sim_time=True).connect(Twist)
    node.says("go through its executor")
    clock = node.publisher(Clock, "/clock")
    first, change, stop = 13, 15, 60
    assert list(np.flatnonzero(np.diff(np.ravel(data.u)[first:stop])) + first + 1) == [change]
    # The executor keeps no order among topics. While that matters, the diagnostics confirm each message.
    for k in range(first, stop):
        now = data.start + k * data.T
        tick(clock, now)
        if k <= change + 1:
            node.diagnostics(lambda report, now=now: report["stamp"] == now)
        node.measure(data.y[k], now)
        node.table(k + 1 - first)
        if k in (first, change):
            node.command(data.u[k])
            node.diagnostics(lambda report: float(report["Rate of /cmd_vel (Hz)"]) > 0)
    same(node.table(stop - first)[1], data.expected(stop, first))
    assert not node.change(1)  # configure, while active
    assert all(node.change(step) for step in ("deactivate", "activate"))


def test_overrides_are_found_without_rclpys_private_parts():
    context = rclpy.Context()
    rclpy.init(args=["--ros-args", "-p", "mdoe:=global"], context=context)
    try:
        assert "mdoe" in internals.parameter_overrides(SimpleNamespace(context=context, get_name=lambda: "n"))
    finally:
        context.shutdown()


def subscriptions(node):
    found = node.peer.node.get_subscriptions_info_by_topic("/cmd_vel")
    return {(each.qos_profile.reliability.name, each.qos_profile.durability.name) for each in found}


@pytest.mark.parametrize(("kind", "early"), [(Twist, True), (TwistStamped, True), (TwistStamped, False)])
def test_a_latched_command_is_received_however_old_and_whoever_else_publishes(node, data, same, kind, early):
    first = next(k for k in range(15, 500, 15) if data.u[k] != data.u[k + 15])
    change, start = first + 15, data.start + first * data.T

    def latch():
        node.commands = node.peer.node.create_publisher(kind, "/cmd_vel", LATCHED)
        node.command(data.u[first], start - (HOUR if early else data.T))

    other = node.peer.node.create_publisher(kind, "/cmd_vel", BEST_EFFORT)
    if early:
        latch()
    node.start(inputs=TWIST if kind is Twist else [""])
    if not early:
        latch()
    node.sensor = node.publisher(Odometry, "/odom")
    node.diagnostics(lambda report: "Waiting for /cmd_vel" not in report["message"])
    assert ("RELIABLE", "TRANSIENT_LOCAL") in subscriptions(node)
    for k in range(first, change + 1):
        node.measure(data.y[k], data.start + k * data.T)
    values = node.table(16)[1]
    same(values, data.expected(change + 1, first))
    assert values[-1, 3] == Status.OK

    node.commands = other
    node.command(data.u[change], data.start + change * data.T)
    time.sleep(8 * data.T / 1e9)
    node.measure(data.y[change + 8], data.start + (change + 8) * data.T)
    coasted, y = node.table(24)[1][-2, 0], np.where(np.arange(len(data.y)) > change, np.nan, data.y)
    heard, unheard = (
        data.expected(change + 8, first, u=u, y=y)[-1, 0] for u in (data.u, 0 * data.u + data.u[first])
    )
    assert abs(coasted - heard) < 0.9 * abs(unheard - heard)  # a busy machine delivers it late
    assert "another clock" not in node.diagnostics()["message"]
    assert "lack it" not in node.log


@pytest.mark.parametrize("kept_for_all", [False, True])
def test_a_latched_command_that_may_have_timed_out_is_not_relied_on(request, spawn, data, same, kept_for_all):
    if kept_for_all:
        node = spawn(command=node_after(KEPT_FOR_ALL), autostart=False)
    else:
        node = request.getfixturevalue("node")
    node.commands = node.peer.node.create_publisher(TwistStamped, "/cmd_vel", LATCHED)
    node.command(data.u[30], data.start - HOUR)
    node.start(command_timeout=5)
    node.sensor = node.publisher(Odometry, "/odom")
    node.diagnostics(lambda report: "Waiting for /cmd_vel" not in report["message"])
    for k in range(30, 45):
        node.measure(data.y[k], data.start + k * data.T)
    unknown, relied_on = data.expected(45, 30, u=np.full(45, np.nan)), data.expected(45, 30)
    same(node.table(15)[1], unknown)
    assert np.abs(unknown - relied_on)[:, 0].max() > 0.01


def test_a_reliable_command_is_taken_reliably_and_once(node, data, same):
    node.start().connect()
    node.until(lambda: ("RELIABLE", "VOLATILE") in subscriptions(node))
    node.send(data, range(60))
    same(node.table(60)[1], data.expected(60))
    assert node.diagnostics(lambda report: report["Measurements"] == "60")["Late commands"] == "0"


def test_an_override_is_kept_and_named_where_it_hides_a_latched_command(spawn):
    policies = {"reliability": "best_effort", "durability": "volatile"}
    node = spawn(qos_overrides={"/cmd_vel": {"subscription": policies}})
    node.peer.node.create_publisher(TwistStamped, "/cmd_vel", LATCHED)
    node.says("Waiting for /cmd_vel", "qos_overrides", "latched")
    assert subscriptions(node) == {("BEST_EFFORT", "VOLATILE")}
