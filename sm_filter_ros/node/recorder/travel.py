"""How far one input has taken the robot, and where it would come to a stop.

There are two estimates. One is measured by the gauge. The other is reckoned from the commands, since the last
moment after which the gauge was seen to answer them. So a gauge that has just failed cannot hide the way
that the robot goes until the failure is certain.
"""

import math
import statistics
from collections import deque
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_filter_ros.node.recorder.answers import LATENCY, Match, lost_answer, match, outgrows
from sm_filter_ros.node.recorder.experiment import Probe
from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.rig import Actuator, Feedback, Gauge
from sm_filter_ros.node.recorder.settling import Response, Shape

_SMOOTHING = 0.08  # seconds. It takes most noise out of a speed, and is short beside any base's lag
_OFFSET_SMOOTHING = 0.3  # seconds
_REACTION = 0.05 + _SMOOTHING  # seconds from a reading to the command that answers it
_FIRST_LAG = 0.3  # seconds, until the probe has found the real one
_RAMP_PER_LAG = 0.7  # under an acceleration limit, the lag of a step over that of the probe's, for equal size
_BRAKE_MARGIN = 0.7  # the share of the probe's deceleration that is counted on
_WEAKEST = 0.05  # of the stronger direction's gain: what is assumed of a direction that has shown none
_SHORTEST_WINDOW, _WINDOW_SAMPLES = 1.0, 20  # in which an answer is looked for: seconds, and samples
_FIRM = 0.5  # the share of the range from which a command must move the robot, whatever its dead band
_CRAWL = 0.15  # of the probe's speed. A firm command gives more than this, even in a weak reverse
_FRESH_PERIODS = 3  # for which a reading counts as news
_UNANSWERED_WINDOWS = 3  # of large steps, after which the gauge has failed


class Odometer:
    """The travel and smoothed speed of a gauge. A median of three keeps a wild value out of both."""

    def __init__(self, gauge: Gauge, sensor: Feedback) -> None:
        self.travel = self.speed = self.reading = self.time = 0.0
        self._bias, self._sensor = gauge.bias, sensor
        self._latest: deque[float] = deque(maxlen=3)

    def observe(self, time: float, value: float) -> None:
        step, before = max(time - self.time, 0.0), self.reading
        self._latest.append(value)
        self.time, self.reading = time, statistics.median_low(self._latest)
        if len(self._latest) > 1:
            moved = self._moved(before, step)
            self.travel += moved
            self.speed += (moved - self.speed * step) / (_SMOOTHING + step)

    def _moved(self, before: float, step: float) -> float:
        if self._sensor.reads_speed:
            return ((before + self.reading) / 2 - self._bias) * step
        may_wrap = self._sensor.is_angle and max(abs(before), abs(self.reading)) <= math.tau
        return math.remainder(self.reading - before, math.tau) if may_wrap else self.reading - before


@dataclass(frozen=True, kw_only=True)
class Motion:
    """How a command moves the robot. A gain of 0 is one that is not known.

    The speed follows the command, times the gain of its direction, after `delay` and with the time constant
    `lag`. Where it `coasts` the acceleration does, and only braking stops it.
    """

    forward: float
    backward: float
    delay: float = 0.0
    lag: float = _FIRST_LAG
    probed_speed: float = math.inf
    """The speed up to which `lag` is known to hold."""
    coasts: bool = False

    @property
    def gain(self) -> float:
        return max(self.forward, self.backward, key=abs)

    def effect(self, drive: float) -> float:
        """The speed or acceleration that a command leads to, counted from the rest value."""
        return drive * (self.forward if drive > 0 else self.backward)

    def drive(self, effect: float) -> float:
        """The inverse of `effect`."""
        return effect / (self.forward if effect * self.gain > 0 else self.backward)


class Whereabouts(NamedTuple):
    """`stop` is the travel at which the robot would stand if it were stopped now."""

    speed: float
    stop: float


class _Moment(NamedTuple):
    """A reading beside the one that the commands should give, and the gauge's lead over the reckoning."""

    time: float
    drive: float = 0.0
    reading: float = 0.0
    expected: float = 0.0
    travel_offset: float = 0.0
    speed_offset: float = 0.0


class _Stall(NamedTuple):
    """Since when firm commands of one direction have not moved the gauge from a place."""

    direction: float
    since: float
    travel: float


