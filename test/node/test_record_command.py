"""`sm-filter record` against a simulated base, each in a process of its own.

The runs mostly wait, so a test has several going at once.
"""

import itertools
import json
import os
import pty
import resource
import shlex
import signal
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from sm_filter_ros.cli.arguments import build_parser
from sm_filter_ros.cli.main import main
from sm_filter_ros.errors import LogError
from sm_filter_ros.logs.bags.bag import open_bag
from sm_filter_ros.logs.bags.signals import read_bag
from sm_filter_ros.logs.bags.writer import check_replaceable

PATIENCE = 90
ROOM = 0.675  # m, as the plan promises for ±0.3 m/s
ARRAY = "std_msgs/Float64MultiArray"
SPEED = "-y speed=NS/odom:twist.twist.linear.x"
FORWARD = f"-u NS/cmd:linear.x --range -0.3 0.3 {SPEED}"
MAIN = "\nfrom sm_filter_ros.cli.main import main\nraise SystemExit(main())"
# Cyclone DDS's timestamps, from a recorder that is slow to take; and an rclpy without its private parts.
CYCLONE = """
import time
from sm_filter_ros.node.internals import DirectReceiver
from sm_filter_ros.node.recorder import driving

take, driving._POLL = DirectReceiver.take, 1.0
DirectReceiver.take = lambda *given: (found := take(*given)) and (*found[:2], time.time_ns())
"""
PUBLIC_ONLY = """
from sm_filter_ros.node import internals

internals.import_module = lambda name: __import__("no_longer_" + name)
"""
_numbers = itertools.count()
# Scenes that ran in one domain would all discover each other, which can hold a sensor up for over a second.
_domains = itertools.cycle(range(215, 233))  # these lie above Linux's ephemeral ports


class Scene:
    """A base and a recorder, in a domain and a namespace of their own. NS stands for that."""

    def __init__(self, folder, kinds="geometry_msgs/Twist", *modes):
        self.namespace = f"/robot{os.getpid()}_{next(_numbers)}"
        self.bag, self._log = folder / f"{self.namespace[1:]} bag", folder / f"{self.namespace[1:]}.log"
        self._processes, self._environment = [], os.environ | {"ROS_DOMAIN_ID": str(next(_domains))}
        self.base = self.simulate(self._log, kinds, *modes)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self._processes:
            with process:
                process.kill()

    def start(self, arguments, **streams):
        streams = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE, **streams}
        command = [sys.executable, *arguments]
        self._processes.append(subprocess.Popen(command, text=True, env=self._environment, **streams))
        return self._processes[-1]

    def simulate(self, log, kinds, *modes):
        process = self.start([Path(__file__).with_name("record_base.py"), self.namespace, log, kinds, *modes])
        assert "ready\n" in process.stdout  # the middleware may print before it
        return process

    def record(self, line, prelude="", **streams):
        words = line.replace("NS", self.namespace).split()
        self.recorder = self.start(
            [
                *(["-c", prelude + MAIN] if prelude else ["-m", "sm_filter_ros.cli"]),
                "record",
                *words,
                "-o",
                self.bag,
            ],
            **streams,
        )

    def change(self, mode):
        print(mode, file=self.base.stdin, flush=True)

    def commands(self, topic="cmd"):
        lines = map(json.loads, self._log.read_text().split("\n")[:-1])
        return [line for line in lines if line["topic"] == topic]

    def furthest(self):
        return max(line["distance"] for line in self.commands())

    def largest(self):
        return max(abs(line["values"][0]) for line in self.commands())

    def await_motion(self, beyond=0.0):
        deadline = time.monotonic() + PATIENCE
        while not any(abs(value) > beyond for line in self.commands() for value in line["values"]):
            assert self.recorder.poll() is None, self.recorder.stderr.read()
            assert time.monotonic() < deadline
            time.sleep(0.02)

    def ends(self, code, words="", answer=None):
        out, error = self.recorder.communicate(answer, PATIENCE)
        assert (self.recorder.returncode, words in error, "Traceback" in error) == (code, True, False), error
        return out

    def refuses(self, words, answer=None):
        out = self.ends(1, words, answer)
        assert not self.bag.exists()
        assert not any(any(line["values"]) for line in self.commands())
        return out

    def rests(self, *values, topic="cmd"):
        """The base was left at rest, and the bag is whole and ends so too."""
        assert [line["values"] for line in self.commands(topic)[-3:]] == [list(values)] * 3
        with open_bag(self.bag) as bag:
            assert len(list(bag.messages())) > 25
            assert bag.notes == []
        assert not list(self.bag.parent.glob(f".{self.bag.name}*"))


