"""Running a channel on data that did not shape it: what it gains there, and whether its bounds hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.model.parts import Channel

HELD_OUT_LIMIT = 0.01
TRUTH_LIMIT = 0.001
_FACTORS = (1.0, 1.25, 1.6, 2.0, 3.0, 5.0, 8.0)
_HEALTHY_GAINS = (1.0, 1.5, 0.6)
_LONGEST_BLOCK = 3000
_ONE_EVENT = 5  # samples; so many can fail after one bump, which is no reason to widen every bound


@dataclass(frozen=True, kw_only=True)
class Check:
    """The least widening that passed, or else the most that was tried, and how the channel did with it."""

    factor: float
    failures: float  # a share of the samples judged
    passed: bool
    samples: int


def held_out_blocks(samples: int) -> list[slice]:
    """Two eighths of the log: one before the middle, and the last."""
    length = min(samples // 8, _LONGEST_BLOCK)
    return [slice(end - length, end) for end in (samples // 2, samples)]


def false_alarms(channel: Channel, u: Array, y: Array) -> float:
    """The share of its own log on which the filter would call the sensor broken.

    Another day's log is explained less well than this one, so the sensor's gain is also tried somewhat off.
    """
    watching = replace(channel, watched=True, horizons=())
    readings = (channel.level + gain * (y - channel.level) for gain in _HEALTHY_GAINS)
    shares = (float(np.mean(Replay.of(watching, u, each).status == Status.MISMATCH)) for each in readings)
    return next(filter(None, shares), 0.0)


def with_margins(channel: Channel, factor: float) -> Channel:
    """Every margin of the fixed filter times `factor`. The feasible sets stay."""
    horizons = tuple(
        replace(h, margin=h.margin * factor, radius=h.radius * factor, global_margin=h.global_margin * factor)
        for h in channel.horizons
    )
    return replace(channel, horizons=horizons, gate=channel.gate * factor)


def with_bias(channel: Channel, factor: float) -> Channel:
    """Those margins, the noise bound, and the bank's allowance for errors that the sensor does not show."""
    if channel.tracker is None or factor == 1:
        return channel
    colour = channel.sensor.colour + (factor**2 - 1) * channel.tracker.innovation / 16
    sensor = replace(channel.sensor, colour=colour)
    return replace(with_margins(channel, factor), noise_bound=channel.noise_bound * factor, sensor=sensor)


def check_held_out(channel: Channel, u: Array, y: Array, estimate: Array) -> Check:
    """Of the filter that does not adapt. `estimate` is the best guess of z from the whole log.

    A sample fails if the filter raises an alarm there, or if its bounds leave that guess out.
    """

    def judge(factor: float) -> tuple[Mask, Mask]:
        result = Replay.of(with_margins(channel, factor), u, y, held_out_blocks(len(y)), adapt=False)
        alarms = np.isin(result.status, (Status.CONTRADICTION, Status.OUTLIER, Status.MISMATCH))
        good = result.status == Status.OK
        spared = np.abs(estimate - y) > channel.noise_bound  # there it is the guess that is wrong
        return (alarms | good) & np.isfinite(y), alarms | (good & result.excludes(estimate) & ~spared)

    return _widen(judge, HELD_OUT_LIMIT, _FACTORS)


def check_truth(channel: Channel, u: Array, y: Array, truth: Array) -> Check:
    """A sample fails if the truth is outside its bounds with status 0, whether the filter adapts or not."""

    def judge(factor: float) -> tuple[Mask, Mask]:
        kinds = (False,) if channel.paper else (False, True)
        results = [Replay.of(with_bias(channel, factor), u, y, adapt=adapt) for adapt in kinds]
        good = np.array([result.status == Status.OK for result in results]) & np.isfinite(truth)
        return good.any(axis=0), (good & [result.excludes(truth) for result in results]).any(axis=0)

    return _widen(judge, TRUTH_LIMIT, _FACTORS[:1] if channel.paper else _FACTORS)


def _widen(judge: Callable[[float], tuple[Mask, Mask]], limit: float, factors: tuple[float, ...]) -> Check:
    for factor in factors:
        rows, failed = judge(factor)
        samples, failures = int(rows.sum()), int((rows & failed).sum())
        if passed := failures <= max(limit * samples, _ONE_EVENT):
            break
    return Check(factor=factor, failures=failures / max(samples, 1), passed=passed, samples=samples)
