"""The figure of error and misses against the distance ahead."""

from typing import Any

import numpy as np

from sm_filter_ros.report.drawing import MODE_COLOURS, RED, canvas, legend, styled, svg
from sm_filter_ros.report.evaluation import Evaluation
from sm_filter_ros.report.scores import Ahead


def draw_ahead(evaluation: Evaluation, ahead: Ahead) -> bytes:
    """Error and half-width on the left, and misses on the right."""
    distances = np.arange(1, len(ahead.error) + 1)
    against = "distance to sensor" if evaluation.truth is None else "error"
    style: dict[str, Any] = {"color": MODE_COLOURS[evaluation.mode], "markersize": 3.5}
    with styled():
        figure = canvas(2.6, wspace=0.2)
        left, right = figure.subplots(1, 2)
        left.plot(distances, ahead.error, "o-", label=f"RMS {against}", **style)
        left.plot(distances, ahead.half_width, ":", label="mean half-width", **style)
        left.set_ylim(0, 1.1 * np.nan_to_num([ahead.error, ahead.half_width]).max() or 1)
        right.plot(distances, 100 * ahead.outside, "o-", label="misses (%)", **(style | {"color": RED}))
        top = max(2, 110 * np.nan_to_num(ahead.outside).max())
        right.set_ylim(-0.03 * top, top)
        for axes in (left, right):
            axes.set(xlabel="distance ahead (samples)", xlim=(0, len(distances) + 1))
            axes.locator_params(nbins=6)
            legend(axes)
        return svg(figure)
