"""Each structure is found with the robot's own numbers, and a linear plant gets none."""

import re
import runpy
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros.core import backend
from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.identify.dynamics.stages.search import find_shaping
from sm_filter_ros.identify.dynamics.stages.words import describe

HERE = Path(__file__).resolve().parent
ROBOTS = runpy.run_path(str(HERE / "robots.py"))
record, PERIOD = ROBOTS["record"], ROBOTS["PERIOD"]
random_case = runpy.run_path(str(HERE.parents[3] / "benchmarks" / "random_plants.py"))["random_case"]

RAMP = "accelerates at up to # a second and brakes at #", [0.6, 1.2]
BAND = "no motion between # and #", [-55, 70]
FRICTION = "dry friction: from rest, no motion between # and #", [-0.2, 0.2]
PENDULUM = "pendulum, once in # s; a command of about #", [1.26, 25]
POSITION = {"position": True}
CASES = [
    ("smoothed_base", {}, [RAMP]),
    ("smoothed_base", {"position": True, "delay": 3}, [RAMP]),
    ("smoothed_base", {"noise": 0.0}, [RAMP]),
    ("lift", {}, [("rises at up to # a second and falls at #", [0.8, 2])]),
    ("pwm_motor", {"delay": 6}, [BAND]),
    ("pwm_motor", POSITION, [BAND]),
    ("stalling_motor", {}, [("no motion between # and #, and it starts with a jump", [-60, 60])]),
    ("speed_controller", {}, [("in reverse is #", [0.6]), ("no motion between 14# and 15#", [70, 60])]),
    ("saturating", {}, [("saturates below # and above #", [-0.5, 0.7])]),
    ("thruster", {}, [("in reverse is #", [0.6]), ("power #", [2]), ("drag is # %", [90])]),
    ("rubbing_wheel", POSITION, [FRICTION]),
    ("coasting_cart", {}, [("no motion between # and #", [-0.133, 0.133]), ("drag is # %", [100])]),
    ("end_stops", {}, [("lag of #", [0.3]), ("saturates below # and above #", [-0.5, 0.6])]),
    ("weak_speed_loop", {}, [("from rest, changes at up to # a second", [2.7])]),
    ("pendulum", POSITION, [PENDULUM]),
    ("pendulum", {"delay": 4}, [PENDULUM]),
    ("servo", POSITION, [("at up to # a second", [2])]),
    ("weak_servo", POSITION, [("accelerates at up to # a second squared", [15])]),
    ("heavy_arm", POSITION, [("gravity.* up to # off", [0.45])]),
    ("loose_gear", {}, [("backlash.* first #", [0.2])]),
    ("truck", {}, [("a: changes at up to #", [1.5]), ("b: .* lag of #", [0.12]), ("follows a times b", [])]),
    ("skid_steer", {}, [("± # times b, accelerates at up to #", [0.3, 1.5])]),
]


def check(shaping, *findings, names="ab"):
    text = "\n".join(describe(shaping, names, PERIOD))
    for pattern, numbers in findings:
        match = re.search(pattern.replace("#", r"(−?[\d.]+)"), text)
        assert match, text
        assert [float(n.replace("−", "-")) for n in match.groups()] == pytest.approx(numbers, rel=0.12), text


@pytest.mark.parametrize(("robot", "options", "findings"), CASES, ids=[f"{c[0]} {c[1]}" for c in CASES])
def test_it_finds_the_robots_own_numbers(robot, options, findings):
    u, y, _ = record(robot, 1, 3000, **options)
    shaping = find_shaping(u, y)
    check(shaping, *findings)
    assert len(shaping.outputs) == (1 if robot == "truck" else u.shape[1])


def test_gaps_spikes_and_drift_change_nothing():
    (u, y, _), rng = record("smoothed_base", 2), np.random.default_rng(0)
    y += np.cumsum(rng.normal(0, 0.001, len(y)))
    y[rng.random(len(y)) < 0.1], y[1000:1300] = np.nan, np.nan
    y[rng.integers(0, len(y), 30)] += 3
    u[rng.integers(0, len(y), 20)], u[777], y[2000] = np.nan, 1e6, 1e50
    check(find_shaping(u, y), RAMP)


def test_a_sensor_at_half_the_rate():
    u, y, _ = record("rubbing_wheel", 2)
    y[::2] = np.nan
    check(find_shaping(u, y), FRICTION)


def test_one_command_among_many_in_a_long_log():
    u, y, _ = record("pwm_motor", 2)
    many = np.repeat(np.random.default_rng(0).uniform(-1, 1, (100, 64)), 40, axis=0)
    many[:, 0], many[:, 1], many[:, 7] = 3, np.nan, u[:, 0]
    shaping = find_shaping(np.tile(many, (3, 1)), np.tile(y, 3))
    check(shaping, BAND, names=[f"u{j}" for j in range(64)])
    assert shaping.outputs == (*range(7), 64, *range(8, 64))


def test_without_the_kernel(monkeypatch):
    u, y, _ = record("loose_gear", 1, 250, noise=0.02)
    compiled = describe(find_shaping(u, y), "a", PERIOD)
    monkeypatch.setattr(backend, "kernel", None)
    assert describe(find_shaping(u, y), "a", PERIOD) == compiled != []


def test_a_start_from_rest_is_forgotten_within_the_settling_time():
    u, y, _ = record("smoothed_base", 1, 2000)
    shaping = find_shaping(u, y)
    assert 25 <= shaping.settling <= 0.5 / 0.6 / PERIOD + 1
    assert shape(shaping, [0] + [0.35] * shaping.settling)[-1] == pytest.approx(0.35)


@pytest.mark.parametrize("seed", range(12))
def test_a_random_linear_plant_gets_none(seed):
    case = random_case(seed, 3000)
    assert find_shaping(case.u, case.y).is_identity


@pytest.mark.parametrize(
    "trouble", ["random walk", "smooth noise", "hum", "rounding", "integrator", "unstable"]
)
def test_nor_does_one_with_disturbances(trouble):
    rng = np.random.default_rng(0)
    u, noise = np.repeat(rng.integers(-1, 2, 100), 30).astype(float), rng.normal(0, 0.05, 3000)
    z = lfilter([0, 0.2], [1, -0.8], u)
    if trouble == "unstable":
        for k in range(len(u) - 1):
            u[k] = 3 * (u[k] - z[k] - noise[k])
            z[k + 1] = 1.05 * z[k] + 0.1 * u[k] + rng.normal(0, 0.003)
    y = {
        "random walk": z + noise + np.cumsum(rng.normal(0, 0.02, 3000)),
        "smooth noise": z + lfilter([1], [1, -0.9], noise),
        "hum": z + noise / 3 + 0.1 * np.sin(0.9 * np.arange(3000)),
        "rounding": np.round(z / 0.3 + 0.3) * 0.3,
        "integrator": np.cumsum(0.1 * (z + 0.3) * rng.normal(1, 0.1, 3000)) + noise,
    }.get(trouble, z + noise)
    assert find_shaping(u[:, None], y).is_identity


@pytest.mark.filterwarnings("error")
def test_nor_does_a_log_with_nothing_in_it():
    u, y, _ = record("pwm_motor", 1, 1000)
    logs = [(u, 0 * y), (0 * u, y), (np.nan * u, y), (u, np.nan * y), (u[:1], y[:1]), (u[:90], y[:90])]
    for commands, output in [*logs, (u, np.arange(1000.0)), (u, np.random.default_rng(0).normal(size=1000))]:
        assert find_shaping(commands, output).is_identity
