"""What a model holds for one output. Each part checks itself, so a damaged file cannot build one."""

from dataclasses import astuple, dataclass, field
from functools import cached_property

import numpy as np

from sm_filter_ros.arrays import Array, Mask
from sm_filter_ros.model import limits
from sm_filter_ros.model.checking import require, require_arrays
from sm_filter_ros.model.shaping import Shaping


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
        require_arrays(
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
        require_arrays(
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

    @cached_property
    def acts(self) -> Mask:
        """For each input, whether it has any effect."""
        return np.asarray(self.control.any(axis=0))


@dataclass(frozen=True, kw_only=True)
class Span:
    """What a sensor can read, in its own units. None is no limit."""

    lowest: float | None = None  # a reading beyond these two is a statement, and no measurement
    highest: float | None = None
    floor: float | None = None  # at these two it clips
    ceiling: float | None = None

    def __post_init__(self) -> None:
        require(all(limit is None or np.isfinite(limit) for limit in astuple(self)), "a limit is not finite")
        lowest, highest, floor, ceiling = self.limits
        require(lowest < highest and floor < ceiling, "a sensor's range is empty")

    @property
    def limits(self) -> tuple[float, float, float, float]:
        """All four, infinite where there is none."""
        lowest, floor = (-np.inf if low is None else low for low in (self.lowest, self.floor))
        highest, ceiling = (np.inf if high is None else high for high in (self.highest, self.ceiling))
        return lowest, highest, floor, ceiling

    def excludes(self, readings: Array | float) -> Mask:
        """Where they are infinite or out of range. A missing one is neither."""
        lowest, highest, _, _ = self.limits
        return np.asarray(np.isinf(readings) | (readings < lowest) | (readings > highest))

    def clips(self, readings: Array | float) -> Mask:
        """Where they are within range, and at a rail."""
        _, _, floor, ceiling = self.limits
        return np.asarray(((readings <= floor) | (readings >= ceiling)) & ~self.excludes(readings))


@dataclass(frozen=True, eq=False, kw_only=True)
class Sensor:
    """What the log shows of the sensor, beyond the variance that the tracker holds."""

    quantum: float = 0.0  # the step between its values, or 0
    colour: float = 0.0  # the variance of slow errors that neither the bank nor hindsight can see
    given: bool = False  # the noise bound is the user's
    levels: Array = field(default_factory=lambda: np.zeros(1))  # of the output, rising
    variances: Array = field(default_factory=lambda: np.ones(1))  # of the noise at each, over the tracker's
    turn: float = 0.0  # after which its values wrap, or 0
    lowest: float = 0.0  # the value at which a turn begins
    span: Span = Span()

    def __post_init__(self) -> None:
        count = self.levels.size
        require(1 <= count <= limits.MAX_LEVELS, f"the noise is given at {count} levels")
        require_arrays(self, levels=(count,), variances=(count,))
        require((np.diff(self.levels) > 0).all() and (self.variances > 0).all(), "the noise is out of range")
        sizes = (self.quantum, self.colour, self.turn, abs(self.lowest))
        require(all(0 <= size < np.inf for size in sizes), "a figure of the sensor is out of range")


@dataclass(frozen=True, eq=False, kw_only=True)
class Hindsight:
    """Three linear filters on the bank's recent past: docs/method.md, "Hindsight".

    Each has a row for the bank's residuals, one for its updates and one for its predicted moves. Variances
    are for the log's noise, and grow with it.
    """

    bandwidth: float  # in cycles a sample
    correction: Array  # on the latest values and their slow averages; it is added to the bank's estimate
    smoother: Array  # on the latest values; the same for the estimate of HINDSIGHT_DELAY samples ago
    noise_filter: Array  # on the same; it gives the noise beyond the band at that time
    removed_noise: float  # the variance of that
    kept_noise: float  # the variance of the noise in the smoothed value
    shared_noise: float  # the covariance of that with the estimate
    underrated: float  # the estimate's squared error on the log, less the bank's variance
    headroom: float  # the tracker's noise over the sensor's variance
    least_share: float  # the noise's density within the band, over the tracker's noise

    def __post_init__(self) -> None:
        slow, taps = 2 * len(limits.AVERAGE_POLES), 2 * limits.HINDSIGHT_DELAY + 1
        require_arrays(
            self,
            correction=(3, limits.CORRECTION_LAGS + slow),
            smoother=(3, taps),
            noise_filter=(3, taps),
        )
        require(0 < self.bandwidth <= 0.5, "the bandwidth is out of range")
        require(
            0 < self.removed_noise < np.inf and 0 <= self.kept_noise < np.inf, "a variance is out of range"
        )
        require(np.isfinite([self.shared_noise, self.underrated]).all(), "a variance is out of range")
        require(
            1 <= self.headroom < np.inf and 0 < self.least_share <= 1, "a ratio of noises is out of range"
        )


@dataclass(frozen=True, kw_only=True)
class Integration:
    """How a sensor of the rate is integrated and smoothed: docs/method.md, "A sensor of the rate".

    Figures are in the first sensor's units, and rates are per sample.
    """

    gain: float  # by which the first sensor corrects the integral, once that has settled
    level_variance: float  # of the corrected integral's error
    tolerance: float  # the mean distance between the two beyond which they disagree
    smoothing: float  # the gain of the low-pass filter on its readings
    rate_variance: float  # of that filter's error
    innovation: float  # the mean square of a reading less that filter's last value
    spacing: float  # samples from one reading to the next, at most, as a rule

    def __post_init__(self) -> None:
        require(
            all(0 < figure < np.inf for figure in astuple(self)), "a rate sensor's figure is out of range"
        )
        require(self.gain < 1 and self.smoothing <= 1, "a rate sensor's gain is out of range")


@dataclass(frozen=True, kw_only=True)
class Secondary:
    """Another sensor of the same output, which reads scale · z(k − lag) + offset.

    With an `integration`, the output's rate per second stands in place of z.
    """

    scale: float
    offset: float
    lag: float
    variance: float  # of its noise, divided by scale²
    span: Span = Span()
    integration: Integration | None = None

    @property
    def derivative(self) -> int:
        """0 for a sensor of the output itself, and 1 for a sensor of its rate."""
        return 0 if self.integration is None else 1

    def __post_init__(self) -> None:
        sound = 0 < abs(self.scale) < np.inf and np.isfinite(self.offset) and 0 < self.variance < np.inf
        require(sound and abs(self.lag) <= limits.MAX_LAG, "a figure of a second sensor is out of range")


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What the fit chose, why, and whether the result is worth using."""

    verdict: str = "unchecked"
    summary: str = ""
    notes: tuple[str, ...] = ()
    advice: tuple[str, ...] = ()  # on a better log, whatever the verdict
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
    input_turns: tuple[float, ...] = ()  # after which each command wraps, or 0; empty if none does
    shaping: Shaping | None = None  # from the commands to the inputs that all else here is about
    sensor: Sensor = field(default_factory=Sensor)
    secondaries: tuple[Secondary, ...] = ()
    hindsight: Hindsight | None = None  # None in a paper model, and in one of format 1 or 2
    watched: bool = True  # the plant's model is good enough to judge the sensor by
    gate: float = 0.0  # the innovation gate: how far a measurement may be from the prediction
    findings: Findings = field(default_factory=Findings)

    def __post_init__(self) -> None:
        inputs = len(self.delays)
        require(0 < self.period < np.inf, "the period is not a positive number")
        require(inputs <= limits.MAX_INPUTS, f"a model with {inputs} inputs is out of range")
        require(all(0 <= delay <= limits.MAX_DELAY for delay in self.delays), "a delay is out of range")
        require(
            self.paper <= len(self.horizons) <= limits.MAX_HORIZONS, "the number of horizons is out of range"
        )
        require(self.memory <= limits.MAX_MEMORY, f"a memory of {self.memory} samples is out of range")
        require(1 <= self.gamma < np.inf and np.isfinite(self.level), "gamma or the level is out of range")
        require(0 <= self.noise_bound < np.inf, "the noise bound is out of range")
        require_arrays(self, input_levels=(inputs,))
        require(len(self.input_turns) in (0, self.commands), "the commands' turns do not match them")
        require(
            self.shaping is None or len(self.shaping.outputs) == inputs, "the stages do not match the inputs"
        )
        require(len(self.secondaries) < limits.MAX_SENSORS, "an output has too many sensors")
        require(sum(other.derivative for other in self.secondaries) <= 1, "an output has two rate sensors")
        require(
            not (self.paper and (self.secondaries or self.shaping or self.hindsight)),
            "a paper model has stages, second sensors or hindsight",
        )
        require(all(0 <= turn < np.inf for turn in self.input_turns), "a command's turn is out of range")
        for horizon in self.horizons:
            size = horizon.order + inputs * horizon.taps + 1
            require(len(horizon.centre) == size, "a horizon's arrays do not match its window")
        if self.input_ranges is not None:
            require_arrays(self, input_ranges=(2, inputs))
        if self.tracker is not None:
            require(self.tracker.control.shape[1] == inputs, "the tracker has the wrong number of inputs")
            require(0 < self.gate < np.inf, "the innovation gate is out of range")

    @property
    def paper(self) -> bool:
        """Whether this is the filter exactly as published."""
        return self.tracker is None

    @property
    def commands(self) -> int:
        """How many commands it reads."""
        return self.shaping.commands if self.shaping else len(self.delays)

    @property
    def delay(self) -> int:
        """The longest of the inputs' delays, in samples."""
        return max(self.delays, default=0)

    @property
    def memory(self) -> int:
        """How many past samples the bounds depend on."""
        reach = (max(h.steps + max(h.order - 1, 0), self.delay + max(h.taps, 1)) for h in self.horizons)
        return max(reach, default=self.delay + 1)

    @property
    def coasting(self) -> float:
        """For how many periods without a measurement there are bounds."""
        return max((h.steps for h in self.horizons), default=np.inf)

    @cached_property
    def used(self) -> tuple[int, ...]:
        """The inputs that the tracker or any horizon has a weight on."""
        if self.tracker is None:
            return tuple(range(len(self.delays)))
        used = self.tracker.acts
        for h in self.horizons:
            weighted = np.abs(np.column_stack([h.centre, h.predictor, h.guards.T, h.axes])).max(axis=1) > 0
            used = used | weighted[h.order : -1].reshape(len(used), h.taps).any(axis=1)
        return tuple(np.flatnonzero(used).tolist())
