"""`sm-filter run`."""

from argparse import Namespace

import numpy as np

from sm_filter_ros.cli.printing import explain, say, warn
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.wear import wear
from sm_filter_ros.jobs.filtering import Job, read_for
from sm_filter_ros.jobs.results import write_csv, write_result_bag
from sm_filter_ros.jobs.targets import check_target
from sm_filter_ros.model.model import Model
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.pipeline import meaning, mismatch_advice


def read_job(arguments: Namespace) -> Job:
    """The model and the log that the arguments name."""
    job = read_for(
        Model.load(arguments.model),
        arguments.logs,
        arguments.inputs,
        arguments.outputs,
        getattr(arguments, "truths", ()),
        time_column=arguments.time,
        time_unit=arguments.time_unit,
        time_source=arguments.time_source,
    )
    for warning in dict.fromkeys(job.recording.warnings):
        warn(warning)
    for note in dict.fromkeys(job.recording.notes):
        explain(note, 0)
    return job


def execute(arguments: Namespace) -> None:
    """Filter the log, write the result, count its statuses, and warn of what has changed."""
    target = arguments.target
    as_csv = target.suffix.lower() == ".csv"
    check_target(target, [arguments.model, *arguments.logs], bag=not as_csv)
    job = read_job(arguments)
    recording = job.recording
    table = recorded.run(
        job.model,
        recording.inputs,
        recording.outputs,
        mode=arguments.mode,
        estimate=arguments.estimate,
        adapt=arguments.adapt,
        sampling=job.sampling,
    )
    for warning in table.warnings:
        warn(f"{warning}.")
    if as_csv:
        write_csv(target, table, job.names, recording.origin)
    else:
        write_result_bag(target, table, job)

    say(f"Wrote {len(table.time)} samples to {target}.")
    for index, (name, channel) in enumerate(zip(job.names, job.model.channels, strict=True)):
        counts = np.bincount(table.values[:, index, 3].astype(int), minlength=len(Status))
        counts[Status.NO_SAMPLE] = 0
        say(name)
        for status in map(Status, np.flatnonzero(counts).tolist()):
            share = counts[status] / counts.sum()
            say(f"  {counts[status]:>8} {share:>7.1%}  status {status.value}: {meaning(status, channel)}")
        misses = table.misses[index]
        if channel.hindsight:
            explain(misses.words)
        if misses.is_high:
            warn(f"{name}: the bounds miss too often. Record again, and fit that log too.")
        if count := counts[Status.MISMATCH]:
            advice = mismatch_advice(channel, adapt=arguments.adapt)
            warn(f"{name}: the status is 4 on {count} sample(s). {advice}")
        if worn := wear(channel, *table.changes[index]):
            warn(f"{name}: {worn}")
