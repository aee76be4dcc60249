"""A log's times, seen whole: a sensor's period and lost samples, and which stamps can be used.

Whether stamps are a clock, and the sensor's, is decided by `signals.clocks`, as it is for the node.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from numpy.typing import NDArray

from sm_filter_ros.errors import LogError
from sm_filter_ros.signals import clocks
from sm_filter_ros.signals.series import Series

Times = NDArray[np.int64]
Floats = NDArray[np.float64]

LONGEST_DROP = 4  # periods; a longer step could be miscounted, so it does not enter the mean
BURSTY = 0.15  # the share of very short steps from which messages count as coming in bursts
NO_GRID = 0.23  # periods of scatter from which steps show no grid; any at all would give 0.29
LONGEST_STALL = 100  # periods after which samples that were held up may still come
_CATCHING_UP = 10  # samples within which a late one's successors are on time again
_ROUNDS = 20  # at most, in which the period and the samples that it makes missing come to agree
_PAUSE = 3  # times the usual long step between bursts, from which samples were lost
_MAD_TO_SIGMA = 1.48  # a normal distribution's standard deviation over its median absolute deviation
_ROUNDING = {1: 0.003, 2: 0.0005}  # the share by which a period may be off one with so many digits
_NEW_VALUES = 0.01  # the share of messages with a new value under an old stamp that shows batches
_REFERENCE_GAP = 2.5  # times a reference's usual step, across which it is not interpolated


class Timing(NamedTuple):
    """The period and the standard deviation of the steps in seconds, and the samples that are missing."""

    period: float
    jitter: float
    gaps: int
    missing: int
    bursty: bool


def measure(*stretches: Times) -> Timing | None:
    """The timing of a signal, robust to jitter, bursts, drops and pauses. None if time never advances."""
    steps = np.concatenate([np.diff(times) for times in stretches]) / 1e9
    steps = steps[steps >= 0]
    if not steps.any():
        return None
    if np.mean(steps == 0) < BURSTY:
        steps = steps[steps > 0]  # a few repeated messages, which the sampler drops
    return _of_bursts(steps) or _of_single_samples(steps)


def _of_bursts(steps: Floats) -> Timing | None:
    """None unless the steps, in seconds, are many short ones with frequent long ones between."""
    usual_mean = steps[steps <= np.quantile(steps, 0.99)].mean()  # without the pauses
    is_long = steps >= usual_mean / 2
    if np.mean(~is_long) <= BURSTY or not _are_frequent(is_long):
        return None
    between_bursts = np.median(steps[is_long])
    if between_bursts == 0:
        return None
    first, *_, last = np.flatnonzero(is_long)  # whole bursts only
    is_gap = steps > _PAUSE * np.quantile(steps[is_long], 0.8)
    usual, lost = np.where(is_gap, between_bursts, steps)[first:last], steps[is_gap] - between_bursts
    period = tidy(float(usual.mean()))
    return Timing(period, float(usual.std()), len(lost), round(lost.sum() / period), True)


def _of_single_samples(steps: Floats) -> Timing:
    period = _grid_period(steps)
    lost = np.maximum(np.rint(steps / period).astype(np.intp) - 1, 0)
    for _ in range(_ROUNDS):  # each long step that has lost nothing makes the period longer
        lost, assumed = lost_samples(steps / period), lost
        if np.array_equal(lost, assumed):
            break
        kept = lost < LONGEST_DROP
        period = float(steps[kept].sum() / max((1 + lost[kept]).sum(), 1)) or period
    return _timing(steps, period, lost)


def at_period(period: float, *stretches: Times) -> Timing:
    """The timing of a signal whose period is known."""
    steps = np.concatenate([np.diff(times) for times in stretches]) / 1e9
    steps = steps[steps > 0]
    return _timing(steps, period, lost_samples(steps / period))


def _timing(steps: Floats, period: float, lost: NDArray[np.intp]) -> Timing:
    jitter = float((steps - (1 + lost) * period)[lost < LONGEST_DROP].std())
    return Timing(tidy(period), jitter, int(np.count_nonzero(lost)), int(lost.sum()), False)


def _grid_period(steps: Floats) -> float:
    """The period that each step is nearest to a multiple of or, if they show no grid, their mean."""
    period = float(np.median(steps[steps > 0]))
    for _ in range(_ROUNDS):
        counts = np.rint(steps / period)
        kept = counts <= LONGEST_DROP
        period = float(steps[kept].sum() / max(counts[kept].sum(), 1)) or period
    return float(steps[kept].mean()) if np.std((steps / period - counts)[kept]) > NO_GRID else period


def lost_samples(steps: Floats, *, bursty: bool = False) -> NDArray[np.intp]:
    """How many samples are missing in each of these steps, which are in periods.

    Samples that were only held up catch up again. Lost ones shift all later ones, by more than jitter does.
    """
    lateness = np.concatenate([[0], np.cumsum(np.where(steps < 0, 1, steps) - 1)])
    lost, least = np.zeros(len(steps), np.intp), _least_shift(steps, lateness)
    since = 0  # the first sample after the latest gap
    for index in np.flatnonzero(steps > max(1.5, 1 + least / 2)).tolist():
        most = round(steps[index] - 1)
        reach, after = 2 * min(most, LONGEST_STALL) + _CATCHING_UP, index + 1
        shift = lateness[after : after + reach].min() - lateness[max(after - reach, since) : after].min()
        ends_within_a_burst = bursty and index + reach >= len(lateness)
        if shift > least and not ends_within_a_burst:
            lost[index], since = min(most, round(shift)), after
    return lost


def _least_shift(steps: Floats, lateness: Floats) -> float:
    """Half a period where steps are plainly single or double, and else three times the usual shift."""
    between, double = (np.count_nonzero(np.abs(steps - centre) < 0.125) for centre in (1.5, 2))
    if between <= double or len(steps) < 4 * _CATCHING_UP:
        return 0.5
    earliest = sliding_window_view(lateness, _CATCHING_UP).min(axis=1)
    shifts = earliest[_CATCHING_UP:] - earliest[:-_CATCHING_UP]
    deviation = _MAD_TO_SIGMA * float(np.median(np.abs(shifts - np.median(shifts))))
    return max(3 * deviation, 0.5)


def spread(times: Times, period: float) -> Times:
    """When samples that came in bursts were taken: evenly, up to the last of each burst."""
    ends = np.append(np.flatnonzero(np.abs(np.diff(times)) >= 0.5e9 * period), len(times) - 1)
    sizes = np.diff(ends, prepend=-1)
    steps = np.diff(times[ends], prepend=times[0]) / sizes
    gap = (steps <= 0) | (steps > 1e9 * period * (1 + 1 / sizes)) | (np.arange(len(ends)) == 0)
    steps[gap] = 1e9 * period
    before = (np.repeat(ends, sizes) - np.arange(len(times))) * np.repeat(steps, sizes)
    return np.asarray(np.repeat(times[ends], sizes) - np.rint(before).astype(np.int64))


def _are_frequent(pauses: NDArray[np.bool_]) -> bool:
    """Whether pauses are too many and too close to be the gaps of a steady sensor."""
    return int(pauses.sum()) > max(5, len(pauses) / 40)


def tidy(period: float) -> float:
    """The round period or rate that was meant, if the measured one is within 0.3 % of it."""
    for digits, tolerance in _ROUNDING.items():
        for candidate in (float(f"{period:.{digits}g}"), 1 / float(f"{1 / period:.{digits}g}")):
            if abs(candidate - period) <= tolerance * period:
                return candidate
    return float(f"{period:.5g}")


def stamp_fault(series: Series) -> str | None:
    """Why a signal's header stamps are no clock, or None if they are."""
    if series.stamps is None:
        return "has no header"
    zeros, advances = int(np.sum(series.stamps == 0)), int(np.sum(np.diff(series.stamps) > 0))
    return clocks.standstill_of_log(len(series.stamps), zeros, advances)


