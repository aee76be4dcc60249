"""A rig that drives the installed node, in a process of its own, over DDS."""

import itertools
import shutil
import signal
import subprocess
import sys
import threading
import time
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import rclpy
import yaml
from diagnostic_msgs.msg import DiagnosticArray
from geometry_msgs.msg import TwistStamped
from lifecycle_msgs.msg import Transition
from lifecycle_msgs.srv import ChangeState, GetState
from nav_msgs.msg import Odometry
from rcl_interfaces.srv import SetParameters
from rclpy.executors import SingleThreadedExecutor
from rclpy.parameter import Parameter
from sensor_msgs.msg import JointState

from sm_filter_ros import Filter, fit
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.model.model import Source
from sm_filter_ros.node.parameters import PARAMETERS
from sm_filter_ros.node.player import ros_node

PERIOD = 0.05
T = round(PERIOD * 1e9)
START = 1_700_000_000 * 10**9
PATIENCE = 15.0
SOURCE = Source(
    inputs=("/cmd_vel:twist.linear.x",),
    outputs=("speed=/odom:twist.twist.linear.x",),
    types={"/cmd_vel": "geometry_msgs/msg/TwistStamped", "/odom": "nav_msgs/msg/Odometry"},
)
_numbers = itertools.count()


def wait_until(condition, describe=lambda: ""):
    deadline = time.monotonic() + PATIENCE
    while not (result := condition()):
        assert time.monotonic() < deadline, f"timed out. {describe()}"
        time.sleep(0.005)
    return result


def executable(name):
    beside = Path(sys.executable).with_name(name)
    return shutil.which(name) if not beside.exists() else str(beside)


class Peer:
    """The rest of the robot: publishers, subscribers and service clients."""

    until = staticmethod(wait_until)

    def __init__(self, context):
        self.node = rclpy.create_node(
            f"peer_{next(_numbers)}", context=context, start_parameter_services=False
        )
        self._executor = SingleThreadedExecutor(context=context)
        self._executor.add_node(self.node)
        self._running, self._clients = True, {}
        self._thread = threading.Thread(target=self._spin, daemon=True)
        self._thread.start()

    def _spin(self):
        while self._running:
            self._executor.spin_once(timeout_sec=0.1)

    def close(self):
        self._running = False
        self._executor.wake()
        self._thread.join()
        self._executor.shutdown()
        self.node.destroy_node()

    def collect(self, kind, topic):
        messages = []
        self.node.create_subscription(kind, topic, lambda message: messages.append(message), 2000)
        return messages

    def call(self, kind, name, *, new_client=False, **fields):
        if new_client or name not in self._clients:
            self._clients[name] = self.node.create_client(kind, name)
            wait_until(self._clients[name].service_is_ready, lambda: f"no service {name}")
        replies, asked = [], time.monotonic()

        def answered():
            # Fast DDS drops the reply to a client that it has not discovered yet. A query can be sent again.
            if not replies or (kind is GetState and time.monotonic() > asked + len(replies)):
                replies.append(self._clients[name].call_async(kind.Request(**fields)))
            return next((reply for reply in replies if reply.done()), None)

        return wait_until(answered, lambda: f"no reply from {name}").result()


class Rig:
    """The node's process, and what it publishes."""

    def __init__(self, peer, folder, arguments, *, namespace="", env=None, command=None):
        self.name = f"{namespace}/sm_filter"
        self._log, self._read_from = folder / f"node{next(_numbers)}.log", 0
        command = command or [executable("sm_filter_node")]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                [*command, "--ros-args", "-r", f"__ns:={namespace or '/'}", *arguments],
                stdout=log,
                stderr=subprocess.STDOUT,
                env=env,
                cwd=folder,
            )
        self.attach(peer)

    def attach(self, peer):
        self.peer, self._read_from = peer, len(self._log.read_text())
        self.estimates = peer.collect(JointState, f"{self.name}/estimate")
        self._reports = peer.collect(DiagnosticArray, "/diagnostics")

    def close(self):
        if self.process.poll() is None:
            self.process.send_signal(signal.SIGINT)
        try:
            self.process.wait(PATIENCE)
        finally:
            self.process.kill()

    @property
    def log(self):
        return self._log.read_text()[self._read_from :]

    def until(self, condition):
        return wait_until(condition, lambda: f"{len(self.estimates)} estimates. The log:\n{self.log}")

    def says(self, *words):
        """Wait for a line of the log with all the words."""
        self.until(lambda: any(all(word in line for word in words) for line in self.log.splitlines()))

    @property
    def state(self):
        return self.peer.call(GetState, f"{self.name}/get_state").current_state.label

    def change(self, transition):
        named = {"label": transition} if isinstance(transition, str) else {"id": transition}
        return self.peer.call(
            ChangeState, f"{self.name}/change_state", transition=Transition(**named)
        ).success

    def set(self, **values):
        parameters = [Parameter(name, value=value).to_parameter_msg() for name, value in values.items()]
        results = self.peer.call(SetParameters, f"{self.name}/set_parameters", parameters=parameters).results
        return "".join(result.reason for result in results if not result.successful)

    def start(self, **values):
        """Configure and activate."""
        assert self.set(**values) == ""
        assert self.change("configure"), self.log
        assert self.change("activate"), self.log
        return self

    def connect(self, command=TwistStamped, *, prefix="", qos=1000):
        """The node answers a reliable command with a second subscription. While that is being matched,
        Cyclone DDS can keep a message from both."""
        reliable = isinstance(qos, int)
        self.commands = self.publisher(command, f"{prefix}/cmd_vel", qos, subscriptions=2 if reliable else 1)
        self.sensor = self.publisher(Odometry, f"{prefix}/odom", qos)
        return self

    def publisher(self, kind, topic, qos=1000, subscriptions=1):
        """A publisher that the node has discovered, since it answers a client that was announced later."""
        publisher = self.peer.node.create_publisher(kind, topic, qos)
        self.until(lambda: publisher.get_subscription_count() >= subscriptions)
        self.peer.call(GetState, f"{self.name}/get_state", new_client=True)
        return publisher

    def command(self, value, stamp=None):
        message = self.commands.msg_type()
        if isinstance(message, TwistStamped):
            message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        getattr(message, "twist", message).linear.x = float(value)
        self.commands.publish(message)

    def measure(self, value, stamp):
        message = Odometry()
        message.header.stamp.sec, message.header.stamp.nanosec = divmod(stamp, 10**9)
        message.twist.twist.linear.x = float(value)
        self.sensor.publish(message)

    def send(self, data, samples, *, start=START, period=T, pause=0.001):
        """Publish these samples with stamps from one clock, faster than real time."""
        for k in samples:
            self.command(data.u[k], start + k * period)
            self.measure(data.y[k], start + k * period)
            time.sleep(pause)

    def table(self, count, estimates=None):
        """Wait for so many estimates, and return the stamps and columns of all."""
        estimates = self.estimates if estimates is None else estimates
        self.until(lambda: len(estimates) >= count)
        messages = list(estimates)
        stamps = [message.header.stamp.sec * 10**9 + message.header.stamp.nanosec for message in messages]
        return stamps, np.array([message.position for message in messages])

    def diagnostics(self, condition=lambda report: True):
        """Wait for a new report that meets the condition."""
        seen = len(self._reports)

        def found():
            for header, status in (
                (each.header, one) for each in self._reports[seen:] for one in each.status
            ):
                report = {"level": ord(status.level), "message": status.message}
                report["stamp"] = header.stamp.sec * 10**9 + header.stamp.nanosec
                report.update({entry.key: entry.value for entry in status.values})
                if status.name == f"{self.name[1:]}: filter" and condition(report):
                    return report
            return None

        return self.until(found)


