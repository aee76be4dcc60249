"""A filter for some of the inputs, complete but for its horizons and its checks."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.identify.calibration.benefit import Benefit
from sm_filter_ros.identify.calibration.hindsight import HindsightFit, fit_hindsight
from sm_filter_ros.identify.calibration.identification import identify
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.calibration.log import LEAST_SAMPLES, between_recordings
from sm_filter_ros.identify.calibration.noise import Noise
from sm_filter_ros.identify.calibration.training import TrainingSet
from sm_filter_ros.identify.dynamics.stages.search import find_shaping
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.model.parts import Channel
from sm_filter_ros.model.shaping import Shaping

_LOG_PER_SETTLING = 10  # the stages may take a tenth of the log to settle, however slow they are


@dataclass(frozen=True)
class Signals:
    """One output's recording. The truth is NaN where there is none."""

    u: Array
    y: Array
    truth: Array


@dataclass(frozen=True, kw_only=True)
class Attempt:
    """*Commands* go into the nonlinear stages, and the plant's *inputs* come out of them.

    `settings`, `signals` and `channel` are about the inputs.
    """

    commands: tuple[int, ...]  # those that it was allowed to use
    usable: tuple[int, ...]  # the inputs that come from those alone
    shaping: Shaping
    settings: Settings
    signals: Signals
    identified: Identified
    noise: Noise
    training: TrainingSet | None = None  # these three are None if the log is too short for hindsight
    hindsight_fit: HindsightFit | None = None
    benefit: Benefit | None = None

    @staticmethod
    def of(
        raw: Signals, commands: tuple[int, ...], settings: Settings, advance: Callable[[int], None]
    ) -> "Attempt":
        """The stages, the linear plant behind them, the noise and hindsight, in that order."""
        shaping, signals = _stages(raw, commands), raw
        origins = [shaping.origins(signal) for signal in shaping.outputs]  # each input's commands
        if not shaping.is_identity:
            signals = replace(raw, u=_inputs(shaping, raw))
            names = (" × ".join(settings.input_names[j] for j in own) for own in origins)
            settings = replace(settings, input_names=tuple(names))
        usable = tuple(i for i, own in enumerate(origins) if set(own) <= set(commands))
        identified = identify(signals.u, signals.y, usable, settings, advance)
        attempt = Attempt(
            commands=commands,
            usable=usable,
            shaping=shaping,
            settings=settings,
            signals=signals,
            identified=identified,
            noise=Noise.of(identified, settings),
        )
        return attempt._with_hindsight()

    @property
    def channel(self) -> Channel:
        """The filter so far."""
        return self.noise.channel

    @property
    def commands_act(self) -> bool:
        """Whether any has an effect on the output."""
        return bool(self.identified.plant.active)

    @property
    def outliers(self) -> Mask:
        """The measurements that were left out."""
        return np.asarray(np.isfinite(self.signals.y) & np.isnan(self.identified.log.y))

    @property
    def inliers(self) -> Array:
        """The measurements, with NaN for those."""
        return np.where(self.outliers, np.nan, self.signals.y)

    def _with_hindsight(self) -> "Attempt":
        signals, channel = self.signals, self.channel
        training = TrainingSet.of(channel, self.identified, signals.u, self.inliers, signals.truth)
        if training is None or channel.hindsight is None:
            return self
        # No probe stands for rounding, which follows from the signal. And where white noise fills a given
        # bound, the user has said that the rest is signal.
        trust_smoothed = not self.noise.rounding and not self.identified.log.white_noise
        fitted = fit_hindsight(channel.hindsight, training, trust_smoothed=trust_smoothed)
        return replace(
            self,
            noise=self.noise.with_hindsight(fitted.hindsight, fitted.unseen_variance),
            training=training,
            hindsight_fit=fitted,
            benefit=Benefit.of(training, fitted, channel.sensor.colour),
        )


def _stages(raw: Signals, commands: tuple[int, ...]) -> Shaping:
    """The other commands are held at 0, so that the search finds nothing in them."""
    count = raw.u.shape[1]
    if not commands or np.isfinite(raw.y).sum() < LEAST_SAMPLES:
        return Shaping.identity(count)
    is_hidden = ~np.isin(np.arange(count), commands) & np.isfinite(raw.u)
    return find_shaping(np.where(is_hidden, 0.0, raw.u), raw.y)


def _inputs(shaping: Shaping, raw: Signals) -> Array:
    """They are unknown until the stages have forgotten how each recording began."""
    inputs, settling = shape(shaping, raw.u), min(shaping.settling, len(raw.y) // _LOG_PER_SETTLING)
    for start in (0, *np.flatnonzero(between_recordings(raw.u, raw.y))):
        inputs[start : start + settling] = np.nan
    return inputs
