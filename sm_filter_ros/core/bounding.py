"""From the bank's interval to the published one, as in kernel/bounding.c: docs/method.md, "The bounds"."""

import math
from typing import NamedTuple

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.design import LOUDNESS
from sm_filter_ros.core.readings import Censoring, Readout
from sm_filter_ros.core.status import Bounds, Status

_NOISE_SLACK = 1.25  # on the noise bound, for the error in the learnt noise
_BOUND_SIGMAS = 5  # a noise bound for which there is only a variance
_REPEATED_SIGMAS = 4
_BLUR_SIGMAS = 3


class Taken(NamedTuple):
    """The sample's leading measurement."""

    y: float
    variance: float = 0.0  # of its noise, if it is not the first sensor's
    outlier: bool = False
    still: bool = False  # it repeats itself beyond chance
    parked: bool = False  # and so do the commands


def cut_with_sensor(bank: Bank, bounds: Bounds, taken: Taken, jitter: float, correction: float) -> Bounds:
    """The signal lies within the noise bound of a measurement, unless that is an outlier."""
    y, blur = taken.y, jitter * abs(bank.pace)
    estimate, lower, upper = (
        bounds.estimate,
        bounds.lower - _BLUR_SIGMAS * blur,
        bounds.upper + _BLUR_SIGMAS * blur,
    )
    status = Status.OK if bank.taken >= rules.CONFIRMED else Status.WARMING_UP
    if math.isnan(y):
        return Bounds(estimate, lower, upper, status)

    noise = max(_noise_bound(bank), _BOUND_SIGMAS * math.sqrt(taken.variance)) + _BLUR_SIGMAS * blur
    if not bank.channel.sensor.given:  # a truth may have shown that the sensor lags
        noise += abs(correction)
    if taken.outlier or y - noise > upper or y + noise < lower:  # a spike, or a push
        return Bounds(estimate, min(lower, y - noise), max(upper, y + noise), Status.OUTLIER)
    if taken.still:
        error = _repeated_error(bank)
        lower, upper = min(lower, y - error), max(upper, y + error)
    lower, upper = max(lower, y - noise), min(upper, y + noise)
    estimate += (y - estimate) * blur**2 / (blur**2 + bank.noise())  # towards its own moment
    return Bounds(min(max(y if taken.parked else estimate, lower), upper), lower, upper, status)


def clipped(bounds: Bounds, reading: Readout) -> Bounds:
    """Beyond the rail only the model speaks, and nothing checks it."""
    estimate, believed = bounds.estimate, bounds.objection != Status.OUTLIER
    if reading.kind is Censoring.AT_LEAST:
        return Bounds(
            max(estimate, reading.y) if believed else estimate,
            min(bounds.lower, reading.y),
            math.inf,
            Status.CLIPPED,
        )
    return Bounds(
        min(estimate, reading.y) if believed else estimate,
        -math.inf,
        max(bounds.upper, reading.y),
        Status.CLIPPED,
    )


def _noise_bound(bank: Bank) -> float:
    """The log's, grown or shrunk with the noise. A given one only grows, once the noise plainly has."""
    channel, design = bank.channel, bank.design
    loudness = float(bank.weights @ design.members[:, LOUDNESS])
    if channel.sensor.given:
        return channel.noise_bound * max(math.sqrt(bank.scale * loudness) / _NOISE_SLACK, 1)
    ratio = math.sqrt(bank.noise() * loudness / design.noise / channel.sensor.variances.max())
    least = max(
        _BOUND_SIGMAS * math.sqrt(channel.sensor.colour), channel.sensor.quantum - design.half_quantum
    )
    return max(_NOISE_SLACK * ratio * channel.noise_bound, least)


def _repeated_error(bank: Bank) -> float:
    """An error that is repeated never averages out."""
    own = bank.design.half_quantum or _REPEATED_SIGMAS * math.sqrt(bank.noise() / bank.design.headroom)
    return own + _REPEATED_SIGMAS * math.sqrt(bank.channel.sensor.colour)
