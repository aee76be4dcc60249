"""The part of the page that is about one output."""

import math

import numpy as np

from sm_filter_ros.core import backend, wear
from sm_filter_ros.core.status import Status
from sm_filter_ros.identify.dynamics.stages.words import describe
from sm_filter_ros.report import plots
from sm_filter_ros.report.ahead_plot import draw_ahead
from sm_filter_ros.report.change_plot import draw_changes
from sm_filter_ros.report.evaluation import Evaluation
from sm_filter_ros.report.markup import Html, figure, table, tag
from sm_filter_ros.report.rate_sections import bias_section, rate_section
from sm_filter_ros.report.rates import RateComparison
from sm_filter_ros.report.scores import Comparison, Coverage, by_distance
from sm_filter_ros.report.shaping_plot import draw_shaping
from sm_filter_ros.report.spectrum_plot import draw_spectrum
from sm_filter_ros.signals.words import meaning


def output(
    each: Evaluation,
    comparison: Comparison,
    bounds: dict[str, Coverage],
    rate: RateComparison | None,
    *,
    full: bool,
) -> list[Html]:
    """Without `full` it has all the tables, but fewer figures."""
    drawn, channel = plots.draw(each, comparison, full=full), each.channel
    statuses, counts = np.unique(each.chosen.values[:, 3].astype(int), return_counts=True)
    turn = channel.sensor.turn

    def shown(name: str, about: str, *caption: str) -> list[Html]:
        return [figure(drawn[name], about, *caption)] if name in drawn else []

    return [
        tag("h2", each.name),
        tag("p", tag("code", each.source), *_drivers(each), f", every {channel.period:g} s."),
        tag("h3", "Measurement, estimate and bounds over time"),
        *shown(
            "overview",
            "The whole log",
            "Bounds are drawn where the status is 0. Flagged samples are marked, at the edge if they are "
            "off the scale.",
            " The shaded time is shown below." * full,
            f" The values wrap every {turn:.10g}, and are drawn unwrapped." * bool(turn),
        ),
        *shown("close_up", "A close-up", "Where the estimate moves most, and a filter's lag would show."),
        table(
            ["Status", "Samples", "Share"],
            (
                [f"{status}: {meaning(Status(status), channel)}", str(count), f"{count / counts.sum():.1%}"]
                for status, count in zip(statuses.tolist(), counts.tolist(), strict=True)
            ),
        ),
        *_comparison(each, comparison),
        *(rate_section(each, rate) if rate else []),
        *bias_section(each),
        *_spectrum(each),
        *_changes(each),
        *_stages(each),
        *_ahead(each),
        *(_horizons(each, drawn) if "horizons" in drawn else []),
        tag("h3", "Local against global"),
        *shown(
            "modes", "The bounds of both modes", "Local mode solves LPs at each step; global mode needs none."
        ),
        _modes(each, bounds),
        tag("h3", "Step time against the period"),
        *shown(
            "speed",
            "Step times beside the period",
            "This output's steps, called from Python on the computer that made this page. Back end: "
            f"{backend.describe()}.",
        ),
        _speed(each),
        tag("h3", "What the fit chose"),
        tag("ul", *(tag("li", note) for note in channel.findings.notes)),
    ]


def _drivers(each: Evaluation) -> list[str]:
    if each.drivers:
        return [" driven by ", tag("code", ", ".join(str(each.inputs[j]) for j in each.drivers))]
    return [", on which no command has an effect" if each.inputs else ", with no command"]


def _number(value: float, spec: str = ".3g") -> str:
    return format(value, spec) if math.isfinite(value) else "–"


def _spectrum(each: Evaluation) -> list[Html]:
    if not (drawn := draw_spectrum(each)):
        return []
    caption = "This model has no bandwidth."
    if hindsight := each.channel.hindsight:
        beyond = "whatever the commands do not explain" if each.inputs else "the output"
        caption = (
            f"Beyond the bandwidth of {hindsight.bandwidth / each.channel.period:.3g} Hz, {beyond} is taken "
            "for noise. If real motion lies there, or a hum below it, fit again with --bandwidth."
        )
    return [
        tag("h3", "Signal and noise by frequency"),
        figure(drawn, "The spectra, and the bandwidth", caption),
    ]


