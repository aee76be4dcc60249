"""The sensor's gain against the model's, by regression over the commands' steps, as in kernel/response.c."""

import math
from enum import Enum

import numpy as np

from sm_filter_ros.core import rules
from sm_filter_ros.core.bank import Bank
from sm_filter_ros.core.shadow import Moves, Shadow

_LASTING = 8  # the reported gain and offset remember so many times longer than the test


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
        self.residual = design.noise + disturbance / (1 - design.leak) / 4  # the regression's mean square
        self._lasting = np.zeros(2)  # sums of model² and model · sensor
        self.forget()

    def forget(self) -> None:
        """Begin the test afresh."""
        self._recent = np.zeros(2)  # as `_lasting`
        self.settle()

    def settle(self) -> None:
        """Take model and sensor to have been at rest."""
        self._once, self._twice = np.zeros(2), np.zeros(2)

    def test(self, moves: Moves, *, fading: bool) -> Finding:
        """Take the moves in. The evidence is `fading` if time alone should erase it too."""
        design, noise = self._bank.design, self._bank.noise()
        leak = design.leak**moves.elapsed
        once = leak * self._once + moves[:2]
        self._once, self._twice = once, leak * self._twice + once - self._once
        self._recent = (
            self._recent / (1 + self._forgetting(moves, fading))
            + moves.elapsed * self._twice[0] * self._twice
        )

        energy, gain = self._recent[0], self._recent_gain()
        error = math.sqrt(self._correlated_noise() / (energy + noise))
        if not follows(gain):
            plainly = abs(gain - min(max(gain, rules.LOW_GAIN), rules.HIGH_GAIN)) > 3 * error
            if plainly and energy > design.excitation / 4:
                return Finding.WRONG
            return Finding.LIKELY_WRONG if abs(gain - 1) > 3 * error else Finding.UNKNOWN
        if energy <= min(200 * noise, design.excitation / 2):
            return Finding.UNKNOWN
        return (
            Finding.RIGHT
            if follows(gain - error) and gain + error <= rules.HIGH_GAIN
            else Finding.LIKELY_RIGHT
        )

    def learn(self, moves: Moves, shadow: Shadow) -> None:
        """After `test`, from a sensor that is trusted."""
        bank, design, (model, sensor) = self._bank, self._bank.design, self._twice
        kept = 1 / (1 + self._forgetting(moves, fading=True) / _LASTING)
        self._lasting = kept * self._lasting + moves.elapsed * model * self._twice
        prior = min(design.excitation, 1e300) / _LASTING
        self.gain = (self._lasting[1] + prior) / (self._lasting[0] + prior)

        if design.integrates:
            at_rest = moves.elapsed * design.rest
            offset = moves.sensor - at_rest - self.gain * (moves.model - at_rest)
        else:
            offset = moves.elapsed * (
                bank.estimate - design.rest - self.gain * (shadow.modelled - design.rest)
            )
        rate = (1 - design.leak) / _LASTING
        self.offset += rate * (offset - min(moves.elapsed, 1 / rate) * self.offset)

        square = min(
            (sensor - self._recent_gain() * model) ** 2, rules.FAR**2 * max(self.residual, bank.noise())
        )
        if bank.moving:  # at rest any model is right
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
        excited = self._twice[0] ** 2 / max(design.excitation, 50 * self._correlated_noise())
        return float(moves.elapsed * (excited + ((1 - design.leak) / 16 if fading else 0)))