def next_command(out):
    return build_parser().parse_args(shlex.split(out.splitlines()[-1])[1:])


def together(*runs, at_once=4):
    with ThreadPoolExecutor(at_once) as pool:
        for result in [pool.submit(*run) for run in runs]:
            result.result()


def test_arrivals_are_right_without_the_middlewares_help(tmp_path):
    def run(prelude):
        with Scene(tmp_path) as scene:
            scene.record(f"{FORWARD} --duration 2 --yes", prelude)
            fit = next_command(scene.ends(0))
            scene.rests(0, 0)
        steps = np.diff(read_bag(fit.logs[0], fit.inputs, fit.outputs, []).outputs[0].received)
        assert len(steps) > 20 and np.mean(steps < 0.2 * steps.mean()) < 0.25

    together((run, CYCLONE), (run, PUBLIC_ONLY))


def test_whole_runs(tmp_path):
    def stamped_twist():
        with Scene(tmp_path, "geometry_msgs/TwistStamped", "idle_rival", "clock") as scene:
            inputs = "-u NS/cmd:twist.linear.x --range -1e-1 0.3 -u NS/cmd:twist.angular.z --range -1 1"
            scene.record(f"{inputs} {SPEED} --duration 2 --yes")
            out = scene.ends(0)
            scene.rests(0, 0)
        speeds, turns = zip(*(line["values"] for line in scene.commands()), strict=True)
        assert -0.1 <= min(speeds) < 0 < max(speeds) <= 0.3
        assert -1 <= min(turns) < 0 < max(turns) <= 1
        assert len(speeds) > 40
        assert {line["stamp"] for line in scene.commands()} == {7 * 10**9}
        assert "100%" in out or " 90%" in out
        fit = next_command(out)
        recording = read_bag(fit.logs[0], fit.inputs, fit.outputs, [])
        assert set(recording.inputs[0].values) >= set(speeds)
        assert len(recording.outputs[0].values) > 20
        with pytest.raises(LogError):  # as `run -o` would ask
            check_replaceable(scene.bag)

    def two_topics_after_asking():
        with Scene(tmp_path, "std_msgs/Float64,std_msgs/Float64") as scene:
            inputs = "-u NS/cmd:data --range 0.4 0.8 --rest 0.1 -u NS/cmd2:data --range -1 1 --rest 0.2"
            scene.record(f"{inputs} {SPEED} --duration 1.5")
            assert "NOT BALANCED" in scene.ends(0, answer="y\n")
            scene.rests(0.1)
            scene.rests(0.2, topic="cmd2")
        values = [value for value, _ in itertools.groupby(line["values"][0] for line in scene.commands())]
        assert (values[0], values[-1]) == (0.4, 0.1)
        assert all(0.4 <= value <= 0.8 for value in values[:-1])

    def array_with_a_joint_that_stays():
        with Scene(tmp_path, "std_msgs/Float64MultiArray", "joints=left,right") as scene:
            inputs = "-u NS/cmd:data[0] --range -1 1 -u NS/cmd:data[1] --range 0 0"
            scene.record(f"{inputs} -y NS/joint_states:velocity[left] --duration 1 --yes")
            assert "data[1]" not in scene.ends(0).splitlines()[-1]
            scene.rests(0, 0)
        assert {line["values"][1] for line in scene.commands()} == {0}

    def closed_output():
        with Scene(tmp_path, "sensor_msgs/JointState") as scene:
            reading, writing = os.pipe()
            line = f"-u NS/cmd:velocity[left] --range -1 1 {SPEED} --duration 1 --yes"
            scene.record(line, stdout=writing)
            os.close(reading)
            os.close(writing)
            scene.ends(0)
            scene.rests(0)
        assert max(line["values"] for line in scene.commands()) > [0]

    together([stamped_twist], [two_topics_after_asking], [array_with_a_joint_that_stays], [closed_output])


