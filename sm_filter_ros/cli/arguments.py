"""The command line's grammar."""

import argparse
import math
import re
from importlib import metadata
from pathlib import Path
from typing import Any, NoReturn

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.names import Signal

SIGNALS = (
    "A SIGNAL is [name=]/topic:field.path in a bag or ULog, such as speed=/odom:twist.twist.linear.x, and "
    "[name=][FILE:]column in a table, by header or by number from 1. [*] stands for all joints, and a "
    "quaternion has .roll, .pitch and .yaw. The same name twice in -y means two sensors of one quantity. "
    "`sm-filter inspect LOG` lists the signals."
)
PERIODS = 1e-7, 1e6  # seconds; times are counted in 64 bits of nanoseconds


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        self.exit(2, f"sm-filter: error: {message}. See `{self.prog} --help`.\n")


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> NoReturn:
        print("sm-filter", metadata.version("sm_filter_ros"))
        parser.exit()


def _signal(text: str) -> Signal:
    try:
        # In the C locale the letters beyond ASCII arrive undecoded.
        return Signal.parse(text.encode(errors="surrogateescape").decode(errors="surrogateescape"))
    except SignalError as error:
        raise argparse.ArgumentTypeError(str(error)) from error


def _number(text: str, low: float, high: float, wanted: str) -> float:
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not low <= value <= high:
        raise argparse.ArgumentTypeError(f"{text!r} is not {wanted}")
    return value


def _seconds(text: str) -> float:
    return _number(text, *PERIODS, f"a positive number of seconds, from {PERIODS[0]:g} to {PERIODS[1]:g}")


def _rate(text: str) -> float:
    return _number(text, 1e-6, 1e6, "a positive number")


def _finite(text: str) -> float:
    return _number(text, -1e300, 1e300, "a finite number")


def _named(text: str) -> tuple[str, str]:
    name, _, value = text.encode(errors="surrogateescape").decode(errors="surrogateescape").rpartition("=")
    return name.strip(), value


def _bandwidth(text: str) -> tuple[str, float]:
    name, hertz = _named(text)
    return name, _number(hertz, 1e-9, 1e9, "a positive frequency in Hz")


def _valid_range(text: str) -> tuple[str, tuple[float, float]]:
    name, limits = _named(text)
    wanted = f"{limits!r} is not LOW:HIGH with LOW below HIGH, such as -5:5, or 0.05: for an open end"
    try:
        low, high = limits.split(":")
        lowest, highest = float(low.strip() or "-inf"), float(high.strip() or "inf")
    except ValueError:
        raise argparse.ArgumentTypeError(wanted) from None
    if not lowest < highest:
        raise argparse.ArgumentTypeError(wanted)
    return name, (lowest, highest)


def _share(text: str) -> float:
    return _number(text, 0.01, 1, "a share from 0.01 to 1")


def _room(text: str) -> float:
    return _number(text, 1e-6, math.inf, "a positive distance")


class _Limit(argparse.Action):
    def __call__(
        self, parser: Any, namespace: argparse.Namespace, values: Any, option_string: Any = None
    ) -> None:
        try:
            signal = _signal(values[0])
            low, high = (_number(text, -math.inf, math.inf, "a number") for text in values[1:])
        except argparse.ArgumentTypeError as error:
            raise argparse.ArgumentError(self, str(error)) from error
        if low >= high:
            raise argparse.ArgumentError(self, f"{low:g} {high:g} is not LOW HIGH")
        namespace.limits = [*namespace.limits, (signal, low, high)]


def _wrap(text: str) -> tuple[str, float]:
    name, turn = _named(text)
    if re.fullmatch(r"2 ?\*? ?(pi|π)", turn.strip(), re.IGNORECASE):
        return name, math.tau
    return name, _number(turn, 0, 1e100, "the length of a turn, such as 2pi, 360 or 65536, or 0 for none")


def _add_signals(
    parser: argparse.ArgumentParser, *, own: bool, truth: bool, driven: bool = False, rate: bool = False
) -> None:
    group = parser.add_argument_group("signals", SIGNALS)
    tail = "; repeat for several" if own else ", in place of the model's own; give all, in order"
    options: dict[str, Any] = {"action": "append", "type": _signal, "metavar": "SIGNAL", "default": []}
    command = "a command, if there is one" if own and not driven else "a command"
    group.add_argument("-u", "--input", dest="inputs", required=driven, help=command + tail, **options)
    group.add_argument("-y", "--output", dest="outputs", required=own, help=f"a sensor{tail}", **options)
    if rate:
        about = "a sensor of the rate per second of the -y with this name, such as a gyro beside an angle"
        named: dict[str, Any] = options | {"metavar": "NAME=SIGNAL"}
        group.add_argument("--rate-sensor", dest="rate_sensors", help=about, **named)
    if truth:
        about = "an output's true value, to check against; one for each output, or named as its output"
        group.add_argument("--truth", dest="truths", help=about, **options)


