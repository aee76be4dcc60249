"""From the bank's interval to the published one, as in kernel/bounding.c: docs/method.md, "The bounds"."""

import math
from typing import NamedTuple

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.figures import Options
from sm_filter_ros.core.readings import Censoring, Readout
from sm_filter_ros.core.status import Bounds, Status


class Taken(NamedTuple):
    """The sample's leading measurement, or NaN."""

    y: float
    variance: float = 0.0  # of its noise, if it is not the first sensor's
    outlier: bool = False
    still: bool = False  # it repeats itself beyond chance
    parked: bool = False  # and so do the commands


def cut_with_sensor(bank: Bank, bounds: Bounds, taken: Taken, jitter: float, correction: float) -> Bounds:
    """The signal lies within the noise bound of a measurement, unless that is an outlier."""
    y, blur = taken.y, jitter * abs(bank.predicted_rate)
    status = Status.OK if bank.measurements >= rules.CONFIRMED else Status.WARMING_UP
    margin = rules.BLUR_SIGMAS * blur
    bounds = Bounds(bounds.estimate, bounds.lower - margin, bounds.upper + margin, status)
    if math.isnan(y):
        return bounds

    noise = max(_noise_bound(bank), rules.BOUND_SIGMAS * math.sqrt(taken.variance)) + margin
    if not bank.channel.sensor.given:  # a truth may have shown that the sensor lags
        noise += abs(correction)
    if taken.outlier or y - noise > bounds.upper or y + noise < bounds.lower:  # a spike, or a push
        return bounds.holding(y - noise, y + noise)._replace(status=Status.OUTLIER)
    if taken.still:
        error = _repeated_error(bank)
        bounds = bounds.holding(y - error, y + error)
    lower, upper = max(bounds.lower, y - noise), min(bounds.upper, y + noise)
    # The estimate is moved to the measurement's own moment.
    estimate = bounds.estimate + (y - bounds.estimate) * blur**2 / (blur**2 + bank.noise())
    return Bounds(min(max(y if taken.parked else estimate, lower), upper), lower, upper, status)


def clipped(bounds: Bounds, reading: Readout) -> Bounds:
    """Beyond the rail only the model speaks, and nothing checks it."""
    rail, estimate = reading.y, bounds.estimate
    if reading.kind is Censoring.AT_LEAST:
        beyond, estimate = bounds.holding(rail, math.inf), max(estimate, rail)
    else:
        beyond, estimate = bounds.holding(-math.inf, rail), min(estimate, rail)
    is_believed = bounds.status != Status.OUTLIER
    return Bounds(estimate if is_believed else bounds.estimate, beyond.lower, beyond.upper, Status.CLIPPED)


def centred(bounds: Bounds, options: Options) -> Bounds:
    """With the centre for its estimate, if that is asked for. An outlier's bounds lean towards it."""
    if options.centre and bounds.are_finite and bounds.status != Status.OUTLIER:
        return bounds._replace(estimate=(bounds.lower + bounds.upper) / 2)
    return bounds


def _noise_bound(bank: Bank) -> float:
    """d̄: the log's, grown or shrunk with the noise. A given one only grows, once the noise plainly has."""
    channel, design, sensor = bank.channel, bank.design, bank.channel.sensor
    noise_factor = float(bank.probabilities @ design.members.noise_factor)
    if sensor.given:
        return channel.noise_bound * max(math.sqrt(bank.noise_scale * noise_factor) / rules.NOISE_SLACK, 1)
    growth = math.sqrt(bank.noise() * noise_factor / design.noise / sensor.variances.max())
    smallest = max(rules.BOUND_SIGMAS * math.sqrt(sensor.colour), sensor.quantum - design.half_quantum)
    return max(rules.NOISE_SLACK * growth * channel.noise_bound, smallest)


def _repeated_error(bank: Bank) -> float:
    """An error that is repeated never averages out."""
    own = bank.design.half_quantum or rules.OUTLYING * math.sqrt(bank.noise() / bank.design.headroom)
    return own + rules.OUTLYING * math.sqrt(bank.channel.sensor.colour)
