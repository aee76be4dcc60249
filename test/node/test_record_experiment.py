"""The recorder's schedule and settling time, on simulated time."""

import math
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.signal import cont2discrete, lfilter, tf2ss

from sm_filter_ros import fit
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.node.recorder.experiment import Experiment, usual_duration
from sm_filter_ros.node.recorder.kinds import Kind
from sm_filter_ros.node.recorder.schedule import REACH, Range, excursions
from sm_filter_ros.node.recorder.settling import estimates

SPEED = Range(low=-0.3, high=0.3, rest=0.0, kind=Kind.VELOCITY)
TURN = Range(low=-1.5, high=1.5, rest=0.0, kind=Kind.VELOCITY)


def lag(settling, gain=1.0):
    return [gain], [settling / 4, 1]


def drive(ranges, plants, duration, *, period=0.02, noise=0.02, seed=0, delay=0, offset=0.0):
    """Each input drives a plant of its own, given as a transfer function."""
    experiment = Experiment(ranges, [period] * len(plants), duration, seed)
    random = np.random.default_rng(seed)
    systems = [cont2discrete(tf2ss(*plant), period)[:3] for plant in plants]
    states = [np.zeros(len(a)) for a, _, _ in systems]
    u, y, z = [np.array([each.rest for each in ranges])] * delay, [], []
    while True:
        time = len(y) * period
        z.append([(c @ x)[0] for (_, _, c), x in zip(systems, states, strict=True)])
        y.append(z[-1] + random.normal(offset, noise, len(plants)))
        for output, value in enumerate(y[-1]):
            experiment.observe(output, time, value)
        if (values := experiment.command(time)) is None:
            u, y, z = np.array(u[delay:]), np.array(y[:-1]), np.array(z[:-1])
            responses = {j: probe.slowest for j, probe in experiment.probes.items()}
            return SimpleNamespace(u=u, y=y, z=z, responses=responses, period=period)
        experiment.note_sent(time, values)
        u.append(values)
        states = [
            a @ x + b[:, 0] * v for (a, b, _), x, v in zip(systems, states, u[-1 - delay], strict=False)
        ]


def distances(speed, yaw_rate, period):
    return np.abs(np.cumsum(speed * np.exp(1j * np.cumsum(yaw_rate) * period)) * period)


@pytest.mark.parametrize(("seed", "period"), [(0, 0.02), (1, 0.05)])
def test_45_seconds_on_a_quick_base_give_a_good_fit_within_a_metre(seed, period):
    run = drive([SPEED], [lag(0.5)], 45, period=period, seed=seed)
    assert fit(run.u, run.y, period=period, jobs=1).channels[0].findings.verdict == "good"
    assert distances(run.z[:, 0], 0, period).max() < 1
    assert (run.u.min(), run.u.max()) == (-0.3, 0.3)
    assert np.abs(run.u[: round(3 / period)]).max() == 0.075


@pytest.mark.parametrize(
    ("plant", "delay", "settling", "duration", "period"),
    [
        (lag(0.5), 0, 0.5, 30, 0.02),
        (lag(3, gain=-2), 0, 3, 60, 0.05),
        (lag(0.5), 10, 1.0, 30, 0.05),
        (([36], [1, 4, 36]), 0, 2, 60, 0.05),
        (lag(300, gain=5), 10, 320, 6000, 2.0),
    ],
)
def test_the_settling_time_is_found(plant, delay, settling, duration, period):
    wide = Range(low=-1, high=1, rest=0)
    found = drive([wide], [plant], duration, period=period, delay=delay, offset=20).responses[0]
    assert not found.integrates
    assert found.settling == pytest.approx(settling, rel=0.35)


@pytest.mark.parametrize("kind", [Kind.VELOCITY, Kind.UNKNOWN])
def test_an_output_that_integrates_is_brought_back(kind):
    own = Range(low=-0.3, high=0.3, rest=0, kind=kind)
    run = drive([own], [([1], [0.125, 1, 0])], 120, period=0.05, noise=0.002)
    assert run.responses[0].integrates
    assert np.abs(run.z).max() < 0.75
    assert abs(run.z[-1, 0]) < 0.15


