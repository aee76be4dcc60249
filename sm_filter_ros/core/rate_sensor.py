"""A sensor of the output's rate, as in kernel/rate_sensor.c: docs/method.md, "A sensor of the rate".

A Kalman filter with two states integrates it: the level, and the sensor's bias. The first sensor corrects
both. It needs no model of the plant, so it is blended with the bank by their variances. Rates are per sample.
"""

import math
from enum import Enum

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.status import Belief, Bounds, Status
from sm_filter_ros.model.parts import Integration, Secondary


class Agreement(Enum):
    """Between the rate sensor and the first sensor."""

    UNSTARTED = 0  # one of the two has not been heard yet
    AGREES = 1
    DISAGREES = 2  # it is left out, until it has agreed for a while in motion
    FIRST_STUCK = 3  # the first repeats itself, although this one says that the output moves


class RateSensor:
    """Levels are less the channel's."""

    def __init__(self, bank: Bank, sensor: Secondary, model: Integration) -> None:
        self._bank, self._sensor, self._model = bank, sensor, model
        self.agreement = Agreement.UNSTARTED
        self._reading = math.nan  # the latest, as a rate of the output
        self._age = 0.0  # of that reading
        self._repeats = 0
        self._smoothed = 0.0
        self._activity = 1.0  # the smoothing's recent squared innovations, over the log's
        self._level = self._bias = 0.0
        self._level_variance = self._covariance = 0.0
        self._bias_variance = model.rate_variance  # it differs from day to day
        self._apart = 0.0  # the recent mean of the first sensor less the level
        self._travel = 0.0  # the recent moves, while the first sensor repeats itself
        self._agreed = 0  # samples since it disagreed, in which it showed motion
        self._measured = False  # the level has been corrected at this sample

    @property
    def stuck(self) -> bool:
        """Whether it has long repeated itself, although the output moves."""
        return self._repeats >= rules.CONFIRMED and self._age > rules.GONE and self._bank.moving

    @property
    def bias(self) -> float:
        """In the sensor's own units."""
        return self._bias * self._sensor.scale / self._bank.channel.period

    def advance(self, raw: float, elapsed: float, *, first_still: bool) -> None:
        """Integrate up to this sample. A reading that is NaN leaves the previous one in force."""
        previous, previous_smoothed = self._reading, self._smoothed
        self._age, self._measured = min(self._age + elapsed, rules.LONGEST_HOLD), False
        gap = max(self._age - self._model.spacing, 0)
        if not math.isnan(raw):
            self._read(raw)
        if math.isnan(previous):
            self._smoothed = self._reading
            return
        self._smooth(elapsed)
        if self.agreement is Agreement.UNSTARTED:
            return
        move = elapsed * ((previous + self._reading) / 2 - self._bias)
        move += self._sensor.lag * (self._smoothed - previous_smoothed)
        spike = max(
            abs(self._reading - previous) - rules.LARGEST_SURPRISE * math.sqrt(self._model.innovation), 0
        )
        self._predict(move, elapsed, self._hold_variance(gap) * max(gap, elapsed) + spike**2)
        self._watch_first(move, first_still)

    def correct(self, y: float) -> None:
        """Take in a measurement of the output that the bank has taken in."""
        if math.isnan(self._reading):
            return
        self._measured = True
        innovation, noise = y - self._level, self._first_noise()
        largest = rules.OUTLYING * math.sqrt(self._level_variance + self._bank.noise())
        if self.agreement is Agreement.UNSTARTED:
            self.agreement = Agreement.AGREES
            self._start_level(y)
            return
        if self._bank.jumped and abs(innovation) > largest:
            self._start_level(y)
            return
        self._compare(innovation, largest, noise)
        if self.agreement is not Agreement.FIRST_STUCK:
            self._update(y - self._level, noise)

    def level(self, bank: Belief) -> Belief:
        """The bank's result for the output, with this sensor's help."""
        if self.agreement not in (Agreement.AGREES, Agreement.FIRST_STUCK):
            return bank
        radius = rules.OUTLYING * math.sqrt(self._level_variance)
        bounds = Bounds(self._level, self._level - radius, self._level + radius).extended_by(self._apart)
        return self._blended(Belief(bounds, self._level_variance), bank)

    def rate(self, bank: Belief) -> Belief:
        """The same for the output's rate. The bounds also hold the reading of one that disagrees."""
        if self.agreement is Agreement.UNSTARTED:
            return bank
        rate = self._smoothed - self._bias
        if self.agreement is Agreement.DISAGREES:
            return bank._replace(bounds=bank.bounds.holding(rate, rate)) if self._is_heard() else bank
        variance = self._model.rate_variance * max(self._activity, 1) + self._bias_variance
        variance += self._hold_variance(max(self._age + 1 - self._model.spacing, 0))
        radius = rules.OUTLYING * math.sqrt(variance)
        own = Belief(Bounds(rate, rate - radius, rate + radius), variance)
        return self._blended(own, bank)

    def _read(self, raw: float) -> None:
        reading = (raw - self._sensor.offset) / self._sensor.scale * self._bank.channel.period
        self._repeats = min(self._repeats + 1, rules.CONFIRMED) if reading == self._reading else 0
        self._reading = reading
        if self._repeats < rules.CONFIRMED:  # or it is no news
            self._age = 0.0

    def _smooth(self, elapsed: float) -> None:
        innovation = self._reading - self._smoothed
        self._smoothed += min(self._model.smoothing * elapsed, 1) * innovation
        self._activity += rules.COMPARING * (innovation**2 / self._model.innovation - self._activity)

    def _is_heard(self) -> bool:
        return self._age < self._model.spacing

    def _shows_motion(self) -> bool:
        is_moving = (self._smoothed - self._bias) ** 2 > rules.OUTLYING**2 * self._model.rate_variance
        return is_moving and self._is_heard()

    def _hold_variance(self, overdue: float) -> float:
        """Of a reading that is held for so long beyond its time."""
        return overdue**2 * self._model.innovation * max(self._activity, 1)

    def _first_noise(self) -> float:
        """The white noise in the first sensor that would leave the level with the log's error."""
        return self._model.level_variance / self._model.gain * self._bank.noise_scale

    def _predict(self, move: float, elapsed: float, doubt: float) -> None:
        """The process noises are those for which the Kalman gain settles at the log's."""
        gain, variance = self._model.gain, self._model.level_variance
        level_noise, bias_noise = gain * variance / (1 - gain), gain**3 * variance / rules.DRIFT_TIME**2
        self._level += move
        self._level_variance += elapsed * (elapsed * self._bias_variance - 2 * self._covariance)
        self._level_variance += elapsed * (level_noise + doubt)
        self._covariance -= elapsed * self._bias_variance
        self._bias_variance += elapsed * bias_noise

    def _update(self, innovation: float, noise: float) -> None:
        level_gain = self._level_variance / (self._level_variance + noise)
        bias_gain = self._covariance / (self._level_variance + noise)
        self._level += level_gain * innovation
        self._bias += bias_gain * innovation
        self._bias_variance = max(self._bias_variance - bias_gain * self._covariance, 0)
        self._covariance = bias_gain * noise
        self._level_variance = level_gain * noise

    def _watch_first(self, move: float, first_still: bool) -> None:
        if not first_still:
            self._travel = 0.0
            if self.agreement is Agreement.FIRST_STUCK:
                self.agreement = Agreement.AGREES
            return
        self._travel += move - self._travel / rules.TRAVEL_MEMORY
        drift = rules.TRAVEL_MEMORY * math.sqrt(self._model.rate_variance + self._bias_variance)
        has_moved = abs(self._travel) > self._bank.channel.noise_bound + rules.OUTLYING * drift
        if has_moved and self._outvotes_the_first():
            self._leave_the_first()

    def _outvotes_the_first(self) -> bool:
        """Whether the first repeats itself, while this one is alive and trusted."""
        return self._travel != 0 and self.agreement is Agreement.AGREES and self._is_heard()

    def _leave_the_first(self) -> None:
        """It has held the level back meanwhile, and pulled at the bias."""
        self.agreement, self._apart = Agreement.FIRST_STUCK, 0.0
        self._level_variance += self._travel**2
        self._bias_variance += (self._travel / rules.TRAVEL_MEMORY / rules.DRIFT_TIME) ** 2

    def _compare(self, innovation: float, largest: float, noise: float) -> None:
        """After a disagreement the level and the bias are found afresh, since the bias may have jumped."""
        limit = abs(self._apart) + largest  # so that one spike is no disagreement
        # An innovation counts for less while the level is less sure than when it has settled.
        settled = min(math.sqrt(noise / (1 - self._model.gain) / (self._level_variance + noise)), 1)
        self._apart += rules.COMPARING * (settled * min(max(innovation, -limit), limit) - self._apart)
        is_apart = abs(self._apart) > self._model.tolerance * math.sqrt(max(self._bank.noise_scale, 1))
        if is_apart and self._outvotes_the_first():
            self._leave_the_first()
        elif is_apart:
            self.agreement, self._agreed = Agreement.DISAGREES, 0
            self._bias_variance += (rules.COMPARING * self._apart) ** 2
            self._start_level(self._level + innovation)
        elif self.agreement is Agreement.DISAGREES and self._shows_motion():
            self._agreed += 1
            if self._agreed >= rules.RATE_PROBATION:
                self.agreement = Agreement.AGREES

    def _start_level(self, y: float) -> None:
        self._level, self._apart, self._covariance = y, 0.0, 0.0
        self._level_variance = max(self._first_noise(), self._bank.noise())

    def _blended(self, own: Belief, bank: Belief) -> Belief:
        """Where only this sensor checks the bank, the bounds are its own.

        The variances are rough and the errors related, so the better of the two gets more than its share.
        """
        status = bank.bounds.status
        is_alone = self._is_heard() and not self._measured and status in (Status.OK, Status.NO_BOUNDS)
        if is_alone and not own.bounds.lower <= bank.bounds.estimate <= own.bounds.upper:
            return own
        if status == Status.NO_BOUNDS:
            return bank
        share = 1 / (1 + (own.variance / bank.variance) ** 2)
        estimate, lower, upper = (
            share * ours + (1 - share) * theirs
            for ours, theirs in zip(own.bounds[:3], bank.bounds[:3], strict=True)
        )
        if is_alone:
            return own._replace(bounds=own.bounds._replace(estimate=estimate))
        if status != Status.OK:
            lower, upper = min(bank.bounds.lower, estimate), max(bank.bounds.upper, estimate)
        deviation = share * math.sqrt(own.variance) + (1 - share) * math.sqrt(bank.variance)
        return Belief(Bounds(estimate, lower, upper, status), deviation**2)
