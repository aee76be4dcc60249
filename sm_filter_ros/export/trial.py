"""Whether a model can be held in single precision: by its figures, and by a trial against double precision.

The trial simulates the model's own plant, and runs both builds of the kernel on it. kernel/rounding.c and
recentring.c are what single precision does differently.
"""

import math
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.core import backend, rules
from sm_filter_ros.core.figures import FIGURES, Options
from sm_filter_ros.core.packing import roams
from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.core.status import Status
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel, Tracker

_SMALLEST_NOISE, _LARGEST_NOISE = 1e-8, 1e7  # deviations whose squares leave room below and above them
_COARSEST = 0.5  # in σ: the step between two floats, beyond which the reading's own rounding shows
_SAMPLES = 6000
_START = 100  # samples that are not scored
_SHORTEST_HOLD, _LONGEST_HOLD = 10, 80  # of a command
_RANGE_USED = 0.5  # of a command's trusted range, which reaches beyond the log's
_WORSE = 1.05  # the most by which the error may grow
_SLIGHT = 0.04  # in σ: the least that a fitted model errs by on a real plant, and does not on its own
_BY_CHANCE = 0.002  # of the samples, by which misses may grow and status 0 may fall


class Scene(NamedTuple):
    """As for `Filter.feed`. `z` has one column, and a second for the rate."""

    u: Array
    y: Array
    z: Array


class TrialRun(NamedTuple):
    """Planes of FIGURES, and the statuses."""

    figures: Array
    status: Indices

    def plane(self, name: str) -> Array:
        """Of the first output."""
        return self.figures[FIGURES.index(name), :, 0]


def check_single_precision(model: Model, *, local: bool, adapt: bool, rates: bool) -> None:
    """Refuse a model that would be worse in it, and say why."""
    options = Options(local=local, adapt=adapt, rates=rates)
    for output, channel in enumerate(model.channels):
        reason = _by_figures(channel) or _by_trial(model.select([output]), options)
        if reason:
            raise SmFilterError(
                f"single precision cannot hold {channel.name}: {reason}, or export without --float32"
            )


def run(model: Model, u: Array, y: Array, options: Options, *, single: bool) -> TrialRun:
    """By either build of the kernel."""
    kind, shape_ = np.float32 if single else np.float64, (len(y), len(model.channels))
    figures, status = np.empty((len(FIGURES), *shape_), kind), np.empty(shape_, np.int64)
    engine = backend.compiled_engine(model, single=single)
    engine.feed(np.ascontiguousarray(u, kind), np.ascontiguousarray(y, kind), None, figures, status, options)
    return TrialRun(figures.astype(float), status)


def _noise(channel: Channel) -> float:
    return math.sqrt(channel.tracker.noise) if channel.tracker else channel.noise_bound / math.sqrt(3)


def _by_figures(channel: Channel) -> str | None:
    noise, size = _noise(channel), max(abs(channel.level), channel.sensor.turn)
    if not _SMALLEST_NOISE <= noise <= _LARGEST_NOISE:
        return f"its noise of {noise:.3g} has a square that is out of range. Fit it in other units"
    if (step := float(np.spacing(np.float32(min(size, 1e38))))) > _COARSEST * noise:
        return (
            f"it reads up to {size:.3g}, where a float has steps of {step:.3g}, and its noise is only "
            f"{noise:.3g}. Count it from a nearer origin, in the log and in use"
        )
    if any(channel.input_turns):
        return (
            "its command wraps with it, so the plant's state grows with every turn. Fit it without the wrap"
        )
    return None


def _by_trial(model: Model, options: Options) -> str | None:
    channel = model.channels[0]
    scene = simulated(channel, np.random.default_rng(0), start=_hardest_start(channel))
    double, single = (run(model, scene.u, scene.y, options, single=each) for each in (False, True))
    for prefix, truth in zip(("", "rate_") if options.rates else ("",), scene.z.T, strict=False):
        (error, missed, good), (own_error, own_missed, own_good) = (
            _score(each, prefix, truth, 0.0 if prefix else channel.sensor.turn) for each in (double, single)
        )
        slight = _SLIGHT * _noise(channel) / (model.period if prefix else 1)
        if not math.hypot(own_error, slight) <= _WORSE * math.hypot(error, slight):
            found = f"its error was {own_error / error:.3g} times that in double precision"
        elif own_missed > missed + _BY_CHANCE:
            found = (
                f"its bounds missed {own_missed:.1%} of the samples, against {missed:.1%} in double precision"
            )
        elif own_good < good - _BY_CHANCE:
            found = f"{own_good:.1%} of the samples had status 0, against {good:.1%} in double precision"
        else:
            continue
        return (
            f"in a simulation {found}. Its sensor is too fine for its range or its order: fit a lower --order"
        )
    return None


def _hardest_start(channel: Channel) -> float:
    """From the log's level. The further off the first reading is, the more rounding the start leaves."""
    if not roams(channel):
        return 0.0
    return channel.sensor.turn / 2 or _noise(channel) * math.sqrt(rules.LARGEST_JUMP_VARIANCE)