@pytest.fixture(scope="session")
def data(tmp_path_factory):
    """A small model in a file, fresh signals for it, and what the library makes of them."""
    u, y, _ = paper_example(900, seed=1, hold=15)
    model = fit(u, y, period=PERIOD, order=3, horizon=8, noise_bound=0.2, names=["speed"], jobs=1)
    model = replace(model, source=SOURCE)
    path = tmp_path_factory.mktemp("model") / "speed.smf"
    model.save(path)
    u, y, z = paper_example(600, seed=2, hold=15)

    def expected(stop, start=0, *, u=u, y=y, model=model, **options):
        return np.column_stack(Filter(model, **options).run(u[start:stop], y[start:stop]))

    return SimpleNamespace(model=model, path=str(path), u=u, y=y, z=z, expected=expected, T=T, start=START)


@pytest.fixture
def peer():
    """A new DDS participant, since an old one takes seconds to discover the successor of a departed one."""
    with ros_node("participant") as participant, closing(Peer(participant.context)) as peer:
        yield peer


@pytest.fixture
def spawn(peer, data, tmp_path):
    """Starts a node from a parameter file. It does not coast unless `silence_timeout` is given."""
    rigs = []

    def spawn(*arguments, key="/**", namespace="", env=None, command=None, **values):
        values = {"model": data.path, "autostart": True, "silence_timeout": 100.0, **values}
        path = tmp_path / f"parameters{len(rigs)}.yaml"
        path.write_text(yaml.safe_dump({key: {"ros__parameters": values}}))
        arguments = ["--params-file", str(path), *arguments]
        rigs.append(Rig(peer, tmp_path, arguments, namespace=namespace, env=env, command=command))
        return rigs[-1]

    yield spawn
    for rig in rigs:
        rig.close()
        assert (rig.process.returncode, "Traceback" in rig.log) == (0, False), rig.log


@pytest.fixture(scope="session")
def _lasting(tmp_path_factory):
    with ros_node("lasting_participant") as participant:
        with closing(Peer(participant.context)) as peer:
            rig = Rig(peer, tmp_path_factory.mktemp("node"), [], namespace="/lasting")
        with closing(rig):
            yield rig


@pytest.fixture
def node(_lasting, data):
    """An unconfigured node, which tests share to save its start-up. Its parameters are as for `spawn`."""
    rig = _lasting
    rig.attach(Peer(rig.peer.node.context))
    defaults = {name: spec.default for name, spec in PARAMETERS.items()}
    assert rig.set(**{**defaults, "model": data.path, "silence_timeout": 100.0, "use_sim_time": False}) == ""
    with closing(rig.peer):
        yield rig
        if rig.state == "active":
            assert rig.change("deactivate")
        if rig.state == "inactive":
            assert rig.change("cleanup")
    assert "Starting afresh after" not in rig.log
    assert "Left out" not in rig.log


@pytest.fixture
def same():
    """Asserts that two tables agree to 1e-9."""
    return lambda actual, expected: np.testing.assert_allclose(actual, expected, rtol=0, atol=1e-9)


@pytest.fixture(scope="session")
def sm_filter():
    """Runs the installed command, and returns what it printed."""

    def run(*arguments):
        command = [executable("sm-filter"), *map(str, arguments)]
        done = subprocess.run(command, capture_output=True, text=True, timeout=200)
        assert done.returncode == 0, done.stderr
        return done.stdout + done.stderr

    return run
