"""When a live sensor is overdue, so that the filter has to coast. Times are receive times, in ns."""

from sm_filter_ros.signals import waiting

_FADING = 0.995  # of the longest burst, with each message: it is remembered for some 200


class SilenceTimer:
    """A sensor is overdue after `timeout` seconds (0: by its period), plus the length of its usual burst."""

    def __init__(self, period: int, timeout: float) -> None:
        self._period = period
        self._timeout = round(timeout * 1e9) or waiting.silence_timeout(period)
        self._timeout_is_given = bool(timeout)
        self._heard = 0
        self._burst = 0  # messages since the last pause
        self._longest_burst = 0.0

    def hear(self, received: int) -> None:
        """A message of the first sensor has come."""
        is_in_burst = 2 * abs(received - self._heard) < self._period
        self._burst = self._burst + 1 if is_in_burst else 0
        self._longest_burst *= _FADING
        if self._burst > self._longest_burst:
            self._longest_burst = min(self._burst, waiting.LONGEST_PAUSE)
        self._heard = received

    def hear_stand_in(self, received: int) -> None:
        """The other sensors have made a measurement. The first one's bursts excuse nothing now."""
        self._heard, self._longest_burst = received, 0.0

    def follow_clock(self, now: int) -> None:
        """If the clock has jumped back, the silence counts from now."""
        self._heard = min(self._heard, now)

    def due(self, step: int, *, standing_in: bool) -> int:
        """When to coast the silence's `step`-th sample, counted from 1."""
        if standing_in and not self._timeout_is_given:
            return self._heard + (step + 1) * self._period  # at once, as the others may just be slower
        excused = round(self._longest_burst * self._period)
        return self._heard + excused + max(self._timeout, step * self._period)
