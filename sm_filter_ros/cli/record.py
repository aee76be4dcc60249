"""`sm-filter record`."""

import errno
import os
import shlex
import sys
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING, TypeVar

from sm_filter_ros.cli.printing import say
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.jobs.targets import check_target
from sm_filter_ros.node.player import ros_node
from sm_filter_ros.node.recorder.answers import unanswering
from sm_filter_ros.node.recorder.experiment import FIRST_SHARE, SETTLING_TIMES, Probe
from sm_filter_ros.node.recorder.kinds import Kind, kind_by_name
from sm_filter_ros.node.recorder.orders import InputOrder, Orders, SensorLimit
from sm_filter_ros.node.recorder.pilot import Pilot
from sm_filter_ros.node.recorder.schedule import Range
from sm_filter_ros.signals.names import Signal

if TYPE_CHECKING:
    from sm_filter_ros.node.recorder.driving import Drive

PLAN = "plan.txt"  # with a third file in it, no other command takes the bag for a result to replace

_Value = TypeVar("_Value")


def execute(arguments: Namespace) -> None:
    """Check, ask, drive, and say what to run next."""
    orders, share = _orders(arguments), arguments.probe or FIRST_SHARE
    _check_bag(arguments.target)
    with ExitStack() as until_the_end, ros_node(f"sm_filter_record_{os.getpid()}") as node:
        from sm_filter_ros.node.recorder.driving import Drive
        from sm_filter_ros.node.recorder.plan import plan_of
        from sm_filter_ros.node.recorder.robot import Robot

        robot = Robot(node, orders)
        _tell(plan := plan_of(robot, orders, share, arguments.target))
        if not arguments.yes:
            _ask()
            _check_bag(arguments.target)
            robot.check_again()
            agreed, plan = plan, plan_of(robot, orders, share, arguments.target)
            _tell_changes(agreed, plan)
        drive = Drive(robot, Pilot(robot.actuators, robot.feedback, robot.duration, share=share))
        until_the_end.enter_context(drive.catching_signals())
        drive.record(arguments.target, _Progress(arguments, drive))
        ending = _ending(arguments, drive)
        with suppress(OSError):
            (arguments.target / PLAN).write_text(f"{plan}\n{ending}\n", "utf-8", "backslashreplace")
        _tell(ending)
    if isinstance(drive.failure, SmFilterError):
        raise SmFilterError(f"Stopped early. {drive.failure}")
    if drive.failure:
        raise SmFilterError(f"Stopped early by {drive.failure!r}.") from drive.failure
    if drive.interrupted:
        raise KeyboardInterrupt


def _orders(arguments: Namespace) -> Orders:
    _check_signals(arguments)
    inputs = _input_orders(arguments)
    _for_each_input(arguments.rooms, len(inputs), "rooms", "--room")
    return Orders(
        inputs=inputs,
        outputs=arguments.outputs,
        limits=[SensorLimit(_limited(signal, arguments), *ends) for signal, *ends in arguments.limits],
        rooms=arguments.rooms,
        lengths=arguments.lengths,
        robots=arguments.robots,
        stamp=arguments.stamp,
        duration=arguments.duration,
    )


def _input_orders(arguments: Namespace) -> list[InputOrder]:
    inputs = arguments.inputs
    if len(arguments.ranges) != len(inputs):
        raise SmFilterError(
            f"There are {len(inputs)} inputs and {len(arguments.ranges)} ranges. Give each -u its --range."
        )
    rests = _for_each_input(arguments.rests or [], len(inputs), "rest values", "--rest")
    kinds = _for_each_input([Kind(word) for word in arguments.kinds], len(inputs), "kinds", "--kind")
    orders = []
    for signal, (low, high), rest, kind in zip(inputs, arguments.ranges, rests, kinds, strict=True):
        own = Range.checked(signal.source, low, high, rest, kind or _kind_to_expect(signal))
        orders.append(InputOrder(signal=signal, range=own, kind=kind, rest_given=rest is not None))
    if not any(each.range.moves for each in orders):
        raise SmFilterError("No input has room to move. Give a --range whose LOW is below its HIGH.")
    return orders


def _kind_to_expect(signal: Signal) -> Kind:
    """Before the robot is asked. An array's controller may yet say that an entry is a position."""
    return Kind.POSITION if signal.steps[-1][1] is not None else kind_by_name(signal)


def _for_each_input(given: list[_Value], count: int, noun: str, option: str) -> list[_Value | None]:
    if len(given) not in (0, 1, count):
        raise SmFilterError(
            f"There are {count} inputs and {len(given)} {noun}. Give {option} once for all, or once for each "
            "input."
        )
    return [given[j % len(given)] if given else None for j in range(count)]