def times_of(series: Series, time_source: str) -> Times:
    """The times at which the sampler will place a signal. It drops a message that is sent again."""
    if time_source != "header" or series.stamps is None or stamp_fault(series):
        return series.received
    repeats = np.flatnonzero(np.diff(series.stamps) == 0)
    new_values = np.count_nonzero(series.values[repeats] != series.values[repeats + 1])
    samples_share_stamps = new_values > _NEW_VALUES * len(series.stamps)
    return series.stamps if samples_share_stamps else np.delete(series.stamps, repeats)


def skew(series: Series) -> float:
    """The seconds by which a signal's stamps are usually ahead of its receive times."""
    assert series.stamps is not None
    return float(np.median(series.stamps - series.received)) / 1e9


def clock_offset(other: Series, sensor: Series) -> float:
    """The seconds by which the stamps of `other` are ahead of those that `sensor` has at the same moment."""
    assert other.stamps is not None and sensor.stamps is not None
    start = sensor.received[0]
    own = np.interp(other.received - start, sensor.received - start, (sensor.stamps - sensor.received) / 1e9)
    offsets = (other.stamps - other.received) / 1e9 - own
    during = (other.received >= start) & (other.received <= sensor.received[-1])
    return float(np.median(offsets[during] if during.any() else offsets))


