"""What a log shows to have changed since the fit. `run` uses this too, so it needs only numpy."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array, Indices, Mask
from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.step import FIGURES
from sm_filter_ros.core.wear import lasting, wear
from sm_filter_ros.jobs.filtering import Job
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel
from sm_filter_ros.report.sampling import sampled
from sm_filter_ros.signals import recorded

_PLANES = [FIGURES.index(name) for name in ("gain", "offset", "noise")]
_RECENT = 6000  # samples with moving commands from which `run` judges a longer log


class Changes(NamedTuple):
    """One output's rows of gain, offset and noise, and where they count: not while its sensor is broken."""

    figures: Array
    sound: Mask

    def warning(self, channel: Channel) -> str | None:
        """The sentence that says it is time to record again, if it is."""
        return wear(channel, *lasting(*self))


def mismatch_advice(*, adapt: bool) -> str:
    """What status 4 asks of the user."""
    advice = (
        "Check whether the sensor is stuck, unplugged, reversed or rescaled, or the motors are off while "
        "commands go on."
    )
    return advice if adapt else f"{advice} With --no-adapt, a plant that has changed gives status 4 too."


def follow(part: Model, samples: recorded.Samples, y: Array) -> list[Changes]:
    """Each output's changes. They are learnt afresh once a sensor has recovered: a fault is no wear."""
    running, starts = Filter(part, "global"), np.flatnonzero(samples.restart).tolist()

    def traced(start: int) -> tuple[Array, Indices]:
        traces = []
        for first, stop in pairwise([start, *(row for row in starts if row > start), len(y)]):
            running.reset()
            traces.append(running.trace(samples.u[first:stop], y[first:stop], samples.timing[first:stop]))
        figures, status = zip(*traces, strict=True)
        return np.concatenate(figures, axis=1), np.concatenate(status)

    figures, status = traced(0)
    for i, broken in enumerate(status.T == Status.MISMATCH):
        for start in (np.flatnonzero(broken[:-1] & ~broken[1:])[-1:] + 1).tolist():
            figures[:, start:, i] = traced(start)[0][..., i]
    sound = (status != Status.MISMATCH) & ~samples.wrong_rate[:, None]
    return [Changes(figures[_PLANES, :, i], own) for i, own in enumerate(sound.T)]


def worn(job: Job) -> dict[str, str]:
    """The warning of each output for which it is time to record again, by name."""
    model, warnings = job.model, {}
    if all(channel.paper for channel in model.channels):
        return {}
    for members, samples in sampled(
        model, *_recent(job.recording.inputs, job.recording.outputs), job.sampling
    ):
        for index, changes in zip(members, follow(model.select(members), samples, samples.y), strict=True):
            if warning := changes.warning(model.channels[index]):
                warnings[job.names[index]] = warning
    return warnings


def _recent(
    inputs: Sequence[recorded.Series], sensors: Sequence[recorded.Series]
) -> tuple[list[recorded.Series], list[recorded.Series]]:
    """The end of a log, from well before the commands last moved: a parked robot shows no gain."""
    moves = [_arrivals(each)[1:][np.abs(np.diff(each.values)) > 0][-1:] for each in inputs]
    moved = np.concatenate(moves).max(initial=0)
    firsts = [max(int(np.searchsorted(_arrivals(each), moved)) - _RECENT, 0) for each in sensors]
    if not all(firsts):
        return list(inputs), list(map(_from, sensors, firsts))
    start = min(_arrivals(each)[first] for each, first in zip(sensors, firsts, strict=True))
    held = (max(int(np.searchsorted(_arrivals(each), start)) - 1, 0) for each in inputs)
    return list(map(_from, inputs, held)), list(map(_from, sensors, firsts))


def _arrivals(series: recorded.Series) -> Indices:
    return series.received if series.order is None else series.order


def _from(series: recorded.Series, first: int) -> recorded.Series:
    stamps, order = (None if part is None else part[first:] for part in (series.stamps, series.order))
    return series._replace(
        received=series.received[first:], stamps=stamps, values=series.values[first:], order=order
    )
