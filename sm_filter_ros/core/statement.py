"""Statements, as in kernel/statement.c: readings that say only on which side the value lies.

A statement holds until the next measurement. Left to itself, the filter would coast through a sample that has
no reading, and after a range finder's "too close" that would claim free space.
"""

import math
from typing import NamedTuple

from sm_filter_ros.arrays import Array
from sm_filter_ros.core.readings import Censoring, Readout
from sm_filter_ros.core.status import Status
from sm_filter_ros.model.parts import Channel

Figures = dict[str, float]


class Statement(NamedTuple):
    """The latest reading's, which is none if its `kind` is NONE. `value` is in the sensor's units."""

    kind: Censoring = Censoring.NONE
    value: float = math.nan
    is_carried: bool = False  # it is from an earlier sample


def next_statement(channel: Channel, before: Statement, reading: Readout, sensors: Array) -> Statement:
    """The first sensor's. Where that has no reading, another may measure, or be out of range in its place."""
    if reading.kind is not Censoring.MISSING:
        return Statement(reading.kind, float(sensors[0]))
    statement = before._replace(is_carried=True)
    for sensor, raw in zip(channel.secondaries, sensors[1:].tolist(), strict=True):
        if sensor.derivative or math.isnan(raw) or sensor.span.clips(raw):
            continue
        if not sensor.span.excludes(raw):
            return Statement()
        if statement.is_carried:
            statement = Statement(Censoring.OUT_OF_RANGE, (raw - sensor.offset) / sensor.scale)
    return statement


def uphold(statement: Statement, status: Status, figures: Figures, *, with_rate: bool) -> Status:
    """Put the statement into the step's figures, and give its status. A long silence ends it."""
    silence_has_ended_it = statement.is_carried and status == Status.NO_BOUNDS
    if statement.kind is Censoring.OUT_OF_RANGE and not silence_has_ended_it:
        _pass_on(statement.value, figures, with_rate=with_rate)
        return Status.OUT_OF_RANGE
    is_at_a_rail = statement.kind in (Censoring.AT_LEAST, Censoring.AT_MOST)
    if is_at_a_rail and statement.is_carried and status == Status.OK:
        _open_beyond_rail(statement.kind, figures, with_rate=with_rate)
        return Status.CLIPPED
    return status


def _pass_on(value: float, figures: Figures, *, with_rate: bool) -> None:
    figures |= {"estimate": value, "lower": -math.inf, "upper": math.inf, "variance": math.inf}
    if with_rate:
        figures |= {"rate": math.nan, "rate_variance": math.inf}
        _unbound_rate(Status.OUT_OF_RANGE, figures)


def _open_beyond_rail(kind: Censoring, figures: Figures, *, with_rate: bool) -> None:
    figures |= {"upper": math.inf} if kind is Censoring.AT_LEAST else {"lower": -math.inf}
    if with_rate:
        _unbound_rate(Status.CLIPPED, figures)


def _unbound_rate(status: Status, figures: Figures) -> None:
    figures |= {"rate_lower": -math.inf, "rate_upper": math.inf, "rate_status": status}
