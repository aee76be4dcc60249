"""What the stages say about the robot, in the units of its commands."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import partial
from types import SimpleNamespace

import numpy as np

from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.model.shaping import FAR, Shaping, Stage

_FAINT_FEEDBACK = 0.05

Level = Callable[[float], str]


def describe(shaping: Shaping, input_names: Sequence[str], period: float) -> list[str]:
    """A line for each finding, led by the command's name. Nothing for a linear plant."""
    lines = []
    for stage in shaping.stages:
        names = [input_names[shaping.origins(source)[0]] for source in stage.sources]
        if stage.kind == "product":
            factors = (
                f"({name} {'−' if zero > 0 else '+'} {_number(abs(zero), 4)})" if zero else name
                for name, zero in zip(names, stage.parameters.tolist(), strict=True)
            )
            lines.append(f"the output follows {' times '.join(factors)}")
        else:
            findings = _findings(stage, partial(_level, shaping, stage), names[-1], period)
            lines += [f"{names[0]}: {finding}" for finding in findings]
    return lines


def _number(value: float, digits: int = 2) -> str:
    return f"{float(f'{value:.{digits}g}') + 0.0:g}".replace("-", "−")


def _level(shaping: Shaping, stage: Stage, x: float) -> str:
    """The command that reaches a stage as x, through any curves before it, to a hundredth of its range."""
    value, source = stage.centre + stage.scale * x, stage.sources[0]
    while source >= shaping.commands:
        before = shaping.stages[source - shaping.commands]
        if before.kind == "curve":
            grid = before.centre + before.scale * np.linspace(-1.5, 1.5, 3001)
            alone = Shaping(commands=1, stages=(replace(before, sources=(0,)),), outputs=(1,))
            value = float(grid[np.argmin(np.abs(shape(alone, grid)[:, 0] - value))])
        source = before.sources[0]
    return _number(round(value, 2 - math.floor(math.log10(2 * stage.scale))), 12)


def _findings(stage: Stage, level: Level, partner: str, period: float) -> Iterator[str]:
    p = SimpleNamespace(**stage.values)
    if stage.kind == "curve":
        yield from _curve(p, level)
    elif stage.kind == "motor":
        yield from _motor(p, level, stage.scale / period, period)
    elif stage.kind == "joint":
        yield from _joint(p, stage.scale, p.frequency / period)
    elif stage.kind == "backlash":
        yield f"backlash: after a reversal, the first {_number(2 * p.play * stage.scale)} has no effect"
    else:
        first, second = (_number(p.rate * share * stage.scale / period) for share in (1, p.ratio))
        if stage.kind == "wheels":
            wheel = f"each wheel, at this ± {_number(p.track * stage.scale)} times {partner},"
            yield f"{wheel} accelerates at up to {first} a second and brakes at {second}"
        elif first == second:
            yield f"changes at up to {first} a second"
        elif stage.kind == "ramp":
            yield f"accelerates at up to {first} a second and brakes at {second}"
        else:
            yield f"rises at up to {first} a second and falls at {second}"


def _curve(p: SimpleNamespace, level: Level) -> Iterator[str]:
    if p.band:
        edges = f"between {level(p.shift - p.band)} and {level(p.shift + p.band)}"
        yield f"no motion {edges}" + (", and it starts with a jump" if p.jump > 0.3 else "")
    elif p.shift:
        yield f"neutral is at {level(p.shift)}"
    ends = [f"{side} {level(x)}" for side, x in (("below", p.floor), ("above", p.ceiling)) if abs(x) < FAR]
    if ends:
        yield f"saturates {' and '.join(ends)}"
    if p.reverse != 1:
        yield f"the gain in reverse is {_number(p.reverse, 3)} times that forwards"
    if p.power != 1:
        yield f"the effect grows as the command to the power {_number(p.power, 3)}"
    if p.softness:
        yield f"the gain at full command is {_number(1 / (1 + p.softness), 3)} times that near neutral"


def _motor(p: SimpleNamespace, level: Level, pace: float, period: float) -> Iterator[str]:
    if p.friction:
        edges = (level(side * p.friction - p.load) for side in (-1, 1))
        yield f"dry friction: from rest, no motion between {' and '.join(edges)}"
    elif p.load:
        yield f"a steady load, which a command of {level(-p.load)} balances"
    if p.drag:
        yield f"square-law drag is {100 * p.drag:.0f} % of the resistance at full speed"
    if p.limit < FAR and p.feedback < _FAINT_FEEDBACK:
        yield f"saturates below {level(-p.limit)} and above {level(p.limit)}"
    elif p.limit < FAR:
        yield f"limited drive: from rest, changes at up to {_number(p.rate * p.limit * pace)} a second"
    if not (p.friction or p.drag or p.limit < FAR):
        yield f"acts with a lag of {_number(period / p.rate)} s"


def _joint(p: SimpleNamespace, scale: float, frequency: float) -> Iterator[str]:
    pull = _number(p.weight / p.turn * scale)
    if p.weight and not p.servo:
        swing = _number(2 * math.pi / frequency / math.sqrt(p.weight))
        yield f"swings like a pendulum, once in {swing} s; a command of about {pull} would hold it level"
    elif p.weight:
        yield f"gravity, or another load that varies with the position, pulls it up to {pull} off the command"
    if p.reach < FAR:
        yield f"moves at up to {_number(frequency * p.reach / (2 * p.damping) * scale)} a second"
    if p.limit < FAR:
        most = _number(frequency**2 * p.limit * scale)
        yield f"limited torque: accelerates at up to {most} a second squared"
    if p.friction:
        yield f"dry friction: at rest, it takes {_number(p.friction * scale)} of the command to move it"
    if p.drag:
        speed = _number(2 * p.damping / p.drag * frequency * scale)
        yield f"square-law drag, which outweighs the damping above {speed} a second"
    if not (p.weight or p.friction or p.drag or min(p.reach, p.limit) < FAR):
        yield f"responds at {_number(frequency / math.tau)} Hz, with a damping ratio of {_number(p.damping)}"
