"""The figures of an output's rate, and of its sensors' biases."""

import numpy as np
from matplotlib.axes import Axes

from sm_filter_ros.report.biases import Bias
from sm_filter_ros.report.drawing import (
    GREEN,
    GREY,
    MODE_COLOURS,
    ORANGE,
    canvas,
    envelope,
    legend,
    line,
    plain,
    styled,
    svg,
)
from sm_filter_ros.report.evaluation import Evaluation
from sm_filter_ros.report.plots import liveliest
from sm_filter_ros.report.rates import RateComparison

_SHOWN = 0.005, 0.995  # the quantiles that set a scale, so that a spike does not
_MARGIN = 0.12  # of the range between them


def draw_rate(evaluation: Evaluation, rate: RateComparison) -> bytes:
    """The whole log above, and below the stretch in which the output moves most."""
    window = liveliest(evaluation)
    with styled():
        figure = canvas(5.0, hspace=0.22)
        top, bottom = figure.subplots(2)
        _rate(top, evaluation, rate, slice(None), width=0.8)
        _rate(bottom, evaluation, rate, window, width=1.4)
        top.axvspan(*evaluation.seconds[window][[0, -1]], color=GREY, alpha=0.2, linewidth=0)
        bottom.set(xlabel="time (s)")
        legend(top)
        return svg(figure)


def _rate(axes: Axes, evaluation: Evaluation, rate: RateComparison, rows: slice, *, width: float) -> None:
    times, colour = evaluation.seconds[rows], MODE_COLOURS[evaluation.mode]
    estimate, lower, upper = np.where(rate.reliable[rows], rate.values[rows, :3].T, np.nan)
    difference = rate.difference[rows]
    line(axes, times, difference, color=ORANGE, linewidth=0.75 * width, label="low-passed difference")
    band = envelope(times, lower, upper)
    axes.fill_between(*band, color=colour, alpha=0.2, linewidth=0, zorder=2, label="bounds")
    line(axes, times, estimate, color=colour, linewidth=width, label="rate")
    if rate.truth is not None:
        line(axes, times, rate.truth[rows], linestyle="--", color=GREEN, linewidth=width, label="true rate")
    drawn = np.concatenate([lower, upper, difference])
    if np.isfinite(drawn).any():
        low, high = np.quantile(drawn[np.isfinite(drawn)], _SHOWN)
        margin = _MARGIN * (high - low) or 1.0
        axes.set_ylim(low - margin, high + margin)
    axes.set(ylabel="per second")
    axes.margins(x=0.005)


def draw_biases(evaluation: Evaluation, biases: list[Bias]) -> bytes:
    """A panel for each sensor, since their units differ."""
    with styled():
        figure = canvas(2.5, top=0.35, wspace=0.27)
        (row,) = figure.subplots(1, len(biases), squeeze=False)
        for axes, bias in zip(row, biases, strict=True):
            axes.axhline(0, color=GREY, linestyle="--", linewidth=1)
            axes.plot(bias.seconds, bias.values, color=MODE_COLOURS["local"], linewidth=1.4)
            axes.set_title(f"bias of {plain(bias.source)}", loc="left", fontsize=10, y=1)
            axes.set(xlabel="time (s)", xlim=(0, evaluation.seconds[-1] or 1))
            axes.margins(y=0.15)
            axes.locator_params(nbins=5)
        return svg(figure)
