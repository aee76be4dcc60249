"""The default fit: study the log, build the horizons, check them on held-out blocks, give a verdict."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration import checks, notes
from sm_filter_ros.identify.calibration.assemble import assemble
from sm_filter_ros.identify.calibration.noise import Noise
from sm_filter_ros.identify.calibration.predictors import ladder
from sm_filter_ros.identify.calibration.study import LEAST_SAMPLES, ROUNDS, Study, study
from sm_filter_ros.identify.calibration.verdict import advice, judge
from sm_filter_ros.identify.dynamics.stages.search import find_shaping
from sm_filter_ros.identify.dynamics.stages.words import describe
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.work import UNITS, Workers
from sm_filter_ros.model.parts import Channel, Findings
from sm_filter_ros.model.shaping import Shaping

_ROUND_UNITS, _ASSEMBLY_UNITS = 15, 20


def fit_calibrated(u: Array, y: Array, truth: Array, settings: Settings, team: Workers) -> Channel:
    """One output's channel, with its findings. The linear plant is fitted behind any nonlinear stages."""
    shaping = find_shaping(u, y) if np.isfinite(y).sum() >= LEAST_SAMPLES else Shaping.identity(u.shape[1])
    if shaping.is_identity:
        return _fit_linear(u, y, truth, settings, team, (u, settings))
    inputs = shape(shaping, u)
    for start in (0, *np.flatnonzero(np.isnan(y) & np.isnan(u).all(axis=1))):  # of each recording
        inputs[start : start + min(shaping.settling, len(y) // 10)] = np.nan
    names = (
        " × ".join(settings.input_names[j] for j in shaping.origins(signal)) for signal in shaping.outputs
    )
    channel = _fit_linear(inputs, y, truth, replace(settings, input_names=tuple(names)), team, (u, settings))
    found = describe(shaping, settings.input_names, settings.period)
    return replace(
        channel, shaping=shaping, findings=replace(channel.findings, notes=(*found, *channel.findings.notes))
    )


def _fit_linear(
    u: Array, y: Array, truth: Array, settings: Settings, team: Workers, raw_commands: tuple[Array, Settings]
) -> Channel:
    found = study(u, y, settings, lambda rounds: team.advance(rounds * _ROUND_UNITS))
    outliers = np.isfinite(y) & np.isnan(found.log.y)
    clean = np.where(outliers, np.nan, y)
    noise = Noise.of(found, settings)
    channel = assemble(found, noise, settings, team, _ASSEMBLY_UNITS)
    settling = ladder(found, settings).settling
    lines, tips = (
        notes.choices(found, noise, channel, settings, settling),
        advice(found, *raw_commands, settling),
    )
    raw = float(np.sqrt(noise.deviation**2 + channel.sensor.colour))
    figures = {"samples": float(np.isfinite(clean).sum()), "sensor_error": raw}
    figures |= {"estimate_error": noise.uncertainty, "centre_error": channel.noise_bound / 2}

    benefit = against_truth = None
    if trial := _without_held_out(found, settings, team):
        held_out = checks.check_held_out(trial, u, clean, found.track.estimate + found.log.level)
        channel, benefit = checks.with_margins(channel, held_out.factor), checks.benefit(trial, u, clean)
        lines.append(notes.outcome(held_out, "held-out blocks, without adapting"))
        figures |= {"held_out_failures": held_out.failures, "widening": held_out.factor}
    if benefit:
        figures |= {
            "estimate_error": benefit.error,
            "centre_error": benefit.centre_error,
            "half_width": benefit.half_width,
        }
    if np.isfinite(truth).any():
        against_truth = checks.check_truth(channel, u, y, truth)
        channel = checks.with_bias(channel, against_truth.factor)
        lines.append(notes.outcome(against_truth, "against the truth signal"))
        figures["truth_misses"] = against_truth.failures
    if outliers.any():
        lines.append(f"{outliers.sum()} outlier(s) left out, the wildest {max(y[outliers], key=abs):.4g}")

    verdict, summary = judge(found, raw, benefit, against_truth, dull=bool(tips))
    team.advance(UNITS - ROUNDS * _ROUND_UNITS - _ASSEMBLY_UNITS)
    findings = Findings(
        verdict=verdict,
        summary=summary,
        notes=tuple(lines),
        advice=tuple(tips),
        figures=figures,
        outliers=tuple(np.flatnonzero(outliers).tolist()),
    )
    return replace(channel, findings=findings)


def _without_held_out(found: Study, settings: Settings, team: Workers) -> Channel | None:
    """The channel as fitted without the held-out blocks. None if too little is left to do so."""
    hidden = np.zeros(len(found.log.y), bool)
    for block in checks.held_out_blocks(len(hidden)):
        hidden[block] = True
    rest = found.log.without(hidden)
    if np.isfinite(rest.y).sum() < LEAST_SAMPLES or rest.record().size < LEAST_SAMPLES:
        return None
    partial = found.refitted(rest)
    try:
        return assemble(partial, Noise.of(partial, settings), settings, team, 0)
    except FitError:
        return None
