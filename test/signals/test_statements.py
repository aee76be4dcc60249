"""Readings that are out of range or clipped, on their way to the filter and after it."""

import math
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

from sm_filter_ros import Model, Status
from sm_filter_ros.model.parts import Secondary, Span
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.limits import limited_reader
from sm_filter_ros.signals.live import Pipeline
from sm_filter_ros.signals.misses import Misses
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.repeats import Sieve
from sm_filter_ros.signals.sampler import Sampling
from sm_filter_ros.signals.updates import Beat

T, START, CODE = 50_000_000, 10**18, 8190.0
SPAN = Span(highest=100.0)
FIRST, SECOND = Signal.parse("/a:data"), Signal.parse("/b:data")


def series(signal, values, step=T):
    times = START + step * np.arange(len(values))
    return recorded.Series(signal, times, times, np.array(values, float))


@pytest.mark.parametrize(
    ("value", "lowest", "highest", "expected"),
    [
        (0.01, 0.05, 4, -math.inf),
        (8.19, 0.05, 4, math.inf),
        (4, 0.05, 4, 4),
        (-1, 0, 0, -1),
        (1, 0, 0, 1),
        (-math.inf, 0, 0, -math.inf),
        (9, 0.05, 0, 9),
        (0, 0.05, 0, -math.inf),
    ],
)
def test_a_messages_own_limits(value, lowest, highest, expected):
    one = SimpleNamespace(range=value, min_range=lowest, max_range=highest)
    scan = SimpleNamespace(ranges=[1.0, value], range_min=lowest, range_max=highest)
    assert limited_reader(Signal.parse("/t:front.range"))(SimpleNamespace(front=one)) == expected
    assert limited_reader(Signal.parse("/t:ranges[1]"))(scan) == expected
    assert limited_reader(Signal.parse("/t:range"))(SimpleNamespace(range=value)) == value


@pytest.mark.parametrize("code", [CODE, -math.inf])
def test_the_sieve_never_makes_a_repeated_code_missing(code):
    sieve = Sieve(T / 1e9, [Beat(5 * T, 5 * T)] * 2, use_stamps=True, spans=[SPAN] * 2)
    passed = [sieve.take(START + k * T, START + k * T, [code, 1.0]) for k in range(4)]
    np.testing.assert_array_equal(passed, [[code, 1.0]] + [[code, math.nan]] * 3)


def test_a_statement_holds_through_gaps_and_silence(undriven):
    y = undriven.y[:60].copy()
    y[50], y[51:53] = -math.inf, math.nan
    table = recorded.run(undriven.model, [], [series(FIRST, y)], sampling=Sampling())
    assert table.values[49:54, 0, 3].tolist() == [0, 9, 9, 9, 0]

    pipeline = Pipeline(undriven.model, [], [FIRST], Sampling())
    for k, value in enumerate(y[:51].tolist()):
        pipeline.take("/a", START + k * T, [value], START + k * T, None)
    coasted = []
    while (due := pipeline.due()) is not None:
        coasted += pipeline.poll(due)
    assert {row.values[3] for row in coasted[:-1]} == {Status.OUT_OF_RANGE}
    assert coasted[-1].values[3] == Status.NO_BOUNDS


def test_a_second_sensors_code_is_not_averaged_and_stands_in(undriven, any_backend):
    other = Secondary(scale=1.0, offset=0.0, lag=0.0, variance=0.01, span=SPAN)
    model = Model((replace(undriven.model.channels[0], secondaries=(other,)),), columns=(0, 0))
    first, second = undriven.y[:60].copy(), np.repeat(undriven.z[:60], 2)
    first[50], second[[60, 80, 100]] = math.nan, (CODE, math.inf, CODE)
    sensors = [series(FIRST, first), series(SECOND, second, T // 2)]
    assert recorded.sample_for(model, [], sensors, Sampling()).y[[30, 40], 1].tolist() == [CODE, math.inf]
    values = recorded.run(model, [], sensors, sampling=Sampling()).values[:, 0]
    assert (values[30, 3], values[50, 0], values[50, 3]) == (Status.OK, CODE, Status.OUT_OF_RANGE)


def test_misses_add_up_over_restarts_and_are_high_only_among_many():
    assert Misses.of([0, 1, 2, 0, 1], [0, 1, 1, 0, 1]) == (3, 2)
    assert [each.is_high for each in (Misses(20, 10), Misses(1000, 50), Misses(1000, 51))] == [
        False,
        False,
        True,
    ]