def _changes(each: Evaluation) -> list[Html]:
    if each.channel.paper:
        return []
    about, caveat = "Noise over time", "Nothing is drawn while the sensor is broken."
    if each.inputs:
        offset = "slope" if wear.offset_scale(each.channel).integrates else "shift"
        about = "Gain, offset and noise over time"
        caveat = (
            f"The offset is the output's {offset} at zero command. The gain shows only while the commands "
            "move, and nothing is drawn while the sensor is broken."
        )
    warning = each.changes.warning(each.channel)
    return [
        tag("h3", "What has changed since the fit"),
        tag("p", _lasting_change(each)),
        *([tag("p", warning, css="warning")] if warning else []),
        figure(
            draw_changes(each),
            about,
            "The dashed line is the fitted log. Staying beyond the green range is a reason to record again. "
            + caveat,
        ),
    ]


def _lasting_change(each: Evaluation) -> str:
    scale, (gain, offset, noise) = wear.offset_scale(each.channel), wear.lasting(*each.changes)
    if not math.isfinite(noise):
        return "The log is too short, or its sensor too seldom sound, to say what has changed."
    if not each.inputs:
        return f"Towards the end of this log, the noise is {noise:.2f} times the fitted log's."
    return (
        f"Towards the end of this log, the gain is {gain:.2f} and the noise {noise:.2f} times the fitted "
        f"log's, and the offset is {offset * scale.factor:+.3g}{' a second' * scale.integrates}."
    )


def _stages(each: Evaluation) -> list[Html]:
    shaping, period = each.channel.shaping, each.channel.period
    if shaping is None or not (drawn := draw_shaping(shaping, each.u, period, each.commands)):
        return []
    return [
        tag("h3", "What is not linear"),
        tag("ul", *(tag("li", finding) for finding in describe(shaping, each.commands, period))),
        figure(
            drawn, "The nonlinear stages", "Each stage that the fit found, at work on this log's commands."
        ),
    ]


def _ahead(each: Evaluation) -> list[Html]:
    ahead, heading = by_distance(each), tag("h3", "Error and misses against the distance ahead")
    if not ahead.checked.any():
        return [heading, tag("p", "No prediction ahead has status 0 and a sample to check it by.")]
    along = " along the logged commands" if each.inputs else ""
    judged = "A miss is a true value outside the bounds."
    if each.truth is None:
        judged = (
            "No true signal was given, so they are judged against the measurements: the error includes the "
            "noise, and a miss is a measurement further than the noise bound from the bounds."
        )
    return [
        heading,
        figure(
            draw_ahead(each, ahead),
            "Error and misses against the distance ahead",
            f"Predictions with status 0{along}, from {len(each.places)} samples all over the log. {judged}",
        ),
        table(
            ["Samples ahead", "Status 0", "RMS error", "Mean half-width", "Misses"],
            (
                [
                    f"{i + 1} ({(i + 1) * each.channel.period:.3g} s)",
                    _number(ahead.reliable[i], ".1%"),
                    _number(ahead.error[i]),
                    _number(ahead.half_width[i]),
                    f"{_number(ahead.outside[i], '.2%')} of {ahead.checked[i]}",
                ]
                for i in (0, 4, len(ahead.error) - 1)
            ),
        ),
    ]


