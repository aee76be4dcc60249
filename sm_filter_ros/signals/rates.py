"""Where the outputs' rates stand among the results, and which sensors measure a rate or have a bias."""

from collections import Counter
from collections.abc import Sequence

from sm_filter_ros.core.filter import rate_name
from sm_filter_ros.errors import SignalError
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.names import columns


def result_names(names: Sequence[str], *, rates: bool) -> list[str]:
    """The outputs' names, and after them those of their `rates`."""
    if not rates:
        return list(names)
    results = [*names, *map(rate_name, names)]
    name, count = Counter(columns(results)).most_common(1)[0]
    if count > 1:
        raise SignalError(f"With rates, two results would be called {name!r}. Give the output another name.")
    return results


def result_places(members: Sequence[int], outputs: int, *, rates: bool) -> list[int]:
    """Where the results of some `members` stand among those of a model with so many `outputs`."""
    return [*members, *(outputs + index for index in members)] if rates else list(members)


def derivatives_of(model: Model) -> list[int]:
    """For each of `model.sensors`, 1 if it measures its output's rate, and otherwise 0."""
    own = [iter([0, *(sensor.derivative for sensor in channel.secondaries)]) for channel in model.channels]
    return [next(own[output]) for output in model.sensors]


def biased_columns(model: Model) -> list[int]:
    """The sensors whose bias the filter follows.

    A rate sensor's shows against the output. A first sensor's shows while the commands and another sensor
    say that the robot stands.
    """
    derivatives, biased = derivatives_of(model), []
    for column, output in enumerate(model.sensors):
        channel = model.channels[output]
        is_first = model.sensors.index(output) == column
        has_witness = channel.commands > 0 and any(not other.derivative for other in channel.secondaries)
        if derivatives[column] or (is_first and has_witness):
            biased.append(column)
    return biased
