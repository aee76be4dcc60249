"""The report as one self-contained HTML page."""

import math
from importlib.resources import files
from pathlib import Path

import numpy as np

from sm_filter_ros.core import backend
from sm_filter_ros.core.status import MEANING, Status
from sm_filter_ros.jobs.filtering import Job
from sm_filter_ros.report import plots
from sm_filter_ros.report.evaluation import Evaluation, evaluate
from sm_filter_ros.report.launching import launch_line, parameter_file
from sm_filter_ros.report.markup import Html, figure, table, tag
from sm_filter_ros.report.scores import Bounds, Comparison, compare, judge_bounds
from sm_filter_ros.report.verdict import Verdict, conclude

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
PARAMETERS = Path("sm_filter.yaml")


def render(job: Job, model_path: Path, mode: str, estimate: str | None) -> tuple[str, dict[str, Verdict]]:
    """The page, and its verdict on each output."""
    evaluations = evaluate(job, mode, estimate)
    verdicts, cards, sections = {}, [], []
    for number, each in enumerate(evaluations, 1):
        comparison = compare(each)
        bounds = {name: judge_bounds(each, results) for name, results in each.passes.items()}
        verdicts[each.name] = verdict = conclude(each, comparison, bounds[mode])
        name = tag("a", each.name, href=f"#output-{number}")
        reasons = tag("ul", *(tag("li", reason) for reason in verdict.reasons))
        cards.append(
            tag("div", tag("h3", name, ": ", verdict.headline), reasons, css=f"verdict {verdict.level}")
        )
        sections.append(tag("section", *_output(job, each, comparison, bounds), id=f"output-{number}"))
    title = f"Filter report: {', '.join(job.names)}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=POLICY),
        tag("title", title),
        tag("style", Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))),
    )
    about = "Model ", tag("code", str(model_path)), " on ", tag("code", job.recording.name), f", {mode} mode."
    body = tag(
        "main",
        tag("h1", "Filter report"),
        tag("p", *about, css="quiet"),
        tag("section", tag("h2", "Verdict"), *cards, *_about_log(job, evaluations)),
        *sections,
        tag("section", *_launching(job, model_path, mode, estimate)),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", body), lang="en"), verdicts


def _number(value: float, spec: str = ".3g") -> str:
    return format(value, spec) if math.isfinite(value) else "–"


def _about_log(job: Job, evaluations: list[Evaluation]) -> list[Html]:
    recording, fitted = job.recording, job.model.source.logs
    if recording.fingerprint in fitted:
        claim = "This is the log that the model was fitted on."
        meaning = "That flatters the filter. Record another drive and report on that before you rely on it."
    elif fitted:
        claim, meaning = (
            "This is not the log that the model was fitted on.",
            "Unless it is cut from the same recording, the figures are from fresh data.",
        )
    else:
        claim = "Whether this log was fitted is not known."
        meaning = (
            "The model was fitted from arrays. If these are the same data, the figures flatter the filter."
        )
    problems = dict.fromkeys(
        [*recording.warnings, *(f"{text}." for each in evaluations for text in each.warnings)]
    )
    notes = [tag("li", text) for text in (*problems, *recording.notes)]
    return [
        tag("p", tag("strong", claim), " ", meaning),
        *([tag("ul", *notes, css="quiet")] if notes else []),
    ]


def _output(job: Job, each: Evaluation, comparison: Comparison, bounds: dict[str, Bounds]) -> list[Html]:
    drawn, channel = plots.draw(each, comparison), each.channel
    inputs = [series.signal.source for series in job.recording.inputs]
    commands = ", ".join(
        f"{source} (input {n})" if len(inputs) > 1 else source for n, source in enumerate(inputs, 1)
    )
    statuses, counts = np.unique(each.chosen.values[:, 3].astype(int), return_counts=True)
    distance = (
        "distance to the measurement, noise included"
        if each.truth is None
        else "error against the true signal"
    )
    return [
        tag("h2", each.name),
        tag(
            "p",
            tag("code", each.source),
            " driven by ",
            tag("code", commands),
            f", every {channel.period:g} s.",
        ),
        tag("h3", "Measurement, estimate and bounds over time"),
        figure(
            drawn["overview"],
            "The whole log",
            "Bounds are drawn where the status is 0. Flagged samples are marked, at the edge if they are "
            "off the scale. The shaded time is shown below.",
        ),
        figure(
            drawn["close_up"], "A close-up", "Where the estimate moves most, and a filter's lag would show."
        ),
        table(
            ["Status", "Samples", "Share"],
            (
                [f"{status}: {MEANING[Status(status)]}", str(count), f"{count / counts.sum():.1%}"]
                for status, count in zip(statuses.tolist(), counts.tolist(), strict=True)
            ),
        ),
        *_comparison(each, comparison),
        tag("h3", "Width and error against horizon"),
        figure(
            drawn["horizons"],
            "Half-width and error against horizon",
            "Each horizon predicts the output from measurements at least that many samples old. Left: its "
            "interval alone, and cut with all shorter horizons; the grey line is the noise bound. Right: "
            f"the centre of that cut, by its {distance}. From up to {len(each.dissected)} samples with "
            "status 0.",
        ),
        tag("h3", "Each horizon's interval at one moment"),
        figure(
            drawn["moment"],
            "The intervals of all horizons at one sample",
            "The published bounds are what all intervals have in common"
            + ("." if channel.paper else ", cut with the measurement's own, which is ± the noise bound."),
        ),
        tag("h3", "Local against global"),
        figure(
            drawn["modes"],
            "The bounds of both modes",
            "Local mode solves LPs at each step; global mode needs none.",
        ),
        _modes(each, bounds),
        tag("h3", "Step time against the period"),
        figure(
            drawn["speed"],
            "Step times beside the period",
            "This output's steps, called from Python on the computer that made this page. Back end: "
            f"{backend.describe()}.",
        ),
        _speed(each),
        tag("h3", "What the fit chose"),
        tag("ul", *(tag("li", note) for note in channel.findings.notes)),
    ]


def _comparison(each: Evaluation, comparison: Comparison) -> list[Html]:
    if each.truth is None:
        column = "RMS error in predicting the next measurement"
        meaning = (
            "This is not the error against the true value, which takes --truth. Each measurement is "
            "predicted from the earlier ones: by the last one, by the low-pass filter's last output, and "
            "by this filter, which also knows the command. Every figure includes the measurement's own "
            "noise, so even a perfect filter does not reach zero."
        )
    else:
        column, meaning = (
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
            f"{meaning} Roughness is how far each published value is from the line between its neighbours "
            f"(RMS). Scored on {comparison.count} samples. The low-pass filter is tuned on these very "
            "samples, and outliers are left out for all.",
            css="quiet",
        ),
    ]


def _modes(each: Evaluation, bounds: dict[str, Bounds]) -> Html:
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


def _launching(job: Job, model_path: Path, mode: str, estimate: str | None) -> list[Html]:
    return [
        tag("h2", "Running it on the robot"),
        tag("p", "Save this as ", tag("code", str(PARAMETERS)), ":"),
        tag("pre", parameter_file(job.deployed, model_path, mode, estimate)),
        tag("p", "Then start the node. It publishes on ", tag("code", "/sm_filter/estimate"), "."),
        tag("pre", launch_line(model_path, PARAMETERS)),
    ]
