"""Everything that the report measures on one output of a log."""

import time
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import median_filter

from sm_filter_ros.arrays import Mask
from sm_filter_ros.core import backend
from sm_filter_ros.core.figures import FIGURES
from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.jobs.filtering import Job
from sm_filter_ros.logs.timing import resample
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel
from sm_filter_ros.report.changes import Changes
from sm_filter_ros.report.sampling import sampled
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.misses import Misses
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.pipeline import CHANGES, CHECKS, FAULTS, MISSES, columns_of, firsts, sensor_alone
from sm_filter_ros.signals.statements import STATEMENTS

Floats = NDArray[np.float64]
Rows = NDArray[np.intp]

MODES = ("local", "global")
# How many samples are predicted, looked ahead from, taken apart by horizon, and timed. HiGHS is given a
# tenth as many, and more than FEW outputs share what that many would get.
PREDICTED, STARTS, DISSECTED, TIMED = 3000, 400, 150, 1500
FEW = 3
AHEAD = 25  # samples
_SPIKE_WINDOW = 7  # a jump that lasts for most of this many samples is no spike


class Choices(NamedTuple):
    """How the filter is run."""

    mode: str = "local"
    estimate: str | None = None
    adapt: bool = True


@dataclass(frozen=True, kw_only=True)
class Pass:
    """One mode's results. `values`, `predicted` and `ahead` end in estimate, lower, upper and status.

    `predicted` is what the filter gives when a sample's own measurement is withheld, and NaN where that was
    not tried. `moves` are the output's steps that the plant's model has foreseen. `intervals` is shaped
    (dissected samples, horizons, lower and upper), and `ahead` (starts, distances, 4). A reading that is
    out of range has no estimate here.
    """

    values: Floats
    predicted: Floats
    moves: Floats
    intervals: Floats
    ahead: Floats
    step_seconds: Floats
    changes: Changes
    faults: Floats
    misses: Misses

    @property
    def stated(self) -> Mask:
        """Where the reading is out of range or clipped."""
        return np.isin(self.values[:, 3], STATEMENTS)

    @property
    def reliable(self) -> Mask:
        """Where the status is 0."""
        return np.asarray(self.values[:, 3] == Status.OK)

    @property
    def half_width(self) -> Floats:
        """Half the distance between the bounds."""
        return (self.values[:, 2] - self.values[:, 1]) / 2


@dataclass(frozen=True, kw_only=True)
class Evaluation:
    """One output. `seconds` count from its first sample, and go on where the log's time jumps back.

    A reading that is out of range is infinite in `y`, and as it was read in `samples`. Values that wrap
    are unwrapped, all into the estimate's turn. `places` holds, for each of the chosen
    pass's predictions ahead, the row that it is for: a fraction between uneven samples, or NaN if none.
    """

    name: str
    sensors: list[Signal]
    inputs: list[Signal]
    channel: Channel
    part: Model
    samples: recorded.Samples
    mode: str
    estimate: str | None
    adapt: bool
    seconds: Floats
    u: Floats
    y: Floats
    truth: Floats | None
    restart: Mask
    dissected: Rows
    places: Floats
    passes: dict[str, Pass]
    changes: Changes
    warnings: tuple[str, ...]

    @property
    def source(self) -> str:
        """The sensors, in words."""
        return " with ".join(signal.source for signal in self.sensors)

    @property
    def chosen(self) -> Pass:
        """The results in the mode that was asked for."""
        return self.passes[self.mode]

    @property
    def steps(self) -> list[int]:
        """The horizons' lengths."""
        return _steps(self.channel)

    @cached_property
    def clean(self) -> Floats:
        """The measurements without the spikes that the filter left out, so that one of them decides nothing.

        The filter's word is not enough: the truth must agree or, without one, the neighbouring samples.
        A reading that is out of range or clipped is no measurement.
        """
        known, bound = np.isfinite(self.y), self.channel.noise_bound
        witness = np.full_like(self.y, np.nan)
        witness[known] = median_filter(self.y[known], _SPIKE_WINDOW, mode="mirror")
        if self.truth is not None:
            witness = np.where(np.isfinite(self.truth), self.truth, witness)
        estimate, status = self.chosen.values[:, 0], self.chosen.values[:, 3]
        refused = (status == Status.OUTLIER) | (np.abs(self.y - estimate) > bound)
        spike = refused & (np.abs(self.y - witness) > bound)
        return np.where(spike | self.chosen.stated, np.nan, self.y)

    @property
    def commands(self) -> list[str]:
        """The commands' names, as the fit gives them."""
        return [signal.label or signal.source for signal in self.inputs]

    @property
    def drivers(self) -> list[int]:
        """The commands that have an effect, the strongest first."""
        channel, used = self.channel, list(self.channel.used)
        if channel.tracker is not None and channel.input_ranges is not None:
            sizes = np.linalg.norm(channel.tracker.control * np.diff(channel.input_ranges, axis=0), axis=0)
            used.sort(key=lambda j: -sizes[j])
        if shaping := channel.shaping:
            used = [command for j in used for command in shaping.origins(shaping.outputs[j])]
        return list(dict.fromkeys(used))


