"""Running a channel on data that did not shape it: what it gains there, and whether its bounds hold."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np
from scipy import signal

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.model.parts import Channel

HELD_OUT_LIMIT = 0.01
TRUTH_LIMIT = 0.001
_FACTORS = (1.0, 1.25, 1.6, 2.0, 3.0, 5.0, 8.0)
_LONGEST_BLOCK = 3000


@dataclass(frozen=True, kw_only=True)
class Check:
    """The least widening that passed, or else the most that was tried, and how the channel did with it."""

    factor: float
    failures: float  # a share of the samples judged
    passed: bool
    samples: int


@dataclass(frozen=True, kw_only=True)
class Benefit:
    """How the filter does on held-out samples, as far as that can be told without the truth."""

    error: float
    centre_error: float
    half_width: float
    reliable: float  # the share with status 0
    beaten: bool  # the best first-order low-pass filter predicts the measurements plainly better


def held_out_blocks(samples: int) -> list[slice]:
    """Two eighths of the log: one before the middle, and the last."""
    length = min(samples // 8, _LONGEST_BLOCK)
    return [slice(end - length, end) for end in (samples // 2, samples)]


def benefit(channel: Channel, u: Array, y: Array) -> Benefit | None:
    """`channel` was fitted without the blocks. None if they hold too few measurements."""
    result = Replay.of(channel, u, y, held_out_blocks(len(y)))
    rows = result.taken & np.isfinite(y)
    if rows.sum() < 10:
        return None
    known = np.isfinite(y)
    held, compared = y[known] - y[known][0], rows[known]
    rivals = (held - signal.lfilter([0, gain], [1, gain - 1], held) for gain in np.geomspace(1e-3, 1, 25))
    losses = (y - result.expected)[rows] ** 2 - min(rivals, key=lambda errors: float(errors @ errors))[
        compared
    ] ** 2
    reliable = float(np.mean(result.status[rows] == Status.OK))
    rows &= (result.status == Status.OK) | (reliable == 0)
    lower, upper, variance = result.lower[rows], result.upper[rows], result.variance[rows].mean()
    return Benefit(
        error=float(np.sqrt(variance)),
        centre_error=float(np.sqrt(variance + np.mean(((lower + upper) / 2 - result.estimate[rows]) ** 2))),
        half_width=float(np.mean(upper - lower) / 2),
        reliable=reliable,
        beaten=bool(losses.mean() > 2 * losses.std() / np.sqrt(len(losses))),
    )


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
        if passed := failures <= limit * samples:
            break
    return Check(factor=factor, failures=failures / max(samples, 1), passed=passed, samples=samples)
