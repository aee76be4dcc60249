"""The parts of the page on an output's rate, its rate sensors, and its sensors' biases."""

import math

from sm_filter_ros.report.biases import Bias, follow_biases
from sm_filter_ros.report.evaluation import Evaluation
from sm_filter_ros.report.markup import Html, figure, table, tag
from sm_filter_ros.report.rate_plots import draw_biases, draw_rate
from sm_filter_ros.report.rates import RateComparison


def rate_section(each: Evaluation, rate: RateComparison) -> list[Html]:
    """The rate with its bounds, beside a low-passed difference."""
    if rate.truth is None:
        tuning = "comes nearest to the filter's rate. Which is nearer to the true one takes --truth."
    else:
        tuning = "comes nearest to the true rate. Any noise in the true signal counts against both."
    return [
        tag("h3", "Rate of change"),
        tag("p", rate.words),
        figure(
            draw_rate(each, rate),
            "The rate, and a low-passed difference",
            "The rate is drawn where its status is 0, and the shaded time again below. The difference of the "
            f"measurements is low-passed with a time constant of {rate.time_constant:.3g} s, which {tuning}",
        ),
    ]


def bias_section(each: Evaluation) -> list[Html]:
    """What the fit has learnt of each rate sensor, and how the biases have gone since."""
    if not (biases := follow_biases(each)):
        return []
    of_rates = [bias for bias in biases if bias.column > 0]
    ends = ", ".join(f"{bias.values[-1]:+.3g} for {bias.source}" for bias in biases)
    return [
        tag("h3", "Rate sensors and their bias" if of_rates else "The first sensor's bias"),
        *([_rate_sensors(each, of_rates)] if of_rates else []),
        figure(
            draw_biases(each, biases),
            "The biases over time",
            "What the filter takes off each reading, in the sensor's own units and against the fitted log. "
            f"At this log's end that is {ends}.",
        ),
    ]


def _rate_sensors(each: Evaluation, biases: list[Bias]) -> Html:
    rows = []
    for bias in biases:
        sensor = each.channel.secondaries[bias.column - 1]
        rows.append(
            [
                bias.source,
                f"{sensor.scale:.4g}",
                f"{1e3 * sensor.lag * each.channel.period + 0.0:.3g} ms",
                f"{abs(sensor.scale) * math.sqrt(sensor.variance):.3g}",
                f"{sensor.offset:+.3g}",
                f"{sensor.offset + bias.values[-1]:+.3g}",
            ]
        )
    return table(["", "Scale", "Lag", "Noise (RMS)", "Bias in the fitted log", "At this log's end"], rows)
