import math
import pickle

import numpy as np
import pytest

from sm_filter_ros.errors import SignalError
from sm_filter_ros.signals.sampler import Sampler, Sampling

T = 50_000_000
START = 1_700_000_000 * 10**9
YEAR = 365 * 86400 * 10**9

either_clock = pytest.mark.parametrize("source", ["header", "receive"])


def at(periods):
    return START + round(periods * T)


def make(source="header", *, recorded=False, timed=False, turns=(), **sampling):
    return Sampler(
        T / 1e9, 1, 1, Sampling(source, **sampling), max_gap=20, timed=timed, turns=turns, recorded=recorded
    )


def y(when, value=0.0, *, received=None, stamp=...):
    """A measurement of the moment `when`, in periods."""
    return "y", at(when if received is None else received), at(when) if stamp is ... else stamp, value


def u(when, value, **times):
    return "u", *y(when, value, **times)[1:]


def drive(sampler, events, *, sort=False):
    samples = []
    for kind, received, stamp, value in sorted(events, key=lambda event: event[1]) if sort else events:
        if kind == "u":
            sampler.command(0, received, stamp, value)
            samples += sampler.poll(received)
        else:
            samples += sampler.measure(received, stamp, [value])
    return samples + sampler.flush()


def inputs(samples):
    return [sample.u[0] for sample in samples]


def values(samples):
    return [None if sample.gap else sample.y[0] for sample in samples]


def restarts(samples):
    return [k for k, sample in enumerate(samples) if sample.restart]


def approx(expected):
    return pytest.approx(expected, nan_ok=True, abs=1e-7)


@either_clock
def test_u_is_the_mean_of_the_held_command_and_unknown_before_the_first(source):
    events = [y(0), y(1), u(1.5, 4), y(2), y(3), u(3.25, 8), u(3.75, 0), y(4), y(5)]
    assert inputs(drive(make(source), events)) == approx([math.nan] * 3 + [4, 5, 0])


def test_equally_stamped_messages_may_come_in_either_order():
    rng = np.random.default_rng(0)
    events = [[u(k, k * 0.1), y(k)][i] for k in range(100) for i in rng.permutation(2)]
    assert inputs(drive(make(), events))[1:] == [k * 0.1 for k in range(99)]


def test_stamps_may_start_at_zero():
    events = [event for k in range(5) for event in (u(k, k, stamp=k * T), y(k, stamp=k * T))]
    samples = drive(make(), events)
    assert [sample.time for sample in samples] == [k * T for k in range(5)]
    assert inputs(samples)[1:] == [0, 1, 2, 3]


@either_clock
@pytest.mark.parametrize("kind", ["uniform", "extreme", "adding up"])
def test_jitter_of_a_quarter_period_is_no_gap_and_no_wrong_rate(source, kind):
    rng = np.random.default_rng(1)
    jitter = rng.choice([-0.25, 0.25], 5000) if kind == "extreme" else rng.uniform(-0.25, 0.25, 5000)
    times = np.arange(5000) + (np.cumsum(jitter) if kind == "adding up" else jitter)
    samples = drive(make(source), [y(time, k) for k, time in enumerate(times)])
    assert values(samples) == list(range(5000))
    assert restarts(samples) == [0]
    assert not any(sample.wrong_rate for sample in samples)


@either_clock
@pytest.mark.parametrize("jitter", [0, 0.2])
def test_drops_are_gaps_in_the_right_places_and_no_wrong_rate(source, jitter):
    rng = np.random.default_rng(2)
    kept = [k for k in range(5000) if k in (0, 4999) or rng.random() > 0.1]
    sampler = make(source)
    samples = drive(sampler, [y(k + rng.uniform(-jitter, jitter), k) for k in kept])
    assert [k for k, sample in enumerate(samples) if not sample.gap] == kept
    assert sampler.timeline.gaps == 5000 - len(kept)
    assert not any(sample.wrong_rate for sample in samples)


@either_clock
def test_each_sample_of_a_gap_has_its_own_command(source):
    samples = drive(make(source), [u(0, 1), y(0), u(1, 2), u(2.5, 4), y(3), y(4)])
    assert values(samples) == [0, None, None, 0, 0]
    assert inputs(samples)[1:] == [1, 2, 3, 4]
    assert [sample.time for sample in samples] == [at(k) for k in range(5)]


