"""Everything that the report measures on one output of a log."""

import time
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from sm_filter_ros.core import backend
from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.jobs.filtering import Job
from sm_filter_ros.logs.timing import resample
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.pipeline import sensor_alone, streams

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

MODES = ("local", "global")
# How many samples are predicted, taken apart by horizon, and timed. HiGHS is given a tenth as many.
PREDICTED, DISSECTED, TIMED = 4000, 200, 2000


@dataclass(frozen=True)
class Pass:
    """One mode's results. `values` and `predicted` have the columns estimate, lower, upper and status.

    `predicted` is what the filter gives when a sample's own measurement is withheld, and NaN where that was
    not tried. `intervals` is shaped (dissected samples, horizons, lower and upper).
    """

    values: Floats
    predicted: Floats
    intervals: Floats
    step_seconds: Floats

    @property
    def reliable(self) -> NDArray[np.bool_]:
        """Where the status is 0."""
        return np.asarray(self.values[:, 3] == Status.OK)

    @property
    def half_width(self) -> Floats:
        """Half the distance between the bounds."""
        return (self.values[:, 2] - self.values[:, 1]) / 2


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """One output. `seconds` count from its first sample, and go on where the log's time jumps back."""

    name: str
    source: str
    channel: Channel
    mode: str
    seconds: Floats
    u: Floats
    y: Floats
    truth: Floats | None
    restart: NDArray[np.bool_]
    dissected: Rows
    passes: dict[str, Pass]
    warnings: tuple[str, ...]

    @property
    def chosen(self) -> Pass:
        """The results in the mode that was asked for."""
        return self.passes[self.mode]

    @property
    def steps(self) -> list[int]:
        """The horizons' lengths."""
        return _steps(self.channel)


def evaluate(job: Job, mode: str, estimate: str | None) -> list[Evaluation]:
    """Filter the log in both modes, with the samples that `run` would use."""
    recording, evaluations = job.recording, {}
    for members in streams(job.model, [series.signal for series in recording.outputs]):
        sensors = [recording.outputs[index] for index in members]
        samples = recorded.sample_for(job.model.select(members), recording.inputs, sensors, job.sampling)
        for place, index in enumerate(members):
            part, y = job.model.select([index]), samples.y[:, place]
            truth = None
            if index in job.truth_of:
                reference = resample(recording.truths[job.truth_of[index]], sensors[place])
                truth = np.where(samples.message < 0, np.nan, reference[samples.message])
            steps = np.diff(samples.time, prepend=samples.time[:1]) / 1e9
            dissected = _spread(len(y), DISSECTED)
            evaluations[index] = Evaluation(
                name=job.names[index],
                source=sensors[place].signal.source,
                channel=part.channels[0],
                mode=mode,
                seconds=np.cumsum(np.where(steps < 0, part.period, steps)),
                u=samples.u,
                y=y,
                truth=truth,
                restart=samples.restart,
                dissected=dissected,
                passes={each: _filter(part, each, estimate, samples, y, dissected) for each in MODES},
                warnings=samples.warnings,
            )
    return [evaluations[index] for index in sorted(evaluations)]


def _steps(channel: Channel) -> list[int]:
    return sorted({horizon.steps for horizon in channel.horizons})


def _intervals(running: Filter, steps: list[int]) -> list[tuple[float, float]]:
    """The latest step's interval at each horizon. Several predictors of one length are intersected."""
    rows = running.intervals()[0]
    return [
        (np.fmax.reduce(rows[rows[:, 0] == p, 1]), np.fmin.reduce(rows[rows[:, 0] == p, 2])) for p in steps
    ]


def _budget(count: int) -> int:
    return count if backend.name() == "kernel" else count // 10


def _spread(samples: int, wanted: int) -> Rows:
    """Rows all over the log, at random so that they cannot fall into step with the command."""
    return np.sort(np.random.default_rng(0).permutation(samples)[: _budget(wanted)])


def _filter(
    part: Model, mode: str, estimate: str | None, samples: recorded.Samples, y: Floats, dissected: Rows
) -> Pass:
    running = Filter(part, mode, estimate=estimate)
    values, predicted = np.empty((len(y), 4)), np.full((len(y), 4), np.nan)
    steps = _steps(part.channels[0])
    intervals = np.empty((len(dissected), len(steps), 2))
    places = {row: place for place, row in enumerate(dissected.tolist())}
    probed = {*_spread(len(y), PREDICTED).tolist(), *places}
    for first, stop in pairwise(sorted({*probed, *np.flatnonzero(samples.restart).tolist(), len(y)})):
        if samples.restart[first]:
            running.reset()
        if first in probed:
            before = running.checkpoint()
            predicted[first] = np.concatenate(running.step(samples.u[first], np.nan))
            if first in places:
                intervals[places[first]] = _intervals(running, steps)
            running.restore(before)
        values[first:stop] = np.hstack(running.feed(samples.u[first:stop], y[first:stop]))
    wrong = samples.wrong_rate
    values[wrong], predicted[wrong], intervals[wrong[dissected]] = (
        sensor_alone(part, y[wrong, None])[:, 0],
        np.nan,
        np.nan,
    )
    return Pass(values, predicted, intervals, _time_steps(running, samples.u, y))


def _time_steps(running: Filter, u: Floats, y: Floats) -> Floats:
    """The duration of each step in the middle of the log, where the plant is likeliest to be moving."""
    count = min(_budget(TIMED), len(y))
    first = (len(y) - count) // 2
    warm = slice(max(first - running.model.channels[0].memory, 0), first)
    running.reset()
    if first:
        running.feed(u[warm], y[warm])
    seconds = np.empty(count)
    for k in range(count):
        command, measurement = u[first + k], y[first + k : first + k + 1]
        started = time.perf_counter()
        running.step(command, measurement)
        seconds[k] = time.perf_counter() - started
    return seconds
