"""The engine in plain Python on HiGHS: the fallback, and what the tests hold the kernel against."""

import time
from copy import deepcopy
from typing import Any

import numpy as np

from sm_filter_ros.arrays import Array, Indices
from sm_filter_ros.core.figures import COUNTS, FIGURES, Options
from sm_filter_ros.core.past import Past
from sm_filter_ros.core.step import Stepper, StepRequest
from sm_filter_ros.model.model import Model


class ReferenceEngine:
    """See `backend.Engine`. A deadline drops whole horizons here, and there is no pivot budget."""

    def __init__(self, model: Model) -> None:
        self._counts = dict.fromkeys(COUNTS, 0)
        self._steppers = [Stepper(channel, self._counts) for channel in model.channels]
        self._columns = [model.columns_of(output) for output in range(len(model.channels))]
        self._sensors = len(model.sensors)

    @np.errstate(all="ignore")
    def feed(
        self, u: Array, y: Array, timing: Array | None, values: Array, statuses: Indices, options: Options, /
    ) -> None:
        """Step through the rows."""
        outputs = len(self._steppers)
        y, statuses = y.reshape(-1, self._sensors), statuses.reshape(-1, outputs)
        values = values.reshape(len(FIGURES), -1, outputs)
        for k, command in enumerate(u.reshape(len(y), u.size // len(y)) if len(y) else ()):
            self._counts["samples"] += 1
            start = time.thread_time()
            elapsed, jitter = (1.0, 0.0) if timing is None else timing.reshape(-1, 2)[k]
            for i, stepper in enumerate(self._steppers):
                end = start + options.seconds * (i + 1) / outputs
                request = StepRequest(elapsed, jitter, options, end)
                values[:, k, i], statuses[k, i] = stepper.step(command, y[k, self._columns[i]], request)

    def reset(self) -> None:
        """Forget the history."""
        for stepper in self._steppers:
            stepper.reset()

    def checkpoint(self) -> Any:
        """A copy of all that decides later results."""
        return dict(self._counts), [_copy(stepper, stepper.past) for stepper in self._steppers]

    def restore(self, checkpoint: Any, /) -> None:
        """Return to a checkpoint."""
        self._counts.update(checkpoint[0])
        for stepper, past in zip(self._steppers, checkpoint[1], strict=True):
            stepper.past = _copy(stepper, past)

    def counts(self) -> list[int]:
        """Totals over the channels."""
        return [int(count) for count in self._counts.values()]

    def history(self, channel: int, /) -> bytes:
        """The past as the latest step saw it."""
        history = self._steppers[channel].past.history
        return np.append(history.known, history.values).tobytes()


def _copy(stepper: Stepper, past: Past) -> Past:
    constants = (
        stepper.channel,
        stepper.channel.tracker,
        stepper.channel.shaping,
        stepper.channel.hindsight,
        stepper.design,
        stepper.design and stepper.design.tracker,
        *stepper.channel.secondaries,
    )
    return deepcopy(past, {id(part): part for part in constants})