@either_clock
@pytest.mark.parametrize("size", [2, 5, 16])
@pytest.mark.parametrize("stamped", ["when sampled", "when sent"])
def test_bursts_lose_nothing_and_keep_commands_aligned(source, size, stamped):
    events = [u(k, k) for k in range(320)]
    for k in range(320):
        arrival = k // size * size + size - 1 + 0.002 * (k % size)
        events.append(y(k if stamped == "when sampled" else arrival, k, received=arrival))
    samples = drive(make(source), events, sort=True)
    assert values(samples) == list(range(320))
    assert not any(sample.wrong_rate for sample in samples)
    assert inputs(samples)[size:] == pytest.approx(range(size - 1, 319), abs=0.05)


def test_one_stall_in_receive_time_is_no_gap():
    arrivals = [0, 1, 2, 5.35, 5.36, 5.37, 6, 7]
    assert values(drive(make("receive"), [y(t, k) for k, t in enumerate(arrivals)])) == list(range(8))


def test_a_message_after_a_pause_waits_half_a_period_for_a_burst():
    sampler = make("receive")
    drive(sampler, [y(0), y(1)])
    assert sampler.measure(at(3), None, [7.0]) == []
    assert sampler.due() == at(3.5)
    assert values(sampler.poll(at(3.5))) == [None, 7]
    assert sampler.due() is None


@pytest.mark.parametrize(
    ("order", "expected", "late"),
    [
        ([50, 51, 51, 52], [50, 51, 52], 1),
        ([50, 51, 48, 52], [50, 51, 52], 1),
        ([50, 51, 3, 52], [50, 51, 52], 1),
        ([50, 51, 50, 51, 52], [50, 51, 52], 2),
        ([50, 52, 51, 53], [50, None, 52, 53], 1),
        ([50, 54, 51, 52, 53, 55], [50, None, None, None, 54, 55], 3),
    ],
)
def test_late_messages_are_dropped_and_counted_without_a_reset(order, expected, late):
    sampler = make()
    samples = drive(sampler, [y(k, k, received=i) for i, k in enumerate([*range(50), *order])])
    assert values(samples)[50:] == expected
    assert restarts(samples) == [0]
    assert sampler.timeline.late == late


def test_two_commands_that_swap_places_before_their_sample_both_count():
    events = [u(0, 0), y(0), u(0.75, 4, received=0.8), u(0.5, 8, received=0.9), y(1), y(2)]
    assert inputs(drive(make(), events))[1:] == [3, 4]


def test_a_stale_command_is_dropped_and_counted():
    sampler = make()
    events = [event for k in range(60) for event in (u(k, k), y(k))]
    events.insert(100, u(2, 1e6, received=49.5))
    assert inputs(drive(sampler, events))[1:] == list(range(59))
    assert (sampler.commands[0].late, sampler.commands[0].trust.fault) == (1, None)


@pytest.mark.parametrize("recorded", [False, True])
@pytest.mark.parametrize("length", [4, 15, 200])
@pytest.mark.parametrize("first", ["u", "y"])
@pytest.mark.parametrize("sim_time", [False, True])
def test_a_loop_starts_afresh_and_repeats_the_first_pass(recorded, length, first, sim_time):
    events = []
    for i in range(3 * length):
        k = i % length
        pair = [u(k, k, received=k if sim_time else i), y(k, k, received=k if sim_time else i)]
        events += pair if first == "u" else pair[::-1]
    sampler = make(recorded=recorded)
    samples = drive(sampler, events)
    assert restarts(samples) == [0, length, 2 * length]
    assert values(samples) == list(range(length)) * 3
    assert inputs(samples) == approx([math.nan, *range(length - 1)] * 3)
    assert (sampler.timeline.late, sampler.commands[0].trust.fault) == (0, None)


@either_clock
def test_the_last_command_of_a_loop_does_not_reach_into_the_next(source):
    one_pass = [*(y(k) for k in range(5)), u(4.5, 1), *(y(k) for k in range(5, 40))]
    samples = drive(make(source), one_pass * 2)
    assert restarts(samples) == [0, 40]
    assert inputs(samples)[40:] == approx(inputs(samples)[:40])


@either_clock
def test_a_leap_of_years_is_one_restart(source):
    far = 10 * YEAR // T
    samples = drive(make(source), [u(0, 3), y(0), y(1), y(far), y(far + 1)])
    assert restarts(samples) == [0, 2]
    assert inputs(samples) == approx([math.nan, 3, math.nan, 3])


