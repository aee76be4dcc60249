"""Predictions at 50 Hz from a sensor at 10 Hz, against a plant that is simulated at 50 Hz."""

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Model, Status, fit
from sm_filter_ros.signals.forecast import Forecaster
from sm_filter_ros.signals.live import Pipeline
from sm_filter_ros.signals.names import Signal
from sm_filter_ros.signals.sampler import Sampling

TICK, START, NOISE = 20_000_000, 1000 * 10**9, 0.01
WALL = 1_700_000_000 * 10**9 - START


def drive(ticks, seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.uniform(-0.5, 0.5, ticks), rng.integers(10, 60, ticks))[:ticks]
    z = lfilter([0, 0.1], [1, -0.9], u)
    return u, z + rng.normal(0, NOISE, ticks), z


U, Y, Z = drive(1000, seed=2)


@pytest.fixture(scope="module")
def model():
    u, y, _ = drive(4000, seed=1)
    return fit(u.reshape(-1, 5).mean(axis=1), y[::5], period=0.1, order=1, horizon=6, jobs=1)


class Robot:
    """Feeds a pipeline as the node would. `sensors` has each one's ticks between samples, and of latency."""

    def __init__(self, model, sensors=((5, 0),), *, clock=0, lookahead=0.0, y=Y):
        inputs = [Signal.parse("/u:data")] if model.n_inputs else []
        outputs = [Signal.parse(f"/y{index}:data") for index in range(len(sensors))]
        self.pipeline = Pipeline(model, inputs, outputs, Sampling())
        self.forecaster = Forecaster(self.pipeline, 50, lookahead)
        self.sensors, self.clock, self.y = sensors, clock, y

    def play(self, ticks, *, silent=False, commanded=True):
        """The tick that each prediction is stamped for, and its values."""
        forecasts = []
        for k in ticks:
            now = self.clock + START + k * TICK
            for index, (every, latency) in enumerate(() if silent else self.sensors):
                if (taken := k - latency) >= 0 and taken % every == 0:
                    self.pipeline.take(f"/y{index}", START + taken * TICK, [self.y[taken]], now, True)
            if commanded and self.pipeline.inputs:
                self.pipeline.take("/u", START + k * TICK, [U[k]], now, True)
            self.pipeline.poll(now)
            forecasts += filter(None, [self.forecaster.poll(now), self.forecaster.poll(now + TICK // 2)])
        stamps = np.array([(each.stamp - START) / TICK for each in forecasts])
        return stamps, np.array([each.values for each in forecasts])


def misses(values, z):
    return np.mean((values[:, 3] == Status.OK) & ((z < values[:, 1]) | (z > values[:, 2])))


@pytest.mark.parametrize(("clock", "latency"), [(0, 0), (0, 3), (WALL, 0), (-10 * 10**9, 0)])
def test_the_present_value_follows_the_commands_between_samples(model, clock, latency):
    stamps, values = Robot(model, [(5, latency)], clock=clock).play(range(1000))
    assert stamps.tolist() == list(range(latency, 1000))
    values, z = values[50 - latency :], Z[50:]
    assert not values[:, 3].any() and misses(values, z) < 0.01
    assert np.std(values[:, 0] - z) < 0.5 * NOISE
    assert np.median(values[:, 2] - values[:, 1]) < 6 * NOISE


def test_the_lookahead_is_not_rounded(model):
    stamps, values = Robot(model, lookahead=0.14).play(range(500))
    assert stamps.tolist() == list(range(7, 507))
    held = U[:500] + (Z[:500] - U[:500]) * 0.9**7
    assert np.std((values[:, 0] - held)[50:]) < 0.5 * NOISE


def test_outputs_with_other_periods_and_latencies_are_for_one_moment(model):
    u, y, _ = drive(1600, seed=1)
    quick = fit(u.reshape(-1, 2).mean(axis=1), y[::2], period=0.04, order=1, horizon=6, names=["b"], jobs=1)
    stamps, values = Robot(Model.join([model, quick]), [(5, 4), (2, 0)], clock=WALL).play(range(500))
    assert stamps.tolist() == list(range(500))
    assert values[0, 3] == Status.NO_BOUNDS and not values[50:, [3, 7]].any()
    assert np.std(values[50:, [0, 4]] - Z[50:500, None], axis=0).max() < 0.5 * NOISE


def test_unknown_commands_and_none_at_all_give_bounds_that_hold_between_samples(model):
    alone = fit(None, drive(4000, seed=1)[1][::5], period=0.1, jobs=1)
    between = np.arange(1000) % 5 > 0
    for each in (model, alone):
        stamps, values = Robot(each).play(range(1000), commanded=False)
        assert len(stamps) == 1000 and np.mean(values[:, 3] == Status.OK) > 0.9
        assert misses(values[between], Z[between]) < 0.02


def test_a_silent_sensor_and_a_reset_have_no_bounds_until_the_next_sample(model):
    robot = Robot(model)
    robot.play(range(200))
    stamps, values = robot.play(range(200, 400), silent=True)
    assert stamps.tolist() == list(range(200, 400)) and misses(values, Z[200:400]) == 0
    assert not values[:20, 3].any() and set(values[40:, 3]) == {Status.NO_BOUNDS}
    assert np.isinf(values[40:, 1:3]).all()
    assert not robot.play(range(400, 501))[1][20:, 3].any()
    robot.pipeline.streams[0][1].reset()
    assert robot.play(range(501, 506))[1][:, 3].tolist() == [Status.NO_BOUNDS] * 4 + [Status.WARMING_UP]


def test_a_sample_that_cannot_be_relied_on_passes_its_status_on(model):
    y = Y.copy()
    y[100], y[150] = 50.0, np.inf
    values = Robot(model, y=y).play(range(200))[1]
    assert set(values[100:105, 3]) == {Status.OUTLIER} and set(values[150:155, 3]) == {Status.OUT_OF_RANGE}
    assert np.isinf(values[150:155, :3]).all()


def test_samples_that_come_before_the_simulated_time_do_not_set_the_clock(model):
    robot = Robot(model)
    robot.pipeline.take("/y0", START, [Y[0]], 0, True)
    assert robot.forecaster.poll(0) is None
    assert robot.play(range(1, 50))[0].tolist() == list(range(10, 50))


def test_stamps_wait_out_a_short_step_back_and_follow_a_long_one(model):
    robot = Robot(model)
    robot.play(range(300))
    robot.forecaster.set_back()
    assert robot.play(range(280, 320))[0].tolist() == list(range(300, 320))
    robot.forecaster.set_back()
    stamps, values = robot.play(range(1, 100))
    assert stamps.tolist() == list(range(1, 100))
    assert set(values[:4, 3]) == {Status.NO_BOUNDS} and not values[30:, 3].any()
    assert misses(values, Z[1:100]) == 0
