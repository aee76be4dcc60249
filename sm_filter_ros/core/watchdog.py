"""Whether the sensor still follows the commands, as in kernel/watchdog.c: docs/method.md, "Broken sensors".

The bank believes any sensor. So the log's model is also run on the commands alone, and the sensor is
compared with it in two ways: quickly with a shadow, and over whole steps by regression.
"""

import math

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.history import History


def follows(gain: float) -> bool:
    """Whether a sensor of this gain, against the log's, is a working one."""
    return rules.LEAST_GAIN <= gain <= rules.MOST_GAIN


class Watchdog:
    """Levels are less the channel's."""

    def __init__(self, bank: Bank) -> None:
        self._bank, design = bank, bank.design
        self.broken = False
        self.astray = False  # the estimate is a wild multiple of the shadow
        self.suspect = False  # that, or the sensor is still
        self.shadow = 0.0  # where the output would be, had it moved as the model since it was last trusted
        self.lost = self._landing = 0.0  # what a reset took from a counter, until it has moved on from there
        self._due = False  # by the model, it should have
        self.gain, self.offset = 1.0, 0.0  # against the log's, over the last several steps of the commands
        self._x: Array = np.zeros(len(bank.tracker.drift))
        self.commanded = False  # a command has changed since the sensor broke, or last jumped
        self._delay = 0.0  # the change of the delay, as the bank had it when the sensor was last trusted
        self._swing = 0.0  # the model's moves of the last few samples, which a new delay could hold back
        self._age = self._rise = self._elapsed = self._previous = 0.0
        self._passed = np.zeros((2, 2))  # model and sensor, after one high-pass filter and after two
        self._recent = np.zeros(2)  # sums of model² and model · sensor, of those after two
        self._lasting = np.zeros(2)  # the same, with a longer memory
        # How well the model usually does, as mean squares. The tests are as lenient as it is poor.
        disturbance = max(bank.tracker.innovation - design.noise, 0)
        self._misfit = disturbance / rules.SHADOW_RATE  # of the distance from the shadow
        self._residual = design.noise + disturbance / (1 - design.leak) / 4  # of the regression

    def predict(self, history: History, elapsed: float) -> None:
        """Move the model on."""
        bank, t, design = self._bank, self._bank.tracker, self._bank.design
        delays = np.array(bank.channel.delays, int)
        known = ((history.known > delays) | ~t.acts).all()
        command = history.command(delays + self._delay)
        if not self._age:  # as if these commands had always been held
            self._x = design.steady @ np.append(command, 1)
        self._age = self._age + elapsed if known else 0.0
        step = design.increment @ self._x + t.control @ command + t.drift * design.plant
        move = elapsed * (step + (elapsed - 1) / 2 * design.increment @ step)
        rise = float(t.signal @ move)
        self._x = self._x + move - rise * t.shift * design.plant
        self._swing = 0.75 * self._swing + abs(rise)
        self._rise, self._elapsed = self._rise + rise, self._elapsed + elapsed
        self.shadow += rise * min(max(self.gain, rules.LEAST_GAIN), rules.MOST_GAIN)

    def update(self, y: float, *, still: bool, stopped: bool) -> None:
        """Judge the sensor. It is `still` if it repeats itself beyond chance, and `stopped` if it should."""
        bank, design = self._bank, self._bank.design
        warm = self._age > design.warm_up and math.isfinite(self.shadow)
        if design.pull:
            self._x = self._x + design.pull * (bank.state * design.plant - self._x)
        moves, elapsed = np.array([self._rise, y - self._previous]), self._elapsed
        self._rise, self._elapsed, self._previous = 0.0, 0.0, y
        if not warm:
            self._join()
            return

        estimate, turn, level = bank.estimate, bank.channel.sensor.turn, bank.channel.level
        distance, usual = (
            abs(estimate - self.shadow),
            math.sqrt(bank.noise() + rules.MISFIT_WEIGHT * self._misfit),
        )
        zero = (turn * np.rint((self.shadow + level) / turn) if turn else 0.0) - level
        at_zero = abs(y - zero) < 5 * usual + rules.CONFIRMED * abs(moves[0])
        if design.integrates and at_zero and distance > 10 * usual and not (self.broken or self.astray):
            self._due = False
            self.lost, self._landing = self.shadow - y, y  # reset, unless it is unplugged
            self._join()
            self.shadow = y
            return
        if min(abs(estimate - self._landing), abs(y - self._landing)) > 4 * usual:
            self.lost = 0.0
        self._due |= bool(abs(self.shadow - self._landing) > rules.UNDETECTED * usual)
        zero = self._landing if self.lost else zero
        self.astray = bool(
            not follows((estimate - zero) / (self.shadow - zero + 1e-300))
            and distance > rules.SUSPECT * usual
        )
        self.suspect = still or self.astray

        limit = max(design.jump, 5 * usual, 5 * math.sqrt(self._residual))
        self.commanded &= not abs(moves[1] - moves[0]) > limit
        if self.broken and not self.commanded:  # only its answer to what comes next can clear it
            self._passed, self._recent = np.zeros((2, 2)), np.zeros(2)
            return
        verdict = self._regress(moves, elapsed)
        far = self.suspect and distance > limit + self._swing
        if not self.broken and (verdict < 0 or far) and not stopped:
            self.broken, self.shadow, self.lost = True, self.shadow + self.lost, 0.0
            self.commanded = False
            self._passed, self._recent = np.zeros((2, 2)), np.zeros(2)
        elif self.broken and verdict > 0:
            self.broken = False
            bank.start_again(y)  # whatever it has learnt from the broken sensor is wrong
            self._join()
        elif not self.broken:
            doubted = self.suspect or bool(self.lost)
            self._delay = self._delay if doubted else bank.delay
            if not still or stopped or design.half_quantum:  # a value that is merely repeated proves nothing
                self.shadow += (rules.SHADOW_PATIENCE if doubted else rules.SHADOW_RATE) * (
                    estimate - self.shadow
                )
            self._misfit += rules.NOISE_RATE * (
                (0 if doubted else min(distance, 5 * usual) ** 2) - self._misfit
            )

    def cover(self, lower: float, upper: float) -> tuple[float, float]:
        """The bounds, widened to the shadow while the sensor is in doubt.

        A counter at zero may be reset or unplugged, so both count from when it should move until it has.
        """
        sigma = math.sqrt(self._bank.noise())
        lost = self.lost * self._due
        if not (self.suspect or self.broken or lost):
            return lower, upper
        margin = rules.SUSPECT * sigma + abs(self.shadow + lost - self._bank.estimate) / 4
        return min(lower, self.shadow + min(lost, 0) - margin), max(
            upper, self.shadow + max(lost, 0) + margin
        )

    def _join(self) -> None:
        self.shadow, self.suspect, self.astray, self._passed = (
            self._bank.estimate,
            False,
            False,
            np.zeros((2, 2)),
        )

    def _regress(self, moves: Array, elapsed: float) -> int:
        """1 if the sensor has followed the model's recent moves, −1 if it has not, and else 0.

        The sums forget as the commands excite the plant, so that a quiet spell erases little.
        """
        bank, design, noise = self._bank, self._bank.design, self._bank.noise()
        leak, rate = design.leak**elapsed, 1 - design.leak
        once = leak * self._passed[0] + moves
        self._passed = np.array([once, leak * self._passed[1] + once - self._passed[0]])
        model, seen = self._passed[1]
        doubt = noise + max(self._residual - noise, 0) / rate / 2  # all but the noise is correlated
        forgetting = elapsed * (
            model**2 / max(design.excitation, 50 * doubt) + (0 if self.broken else rate / 16)
        )
        self._recent = self._recent / (1 + forgetting) + elapsed * model * self._passed[1]
        trusted = not (self.suspect or self.broken)  # nothing is learnt from a sensor that is in doubt
        if trusted:
            self._lasting = self._lasting / (1 + forgetting / 8) + elapsed * model * self._passed[1]
        prior, rest = min(design.excitation, 1e300) / 8, design.rest
        self.gain = (self._lasting[1] + prior) / (self._lasting[0] + prior)
        if design.integrates:
            offset = moves[1] - elapsed * rest - self.gain * (moves[0] - elapsed * rest)
        else:
            offset = elapsed * (bank.estimate - rest - self.gain * (bank.tracker.signal @ self._x - rest))
        self.offset += trusted * rate / 8 * (offset - min(elapsed, 8 / rate) * self.offset)

        energy = self._recent[0]
        gain, error = (self._recent[1] + noise) / (energy + noise), math.sqrt(doubt / (energy + noise))
        self._residual += (
            trusted
            * rules.NOISE_RATE
            * (min((seen - gain * model) ** 2, 25 * max(self._residual, noise)) - self._residual)
        )
        if follows(gain):
            return int(
                follows(gain - error)
                and follows(gain + error)
                and energy > min(200 * noise, design.excitation / 2)
            )
        return -int(energy > design.excitation / 4 and abs(gain - min(max(gain, 0.5), 2)) > 3 * error)
