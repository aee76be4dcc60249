"""Which windows of the past to predict from: docs/method.md, "Horizons" under "The default fit"."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.identify.settings import Settings

_LOST_IN_NOISE = 10  # a step response has settled once it is this many times smaller than the innovations
_LONGEST_SETTLING = 1e6  # keeps that of a pole next to 1 a finite number

# The longest horizon
_LEAST_REACH = 16  # so that even a quick plant's filter bridges a gap
_LEAST_FREE_LEVEL_REACH = 64  # a free level is known only from measurements, and needs more to average
_MOST_REACH = 4000  # the filter's memory and its work grow with it
_LOG_PER_REACH, _PIECE_PER_REACH = 10, 3  # so that most of the log, and of its longest piece, can be fitted

_NEAR_HORIZONS = 3  # these follow one another closely, since most gaps are short
_GROWTH = 3  # from each further horizon, or length of a window, to the next
_LEAST_WHOLE = 0.1  # the share of the measurements whose shortest window should have no gap


@dataclass(frozen=True)
class Ladder:
    """`multistep` windows reach ever further back without overlap, so that a gap leaves some of them whole.

    `one_step` windows hold ever more measurements.
    """

    multistep: list[Window]
    one_step: list[Window]

    @staticmethod
    def of(identified: Identified, settings: Settings) -> "Ladder":
        """Unless the order is given, it is lowered until the shortest window fits between the gaps."""
        reach = settings.horizon or _reach(identified)
        order = settings.order or identified.plant.order + 1
        while not settings.order and order > 1 and _is_broken_up(identified, settings, reach, order):
            order -= 1
        return Ladder(_multistep(identified, settings, reach, order), _one_step(identified, reach, order))


def settling_time(identified: Identified) -> int:
    """Samples until the slowest mode, exp(−rate k) times the output's deviation, is lost in the noise."""
    rate = identified.plant.rate
    if rate <= 0:  # it never settles
        return _LEAST_REACH
    signal_to_noise = max(identified.log.y_scale / np.sqrt(identified.tracker.innovation), 1)
    return int(min(np.log(_LOST_IN_NOISE * signal_to_noise) / rate, _LONGEST_SETTLING)) + 1


def _reach(identified: Identified) -> int:
    """The longest horizon: the settling time, as far as the log allows."""
    least = _LEAST_FREE_LEVEL_REACH if identified.has_free_level else _LEAST_REACH
    longest_piece = max(stop - start for _, start, stop in identified.log.record().pieces)
    most = min(len(identified.score.errors) // _LOG_PER_REACH, longest_piece // _PIECE_PER_REACH, _MOST_REACH)
    return max(min(max(settling_time(identified), least), most), 1)


def _is_broken_up(identified: Identified, settings: Settings, reach: int, order: int) -> bool:
    """Whether the sensor skips so many beats that only a shorter window fits between them."""
    log, shortest = identified.log, _multistep(identified, settings, reach, order)[0]
    return len(shortest.rows(log.u, log.y)) < _LEAST_WHOLE * log.measurements


def _multistep(identified: Identified, settings: Settings, reach: int, order: int) -> list[Window]:
    """A far window holds half as many measurements as it is steps back, and at least `order`."""
    windows, steps = [], 1
    while steps < reach:
        measurements = max(order, min(steps // 2, reach + order - steps))
        windows.append(_window(identified, steps, measurements))
        steps = steps + order if len(windows) < _NEAR_HORIZONS else _GROWTH * steps
    if settings.horizon:
        measurements = order
    elif not identified.has_free_level and reach >= settling_time(identified):
        measurements = 0  # the plant has forgotten them, and the commands alone give the output
    else:
        measurements = max(order, reach // 2)
    return [*windows, _window(identified, reach, measurements)]


def _one_step(identified: Identified, reach: int, order: int) -> list[Window]:
    """The shortest first, which has at least twice the measurements of the first multistep window."""
    windows, measurements = [], reach + order - 1
    while measurements >= 2 * order:
        windows.append(_window(identified, 1, measurements))
        measurements //= _GROWTH
    return windows[::-1]


def _window(identified: Identified, steps: int, measurements: int) -> Window:
    """With the commands back to its oldest measurement."""
    taps = steps + max(measurements - 1, 0)
    return Window(int(steps), int(measurements), int(taps), identified.plant.delays)
