"""Replacing each signal that has `[*]` by one for each joint or index."""

import re
from collections.abc import Callable, Sequence
from dataclasses import replace

from sm_filter_ros.errors import SignalError
from sm_filter_ros.logs.recording import Request
from sm_filter_ros.signals.names import EVERY, Signal

Entries = Callable[[Signal], list[int | str]]


def expand(request: Request, entries: Entries) -> tuple[Request, list[str]]:
    """The request without `[*]`, and a note on each that it had. `entries` says what a log has for one."""
    notes = []

    def expanded(signals: Sequence[Signal], usual: Sequence[Signal]) -> list[Signal]:
        result = []
        for signal in signals:
            if EVERY not in signal.field:
                result.append(signal)
                continue
            if signal.field.count(EVERY) > 1:
                raise SignalError(
                    f"{signal.source} has {EVERY} more than once. Give an index for all but one."
                )
            if not (keys := _in_order(entries(signal), usual)):
                raise SignalError(
                    f"The log has no entries for {signal.source}. `sm-filter inspect` lists its signals."
                )
            notes.append(f"{signal.source} stands for {', '.join(map(str, keys))}.")
            result += map(signal.entry, keys)
        return result

    inputs = expanded(request.inputs, request.usual_inputs)
    outputs = expanded(request.outputs, request.usual_outputs)
    return replace(request, inputs=inputs, outputs=outputs, truths=expanded(request.truths, outputs)), notes


def _in_order(keys: list[int | str], usual: Sequence[Signal]) -> list[int | str]:
    """Another log may list its joints in another order, or more of them. Those that are expected decide."""
    expected = [key.strip("'\"") for signal in usual for key in re.findall(r"\[([^\[\]]+)\]", signal.field)]
    common: list[int | str] = [key for key in dict.fromkeys(expected) if key in keys]
    return common or keys
