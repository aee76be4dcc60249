"""Choosing the inputs by what they do for the estimate: docs/method.md, "Which inputs".

The search keeps an input that helps to predict the next measurement. One that shares the sensor's noise does
that, and spoils the estimate.
"""

from collections.abc import Callable

from sm_filter_ros.identify import feedback
from sm_filter_ros.identify.calibration.attempt import Attempt, Signals
from sm_filter_ros.identify.settings import Settings

_WORTHWHILE = 0.97  # a further input must cut the squared error to this share
_HARMLESS = 2.0  # the first may seem to raise it so far: without any input, a quick answer looks like noise
_MOST_TRIALS = 2  # more echoing inputs than this are tried all together
_FAR_MORE_NOISE = 2.0


def best_attempt(raw: Signals, settings: Settings, advance: Callable[[int], None]) -> Attempt:
    """It begins without the inputs that echo the sensor, and each of those has to prove itself."""
    echoing = feedback.echoing_inputs(raw.u, raw.y)
    best = Attempt.of(raw, tuple(j for j in range(raw.u.shape[1]) if j not in echoing), settings, advance)
    for group in [(j,) for j in echoing] if len(echoing) <= _MOST_TRIALS else [echoing]:
        richer = Attempt.of(raw, tuple(sorted(best.commands + group)), settings, lambda _: advance(0))
        best = richer if _proves_itself(richer, best) else best
    return best


def _proves_itself(richer: Attempt, simpler: Attempt) -> bool:
    """By the simpler one's hindsight, which cannot have taken noise for the new input's doing.

    That is of no use where only the input shows that much of the output is noise.
    """
    if not richer.study.plant.active:
        return False
    shows_noise = richer.noise.deviation**2 > _FAR_MORE_NOISE * simpler.noise.deviation**2
    judge = richer if shows_noise else simpler
    if judge.lesson is None or judge.taught is None:
        return True  # the log is too short to tell
    before, after = (
        judge.taught.signal.squared_error(judge.lesson.estimate_of(each.channel, each.signals.u))
        for each in (simpler, richer)
    )
    return after < (_WORTHWHILE if judge.study.plant.active else _HARMLESS) * abs(before)