def test_however_it_ends_the_base_rests_and_the_bag_is_whole(tmp_path):
    def signalled(number):
        with Scene(tmp_path) as scene:
            terminal, screen = pty.openpty()
            scene.record(f"{FORWARD} --yes", stdout=screen)
            os.close(screen)
            scene.await_motion()
            os.close(terminal)
            for _ in range(4):
                scene.recorder.send_signal(number)
                time.sleep(0.05)
            scene.ends(130)
            scene.rests(0, 0)

    def upset(mode, words):
        with Scene(tmp_path) as scene:
            scene.record(f"{FORWARD} --yes")
            scene.await_motion()
            scene.change(mode)
            fit = next_command(scene.ends(1, words))
            if mode != "deaf":
                scene.rests(0, 0)
        assert read_bag(fit.logs[0], fit.inputs, fit.outputs, []).inputs[0].values[-1] == 0

    together(
        *([signalled, number] for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP, signal.SIGTSTP)),
        [upset, "mute", "has been silent"],
        [upset, "nan", "has been silent"],
        [upset, "rival", "Another publisher is sending"],
        [upset, "deaf", "Nothing subscribes"],
    )


def test_it_refuses_before_anything_moves(tmp_path):
    def refused(line, words, base=(), answer=None):
        with Scene(tmp_path, *base) as scene:
            scene.record(line)
            out = scene.refuses(words, answer)
            assert ("-0.3 to 0.3" in out) == (answer is not None)

    twist, array = "geometry_msgs/Twist", "std_msgs/Float64MultiArray"
    one_joint = "-u NS/cmd:data[0] --range -1 1 --yes"
    together(
        [refused, f"{FORWARD} --yes", "Nothing subscribes", (twist, "deaf")],
        [refused, f"{FORWARD} --yes", "is silent", (twist, "mute")],
        [refused, f"{FORWARD} --yes", "Another publisher is sending", (twist, "rival")],
        [refused, f"{one_joint} {SPEED}", "does not answer", (array, "unanswering")],
        [refused, FORWARD, "Not confirmed", (), "\n"],
        [refused, FORWARD, "no terminal", (), ""],
        [refused, f"{one_joint} {SPEED}", "for the joints left, right", (array, "joints=left,right")],
        [refused, f"{one_joint} -y NS/joint_states:velocity[left]", "reports 2", (array,)],
    )


