"""From a study of the log to a channel: the horizons worth having, their feasible sets and their margins."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration.candidate import Candidate
from sm_filter_ros.identify.calibration.noise import Noise
from sm_filter_ros.identify.calibration.predictors import ladder
from sm_filter_ros.identify.calibration.study import Study
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.work import Workers
from sm_filter_ros.model.parts import Channel

_WORTHWHILE = 0.9  # a longer window must cut the error to this share
_FAR_HANDICAP = 1.25
_WHOLE = 0.1  # the least share of the measurements whose shortest window should have no gap


def _is_broken_up(study: Study, window: Window) -> bool:
    """Whether the sensor skips so many beats that only a shorter window fits between them."""
    return len(window.rows(study.log.u, study.log.y)) < _WHOLE * int(np.isfinite(study.log.y).sum())


def assemble(study: Study, noise: Noise, settings: Settings, team: Workers, units: int) -> Channel:
    """The channel, not yet checked."""
    windows, log = ladder(study, settings), study.log
    order = windows.coasting[0].order
    while not settings.order and order > 1 and _is_broken_up(study, windows.coasting[0]):
        order -= 1
        windows = ladder(study, replace(settings, order=order))
    tried = team.map(lambda w: Candidate.of(study, w), windows.coasting + windows.averaging)
    coasting, averaging = tried[: len(windows.coasting)], tried[len(windows.coasting) :]
    if coasting[0] is None or (settings.horizon and coasting[-1] is None):
        window = windows.coasting[0 if coasting[0] is None else -1]
        raise FitError(
            f"the log is too short for {settings.name}: it has {len(window.rows(log.u, log.y))} complete "
            f"samples for horizon {window.steps}. Record for longer and without gaps, or give a lower "
            "horizon, order or delay"
        )
    chosen, best = [c for c in coasting if c], coasting[0].error(noise)
    for candidate in averaging:
        if candidate and candidate.error(noise) < _WORTHWHILE * best:
            chosen.append(candidate)
            best = candidate.error(noise)
    chosen.sort(key=lambda c: (c.window.steps, c.window.order))
    # A slow change of the plant hurts a predictor from far back most, so such a one must win clearly.
    radius = min(noise.radius(c.departures) * (1 if c.window.steps == 1 else _FAR_HANDICAP) for c in chosen)
    horizons = team.map(lambda c: c.horizon(noise, settings, radius), chosen, units)
    return replace(noise.channel, horizons=tuple(horizons))