def _horizons(each: Evaluation, drawn: dict[str, bytes]) -> list[Html]:
    distance = (
        "distance to the measurement, noise included"
        if each.truth is None
        else "error against the true signal"
    )
    if each.channel.paper:
        use = "The published bounds are what all intervals have in common."
    elif each.adapt:
        use = (
            "These intervals are for the plant as it was in the fitted log. The published bounds follow it "
            "as it is now, so they may be narrower, or lie elsewhere."
        )
    else:
        use = (
            "While the plant is as it was in the fitted log, the published bounds are what all intervals "
            "have in common, cut with the measurement's own, which is ± the noise bound."
        )
    return [
        tag("h3", "Width and error against horizon"),
        figure(
            drawn["horizons"],
            "Half-width and error against horizon",
            "Each horizon predicts the plant as it was in the fitted log, from measurements at least that "
            "many samples old. Left: its interval alone, and cut with all shorter horizons; the grey line is "
            f"the noise bound. Right: the centre of that cut, by its {distance}. From up to "
            f"{len(each.dissected)} samples with status 0 at which the intervals have a point in common.",
        ),
        tag("h3", "Each horizon's interval at one moment"),
        figure(drawn["moment"], "The intervals of all horizons at one sample", use),
    ]


def _comparison(each: Evaluation, comparison: Comparison) -> list[Html]:
    if each.truth is None:
        column = "Estimated RMS error"
        explained = "what the commands explain, plus the rest" if each.inputs else "the measurements"
        explanation = (
            "This is not the error against the true value, which takes --truth. It is estimated by "
            f"hindsight, which takes the signal to be {explained} up to the bandwidth, and allows for the "
            "noise that each estimate shares with it. A sensor's bias, drift or lag cannot be seen so."
        )
    else:
        column, explanation = (
            "RMS error against the true signal",
            "Each estimate is compared with the true signal.",
        )
    low_pass = f"time constant {comparison.time_constant:.3g} s" if comparison.time_constant else "none helps"
    rows = {"Raw sensor": comparison.raw, f"Best first-order low-pass ({low_pass})": comparison.low_pass}
    rows |= {f"This filter, {mode}": score for mode, score in comparison.filters.items()}
    return [
        tag("h3", "Against the raw sensor and a low-pass filter"),
        table(
            ["", column, "Relative to raw", "Roughness"],
            (
                [
                    name,
                    _number(error),
                    _number(error / (comparison.raw.error or math.nan), ".2f"),
                    _number(rough),
                ]
                for name, (error, rough) in rows.items()
            ),
        ),
        tag(
            "p",
            f"{explanation} Roughness is how far each published value is from the line between its "
            f"neighbours (RMS). Scored on {comparison.count} samples. The low-pass filter is tuned on these "
            "very samples, and spikes are left out for all.",
            css="quiet",
        ),
    ]


def _modes(each: Evaluation, bounds: dict[str, Coverage]) -> Html:
    outside = "True value outside the bounds"
    if each.truth is None:
        outside = "Measurement further than the noise bound from the predicted bounds"
    return table(
        ["", *bounds],
        [
            [
                "Samples with status 0, after warm-up",
                *(_number(mode.reliable, ".1%") for mode in bounds.values()),
            ],
            ["Mean half-width", *(_number(mode.half_width) for mode in bounds.values())],
            [outside, *(f"{_number(mode.outside, '.2%')} of {mode.checked}" for mode in bounds.values())],
            [
                "Misses that the self-check has seen",
                *(
                    f"{_number(misses.rate, '.2%')} of {misses.checks}"
                    for misses in (each.passes[mode].misses for mode in bounds)
                ),
            ],
        ],
    )


def _speed(each: Evaluation) -> Html:
    rows = []
    for mode, results in each.passes.items():
        median, slow = np.quantile(results.step_seconds, [0.5, 0.99])
        share = 100 * slow / each.channel.period
        rows.append(
            [
                mode,
                f"{1e3 * median:.3g} ms",
                f"{1e3 * slow:.3g} ms",
                f"{share:.2g} %" if share < 10 else f"{share:.0f} %",
            ]
        )
    return table(
        ["", "Median", "99th percentile", f"That, as a share of {1e3 * each.channel.period:g} ms"], rows
    )