def test_it_watches_where_the_robot_goes(tmp_path):
    def backup_limit():
        with Scene(tmp_path, "geometry_msgs/Twist", "quiet", "backup_limit") as scene:
            scene.record(f"{FORWARD} --duration 15 --yes")
            out, error = scene.recorder.communicate(timeout=PATIENCE)
            scene.rests(0, 0)
        assert "stays within 0.675 m" in out
        assert error == "" or "backing up" in error or "both ways" in error
        assert scene.furthest() < ROOM

    def weak_reverse():
        with Scene(tmp_path, "geometry_msgs/Twist", "quiet", "weak_reverse") as scene:
            scene.record(f"{FORWARD} --room 0.6 --duration 15 --yes")
            assert "stays within 0.6 m" in scene.ends(0)
        assert (scene.furthest() < 0.6, scene.largest() > 0.15) == (True, True)

    def acceleration():
        with Scene(tmp_path, "geometry_msgs/Accel", "quiet", "free") as scene:
            scene.record(f"{FORWARD} --duration 12 --yes")
            assert "ends with braking" in scene.ends(0)
            scene.rests(0, 0)
        assert (scene.furthest() < ROOM, abs(scene.commands()[-1]["speed"]) < 0.05) == (True, True)

    def no_answer(mode, words):
        with Scene(tmp_path, "geometry_msgs/Twist", "quiet", mode) as scene:
            scene.record(f"{FORWARD} --duration 10 --yes")
            scene.ends(1, words)
            scene.rests(0, 0)
        assert scene.largest() == 0.075

    def sticks():
        with Scene(tmp_path, "geometry_msgs/Twist", "quiet") as scene:
            scene.record(f"{FORWARD} --yes")
            scene.await_motion(beyond=0.15)
            scene.change("stuck")
            scene.ends(1, "sensor")
            scene.rests(0, 0)
        assert scene.furthest() < ROOM

    def limit():
        with Scene(tmp_path, "geometry_msgs/Twist", "quiet") as scene:
            scene.record(f"{FORWARD} --limit NS/joint_states:velocity[left] -inf 0.05 --yes")
            scene.ends(1, "outside its --limit")
            scene.rests(0, 0)

    def full_disk():
        with Scene(tmp_path) as scene:
            scene.record(f"{FORWARD} --yes")
            scene.await_motion()
            resource.prlimit(scene.recorder.pid, resource.RLIMIT_FSIZE, (300_000, 300_000))
            scene.ends(1, "The disk is full")
            scene.rests(0, 0)

    together(
        *([run] for run in (backup_limit, weak_reverse, acceleration, sticks)),
        [no_answer, "constant", "does not follow"],
        [no_answer, "reversed", "is reversed"],
        [limit],
        [full_disk],
        at_once=8,
    )


def test_what_it_cannot_confirm_it_refuses_until_the_user_vouches(tmp_path, data):
    left = "-u NS/cmd:data[0] --range -0.5 1.5"
    stamped = f"-u NS/cmd:twist.linear.x --range -0.3 0.3 {SPEED}"

    def refused_then_vouched(scene, line, words, vouching):
        scene.record(f"{line} --yes")
        scene.refuses(words)
        assert scene.commands() == []
        scene.record(f"{line} {vouching} --duration 1 --yes")
        scene.ends(0)

    def late_controller():
        with Scene(tmp_path, ARRAY, "late", "joints=left,right") as scene:
            scene.record(f"{left} {SPEED} --yes")
            scene.refuses("give --length 1")
            scene.change("discovered")
            scene.record(f"{left} {SPEED} --length 1 --yes")
            scene.refuses("for the joints left, right")

    def renamed_filter():
        with Scene(tmp_path, "geometry_msgs/TwistStamped", "deaf") as scene:
            settings = "-r __node:=smoother -r /cmd_vel:=NS/cmd -r /odom:=NS/odom -p autostart:=true"
            words = [*settings.replace("NS", scene.namespace).split(), "-p", f"model:={data.path}"]
            node = scene.start(["-m", "sm_filter_ros.node.main", "--ros-args", *words])
            assert any("Active" in line for line in node.stderr)
            scene.record(f"{stamped} --yes")
            scene.refuses("/smoother may only listen")

    def estimator():
        with Scene(tmp_path, "geometry_msgs/Twist", "deaf") as scene:
            scene.simulate(tmp_path / "listener.log", "geometry_msgs/Twist", "listener", "estimator")
            refused_then_vouched(scene, FORWARD, "--robot", "--robot listener")

    def multiplexer():
        with Scene(tmp_path) as scene:
            scene.simulate(tmp_path / "multiplexer.log", "geometry_msgs/Twist", "listener", "multiplexer")
            scene.record(f"{FORWARD.replace('/cmd', '/cmd_in')} --duration 1 --yes")
            scene.ends(0)
        sent = [line["values"][0] for line in scene.commands()]
        assert abs(next(filter(None, sent))) == 0.075  # later ones grow if so short a probe sees its answer

    def clock_behind():
        with Scene(tmp_path, "geometry_msgs/TwistStamped", "behind") as scene:
            refused_then_vouched(scene, stamped, "--stamp sensor", "--stamp sensor")
        assert max(line["stamp"] for line in scene.commands()) / 1e9 == pytest.approx(
            time.time() - 3600, abs=600
        )

    def unknown_kind():
        with Scene(tmp_path, "std_msgs/Float64", "arm") as scene:
            line = "-u NS/cmd:data --range -0.5 1.5 -y NS/joint_states:position[left]"
            refused_then_vouched(scene, line, "--kind", "--kind position --rest 1.2")
        assert scene.commands()[0]["values"] == [1.2]

    def multi_interface_controller():
        with Scene(tmp_path, ARRAY, "joint=left", "interface_names=position,velocity") as scene:
            scene.record(f"{left} {SPEED} --yes")
            scene.refuses("2 interfaces of the joint left")

    def position_controller():
        with Scene(tmp_path, ARRAY, "arm", "joints=left,right", "interface_name=position") as scene:
            held = "-u NS/cmd:data[1] --range 0 0"
            scene.record(f"{left} {held} -y NS/joint_states:position[left] --yes")
            while not any(line["values"][0] < 0.9 for line in scene.commands()):
                assert scene.recorder.poll() is None, scene.recorder.stderr.read()
                time.sleep(0.02)
            scene.recorder.send_signal(signal.SIGINT)
            scene.ends(130)
        moved, still = np.array([line["values"] for line in scene.commands()]).T
        assert (moved[0], moved[-1], still[0]) == pytest.approx((1.2, moved[0], -0.7), abs=0.06)
        assert np.ptp(still) == 0
        assert len(set(moved[-70:])) > 20

    runs = late_controller, renamed_filter, estimator, multiplexer, clock_behind, unknown_kind
    together(*([run] for run in (*runs, multi_interface_controller, position_controller)), at_once=8)