class _Probes(NamedTuple):
    """The rows at which a pass does more than step, the commands of each look ahead, and the steps timed."""

    predicted: Rows
    dissected: Rows
    plans: dict[int, Floats]
    timed: int


def evaluate(job: Job, mode: str, estimate: str | None, adapt: bool = True) -> list[Evaluation]:
    """Filter the log in both modes, with the samples that `run` would use."""
    recording, evaluations = job.recording, {}
    for members, samples in sampled(job.model, recording.inputs, recording.outputs, job.sampling):
        owners = job.model.select(members).sensors
        for place, index in enumerate(members):
            truth = None
            if index in job.truth_of:
                sensor = firsts(job.model, recording.outputs)[index]
                reference = resample(recording.truths[job.truth_of[index]], sensor)
                truth = np.where(samples.message < 0, np.nan, reference[samples.message])
            own = replace(samples, y=np.ascontiguousarray(samples.y[:, np.equal(owners, place)]))
            evaluations[index] = _unwrapped(_evaluate(job, index, Choices(mode, estimate, adapt), own, truth))
    return [evaluations[index] for index in sorted(evaluations)]


def _evaluate(
    job: Job, index: int, choices: Choices, samples: recorded.Samples, truth: Floats | None
) -> Evaluation:
    part, y = job.model.select([index]), samples.y
    sensors = [job.recording.outputs[column].signal for column in columns_of(job.model, [index])]
    share = min(1, FEW / len(job.names)) / (1 if backend.name() == "kernel" else 10)
    # At random, so that they cannot fall into step with the command.
    shuffled = np.random.default_rng(0).permutation(len(y))
    predicted, starts, dissected = (
        np.sort(shuffled[: int(share * count) + 1]) for count in (PREDICTED, STARTS, DISSECTED)
    )
    places, plans = _plans(samples, starts)
    probes = _Probes(predicted, dissected, plans, int(share * TIMED) + 1)
    passes = {
        mode: _filter(
            part,
            choices._replace(mode=mode),
            samples,
            probes if mode == choices.mode else probes._replace(plans={}),
        )
        for mode in MODES
    }
    steps = np.diff(samples.time, prepend=samples.time[:1]) / 1e9
    return Evaluation(
        name=job.names[index],
        sensors=sensors,
        inputs=[series.signal for series in job.recording.inputs],
        channel=part.channels[0],
        part=part,
        samples=samples,
        mode=choices.mode,
        estimate=choices.estimate,
        adapt=choices.adapt,
        seconds=np.cumsum(np.where(steps < 0, part.period, steps)),
        u=samples.u,
        y=_off_scale(part.channels[0], y[:, 0]),
        truth=truth,
        restart=samples.restart,
        dissected=dissected,
        places=places,
        passes=passes,
        changes=passes[choices.mode].changes,
        warnings=(*samples.warnings, *recorded.fault_warnings(part, sensors, passes[choices.mode].faults)),
    )


def _off_scale(channel: Channel, y: Floats) -> Floats:
    lowest, highest, _, _ = channel.sensor.span.limits
    return np.select([y < lowest, y > highest], [-np.inf, np.inf], y)


def _plans(samples: recorded.Samples, starts: Rows) -> tuple[Floats, dict[int, Floats]]:
    """`Evaluation.places`, and by start the logged commands of the periods that follow it."""
    clock, count = np.cumsum(samples.timing[:, 0]), len(samples.time)
    wanted = clock[starts, None] + np.arange(1, AHEAD + 1)
    places = np.interp(wanted, clock, np.arange(count), right=np.nan)
    breaks = np.cumsum(samples.restart | samples.wrong_rate)
    places[breaks[np.searchsorted(clock, wanted).clip(max=count - 1)] != breaks[starts, None]] = np.nan
    commands = samples.u[np.searchsorted(clock, wanted - 0.5).clip(max=count - 1)]
    return places, dict(zip(starts.tolist(), commands, strict=True))


def _steps(channel: Channel) -> list[int]:
    return sorted({horizon.steps for horizon in channel.horizons})


def _intervals(running: Filter, steps: list[int]) -> list[tuple[float, float]]:
    """The latest step's interval at each horizon. Several predictors of one length are intersected."""
    rows = running.intervals()[0]
    return [
        (np.fmax.reduce(rows[rows[:, 0] == p, 1]), np.fmin.reduce(rows[rows[:, 0] == p, 2])) for p in steps
    ]


