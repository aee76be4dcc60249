"""What the fit chose and why, in words."""

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.bandwidth import Band
from sm_filter_ros.identify.calibration.attempt import Attempt
from sm_filter_ros.identify.calibration.checks import Check
from sm_filter_ros.identify.dynamics.plant import DRIFT, INPUT, RIPPLE
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Channel

_TERMS = {
    INPUT: "a disturbance that acts like the command",
    DRIFT: "a drift",
    RIPPLE: "a slow ripple",
}


def duration(seconds: float) -> str:
    """To about three digits, in a unit that suits it."""
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 300 else (1, "s")
    return f"{seconds / size:.3g} {unit}"


def choices(attempt: Attempt, channel: Channel, settling: int) -> list[str]:
    """A line for each setting, and for each thing noticed."""
    study, noise, settings = attempt.study, attempt.noise, attempt.settings
    plant, period = study.plant, settings.period

    def why(given: object, reason: str) -> str:
        return reason if given is None else "as given"

    delays = ", ".join(f"{d} ({duration(d * period)})" for d in plant.delays)
    steps = ", ".join(map(str, sorted({h.steps for h in channel.horizons})))
    reach = f"the plant settles in {duration(settling * period)}"
    if study.wanders:
        reach = "the plant integrates" if plant.integrating else "the output has no fixed level"
    reach = "up to the one given" if settings.horizon else f"since {reach}"
    bound = why(settings.noise_bound, "the tail of the noise, extended to one sample in 100,000")
    if noise.overruled:
        bound = f"the given {settings.noise_bound:g} was not used: the noise plainly exceeds it"
    beyond = "whatever the commands do not explain" if plant.active else "the output"
    lines = [
        f"bandwidth {study.band.bandwidth / period:.3g} Hz: "
        + why(settings.bandwidth, f"beyond it {beyond} is taken for noise"),
        f"order {channel.order}: " + why(settings.order, "more poles explain no more than they cost"),
        *[f"delay {delays}: " + why(settings.delay, "predicts best, in samples beyond the first")]
        * bool(settings.input_names),
        f"horizons {steps}: the few that matter, {reach}",
        f"noise bound {channel.noise_bound:.4g}: {bound}",
    ]
    if plant.terms:
        opening = "besides the commands there is" if settings.input_names else "the output moves like"
        lines.append(f"{opening} {' and '.join(_TERMS[term] for term in plant.terms)}")
    if not study.band.white:
        lines.append(_colour(study.band, period))
    if study.log.quantum:
        lines.append(f"the sensor is quantised in steps of {study.log.quantum:.4g}")
    sensor = channel.sensor
    if len(sensor.levels) > 1:
        deviations = noise.deviation * np.sqrt(sensor.variances / sensor.variances.mean())
        low, high = (
            f"{deviations[i]:.2g} at {sensor.levels[i]:.3g}"
            for i in (deviations.argmin(), deviations.argmax())
        )
        lines.append(f"the noise depends on the signal: its deviation goes from {low} to {high}")
    if sensor.colour > noise.deviation**2 / 4:
        lines.append(
            "the errors are correlated, and may be the plant's or the sensor's: the bounds allow for both"
        )
    for j, (name, command) in enumerate(zip(settings.input_names, study.log.u.T, strict=False)):
        if np.nanmin(command) == np.nanmax(command):
            lines.append(f"{name} never changes, so nothing is known of its effect")
        elif j in attempt.usable and j not in plant.active:
            lines.append(f"{name} has no measurable effect, and is left out")
    return lines


def _colour(band: Band, period: float) -> str:
    loudest = band.noise.frequencies[band.noise.densities.argmax()]
    where = f"near {loudest / period:.2g} Hz" if loudest > band.bandwidth / 2 else "at low frequencies"
    return f"the noise is not white: it is strongest {where}"


def inputs_left_out(attempt: Attempt, settings: Settings) -> list[str]:
    """`settings` name the commands before any stage."""
    names = (name for j, name in enumerate(settings.input_names) if j not in attempt.commands)
    return [f"{name} is left out: it makes the estimate no better" for name in names]


def unwatched(false_alarms: float | None) -> str:
    """Why faults will not be seen. There are no alarms to count where no command acts."""
    if false_alarms is None:
        return "faults of the sensor will not be seen: no command says what it should read"
    return (
        "faults of the sensor will not be seen: the model is too poor to judge it by, and would "
        f"call it broken on {false_alarms:.1%} of a log like this"
    )


def outliers(values: Array) -> str:
    """The measurements that the fit did not use."""
    return f"{len(values)} outlier(s) left out, the wildest {max(values, key=abs):.4g}"


def outcome(check: Check, subject: str) -> str:
    """How a check went."""
    wider = f", with the margins widened {check.factor:g} times" if check.factor > 1 else ""
    return f"{subject}: {check.failures:.2%} of {check.samples} samples failed{wider}"
