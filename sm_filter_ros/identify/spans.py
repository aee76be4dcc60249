"""What a sensor can read: its codes for "no reading", and the rails at which it clips."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.model.parts import Span

Range = tuple[float, float]
UNLIMITED: Range = (-np.inf, np.inf)

_LEAST_VALUES = 20  # a sensor with fewer different ones is too coarse to tell anything by
_MOST_CODES = 3  # on one side of the readings
_LEAST_REPEATS = 3  # fewer are outliers, which the fit leaves out anyway
_APART = 10  # usual steps, by which a code stands apart from the readings
_LEAST_AT_A_RAIL = 10
_PILE = 2  # a rail holds so many times the readings that lie within the noise of it
_LEAST_NOISE = 1e-3  # of the range; a sensor that is finer repeats whatever value the plant rests at


@dataclass(frozen=True)
class Spanned:
    """A sensor's log without the readings that are no measurements."""

    y: Array
    span: Span
    notes: tuple[str, ...]

    @staticmethod
    def of(raw: Array, given: Range | None, *, search: bool) -> "Spanned":
        """Without a `given` range, the `search` takes it from the log."""
        finite = raw[np.isfinite(raw)]
        lowest, highest = given or (
            (-_highest_valid(-finite), _highest_valid(finite)) if search else UNLIMITED
        )
        valid = finite[(finite >= lowest) & (finite <= highest)]
        floor, ceiling = (-_ceiling(-valid), _ceiling(valid)) if search else UNLIMITED
        limits = [float(limit) if np.isfinite(limit) else None for limit in (lowest, highest, floor, ceiling)]
        span = Span(lowest=limits[0], highest=limits[1], floor=limits[2], ceiling=limits[3])

        notes, excluded, clipped = [], span.excludes(raw), span.clips(raw)
        if excluded.any():
            codes = ", ".join(f"{code:.6g}" for code in np.unique(raw[excluded])[:_MOST_CODES])
            why = "outside the valid range" if given else 'taken as codes for "no reading"'
            notes.append(f"{excluded.sum()} reading(s) left out, {why}: such as {codes}")
        if clipped.any():
            rails = " and ".join(f"{rail:.6g}" for rail in (floor, ceiling) if np.isfinite(rail))
            notes.append(f"the sensor clips at {rails}: {clipped.sum()} reading(s) there are left out")
        return Spanned(np.where(excluded | clipped, np.nan, raw), span, tuple(notes))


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
    beyond, readings = y >= value, y[y < value]
    steps = np.abs(np.diff(readings))
    usual, top = np.quantile(steps[steps > 0], 0.9), readings.max()
    if (y == value).sum() < _LEAST_REPEATS or value - top < _APART * usual:
        return False
    edges = np.flatnonzero(np.diff(beyond))
    neighbours = np.minimum(y[edges], y[edges + 1])
    return bool(top - np.median(neighbours) > _APART / 2 * usual or value - top > 2 * np.ptp(readings))


def _ceiling(y: Array) -> float:
    """The highest value if the readings pile up there, as noise would not let them, and else infinite.

    Zero is no rail: it is what many sensors read at rest.
    """
    if len(np.unique(y)) < _LEAST_VALUES or (top := y.max()) == 0:
        return np.inf
    at_top = y == top
    if at_top.sum() < _LEAST_AT_A_RAIL:
        return np.inf
    free = y[~at_top & (y != y.min())]
    noise = 1.5 * np.median(np.abs(np.diff(free, 3))) / np.sqrt(20)  # third differences leave little else
    near = max(noise, top - free.max())
    is_noisy = noise > _LEAST_NOISE * np.ptp(y)
    return float(top) if is_noisy and at_top.sum() > _PILE * np.sum(free >= top - near) else np.inf
