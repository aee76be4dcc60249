"""The report's conclusion about one output, in plain words."""

from dataclasses import dataclass

import numpy as np

from sm_filter_ros.core.status import Status
from sm_filter_ros.report.evaluation import Evaluation
from sm_filter_ros.report.scores import Comparison, Coverage
from sm_filter_ros.signals.statements import STATEMENTS
from sm_filter_ros.signals.words import meaning, mismatch_advice

UNFIT = {
    "unrelated": "the output does not follow the commands",
    "bounds_miss": "its bounds failed the fit's check",
}
UNSUITED = (Status.MISMATCH, Status.WRONG_RATE, *STATEMENTS)
LEVELS = ("bad", "caution", "good")
FEWEST_SAMPLES = 30
TOO_MANY_MISSES = 0.01


@dataclass(frozen=True)
class Verdict:
    """`level` is one of LEVELS. The `warning` of wear and the `advice` have no part in it."""

    level: str
    headline: str
    reasons: list[str]
    warning: str | None
    advice: list[str]


def conclude(evaluation: Evaluation, comparison: Comparison, bounds: Coverage) -> Verdict:
    """The worst thing that was found decides."""
    channel = evaluation.channel
    findings, statuses = channel.findings, evaluation.chosen.values[:, 3].astype(int)
    stated = evaluation.chosen.stated
    judged = statuses if stated.all() else statuses[~stated]
    commonest = Status(1 + int(np.argmax(np.bincount(judged, minlength=2)[1:])))
    level, headline = _decide(evaluation, comparison, bounds, commonest)
    reasons = [_errors(evaluation, comparison)] if comparison.count else []
    reasons.append(_bounds(evaluation, bounds))
    if channel.hindsight:
        reasons.append(evaluation.chosen.misses.words)
    if stated.any():
        beyond, clipped = (np.count_nonzero(statuses == status) for status in STATEMENTS)
        reasons.append(
            f"These figures leave out {beyond} sample(s) that are out of range (status 9) and {clipped} that "
            "are clipped (status 10)."
        )
    if bounds.reliable < 0.95:
        reasons.append(f"The commonest other status is {commonest.value}: {meaning(commonest, channel)}.")
    if findings.summary and findings.verdict != "good":
        reasons.append(f"The fit said of its own log: {findings.summary}")
    advice = list(findings.advice)
    if count := int((statuses == Status.MISMATCH).sum()):
        remedy = mismatch_advice(channel, adapt=evaluation.adapt)
        advice.insert(0, f"The status is 4 on {count} sample(s). {remedy}")
    return Verdict(level, headline, reasons, evaluation.changes.warning(channel), advice)


def _decide(
    evaluation: Evaluation, comparison: Comparison, bounds: Coverage, commonest: Status
) -> tuple[str, str]:
    fitted, missing = evaluation.channel.findings.verdict, bounds.outside > TOO_MANY_MISSES
    if missing and evaluation.truth is not None:
        return "bad", "Do not rely on this filter: its bounds miss the true value."
    if fitted in UNFIT:
        return "bad", f"Do not rely on this filter: {UNFIT[fitted]}."
    if bounds.reliable < 0.5:
        why = "the model does not describe this log"
        if commonest in UNSUITED:
            why = meaning(commonest, evaluation.channel)
        return "bad", f"Do not use this filter here: {why}."
    if comparison.count < FEWEST_SAMPLES:
        return "caution", "This log is too short or too still to tell whether the filter helps."
    if missing:
        return "caution", "Take care: measurements often fall outside what the filter predicts."
    if evaluation.truth is None and evaluation.chosen.misses.is_high:
        return "caution", "Take care: the filter's self-check often finds that its bounds miss."
    if shortfall := _shortfall(evaluation, comparison):
        return "caution", shortfall
    helps = "The filter appears to help" if evaluation.truth is None else "The filter helps"
    if reservation := _reservation(evaluation, bounds):
        return "caution", f"{helps}, but {reservation}."
    return "good", f"{helps}: it beats both the raw sensor and the best low-pass filter."


def _shortfall(evaluation: Evaluation, comparison: Comparison) -> str | None:
    """Why it cannot be said to help. That takes beating both rivals."""
    if comparison.over_raw <= 0:
        worse = ": it is worse" if comparison.over_raw else ""
        return f"The filter does not beat the raw sensor{worse}. It only adds bounds and a status."
    if comparison.over_low_pass <= 0:
        verb = "appears to be" if evaluation.truth is None else "is"
        how = "worse" if comparison.over_low_pass else "no better"
        return f"The filter {verb} {how} than a low-pass filter here. It only adds bounds and a status."
    if evaluation.truth is None and evaluation.channel.findings.verdict == "no_gain":
        return "The filter appears to gain here, but the fit found no gain on its own log."
    return None


def _reservation(evaluation: Evaluation, bounds: Coverage) -> str | None:
    channel = evaluation.channel
    if channel.findings.verdict in ("too_short", "too_dull"):
        return f"was fitted on a log that is {channel.findings.verdict.replace('_', ' ')}"
    if bounds.reliable < 0.9:
        return "its bounds are often not there"
    if np.quantile(evaluation.chosen.step_seconds, 0.99) > channel.period:
        return "is too slow for its rate on this computer"
    if channel.paper and evaluation.truth is None:
        return "the bounds of a --paper model are unchecked"
    return None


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
    caveat = ""
    if "truth_misses" in evaluation.channel.findings.figures:
        caveat = " What the fit has learnt from a truth, such as the sensor's lag, counts as an error here."
    return (
        f"No true signal was given, so its error is estimated by hindsight, at {own.error:.3g}. That is "
        f"{rivals}.{caveat}"
    )


def _bounds(evaluation: Evaluation, bounds: Coverage) -> str:
    if not bounds.reliable:
        return "No sample has status 0, so there are no bounds to rely on."
    text = (
        f"After warm-up the status is 0 on {bounds.reliable:.1%} of the samples, with bounds of "
        f"±{bounds.half_width:.3g} on average; the sensor alone gives ±{evaluation.channel.noise_bound:.3g}."
    )
    if evaluation.truth is not None and bounds.checked:
        return f"{text} They miss the true value in {bounds.outside:.2%} of them."
    return f"{text} Whether they hold the true value can be measured only with --truth."
