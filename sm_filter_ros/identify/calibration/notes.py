"""What the fit chose and why, in words."""

import numpy as np

from sm_filter_ros.identify.calibration.checks import Check
from sm_filter_ros.identify.calibration.noise import Noise
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.dynamics.plant import DRIFT, HARMONICS, INPUT, RIPPLE, TILT
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Channel

_TERMS = {
    INPUT: "a disturbance that acts like the command",
    DRIFT: "a drift",
    RIPPLE: "a slow ripple",
    **dict.fromkeys(HARMONICS, "a hum on the sensor"),
    TILT: "sensor noise that partly cancels from one sample to the next",
}


def duration(seconds: float) -> str:
    """To about three digits, in a unit that suits it."""
    size, unit = (3600, "h") if seconds >= 7200 else (60, "min") if seconds >= 300 else (1, "s")
    return f"{seconds / size:.3g} {unit}"


def choices(study: Study, noise: Noise, channel: Channel, settings: Settings, settling: int) -> list[str]:
    """A line for each setting, and for each thing noticed."""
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
    lines = [
        f"order {channel.order}: " + why(settings.order, "more poles explain no more than they cost"),
        f"delay {delays}: " + why(settings.delay, "predicts best, in samples beyond the first"),
        f"horizons {steps}: the few that matter, {reach}",
        f"noise bound {channel.noise_bound:.4g}: {bound}",
    ]
    if plant.terms:
        lines.append(
            "besides the commands there is "
            + " and ".join(dict.fromkeys(_TERMS[term] for term in plant.terms))
        )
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
        elif plant.active and j not in plant.active:
            lines.append(f"{name} has no measurable effect")
    return lines


def outcome(check: Check, subject: str) -> str:
    """How a check went."""
    wider = f", with the margins widened {check.factor:g} times" if check.factor > 1 else ""
    return f"{subject}: {check.failures:.2%} of {check.samples} samples failed{wider}"
