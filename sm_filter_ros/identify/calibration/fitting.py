"""The default fit: study the log, build the horizons, check them on held-out blocks, give a verdict."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration import notes
from sm_filter_ros.identify.calibration.assemble import assemble
from sm_filter_ros.identify.calibration.checks import (
    Check,
    check_held_out,
    check_truth,
    held_out_blocks,
    widened,
)
from sm_filter_ros.identify.calibration.margins import Noise, rms
from sm_filter_ros.identify.calibration.predictors import ladder
from sm_filter_ros.identify.calibration.study import LEAST_SAMPLES, ROUNDS, Study, study
from sm_filter_ros.identify.calibration.verdict import judge
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.work import UNITS, Workers
from sm_filter_ros.model.parts import Channel, Findings

_ROUND_UNITS, _ASSEMBLY_UNITS = 15, 20


def fit_calibrated(u: Array, y: Array, truth: Array, settings: Settings, team: Workers) -> Channel:
    """One output's channel, with its findings."""
    found = study(u, y, settings, lambda rounds: team.advance(rounds * _ROUND_UNITS))
    outliers = np.isfinite(y) & np.isnan(found.log.y)
    clean = np.where(outliers, np.nan, y)
    noise = Noise.of(found, settings)
    given = settings.noise_bound is not None and not noise.overruled

    channel = assemble(found, noise, settings, team, _ASSEMBLY_UNITS)
    held_out = _trial(found, u, clean, settings, team, given)
    lines, against_truth = [], None
    figures = {
        "samples": float(np.isfinite(clean).sum()),
        "sensor_error": noise.unseen if noise.ambiguous else noise.deviation,
        "estimate_error": noise.unseen,
    }
    if held_out is not None:
        channel = widened(channel, held_out.factor, keep_noise_bound=given)
        lines.append(notes.outcome(held_out, "held-out blocks"))
        figures |= _held_out_figures(held_out, found, noise)
    if np.isfinite(truth).any():
        against_truth = check_truth(channel, u, y, truth)
        channel = widened(channel, against_truth.factor, keep_noise_bound=False)
        lines.append(notes.outcome(against_truth, "against the truth signal"))
        figures["truth_misses"] = against_truth.failures
    figures.setdefault("centre_error", channel.noise_bound / 2)
    if outliers.any():
        lines.append(f"{outliers.sum()} outlier(s) left out, the wildest {max(y[outliers], key=abs):.4g}")

    settling = ladder(found, settings).settling
    verdict, summary = judge(found, settings.period, settling, figures, held_out, against_truth)
    lines = notes.choices(found, noise, channel, settings, settling) + lines
    team.advance(UNITS - ROUNDS * _ROUND_UNITS - _ASSEMBLY_UNITS)
    rows = tuple(np.flatnonzero(outliers).tolist())
    return replace(
        channel,
        findings=Findings(
            verdict=verdict, summary=summary, notes=tuple(lines), figures=figures, outliers=rows
        ),
    )


def _trial(found: Study, u: Array, y: Array, settings: Settings, team: Workers, given: bool) -> Check | None:
    """Fit again without the held-out blocks and run on them. None if too little is left to do so."""
    hidden = np.zeros(len(y), bool)
    for block in held_out_blocks(len(y)):
        hidden[block] = True
    rest = found.log.without(hidden)
    if np.isfinite(rest.y).sum() < LEAST_SAMPLES or rest.record().size < LEAST_SAMPLES:
        return None
    partial = found.refitted(rest)
    try:
        channel = assemble(partial, Noise.of(partial, settings), settings, team, 0)
    except FitError:
        return None
    return check_held_out(channel, u, y, found.track.estimate + found.log.level, keep_noise_bound=given)


def _held_out_figures(check: Check, found: Study, noise: Noise) -> dict[str, float]:
    figures = {"held_out_failures": check.failures, "widening": check.factor}
    rows = check.rows & np.isfinite(check.result.lower)
    if rows.any():
        lower, upper = check.result.lower[rows], check.result.upper[rows]
        departures = (lower + upper) / 2 - found.track.estimate[rows] - found.log.level
        figures["half_width"] = float(np.mean(upper - lower) / 2)
        figures["centre_error"] = float(np.hypot(rms(departures), noise.unseen))
    return figures
