"""The sensor's gain against the model's, by regression over the commands' steps, as in kernel/response.c."""

import math
from enum import Enum

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.precision import TINY
from sm_filter_ros.core.shadow import Moves, Shadow


class Finding(Enum):
    """About the gain over the last step or so."""

    WRONG = 0
    LIKELY_WRONG = 1
    UNKNOWN = 2
    LIKELY_RIGHT = 3
    RIGHT = 4


def follows(gain: float) -> bool:
    """Whether a sensor of this gain, against the log's, is a working one."""
    return rules.LEAST_GAIN <= gain <= rules.MOST_GAIN


class GainTest:
    """Model and sensor pass two high-pass filters, which take off any offset and drift.

    The sums forget as the commands excite the plant, so that a quiet spell erases little.
    """

    def __init__(self, bank: Bank) -> None:
        self._bank, design = bank, bank.design
        self.gain, self.offset = 1.0, 0.0  # over the last several steps, while the sensor was trusted
        disturbance = max(bank.tracker.innovation - design.noise, 0)
        # The regression's mean squared error. Two high-pass filters keep a quarter of a random walk's sum.
        self.residual = design.noise + disturbance / (1 - design.leak) / 4
        self._lasting = np.zeros(2)  # sums of model² and model · sensor
        self.forget()

    def forget(self) -> None:
        """Begin the test afresh."""
        self._recent = np.zeros(2)  # as `_lasting`
        self.settle()

    def settle(self) -> None:
        """Take model and sensor to have been at rest."""
        self._once, self._twice = np.zeros(2), np.zeros(2)  # model and sensor, after one filter and both

    def test(self, moves: Moves, *, fading: bool) -> Finding:
        """Take the moves in. The evidence is `fading` if time alone should erase it too."""
        leak = self._bank.design.leak**moves.elapsed
        once = leak * self._once + moves[:2]
        self._once, self._twice = once, leak * self._twice + once - self._once
        self._recent = (
            self._recent / (1 + self._forgetting(moves, fading))
            + moves.elapsed * self._twice[0] * self._twice
        )

        return self._finding()

    def learn(self, moves: Moves, shadow: Shadow) -> None:
        """After `test`, from a sensor that is trusted."""
        self._learn_gain(moves)
        self._learn_offset(moves, shadow)
        if self._bank.moving:  # at rest any model is right
            self._learn_residual()

    def _finding(self) -> Finding:
        design, noise = self._bank.design, self._bank.noise()
        energy, gain = self._recent[0], self._recent_gain()
        error = math.sqrt(self._correlated_noise() / (energy + noise))
        if follows(gain):
            if energy <= min(rules.AMPLE_ENERGY * noise, rules.ENERGY_TO_CLEAR * design.excitation):
                return Finding.UNKNOWN
            is_sure = follows(gain - error) and gain + error <= rules.HIGH_GAIN
            return Finding.RIGHT if is_sure else Finding.LIKELY_RIGHT
        is_sure = abs(gain - min(max(gain, rules.LOW_GAIN), rules.HIGH_GAIN)) > rules.PLAINLY * error
        if is_sure and energy > rules.ENERGY_TO_CONDEMN * design.excitation:
            return Finding.WRONG
        return Finding.LIKELY_WRONG if abs(gain - 1) > rules.PLAINLY * error else Finding.UNKNOWN

    def _learn_gain(self, moves: Moves) -> None:
        kept = 1 / (1 + self._forgetting(moves, fading=True) / rules.LASTING)
        self._lasting = kept * self._lasting + moves.elapsed * self._twice[0] * self._twice
        prior = min(self._bank.design.excitation, 1 / TINY) / rules.LASTING  # for a gain of 1
        self.gain = (self._lasting[1] + prior) / (self._lasting[0] + prior)

    def _learn_offset(self, moves: Moves, shadow: Shadow) -> None:
        design = self._bank.design
        if design.integrates:
            at_rest = moves.elapsed * design.rest
            offset = moves.sensor - at_rest - self.gain * (moves.model - at_rest)
        else:
            offset = moves.elapsed * (
                self._bank.estimate - design.rest - self.gain * (shadow.modelled - design.rest)
            )
        rate = (1 - design.leak) / rules.LASTING
        self.offset += rate * (offset - min(moves.elapsed, 1 / rate) * self.offset)

    def _learn_residual(self) -> None:
        model, sensor = self._twice
        largest = rules.FAR**2 * max(self.residual, self._bank.noise())
        square = min((sensor - self._recent_gain() * model) ** 2, largest)
        self.residual += rules.NOISE_RATE * (square - self.residual)

    def _recent_gain(self) -> float:
        noise = self._bank.noise()
        return float((self._recent[1] + noise) / (self._recent[0] + noise))

    def _correlated_noise(self) -> float:
        """The white noise that would blur the gain as much. All but the sensor's own is correlated."""
        noise = self._bank.noise()
        return noise + max(self.residual - noise, 0) / (1 - self._bank.design.leak) / 2

    def _forgetting(self, moves: Moves, fading: bool) -> float:
        design = self._bank.design
        excited = self._twice[0] ** 2 / max(design.excitation, rules.LEAST_MEMORY * self._correlated_noise())
        by_time = (1 - design.leak) / rules.FADING_TIMES if fading else 0
        return float(moves.elapsed * (excited + by_time))