def _filter(part: Model, choices: Choices, samples: recorded.Samples, probes: _Probes) -> Pass:
    running = Filter(part, choices.mode, estimate=choices.estimate, adapt=choices.adapt)
    (channel,), u, y, timing, count = part.channels, samples.u, samples.y, samples.timing, len(samples.y)
    figures, status = np.empty((len(FIGURES), count, 1)), np.empty((count, 1), np.int64)
    predicted, withheld, steps = np.full((count, 4), np.nan), np.full(y.shape[1], np.nan), _steps(channel)
    intervals, ahead = np.empty((len(probes.dissected), len(steps), 2)), []
    places = {row: place for place, row in enumerate(probes.dissected.tolist())}
    probed = {*probes.predicted.tolist(), *places}
    stops = {*probed, *(row + 1 for row in probes.plans), *np.flatnonzero(samples.restart).tolist(), count}
    for first, stop in pairwise(sorted(stops)):
        if samples.restart[first]:
            running.reset()
        if first in probed:
            before = running.checkpoint()
            blind, (predicted[first, 3],) = running.timed_step(u[first], withheld, timing[first])
            predicted[first, :3] = blind[:3, 0]
            if first in places and steps:
                intervals[places[first]] = _intervals(running, steps)
            running.restore(before)
        rows = slice(first, stop)
        figures[:, rows], status[rows] = running.trace(u[rows], y[rows], timing[rows])
        if stop - 1 in probes.plans:
            ahead.append(np.hstack(running.predict(probes.plans[stop - 1])))

    values, wrong = np.column_stack([*figures[:3], status]), samples.wrong_rate
    values[wrong] = sensor_alone(part, y[wrong, :1])[:, 0]
    predicted[wrong] = intervals[wrong[probes.dissected]] = np.nan
    values[values[:, 3] == Status.OUT_OF_RANGE, 0] = np.nan
    expected, bank = (figures[FIGURES.index(name), :, 0] for name in ("expected", "bank"))
    return Pass(
        values=values,
        predicted=predicted,
        moves=np.nan_to_num(np.append(0, expected[1:] - bank[:-1])),
        intervals=intervals,
        ahead=np.array(ahead).reshape(-1, AHEAD, 4),
        step_seconds=_time_steps(running, u, y, probes.timed),
        changes=Changes(figures[CHANGES, :, 0], recorded.sound(running, samples, status)[:, 0] & ~wrong),
        faults=figures[FAULTS],
        misses=Misses.of(figures[CHECKS, :, 0], figures[MISSES, :, 0]),
    )


def _time_steps(running: Filter, u: Floats, y: Floats, wanted: int) -> Floats:
    """The duration of each step in the middle of the log, where the plant is likeliest to be moving."""
    count = min(wanted, len(y))
    first = (len(y) - count) // 2
    warm = slice(max(first - running.model.channels[0].memory, 0), first)
    running.reset()
    if first:
        running.feed(u[warm], y[warm])
    seconds = np.empty(count)
    for k in range(count):
        command, measurement = u[first + k], y[first + k]
        started = time.perf_counter()
        running.step(command, measurement)
        seconds[k] = time.perf_counter() - started
    return seconds


def whole_turns(distance: Floats, turn: float) -> Floats:
    """The multiple of `turn` that is nearest to each distance, or 0 where either is none."""
    if not turn:
        return np.zeros_like(distance)
    return np.asarray(turn * np.rint(np.where(np.isfinite(distance), distance, 0) / turn))


def _continuous(values: Floats, turn: float) -> Floats:
    values, known = values.copy(), np.isfinite(values)
    values[known] -= np.cumsum(whole_turns(np.diff(values[known], prepend=values[known][:1]), turn))
    return values


def _unwrapped(found: Evaluation) -> Evaluation:
    """With no seam left, so that errors, rivals and plots need not know of one."""
    if not (turn := found.channel.sensor.turn):
        return found
    estimate, y = found.chosen.values[:, 0], np.where(np.isinf(found.y), np.nan, found.y)
    guide = _continuous(np.where(np.isfinite(estimate), estimate, y), turn)

    def near(values: Floats) -> Floats:
        return values + whole_turns(guide - values, turn)

    def together(rows: Floats) -> Floats:
        return rows + np.outer(whole_turns(guide - rows[:, 0], turn), [1, 1, 1, 0])

    def moved(results: Pass) -> Pass:
        away = guide[found.dissected, None, None] - results.intervals.mean(axis=2, keepdims=True)
        return replace(
            results,
            values=together(results.values),
            predicted=together(results.predicted),
            moves=results.moves - whole_turns(results.moves, turn),
            intervals=results.intervals + whole_turns(away, turn),
        )

    u = found.u.copy()
    for column, input_turn in enumerate(found.channel.input_turns):
        u[:, column] = _continuous(u[:, column], input_turn)
    return replace(
        found,
        u=u,
        y=near(found.y),
        truth=None if found.truth is None else near(found.truth),
        passes={mode: moved(results) for mode, results in found.passes.items()},
    )
