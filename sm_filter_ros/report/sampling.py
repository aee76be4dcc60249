"""The samples that `run` uses, without going through the commands again for each of many joints."""

from collections.abc import Iterator, Sequence

import numpy as np

from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.pipeline import columns_of, firsts, streams
from sm_filter_ros.signals.recorded import Samples, Series, sample_for
from sm_filter_ros.signals.sampler import Sampling


def sampled(
    model: Model, inputs: Sequence[Series], outputs: Sequence[Series], sampling: Sampling
) -> Iterator[tuple[list[int], Samples]]:
    """Outputs and their samples. Streams of the same messages are joined where that changes nothing."""

    def sample(members: list[int]) -> Samples:
        sensors = [outputs[column] for column in columns_of(model, members)]
        return sample_for(model.select(members), inputs, sensors, sampling)

    alike: dict[object, list[list[int]]] = {}
    for members in streams(model, [series.signal for series in outputs]):
        series, channels = firsts(model, outputs)[members[0]], [model.channels[index] for index in members]
        times = (
            None if part is None else part.tobytes()
            for part in (series.received, series.stamps, series.order)
        )
        kinds = frozenset((each.period, each.paper, each.input_turns) for each in channels)
        joined = any(each.secondaries for each in channels) and members[0] + 1  # sampled in its own way
        alike.setdefault((series.signal.topic, kinds, joined, *times), []).append(members)
    for group in alike.values():
        members = [index for each in group for index in each]
        samples = sample(members)
        if len(group) == 1 or _bridged(samples, min(model.channels[index].memory for index in members)):
            yield members, samples
        else:
            yield from ((each, sample(each)) for each in group)


def _bridged(samples: Samples, memory: int) -> bool:
    """Whether no gap is so long that a filter of this memory would have it sampled otherwise."""
    times = np.cumsum(samples.timing[:, 0])[samples.message >= 0]
    return not samples.restart[1:].any() and bool(np.diff(times).max(initial=0) <= memory)
