"""Running a channel over parts of the log."""

from dataclasses import dataclass, fields
from itertools import pairwise

import numpy as np

from sm_filter_ros.arrays import Array, Indices, Mask
from sm_filter_ros.core.filter import Filter
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.step import FIGURES
from sm_filter_ros.identify.calibration.smoothing import untaught
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel, Sensor

_RANGE_ALLOWANCE = 0.25  # of a command's range in the log, on either side
_LEAD = 200  # samples beyond the filter's memory that are run ahead of a block


def bare_channel(study: Study, settings: Settings, gate: float) -> Channel:
    """The plant's channel, with no horizons, and with a noise bound that is still a guess."""
    log = study.log
    lows, highs = np.nanmin(log.u, axis=0), np.nanmax(log.u, axis=0)
    allowance = _RANGE_ALLOWANCE * (highs - lows) + 1e-9 * np.abs(log.input_levels) + 1e-12
    return Channel(
        name=settings.name,
        period=float(settings.period),
        order=int(settings.order or study.plant.order),
        noise_bound=gate,
        alpha=float(settings.alpha),
        gamma=float(settings.gamma),
        delays=study.plant.delays,
        level=log.level,
        input_levels=log.input_levels,
        horizons=(),
        tracker=study.tracker,
        input_ranges=np.array([lows - allowance, highs + allowance]) + log.input_levels,
        gate=max(gate, 1e-300),
        sensor=Sensor(quantum=log.quantum),
        hindsight=untaught(study.band, study.noise_spectrum, study.tracker.noise),
        watched=False,
    )


@dataclass(frozen=True, kw_only=True)
class Replay:
    """What the filter gave at each sample: NaN and NO_SAMPLE outside the blocks that were run."""

    estimate: Array
    lower: Array
    upper: Array
    expected: Array
    variance: Array
    noise: Array
    bank: Array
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
        runner, before = (
            Filter(Model((channel,)), adapt=adapt),
            np.vstack([np.full_like(u[:1], np.nan), u[:-1]]),
        )
        parted = np.isnan(y) & np.isnan(u).all(axis=1)
        starts = np.flatnonzero(parted[:-1] & ~parted[1:]) + 1
        for block in blocks or [slice(0, len(y))]:
            first = max(block.start - channel.memory - _LEAD, 0)
            for start, stop in pairwise(
                [first, *starts[(starts > first) & (starts < block.stop)], block.stop]
            ):
                runner.reset()
                values, statuses = runner.trace(before[start:stop], y[start:stop])
                skip = max(block.start - start, 0)
                figures[:, start + skip : stop], status[start + skip : stop] = (
                    values[:, skip:, 0],
                    statuses[skip:, 0],
                )
        named = dict(zip(FIGURES, figures, strict=True))
        wanted = {field.name for field in fields(Replay)}
        return Replay(**{name: row for name, row in named.items() if name in wanted}, status=status)
