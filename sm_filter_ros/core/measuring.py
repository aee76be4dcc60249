"""Which of a sample's readings the bank takes in, and who else hears of it, as in kernel/measuring.c."""

import math

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.bounding import Taken
from sm_filter_ros.core.past import AdaptivePast
from sm_filter_ros.core.precision import HOPELESS
from sm_filter_ros.core.readings import Censoring, Readout
from sm_filter_ros.core.update import Measurement, update, update_aside


def without_bias(past: AdaptivePast, reading: Readout, elapsed: float) -> Readout:
    """Learn the first sensor's bias if the robot is parked, and take it off."""
    channel, fusion = past.bank.channel, past.fusion
    if not channel.secondaries:
        return reading
    own = reading.y + channel.level if reading.kind is Censoring.NONE else math.nan
    fusion.parking.update(own, elapsed, idle=past.readings.idle, witnessed=fusion.witnesses_a_stand())
    return reading._replace(y=reading.y - fusion.parking.bias)


def measure(past: AdaptivePast, reading: Readout, raws: Array, elapsed: float, jitter: float) -> Taken:
    """`raws` are the secondary sensors'. The first sensor leads unless it is silent, stuck or clipped."""
    bank = past.bank
    still = past.readings.repeats > bank.design.longest_run and not reading.is_clipped
    compared = math.nan if reading.is_clipped else reading.y
    helpers = past.fusion.measurements(compared, raws, elapsed, first_still=still) if len(raws) else []
    was_silent = past.silence > elapsed
    first_is_heard = not math.isnan(reading.y) and not past.fusion.replaces_the_first(len(helpers))
    if helpers or first_is_heard:
        past.silence = 0.0

    if _first_leads(past, reading, len(helpers)):
        leading = Measurement(reading.y, 0.0, is_first=True)
    elif helpers:
        leading = helpers.pop()
    else:
        return Taken(math.nan)
    blur = (jitter * bank.predicted_rate) ** 2  # an uncertain time is noise in proportion to the rate
    for helper in helpers if bank.measurements else ():
        update_aside(bank, helper._replace(variance=helper.variance + blur))
    if leading.is_first and _is_code(past, leading.y):
        return Taken(leading.y, outlier=True)

    is_rail = leading.is_first and reading.is_clipped
    shows_noise = leading.is_first and not is_rail and not past.readings.repeats
    blurred = leading._replace(variance=leading.variance + blur)
    outlier = update(bank, blurred, shows_noise=shows_noise)
    may_be_another_recording = was_silent and past.readings.blackout
    if outlier and may_be_another_recording:
        bank.measurements = 0
        outlier = update(bank, blurred, shows_noise=False)
    if outlier or is_rail:
        return Taken(leading.y, leading.variance, outlier)
    return _accept(past, leading, still=still and leading.is_first)


def _first_leads(past: AdaptivePast, reading: Readout, helpers: int) -> bool:
    if past.fusion.replaces_the_first(helpers):
        return False
    if reading.is_clipped:
        return not helpers and _is_short_of_the_rail(past.bank, reading)
    return reading.kind is Censoring.NONE


def _is_short_of_the_rail(bank: Bank, reading: Readout) -> bool:
    """Only then does a clipped reading tell the bank anything."""
    if not bank.measurements:
        return True
    return bank.estimate < reading.y if reading.kind is Censoring.AT_LEAST else bank.estimate > reading.y


def _is_code(past: AdaptivePast, y: float) -> bool:
    """Whether it is a driver's code for "no reading", which must not confirm a jump."""
    bank, design = past.bank, past.bank.design
    never_repeats = not design.half_quantum and design.longest_run < rules.CONFIRMED
    same_outlier = bank.outlier_run > 0 and 0 < past.readings.repeats < rules.CODE_PATIENCE
    is_hopeless = abs(y) > HOPELESS * max(math.sqrt(design.noise), design.least_deviation)
    return (never_repeats and same_outlier) or is_hopeless


def _accept(past: AdaptivePast, leading: Measurement, *, still: bool) -> Taken:
    """Pass on a measurement that the bank has believed."""
    past.history.latest = leading.y
    if past.fusion.rate_sensor:
        past.fusion.rate_sensor.correct(leading.y)
    stopped = past.readings.stopped(integrates=past.bank.design.integrates)
    past.watchdog.update(leading.y, still=still, stopped=stopped)
    # Only a sensor that rounds repeats itself while the output creeps.
    rests_exactly = past.readings.resting >= rules.CONFIRMED and not past.bank.channel.sensor.quantum
    return Taken(
        leading.y, leading.variance, still=still, parked=leading.is_first and (stopped or rests_exactly)
    )
