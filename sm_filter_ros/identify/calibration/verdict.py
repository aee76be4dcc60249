"""Whether the filter is worth using: docs/method.md, "The verdict"."""

import numpy as np

from sm_filter_ros.identify.calibration.attempt import Attempt
from sm_filter_ros.identify.calibration.benefit import Benefit
from sm_filter_ros.identify.calibration.checks import TRUTH_LIMIT, Check

LEAST_CHECKED_SAMPLES = 200  # the errors on fewer are too uncertain for a verdict
_USEFUL_ERROR = 0.85  # of the raw sensor's
_BEATEN = 1.1  # times the low-pass filter's error; hindsight cannot tell less from a tie
# Commands that do nothing suggest a mistake, so a filter that ignores them has more to prove.
_CLEAR_ERROR = 0.6  # of the raw sensor's
_LEAST_MOTION = 1.1  # the output's variance over the noise's

_TOO_DULL = "The log is too dull to show what the commands do: the filter only smooths."
_UNRELATED = (
    "The output does not follow the input, so the filter only smooths it. Check that the input is the "
    "command that drives this sensor and that both are on one clock, and record with steps large enough to "
    "show above the noise."
)
_ONLY_SMOOTHS = "The commands add nothing to that. If they should, check them and their clock."
_STILL_OF_USE = "It still gives bounds and bridges gaps."
_TO_DO_BETTER = (
    "The noise is small, or too smooth to tell from motion. To do better, add any missing input, use the "
    "sensor before any smoothing of its own, or give a truth."
)


def verdict_of(attempt: Attempt, against_truth: Check | None, *, is_dull: bool) -> tuple[str, str]:
    """The first verdict that applies, and its reason. `is_dull` says that there is advice on a richer log."""
    if against_truth is not None and not against_truth.passed:
        return "bounds_miss", (
            "Do not rely on these bounds: the truth signal is outside them in "
            f"{against_truth.failures:.1%} of the samples (the limit is {TRUTH_LIMIT:.1%}). Check that it "
            "has the sensor's units, offset and timing."
        )
    samples, benefit = attempt.identified.log.measurements, attempt.benefit
    if samples < LEAST_CHECKED_SAMPLES or benefit is None:
        return "too_short", f"The log is too short to check the filter on: {samples} usable samples."
    ignores_commands = bool(attempt.settings.input_names) and not attempt.commands_act
    if ignores_commands and not _smooths_well(attempt, benefit):
        return ("too_dull", _TOO_DULL) if is_dull else ("unrelated", _UNRELATED)
    errors = (
        f"its error is estimated at {benefit.estimate:.3g}, against {benefit.sensor:.3g} for the raw sensor "
        f"and {benefit.low_pass:.3g} for the best low-pass filter"
    )
    if benefit.estimate > _BEATEN * benefit.low_pass:
        return "no_gain", f"The filter will not beat a well-tuned low-pass filter: {errors}. {_STILL_OF_USE}"
    if benefit.estimate > _USEFUL_ERROR * benefit.sensor:
        return "no_gain", (
            f"The filter will not beat the raw sensor by much: {errors}. {_STILL_OF_USE} {_TO_DO_BETTER}"
        )
    if ignores_commands:
        return "good", f"The filter helps: {errors}. {_ONLY_SMOOTHS}"
    return "good", f"The filter helps: {errors}."


def _smooths_well(attempt: Attempt, benefit: Benefit) -> bool:
    """Whether there is a motion to follow, and most of the noise is taken off it."""
    has_motion = np.nanvar(attempt.inliers) > _LEAST_MOTION * benefit.sensor**2
    return bool(has_motion and benefit.estimate < _CLEAR_ERROR * benefit.sensor)