def test_a_paused_bag_carries_on():
    events = [
        e for k in range(60) for t in [k + 500 * (k >= 30)] for e in (u(k, k, received=t), y(k, received=t))
    ]
    samples = drive(make(), events)
    assert restarts(samples) == [0]
    assert inputs(samples)[1:] == list(range(59))


@pytest.mark.parametrize(("stamp", "fault"), [(None, "no stamps"), (0, "zero"), (START, "stand still")])
def test_a_sensor_without_usable_stamps_is_timed_by_arrival(stamp, fault):
    sampler = make()
    samples = drive(sampler, [e for k in range(30) for e in (u(k, k), y(k, k, stamp=stamp))])
    assert fault in sampler.timeline.trust.fault
    assert values(samples) == list(range(30))
    assert inputs(samples)[2:] == list(range(1, 29))


def test_stamps_are_used_again_once_they_advance():
    sampler = make()
    samples = drive(sampler, [y(k, k, stamp=0 if k < 10 else k * T) for k in range(40)])
    assert values(samples) == list(range(40))
    assert (sampler.timeline.trust.fault, samples[-1].time) == (None, 39 * T)


def test_one_zero_stamp_is_a_late_message():
    samples = drive(make(), [y(k, k, stamp=0 if k == 5 else ...) for k in range(9)])
    assert values(samples) == [0, 1, 2, 3, 4, None, 6, 7, 8]


