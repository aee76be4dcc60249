"""The kernel in single precision against itself in double, and what `export` refuses."""

import math
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest

from sm_filter_ros import Model, SmFilterError, Status, fit
from sm_filter_ros.cli.main import main
from sm_filter_ros.core.figures import Options
from sm_filter_ros.core.members import CALM
from sm_filter_ros.core.step import Stepper, StepRequest
from sm_filter_ros.export import trial

NOISE = 0.002


@pytest.fixture(scope="module")
def joint(drive):
    u, speed = drive(1)
    position = 0.02 * np.cumsum(speed) + np.random.default_rng(0).normal(0, NOISE, len(u))
    return fit(np.roll(u, -1), position, period=0.02)


def scores(model, u, y, z, options, turn=0.0):
    """Error, misses and half-width, in double precision and then in single."""
    for single in (False, True):
        result = trial.run(model, u, y, options, single=single)
        estimate, lower, upper = result.figures[:3, 100:, 0]
        truth = z[100:] + (turn and turn * np.round((estimate - z[100:]) / turn))
        good = result.status[100:, 0] == Status.OK
        assert good.mean() > 0.99
        yield (
            np.sqrt(np.mean((estimate - truth) ** 2)),
            np.sum(good & ((truth < lower) | (truth > upper))),
            np.median(upper - lower),
        )


def assert_no_worse(double, single):
    assert single[0] <= 1.05 * double[0] and single[1] <= double[1] and single[2] <= 1.1 * double[2]


def test_a_disturbed_joint_gets_no_poles_in_place_of_its_disturbance(joint):
    """Each would cost a microcontroller time and precision."""
    assert len(joint.channels[0].tracker.signal) == 2


@pytest.mark.parametrize("adapt", [True, False])
@pytest.mark.parametrize("origin", [0, 300, -1000])
def test_a_position_far_from_the_origin(origin, adapt, joint, drive):
    u, speed = drive(2, 8000)
    z = origin + 0.02 * np.cumsum(speed)
    y = z + np.random.default_rng(1).normal(0, NOISE, len(z))
    assert_no_worse(*scores(joint, u, y, z, Options(adapt=adapt)))


def test_a_wheel_that_turns_for_ever(joint, drive):
    """Unwrapped, it ends where a float's step is the size of the noise."""
    channel, (u, speed) = joint.channels[0], drive(2, 150_000)
    u, z = u + 10, 0.02 * np.cumsum(speed + 10 * (1 - 0.9 ** np.arange(1, len(u) + 1)))
    model = Model((replace(channel, sensor=replace(channel.sensor, turn=2 * np.pi, lowest=-np.pi)),))
    y = (z + np.random.default_rng(1).normal(0, NOISE, len(z)) + np.pi) % (2 * np.pi) - np.pi
    assert np.spacing(np.float32(z[-1])) > 0.9 * NOISE
    assert_no_worse(*scores(model, u, y, z, Options(local=False), 2 * np.pi))


def test_the_trial_scores_an_output_that_wraps_in_its_own_turn(joint):
    """Whole turns of error would make any two precisions look alike."""
    channel = joint.channels[0]
    channel = replace(channel, sensor=replace(channel.sensor, turn=0.5, lowest=-0.25))
    trial.check_single_precision(Model((channel,)), local=False, adapt=True, rates=False)
    too_fine = replace(finer(channel, 1e-4), level=0.0)
    with pytest.raises(SmFilterError, match="in a simulation"):
        trial.check_single_precision(Model((too_fine,)), local=False, adapt=True, rates=False)


def test_a_speed_whose_plant_changes_and_whose_sensor_spikes(speed_model, drive):
    u, z = drive(2, 8000)
    z[4000:] *= 0.7
    y = z + np.random.default_rng(1).normal(0, 0.02, len(z)) + 1e6 * (np.arange(8000) % 500 == 499)
    double, single = scores(speed_model, u, y, z, Options())
    assert_no_worse(double, single)


@pytest.mark.parametrize("name", ["format-1", "format-2", "format-3", "format-3-rate"])
def test_ordinary_models_pass_their_trial(name, fixtures):
    trial.check_single_precision(
        Model.load(fixtures / f"{name}.smf"), local=True, adapt=True, rates=name != "format-1"
    )


def finer(channel, factor):
    tracker = replace(
        channel.tracker, noise=channel.tracker.noise * factor**2, process=channel.tracker.process * factor**2
    )
    return replace(channel, tracker=tracker, hindsight=None)


REFUSED = {
    "nearer origin": lambda channel: replace(channel, level=5e6),
    "other units": lambda channel: finer(channel, 1e-9),
    "wraps with it": lambda channel: replace(channel, input_turns=(360.0,)),
    "in a simulation": lambda channel: replace(finer(channel, 1e-5), level=0.0),
}


@pytest.mark.parametrize("reason", REFUSED)
def test_a_model_that_it_cannot_hold_is_refused_with_the_reason(reason, joint, tmp_path, capsys):
    Model((REFUSED[reason](joint.channels[0]),)).save(tmp_path / "model.smf")
    arguments = ["export", str(tmp_path / "model.smf"), "-o", str(tmp_path / "out"), "--name", "joint"]
    assert main([*arguments, "--float32"]) == 1 and not (tmp_path / "out").exists()
    assert reason in capsys.readouterr().err and main(arguments) == 0


def test_no_doubt_about_the_level_adds_up_in_the_plants_state(joint, drive):
    """Over millions of steps it would swamp the digits of all else."""
    stepper, (u, speed) = Stepper(joint.channels[0], Counter()), drive(2, 50)
    for command, position in zip(u, 0.02 * np.cumsum(speed), strict=True):
        stepper.step(np.array([command]), np.array([position]), StepRequest(1.0, 0.0, Options(), math.inf))
    bank = stepper.past.bank
    level, of_one_step = bank.tracker.signal, bank.design.disturbance[:2, :2]
    assert level @ bank.covariances[CALM, :2, :2] @ level <= 1.01 * level @ of_one_step @ level
