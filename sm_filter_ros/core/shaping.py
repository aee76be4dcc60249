"""Running the nonlinear stages. kernel/shaping.c is the same step in C, so a change is made in both."""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array
from sm_filter_ros.core.rules import LONGEST_STEP
from sm_filter_ros.model.shaping import FAR, KINDS, Shaping, Stage

_PARAMETERS = 11  # room for any kind's, in the packed array
_CODES = {kind: code for code, kind in enumerate(KINDS)}

Numbers = Sequence[float]
Pair = tuple[float, float]


def _clip(value: float, limit: float) -> float:
    return min(max(value, -limit), limit)


def _shrink(value: float, amount: float) -> float:
    return value - _clip(value, amount)


def _curve(p: Numbers, x: float) -> float:
    band, shift, jump, reverse, power, softness, floor, ceiling = p
    x = min(max(x, floor), ceiling) - shift
    if abs(x) <= band:
        return 0.0
    size = abs(x) - (1 - jump) * band
    near = min(size, 1.0)  # beyond the log's range, the curve goes on straight
    size = math.pow(near, power) / (1 + softness * near * near) * (1 + power * (size - near))
    return size if x > 0 else -reverse * size


def _ramp(p: Numbers, now: float, x: float, time: float) -> float:
    if now * (x - now) < 0:
        stop = x if now * x > 0 else 0.0
        needed = abs(stop - now) / (p[0] * p[1])
        if needed >= time:
            return now + _clip(stop - now, p[0] * p[1] * time)
        now, time = stop, time - needed
    return x if abs(x - now) <= p[0] * time else now + _clip(x - now, p[0] * time)


# A kind with a memory maps (parameters, state, source, second source, time) to the next state, and its
# output is the state's first number. The state is None before the first command.


def _slew(p: Numbers, state: Pair | None, x: float, _: float, time: float) -> Pair:
    now = x if state is None else state[0]
    return min(max(x, now - p[0] * p[1] * time), now + p[0] * time), 0.0


def _ramped(p: Numbers, state: Pair | None, x: float, _: float, time: float) -> Pair:
    return (x if state is None else _ramp(p, state[0], x, time)), 0.0


def _backlash(p: Numbers, state: Pair | None, x: float, _: float, time: float) -> Pair:
    return (x if state is None else min(max(state[0], x - p[0]), x + p[0])), 0.0


def _wheels(p: Numbers, state: Pair | None, x: float, other: float, time: float) -> Pair:
    turn = _clip(p[2] * other, FAR)
    if state is None:
        return x, turn
    left, right = _ramp(p, state[0] - state[1], x - turn, time), _ramp(p, state[0] + state[1], x + turn, time)
    return (right + left) / 2, (right - left) / 2


def _motor(p: Numbers, state: Pair | None, x: float, _: float, time: float) -> Pair:
    rate, drag, friction, limit, feedback, load = p
    square = (1 - feedback) * drag
    if state is None:
        force = _shrink(_clip(x, limit / max(1 - feedback, 1 / FAR)) + load, friction)
        below = 1 - square + math.sqrt((1 - square) ** 2 + 4 * square * abs(force))
        return (2 * force / below if force else 0.0), 0.0
    v, h = state[0], rate * time / 2
    for _ in range(2):
        force = _clip(x - feedback * v, limit) + load - (1 - feedback - square + square * abs(v)) * v
        step = h / (1 + h * ((1 - square) / 2 + square * abs(v)))
        v = _clip(_shrink(v + step * force, step * friction), FAR)
    return v, 0.0


def _joint(p: Numbers, state: Pair | None, x: float, _: float, time: float) -> Pair:
    frequency, damping, servo, reach, limit, friction, drag, weight, turn, phase, speed = p
    if state is None:
        q, v = (x if servo else math.asin(_clip(turn * x, 0.9)) / turn), 0.0
    else:
        q, v = state[::-1] if speed else state
        h, level = frequency * time / 4, math.sin(phase)
        for _ in range(4):
            q += h * v / 2
            force = _clip(_clip(x - servo * q, reach) - 2 * damping * v, limit) - drag * v * abs(v)
            if weight:
                force -= weight * (math.sin(turn * q + phase) - level) / turn
            step = h / (1 + h * (damping + drag * abs(v)))
            v = _clip(_shrink(v + step * force, step * friction), FAR)
            q = _clip(q + h * v / 2, FAR)
    return (v, q) if speed else (q, v)


_ADVANCE: dict[str, Callable[[Numbers, Pair | None, float, float, float], Pair]] = {
    "curve": lambda p, state, x, other, time: (_curve(p, x), 0.0),
    "slew": _slew,
    "ramp": _ramped,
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
        self._states: list[Pair | None] = [None] * len(self.shaping.stages)
        self._held: list[Pair | None] = [None] * len(self.shaping.stages)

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
        p, known = self._parameters[i], math.isfinite(first) and math.isfinite(second)
        if stage.kind == "product":
            product = (first - p[0]) * (second - p[1])
            return product if math.isfinite(product) else math.nan
        if known:
            self._held[i] = _clip((first - stage.centre) / stage.scale, FAR), second
        if (held := self._held[i]) is None:
            return math.nan
        state = self._states[i] = _ADVANCE[stage.kind](p, self._states[i], *held, time)
        return stage.centre + stage.scale * state[0] if known else math.nan


def packed_stage(kind: str, sources: Sequence[int], centre: float, scale: float, p: Numbers) -> list[float]:
    """A stage's part of `pack`."""
    return [_CODES[kind], sources[0], sources[-1], centre, scale, *p, *[0.0] * (_PARAMETERS - len(p))]


def pack(shaping: Shaping) -> Array:
    """The array that the kernel's `shaping_init` reads."""
    numbers: list[float] = [shaping.commands, len(shaping.stages), len(shaping.outputs), *shaping.outputs]
    for stage in shaping.stages:
        numbers += packed_stage(stage.kind, stage.sources, stage.centre, stage.scale, list(stage.parameters))
    return np.array(numbers, float)
