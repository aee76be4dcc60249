"""Running the nonlinear stages, as in kernel/shaping.c: docs/nonlinear.md.

A stage works on its source less its centre, over its scale, and time is in samples. model/shaping.py has each
kind's parameters, in the order in which they are unpacked here.
"""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array
from sm_filter_ros.core.rules import JOINT_STEPS, LONGEST_STEP, MOTOR_STEPS, STEEPEST_REST
from sm_filter_ros.model.shaping import FAR, Shaping, Stage

Numbers = Sequence[float]


class Sources(NamedTuple):
    """A stage's latest known sources. Only `wheels` has a second."""

    first: float
    second: float


class StageState(NamedTuple):
    """It is None before the first command, and a stage then starts as if that had always been held."""

    output: float
    inner: float = 0.0


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def _shrink(value: float, amount: float) -> float:
    """What dry friction leaves of a value."""
    return value - _clip(value, amount)


def _ramped(now: float, goal: float, rate: float, ratio: float, time: float) -> float:
    """At `rate` away from zero, and at `ratio` times that towards it."""
    is_braking = now * (goal - now) < 0
    if is_braking:
        stop = goal if now * goal > 0 else 0.0
        needed = abs(stop - now) / (rate * ratio)
        if needed >= time:
            return now + _clip(stop - now, rate * ratio * time)
        now, time = stop, time - needed
    return goal if abs(goal - now) <= rate * time else now + _clip(goal - now, rate * time)


def _curve(parameters: Numbers, _: StageState | None, sources: Sources, time: float) -> StageState:
    band, shift, jump, reverse, power, softness, floor, ceiling = parameters
    x = min(max(sources.first, floor), ceiling) - shift
    if abs(x) <= band:
        return StageState(0.0)
    size = abs(x) - (1 - jump) * band
    near = min(size, 1.0)  # beyond the log's range, the curve goes on straight
    size = math.pow(near, power) / (1 + softness * near * near) * (1 + power * (size - near))
    return StageState(size if x > 0 else -reverse * size)


def _slew(parameters: Numbers, state: StageState | None, sources: Sources, time: float) -> StageState:
    rate, ratio = parameters
    if state is None:
        return StageState(sources.first)
    return StageState(min(max(sources.first, state.output - rate * ratio * time), state.output + rate * time))


def _ramp(parameters: Numbers, state: StageState | None, sources: Sources, time: float) -> StageState:
    rate, ratio = parameters
    return StageState(
        sources.first if state is None else _ramped(state.output, sources.first, rate, ratio, time)
    )


def _backlash(parameters: Numbers, state: StageState | None, sources: Sources, time: float) -> StageState:
    (play,), x = parameters, sources.first
    return StageState(x if state is None else min(max(state.output, x - play), x + play))


def _wheels(parameters: Numbers, state: StageState | None, sources: Sources, time: float) -> StageState:
    """The output is the wheels' mean speed, and the inner state half their difference."""
    rate, ratio, track = parameters
    forward, turn = sources.first, _clip(track * sources.second, FAR)
    if state is None:
        return StageState(forward, turn)
    left = _ramped(state.output - state.inner, forward - turn, rate, ratio, time)
    right = _ramped(state.output + state.inner, forward + turn, rate, ratio, time)
    return StageState((right + left) / 2, (right - left) / 2)


def _motor(parameters: Numbers, state: StageState | None, sources: Sources, time: float) -> StageState:
    """A speed under a limited drive, a load, linear and square-law drag, and dry friction."""
    rate, drag, friction, limit, feedback, load = parameters
    square_drag = (1 - feedback) * drag
    if state is None:  # the speed at which the forces balance
        force = _shrink(_clip(sources.first, limit / max(1 - feedback, 1 / FAR)) + load, friction)
        divisor = 1 - square_drag + math.sqrt((1 - square_drag) ** 2 + 4 * square_drag * abs(force))
        return StageState(2 * force / divisor if force else 0.0)
    speed, duration = state.output, rate * time / MOTOR_STEPS
    for _ in range(MOTOR_STEPS):
        resistance = (1 - feedback - square_drag + square_drag * abs(speed)) * speed
        force = _clip(sources.first - feedback * speed, limit) + load - resistance
        step = duration / (1 + duration * ((1 - square_drag) / 2 + square_drag * abs(speed)))  # half implicit
        speed = _clip(_shrink(speed + step * force, step * friction), FAR)
    return StageState(speed)


def _joint(parameters: Numbers, state: StageState | None, sources: Sources, time: float) -> StageState:
    """A position under a servo or a torque, by leapfrog steps. Output and inner state may swap."""
    frequency, damping, servo, reach, limit, friction, drag, weight, turn, phase, gives_speed = parameters
    if state is None:
        position = sources.first if servo else math.asin(_clip(turn * sources.first, STEEPEST_REST)) / turn
        speed = 0.0
    else:
        position, speed = state[::-1] if gives_speed else state
        duration = frequency * time / JOINT_STEPS
        for _ in range(JOINT_STEPS):
            position += duration * speed / 2
            drive = _clip(_clip(sources.first - servo * position, reach) - 2 * damping * speed, limit)
            gravity = weight * (math.sin(turn * position + phase) - math.sin(phase)) / turn
            force = drive - drag * speed * abs(speed) - gravity
            step = duration / (1 + duration * (damping + drag * abs(speed)))  # half implicit
            speed = _clip(_shrink(speed + step * force, step * friction), FAR)
            position = _clip(position + duration * speed / 2, FAR)
    return StageState(speed, position) if gives_speed else StageState(position, speed)


_NEXT_STATE: dict[str, Callable[[Numbers, StageState | None, Sources, float], StageState]] = {
    "curve": _curve,
    "slew": _slew,
    "ramp": _ramp,
    "backlash": _backlash,
    "motor": _motor,
    "joint": _joint,
    "wheels": _wheels,
}


class Shaper:
    """The stages' state, in plain Python."""

    def __init__(self, shaping: Shaping) -> None:
        self.shaping = shaping
        self._parameters = [stage.parameters.tolist() for stage in shaping.stages]
        self.reset()

    def reset(self) -> None:
        """Forget the commands so far."""
        self._states: list[StageState | None] = [None] * len(self.shaping.stages)
        self._held: list[Sources | None] = [None] * len(self.shaping.stages)

    def step(self, u: ArrayLike, elapsed: float = 1.0) -> Array:
        """The effective inputs for an interval of `elapsed` periods, in which the command `u` acted.

        Those that depend on an unknown command are NaN. Meanwhile the stages go on with the last known one.
        """
        signals = np.asarray(u, float).reshape(self.shaping.commands).tolist()
        time = min(elapsed, LONGEST_STEP) if elapsed > 0 else 0.0
        for i, stage in enumerate(self.shaping.stages):
            signals.append(
                self._advance(i, stage, signals[stage.sources[0]], signals[stage.sources[-1]], time)
            )
        return np.array([signals[output] for output in self.shaping.outputs])

    def _advance(self, i: int, stage: Stage, first: float, second: float, time: float) -> float:
        parameters, known = self._parameters[i], math.isfinite(first) and math.isfinite(second)
        if stage.kind == "product":
            product = (first - parameters[0]) * (second - parameters[1])
            return product if math.isfinite(product) else math.nan
        if known:
            self._held[i] = Sources(_clip((first - stage.centre) / stage.scale, FAR), second)
        if (held := self._held[i]) is None:
            return math.nan
        state = self._states[i] = _NEXT_STATE[stage.kind](parameters, self._states[i], held, time)
        return stage.centre + stage.scale * state.output if known else math.nan
