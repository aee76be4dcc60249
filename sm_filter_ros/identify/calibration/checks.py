"""Running a channel to see whether its bounds hold, and whether it would call a healthy sensor broken.

docs/method.md has these under "The verdict" and "Without adapting".
"""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.calibration.replay import Replay
from sm_filter_ros.model.parts import Channel

HELD_OUT_LIMIT = 0.01  # the share of the samples that may fail; false alarms count here too
TRUTH_LIMIT = 0.001  # the same, of misses alone
_ONE_EVENT = 5  # samples; so many can fail after one bump, which is no reason to widen every bound
_WIDENINGS = (1.0, 1.25, 1.6, 2.0, 3.0, 5.0, 8.0)  # the factors that are tried in turn
_BOUND_SIGMAS = 4  # about the standard deviations that a bound is from the estimate
_HEALTHY_GAINS = (1.0, 1.5, 0.6)  # of the sensor; another day's log is explained less well than this one
_LOG_PER_BLOCK, _LONGEST_BLOCK = 8, 3000  # a held-out block is an eighth of the log, up to so many samples
_ALARMS = (Status.CONTRADICTION, Status.OUTLIER, Status.MISMATCH)


@dataclass(frozen=True, kw_only=True)
class Check:
    """The least widening that passed, or else the most that was tried, and how the channel did with it."""

    factor: float
    failures: float  # a share of the samples judged
    passed: bool
    samples: int


def held_out_blocks(samples: int) -> list[slice]:
    """One that ends at the middle of the log, and the last."""
    length = min(samples // _LOG_PER_BLOCK, _LONGEST_BLOCK)
    return [slice(end - length, end) for end in (samples // 2, samples)]


def false_alarms(channel: Channel, u: Array, y: Array) -> float:
    """The share of its own log on which the sensor is called broken, at the first gain that has any."""
    watching = replace(channel, watched=True, horizons=())
    for gain in _HEALTHY_GAINS:
        readings = channel.level + gain * (y - channel.level)
        alarms = Replay.of(watching, u, readings).status == Status.MISMATCH
        if alarms.any():
            return float(alarms.mean())
    return 0.0


def with_wider_margins(channel: Channel, factor: float) -> Channel:
    """Every margin of the filter that does not adapt, times `factor`. The feasible sets stay."""
    horizons = tuple(
        replace(h, margin=h.margin * factor, radius=h.radius * factor, global_margin=h.global_margin * factor)
        for h in channel.horizons
    )
    return replace(channel, horizons=horizons, gate=channel.gate * factor)


def with_wider_bounds(channel: Channel, factor: float) -> Channel:
    """Those margins and the noise bound. The bank's bounds widen through the colour c.

    That grows by what takes a bound of one deviation of the innovations to `factor` times that.
    """
    if channel.tracker is None or factor == 1:
        return channel
    added_colour = (factor**2 - 1) * channel.tracker.innovation / _BOUND_SIGMAS**2
    return replace(
        with_wider_margins(channel, factor),
        noise_bound=channel.noise_bound * factor,
        sensor=replace(channel.sensor, colour=channel.sensor.colour + added_colour),
    )


def check_held_out(channel: Channel, u: Array, y: Array, best_guess: Array) -> Check:
    """Of the filter that does not adapt. `best_guess` is the estimate of z from the whole log.

    A sample fails if the filter raises an alarm there, or if its bounds leave that guess out.
    """
    guess_is_wrong = np.abs(best_guess - y) > channel.noise_bound

    def judged_and_failed(factor: float) -> tuple[Mask, Mask]:
        result = Replay.of(with_wider_margins(channel, factor), u, y, held_out_blocks(len(y)), adapt=False)
        alarmed, trusted = np.isin(result.status, _ALARMS), result.status == Status.OK
        missed = trusted & result.excludes(best_guess) & ~guess_is_wrong
        return (alarmed | trusted) & np.isfinite(y), alarmed | missed

    return _least_widening(judged_and_failed, HELD_OUT_LIMIT, _WIDENINGS)


def check_truth(channel: Channel, u: Array, y: Array, truth: Array) -> Check:
    """A sample fails if the truth is outside its bounds with status 0, whether the filter adapts or not.

    The paper's filter never adapts, and is never widened.
    """
    adaptations, widenings = ((False,), (1.0,)) if channel.paper else ((False, True), _WIDENINGS)

    def judged_and_failed(factor: float) -> tuple[Mask, Mask]:
        judged, failed = np.zeros((2, len(y)), bool)
        for adapt in adaptations:
            result = Replay.of(with_wider_bounds(channel, factor), u, y, adapt=adapt)
            trusted = (result.status == Status.OK) & np.isfinite(truth)
            judged |= trusted
            failed |= trusted & result.excludes(truth)
        return judged, failed

    return _least_widening(judged_and_failed, TRUTH_LIMIT, widenings)


def _least_widening(
    judged_and_failed: Callable[[float], tuple[Mask, Mask]], limit: float, factors: tuple[float, ...]
) -> Check:
    for factor in factors:
        judged, failed = judged_and_failed(factor)
        samples, failures = int(judged.sum()), int((judged & failed).sum())
        passed = failures <= max(limit * samples, _ONE_EVENT)
        if passed:
            break
    return Check(factor=factor, failures=failures / max(samples, 1), passed=passed, samples=samples)
