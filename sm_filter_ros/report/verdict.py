"""The report's conclusion about one output, in plain words."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.core.status import MEANING, Status
from sm_filter_ros.report.evaluation import Evaluation
from sm_filter_ros.report.scores import Bounds, Comparison

UNFIT = {
    "unrelated": "the output does not follow the commands",
    "bounds_miss": "its bounds failed the fit's check",
}
CLEAR_GAIN = 0.97  # an error must be below this share of a rival's to count as smaller
CLEARLY_SMOOTHER = 0.8
FEWEST_SAMPLES = 30
TOO_MANY_MISSES = 0.01


@dataclass(frozen=True)
class Verdict:
    """`level` is good, caution or bad."""

    level: str
    headline: str
    reasons: list[str]


def conclude(evaluation: Evaluation, comparison: Comparison, bounds: Bounds) -> Verdict:
    """The worst thing that was found decides."""
    level, headline = _decide(evaluation, comparison, bounds)
    reasons = [_errors(evaluation, comparison)] if comparison.count else []
    reasons.append(_bounds(evaluation, bounds))
    if bounds.reliable < 0.95:
        counts = np.bincount(evaluation.chosen.values[:, 3].astype(int), minlength=2)
        status = Status(1 + int(np.argmax(counts[1:])))
        reasons.append(f"The commonest other status is {status.value}: {MEANING[status]}.")
    if summary := evaluation.channel.findings.summary:
        reasons.append(f"The fit said of its own log: {summary}")
    return Verdict(level, headline, reasons)


def _decide(evaluation: Evaluation, comparison: Comparison, bounds: Bounds) -> tuple[str, str]:
    fitted, own = evaluation.channel.findings.verdict, comparison.filters[evaluation.mode]
    missing, measured = bounds.outside > TOO_MANY_MISSES, evaluation.truth is not None
    if missing and measured:
        return "bad", "Do not rely on this filter: its bounds miss the true value."
    if fitted in UNFIT:
        return "bad", f"Do not rely on this filter: {UNFIT[fitted]}."
    if bounds.reliable < 0.5:
        return "bad", "Do not use this filter here: the model does not describe this log."
    if comparison.count < FEWEST_SAMPLES:
        return "caution", "This log is too short to tell whether the filter helps."
    if missing:
        return "caution", "Take care: measurements often fall outside what the filter predicts."
    passes_noise = fitted == "no_gain" or not own.roughness < CLEARLY_SMOOTHER * comparison.raw.roughness
    if not own.error < CLEAR_GAIN * comparison.raw.error:
        return "caution", "The filter does not beat the raw sensor. It only adds bounds and a status."
    if passes_noise and not measured:
        return (
            "caution",
            "The filter predicts this sensor, but its estimate is hardly cleaner than the raw one.",
        )
    helps = "The filter helps" if measured else "The filter appears to help"
    if fitted in ("too_short", "too_dull"):
        return "caution", f"{helps} on this log, but was fitted on one that is {fitted.replace('_', ' ')}."
    if bounds.reliable < 0.9:
        return "caution", f"{helps}, but its bounds are often not there."
    if np.quantile(evaluation.chosen.step_seconds, 0.99) > evaluation.channel.period:
        return "caution", f"{helps}, but is too slow for its rate on this computer."
    if not own.error < CLEAR_GAIN * comparison.low_pass.error:
        return "caution", f"{helps}, but no more than a low-pass filter. It adds bounds and a status."
    if evaluation.channel.paper and not measured:
        return "caution", f"{helps}, but the bounds of a --paper model are unchecked."
    return "good", f"{helps}: it beats both the raw sensor and the best low-pass filter."


def _against(error: float, rival: float) -> str:
    if np.isnan(error + rival):
        return "not comparable with"
    if not rival or abs(error / rival - 1) < 0.005:
        return "the same as" if error <= 1.005 * rival else "above"
    if error > 2 * rival:
        return f"{error / rival:.1f} times"
    return f"{abs(error / rival - 1):.0%} {'below' if error < rival else 'above'}"


def _errors(evaluation: Evaluation, comparison: Comparison) -> str:
    own, raw = comparison.filters[evaluation.mode], comparison.raw
    rivals = (
        f"{_against(own.error, raw.error)} the raw sensor's and "
        f"{_against(own.error, comparison.low_pass.error)} the best low-pass filter's"
    )
    if evaluation.truth is not None:
        return f"Against the true signal its error is {own.error:.3g}, which is {rivals}."
    return (
        "No true signal was given, so two other things were measured. The estimate's roughness is "
        f"{_against(own.roughness, raw.roughness)} the sensor's. The error in predicting each next "
        f"measurement is {rivals}."
    )


def _bounds(evaluation: Evaluation, bounds: Bounds) -> str:
    if not bounds.reliable:
        return "No sample has status 0, so there are no bounds to rely on."
    text = (
        f"After warm-up the status is 0 on {bounds.reliable:.1%} of the samples, with bounds of "
        f"±{bounds.half_width:.3g} on average; the sensor alone gives ±{evaluation.channel.noise_bound:.3g}."
    )
    if evaluation.truth is not None and bounds.checked:
        return f"{text} They miss the true value in {bounds.outside:.2%} of them."
    return f"{text} Whether they hold the true value can be measured only with --truth."
