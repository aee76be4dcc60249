"""A filter for some of the inputs, complete but for its horizons and its checks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.identify.calibration.benefit import Benefit
from sm_filter_ros.identify.calibration.lesson import Lesson
from sm_filter_ros.identify.calibration.log import LEAST_SAMPLES
from sm_filter_ros.identify.calibration.noise import Noise
from sm_filter_ros.identify.calibration.study import Study, study
from sm_filter_ros.identify.calibration.teaching import Taught, teach
from sm_filter_ros.identify.dynamics.stages.search import find_shaping
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Channel
from sm_filter_ros.model.shaping import Shaping


@dataclass(frozen=True)
class Signals:
    """One output's recording. The truth is NaN where there is none."""

    u: Array
    y: Array
    truth: Array


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """`settings` and `signals` are those behind the stages."""

    commands: tuple[int, ...]  # those that it was allowed to use
    usable: tuple[int, ...]  # the inputs that come from those
    shaping: Shaping
    settings: Settings
    signals: Signals
    study: Study
    noise: Noise
    lesson: Lesson | None = None  # these three are None if the log is too short to learn from
    taught: Taught | None = None
    benefit: Benefit | None = None

    @staticmethod
    def of(
        raw: Signals, commands: tuple[int, ...], settings: Settings, advance: Callable[[int], None]
    ) -> "Attempt":
        """The linear plant is fitted behind any nonlinear stages."""
        shaping = _stages(raw, commands)
        origins = [shaping.origins(signal) for signal in shaping.outputs]
        names = (" × ".join(settings.input_names[j] for j in own) for own in origins)
        usable = tuple(i for i, own in enumerate(origins) if set(own) <= set(commands))
        signals = raw if shaping.is_identity else replace(raw, u=_shaped(shaping, raw))
        settings = settings if shaping.is_identity else replace(settings, input_names=tuple(names))
        found = study(signals.u, signals.y, usable, settings, advance)
        attempt = Attempt(
            commands=commands,
            usable=usable,
            shaping=shaping,
            settings=settings,
            signals=signals,
            study=found,
            noise=Noise.of(found, settings),
        )
        return attempt._with_hindsight()

    @property
    def channel(self) -> Channel:
        """It reads the inputs behind the stages."""
        return self.noise.channel

    @property
    def outliers(self) -> Mask:
        """The measurements that were left out."""
        return np.asarray(np.isfinite(self.signals.y) & np.isnan(self.study.log.y))

    @property
    def clean(self) -> Array:
        """The other measurements."""
        return np.where(self.outliers, np.nan, self.signals.y)

    def _with_hindsight(self) -> "Attempt":
        signals, untaught = self.signals, self.channel.hindsight
        lesson = Lesson.of(self.channel, self.study, signals.u, self.clean, signals.truth)
        if lesson is None or untaught is None:
            return self
        # No probe stands for rounding, which follows from the signal. And where white noise fills a given
        # bound, the user has said that the rest is signal.
        taught = teach(
            untaught, lesson, by_hindsight=not self.noise.rounding and not self.study.log.white_noise
        )
        benefit = Benefit.of(lesson, taught, self.channel.sensor.colour)
        return replace(
            self, noise=self.noise.with_teaching(taught), lesson=lesson, taught=taught, benefit=benefit
        )


def _stages(raw: Signals, commands: tuple[int, ...]) -> Shaping:
    count = raw.u.shape[1]
    if not commands or np.isfinite(raw.y).sum() < LEAST_SAMPLES:
        return Shaping.identity(count)
    return find_shaping(raw.u * np.isin(np.arange(count), commands), raw.y)


def _shaped(shaping: Shaping, raw: Signals) -> Array:
    """The inputs behind the stages, unknown until those have forgotten how each recording began."""
    inputs = shape(shaping, raw.u)
    for start in (0, *np.flatnonzero(np.isnan(raw.y) & np.isnan(raw.u).all(axis=1))):
        inputs[start : start + min(shaping.settling, len(raw.y) // 10)] = np.nan
    return inputs
