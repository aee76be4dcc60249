"""Deciding whether the plant still follows the model, as in kernel/step.c."""

import math

from sm_filter_ros.core import rules
from sm_filter_ros.model.parts import Channel


class Monitor:
    """Raises `mismatch` on contradictions, repeated surprises or a lasting bias, and lowers it after calm."""

    def __init__(self, channel: Channel) -> None:
        self.mismatch = False
        self._scale = channel.noise_scale
        self._longest = max(channel.memory + 1, rules.LEAST_LONG_PATIENCE)
        self._strikes = self._calm = self._patience = 0
        self._since_mismatch = math.inf
        self._sums = [0.0, 0.0]
        self._noise, self._stretch = channel.noise_bound, [0.0, 0.0]

    def stretched(self, lower: float, upper: float, signal: float, y: float) -> tuple[float, float]:
        """The prediction, reaching as far from `signal` as recent unexplained measurements did."""
        for end, beyond in enumerate((y - signal, signal - y)):
            reach = max(beyond if beyond > self._noise else 0, rules.STRETCH_DECAY * self._stretch[end])
            self._stretch[end] = reach if reach >= self._noise / 4 else 0
        above, below = self._stretch
        return min(lower, signal - below) if below else lower, max(upper, signal + above) if above else upper

    def watch(self, lower: float, upper: float, y: float, surprised: bool) -> bool:
        """Judge one sample against the prediction. True if a mismatch begins with it."""
        empty = lower > upper
        compared = math.isfinite(lower) and not empty and not math.isnan(y)
        if surprised:
            self._strikes = min(self._strikes + rules.STRIKE, rules.STRIKE_LIMIT)
        elif not math.isnan(y):
            self._strikes = max(self._strikes - 1, 0)
        if compared:
            for end, beyond in enumerate((y - upper, lower - y)):
                total = self._sums[end] + min(beyond / self._scale, rules.SUM_CLIP) - rules.SUM_SLACK
                self._sums[end] = min(max(total, 0), rules.SUM_LIMIT)

        before, bias = self.mismatch, max(self._sums)
        if (
            empty
            or (surprised and self._strikes >= rules.STRIKE_LIMIT)
            or (compared and bias >= rules.SUM_LIMIT)
        ):
            if not before:
                relapse = self._since_mismatch < rules.RELAPSE_FACTOR * self._longest
                longer = min(rules.RELAPSE_FACTOR * self._patience, self._longest)
                self._patience = longer if relapse else rules.FIRST_PATIENCE
            self.mismatch, self._calm = True, 0
        elif before and (surprised or bias > rules.SUM_LIMIT / 2):
            self._calm = 0
        elif before and compared:
            self._calm += 1
            self.mismatch = self._calm < self._patience
        self._since_mismatch = 0 if self.mismatch else self._since_mismatch + 1
        return self.mismatch and not before
