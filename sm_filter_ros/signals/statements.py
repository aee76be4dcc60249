"""Which readings are statements: out of range or clipped. The filter upholds them in `core/statement`."""

import math

from sm_filter_ros.core.status import Status
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Span

STATEMENTS = (Status.OUT_OF_RANGE, Status.CLIPPED)


class Scale:
    """A sensor's span, for one reading at a time."""

    def __init__(self, span: Span | None = None) -> None:
        self._lowest, self._highest, self._floor, self._ceiling = (span or Span()).limits

    def measures(self, reading: float) -> bool:
        """Whether it is neither missing, nor out of range, nor clipped."""
        return self._lowest <= reading <= self._highest and self._floor < reading < self._ceiling

    def states(self, reading: float) -> bool:
        """Whether it is out of range or clipped."""
        return not (math.isnan(reading) or self.measures(reading))


def spans_of(model: Model) -> list[Span]:
    """The span of each of `model.sensors`."""
    own = [
        iter([channel.sensor.span, *(each.span for each in channel.secondaries)])
        for channel in model.channels
    ]
    return [next(own[output]) for output in model.sensors]