def _limited(signal: Signal, arguments: Namespace) -> Signal:
    """The sensor that a limit is on."""
    if signal.topic is None:
        named: list[Signal] = [each for each in arguments.outputs if each.label == signal.field]
        if len(named) == 1:
            return named[0]
    if not (signal.topic or "").startswith("/"):
        raise SmFilterError(f"--limit takes /topic:field.path or the name of one -y, not {signal.source!r}.")
    if signal.topic in {each.topic for each in arguments.inputs}:
        raise SmFilterError(f"{signal.topic} is a command, which --range bounds. --limit is for a sensor.")
    return signal


def _check_signals(arguments: Namespace) -> None:
    for signal in (*arguments.inputs, *arguments.outputs):
        if not (signal.topic or "").startswith("/"):
            raise SmFilterError(f"-u and -y must be /topic:field.path, not {signal.source!r}.")
    if both := {signal.topic for signal in arguments.inputs} & {signal.topic for signal in arguments.outputs}:
        raise SmFilterError(f"{both.pop()} is given as a command and as a sensor. Check -u and -y.")


def _check_bag(target: Path) -> None:
    if target.exists() and not (target.is_dir() and not any(target.iterdir())):
        raise SmFilterError(f"{target} exists, and a recording replaces nothing. Choose another name.")
    check_target(target, [], bag=True)


def _tell_changes(agreed: str, plan: str) -> None:
    """A joint may have been moved while the question was open."""
    if changed := [line for line in plan.splitlines() if line not in agreed.splitlines()]:
        _tell("\n".join(["Measured again:", *changed]))


def _ask() -> None:
    _tell("Start? [y/N]")
    try:
        answer = sys.stdin.readline() if sys.stdin else ""
    except (OSError, UnicodeError):
        answer = ""
    if not answer:
        raise SmFilterError("There is no terminal to ask on, so nothing was sent. Give --yes to go ahead.")
    if answer.strip().lower() not in ("y", "yes"):
        raise SmFilterError("Not confirmed, so nothing was sent.")


def _tell(text: str) -> None:
    """Print, unless the terminal has gone: the bag must be finished all the same."""
    try:
        say(text)
    except OSError as error:
        for stream in (sys.stdout, sys.stderr) if error.errno == errno.EIO else (sys.stdout,):
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


class _Progress:
    """A line for each tenth of the run, and for each input that has been probed."""

    def __init__(self, arguments: Namespace, drive: "Drive") -> None:
        self._inputs, self._drive = arguments.inputs, drive
        self._tenth = -1
        self._told: set[int] = set()

    def __call__(self) -> None:
        experiment, elapsed = self._drive.pilot.experiment, self._drive.elapsed
        for j, probe in list(experiment.probes.items()):
            if probe.final and j not in self._told and not self._drive.failure:
                self._told.add(j)
                _tell(f"  {_finding(self._inputs[j].source, probe)}")
        if (tenth := min(int(10 * elapsed / experiment.duration), 10)) > self._tenth:
            self._tenth = tenth
            stage = "finding the settling time" if experiment.probing else "stepping"
            _tell(f"  {10 * tenth:3d}%  {elapsed:.0f} of {experiment.duration:g} s, {stage}")


def _finding(name: str, probe: Probe) -> str:
    if (response := probe.slowest) is None:
        return f"No sensor has been seen to follow {name}, so its steps do not grow."
    what = "integrates, or is slow; its rate settles" if response.integrates else "settles"
    reverse = " It goes against the command." if response.gain < 0 else ""
    return f"The response to {name} {what} in about {response.settling:.2g} s.{reverse}"


def _distances(pilot: Pilot) -> list[str]:
    lines = []
    for room in pilot.rooms:
        if (axis := room.axes[0]).actuator.promised and axis.answered:
            furthest = f"{room.furthest:.2f} {axis.gauge.unit}".strip()
            lines.append(
                f"By {axis.sensor.name} it went up to {furthest} from its start, and ended "
                f"{room.distance:.2f} from it."
            )
    return lines


def _ending(arguments: Namespace, drive: "Drive") -> str:
    pilot, experiment, target = drive.pilot, drive.pilot.experiment, arguments.target
    lines = [f"Sent the rest value, and wrote {target} after {drive.elapsed:.1f} s.", *_distances(pilot)]
    for sensor in unanswering(pilot.sensors, experiment.probes):
        lines.append(f"WARNING: {sensor.name} has not been seen to follow any command.")
    responses = [probe.slowest for probe in experiment.probes.values()]
    needed = SETTLING_TIMES * max((each.settling for each in responses if each), default=0)
    if needed > drive.elapsed:
        lines.append(f"That is short for this plant: a good log would take --duration {needed:.0f}.")
    path = os.path.join(os.curdir, target) if str(target).startswith("-") else str(target)  # noqa: PTH118
    words = ["sm-filter", "fit", path]
    for signal, own in zip(arguments.inputs, experiment.ranges, strict=True):
        words += ["-u", str(signal)] * own.moves
    for signal in arguments.outputs:
        words += ["-y", str(signal)]
    return "\n".join([*lines, "Next:", "  " + shlex.join([*words, "-o", f"{path}.smf"])])