def _score(result: TrialRun, prefix: str, truth: Array, turn: float) -> tuple[float, float, float]:
    """The root mean squared error, the share of misses, and that of status 0."""
    estimate = result.plane("rate" if prefix else "estimate")
    if turn:
        truth = truth + turn * np.round(np.nan_to_num(estimate - truth) / turn)
    good = (result.plane("rate_status") if prefix else result.status[:, 0]) == Status.OK
    missed = good & ((truth < result.plane(f"{prefix}lower")) | (truth > result.plane(f"{prefix}upper")))
    errors = np.nan_to_num(estimate - truth)[_START:]
    return float(np.sqrt(np.mean(errors**2))), float(missed[_START:].mean()), float(good[_START:].mean())


def simulated(
    channel: Channel, rng: np.random.Generator, samples: int = _SAMPLES, start: float = 0.0
) -> Scene:
    """Steps of the commands, and what the channel's sensors would read. Nothing wraps or clips."""
    u = _commands(channel, rng, samples)
    inputs = (shape(channel.shaping, u) if channel.shaping else u) - channel.input_levels
    moved = (
        _by_tracker(channel, channel.tracker, inputs, rng)
        if channel.tracker
        else _by_predictor(channel, inputs)
    )
    z, time = moved + channel.level + start, np.arange(samples)
    rate = np.gradient(z) / channel.period
    columns = [z + _noise(channel) * rng.uniform(-math.sqrt(3), math.sqrt(3), samples)]
    for sensor in channel.secondaries:
        seen = np.interp(time - sensor.lag, time, rate if sensor.derivative else z)
        columns.append(
            sensor.scale * (seen + rng.normal(0, math.sqrt(sensor.variance), samples)) + sensor.offset
        )
    return Scene(u, np.column_stack(columns), np.column_stack([z, rate]))


def _commands(channel: Channel, rng: np.random.Generator, samples: int) -> Array:
    middles, reaches = _command_ranges(channel)
    count = samples // _SHORTEST_HOLD + 1
    levels = middles + reaches * rng.uniform(-1, 1, (count, len(middles)))
    return np.repeat(levels, rng.integers(_SHORTEST_HOLD, _LONGEST_HOLD, count), axis=0)[:samples]


def _command_ranges(channel: Channel) -> tuple[Array, Array]:
    """The middle of each one's values in the log, and how far it goes from there in the simulation."""
    if channel.input_ranges is None:  # a paper model keeps none, so the output is moved by some noise bounds
        gains = np.abs(channel.horizons[0].centre[channel.horizons[0].order : -1]).max(initial=0)
        return channel.input_levels, np.full(channel.commands, channel.noise_bound / (gains or 1))
    middles, reaches = (
        channel.input_ranges.mean(axis=0),
        _RANGE_USED * np.ptp(channel.input_ranges, axis=0) / 2,
    )
    if channel.shaping is None:
        return middles, reaches
    known = dict(zip(channel.shaping.outputs, zip(middles, reaches, strict=True), strict=True))
    for stage in reversed(channel.shaping.stages):
        if stage.kind != "product":
            known[stage.sources[0]] = stage.centre, _RANGE_USED * stage.scale
    middles, reaches = np.array([known.get(j, (0.0, 1.0)) for j in range(channel.commands)]).T
    return middles, reaches


def _by_tracker(channel: Channel, tracker: Tracker, inputs: Array, rng: np.random.Generator) -> Array:
    """An unstable plant's modes are held at their size."""
    transition = tracker.transition / max(float(np.abs(np.linalg.eigvals(tracker.transition)).max()), 1)
    delayed = np.zeros(inputs.shape)
    for j, delay in enumerate(channel.delays):
        delayed[delay:, j] = inputs[: max(len(inputs) - delay, 0), j]
    variances, directions = np.linalg.eigh(tracker.process)
    disturbances = rng.normal(size=(len(inputs), len(variances))) * np.sqrt(np.abs(variances)) @ directions.T
    x, z = np.zeros(len(variances)), np.empty(len(inputs))
    for k, drive in enumerate(delayed @ tracker.control.T + tracker.drift + disturbances):
        x = transition @ x + drive
        z[k] = tracker.signal @ x
    return z


def _by_predictor(channel: Channel, inputs: Array) -> Array:
    """The central predictor of the shortest horizon, fed with its own output."""
    horizon, z = channel.horizons[0], np.zeros(len(inputs))
    for k in range(channel.memory, len(z)):
        measurements = z[k - horizon.steps - horizon.order + 1 : k - horizon.steps + 1][::-1]
        commands = [
            inputs[k - delay - horizon.taps + 1 : k - delay + 1, j][::-1]
            for j, delay in enumerate(channel.delays)
        ]
        z[k] = np.clip(
            np.concatenate([measurements, *commands, [1]]) @ horizon.centre,
            -1e3 * channel.noise_bound,
            1e3 * channel.noise_bound,
        )
    return z
