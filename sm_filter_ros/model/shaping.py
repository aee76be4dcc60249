"""The nonlinear stages between the raw commands and the inputs of the linear plant.

Signals are numbered: the raw commands first, then the output of each stage. core/shaping.py has the
equations, and docs/nonlinear.md their meaning.

A new kind goes last in KINDS, and then into core/shaping.py and kernel/shaping.c, after `make headers`. The
fit finds it by identify/dynamics/stages: `draft` places it, `moves` proposes it, `trials` sizes its finite
differences, and `words` describes it. report/shaping_plot.py gives it a title.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.model import limits
from sm_filter_ros.model.checking import require

MAX_STAGES = 256
FAR = 1e6  # a limit that never binds; no stage looks further than this from its centre


class Allowed(NamedTuple):
    """A parameter's range, and the value at which it has no effect."""

    least: float
    most: float
    neutral: float


_LIMIT = Allowed(1e-6, FAR, FAR)
_RATIO = Allowed(0.02, 50, 1)
_SHARE = Allowed(0, 1, 0)

# The kernel knows a kind by its place here, and a parameter by its place in the kind.
KINDS: dict[str, dict[str, Allowed]] = {
    "curve": {
        "band": _SHARE,
        "shift": Allowed(-1, 1, 0),
        "jump": _SHARE,
        "reverse": Allowed(0, 20, 1),
        "power": Allowed(0.3, 3.5, 1),
        "softness": Allowed(-0.6, 5, 0),
        "floor": Allowed(-FAR, 1, -FAR),
        "ceiling": Allowed(-1, FAR, FAR),
    },
    "slew": {"rate": _LIMIT, "ratio": _RATIO},
    "ramp": {"rate": _LIMIT, "ratio": _RATIO},
    "backlash": {"play": _SHARE},
    "motor": {
        "rate": Allowed(1e-4, 3, 3),
        "drag": _SHARE,
        "friction": _SHARE,
        "limit": _LIMIT,
        "feedback": _SHARE,
        "load": Allowed(-1, 1, 0),
    },
    "joint": {
        "frequency": Allowed(1e-4, 2, 2),
        "damping": Allowed(1e-3, 20, 1),
        "servo": Allowed(0, 1, 1),
        "reach": _LIMIT,
        "limit": _LIMIT,
        "friction": _SHARE,
        "drag": Allowed(0, 20, 0),
        "weight": Allowed(0, 3, 0),
        "turn": Allowed(0.01, 10, 1),
        "phase": Allowed(-7, 7, 0),
        "speed": _SHARE,
    },
    "wheels": {"rate": _LIMIT, "ratio": _RATIO, "track": Allowed(1e-200, 1e200, 1)},
    "product": {"first": Allowed(-1e200, 1e200, 0), "second": Allowed(-1e200, 1e200, 0)},
}
PAIRED = ("wheels", "product")  # these have two sources


@dataclass(frozen=True, eq=False, kw_only=True)
class Stage:
    """centre + scale·f((source − centre) / scale), with time in samples. A product uses neither."""

    kind: str
    sources: tuple[int, ...]
    parameters: Array  # in the order of KINDS[kind]
    centre: float = 0.0
    scale: float = 1.0

    def __post_init__(self) -> None:
        require(self.kind in KINDS, "a stage is of an unknown kind")
        spans = KINDS[self.kind]
        require(
            len(self.sources) == 1 + (self.kind in PAIRED),
            f"a {self.kind} stage has the wrong number of sources",
        )
        require(
            self.parameters.shape == (len(spans),), f"a {self.kind} stage has the wrong number of parameters"
        )
        for (name, span), value in zip(spans.items(), self.parameters, strict=True):
            require(span.least <= value <= span.most, f"the {name} of a {self.kind} stage is out of range")
        require(
            abs(self.centre) < 1e101 and 1e-101 < self.scale < 1e101,
            "a stage's centre or scale is out of range",
        )

    @classmethod
    def of(
        cls, kind: str, *sources: int, centre: float = 0.0, scale: float = 1.0, **values: float
    ) -> "Stage":
        """A stage with the named parameters, and the others neutral."""
        require(kind in KINDS and set(values) <= set(KINDS[kind]), f"there is no such {kind} stage")
        parameters = np.array([values.get(name, span.neutral) for name, span in KINDS[kind].items()], float)
        return cls(kind=kind, sources=sources, parameters=parameters, centre=centre, scale=scale)

    @property
    def values(self) -> dict[str, float]:
        """The parameters by name."""
        return dict(zip(KINDS[self.kind], self.parameters.tolist(), strict=True))


@dataclass(frozen=True, eq=False, kw_only=True)
class Shaping:
    """Maps `commands` raw commands to the effective inputs, which are the signals in `outputs`.

    A stage starts as if its first command had always been held. If the robot was elsewhere, the effective
    inputs are off for up to `settling` samples; likewise after an unknown command.
    """

    commands: int
    stages: tuple[Stage, ...]
    outputs: tuple[int, ...]
    settling: int = 0

    def __post_init__(self) -> None:
        require(1 <= self.commands <= limits.MAX_INPUTS, f"{self.commands} commands are out of range")
        require(len(self.stages) <= MAX_STAGES, f"there are more than {MAX_STAGES} stages")
        require(1 <= len(self.outputs) <= limits.MAX_INPUTS, "the number of effective inputs is out of range")
        require(0 <= self.settling <= limits.MAX_HORIZON, "the stages' settling time is out of range")
        for own, stage in enumerate(self.stages, self.commands):
            require(all(0 <= source < own for source in stage.sources), "a stage reads no earlier signal")
        signals = self.commands + len(self.stages)
        require(all(0 <= output < signals for output in self.outputs), "an effective input is no signal")

    @classmethod
    def identity(cls, commands: int) -> "Shaping":
        """For a linear plant."""
        return cls(commands=commands, stages=(), outputs=tuple(range(commands)))

    @property
    def is_identity(self) -> bool:
        """Whether the effective inputs are the raw commands."""
        return self.outputs == tuple(range(self.commands))

    def origins(self, signal: int) -> tuple[int, ...]:
        """The raw commands on which a signal depends."""
        found: list[tuple[int, ...]] = [(j,) for j in range(self.commands)]
        for stage in self.stages:
            found.append(tuple(dict.fromkeys(j for source in stage.sources for j in found[source])))
        return found[signal]
