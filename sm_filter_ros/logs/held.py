"""A log's sensor whose driver or logger is faster than its hardware: the messages that are its samples."""

from typing import NamedTuple

import numpy as np

from sm_filter_ros.logs import timing
from sm_filter_ros.signals import repeats
from sm_filter_ros.signals.rate_check import TOLERANCE
from sm_filter_ros.signals.series import Series
from sm_filter_ros.signals.updates import Beat

_STEADY_OVER = 32  # updates, which take the same time to within a message on the hardware's own clock


class Held(NamedTuple):
    """The `samples` that are left and their period, of so many messages with this spacing. Both are in s."""

    samples: Series
    beat: Beat
    period: float
    messages: int
    spacing: float

    def suits(self, period: float | None) -> bool:
        """Whether the samples come at the period that is asked for. The messages' own asks for them all."""
        if period is None:
            return True
        return abs(self.period - period) <= TOLERANCE * period < abs(self.spacing - period)

    @property
    def keeps_the_spacing(self) -> bool:
        """Whether the repeats are no more than gaps in the messages' own grid."""
        return abs(self.period - self.spacing) <= TOLERANCE * self.spacing

    @property
    def note(self) -> str:
        """What was left out."""
        return note(self.samples, self.messages)


def find(series: Series, time_source: str = "header") -> Held | None:
    """None unless the values are held."""
    use_stamps = time_source == "header"
    if (beat := repeats.beat_of(series, use_stamps=use_stamps)) is None:
        return None
    samples = repeats.fresh(series, beat, use_stamps=use_stamps)
    times = timing.times_of(samples, time_source)
    pace, steps = timing.measure(series.received), np.diff(times) / 1e9
    steps = steps[(steps > 0) & (steps < 2 * beat.longest / 1e9)]
    if pace is None or not len(steps):
        return None
    period = pace.period if _misses_readings(steps, pace.period) else timing.tidy(float(steps.mean()))
    return Held(samples, beat, period, len(series.values), pace.period)


def _misses_readings(steps: timing.Floats, spacing: float) -> bool:
    """Whether the hardware keeps up with the messages, and the driver only fails to read it at random."""
    lower, upper = np.quantile(np.convolve(steps, np.ones(_STEADY_OVER), "valid"), [0.25, 0.75])
    steady, often_at_once = upper - lower < 1.5 * spacing, np.mean(steps < 1.5 * spacing) > 1 / 3
    return bool(often_at_once and not steady)


def note(samples: Series, messages: int) -> str:
    """Says that of so many messages only these are samples."""
    signal, count = samples.signal, len(samples.values)
    name, unit = (signal.source, "messages") if signal.topic else (repr(signal.field), "rows")
    return (
        f"{name} holds a slower sensor's value over {messages / count:.3g} {unit}, so only the {count} "
        f"{unit} with a fresh value are samples."
    )
