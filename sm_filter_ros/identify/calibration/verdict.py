"""Whether the filter is worth using and, if not, what to record instead."""

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.checks import HELD_OUT_LIMIT, TRUTH_LIMIT, Check
from sm_filter_ros.identify.calibration.notes import duration
from sm_filter_ros.identify.calibration.study import Study

_LEAST_CHANGES = 5
_LEAST_SAMPLES = 200
_SAMPLES_PER_PARAMETER = 15
_LEAST_RESPONSES = 2
_TONE_SHARE = 0.97
_USEFUL_ERROR = 0.9  # of the raw sensor's


def command_changes(command: Array) -> float:
    """How many changes of like size the command is worth. A ramp or a run of small steps counts once."""
    moves = np.diff(command[np.isfinite(command)])
    moves = moves[moves != 0]
    if not len(moves):
        return 0.0
    turns = np.flatnonzero(np.diff(np.sign(moves), prepend=0))
    sizes = np.abs(np.add.reduceat(moves, turns))
    sizes /= sizes.max()
    return float((sizes**2).sum() ** 2 / (sizes**4).sum())


def _is_tone(command: Array) -> bool:
    command = command[np.isfinite(command)]
    spectrum = np.abs(np.fft.rfft((command - command.mean()) * np.hanning(len(command)))) ** 2
    peak = int(spectrum.argmax())
    return bool(spectrum[max(peak - 2, 0) : peak + 3].sum() > _TONE_SHARE * spectrum.sum())


def _dullness(study: Study) -> str | None:
    moving = [(j, command) for j, command in enumerate(study.log.u.T) if command_changes(command)]
    moving.sort(key=lambda entry: entry[0] not in study.plant.active)  # name first those that matter
    for j, command in moving:
        name = "the command" if study.log.u.shape[1] == 1 else f"input {j + 1}"
        if (changes := command_changes(command)) < _LEAST_CHANGES:
            return f"{name} makes only about {max(round(changes), 1)} large move(s)"
        if _is_tone(command):
            return f"{name} is a single sine"
    return None if moving else "no command ever changes"


def judge(
    study: Study,
    period: float,
    settling: int,
    figures: dict[str, float],
    held_out: Check | None,
    truth: Check | None,
) -> tuple[str, str]:
    """The verdict, and its reason and remedy in plain words. The worst finding comes first."""
    samples = int(np.isfinite(study.log.y).sum())
    response = min(settling / 2, 2 * samples)  # about four time constants
    needed = max(
        _LEAST_SAMPLES,
        _SAMPLES_PER_PARAMETER * study.score.parameters,
        _LEAST_RESPONSES * response * (not study.wanders),
    )
    hold = max(min(response, samples / 2), 5) * period
    advice = (
        f"Record at least {duration(max(1000 * period, 30 * hold))} in which each command steps 30 times or "
        f"more between several levels over its working range, each held for up to {duration(hold)}."
    )
    if truth is not None and not truth.passed:
        return "bounds_miss", (
            f"Do not rely on these bounds: the truth signal is outside them in {truth.failures:.1%} of the "
            f"samples (the limit is {TRUTH_LIMIT:.1%}). Check that it has the sensor's units, offset and "
            "timing."
        )
    if dull := _dullness(study):
        short = " and too short" if samples < needed else ""
        return "too_dull", (
            f"The log is too dull{short} to learn much from: {dull}. The filter can be trusted only for "
            f"commands like these. {advice}"
        )
    if samples < _LEAST_SAMPLES or (study.plant.active and samples < needed) or held_out is None:
        return (
            "too_short",
            f"The log is too short to calibrate the bounds on: {samples} usable samples. {advice}",
        )
    if not study.plant.active:
        return "unrelated", (
            "The output does not follow the input, so the filter only smooths it. Check that the input is "
            "the command that drives this sensor and that both are on one clock, and record with steps "
            "large enough to show above the noise."
        )
    if not held_out.passed:
        return "bounds_miss", (
            f"Do not rely on these bounds: even widened, they fail on {held_out.failures:.1%} of the "
            f"held-out samples (the limit is {HELD_OUT_LIMIT:.0%}). The plant changes during the log or is "
            "far from linear: record in steady conditions, over a narrower range."
        )
    share = figures["estimate_error"] / figures["sensor_error"]
    if share > _USEFUL_ERROR:
        return "no_gain", (
            "The filter will not beat the raw sensor: the noise is small beside what the commands cannot "
            "predict, or too smooth to tell from it. It still gives bounds, bridges gaps and flags faults. "
            "To do better, add any missing input, and use the sensor before any smoothing of its own."
        )
    return "good", (
        f"The filter helps: its error is estimated at {figures['estimate_error']:.3g}, against "
        f"{figures['sensor_error']:.3g} for the raw sensor, and its bounds passed the check on held-out data."
    )
