"""`sm-filter run`."""

from argparse import Namespace

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.cli.printing import explain, say, warn
from sm_filter_ros.core.filter import rate_name
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.wear import wear
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.jobs.filtering import Job, read_for
from sm_filter_ros.jobs.results import write_csv, write_result_bag
from sm_filter_ros.jobs.targets import check_target
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.rates import biased_columns, result_names
from sm_filter_ros.signals.words import meaning, mismatch_advice


def read_job(arguments: Namespace) -> Job:
    """The model and the log that the arguments name."""
    model = Model.load(arguments.model)
    if arguments.rates and any(channel.paper for channel in model.channels):
        raise SmFilterError("A --paper model has no rates. Leave out --rates, or fit without --paper.")
    job = read_for(
        model,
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
    recording, results = job.recording, result_names(job.names, rates=arguments.rates)
    table = recorded.run(
        job.model,
        recording.inputs,
        recording.outputs,
        mode=arguments.mode,
        estimate=arguments.estimate,
        adapt=arguments.adapt,
        rates=arguments.rates,
        sampling=job.sampling,
    )
    for warning in table.warnings:
        warn(f"{warning}.")
    if as_csv:
        write_csv(target, table, results, recording.origin)
    else:
        write_result_bag(target, table, results, job)

    say(f"Wrote {len(table.time)} samples to {target}.")
    for index, (name, channel) in enumerate(zip(job.names, job.model.channels, strict=True)):
        statuses = table.values[:, index, 3]
        _print_statuses(name, statuses, channel)
        if channel.hindsight:
            explain(table.misses[index].words)
        _print_biases(job, table, index)
        if arguments.rates:
            _print_statuses(rate_name(name), table.values[:, len(job.names) + index, 3], channel)
        if table.misses[index].is_high:
            warn(f"{name}: the bounds miss too often. Record again, and fit that log too.")
        if count := np.count_nonzero(statuses == Status.MISMATCH):
            advice = mismatch_advice(channel, adapt=arguments.adapt)
            warn(f"{name}: the status is 4 on {count} sample(s). {advice}")
        if worn := wear(channel, *table.changes[index]):
            warn(f"{name}: {worn}")


def _print_statuses(name: str, statuses: Array, channel: Channel) -> None:
    counts = np.bincount(statuses.astype(int), minlength=len(Status))
    counts[Status.NO_SAMPLE] = 0
    say(name)
    for status in map(Status, np.flatnonzero(counts).tolist()):
        share = counts[status] / counts.sum()
        say(f"  {counts[status]:>8} {share:>7.1%}  status {status.value}: {meaning(status, channel)}")


def _print_biases(job: Job, table: recorded.Filtered, output: int) -> None:
    for column in biased_columns(job.model):
        if job.model.sensors[column] == output:
            source, bias = job.recording.outputs[column].signal.source, table.biases[column]
            explain(f"Bias of {source} at the log's end: {bias:+.3g} against the fitted log's.")
