"""The Kalman filter of the plant as it was in the log, as in kernel/tracker.c."""

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core import rules
from sm_filter_ros.model.parts import Tracker

TRACK_COLUMNS = 5  # in a row of `track`, before the state


class TrackerState:
    """What a tracker believes at one moment."""

    def __init__(self, tracker: Tracker) -> None:
        self.tracker = tracker
        self.forget()

    def forget(self) -> None:
        """Know nothing of the state."""
        self.fresh = True
        self.x: Array = np.zeros(len(self.tracker.drift))
        self.covariance: Array = self.tracker.prior

    def predict(self, command: Array) -> None:
        """Move on one sample. An unknown command, or a long run without a sensor, loses the state."""
        tracker = self.tracker
        self.x = tracker.transition @ self.x + tracker.control @ command + tracker.drift
        covariance = tracker.transition @ self.covariance @ tracker.transition.T + tracker.process
        self.covariance = (covariance + covariance.T) / 2
        if not (np.abs(self.x).sum() < np.inf and covariance.trace() < rules.LOST * tracker.prior.trace()):
            self.forget()

    def expect(self) -> tuple[float, float]:
        """The next measurement and its variance."""
        tracker = self.tracker
        return float(tracker.measure @ self.x), max(
            float(tracker.measure @ self.covariance @ tracker.measure), 0
        ) + tracker.noise

    def update(self, y: float) -> None:
        """Take in a measurement."""
        if self.fresh:
            self.x, self.fresh = self.x + self.tracker.shift * y, False
        expected, variance = self.expect()
        cross_covariance = self.covariance @ self.tracker.measure
        self.x = self.x + cross_covariance * ((y - expected) / variance)
        self.covariance = self.covariance - cross_covariance[:, None] * cross_covariance / variance

    def inflate(self, error: float) -> None:
        """The estimate is known to be off by `error`: add that much uncertainty, so that it listens again."""
        tracker = self.tracker
        share = error * error / (tracker.signal @ tracker.prior @ tracker.signal)
        self.covariance = self.covariance + (share if share < 1 else 1.0) * tracker.prior


def track(tracker: Tracker, commands: Array, y: Array) -> Array:
    """Run over a log whose commands are already delayed.

    A row holds the expected measurement, its variance, the signal before and after the measurement, the
    latter's variance, and then the state.
    """
    state, signal = TrackerState(tracker), tracker.signal
    out = np.empty((len(y), TRACK_COLUMNS + len(signal)))
    for row, command, measurement in zip(out, commands, y, strict=True):
        state.predict(command)
        row[:3] = *state.expect(), signal @ state.x
        if not np.isnan(measurement):
            state.update(measurement)
        row[3:TRACK_COLUMNS], row[TRACK_COLUMNS:] = (
            (signal @ state.x, signal @ state.covariance @ signal),
            state.x,
        )
    return out
