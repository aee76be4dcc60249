"""The rule for trusting stamps, and that a second sensor is held to it as the first is."""

import pytest

from sm_filter_ros.signals.clocks import ClockTrust
from sm_filter_ros.signals.sampler import Sampler, Sampling

T, START = 50_000_000, 10**18
EVIDENCE = {
    "+": ClockTrust.confirm,
    "?": lambda trust: trust.doubt("slight", gross=False),
    "!": lambda trust: trust.doubt("gross", gross=True),
    "0": lambda trust: trust.reject("zero"),
    ">": lambda trust: trust.recheck(advanced=True),
    "=": lambda trust: trust.recheck(advanced=False),
}


@pytest.mark.parametrize(
    ("history", "fault"),
    [
        ("??+??", None),
        ("???", "slight"),
        ("???!", "slight"),
        ("???++", "slight"),
        ("???+++", None),
        ("!", "gross"),
        ("!+", None),
        ("!" * 50 + "+" * 9, "gross"),
        ("!" * 50 + "+" * 10, None),
        ("0" + ">" * 9 + "=" + ">" * 9, "zero"),
        ("0" + ">" * 10, None),
    ],
)
def test_patience(history, fault):
    trust = ClockTrust()
    for sign in history:
        EVIDENCE[sign](trust)
    assert trust.fault == fault


@pytest.mark.parametrize(("sharing", "trusted_from"), [(5, 0), (6, 35)])
def test_stamps_that_stand_still_are_judged_alike_for_each_sensor(sharing, trusted_from):
    alone = Sampler(T / 1e9, 0, 1, Sampling(), max_gap=20)
    joined = Sampler(T / 1e9, 0, 1, Sampling(), max_gap=20, sensors=[0, 0])
    first, second = [], []
    for k in range(50):
        now = START + k * T
        stamp = START + 20 * T if k in range(20, 20 + sharing) else now
        alone.measure(now, stamp, [0.0])
        joined.other(1, now, stamp, 0.0)
        joined.measure(now, now, [0.0])
        first.append(alone.timeline.stamped)
        second.append(joined.joiner._others[1].stamped)
    assert first == second == [k not in range(25, trusted_from) for k in range(50)]
