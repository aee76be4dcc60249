"""Choosing the horizons that are worth having, and giving each its feasible set and its margins."""

from dataclasses import replace

from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration.candidate import Candidate
from sm_filter_ros.identify.calibration.identified import Identified
from sm_filter_ros.identify.calibration.ladder import Ladder
from sm_filter_ros.identify.calibration.noise import Noise
from sm_filter_ros.identify.sets.windows import Window
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.work import Workers
from sm_filter_ros.model.parts import Channel

_WORTHWHILE = 0.9  # a longer one-step window must cut the error to this share


def with_horizons(
    identified: Identified, noise: Noise, settings: Settings, team: Workers, units: int
) -> Channel:
    """The noise's channel with its horizons, not yet checked. The work counts as `units` of progress."""
    ladder = Ladder.of(identified, settings)
    tried = team.map(lambda window: Candidate.of(identified, window), ladder.multistep + ladder.one_step)
    multistep, one_step = tried[: len(ladder.multistep)], tried[len(ladder.multistep) :]
    shortest, longest = multistep[0], multistep[-1]
    if shortest is None:
        raise _too_short(identified, settings, ladder.multistep[0])
    if settings.horizon and longest is None:
        raise _too_short(identified, settings, ladder.multistep[-1])

    chosen = [*filter(None, multistep), *_worthwhile(one_step, shortest, noise)]
    chosen.sort(key=lambda candidate: (candidate.window.steps, candidate.window.order))
    radii = [candidate.radius(noise) for candidate in chosen]
    best = min(radii)
    horizons = team.map(
        lambda i: chosen[i].horizon(noise, settings, radii[i], best), range(len(chosen)), units
    )
    return replace(noise.channel, horizons=tuple(horizons))


def _worthwhile(one_step: list[Candidate | None], shortest: Candidate, noise: Noise) -> list[Candidate]:
    """Those that predict clearly better than every shorter one that is kept."""
    kept, best = [], shortest
    for candidate in filter(None, one_step):
        if candidate.standard_error(noise) < _WORTHWHILE * best.standard_error(noise):
            kept.append(candidate)
            best = candidate
    return kept


def _too_short(identified: Identified, settings: Settings, window: Window) -> FitError:
    complete = len(window.rows(identified.log.u, identified.log.y))
    return FitError(
        f"the log is too short for {settings.name}: it has {complete} complete samples for horizon "
        f"{window.steps}. Record for longer and without gaps, or give a lower horizon, order or delay"
    )
