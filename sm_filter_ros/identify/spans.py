"""What a sensor can read: its codes for "no reading", and the rails at which it clips.

docs/method.md has the rules under "Readings". Each is written for the top of the range, and is given the
readings with their sign changed for the bottom.
"""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.model.parts import Span

Range = tuple[float, float]
UNLIMITED: Range = (-np.inf, np.inf)

_LEAST_VALUES = 20  # a sensor with fewer different ones is too coarse to tell anything by

_MOST_CODES = 3  # on one side of the readings
_LEAST_REPEATS = 3  # fewer are outliers, which the fit leaves out anyway
_USUAL_STEPS = 0.9  # a quantile of the steps between readings
_APART = 10  # usual steps, by which a code stands apart from the readings
_BEYOND_DOUBT = 2  # times the readings' whole range; a value so far off is a code, however it is reached

_LEAST_AT_A_RAIL = 10  # readings; fewer can be a coarse sensor's peak
_PILE = 2  # a rail holds so many times the readings that lie within the noise of it
_LEAST_NOISE = 1e-3  # of the range; a sensor that is finer repeats whatever value the plant rests at
_SIGMAS_PER_MEDIAN = 1.5  # of Gaussian noise, over its median size
_THIRD_DIFFERENCE_GAIN = 20  # on the variance of white noise: 1 + 9 + 9 + 1


@dataclass(frozen=True)
class Spanned:
    """A sensor's log without the readings that are no measurements."""

    y: Array
    span: Span
    notes: tuple[str, ...]

    @staticmethod
    def of(raw: Array, given: Range | None, *, search: bool) -> "Spanned":
        """The `search` finds the rails in the log, and the valid range too unless that is `given`."""
        finite = raw[np.isfinite(raw)]
        lowest, highest = given or (_valid_range(finite) if search else UNLIMITED)
        floor, ceiling = _rails(finite[(finite >= lowest) & (finite <= highest)]) if search else UNLIMITED
        span = Span(
            lowest=_limit(lowest), highest=_limit(highest), floor=_limit(floor), ceiling=_limit(ceiling)
        )

        notes, excluded, clipped = [], span.excludes(raw), span.clips(raw)
        if excluded.any():
            codes = ", ".join(f"{code:.6g}" for code in np.unique(raw[excluded])[:_MOST_CODES])
            why = "outside the valid range" if given else 'taken as codes for "no reading"'
            notes.append(f"{excluded.sum()} reading(s) left out, {why}: such as {codes}")
        if clipped.any():
            rails = " and ".join(f"{rail:.6g}" for rail in (floor, ceiling) if np.isfinite(rail))
            notes.append(f"the sensor clips at {rails}: {clipped.sum()} reading(s) there are left out")
        return Spanned(np.where(excluded | clipped, np.nan, raw), span, tuple(notes))


def _limit(value: float) -> float | None:
    return float(value) if np.isfinite(value) else None


def _valid_range(y: Array) -> Range:
    return -_highest_valid(-y), _highest_valid(y)


def _rails(y: Array) -> Range:
    return -_ceiling(-y), _ceiling(y)


def _highest_valid(y: Array) -> float:
    """Just below the lowest of any codes at the top, and else infinite."""
    values = np.unique(y)
    if len(values) < _LEAST_VALUES + _MOST_CODES:
        return np.inf
    for code in values[-_MOST_CODES:]:
        if _is_code(y, code):
            return float(np.nextafter(code, -np.inf))
    return np.inf


def _is_code(y: Array, value: float) -> bool:
    """It stands apart, and the sensor gets there from anywhere, and not by way of the nearest readings.

    The last is what a speed does that drops to exactly 0 below a threshold.
    """
    readings = y[y < value]
    steps = np.abs(np.diff(readings))
    usual_step, top = np.quantile(steps[steps > 0], _USUAL_STEPS), readings.max()
    if (y == value).sum() < _LEAST_REPEATS or value - top < _APART * usual_step:
        return False
    edges = np.flatnonzero(np.diff(y >= value))
    readings_beside_it = np.minimum(y[edges], y[edges + 1])
    is_reached_from_anywhere = top - np.median(readings_beside_it) > _APART / 2 * usual_step
    return bool(is_reached_from_anywhere or value - top > _BEYOND_DOUBT * np.ptp(readings))


def _ceiling(y: Array) -> float:
    """The highest value if the readings pile up there, as noise would not let them, and else infinite.

    Zero is no rail: it is what many sensors read at rest.
    """
    if len(np.unique(y)) < _LEAST_VALUES:
        return np.inf
    top = y.max()
    at_the_top = np.sum(y == top)
    if top == 0 or at_the_top < _LEAST_AT_A_RAIL:
        return np.inf
    unclipped = y[(y != top) & (y != y.min())]
    noise = _noise_deviation(unclipped)
    just_below = np.sum(unclipped >= top - max(noise, top - unclipped.max()))  # at least the next value
    is_noisy = noise > _LEAST_NOISE * np.ptp(y)
    return float(top) if is_noisy and at_the_top > _PILE * just_below else np.inf


def _noise_deviation(y: Array) -> float:
    """From third differences, which leave little of the motion."""
    return float(_SIGMAS_PER_MEDIAN * np.median(np.abs(np.diff(y, 3))) / np.sqrt(_THIRD_DIFFERENCE_GAIN))
