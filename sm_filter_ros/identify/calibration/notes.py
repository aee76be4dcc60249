"""What the fit chose and why, in words."""

from collections.abc import Iterator

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.attempt import Attempt
from sm_filter_ros.identify.calibration.checks import Check
from sm_filter_ros.identify.calibration.ladder import settling_time
from sm_filter_ros.identify.calibration.log import ever_changes
from sm_filter_ros.identify.dynamics.plant import DRIFT, INPUT, RIPPLE
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Channel

UNWATCHED_WITHOUT_COMMANDS = "faults of the sensor will not be seen: no command says what it should read"
_DISTURBANCES = {
    INPUT: "a disturbance that acts like the command",
    DRIFT: "a drift",
    RIPPLE: "a slow ripple",
}
_NOTABLE_COLOUR = 1 / 4  # of σ²
_MINUTE, _HOUR = 60, 3600


def duration(seconds: float) -> str:
    """To about three digits, in a unit that suits it."""
    if seconds >= 2 * _HOUR:
        return f"{seconds / _HOUR:.3g} h"
    if seconds >= 5 * _MINUTE:
        return f"{seconds / _MINUTE:.3g} min"
    return f"{seconds:.3g} s"


def choices(attempt: Attempt, channel: Channel) -> list[str]:
    """A line for each setting, and for each thing noticed."""
    return [*_settings(attempt, channel), *_disturbances(attempt), *_noise(attempt), *_idle_inputs(attempt)]


def _settings(attempt: Attempt, channel: Channel) -> Iterator[str]:
    given, period = attempt.settings, attempt.settings.period

    def why(setting: object, reason: str) -> str:
        return reason if setting is None else "as given"

    hertz = attempt.identified.band.bandwidth / period
    noise = "whatever the commands do not explain" if attempt.commands_act else "the output"
    yield f"bandwidth {hertz:.3g} Hz: " + why(given.bandwidth, f"beyond it {noise} is taken for noise")
    yield f"order {channel.order}: " + why(given.order, "more poles explain no more than they cost")
    if given.input_names:
        delays = ", ".join(f"{delay} ({duration(delay * period)})" for delay in channel.delays)
        yield f"delay {delays}: " + why(given.delay, "predicts best, in samples beyond the first")
    steps = ", ".join(map(str, sorted({horizon.steps for horizon in channel.horizons})))
    yield f"horizons {steps}: the few that matter, {_reach(attempt)}"
    if attempt.noise.bound_refuted:
        reason = f"the given {given.noise_bound:g} was not used: the noise plainly exceeds it"
    else:
        reason = why(given.noise_bound, "the tail of the noise, extended to one sample in 100,000")
    yield f"noise bound {channel.noise_bound:.4g}: {reason}"


def _reach(attempt: Attempt) -> str:
    """Why the longest horizon is what it is."""
    identified = attempt.identified
    if attempt.settings.horizon:
        return "up to the one given"
    if not identified.has_free_level:
        return f"since the plant settles in {duration(settling_time(identified) * attempt.settings.period)}"
    if identified.plant.integrating:
        return "since the plant integrates"
    return "since the output has no fixed level"


def _disturbances(attempt: Attempt) -> Iterator[str]:
    if terms := attempt.identified.plant.terms:
        opening = "besides the commands there is" if attempt.settings.input_names else "the output moves like"
        yield f"{opening} {' and '.join(_DISTURBANCES[term] for term in terms)}"


def _noise(attempt: Attempt) -> Iterator[str]:
    band, sensor, sigma = attempt.identified.band, attempt.channel.sensor, attempt.noise.deviation
    if not band.white:
        peak = band.noise.frequencies[band.noise.densities.argmax()]
        is_slow = peak <= band.bandwidth / 2
        where = "at low frequencies" if is_slow else f"near {peak / attempt.settings.period:.2g} Hz"
        yield f"the noise is not white: it is strongest {where}"
    if sensor.quantum:
        yield f"the sensor is quantised in steps of {sensor.quantum:.4g}"
    if len(sensor.levels) > 1:
        deviations = sigma * np.sqrt(sensor.variances / sensor.variances.mean())
        extremes = deviations.argmin(), deviations.argmax()
        least, most = (f"{deviations[i]:.2g} at {sensor.levels[i]:.3g}" for i in extremes)
        yield f"the noise depends on the signal: its deviation goes from {least} to {most}"
    if sensor.colour > _NOTABLE_COLOUR * sigma**2:
        yield "the errors are correlated, and may be the plant's or the sensor's: the bounds allow for both"


def _idle_inputs(attempt: Attempt) -> Iterator[str]:
    changes = ever_changes(attempt.identified.log.u)
    for j, name in enumerate(attempt.settings.input_names):
        if not changes[j]:
            yield f"{name} never changes, so nothing is known of its effect"
        elif j in attempt.usable and j not in attempt.identified.plant.active:
            yield f"{name} has no measurable effect, and is left out"


def inputs_left_out(attempt: Attempt, settings: Settings) -> list[str]:
    """Those that echo the sensor to no good. `settings` name the commands before any stage."""
    names = (name for j, name in enumerate(settings.input_names) if j not in attempt.commands)
    return [f"{name} is left out: it makes the estimate no better" for name in names]


def unwatched_for_alarms(false_alarms: float) -> str:
    """Why faults will not be seen, given the share of the log that had a false alarm."""
    return (
        "faults of the sensor will not be seen: the model is too poor to judge it by, and would "
        f"call it broken on {false_alarms:.1%} of a log like this"
    )


def outliers(values: Array, level: float) -> str:
    """The measurements that the fit did not use, and the one that is furthest from the others' mean."""
    wildest = values[np.argmax(np.abs(values - level))]
    return f"{len(values)} outlier(s) left out, the wildest {wildest:.4g}"


def outcome(check: Check, subject: str) -> str:
    """How a check went."""
    wider = f", with the margins widened {check.factor:g} times" if check.factor > 1 else ""
    return f"{subject}: {check.failures:.2%} of {check.samples} samples failed{wider}"