@pytest.mark.parametrize("skew", [None, "zero", -2.5, -15.48, 15.48, -YEAR // T, YEAR // T])
@pytest.mark.parametrize("recorded", [False, True])
def test_commands_from_another_clock_are_placed_by_arrival(skew, recorded):
    def stamp(k):
        return {None: None, "zero": 0}[skew] if skew in (None, "zero") else at(k + skew)

    sampler = make(recorded=recorded)
    samples = drive(sampler, [e for k in range(60) for e in (y(k), u(k + 0.5, k, stamp=stamp(k + 0.5)))])
    assert sampler.commands[0].trust.fault
    settled = 2 if recorded else 4
    assert inputs(samples)[settled:] == approx([k - 1.5 for k in range(settled, 60)])


@pytest.mark.parametrize("speed", [1, 5])
def test_unstamped_commands_follow_a_fast_replay(speed):
    events = [e for k in range(60) for e in (y(k, received=k / speed), u(k / speed, k, stamp=None))]
    samples = drive(make(), events)
    assert inputs(samples)[1:] == list(range(59))
    assert not any(sample.wrong_rate for sample in samples)


def test_a_slow_sensor_on_the_same_clock_keeps_its_stamps():
    events = [e for k in range(60) for e in (y(k, received=k + 3.3), u(k, k))]
    assert inputs(drive(make(), events, sort=True))[1:] == list(range(59))


def test_one_command_from_the_future_does_not_block_the_rest():
    events = [event for k in range(60) for event in (u(k, k), y(k))]
    events.insert(41, u(YEAR // T, 20, received=20))
    assert inputs(drive(make(), events))[1:] == list(range(59))


def test_a_steady_command_is_waited_for_but_only_once():
    sampler = make()
    drive(sampler, [event for k in range(5) for event in (u(k, k), y(k))] + [y(5)])
    assert sampler.measure(at(6), at(6), [0.0]) == []
    sampler.command(0, at(6.1), at(5), 5.0)
    assert inputs(sampler.poll(at(6.1))) == [5]
    assert sampler.measure(at(7), at(7), [0.0]) == []
    assert inputs(sampler.poll(sampler.due())) == [5]
    assert inputs(sampler.measure(at(8), at(8), [0.0])) == [5]


def test_a_late_command_revises_the_past():
    events = [u(0, 0), y(0), y(1), y(2), y(3), u(1.5, 2, received=3.1), y(4)]
    live = drive(make(), events)
    assert inputs(live)[1:] == [0, 0, 0, 2]
    assert live[-1].revised == ((1.0,), (2.0,))
    assert inputs(drive(make(recorded=True), events))[1:] == [0, 1, 2, 2]


@either_clock
def test_the_timeout_mirrors_a_watchdog(source):
    sampler = make(source, command_timeout=2.5 * T / 1e9, command_timeout_value=(-1.0,))
    events = [y(k) for k in range(14)] + [u(5, 3), u(6, 3), u(11, 3)]
    expected = [math.nan] * 4 + [-1, -1, 3, 3, 3, 1, -1, -1, 3, 3]
    assert inputs(drive(sampler, events, sort=True)) == approx(expected)


@either_clock
@pytest.mark.parametrize("ratio", [0.1, 0.5, 0.8, 0.9, 1.1, 1.25, 1.5, 1.7, 2, 3, 50])
@pytest.mark.parametrize("jitter", [0, 0.05])
def test_a_wrong_rate_is_named_and_flagged(source, ratio, jitter):
    rng = np.random.default_rng(3)
    sampler = make(source)
    samples = drive(sampler, [y((k + rng.uniform(-jitter, jitter)) * ratio) for k in range(300)])
    settled = 100 if abs(ratio - 1) < 0.15 else 40
    assert all(sample.wrong_rate for sample in [s for s in samples if not s.gap][settled:])
    words = sampler.wrong_rate().split()
    assert float(words[2]) == pytest.approx(20 / ratio, rel=0.1)
    assert words[-2:] == ["20", "Hz"]


@pytest.mark.parametrize("ratio", [0.5, 2])
def test_a_change_of_rate_is_seen_soon_and_forgiven(ratio):
    times = np.cumsum([1] * 200 + [ratio] * 100 + [1] * 100)
    wrong = [sample.wrong_rate for sample in drive(make(), [y(time) for time in times]) if not sample.gap]
    assert not any(wrong[:200])
    assert all(wrong[208:300])
    assert not any(wrong[335:])


@either_clock
@pytest.mark.parametrize("jitter", [0.1, 0.2, 0.22])
def test_a_steady_sensor_takes_steps_of_exactly_one_and_only_plain_jitter_widens_the_bounds(source, jitter):
    rng = np.random.default_rng(5)
    times = [k * 1.002 + rng.uniform(-jitter, jitter) for k in range(2000) if rng.random() > 0.1]
    steps, errors = np.transpose([sample.timing for sample in drive(make(source, timed=True), map(y, times))])
    assert set(steps) == {1}
    sigma = jitter / 3**0.5
    if sigma < 0.1:
        assert set(errors) == {0}
    else:
        assert np.median(errors) == pytest.approx(sigma, rel=0.15)
        assert errors.max() < 1.6 * sigma


@either_clock
@pytest.mark.parametrize("ratio", [0.1, 0.5, 0.8, 0.95, 1.1, 1.5, 1.7, 2, 3, 50])
def test_at_another_rate_the_steps_add_up_to_the_time(source, ratio):
    events = [
        e for k in range(300) for e in (y(k * ratio, k), *(u((k + i / 4) * ratio, 0) for i in range(4)))
    ]
    samples = drive(make(source, timed=True), events)
    assert [value for value in values(samples) if value is not None] == list(range(300))
    assert sum(sample.timing[0] for sample in samples[1:]) == pytest.approx(299 * ratio, abs=1)
    assert restarts(samples) == [0]
    assert not any(sample.wrong_rate for sample in samples)


def test_the_error_in_the_stamps_of_bursts_is_measured():
    ends = np.arange(1000) * 4 + np.random.default_rng(6).normal(0, 0.15, 1000)
    times = np.repeat(ends, 4) + np.arange(4000) % 4 * 0.001
    samples = drive(make(timed=True), map(y, times))
    assert np.median([sample.timing[1] for sample in samples]) == pytest.approx(0.15, rel=0.2)


def test_a_long_gap_is_one_step_in_which_a_command_that_changes_is_unknown():
    events = [u(k, 3 + (k >= 150)) for k in range(0, 300, 10)] + [y(k) for k in (0, 1, 101, 201, 202, 10**5)]
    samples = drive(make(timed=True), events, sort=True)
    assert [sample.timing[0] for sample in samples] == approx([1, 1, 100, 100, 1, 1])
    assert inputs(samples) == approx([math.nan, 3, 3, math.nan, 4, math.nan])
    assert restarts(samples) == [0, 5]


def test_a_long_silence_of_sensor_and_commands_alike_is_a_restart():
    events = [event for k in (0, 1, 100, 101) for event in (u(k, k), y(k))]
    assert restarts(drive(make(timed=True), events)) == [0, 2]


@pytest.mark.parametrize("size", [2, 3, 4])
@pytest.mark.parametrize("together", [False, True])
def test_samples_with_one_stamp_all_count_and_keep_commands_aligned(size, together):
    events = [u(k, k) for k in range(120)]
    for k in range(120):
        first = k // size * size
        events.append(
            y(first + size - 1, k, received=first + size - 1) if together else y(first, k, received=k)
        )
    sampler = make(timed=True)
    samples = drive(sampler, events, sort=True)
    assert values(samples) == list(range(120))
    assert inputs(samples)[size:] == pytest.approx(range(size - 1, 119), abs=0.01)
    assert (sampler.timeline.late, sampler.timeline.trust.fault) == (0, None)


@pytest.mark.parametrize(
    ("turn", "before", "after", "mean"), [(360, 170, -150, -170), (360, 350, 30, 10), (0, 170, -150, 10)]
)
def test_a_command_that_wraps_is_averaged_the_short_way_round(turn, before, after, mean):
    samples = drive(make(turns=[turn]), [u(0, before), y(0), y(1), u(1.5, after), y(2), y(3)])
    assert inputs(samples)[1:] == approx([before, mean, after])


@pytest.mark.parametrize("skew", [0.6, 2, 4])
def test_commands_that_arrive_before_their_stamps_are_from_another_clock(skew):
    sampler = make(recorded=True)
    events = [e for k in range(60) for e in (y(k), u(k + 0.5, k, stamp=at(k + 0.5 + skew)))]
    assert inputs(drive(sampler, events))[2:] == approx([k - 1.5 for k in range(2, 60)])
    assert f"{skew * T / 1e9:.3g} s ahead" in sampler.commands[0].trust.fault


def test_a_lead_that_a_slow_sensor_would_explain_is_only_reported():
    sampler = make()
    drive(sampler, [e for k in range(60) for e in (y(k, received=k + 3.3), u(k, k))], sort=True)
    assert (sampler.commands[0].trust.fault, sampler.commands[0].skew.lead) == (
        None,
        pytest.approx(0.165, abs=0.02),
    )


@pytest.mark.parametrize(
    ("order", "expected", "late"),
    [
        ([50, 48, 47, 46, 51], [50, 51], 3),
        ([50, 50, 53], [50, None, None, 53], 1),
    ],
    ids=["ever later", "sent again before a gap"],
)
def test_late_messages_are_no_jump_and_no_batch(order, expected, late):
    sampler = make()
    samples = drive(sampler, [y(k, k, received=i) for i, k in enumerate([*range(50), *order])])
    assert (values(samples)[50:], restarts(samples), sampler.timeline.late) == (expected, [0], late)


def test_another_value_under_an_old_stamp_is_dropped_if_there_is_no_room_for_it():
    assert values(drive(make(), [y(0, 0), y(1, 1), y(1, 9), y(2, 2)])) == [0, 1, 2]


def test_a_far_jump_back_is_taken_at_the_next_message_or_after_a_wait():
    answered, alone = make(), make()
    for sampler in (answered, alone):
        drive(sampler, map(y, range(100, 105)))
        assert sampler.measure(at(105), at(0), [7.0]) == []
        assert sampler.timeline.late == 0
    assert values(answered.measure(at(106), at(1), [8.0])) == [7, 8]
    assert alone.due() == at(107.5)
    assert values(alone.poll(at(107.5))) == [7]


def test_an_early_sample_and_then_a_late_one_lose_none():
    assert None not in values(drive(make(), map(y, [0, 1, 1.7, 3.3, 4])))


def test_bursts_that_each_lose_a_message_are_no_wrong_rate():
    events = [y(k, received=k // 8 * 8) for k in range(160) if k % 8 != 3]
    assert not any(sample.wrong_rate for sample in drive(make("receive"), events))


def test_a_message_after_a_very_long_pause_waits_for_no_burst():
    sampler = make("receive")
    drive(sampler, [y(0), y(1)])
    assert values(sampler.measure(at(1000), None, [7.0])) == [7]


def test_receive_times_that_cross_are_no_jump_of_the_clock():
    events = [u(0, 3), y(0), y(1), u(2.01, 5), y(2), y(3)]
    assert inputs(drive(make("receive"), events))[1:] == approx([3, 3, 4.98])


def test_a_batch_that_is_held_up_past_the_next_stamp_loses_nothing():
    events = [y(k // 3 * 3, k, received=max(k, 33.5 + k / 1000) if k > 31 else k) for k in range(60)]
    assert [value for value in values(drive(make(timed=True), events)) if value is not None] == [*range(60)]


def test_stamps_that_came_in_batches_are_given_up_when_they_stop():
    sampler = make(timed=True)
    drive(sampler, [y(min(k // 3 * 3, 30), k, received=k) for k in range(120)])
    assert "stand still" in sampler.timeline.trust.fault


@pytest.mark.parametrize(("latency", "error"), [(0, 0), (2, 2 / 3)])
def test_a_stamp_that_could_be_either_end_of_its_batch_widens_the_bounds(latency, error):
    events = [y(k // 3 * 3, k, received=k // 3 * 3 + latency) for k in range(300)]
    assert drive(make(timed=True), events)[-1].timing[1] == pytest.approx(error, abs=0.01)


def test_uneven_steps_widen_the_bounds():
    assert drive(make(timed=True), [y(1.2 * k) for k in range(50)])[-1].timing == approx((1.2, 0.2))


def test_all_unevenness_of_bursts_counts_as_error():
    ends = np.cumsum(4 + np.random.default_rng(7).uniform(-0.45, 0.45, 300))
    samples = drive(make(timed=True), map(y, np.repeat(ends, 4) + np.arange(1200) % 4 * 0.001))
    assert min(sample.timing[1] for sample in samples[200:]) > 0.1


def test_jitter_that_brings_samples_together_is_mostly_not_taken_for_uneven_steps():
    times = np.sort(np.arange(1000) + np.random.default_rng(8).normal(0, 0.25, 1000))
    steps = [sample.timing[0] for sample in drive(make(timed=True), map(y, times))]
    assert np.mean(np.isclose(steps, 1)) > 0.7


def test_jitter_is_allowed_for_before_it_is_known():
    assert {sample.timing for sample in drive(make(timed=True), map(y, [-0.2, 1.2, 2, 3]))} == {(1, 0)}


def test_a_very_slow_sensor_is_not_restarted_for_want_of_commands():
    samples = drive(make(timed=True), [u(0, 1), *(y(50 * k) for k in range(40))])
    assert max(restarts(samples)) < 20


def test_unstamped_commands_stay_aligned_while_the_sensor_is_held_up():
    events = [y(k, received=max(k, 33) if k >= 30 else k) for k in range(60)]
    events += [u(k, k, stamp=None) for k in range(60)]
    assert inputs(drive(make(), events, sort=True))[1:] == list(range(59))


def test_unstamped_commands_are_aligned_again_one_sample_after_a_bag_has_paused():
    arrivals = [k + 500 * (k >= 30) for k in range(60)]
    events = [e for k, time in enumerate(arrivals) for e in (y(k, received=time), u(time, k, stamp=None))]
    assert inputs(drive(make(), events))[1:] == [*range(30), 29.5, *range(31, 59)]


def test_an_unstamped_command_that_is_sent_early_in_a_pause_counts_from_its_end():
    events = [u(0, 0, stamp=None), y(0), y(1), u(10, 4, stamp=None), y(2, received=100), y(3, received=101)]
    assert inputs(drive(make(), events))[1:] == [0, 0, 4]


def test_the_later_of_two_commands_with_one_stamp_holds():
    assert inputs(drive(make(), [y(0), u(1, 3), u(1, 5), y(1), y(2)]))[2] == 5


def test_a_command_from_the_future_among_others_does_not_block_the_rest():
    events = [event for k in range(30) for event in (y(k), u(k - 0.25, k, received=k))]
    events.insert(42, u(YEAR // T, 20, received=20.5))
    assert inputs(drive(make(recorded=True), events))[1:] == [k + 0.25 for k in range(29)]


@pytest.mark.parametrize(("when", "skew"), [(-1, YEAR // T), (3, -15)])
def test_a_single_command_from_a_far_clock_is_placed_by_arrival(when, skew):
    sampler = make()
    samples = drive(sampler, [*map(y, range(8)), u(when, 5, stamp=at(when + skew))], sort=True)
    assert "another clock" in sampler.commands[0].trust.fault
    assert inputs(samples)[-1] == 5


def faults(sampler, events):
    """Whether the command's stamps are given up, after each measurement."""
    found = []
    for kind, received, stamp, value in sorted(events, key=lambda event: event[1]):
        if kind == "u":
            sampler.command(0, received, stamp, value)
        else:
            sampler.measure(received, stamp, [value])
            found.append(bool(sampler.commands[0].trust.fault))
    return found


ON_ONE_CLOCK = {
    "a command that is sent again": [*map(y, range(60)), u(1, 0), u(2, 1), u(1, 0, received=40.5)],
    "a command during the sensor's stall": [
        *(y(k, received=max(k, 40) if k > 9 else k) for k in range(60)),
        u(30, 1),
    ],
    "a command within its backlog": [
        *(y(k, received=max(k, 40 + k / 1000) if k > 9 else k) for k in range(60)),
        u(40.0155, 1),
    ],
    "simulated time that ticks with the sensor": [
        event for k in range(60) for event in (y(k), u(k + 0.5, k, received=k))
    ],
}


@pytest.mark.parametrize("case", ON_ONE_CLOCK)
def test_delays_are_not_taken_for_another_clock(case):
    assert not any(faults(make(), ON_ONE_CLOCK[case]))


def test_an_offset_near_the_limit_does_not_flicker():
    commands = [u(k + 0.5 - (2 if k % 10 < 5 else 1.2), k, received=k + 0.5) for k in range(60)]
    assert all(faults(make(), [*map(y, range(60)), *commands])[5:])


def test_commands_count_at_once_when_their_clock_is_put_right():
    events = [e for k in range(60) for e in (y(k), u(k + 0.5, k, stamp=at(k + 0.5 + 3 * (k < 20))))]
    sampler = make()
    drive(sampler, events)
    assert (sampler.commands[0].trust.fault, sampler.commands[0].late) == (None, 0)


def test_the_first_command_after_a_jump_back_counts_before_the_jump_is_known():
    again = [y(0, received=40), u(0.5, 4, received=40.5), y(1, received=41), y(2, received=42)]
    assert inputs(drive(make(), [*map(y, range(40)), *again]))[-1] == 4


def test_a_command_too_late_to_be_put_right_starts_afresh():
    events = [u(0, 0), *map(y, range(60)), u(1, 5, received=59.5, stamp=at(1)), y(60)]
    sampler = Sampler(0.002, 1, 1, Sampling(), max_gap=20)
    faster = [(kind, START + (t - START) // 25, START + (s - START) // 25, v) for kind, t, s, v in events]
    assert restarts(drive(sampler, faster)) == [0, 60]


def test_no_order_of_times_loses_count_of_a_message():
    rng = np.random.default_rng(4)
    for trial in range(300):
        sampler = make(
            ["header", "receive"][trial % 2],
            recorded=trial % 3 == 0,
            timed=trial % 7 < 4,
            command_timeout=trial % 5 / 9,
        )
        moves = [1, 1, 1, 1, 1, 1, 0, 0.01, 0.5, 2, 30, -1, -3, -100, 1e9, -1e9]
        received, stamps = np.cumsum(rng.choice(moves, (2, 150)), axis=1)
        events = [
            [u, y][rng.integers(2)](
                s, rng.random(), received=r, stamp=[..., ..., ..., ..., 0][rng.integers(5)]
            )
            for r, s in zip(received, stamps, strict=True)
        ]
        samples = drive(sampler, events)
        assert sum(not sample.gap for sample in samples) + sampler.timeline.late == sampler.measurements
        assert all(math.isnan(value) or 0 <= value <= 1 for value in inputs(samples))


@pytest.mark.parametrize(("sensor_stamp", "skew"), [(..., 0), (None, 0), (..., YEAR // T)])
def test_the_history_does_not_grow(sensor_stamp, skew):
    sampler, sizes = make(), []
    for first in (0, 1024, 2048):
        samples = range(first, first + 1024)
        drive(
            sampler, [e for k in samples for e in (y(k, stamp=sensor_stamp), u(k, k / 7, stamp=at(k + skew)))]
        )
        sizes.append(len(pickle.dumps(sampler)))
    assert sizes[2] < sizes[0] + 2000


@pytest.mark.parametrize(
    "settings", [{"source": "wall"}, {"command_timeout": -1}, {"command_timeout_value": (0.0, 0.0)}]
)
def test_bad_settings_are_refused(settings):
    with pytest.raises(SignalError, match=r"time_source|command_timeout"):
        make(**settings)
