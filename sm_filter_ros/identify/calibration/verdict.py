"""Whether the filter is worth using and, apart from that, what would make a better log."""

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.checks import TRUTH_LIMIT, Benefit, Check
from sm_filter_ros.identify.calibration.notes import duration
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.settings import Settings

_LEAST_CHANGES = 5
_LEAST_SAMPLES = 200
_SAMPLES_PER_PARAMETER = 15
_LEAST_RESPONSES = 2
_TONE_SHARE = 0.97
_SHORTEST_HOLD = 0.5  # seconds; shorter ones cannot be driven by hand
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


def judge(
    study: Study, noise: float, benefit: Benefit | None, truth: Check | None, *, dull: bool
) -> tuple[str, str]:
    """The verdict and its reason, from what the filter gains on held-out data.

    `noise` is the raw sensor's error, and `dull` says that there is advice on a richer log.
    """
    samples = int(np.isfinite(study.log.y).sum())
    if truth is not None and not truth.passed:
        return "bounds_miss", (
            f"Do not rely on these bounds: the truth signal is outside them in {truth.failures:.1%} of the "
            f"samples (the limit is {TRUTH_LIMIT:.1%}). Check that it has the sensor's units, offset and "
            "timing."
        )
    if samples < _LEAST_SAMPLES or benefit is None:
        return "too_short", f"The log is too short to check the filter on: {samples} usable samples."
    if not study.plant.active:
        if dull:
            return (
                "too_dull",
                "The log is too dull to show what the commands do: the filter only smooths.",
            )
        return "unrelated", (
            "The output does not follow the input, so the filter only smooths it. Check that the input is "
            "the command that drives this sensor and that both are on one clock, and record with steps "
            "large enough to show above the noise."
        )
    if benefit.reliable < 0.5:
        return "bounds_miss", (
            f"Do not rely on it: on held-out data the status is 0 for only {benefit.reliable:.0%} of "
            "the samples. The sensor follows the commands in some parts of the log and not in others."
        )
    if benefit.beaten:
        return "no_gain", (
            "The filter will not beat a well-tuned low-pass filter, which predicts the held-out measurements "
            "better. It still gives bounds, bridges gaps and flags faults."
        )
    if benefit.error > _USEFUL_ERROR * noise:
        return "no_gain", (
            "The filter will not beat the raw sensor: the noise is small beside what the commands cannot "
            "predict, or too smooth to tell from it. It still gives bounds, bridges gaps and flags faults. "
            "To do better, add any missing input, and use the sensor before any smoothing of its own."
        )
    return "good", (
        f"The filter helps: on held-out data its error is estimated at {benefit.error:.3g}, against "
        f"{noise:.3g} for the raw sensor, and a low-pass filter does no better."
    )
