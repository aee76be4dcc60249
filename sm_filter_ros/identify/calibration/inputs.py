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
_MOST_TRIALS = 2  # each costs a whole fit, so more echoing inputs than this are tried all together
_FAR_MORE_NOISE = 2.0  # a ratio of two attempts' σ² that is no accident


def best_attempt(raw: Signals, settings: Settings, advance: Callable[[int], None]) -> Attempt:
    """It begins without the inputs that echo the sensor, and adds those that lower the error."""

    def stay(_rounds: int) -> None:
        advance(0)  # the first attempt has used up the progress, but a report is also the chance to cancel

    echoing = feedback.echoing_inputs(raw.u, raw.y)
    independent = tuple(j for j in range(raw.u.shape[1]) if j not in echoing)
    trials = [(j,) for j in echoing] if len(echoing) <= _MOST_TRIALS else [echoing]
    best = Attempt.of(raw, independent, settings, advance)
    for added in trials:
        richer = Attempt.of(raw, tuple(sorted(best.commands + added)), settings, stay)
        if richer.commands_act and _lowers_the_error(richer, best):
            best = richer
    return best


def _lowers_the_error(richer: Attempt, simpler: Attempt) -> bool:
    """Both estimates are compared with the same smoothed value. A log too short for that keeps the input."""
    judge = _judge(richer, simpler)
    if judge.training is None or judge.hindsight_fit is None:
        return True
    before, after = (
        judge.hindsight_fit.signal.squared_error(judge.training.estimate_of(each.channel, each.signals.u))
        for each in (simpler, richer)
    )
    allowed = _WORTHWHILE if judge.commands_act else _HARMLESS
    return after < allowed * abs(before)  # by chance, a small error can come out below 0


def _judge(richer: Attempt, simpler: Attempt) -> Attempt:
    """Whose hindsight to go by. The simpler one's cannot have taken noise for the new input's doing.

    But it is of no use where only that input shows that much of the output is noise.
    """
    input_reveals_noise = richer.noise.deviation**2 > _FAR_MORE_NOISE * simpler.noise.deviation**2
    return richer if input_reveals_noise else simpler