def _add_time(parser: argparse.ArgumentParser, *, period: bool, source: bool) -> None:
    group = parser.add_argument_group("time", "Each is found from the log unless it is given.")
    if period:
        group.add_argument("--period", type=_seconds, metavar="S", help="seconds between samples")
    group.add_argument("--time", metavar="COLUMN", help="a table's time column")
    group.add_argument(
        "--time-unit", choices=("s", "ms", "us", "ns", "min", "h", "d"), help="that column's unit"
    )
    if source:
        group.add_argument(
            "--time-source", choices=("header", "receive"), help="a bag's stamps or receive times"
        )


def _add_fit(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-(\.?\d|inf)")  # argparse would take -5:5 for an option
    parser.add_argument("logs", nargs="+", type=Path, metavar="LOG", help="bags or tables of the same plant")
    parser.add_argument(
        "-o", dest="target", type=Path, required=True, metavar="MODEL", help="the model to write"
    )
    parser.add_argument("--params", type=Path, metavar="YAML", help="also write the node's parameter file")
    parser.add_argument("--jobs", type=int, metavar="N", help="cores to use (default: all)")
    _add_signals(parser, own=True, truth=True, rate=True)
    _add_time(parser, period=True, source=True)
    group = parser.add_argument_group("settings", "Each is found from the log unless it is given.")
    group.add_argument("--order", type=int, metavar="N", help="past measurements in each predictor")
    group.add_argument("--horizon", type=int, metavar="N", help="the longest prediction, in samples")
    group.add_argument("--delay", type=int, metavar="N", help="samples before a command starts to act")
    group.add_argument(
        "--noise-bound",
        type=float,
        action="append",
        default=[],
        metavar="D",
        help="the largest measurement error; once for all outputs, or once for each",
    )
    group.add_argument(
        "--wrap",
        dest="wraps",
        type=_wrap,
        action="append",
        default=[],
        metavar="[NAME=]TURN",
        help="the turn after which an output starts again, such as 2pi or 360, or 0 for none; once for all "
        "outputs, or for each by name",
    )
    group.add_argument(
        "--bandwidth",
        dest="bandwidths",
        type=_bandwidth,
        action="append",
        default=[],
        metavar="[NAME=]HZ",
        help="the frequency beyond which whatever the commands do not explain is noise; once for all "
        "outputs, or for each by name",
    )
    group.add_argument(
        "--valid-range",
        dest="valid_ranges",
        type=_valid_range,
        action="append",
        default=[],
        metavar="[NAME=]LOW:HIGH",
        help="what a sensor can read, with either end left out for no limit; once for all sensors, or by "
        "name, and then once for each sensor of that name if they differ",
    )
    group = parser.add_argument_group("method")
    group.add_argument("--alpha", type=float, metavar="A", help="safety factor on the margin (default: 1.2)")
    group.add_argument("--gamma", type=float, metavar="G", help="safety factor on the spread (default: 1.1)")
    group.add_argument(
        "--paper",
        action="store_true",
        help="exactly as published; needs --order, --horizon and --noise-bound",
    )
    group.add_argument(
        "--command-timeout",
        type=_seconds,
        metavar="S",
        help="take a command as zero after so long without a message, as the base's watchdog does",
    )


def _add_filtering(parser: argparse.ArgumentParser, target: str, about: str, *, truth: bool) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument(
        "logs",
        nargs="+",
        type=Path,
        metavar="LOG",
        help="a bag, a table, or tables that each hold some signals",
    )
    parser.add_argument("-o", dest="target", type=Path, required=True, metavar=target, help=about)
    parser.add_argument("--estimate", choices=("minimum_variance", "centre"), help="default: the model's own")
    _add_running(parser)
    _add_signals(parser, own=False, truth=truth)
    _add_time(parser, period=False, source=True)


def _add_running(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--mode", choices=("local", "global"), default="local", help="default: local")
    parser.add_argument(
        "--no-adapt",
        dest="adapt",
        action="store_false",
        help="for a plant known to be fixed: flag a change, and do not follow it",
    )
    parser.add_argument("--rates", action="store_true", help="each output's rate per second too")


def _add_export(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("model", type=Path, metavar="MODEL")
    parser.add_argument(
        "-o", dest="target", type=Path, required=True, metavar="FOLDER", help="for NAME.h and NAME.c"
    )
    parser.add_argument(
        "--name", required=True, metavar="NAME", help="begins the files' names and every identifier"
    )
    parser.add_argument(
        "--float32", action="store_true", help="in single precision, if the model can be held in it"
    )
    _add_running(parser)


def _add_record(parser: argparse.ArgumentParser) -> None:
    parser._negative_number_matcher = re.compile(r"-\.?\d|-inf$")  # or -1e-3 would be taken for an option
    parser.add_argument("-o", dest="target", type=Path, required=True, metavar="BAG", help="a new bag")
    _add_signals(parser, own=True, truth=False, driven=True)
    group = parser.add_argument_group("driving")
    group.add_argument(
        "--range",
        dest="ranges",
        type=_finite,
        nargs=2,
        action="append",
        required=True,
        metavar=("LOW", "HIGH"),
        help="what a command may be sent; one for each -u, in order",
    )
    group.add_argument(
        "--rest",
        dest="rests",
        type=_finite,
        action="append",
        metavar="VALUE",
        help="what is sent at the end; once for all inputs, or once for each (default: 0, or where a "
        "position's joint stands)",
    )
    group.add_argument(
        "--duration", type=_seconds, metavar="S", help="default: 2,000 samples, within 60 to 600 s"
    )
    group.add_argument(
        "--probe",
        type=_share,
        metavar="SHARE",
        help="the first steps' share of the range; more for a wide dead band (default: 0.25)",
    )
    group.add_argument("--yes", action="store_true", help="move the robot without asking")
    _add_record_bounds(parser)
    _add_record_vouching(parser)


def _add_record_bounds(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("bounds")
    group.add_argument(
        "--room",
        dest="rooms",
        type=_room,
        action="append",
        default=[],
        metavar="DISTANCE",
        help="how far from its start the robot may go, in m or rad, or inf; once for all inputs, or once for "
        "each (default: 2.25 s at the full command)",
    )
    group.add_argument(
        "--limit",
        dest="limits",
        action=_Limit,
        nargs=3,
        default=[],
        metavar=("SIGNAL", "LOW", "HIGH"),
        help="stop if this sensor, or the -y of this name, reads less or more; repeat for several",
    )


def _add_record_vouching(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("vouching", "For what it cannot confirm by itself, and so refuses.")
    group.add_argument(
        "--kind",
        dest="kinds",
        choices=("velocity", "position", "acceleration", "effort", "other"),
        action="append",
        default=[],
        help="what a command is; once for all inputs, or once for each",
    )
    group.add_argument(
        "--length",
        dest="lengths",
        type=int,
        action="append",
        default=[],
        metavar="N",
        help="the entries that an array command takes; repeat for several arrays",
    )
    group.add_argument(
        "--robot",
        dest="robots",
        action="append",
        default=[],
        metavar="NODE",
        help="the subscriber that obeys the commands; repeat for several",
    )
    group.add_argument(
        "--stamp", choices=("local", "sensor"), help="the clock by which the robot judges a command's stamp"
    )


def build_parser() -> argparse.ArgumentParser:
    """The parser of all commands. `command` names the module that executes one."""
    parser = _Parser(
        prog="sm-filter",
        description="Learn a sensor filter from one recording, and get estimates with bounds.",
        epilog="Start with `sm-filter record` or `sm-filter inspect LOG`, then fit, then report.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, about: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=about, description=f"{about[0].upper()}{about[1:]}.")

    _add_record(command("record", "drive a robot through steps, and record a log to fit"))
    _add_fit(command("fit", "learn a model from logs"))
    run = command("run", "filter a log as the node would")
    _add_filtering(run, "OUT", "OUT.csv, or else a rosbag2", truth=False)
    report = command("report", "write a page that shows whether the filter helps")
    _add_filtering(report, "HTML", "the page to write", truth=True)

    _add_export(command("export", "write the filter as plain C, for a controller or a microcontroller"))

    inspect = command("inspect", "describe a model, or list a log's signals")
    inspect.add_argument("path", type=Path, metavar="MODEL|LOG")
    inspect.add_argument("--json", action="store_true", help="print JSON")
    _add_time(inspect, period=True, source=False)

    play = command("play", "publish a bag, where `ros2 bag` is not installed")
    play.add_argument("log", type=Path, metavar="LOG")
    play.add_argument("--rate", type=_rate, default=1.0, metavar="R", help="speed (default: 1)")
    play.add_argument("--loop", action="store_true", help="start again at the end")
    play.add_argument("--clock", action="store_true", help="publish the bag's time on /clock")
    play.add_argument("--wait-for", metavar="NODE", help="play nothing unless this filter becomes active")

    demo = command("demo", "fit a simulated plant and filter it live")
    demo.add_argument(
        "-o", dest="target", type=Path, default=Path("out/demo"), metavar="FOLDER", help="default: out/demo"
    )
    return parser
