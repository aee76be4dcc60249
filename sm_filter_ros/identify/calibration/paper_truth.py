"""A paper model against a truth signal. It is judged, but never widened."""

from dataclasses import replace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.identify.calibration.checks import check_truth
from sm_filter_ros.identify.calibration.notes import outcome
from sm_filter_ros.model.parts import Channel


def judged_by_truth(channel: Channel, u: Array, y: Array, truth: Array) -> Channel:
    """The channel with the check's outcome among its findings, if any truth is known."""
    if not np.isfinite(truth).any():
        return channel
    check = check_truth(channel, u, y, truth)
    notes = (*channel.findings.notes, outcome(check, "against the truth signal"))
    findings = replace(channel.findings, notes=notes, figures={"truth_misses": check.failures})
    if not check.passed:
        summary = (
            f"Do not rely on these bounds: the truth signal is outside them in {check.failures:.1%} of the "
            "samples. Fit without --paper for bounds that are calibrated."
        )
        findings = replace(findings, verdict="bounds_miss", summary=summary)
    return replace(channel, findings=findings)
