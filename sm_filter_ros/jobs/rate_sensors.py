"""The sensors that `--rate-sensor` gives. They are read as further outputs, after those of `-y`."""

from collections.abc import Sequence

from sm_filter_ros.errors import SignalError
from sm_filter_ros.jobs.named import Range, for_sensors
from sm_filter_ros.signals.names import EVERY, Signal


def check_given(outputs: Sequence[Signal], rate_sensors: Sequence[Signal], *, paper: bool) -> None:
    """What can be refused before any log is read."""
    if rate_sensors and paper:
        raise SignalError("--paper takes one sensor of each output. Leave out --rate-sensor, or --paper.")
    for place, signal in enumerate(rate_sensors):
        if signal.label is None:
            raise SignalError(
                f"--rate-sensor {signal} does not say whose rate it measures. Write --rate-sensor "
                f"NAME={signal}, with the name of a -y."
            )
        if any((output.name, output.source) == (signal.name, signal.source) for output in outputs):
            raise SignalError(f"{signal.source} is given both as the output and as its rate. Name another.")
        if signal in rate_sensors[:place]:
            raise SignalError(f"--rate-sensor {signal} is given twice. Give it once.")


def derivatives(read: Sequence[Signal], rate_sensors: Sequence[Signal]) -> list[int]:
    """1 for each signal `read` that is a rate sensor, and otherwise 0. A `[*]` has become several by now."""
    first = len(read)
    for given in reversed(rate_sensors):
        first -= 1
        while _is_entry_of(given, read[first - 1]):
            first -= 1
    names = list(dict.fromkeys(signal.name for signal in read[:first]))
    for signal in read[first:]:
        if signal.name not in names:
            raise SignalError(f"--rate-sensor names {signal.name!r}, but the outputs are {', '.join(names)}.")
    return [0] * first + [1] * (len(read) - first)


def valid_ranges(
    given: Sequence[tuple[str, Range]], names: Sequence[str], orders: Sequence[int]
) -> list[Range | None]:
    """Each sensor's range. A rate sensor has other units, so it shares none with its output's others."""
    ranges, named = for_sensors("--valid-range", given, names), [name for name, _ in given]
    return [
        None if order and named.count(name) <= 1 else limits
        for name, order, limits in zip(names, orders, ranges, strict=True)
    ]


def _is_entry_of(wildcard: Signal, signal: Signal) -> bool:
    before, star, after = wildcard.field.partition(EVERY)
    has_its_field = signal.field.startswith(f"{before}[") and signal.field.endswith(f"]{after}")
    has_its_name = signal.name.startswith(f"{wildcard.name}/")
    return bool(star) and signal.topic == wildcard.topic and has_its_field and has_its_name
