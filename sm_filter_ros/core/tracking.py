"""The Kalman filter behind the minimum-variance estimate, as in kernel/tracker.c."""

import numpy as np

from sm_filter_ros.core.arrays import Array
from sm_filter_ros.core.parts import Tracker


class TrackerState:
    """What a tracker believes at one moment."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.forget()

    def forget(self) -> None:
        """Know nothing of the state."""
        self.x: Array = np.zeros(len(self.tracker.drift))
        self.covariance: Array = self.tracker.prior

    def predict(self, command: Array) -> None:
        """Move on one sample. An unknown command, or a long run without a sensor, loses the state."""
        t = self.tracker
        self.x = t.transition @ self.x + t.control @ command + t.drift
        spread = t.transition @ self.covariance @ t.transition.T + t.process
        self.covariance = (spread + spread.T) / 2
        if not np.abs(self.x).sum() + abs(spread.trace()) < 1e150:
            self.forget()

    def expect(self) -> tuple[float, float]:
        """The next measurement and its variance."""
        t = self.tracker
        return float(t.measure @ self.x), max(float(t.measure @ self.covariance @ t.measure), 0) + t.noise

    def update(self, y: float) -> None:
        """Take in a measurement."""
        expected, variance = self.expect()
        link = self.covariance @ self.tracker.measure
        self.x = self.x + link * ((y - expected) / variance)
        self.covariance = self.covariance - link[:, None] * link / variance

    def doubt(self, error: float) -> None:
        """The estimate is known to be off by `error`: add that much uncertainty, so that it listens again."""
        t = self.tracker
        share = error * error / (t.signal @ t.prior @ t.signal)
        self.covariance = self.covariance + (share if share < 1 else 1) * t.prior
