"""The default fit: study the log, build the horizons, check them on held-out blocks, give a verdict."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration import checks, notes
from sm_filter_ros.identify.calibration.assemble import assemble
from sm_filter_ros.identify.calibration.attempt import Attempt, Signals
from sm_filter_ros.identify.calibration.inputs import best_attempt
from sm_filter_ros.identify.calibration.log import LEAST_SAMPLES
from sm_filter_ros.identify.calibration.predictors import ladder
from sm_filter_ros.identify.calibration.study import ROUNDS
from sm_filter_ros.identify.calibration.verdict import advice, judge
from sm_filter_ros.identify.dynamics.stages.words import describe
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.work import UNITS, Workers
from sm_filter_ros.model.parts import Channel, Findings

_ROUND_UNITS, _ASSEMBLY_UNITS = 15, 20


def fit_calibrated(u: Array, y: Array, truth: Array, settings: Settings, team: Workers) -> Channel:
    """One output's channel, with its findings."""
    attempt = best_attempt(Signals(u, y, truth), settings, lambda rounds: team.advance(rounds * _ROUND_UNITS))
    channel = assemble(attempt.study, attempt.noise, attempt.settings, team, _ASSEMBLY_UNITS)
    settling = ladder(attempt.study, attempt.settings).settling
    lines = [
        *describe(attempt.shaping, settings.input_names, settings.period),
        *notes.choices(attempt, channel, settling),
        *notes.inputs_left_out(attempt, settings),
    ]

    alarms = checks.false_alarms(channel, attempt.signals.u, y) if attempt.study.plant.active else None
    channel = replace(channel, watched=alarms is not None and alarms == 0)
    if not channel.watched:
        lines.append(notes.unwatched(alarms))
    figures = _figures(attempt, channel)
    if trial := _without_held_out(attempt, team):
        guess = attempt.study.track.estimate + attempt.study.log.level
        held_out = checks.check_held_out(trial, attempt.signals.u, attempt.clean, guess)
        channel = checks.with_margins(channel, held_out.factor)
        lines.append(notes.outcome(held_out, "held-out blocks, without adapting"))
        figures |= {"held_out_failures": held_out.failures, "widening": held_out.factor}
    against_truth = None
    if np.isfinite(truth).any():
        against_truth = checks.check_truth(channel, attempt.signals.u, y, truth)
        channel = checks.with_bias(channel, against_truth.factor)
        lines.append(notes.outcome(against_truth, "against the truth signal"))
        figures["truth_misses"] = against_truth.failures
    if attempt.outliers.any():
        lines.append(notes.outliers(y[attempt.outliers]))

    tips = advice(attempt.study, u, settings, settling)
    verdict, summary = judge(attempt, against_truth, dull=bool(tips))
    team.advance(UNITS - ROUNDS * _ROUND_UNITS - _ASSEMBLY_UNITS)
    findings = Findings(
        verdict=verdict,
        summary=summary,
        notes=tuple(lines),
        advice=tuple(tips),
        figures=figures,
        outliers=tuple(np.flatnonzero(attempt.outliers).tolist()),
    )
    return replace(
        channel, findings=findings, shaping=None if attempt.shaping.is_identity else attempt.shaping
    )


def _figures(attempt: Attempt, channel: Channel) -> dict[str, float]:
    noise, benefit = attempt.noise, attempt.benefit
    figures = {
        "samples": float(np.isfinite(attempt.clean).sum()),
        "sensor_error": float(np.sqrt(noise.deviation**2 + channel.sensor.colour)),
        "estimate_error": noise.uncertainty,
        "centre_error": channel.noise_bound / 2,
    }
    if benefit is None:
        return figures
    return figures | {
        "sensor_error": benefit.sensor,
        "low_pass_error": benefit.low_pass,
        "estimate_error": benefit.estimate,
        "centre_error": benefit.centre,
        "half_width": benefit.half_width,
    }


def _without_held_out(attempt: Attempt, team: Workers) -> Channel | None:
    """With its plant and its sets fitted without the held-out blocks. None if too little is left."""
    hidden = np.zeros(len(attempt.clean), bool)
    for block in checks.held_out_blocks(len(hidden)):
        hidden[block] = True
    rest = attempt.study.log.without(hidden)
    if np.isfinite(rest.y).sum() < LEAST_SAMPLES or rest.record().size < LEAST_SAMPLES:
        return None
    partial = attempt.study.refitted(rest)
    noise = replace(attempt.noise, channel=replace(attempt.channel, tracker=partial.tracker))
    try:
        return assemble(partial, noise, attempt.settings, team, 0)
    except FitError:
        return None