def choose_time_source(inputs: Sequence[Series], outputs: Sequence[Series]) -> tuple[str, str]:
    """The time source, header or receive, and why.

    With header, the sampler places a topic by its receive time if it has no stamps or is plainly on another
    clock. A whole log shows a command's clock that is only slightly ahead better than a few messages do.
    """
    faults = {str(series.signal.topic): stamp_fault(series) for series in (*outputs, *inputs)}
    exceptions = [f"{topic} {fault}" for topic, fault in faults.items() if fault]
    sensors = [series for series in outputs if not stamp_fault(series)]
    if not sensors:
        return "receive", ", ".join(exceptions)
    for sensor in sensors:
        found = measure(times_of(sensor, "header"))
        period = found.period if found else 0.0
        for command in (series for series in inputs if not stamp_fault(series)):
            offset = clock_offset(command, sensor)
            other_clock = (
                f"{command.signal.topic} is stamped by another clock than {sensor.signal.topic}, "
                f"{abs(offset):.3f} s {'ahead' if offset > 0 else 'behind'}"
            )
            if not clocks.is_within_limits(offset * 1e9, round(period * 1e9)):
                exceptions.append(other_clock)
            elif offset > period / 2 and _is_ahead_of_the_recorder(command, sensor, period / 2):
                return "receive", other_clock
    if not exceptions:
        return "header", "all signals are stamped, by one clock"
    return "header", f"receive time serves where stamps will not do: {', '.join(dict.fromkeys(exceptions))}"


def _is_ahead_of_the_recorder(command: Series, sensor: Series, slack: float) -> bool:
    """Whether a command arrives before its stamps while the sensor does not, which latency cannot do."""
    return skew(command) > slack and abs(skew(sensor)) <= slack


def _common_times(other: Series, sensor: Series) -> tuple[Times, Times]:
    """The best times that both have and in which `other` never goes back: stamps, arrivals or rows."""
    choices = [(other.received, sensor.received)]
    if not stamp_fault(other) and not stamp_fault(sensor):
        assert other.stamps is not None and sensor.stamps is not None
        is_from_a_table = other.order is not None
        if is_from_a_table or abs(clock_offset(other, sensor)) * 1e9 <= clocks.max_latency(period=0):
            choices.insert(0, (other.stamps, sensor.stamps))
        if other.order is not None and sensor.order is not None:
            choices.append((other.order, sensor.order))
    return next((times for times in choices if (np.diff(times[0]) >= 0).all()), choices[-1])


def resample(other: Series, sensor: Series) -> NDArray[np.float64]:
    """A reference signal at each of the sensor's messages: interpolated, and NaN where it has a gap."""
    if np.array_equal(other.received, sensor.received):
        return other.values
    known, wanted = _common_times(other, sensor)
    after = np.searchsorted(known, wanted).clip(max=len(known) - 1)
    exact = known[after] == wanted
    values = np.interp(wanted - known[0], known - known[0], other.values, left=np.nan, right=np.nan)
    if len(known) > 1:
        values[known[after] - known[after - 1] > _REFERENCE_GAP * np.median(np.diff(known))] = np.nan
    values[exact] = other.values[after[exact]]
    if np.isnan(values).all():
        raise LogError(f"{other.signal.source} has no value while {sensor.signal.source} has. Check --truth.")
    return np.asarray(values)
