"""`sm-filter report`."""

from argparse import Namespace

from sm_filter_ros.cli.printing import explain, say
from sm_filter_ros.cli.run import read_job
from sm_filter_ros.files import replacing
from sm_filter_ros.jobs.targets import check_target
from sm_filter_ros.report.page import render


def execute(arguments: Namespace) -> None:
    """Write the page, and print its verdicts."""
    check_target(arguments.target, [arguments.model, *arguments.logs])
    page, verdicts = render(read_job(arguments), arguments.model, arguments.mode, arguments.estimate)
    with replacing(arguments.target) as draft:
        draft.write_text(page, encoding="utf-8", errors="replace")
    for name, verdict in verdicts.items():
        explain(f"{name}: {verdict.headline}", 0)
        for reason in verdict.reasons:
            explain(reason)
    say(f"Wrote {arguments.target}.")
