"""Arrival times from source timestamps, against the true ones."""

import numpy as np
import pytest

from sm_filter_ros.node.arrival import SenderClocks

MS, START = 10**6, 10**18


def errors(skew, *, seconds=30, seed=0):
    """Of a measurement and a command every 20 ms, where the taker stalls for 0.3 s in every 2 s."""
    rng, clocks, backlog, found = np.random.default_rng(seed), SenderClocks(START), [], []
    for k in range(1, 100 * seconds):
        topic, sent = "yu"[k % 2], START + k * 10 * MS
        arrived = sent + int(rng.uniform(0.1, 0.5) * MS)
        backlog.append((topic, sent + int(skew(topic, k / 100, rng)), arrived))
        if k % 200 < 170:
            times = clocks.arrivals([entry[:2] for entry in backlog], arrived + MS // 10)
            found += [(time - entry[2]) / MS for (_, time), entry in zip(times, backlog, strict=True)]
            backlog = []
    return np.abs(found)


@pytest.mark.parametrize("sensor", [0, 3000, -86_400_000])
@pytest.mark.parametrize("command", [0, 1, -7, 15, -100, 100, 3_600_000])
def test_any_skew_is_taken_out(sensor, command):
    assert errors(lambda topic, *_: MS * (sensor if topic == "y" else command), seconds=6)[10:].max() < 2.5


@pytest.mark.parametrize("drift", [-2e-4, 2e-4])
def test_a_drifting_clock_is_followed(drift):
    assert errors(lambda topic, now, _: (topic == "u") * (1 + drift * now) * 1e9, seconds=100).max() < 3


@pytest.mark.parametrize("step", [-5e9, 5e9])
def test_a_clock_that_is_set_is_followed(step):
    found = errors(lambda topic, now, _: (topic == "u" and now > 4.5) * step)
    assert np.median(found[450:1500]) < 1
    assert found[1600:].max() < 2.5


def test_two_computers_on_one_topic_are_placed_when_they_are_taken():
    found = errors(lambda topic, _, rng: (topic == "u") * rng.choice([0, -2e9]))
    assert np.percentile(found, 90) < 1


def test_the_first_command_of_all_keeps_its_place_in_a_backlog():
    clocks = SenderClocks(START)
    sources = [("u", START + 25 * MS), *(("y", START + k * 10 * MS) for k in range(1, 9))]
    assert clocks.arrivals(sources, START + 90 * MS) == [(source, source) for _, source in sources]


def test_with_no_source_timestamp_a_message_arrives_when_it_is_taken():
    assert SenderClocks(START).arrivals([("u", 0)], START + MS) == [(START + MS, START + MS)]


@pytest.mark.parametrize("skew", [0, 3_600_000])
def test_a_topic_that_is_only_ever_taken_from_a_backlog_keeps_the_order_of_sending(skew):
    """On a busy computer the first message of each burst is taken at once, and the others 6 ms later."""
    clocks = SenderClocks(START)
    for burst in range(1, 20):
        start = START + burst * 50 * MS
        clocks.arrivals([("y", start + skew * MS)], start + MS // 4)
        sources = [("yu"[k % 2], start + skew * MS + k * MS // 10) for k in range(1, 40)]
        keys = [key for key, _ in clocks.arrivals(sources, start + 10 * MS)]
        assert keys == sorted(keys)
