"""What would make a better log, whatever the verdict."""

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.calibration.ladder import settling_time
from sm_filter_ros.identify.calibration.notes import duration
from sm_filter_ros.identify.calibration.verdict import LEAST_CHECKED_SAMPLES
from sm_filter_ros.identify.settings import Settings

# A log is poor with less than these.
_LEAST_CHANGES = 5  # of each command
_SAMPLES_PER_PARAMETER = 15
_LEAST_RESPONSES = 2  # of the plant to a step, end to end
_TONE_SHARE = 0.97  # of a command's power; with more at one frequency it is a single sine
_TONE_BINS = 2  # on either side of the peak, over which the Hann window spreads a sine

# What is asked for instead
_GOOD_SAMPLES, _GOOD_STEPS = 1000, 30
_LEAST_HOLD_SAMPLES = 10
_LEAST_HOLD_SECONDS = 0.5  # shorter ones cannot be driven by hand
_MOST_NAMED = 4  # shortcomings, so that the advice stays one sentence


def advice(identified: Identified, commands: Array, settings: Settings) -> list[str]:
    """Nothing if the log is rich enough. `commands` are those that `settings` names."""
    period, samples = settings.period, identified.log.measurements
    response = min(settling_time(identified) / 2, 2 * samples)  # about four time constants
    shortcomings = _dull_commands(commands, settings.input_names)
    if samples < _samples_needed(identified, response):
        shortcomings.append(f"it lasts only {duration(samples * period)}")
    if not shortcomings:
        return []
    hold_samples = max(min(response, samples / 2), _LEAST_HOLD_SAMPLES)
    hold = max(hold_samples * period, _LEAST_HOLD_SECONDS)
    length = max(_GOOD_SAMPLES * period, _GOOD_STEPS * hold)
    return [
        f"A richer log would give a sharper filter: {'; '.join(shortcomings[:_MOST_NAMED])}. Record at least "
        f"{duration(length)} in which each command steps {_GOOD_STEPS} times or more between "
        f"several levels over its working range, each held for about {duration(hold)}. "
        "`sm-filter record` does that."
    ]


def _samples_needed(identified: Identified, response: float) -> float:
    """An output with a free level has no response to wait for."""
    needed = max(LEAST_CHECKED_SAMPLES, _SAMPLES_PER_PARAMETER * identified.score.parameters)
    return needed if identified.has_free_level else max(needed, _LEAST_RESPONSES * response)


def _dull_commands(commands: Array, names: tuple[str, ...]) -> list[str]:
    """What is wrong with them. The stand-in of a sensor with no command has no name, and is not judged."""
    changes = [_effective_changes(command) for command in commands.T]
    if names and not any(changes):
        return ["no command ever changes"]
    shortcomings = []
    for name, command, count in zip(names, commands.T, changes, strict=False):
        if 0 < count < _LEAST_CHANGES:
            shortcomings.append(f"{name} makes only about {max(round(count), 1)} large move(s)")
        elif count and _is_tone(command):
            shortcomings.append(f"{name} is a single sine")
    return shortcomings


def _effective_changes(command: Array) -> float:
    """How many changes of like size the command is worth: (Σ s²)² / Σ s⁴, over the sizes s of its changes.

    A change lasts until the command turns round, so a ramp or a run of small steps counts once.
    """
    steps = np.diff(command[np.isfinite(command)])
    steps = steps[steps != 0]
    if not len(steps):
        return 0.0
    reversals = np.flatnonzero(np.diff(np.sign(steps), prepend=0))
    sizes = np.abs(np.add.reduceat(steps, reversals))
    sizes /= sizes.max()
    return float((sizes**2).sum() ** 2 / (sizes**4).sum())


def _is_tone(command: Array) -> bool:
    command = command[np.isfinite(command)]
    power = np.abs(np.fft.rfft((command - command.mean()) * np.hanning(len(command)))) ** 2
    peak = int(power.argmax())
    around_the_peak = power[max(peak - _TONE_BINS, 0) : peak + _TONE_BINS + 1]
    return bool(around_the_peak.sum() > _TONE_SHARE * power.sum())