@pytest.mark.parametrize(("plant", "duration"), [(lag(8), 150), (lag(1, gain=1e-9), 150)])
def test_a_slow_base_or_a_wrong_sensor_takes_it_no_further(plant, duration):
    run = drive([SPEED], [plant], duration, period=0.05, noise=0.005)
    assert (run.responses[0] is None) == (plant[0] == [1e-9])
    assert distances(run.u[:, 0], 0, run.period).max() < 0.8


def test_each_input_is_stepped_at_its_own_pace():
    wide = Range(low=-1, high=1, rest=0)
    run = drive([wide, wide], [lag(0.5), lag(2)], 120, period=0.05)
    assert [each.settling for each in run.responses.values()] == pytest.approx([0.5, 2], rel=0.35)
    quick, slow = np.count_nonzero(np.diff(run.u, axis=0), axis=0)
    assert quick > 2 * slow > 60
    assert abs(np.corrcoef(run.u.T)[0, 1]) < 0.1


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("low", [-0.3, -0.1, -0.01])
def test_a_base_that_turns_stays_within_a_metre_for_ten_minutes(seed, low):
    ranges = [Range(low=low, high=0.3, rest=0, kind=Kind.VELOCITY), TURN]
    holds = list(excursions(ranges, [0.5, 0.8], [REACH] * 2, 600, np.random.default_rng(seed)))
    values, seconds = np.array([hold.values for hold in holds]), np.array([hold.seconds for hold in holds])
    assert seconds.sum() == pytest.approx(600, abs=0.2)
    assert seconds @ values == pytest.approx([0, 0], abs=1e-9)
    u = values[np.searchsorted(np.cumsum(seconds), np.arange(0, 599, 0.002))]
    speed, yaw_rate = (
        lfilter([gain * (1 - pole)], [1, -pole], column)
        for column, gain, pole in zip(u.T, (1.1, 0.7), np.exp(-0.008 / np.array([0.5, 0.8])), strict=True)
    )
    assert distances(speed, yaw_rate, 0.002).max() < 1


@pytest.mark.parametrize("seed", range(12))
def test_any_ranges_are_kept_to_from_first_to_last(seed):
    random = np.random.default_rng(seed)
    ends = np.sort(random.choice([-50, -1, -0.01, 0, 0.2, 0.7, 1500], (3, 2)), axis=1)
    ends[0] = [(0.2, 0.7), (0, 1), (-1, -0.01), (-0.01, 1500)][seed % 4]
    kind = Kind.UNKNOWN if seed % 3 else Kind.VELOCITY
    ranges = [Range(low=low, high=high, rest=0, kind=kind) for low, high in ends]
    duration = [0.01, 1, 20][seed // 4]
    run = drive(ranges, [lag(0.5)], duration, period=0.05, seed=seed)
    assert len(run.u) == math.ceil(duration / 0.05)
    assert np.all((ends[:, 0] <= run.u) & (run.u <= ends[:, 1]))
    assert run.u[0].tolist() == [each.start for each in ranges]


def test_a_range_away_from_rest_is_probed_from_its_near_end_and_covered():
    run = drive([Range(low=0.4, high=0.8, rest=0)], [lag(1)], 45, noise=0.01)
    assert run.u[:150].max() == pytest.approx(0.5)
    assert run.responses[0].settling == pytest.approx(1, rel=0.35)
    assert (run.u.min(), run.u.max()) == pytest.approx((0.4, 0.8))


@pytest.mark.parametrize("values", [np.ones(100), np.arange(5.0), np.zeros(0)])
def test_a_stuck_or_slow_sensor_gives_no_estimate(values):
    assert list(estimates(np.arange(len(values)) / 10, values, [(0.2, 1.0)])) == []


def test_a_range_without_zero_needs_a_rest_value():
    with pytest.raises(SmFilterError, match="--rest"):
        Range.checked("u", 1, 2, None)
    assert Range.checked("u", 1, 2, 0.0).rest == Range.checked("u", 0, 2, None).rest == 0


def test_the_usual_duration_is_2000_samples_within_limits():
    assert [usual_duration(period) for period in (0.001, 0.0501, 10)] == [60, 100, 600]
