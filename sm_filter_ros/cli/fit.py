"""`sm-filter fit`."""

import shlex
import time
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

from sm_filter_ros.cli.printing import explain, say, warn
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.files import replacing
from sm_filter_ros.jobs.fitting import Prepared, fit_prepared, prepare
from sm_filter_ros.jobs.targets import check_target
from sm_filter_ros.model.model import Model
from sm_filter_ros.report.launching import PLACEHOLDER, launch_line, names_topics, parameter_file

SETTINGS = ("order", "horizon", "delay", "alpha", "gamma", "paper", "jobs")
LISTED_OUTLIERS = 10


def execute(arguments: Namespace) -> None:
    """Fit, save, and say what was chosen and what came of it."""
    target, params = arguments.target, arguments.params
    check_target(target, arguments.logs)
    if params:
        check_target(params, arguments.logs)
        if params.resolve() == target.resolve():
            raise SmFilterError("-o and --params name the same file. Give each its own.")
    wraps = dict(arguments.wraps)
    if len(wraps) < len(set(arguments.wraps)):
        raise SmFilterError("--wrap gives one output two turns. Write --wrap NAME=TURN once for each.")
    settings = {name: getattr(arguments, name) for name in SETTINGS}
    prepared = prepare(
        arguments.logs,
        arguments.inputs,
        arguments.outputs,
        arguments.truths,
        period=arguments.period,
        time_column=arguments.time,
        time_unit=arguments.time_unit,
        time_source=arguments.time_source,
        command_timeout=arguments.command_timeout or 0.0,
        settings=settings,
        valid_ranges=arguments.valid_ranges,
        of_rates=arguments.rate_sensors,
    )
    for warning in prepared.warnings:
        warn(warning)
    for note in prepared.notes:
        explain(note, 0)

    started = time.monotonic()
    with _progress_bar(prepared) as progress:
        model = fit_prepared(
            prepared, settings, arguments.noise_bound, progress, wraps=wraps, bandwidths=arguments.bandwidths
        )
    with ExitStack() as drafts:
        if params:
            drafts.enter_context(replacing(params)).write_text(
                parameter_file(model, target), encoding="utf-8"
            )
        model.save(target)

    _print_findings(model, prepared)
    say(
        f"\nWrote {target}{f' and {params}' if params else ''} after {time.monotonic() - started:.1f} "
        "s. Next:"
    )
    logs = map(str, prepared.recordings[0].paths)
    say("  " + shlex.join(["sm-filter", "report", str(target), *logs, "-o", "report.html"]))
    if params or names_topics(model):
        say("  " + launch_line(target, params))
    if params and not names_topics(model):
        explain(f"The node needs topics, so first replace each {PLACEHOLDER} in {params}.")


@contextmanager
def _progress_bar(prepared: Prepared) -> Iterator[Callable[[int, int, int], None]]:
    """The bar appears with the first progress, so that a refusal of the settings is the only message."""
    bar = Progress(
        TextColumn("Fitting"),
        BarColumn(),
        TextColumn("{task.percentage:3.0f}%"),
        TimeElapsedColumn(),
        console=Console(stderr=True),
    )
    task = bar.add_task("", total=len(prepared.streams))

    def advance(stream: int, done: int, total: int) -> None:
        if done:
            bar.start()
        bar.update(task, completed=stream + done / max(total, 1))

    try:
        yield advance
        bar.update(task, completed=len(prepared.streams))
    finally:
        if bar.live.is_started:
            bar.stop()


def _print_findings(model: Model, prepared: Prepared) -> None:
    for index, channel in enumerate(model.channels):
        findings = channel.findings
        say(f"\n{channel.name}")
        counted = f"{len(findings.outliers)} outlier"  # the list below says more than that note
        for note in findings.notes:
            if not note.startswith(counted):
                explain(note)
        if findings.outliers:
            moments = [prepared.moment(index, row) for row in findings.outliers[:LISTED_OUTLIERS]]
            several = len(prepared.recordings) > 1
            listed = [f"{m.value:.4g} at {m.seconds:.6g} s" + f" of {m.log}" * several for m in moments]
            more = len(findings.outliers) - len(listed)
            explain(f"Outliers left out: {', '.join(listed)}{f', and {more} more' if more else ''}.")
        explain(f"Verdict ({findings.verdict.replace('_', ' ')}): {findings.summary}")
        for advice in findings.advice:
            explain(f"Advice: {advice}")
