"""The default fit's steps in order: choose the inputs, add the horizons, run the checks, give a verdict."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify.calibration import checks, notes
from sm_filter_ros.identify.calibration.advice import advice
from sm_filter_ros.identify.calibration.attempt import Attempt, Signals
from sm_filter_ros.identify.calibration.checks import Check
from sm_filter_ros.identify.calibration.horizons import with_horizons
from sm_filter_ros.identify.calibration.identification import ROUNDS
from sm_filter_ros.identify.calibration.inputs import best_attempt
from sm_filter_ros.identify.calibration.log import LEAST_SAMPLES
from sm_filter_ros.identify.calibration.verdict import verdict_of
from sm_filter_ros.identify.dynamics.stages.words import describe
from sm_filter_ros.identify.settings import Settings
from sm_filter_ros.identify.work import UNITS, Workers
from sm_filter_ros.model.parts import Channel, Findings

# Each part's share of the progress
_ROUND_UNITS, _HORIZON_UNITS = 15, 20
_CHECK_UNITS = UNITS - ROUNDS * _ROUND_UNITS - _HORIZON_UNITS


def fit_calibrated(u: Array, y: Array, truth: Array, settings: Settings, team: Workers) -> Channel:
    """One output's channel, with its findings."""
    attempt = best_attempt(Signals(u, y, truth), settings, lambda rounds: team.advance(rounds * _ROUND_UNITS))
    channel = with_horizons(attempt.identified, attempt.noise, attempt.settings, team, _HORIZON_UNITS)
    inputs, figures = attempt.signals.u, _figures(attempt)
    lines = [
        *describe(attempt.shaping, settings.input_names, settings.period),
        *notes.choices(attempt, channel),
        *notes.inputs_left_out(attempt, settings),
    ]

    if not attempt.commands_act:
        lines.append(notes.UNWATCHED_WITHOUT_COMMANDS)
    elif alarms := checks.false_alarms(channel, inputs, y):
        lines.append(notes.unwatched_for_alarms(alarms))
    else:
        channel = replace(channel, watched=True)

    if held_out := _held_out_check(attempt, team):
        channel = checks.with_wider_margins(channel, held_out.factor)
        lines.append(notes.outcome(held_out, "held-out blocks, without adapting"))
        figures |= {"held_out_failures": held_out.failures, "widening": held_out.factor}

    against_truth = checks.check_truth(channel, inputs, y, truth) if np.isfinite(truth).any() else None
    if against_truth:
        channel = checks.with_wider_bounds(channel, against_truth.factor)
        lines.append(notes.outcome(against_truth, "against the truth signal"))
        figures["truth_misses"] = against_truth.failures

    if attempt.outliers.any():
        lines.append(notes.outliers(y[attempt.outliers], channel.level))
    tips = advice(attempt.identified, u, settings)
    verdict, summary = verdict_of(attempt, against_truth, is_dull=bool(tips))
    team.advance(_CHECK_UNITS)
    findings = Findings(
        verdict=verdict,
        summary=summary,
        notes=tuple(lines),
        advice=tuple(tips),
        figures=figures,
        outliers=tuple(np.flatnonzero(attempt.outliers).tolist()),
    )
    shaping = None if attempt.shaping.is_identity else attempt.shaping
    return replace(channel, findings=findings, shaping=shaping)


def _figures(attempt: Attempt) -> dict[str, float]:
    """By hindsight, or from the noise alone if the log is too short for that."""
    noise, benefit, samples = attempt.noise, attempt.benefit, float(attempt.identified.log.measurements)
    if benefit is None:
        return {
            "samples": samples,
            "sensor_error": float(np.sqrt(noise.deviation**2 + noise.channel.sensor.colour)),
            "estimate_error": noise.tracker_error,
            "centre_error": noise.channel.noise_bound / 2,
        }
    return {
        "samples": samples,
        "sensor_error": benefit.sensor,
        "estimate_error": benefit.estimate,
        "centre_error": benefit.centre,
        "low_pass_error": benefit.low_pass,
        "half_width": benefit.half_width,
    }


def _held_out_check(attempt: Attempt, team: Workers) -> Check | None:
    """The plant and the sets are fitted again without the held-out blocks. None if too little is left."""
    whole = attempt.identified
    is_held_out = np.zeros(len(whole.log.y), bool)
    for block in checks.held_out_blocks(len(is_held_out)):
        is_held_out[block] = True
    rest = whole.log.without(is_held_out)
    if rest.measurements < LEAST_SAMPLES or rest.record().size < LEAST_SAMPLES:
        return None
    refitted = whole.refitted(rest)
    noise = replace(attempt.noise, channel=replace(attempt.channel, tracker=refitted.tracker))
    try:
        channel = with_horizons(refitted, noise, attempt.settings, team, units=0)
    except FitError:
        return None
    best_guess = whole.track.estimate + whole.log.level
    return checks.check_held_out(channel, attempt.signals.u, attempt.inliers, best_guess)
