"""The figure of gain, offset and noise against the fitted log's."""

import numpy as np

from sm_filter_ros.core import wear
from sm_filter_ros.report.drawing import COLUMNS, GREEN, GREY, MODE_COLOURS, canvas, styled, svg
from sm_filter_ros.report.evaluation import Evaluation


def draw_changes(evaluation: Evaluation) -> bytes:
    """Panels over time, each with the range that is no reason to record again."""
    scale, (figures, sound) = wear.offset_scale(evaluation.channel), evaluation.changes
    rows = slice(None, None, len(sound) // COLUMNS + 1)  # they are averages, which move slowly
    gain, offset, noise = np.where(sound & ~evaluation.restart, figures, np.nan)[:, rows]
    drift = "offset (drift a second)" if scale.integrates else "offset"
    of_response = [
        ("gain", gain, 1, (1 - wear.GAIN, 1 + wear.GAIN)),
        (drift, offset * scale.factor, 0, (-scale.limit, scale.limit)),
    ]
    panels = [*(of_response if evaluation.inputs else []), ("noise", noise, 1, (0, wear.NOISE))]
    with styled():
        figure = canvas(2.5, top=0.35, wspace=0.27)
        (row,) = figure.subplots(1, len(panels), squeeze=False)
        for axes, (title, values, usual, allowed) in zip(row, panels, strict=True):
            if np.isfinite(allowed).all():
                axes.axhspan(*allowed, color=GREEN, alpha=0.1, linewidth=0)
            axes.axhline(usual, color=GREY, linestyle="--", linewidth=1)
            axes.plot(evaluation.seconds[rows], values, color=MODE_COLOURS["local"], linewidth=1.4)
            axes.set_title(title, loc="left", fontsize=10, y=1)
            axes.set(xlabel="time (s)", xlim=(0, evaluation.seconds[-1] or 1))
            axes.margins(y=0.15)
            axes.locator_params(nbins=4)
        return svg(figure)
