"""Stepping a live filter, so that its recent steps can be taken again with commands that came late.

The samples are kept, and before every few of them a checkpoint of the filter. To revise, the filter goes back
to the last checkpoint before the change.
"""

import struct
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np

from sm_filter_ros.core.filter import Filter
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals.pace import ON_GRID
from sm_filter_ros.signals.pipeline import sensor_alone
from sm_filter_ros.signals.sampler import REVISABLE, Sample

_CHECKPOINT_EVERY = 8  # samples; a checkpoint costs time at once, and a step without one only in a revision


@dataclass(slots=True)
class _Step:
    sample: Sample
    checkpoint: Any
    """The filter before it, or None."""


class StepHistory:
    """One stream's filter, and the samples that it has had since it was reset."""

    def __init__(self, part: Model, running: Filter) -> None:
        self.count = 0
        self.figures: list[list[float]] = []
        """Each of `FIGURES` for each output, at the latest step."""
        self._part, self._filter = part, running
        self._steps: deque[_Step] = deque(maxlen=REVISABLE + _CHECKPOINT_EVERY)
        # Filling a buffer takes a fraction of the time in which numpy makes arrays of tuples.
        layout = struct.Struct(f"{part.n_inputs + len(part.sensors)}d")
        self._buffer, self._pack = bytearray(layout.size), layout.pack_into
        self._u, self._y = np.split(np.frombuffer(self._buffer), [part.n_inputs])

    @property
    def newest(self) -> Sample | None:
        return self._steps[-1].sample if self._steps else None

    def reset(self) -> None:
        self._filter.reset()
        self._steps.clear()
        self.count = 0

    def add(self, sample: Sample) -> list[float]:
        """Step the filter, remember the sample, and return its values."""
        checkpoint = self._filter.checkpoint() if self.count % _CHECKPOINT_EVERY == 0 else None
        self._steps.append(_Step(sample, checkpoint))
        self.count += 1
        return self.step(sample)

    def step(self, sample: Sample) -> list[float]:
        """As `add`, but the sample is not remembered. So the caller has to undo the step."""
        timing = None if sample.timing == ON_GRID else np.array(sample.timing)
        self._pack(self._buffer, 0, *sample.u, *sample.y)
        figures, statuses = self._filter.timed_step(self._u, self._y, timing)
        self.figures = rows = figures.tolist()
        if sample.wrong_rate:
            return list(sensor_alone(self._part, sample.y).ravel().tolist())
        estimates, lowers, uppers = rows[0], rows[1], rows[2]
        values: list[float] = []
        for place, status in enumerate(statuses.tolist()):
            values += estimates[place], lowers[place], uppers[place], float(status)
        return values

    def revise(self, inputs: tuple[tuple[float, ...], ...]) -> None:
        """Take the last steps again, with these u."""
        steps = list(self._steps)
        if not steps:
            return
        for step, u in zip(reversed(steps), reversed(inputs), strict=False):
            step.sample = step.sample._replace(u=u)
        first = max(len(steps) - len(inputs), 0)
        while first > 0 and steps[first].checkpoint is None:
            first -= 1
        self._filter.restore(steps[first].checkpoint)
        for step in steps[first:]:
            if step.checkpoint is not None:
                step.checkpoint = self._filter.checkpoint()
            self.step(step.sample)