@pytest.mark.parametrize(
    ("line", "code", "words"),
    [
        ("-u /u:data --range 1 2", 1, "--rest"),
        ("-u /u:data --range 1 -1", 1, "lower first"),
        ("-u /u:data --range 0 0", 1, "room to move"),
        ("-u /u:data --range nan 1", 2, "finite"),
        ("-u /u:data --range -1 1 --rest inf", 2, "finite"),
        ("-u /u:data --range -1 1 --duration 0", 2, "positive"),
        ("-u /u:data", 2, "--range"),
        ("-u /u:data --range -1 1 -u /v:data", 1, "2 inputs and 1 ranges"),
        ("-u /u:data --range -1 1 --rest 0 --rest 1", 1, "2 rest values"),
        ("-u /u:data --range -1 1 --room 0", 2, "positive distance"),
        ("-u /u:data --range -1 1 --room 1 --room 2", 1, "2 rooms"),
        ("-u /u:data --range -1 1 --limit /y:data 1 0", 2, "LOW HIGH"),
        ("-u /u:data --range -1 1 --limit speed 0 1", 1, "name of one -y"),
        ("-u /u:data --range -1 1 --limit /u:data 0 1", 1, "is for a sensor"),
        ("-u throttle --range -1 1", 1, "/topic:field.path"),
        ("-u /y:data --range -1 1", 1, "as a command and as a sensor"),
        ("-u /u:data --range -1 1 -o old", 1, "replaces nothing"),
        ("-u /u:data --range -1 1 -o no/bag", 1, "does not exist"),
    ],
)
def test_bad_arguments(line, code, words, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    Path("old").mkdir()
    Path("old/metadata.yaml").write_text("written_by: sm_filter_ros")
    assert main(["record", "-y", "/y:data", "-o", "bag", "--yes", *line.split()]) == code
    assert words in capsys.readouterr().err
    assert [path.name for path in tmp_path.rglob("*")] == ["old", "metadata.yaml"]
