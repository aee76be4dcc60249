"""Running a channel over parts of the log."""

from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from sm_filter_ros.arrays import Array, Indices, Mask
from sm_filter_ros.core.figures import FIGURES
from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.calibration.log import between_recordings
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel

_WARM_UP = 200  # samples beyond the filter's memory that are run ahead of a block, for the bank to settle


@dataclass(frozen=True, kw_only=True)
class Replay:
    """What the filter gave at each sample: NaN and NO_SAMPLE outside the blocks that were run."""

    estimate: Array
    lower: Array
    upper: Array
    expected: Array  # the bank's estimate before the measurement
    variance: Array
    noise: Array  # its standard deviation as the bank has learnt it, over the model's
    bank: Array  # the bank's estimate and its variance, before hindsight has corrected them
    bank_variance: Array
    status: Indices

    @property
    def taken(self) -> Mask:
        """Where the filter was under way, and took the measurement in."""
        return np.isin(self.status, (Status.OK, Status.MISMATCH))

    @property
    def starting(self) -> Mask:
        """Where it had no estimate to go on from."""
        unknown = np.isin(self.status, (Status.WARMING_UP, Status.NO_BOUNDS, Status.NO_SAMPLE))
        return np.asarray(unknown | np.append(True, unknown[:-1]))

    def excludes(self, values: Array) -> Mask:
        """Where these lie outside the bounds."""
        outside: Mask = (values < self.lower) | (values > self.upper)
        return outside

    @staticmethod
    def of(
        channel: Channel, u: Array, y: Array, blocks: list[slice] | None = None, *, adapt: bool = True
    ) -> "Replay":
        """Each block is run with the samples that lead up to it, and each recording from its own start."""
        figures, status = np.full((len(FIGURES), len(y)), np.nan), np.full(len(y), Status.NO_SAMPLE)
        running = Filter(Model((channel,)), adapt=adapt)
        previous_u = np.vstack([np.full_like(u[:1], np.nan), u[:-1]])
        parted = between_recordings(u, y)
        recording_starts = np.flatnonzero(parted[:-1] & ~parted[1:]) + 1
        for block in blocks or [slice(0, len(y))]:
            first = max(block.start - channel.memory - _WARM_UP, 0)
            restarts = recording_starts[(recording_starts > first) & (recording_starts < block.stop)]
            for start, stop in pairwise([first, *restarts, block.stop]):
                running.reset()
                values, statuses = running.trace(previous_u[start:stop], y[start:stop])
                warm_up = max(block.start - start, 0)
                figures[:, start + warm_up : stop] = values[:, warm_up:, 0]
                status[start + warm_up : stop] = statuses[warm_up:, 0]
        wanted = {field.name for field in fields(Replay)}
        named = {name: row for name, row in zip(FIGURES, figures, strict=True) if name in wanted}
        return Replay(**named, status=status)