class Reckoning:
    """Dead reckoning by a `Motion`, from a fix that moves up whenever the gauge has answered since."""

    def __init__(self, motion: Motion, odometer: Odometer, sensor: Feedback, time: float) -> None:
        self._motion, self._odometer, self._reads_speed = motion, odometer, sensor.reads_speed
        self.window = max(_SHORTEST_WINDOW, _WINDOW_SAMPLES * sensor.period, 2 * (motion.delay + motion.lag))
        # A longer step is a stall, which tells nothing.
        self._longest_step = max(2 * sensor.period, _SHORTEST_WINDOW / _WINDOW_SAMPLES)
        self.unanswered = 0.0
        """Seconds of large steps since the last answer."""
        self._delayed: deque[tuple[float, float]] = deque([(time, 0.0)])
        self._effect = self._speed = self._travel = self._expected = 0.0
        self._fix = _Moment(time, travel_offset=odometer.travel, speed_offset=odometer.speed)
        self._moments = deque([self._fix])
        self._time = time

    @property
    def speed(self) -> float:
        return self._speed + self._kept_speed

    @property
    def travel(self) -> float:
        return self._travel + self._fix.travel_offset + self._kept_speed * (self._time - self._fix.time)

    @property
    def pending(self) -> float:
        """The distance, or speed where it coasts, that is due to the commands still within the delay."""
        return self._motion.delay * statistics.fmean(self._motion.effect(each) for _, each in self._delayed)

    @property
    def _kept_speed(self) -> float:
        return self._fix.speed_offset if self._motion.coasts else 0.0

    def advance(self, time: float, drive: float) -> None:
        """Move on to a time until which this command acted."""
        motion, step, self._time = self._motion, time - self._time, time
        self._delayed.append((time, drive))
        while self._delayed[0][0] < time - motion.delay:
            self._delayed.popleft()
        self._effect += (motion.effect(self._delayed[0][1]) - self._effect) * step / (motion.lag + step)
        self._speed = self._speed + self._effect * step if motion.coasts else self._effect
        self._travel += self._speed * step

    def compare(self, drive: float, large_step: float) -> None:
        """Hold the gauge's latest reading against the commands, if it is a new one."""
        moments = self._moments
        if (step := self._odometer.time - moments[-1].time) <= 0:
            return
        moments.append(self._moment(drive, step))
        while len(moments) > _WINDOW_SAMPLES and moments[-1].time - moments[1].time >= self.window:
            moments.popleft()
        _, drives, readings, expected, *_ = np.array(moments).T
        found = match(readings, expected)
        if found is Match.CLEAR:
            self._fix, self.unanswered = moments[0], 0.0
        elif found is Match.NONE and np.ptp(drives) >= large_step:
            self.unanswered += min(step, self._longest_step)

    def _moment(self, drive: float, step: float) -> _Moment:
        odometer, offset = self._odometer, self._moments[-1].speed_offset
        reading, expected = (
            (odometer.reading, self._speed) if self._reads_speed else (odometer.travel, self._travel)
        )
        expected, self._expected = self._expected, expected  # the odometer's median is one reading late
        offset += (reading - expected - offset) * step / (_OFFSET_SMOOTHING + step)
        return _Moment(odometer.time, drive, reading, expected, odometer.travel - self._travel, offset)


