"""Which samples of a second sensor are joined, and when it stands in. Each value is its time in periods."""

import math

import pytest

from sm_filter_ros.signals.sampler import Sampler, Sampling

T, START = 50_000_000, 10**18


def at(periods):
    return START + round(periods * T)


def sent(column, times, delay=0.0, skew=0):
    return [(time + delay, column, time + skew, time) for time in times]


class Joined:
    """The live samples of these messages, and when each came out, in periods."""

    def __init__(self, *topics):
        self.sampler = Sampler(T / 1e9, 0, 1, Sampling(), max_gap=20, timed=True, sensors=[0, 0])
        self.samples, self.given = [], []
        for arrival, column, stamp, value in sorted(message for topic in topics for message in topic):
            while (due := self.sampler.due()) is not None and due < at(arrival):
                self._add(due, self.sampler.poll(due))
            if column:
                self._add(at(arrival), self.sampler.other(1, at(arrival), at(stamp), value))
            else:
                self._add(at(arrival), self.sampler.measure(at(arrival), at(stamp), [value]))
        self.samples += self.sampler.flush()
        self.second = [sample.y[1] for sample in self.samples]
        self.stood_in = [each.y[1] for each in self.samples if each.gap and not math.isnan(each.y[1])]

    def _add(self, now, samples):
        self.samples += samples
        self.given += [(now - START) / T] * len(samples)


def test_only_the_last_periods_samples_are_averaged():
    assert Joined(sent(0, [0, 1, 3]), sent(1, [0, 1, 1.5, 2.5, 3], -0.01)).second[-1] == 2.75


def test_a_late_sensor_is_waited_for_only_while_that_is_worth_while():
    joined = Joined(sent(0, range(40)), sent(1, range(20), 0.8), sent(1, range(20, 40), 0.2))
    assert joined.given[:20] == [0.5, *range(1, 20)]
    assert joined.second[22:] == list(range(22, 40))


def test_a_silent_sensor_is_waited_for_once():
    assert Joined(sent(0, range(12)), sent(1, range(5), -0.1)).given == [0, 1, 2, 3, 4, 5.5, *range(6, 12)]


@pytest.mark.parametrize("stamps", ["when sampled", "when sent"])
def test_nothing_stands_in_for_the_usual_pauses_of_the_first(stamps):
    arrivals = [k // 8 * 8 + 7 + k % 8 / 1000 for k in range(80)]
    first = [(time, 0, k if stamps == "when sampled" else time, k) for k, time in enumerate(arrivals)]
    assert [time for time in Joined(first, sent(1, range(80))).stood_in if time > 24] == []


def test_a_short_gap_of_the_first_is_filled_when_it_ends():
    assert Joined(sent(0, [*range(10), *range(12, 20)]), sent(1, range(20), 0.1)).stood_in == [10, 11]


def test_the_firsts_messages_for_moments_that_were_stood_in_for_are_late():
    backlog = [(30 + k / 1000, 0, k, k) for k in range(10, 31)]
    joined = Joined(sent(0, [*range(10), *range(31, 40)]), backlog, sent(1, range(40), -0.1))
    assert [sample.time for sample in joined.samples] == [at(k) for k in range(40)]
    assert joined.sampler.timeline.late == len(joined.stood_in) == 20


def test_stand_ins_that_are_made_at_once_arrive_a_period_apart():
    joined = Joined(sent(0, range(10)), sent(1, range(0, 31, 3), 0.25))
    assert [sample.arrived for sample in joined.samples[11:]] == [at(k + 0.25) for k in range(11, 31)]


def test_a_sensor_on_another_clock_that_starts_after_the_first_has_stopped_stands_in():
    joined = Joined(sent(0, range(10)), sent(1, range(12, 30), skew=-1000))
    assert joined.stood_in == list(range(12, 30))


def test_standing_in_goes_on_when_time_jumps_back():
    joined = Joined(sent(0, range(10)), sent(1, range(40)), sent(1, range(30), delay=40))
    assert joined.stood_in == [*range(10, 40), *range(30)]
    assert [sample.time for sample in joined.samples[40:]] == [at(k) for k in range(30)]


def test_samples_from_before_a_jump_back_are_not_joined():
    again = range(20)
    joined = Joined(sent(0, range(40)), sent(1, range(41), -0.1), sent(0, again, 41), sent(1, again, 40.9))
    assert joined.second[40:] == list(again)


def test_a_pause_of_the_second_sensor_is_not_taken_for_its_rate():
    times = [*range(10), *range(1000, 1003)]
    joined = Joined(sent(0, [*times, *range(1003, 1030)]), sent(1, times, -0.1))
    assert joined.sampler.joiner.silent(1)


def test_a_clock_that_is_set_just_after_the_start_leaves_no_years_to_stand_in_for():
    times = [0, *range(10**5, 10**5 + 5)]
    first, second = (
        [(k + delay, column, time, time) for k, time in enumerate(times)]
        for column, delay in ((0, 0.1), (1, 0))
    )
    assert len(Joined(first, second).samples) == len(times)
