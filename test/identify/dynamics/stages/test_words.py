from sm_filter_ros.identify.dynamics.stages.words import describe
from sm_filter_ros.model.shaping import Shaping, Stage


def test_it_speaks_in_the_robots_units():
    ramp = Stage.of("ramp", 0, scale=0.5, rate=0.024, ratio=2)
    band = Stage.of("curve", 1, scale=250, band=0.25, shift=0.03)
    car = Shaping(commands=2, stages=(ramp, band, Stage.of("product", 2, 3, second=-4)), outputs=(4,))
    assert describe(car, ["speed", "pwm"], 0.02) == [
        "speed: accelerates at up to 0.6 a second and brakes at 1.2",
        "pwm: no motion between −55 and 70",
        "the output follows speed times (pwm + 4)",
    ]
    assert describe(Shaping.identity(2), ["speed", "pwm"], 0.02) == []


def test_a_threshold_behind_a_curve_is_given_as_a_command():
    stages = (Stage.of("curve", 0, reverse=0.5), Stage.of("motor", 1, rate=0.1, friction=0.2))
    lines = describe(Shaping(commands=1, stages=stages, outputs=(2,)), ["u"], 0.1)
    assert lines[-1] == "u: dry friction: from rest, no motion between −0.4 and 0.2"
