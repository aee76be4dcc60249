"""The biases that the filter takes off an output's sensors, as they go through a log."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sm_filter_ros.core.filter import Filter
from sm_filter_ros.report.drawing import COLUMNS
from sm_filter_ros.report.evaluation import Evaluation, Floats
from sm_filter_ros.signals.rates import biased_columns


class Bias(NamedTuple):
    """One sensor's, in its own units and against the fitted log's. `column` is its place in y."""

    column: int
    source: str
    seconds: Floats
    values: Floats


def follow_biases(evaluation: Evaluation) -> list[Bias]:
    """That of each sensor which can have one, at as many moments as a figure can show."""
    if not (columns := biased_columns(evaluation.part)):
        return []
    running = Filter(evaluation.part, evaluation.mode, estimate=evaluation.estimate, adapt=evaluation.adapt)
    samples, count = evaluation.samples, len(evaluation.y)
    edges = sorted({*range(0, count, count // COLUMNS + 1), *np.flatnonzero(samples.restart).tolist(), count})
    biases = []
    for first, stop in pairwise(edges):
        if samples.restart[first]:
            running.reset()
        running.trace(samples.u[first:stop], samples.y[first:stop], samples.timing[first:stop])
        biases.append(running.bias)
    seconds, table = evaluation.seconds[np.subtract(edges[1:], 1)], np.array(biases)
    return [Bias(column, evaluation.sensors[column].source, seconds, table[:, column]) for column in columns]