class Axis:
    """An input with its gauge. Distances and speeds have the gauge's sign and unit."""

    def __init__(self, index: int, actuator: Actuator, gauge: Gauge, sensor: Feedback, share: float) -> None:
        self.index, self.actuator, self.gauge, self.sensor = index, actuator, gauge, sensor
        self.odometer = Odometer(gauge, sensor)
        self.answered = False
        self.authority = share
        """The share of the range that may be used to steer and brake."""
        self.measured = self.reckoned = Whereabouts(0.0, 0.0)
        self._time, self._first_share = 0.0, share
        self._stall = _Stall(0.0, 0.0, 0.0)
        kind = actuator.range.kind
        self._nominal = float(gauge.same_part and kind in (Kind.VELOCITY, Kind.ACCELERATION))
        gain = 1.0 if kind is Kind.ACCELERATION else self._nominal  # that is braked even before an answer
        self._assume(Motion(forward=gain, backward=gain, coasts=kind is Kind.ACCELERATION))

    @property
    def steerable(self) -> bool:
        return self.actuator.can_return and self.motion.gain != 0

    @property
    def has_news(self) -> bool:
        return self._time - self.odometer.time <= _FRESH_PERIODS * self.sensor.period + _REACTION

    def push(self, direction: float, share: float) -> float:
        """The command of this share of the range that drives the gauge in a direction."""
        return self.actuator.range.level(math.copysign(share, direction * self.motion.gain))

    def learn(self, probe: Probe) -> None:
        response = probe.responses.get(self.gauge.sensor)
        if response and not (response.gain < 0 and self.actuator.is_measured_by(self.sensor)):
            self.answered, self.authority = True, 1.0
            self._assume(self._motion_from(response, probe))

    def advance(self, time: float, command: float) -> None:
        """Move on to a time until which this command acted."""
        own, odometer, reckoning = self.actuator.range, self.odometer, self._reckoning
        self._time, drive = time, command - own.rest
        reckoning.advance(time, drive)
        travel = odometer.travel + odometer.speed * max(time - odometer.time, 0.0)
        self.measured = self.reckoned = self._whereabouts(travel, odometer.speed, drive)
        if self.motion.gain:
            reckoning.compare(drive, large_step=own.scale)
            self.reckoned = self._whereabouts(reckoning.travel, reckoning.speed, drive)
            self._follow_stall(own.share(command))

    def check(self) -> None:
        """Raises SmFilterError once large commands have gone unanswered for too long."""
        window = self._reckoning.window
        if self._stall.direction and self._time - self._stall.since > window + LATENCY:
            raise lost_answer(
                self.sensor, self.actuator, "forwards" if self._stall.direction > 0 else "backwards"
            )
        if self._reckoning.unanswered > _UNANSWERED_WINDOWS * window + LATENCY:
            raise lost_answer(self.sensor, self.actuator, "any more")

    def _follow_stall(self, share: float) -> None:
        must_move = self.steerable and self.motion.probed_speed < math.inf
        is_firm = must_move and abs(share) >= max(_FIRM, self._first_share)
        direction = math.copysign(1.0, share) if is_firm else 0.0
        crawl = _CRAWL * self.motion.probed_speed * self._reckoning.window
        if direction != self._stall.direction or abs(self.odometer.travel - self._stall.travel) > crawl:
            self._stall = _Stall(direction, self._time, self.odometer.travel)

    def _assume(self, motion: Motion) -> None:
        self.motion, self._reckoning = motion, Reckoning(motion, self.odometer, self.sensor, self._time)

    def _whereabouts(self, travel: float, speed: float, drive: float) -> Whereabouts:
        motion, pending = self.motion, self._reckoning.pending
        reaction = _REACTION + self.sensor.period
        if not motion.coasts:
            lag = motion.lag * max(1.0, _RAMP_PER_LAG * abs(speed) / motion.probed_speed)
            return Whereabouts(speed, travel + pending + speed * (reaction + lag))
        peak = speed + pending + motion.effect(drive) * (reaction + motion.lag)
        reaction += motion.delay + motion.lag
        braking = abs(motion.effect(self.push(-peak, self.authority) - self.actuator.range.rest))
        way = (speed + peak) / 2 * reaction + peak * abs(peak) / (2 * _BRAKE_MARGIN * braking)
        return Whereabouts(speed, travel + way)

    def _motion_from(self, response: Response, probe: Probe) -> Motion:
        amplitude = (probe.high - probe.low) / 2
        delay, lag, gain = response.delay, response.lag, response.gain
        if response.shape is (Shape.SETTLES if self.sensor.reads_speed else Shape.INTEGRATES):
            # A dead band or a weak direction hides some of the gain, and the reckoning must not fall short.
            most = math.copysign(max(abs(gain), self._nominal), gain)
            return Motion(
                forward=most, backward=most, delay=delay, lag=lag, probed_speed=abs(gain) * amplitude
            )
        speed_grows = self.sensor.reads_speed and response.integrates
        is_commanded = self.actuator.range.velocity and self.gauge.same_part
        if speed_grows and is_commanded and not outgrows(response, probe):
            # It is the start of a long lag, or an acceleration limit.
            return Motion(
                forward=1.0, backward=1.0, delay=delay, lag=lag + 1 / abs(gain), probed_speed=amplitude
            )
        if speed_grows and self.actuator.can_return:
            forward, backward = (gain * max(each / gain, _WEAKEST) for each in response.gains)
            return Motion(forward=forward, backward=backward, delay=delay, lag=lag, coasts=True)
        return Motion(forward=0.0, backward=0.0, delay=delay, lag=lag)  # as on a spring, it covers no ground
