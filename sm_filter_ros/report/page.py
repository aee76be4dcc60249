"""The report as one self-contained HTML page."""

from importlib.resources import files
from pathlib import Path

from sm_filter_ros.jobs.filtering import Job
from sm_filter_ros.report.evaluation import FEW, Choices, Evaluation, evaluate
from sm_filter_ros.report.launching import launch_line, parameter_file
from sm_filter_ros.report.markup import Html, tag
from sm_filter_ros.report.rates import compare_rate
from sm_filter_ros.report.scores import compare, judge_bounds
from sm_filter_ros.report.sections import output
from sm_filter_ros.report.verdict import LEVELS, Verdict, conclude

POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
PARAMETERS = Path("sm_filter.yaml")
FITTED_LOG = (
    "This is the log that the model was fitted on.",
    "That flatters the filter. Record another drive and report on that before you rely on it.",
)


def render(
    job: Job, model_path: Path, choices: Choices, *, rates: bool = False
) -> tuple[str, dict[str, Verdict]]:
    """The page, and its verdict on each output. Of many outputs, only the worst has every figure."""
    evaluations, mode = evaluate(job, *choices), choices.mode
    comparisons = {each.name: compare(each) for each in evaluations}
    bounds = {
        each.name: {name: judge_bounds(each, results) for name, results in each.passes.items()}
        for each in evaluations
    }
    verdicts = {
        each.name: conclude(each, comparisons[each.name], bounds[each.name][mode]) for each in evaluations
    }
    of_rates = {each.name: compare_rate(each) for each in evaluations if rates}
    for name, rate in of_rates.items():
        verdicts[name].reasons.append(rate.words)
    few = len(evaluations) <= FEW + 1
    worst = min(verdicts, key=lambda name: (LEVELS.index(verdicts[name].level), not verdicts[name].warning))
    cards, sections = [], []
    for number, each in enumerate(evaluations, 1):
        name, anchor = each.name, f"output-{number}"
        cards.append(_card(tag("a", name, href=f"#{anchor}"), verdicts[name], folded=not few))
        parts = output(each, comparisons[name], bounds[name], of_rates.get(name), full=few or name == worst)
        sections.append(tag("section", *parts, id=anchor))
    if not few:
        extras = "the close-up and the figures of horizons, modes and step time"
        cards.append(tag("p", f"To keep this page small, only {worst} has {extras}.", css="quiet"))
    title = f"Filter report: {', '.join(job.names)}"
    head = tag(
        "head",
        tag("meta", charset="utf-8"),
        tag("meta", name="viewport", content="width=device-width, initial-scale=1"),
        tag("meta", **{"http-equiv": "Content-Security-Policy"}, content=POLICY),
        tag("title", title),
        tag("style", Html(files(__package__).joinpath("style.css").read_text(encoding="utf-8"))),
    )
    about = (
        "Model ",
        tag("code", str(model_path)),
        " on ",
        tag("code", job.recording.name),
        f", {mode} mode{'' if choices.adapt else ', without adapting'}.",
    )
    body = tag(
        "main",
        tag("h1", "Filter report"),
        tag("p", *about, css="quiet"),
        tag("section", tag("h2", "Verdict"), *cards, *_about_log(job, evaluations)),
        *_advice(verdicts),
        *sections,
        tag("section", *_launching(job, model_path, choices, rates=rates)),
    )
    return "<!DOCTYPE html>\n" + tag("html", head, tag("body", body), lang="en"), verdicts


def _card(name: Html, verdict: Verdict, *, folded: bool) -> Html:
    heading = tag("h3", name, ": ", verdict.headline)
    reasons = tag("ul", *(tag("li", reason) for reason in verdict.reasons))
    parts = [tag("details", tag("summary", heading), reasons)] if folded else [heading, reasons]
    if verdict.warning:
        parts.append(tag("p", verdict.warning, css="warning"))
    return tag("div", *parts, css=f"verdict {verdict.level}")


def _advice(verdicts: dict[str, Verdict]) -> list[Html]:
    """Each piece once, with the outputs that it is for."""
    names: dict[str, list[str]] = {}
    for name, verdict in verdicts.items():
        for text in verdict.advice:
            names.setdefault(text, []).append(name)
    items = [tag("li", tag("strong", ", ".join(group)), ": ", text) for text, group in names.items()]
    return [tag("section", tag("h2", "Advice"), tag("ul", *items))] if items else []


def _about_log(job: Job, evaluations: list[Evaluation]) -> list[Html]:
    recording, fitted = job.recording, job.model.source.logs
    if job.is_fitted_log:
        claim, meaning = FITTED_LOG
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
    notes = [tag("li", text) for text in (*problems, *dict.fromkeys(recording.notes))]
    return [
        tag("p", tag("strong", claim), " ", meaning),
        *([tag("ul", *notes, css="quiet")] if notes else []),
    ]


def _launching(job: Job, model_path: Path, choices: Choices, *, rates: bool) -> list[Html]:
    return [
        tag("h2", "Running it on the robot"),
        tag("p", "Save this as ", tag("code", str(PARAMETERS)), ":"),
        tag("pre", parameter_file(job.deployed, model_path, *choices, rates=rates)),
        tag("p", "Then start the node. It publishes on ", tag("code", "/sm_filter/estimate"), "."),
        tag("pre", launch_line(model_path, PARAMETERS)),
    ]
