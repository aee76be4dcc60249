"""`sm-filter report`."""

from argparse import Namespace

from sm_filter_ros.cli.printing import explain, say, warn
from sm_filter_ros.cli.run import read_job
from sm_filter_ros.files import replacing
from sm_filter_ros.jobs.targets import check_target
from sm_filter_ros.report.evaluation import Choices
from sm_filter_ros.report.page import FITTED_LOG, render


def execute(arguments: Namespace) -> None:
    """Write the page, and print its verdicts."""
    check_target(arguments.target, [arguments.model, *arguments.logs])
    choices = Choices(arguments.mode, arguments.estimate, arguments.adapt)
    job = read_job(arguments)
    page, verdicts = render(job, arguments.model, choices, rates=arguments.rates)
    with replacing(arguments.target) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    for name, verdict in verdicts.items():
        explain(f"{name}: {verdict.headline}", 0)
        for reason in verdict.reasons:
            explain(reason)
        for advice in verdict.advice:
            explain(f"Advice: {advice}")
        if verdict.warning:
            warn(f"{name}: {verdict.warning}")
    if job.is_fitted_log:
        explain(" ".join(FITTED_LOG), 0)
    say(f"Wrote {arguments.target}.")
