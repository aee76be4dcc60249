"""Whether the filter is worth using and, apart from that, what would make a better log."""

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.attempt import Attempt
from sm_filter_ros.identify.calibration.benefit import Benefit
from sm_filter_ros.identify.calibration.checks import TRUTH_LIMIT, Check
from sm_filter_ros.identify.calibration.notes import duration
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.settings import Settings

_LEAST_CHANGES = 5
_LEAST_SAMPLES = 200
_SAMPLES_PER_PARAMETER = 15
_LEAST_RESPONSES = 2
_TONE_SHARE = 0.97
_SHORTEST_HOLD = 0.5  # seconds; shorter ones cannot be driven by hand
_USEFUL_ERROR, _CLEAR_ERROR = 0.85, 0.6  # of the raw sensor's
_BEATEN = 1.1  # times the low-pass filter's error; hindsight cannot tell less from a tie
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


def advice(study: Study, commands: Array, settings: Settings, settling: int) -> list[str]:
    """What a better log would have. `commands` are those that `settings` names."""
    period, samples = settings.period, int(np.isfinite(study.log.y).sum())
    response = min(settling / 2, 2 * samples)  # about four time constants
    faults = []
    for name, command in zip(settings.input_names, commands.T, strict=False):
        if 0 < (changes := command_changes(command)) < _LEAST_CHANGES:
            faults.append(f"{name} makes only about {max(round(changes), 1)} large move(s)")
        elif changes and _is_tone(command):
            faults.append(f"{name} is a single sine")
    if settings.input_names and not any(map(command_changes, commands.T)):
        faults.append("no command ever changes")
    needed = max(
        _LEAST_SAMPLES,
        _SAMPLES_PER_PARAMETER * study.score.parameters,
        _LEAST_RESPONSES * response * (not study.wanders),
    )
    if samples < needed:
        faults.append(f"it lasts only {duration(samples * period)}")
    if not faults:
        return []
    hold = max(max(min(response, samples / 2), 10) * period, _SHORTEST_HOLD)
    return [
        f"A richer log would give a sharper filter: {'; '.join(faults[:4])}. Record at least "
        f"{duration(max(1000 * period, 30 * hold))} in which each command steps 30 times or more between "
        f"several levels over its working range, each held for about {duration(hold)}. "
        "`sm-filter record` does that."
    ]


def judge(attempt: Attempt, truth: Check | None, *, dull: bool) -> tuple[str, str]:
    """The verdict and its reason. `dull` says that there is advice on a richer log."""
    samples, benefit = int(np.isfinite(attempt.clean).sum()), attempt.benefit
    if truth is not None and not truth.passed:
        return "bounds_miss", (
            f"Do not rely on these bounds: the truth signal is outside them in {truth.failures:.1%} of the "
            f"samples (the limit is {TRUTH_LIMIT:.1%}). Check that it has the sensor's units, offset and "
            "timing."
        )
    if samples < _LEAST_SAMPLES or benefit is None:
        return "too_short", f"The log is too short to check the filter on: {samples} usable samples."
    ignores_commands = bool(attempt.settings.input_names) and not attempt.study.plant.active
    if ignores_commands and not _smooths_well(attempt, benefit):
        return ("too_dull", _TOO_DULL) if dull else ("unrelated", _UNRELATED)
    errors = (
        f"its error is estimated at {benefit.estimate:.3g}, against {benefit.sensor:.3g} for the raw sensor "
        f"and {benefit.low_pass:.3g} for the best low-pass filter"
    )
    if benefit.estimate > _BEATEN * benefit.low_pass:
        return "no_gain", f"The filter will not beat a well-tuned low-pass filter: {errors}. {_STILL_OF_USE}"
    if benefit.estimate > _USEFUL_ERROR * benefit.sensor:
        return (
            "no_gain",
            f"The filter will not beat the raw sensor by much: {errors}. {_STILL_OF_USE} {_TO_DO_BETTER}",
        )
    return "good", f"The filter helps: {errors}." + (f" {_ONLY_SMOOTHS}" if ignores_commands else "")


def _smooths_well(attempt: Attempt, benefit: Benefit) -> bool:
    """Whether there is a motion to follow, and most of the noise is taken off it."""
    has_motion = np.nanvar(attempt.clean) > _LEAST_MOTION * benefit.sensor**2
    return bool(has_motion and benefit.estimate < _CLEAR_ERROR * benefit.sensor)
