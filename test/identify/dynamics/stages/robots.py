"""Nonlinear robots from their own equations, finely integrated. None uses the product's stages."""

import math

import numpy as np

PERIOD, SUBSTEPS = 0.02, 5
H = PERIOD / SUBSTEPS


def clip(value, low, high):
    return min(max(value, low), high)


def rubbed(v, friction):
    return v - clip(v, -friction * H, friction * H)


# Each takes the state [speed, position, inner, inner] and the commands, and advances the state by H.


def smoothed_base(s, u):
    braking = s[2] * (u[0] - s[2]) < 0
    s[2] += clip(u[0] - s[2], -H * (1.2 if braking else 0.6), H * (1.2 if braking else 0.6))
    s[0] += H * (s[2] - s[0]) / 0.08


def lift(s, u):
    s[2] += clip(u[0] - s[2], -H * 2.0, H * 0.8)
    s[0] += H * (s[2] - s[0]) / 0.06


def pwm_motor(s, u):
    s[0] += H * (1.5 * (u[0] - clip(u[0], -55, 70)) - s[0]) / 0.15


def stalling_motor(s, u):
    s[0] += H * ((u[0] if abs(u[0]) > 60 else 0) - s[0]) / 0.15


def speed_controller(s, u):
    pulse = u[0] - clip(u[0], 1470, 1560)
    s[0] += H * (pulse * (1 if pulse > 0 else 0.6) - s[0]) / 0.2


def saturating(s, u):
    s[0] += H * (clip(u[0], -0.5, 0.7) - s[0]) / 0.1


def thruster(s, u):
    s[0] += H * (3 * u[0] * abs(u[0]) * (1 if u[0] > 0 else 0.6) - 3 * s[0] * abs(s[0]) - 0.3 * s[0])


def rubbing_wheel(s, u):
    s[0] = rubbed(s[0] + H * (10 * u[0] - 2.5 * s[0]), 2.0)


def coasting_cart(s, u):
    s[0] = rubbed(s[0] + H * (3 * u[0] - 0.5 * s[0] * abs(s[0])), 0.4)


def end_stops(s, u):
    s[2] += H * (u[0] - s[2]) / 0.3
    s[0] = clip(s[2], -0.5, 0.6)


def weak_speed_loop(s, u):
    s[0] += H * (clip(12 * (u[0] - s[0]), -2.5, 2.5) - s[0])


def pendulum(s, u):
    s[0] += H * (u[0] - 25 * math.sin(s[1]) - 2 * s[0])


def servo(s, u):
    s[0] += H * (clip(12 * (u[0] - s[1]), -2, 2) - s[0]) / 0.04


def weak_servo(s, u):
    s[0] += H * clip(100 * (u[0] - s[1]) - 18 * s[0], -15, 15)


def heavy_arm(s, u):
    s[0] += H * (40 * (u[0] - s[1]) - 7 * s[0] - 18 * math.cos(s[1]))


def loose_gear(s, u):
    s[2] = clip(s[2], u[0] - 0.1, u[0] + 0.1)
    s[0] += H * (s[2] - s[0]) / 0.1


def truck(s, u):
    s[2] += clip(u[0] - s[2], -1.5 * H, 1.5 * H)
    s[3] += H * (u[1] - s[3]) / 0.12
    s[0] = s[2] * math.tan(s[3]) / 1.2


def skid_steer(s, u):
    s[2] += clip(u[0] - 0.3 * u[1] - s[2], -1.5 * H, 1.5 * H)
    s[3] += clip(u[0] + 0.3 * u[1] - s[3], -1.5 * H, 1.5 * H)
    s[0] += H * ((s[2] + s[3]) / 2 - s[0]) / 0.05


UNIT = [(-1, 1)]
RANGES = {
    smoothed_base: [(-0.5, 0.5)],
    lift: UNIT,
    pwm_motor: [(-255, 255)],
    stalling_motor: [(-255, 255)],
    speed_controller: [(1100, 1900)],
    saturating: UNIT,
    thruster: UNIT,
    rubbing_wheel: UNIT,
    coasting_cart: UNIT,
    end_stops: UNIT,
    weak_speed_loop: UNIT,
    pendulum: [(-13, 13)],
    servo: UNIT,
    weak_servo: UNIT,
    heavy_arm: [(-2, 2)],
    loose_gear: UNIT,
    truck: [(-1, 2), (-0.6, 0.6)],
    skid_steer: [(-1, 1), (-2, 2)],
}
ROBOTS = {robot.__name__: robot for robot in RANGES}


def record(name, seed, samples=4000, position=False, delay=0, noise=0.1):
    """Commands, measurement and truth. The noise is a share of the truth's spread over 200 samples."""
    robot, rng = ROBOTS[name], np.random.default_rng(seed)
    u = np.column_stack(
        [
            np.repeat(rng.uniform(*ends, samples), rng.integers(15, 90, samples))[:samples]
            for ends in RANGES[robot]
        ]
    )
    rows, state, z = u.tolist(), [0.0] * 4, np.empty(samples)
    for k in range(samples):
        z[k] = state[position]
        for _ in range(SUBSTEPS):
            robot(state, rows[max(k - delay, 0)])
            state[1] += H * state[0]
    spread = np.sqrt(z[: samples // 200 * 200].reshape(-1, 200).var(axis=1).mean())
    return u, z + rng.normal(0, noise * spread, samples), z
