"""What a model holds for one output. Each part checks itself, so a damaged file cannot build one."""

from dataclasses import dataclass, field

import numpy as np

from sm_filter_ros.arrays import Array
from sm_filter_ros.errors import ModelError
from sm_filter_ros.model import limits


def require(condition: object, complaint: str) -> None:
    """Raise ModelError unless the condition holds."""
    if not condition:
        raise ModelError(complaint)


def _require_arrays(part: object, **shapes: tuple[int, ...]) -> None:
    for name, shape in shapes.items():
        array = getattr(part, name)
        require(array.shape == shape, f"{name} has the shape {array.shape} instead of {shape}")
        require(np.isfinite(array).all(), f"{name} holds a number that is not finite")


@dataclass(frozen=True, eq=False, kw_only=True)
class Horizon:
    """All the predictors of z(k) from `steps` samples back that agree with the log.

    The window w holds `order` measurements from y(k − steps) backwards, then for each input `taps`
    commands from u(k − 1 − delay) backwards, all less the channel's levels, and then a 1. The feasible
    predictions are w·centre + (w @ axes)·x for every x with |rows @ x − centres| ≤ 1.
    """

    steps: int
    order: int
    taps: int
    margin: float  # λ
    radius: float  # the interval always covers this, times any novelty above 1, around w·centre
    global_margin: float  # τ̄ − λ
    coverage: float  # the greatest novelty in the log
    centre: Array
    predictor: Array  # the minimax predictor of global mode
    guards: Array  # the length of guards @ w is the novelty: how unlike the log's windows this one is
    axes: Array
    rows: Array
    centres: Array

    def __post_init__(self) -> None:
        require(1 <= self.steps <= limits.MAX_HORIZON, f"a horizon of {self.steps} steps is out of range")
        require(min(self.order, self.taps) >= 0, "a window has a negative length")
        require(
            all(0 <= m < np.inf for m in (self.margin, self.radius, self.global_margin)),
            "a margin is out of range",
        )
        require(0 < self.coverage < np.inf, "a horizon's coverage is out of range")
        require(self.axes.ndim == self.guards.ndim == 2 and self.centres.ndim == 1, "an array is misshapen")
        (size, n), m = self.axes.shape, len(self.centres)
        require(n <= min(size, m, limits.MAX_DIMENSIONS), f"a feasible set has {n} dimensions")
        require(len(self.guards) <= size, "a horizon has more guards than values")
        require(m <= limits.MAX_FACETS, f"a feasible set has more than {limits.MAX_FACETS} facets")
        _require_arrays(
            self,
            centre=(size,),
            predictor=(size,),
            guards=(len(self.guards), size),
            axes=(size, n),
            rows=(m, n),
            centres=(m,),
        )
        require((np.abs(self.centres) <= 1 + 1e-6).all(), "a feasible set does not hold its own centre")


@dataclass(frozen=True, eq=False, kw_only=True)
class Tracker:
    """A Kalman filter for x(k) = transition x(k−1) + control u(k−1−delay) + drift, with z = signal·x."""

    transition: Array
    control: Array
    drift: Array
    measure: Array  # y = measure·x + white noise
    signal: Array
    shift: Array  # the state in which the output rests at 1, if it can rest at any level; otherwise zero
    process: Array  # covariance of the disturbance
    prior: Array  # covariance of a state about which nothing is known
    noise: float  # variance of the white measurement noise
    innovation: float  # variance of the one-step error once settled

    def __post_init__(self) -> None:
        require(self.control.ndim == 2, "an array is misshapen")
        n, inputs = self.control.shape
        require(1 <= n <= limits.MAX_STATES, f"a tracker has {n} states")
        require(0 < self.noise < np.inf and 0 < self.innovation < np.inf, "a variance is out of range")
        _require_arrays(
            self,
            transition=(n, n),
            control=(n, inputs),
            drift=(n,),
            measure=(n,),
            signal=(n,),
            shift=(n,),
            process=(n, n),
            prior=(n, n),
        )


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What the fit chose, why, and whether the result is worth using."""

    verdict: str = "unchecked"
    summary: str = ""
    notes: tuple[str, ...] = ()
    figures: dict[str, float] = field(default_factory=dict)
    outliers: tuple[int, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True)
class Channel:
    """The filter of one output. Without a tracker it is the paper's, which makes no online checks."""

    name: str
    period: float
    order: int
    noise_bound: float
    alpha: float
    gamma: float
    delays: tuple[int, ...]
    level: float
    input_levels: Array
    horizons: tuple[Horizon, ...]
    tracker: Tracker | None = None
    input_ranges: Array | None = None  # lowest and highest trusted value of each input
    noise_scale: float = 0.0  # the unit of the cumulative sums
    gate: float = 0.0  # the innovation gate: how far a measurement may be from the prediction
    findings: Findings = field(default_factory=Findings)

    def __post_init__(self) -> None:
        inputs = len(self.delays)
        require(0 < self.period < np.inf, "the period is not a positive number")
        require(1 <= inputs <= limits.MAX_INPUTS, f"a model with {inputs} inputs is out of range")
        require(all(0 <= delay <= limits.MAX_DELAY for delay in self.delays), "a delay is out of range")
        require(1 <= len(self.horizons) <= limits.MAX_HORIZONS, "the number of horizons is out of range")
        require(self.memory <= limits.MAX_MEMORY, f"a memory of {self.memory} samples is out of range")
        require(1 <= self.gamma < np.inf and np.isfinite(self.level), "gamma or the level is out of range")
        require(0 <= self.noise_bound < np.inf, "the noise bound is out of range")
        _require_arrays(self, input_levels=(inputs,))
        for horizon in self.horizons:
            size = horizon.order + inputs * horizon.taps + 1
            require(len(horizon.centre) == size, "a horizon's arrays do not match its window")
        if self.input_ranges is not None:
            _require_arrays(self, input_ranges=(2, inputs))
        if self.tracker is not None:
            require(self.tracker.control.shape[1] == inputs, "the tracker has the wrong number of inputs")
            require(0 < self.noise_scale < np.inf and 0 < self.gate < np.inf, "a scale is out of range")

    @property
    def paper(self) -> bool:
        """Whether this is the filter exactly as published."""
        return self.tracker is None

    @property
    def delay(self) -> int:
        """The longest of the inputs' delays, in samples."""
        return max(self.delays)

    @property
    def memory(self) -> int:
        """How many past samples the bounds depend on."""
        reach = (max(h.steps + max(h.order - 1, 0), self.delay + max(h.taps, 1)) for h in self.horizons)
        return max(reach)
