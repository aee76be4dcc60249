"""`sm-filter record`."""

import errno
import os
import shlex
import sys
from argparse import Namespace
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from sm_filter_ros.cli.printing import say
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.jobs.targets import check_target
from sm_filter_ros.node.player import ros_node
from sm_filter_ros.node.recorder.experiment import FIRST_SHARE, SETTLING_TIMES, Experiment, usual_duration
from sm_filter_ros.node.recorder.schedule import REACH, Range

if TYPE_CHECKING:
    from sm_filter_ros.node.recorder.driving import Drive
    from sm_filter_ros.node.recorder.robot import Robot

PLAN = "plan.txt"  # with a third file in it, no other command takes the bag for a result to replace


def execute(arguments: Namespace) -> None:
    """Check, ask, drive, and say what to run next."""
    ranges = _ranges(arguments)
    _check_signals(arguments)
    _check_bag(arguments.target)
    with ExitStack() as until_the_end, ros_node(f"sm_filter_record_{os.getpid()}") as node:
        from sm_filter_ros.node.recorder.driving import Drive
        from sm_filter_ros.node.recorder.robot import Robot

        robot = Robot(node, arguments.inputs, ranges, arguments.outputs)
        periods = [sensor.period for sensor in robot.sensors]
        experiment = Experiment(robot.ranges, periods, arguments.duration or usual_duration(max(periods)))
        plan = _plan(arguments, robot, experiment.duration)
        _tell(plan)
        if not arguments.yes:
            _ask()
            _check_bag(arguments.target)
            robot.check_again()
        drive = Drive(robot, experiment)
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


def _ranges(arguments: Namespace) -> list[Range]:
    inputs, rests = arguments.inputs, arguments.rests or [None]
    if len(arguments.ranges) != len(inputs):
        raise SmFilterError(
            f"There are {len(inputs)} inputs and {len(arguments.ranges)} ranges. Give each -u its --range."
        )
    if len(rests) not in (1, len(inputs)):
        raise SmFilterError(
            f"There are {len(inputs)} inputs and {len(rests)} rest values. Give --rest once for all, or once "
            "for each input."
        )
    ranges = [
        Range.checked(signal.source, low, high, rests[j % len(rests)])
        for j, (signal, (low, high)) in enumerate(zip(inputs, arguments.ranges, strict=True))
    ]
    if not any(each.moves for each in ranges):
        raise SmFilterError("No input has room to move. Give a --range whose LOW is below its HIGH.")
    return ranges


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


def _plan(arguments: Namespace, robot: "Robot", duration: float) -> str:
    lines = [f"This will MOVE the robot for {duration:g} s, and record it in {arguments.target}."]
    for topic in robot.commands:
        nodes = ", ".join(sorted({each.node_name for each in topic.subscribers}))
        lines.append(f"  {topic.name} ({topic.type}), read by {nodes}")
        for j in topic.indices:
            own = robot.ranges[j]
            what = f"steps from {own.low:g} to {own.high:g}" if own.moves else f"stays at {own.low:g}"
            lines.append(f"    {arguments.inputs[j].field} {what}, and is left at {own.rest:g}")
            if own.moves and not own.balanced:
                lines.append(
                    f"      NOT BALANCED: it averages {own.centre:g}, so a base or wheel keeps going"
                )
            elif own.moves and own.velocity:
                lines.append(
                    f"      as a velocity, it goes up to {REACH * own.scale:.2g} (m or rad) and back"
                )
        for attribute, length in topic.message.lengths.items():
            lines.append(f"    {attribute} is sent with exactly {length} entries")
        if rivals := topic.rivals():
            lines.append(f"    it stops if {' or '.join(rivals)} sends here too")
    lines += [f"  {sensor.signal.source} comes at {1 / sensor.period:.3g} Hz" for sensor in robot.sensors]
    lines.append(f"It starts at {FIRST_SHARE:.0%} of the range, one input at a time. Ctrl-C stops it.")
    lines.append(
        "Only the robot's own watchdog covers a kill or a lost link. Keep its emergency stop at hand."
    )
    return "\n".join(lines)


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
        self._tenth, self._probed = -1, 0

    def __call__(self) -> None:
        experiment, elapsed = self._drive.experiment, self._drive.elapsed
        for j, response in list(experiment.responses.items())[self._probed :]:
            self._probed += 1
            name = self._inputs[j].source
            if response is None:
                _tell(f"  No sensor has been seen to follow {name}. Taking 1 s as its settling time.")
            else:
                what = "integrates, or is slow; its rate settles" if response.integrates else "settles"
                _tell(f"  The response to {name} {what} in about {response.settling:.2g} s.")
        if (tenth := min(int(10 * elapsed / experiment.duration), 10)) > self._tenth:
            self._tenth = tenth
            stage = "finding the settling time" if experiment.probing else "stepping"
            _tell(f"  {10 * tenth:3d}%  {elapsed:.0f} of {experiment.duration:g} s, {stage}")


def _ending(arguments: Namespace, drive: "Drive") -> str:
    experiment, target = drive.experiment, arguments.target
    lines = [f"Sent the rest value, and wrote {target} after {drive.elapsed:.1f} s."]
    needed = SETTLING_TIMES * max(
        (each.settling for each in experiment.responses.values() if each), default=0
    )
    if needed > drive.elapsed:
        lines.append(f"That is short for this plant: a good log would take --duration {needed:.0f}.")
    path = os.path.join(os.curdir, target) if str(target).startswith("-") else str(target)  # noqa: PTH118
    words = ["sm-filter", "fit", path]
    for signal, own in zip(arguments.inputs, experiment.ranges, strict=True):
        words += ["-u", str(signal)] * own.moves
    for signal in arguments.outputs:
        words += ["-y", str(signal)]
    return "\n".join([*lines, "Next:", "  " + shlex.join([*words, "-o", f"{path}.smf"])])
