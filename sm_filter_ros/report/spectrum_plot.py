"""The figure of the spectra, with the bandwidth."""

import numpy as np
from matplotlib.ticker import FuncFormatter, NullFormatter

from sm_filter_ros.identify.spectra import Spectrum
from sm_filter_ros.report.drawing import GREEN, GREY, INK, MODE_COLOURS, canvas, legend, styled, svg
from sm_filter_ros.report.evaluation import Evaluation
from sm_filter_ros.report.inference import FEWEST_MEASUREMENTS, spacing, steps_of


def draw_spectrum(evaluation: Evaluation) -> bytes | None:
    """Of the sensor, the estimate and any truth. None if the measurements are too few, or never change."""
    channel, estimate = evaluation.channel, evaluation.chosen.values[:, 0]
    measured = np.isfinite(evaluation.clean) & np.isfinite(estimate)
    curves = [
        ("sensor", evaluation.clean, GREY, "-"),
        ("estimate", estimate, MODE_COLOURS[evaluation.mode], "-"),
        *([] if evaluation.truth is None else [("true value", evaluation.truth, GREEN, "--")]),
    ]
    with styled():
        figure = canvas(3.4)
        axes = figure.subplots()
        for label, values, colour, dashes in curves:
            rows = np.flatnonzero(measured & np.isfinite(values))
            if len(rows) >= FEWEST_MEASUREMENTS and np.ptp(values[rows]):
                spectrum, period = (
                    Spectrum.of_differences(steps_of(evaluation, values, rows)),
                    spacing(evaluation, rows),
                )
                hertz, density = spectrum.frequencies / period, 2 * period * spectrum.densities
                axes.loglog(hertz, density, dashes, color=colour, linewidth=1.5, label=label)
        if not axes.lines:
            return None
        if channel.hindsight:
            bandwidth = channel.hindsight.bandwidth / channel.period
            axes.axvline(
                bandwidth, color=INK, linestyle=":", linewidth=1.5, label=f"bandwidth, {bandwidth:.3g} Hz"
            )
        axes.set(xlabel="frequency (Hz)", ylabel="power density (per Hz)")
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
            axis.set_minor_formatter(NullFormatter())
        legend(axes)
        return svg(figure)
