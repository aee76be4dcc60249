"""The filter that users hold."""

import math
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array, Indices, numbers, same_length, table
from sm_filter_ros.core import backend
from sm_filter_ros.core.figures import COUNTS, FIGURES, Options
from sm_filter_ros.core.intervals import interval
from sm_filter_ros.core.packing import pack
from sm_filter_ros.core.status import Status
from sm_filter_ros.core.structs import flattened
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Horizon

MODES = ("local", "global")
ESTIMATES = ("minimum_variance", "centre")
_CHUNK = 2000  # rows between chances for Ctrl-C
_VARIANCE, _RATE, _RATE_VARIANCE, _RATE_STATUS, _BIAS, _RATE_BIAS = map(
    FIGURES.index, ("variance", "rate", "rate_variance", "rate_status", "bias", "rate_bias")
)
_CHANGE = [FIGURES.index(name) for name in ("gain", "offset", "noise")]


class Estimate(NamedTuple):
    """One entry for each output. The bounds can be relied on where the status is 0."""

    estimate: Array
    lower: Array
    upper: Array
    status: Indices


class Change(NamedTuple):
    """Each output now against its log: a gain and a noise of 1, and an offset of 0, are no change."""

    gain: Array
    offset: Array
    noise: Array


class _Checkpoint(NamedTuple):
    model: Model
    state: object
    latest: Array

    def is_of(self, model: Model) -> bool:
        """The same file, loaded twice, is the same model."""
        if self.model.channels is model.channels:
            return True
        ours, theirs = ([flattened("sm_model", part) for part in pack(each)] for each in (self.model, model))
        return ours == theirs


class Filter:
    """Estimates and bounds z(k) from the commands and the measurements: docs/method.md.

    `adapt` lets it follow a plant that has changed since the log; without it a change is only reported.
    `mode` is "local" (LPs at each step, tighter) or "global" (none). `estimate` is "minimum_variance" or
    "centre". A paper model has only the latter, and never adapts. `deadline` is the processor time in
    seconds after which a step settles for looser bounds, which contain the exact ones. With `rates`,
    the outputs' entries are followed by one for each output's rate per second.
    """

    def __init__(
        self,
        model: Model,
        mode: str = "local",
        *,
        estimate: str | None = None,
        deadline: float | None = None,
        adapt: bool = True,
        rates: bool = False,
    ) -> None:
        if not isinstance(model, Model):
            raise SmFilterError(
                f"model must come from fit() or Model.load(), not be a {type(model).__name__}"
            )
        if estimate not in (None, *ESTIMATES):
            raise SmFilterError(f"estimate must be 'minimum_variance' or 'centre', not {estimate!r}")
        if estimate == "minimum_variance" and any(channel.paper for channel in model.channels):
            raise SmFilterError("a --paper model has only the estimate 'centre': fit without --paper")
        if rates and any(channel.paper for channel in model.channels):
            raise SmFilterError("a --paper model has no rates, since it has no state: fit without --paper")
        self._options = Options(centre=estimate == "centre", adapt=bool(adapt), rates=bool(rates))
        self.model, self.mode, self.deadline = model, mode, deadline
        self._inputs, self._outputs = model.n_inputs, len(model.channels)
        self._sensors = len(model.sensors)
        backend.warn_if_slow()
        self._engine = backend.engine(model)
        self._latest = self._before_any()

    def _before_any(self) -> Array:
        figure = "centre_error" if self._options.centre else "estimate_error"
        figures = np.full((len(FIGURES), self._outputs), np.nan)
        for i, channel in enumerate(self.model.channels):
            if not channel.paper:
                figures[_VARIANCE, i] = channel.findings.figures.get(figure, math.nan) ** 2
                figures[_CHANGE, i] = 1, 0, 1
        return figures

    @property
    def rates(self) -> bool:
        """Whether the results have the outputs' rates too."""
        return self._options.rates

    @property
    def adapt(self) -> bool:
        """Whether it follows a plant that changes."""
        return self._options.adapt

    @property
    def mode(self) -> str:
        """Either "local" or "global". Changing it keeps the history."""
        return "local" if self._options.local else "global"

    @mode.setter
    def mode(self, mode: str) -> None:
        if mode not in MODES:
            raise SmFilterError(f"mode must be 'local' or 'global', not {mode!r}")
        self._options = self._options._replace(local=mode == "local")

    @property
    def deadline(self) -> float | None:
        """The processor time that a step may take, in seconds, or None."""
        return None if self._options.seconds == math.inf else self._options.seconds

    @deadline.setter
    def deadline(self, seconds: float | None) -> None:
        if seconds is not None and not seconds >= 0:
            raise SmFilterError(f"deadline must be a number of seconds from 0, or None, not {seconds!r}")
        self._options = self._options._replace(seconds=math.inf if seconds is None else float(seconds))

    @property
    def backend(self) -> str:
        """Either "kernel" or "highs"."""
        return backend.name()

    @property
    def counts(self) -> dict[str, int]:
        """Steps taken, and events summed over the outputs, since the filter was made."""
        return dict(zip(COUNTS, self._engine.counts(), strict=True))

    @property
    def variance(self) -> Array:
        """Each estimate's mean squared error at the latest step, or NaN for a paper model."""
        rows = [_VARIANCE, _RATE_VARIANCE] if self.rates else [_VARIANCE]
        return self._latest[rows].ravel()

    @property
    def bias(self) -> Array:
        """For each column of y, what is being taken off it, beyond any offset that it had in the log.

        That is a rate sensor's drift, and what a first sensor has read while the robot was parked.
        """
        biases = np.zeros(self._sensors)
        for output, channel in enumerate(self.model.channels):
            first, *others = self.model.columns_of(output)
            biases[first] = self._latest[_BIAS, output]
            for column, sensor in zip(others, channel.secondaries, strict=True):
                biases[column] = self._latest[_RATE_BIAS, output] if sensor.derivative else 0.0
        return np.nan_to_num(biases)

    @property
    def change(self) -> Change:
        """How the plant and the sensor compare with the log at the latest step, or NaN for a paper model."""
        return Change(*np.array(self._latest[_CHANGE]))

    @property
    def miss_rate(self) -> Array:
        """For each output, the share of results with status 0 whose bounds hindsight has since found to miss.

        It is NaN before the first check, and for a model that cannot check itself.
        """
        checks, misses = (self._latest[FIGURES.index(name)] for name in ("checks", "misses"))
        return np.asarray(misses / np.where(checks > 0, checks, np.nan))

    def reset(self) -> None:
        """Forget the history."""
        self._engine.reset()
        self._latest = self._before_any()

    def checkpoint(self) -> object:
        """The present history and counts, to `restore` any number of times."""
        return _Checkpoint(self.model, self._engine.checkpoint(), self._latest)

    def restore(self, checkpoint: object) -> None:
        """Undo the steps since this filter's `checkpoint`."""
        if not (isinstance(checkpoint, _Checkpoint) and checkpoint.is_of(self.model)):
            raise SmFilterError("this is not a checkpoint of this filter")
        self._engine.restore(checkpoint.state)
        self._latest = checkpoint.latest

    def step(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        """Take y(k) and the input that acted since the previous sample, u(k−1). NaN marks a missing value."""
        values, status = self.timed_step(u, y, None)
        return Estimate(values[0], values[1], values[2], status)

    def timed_step(self, u: ArrayLike | None, y: ArrayLike, timing: Array | None) -> tuple[Array, Indices]:
        """Internal: `step` with one row of `timing`, giving what `trace` does."""
        u, y = numbers("u", () if u is None else u), numbers("y", y)
        if u.size != self._inputs or y.size != self._sensors:
            raise SmFilterError(
                f"u needs {self._inputs} value(s) and y {self._sensors}, but they have {u.size} and {y.size}"
            )
        values, status = np.empty(self._latest.shape), np.empty(self._outputs, np.int64)
        self._engine.feed(u, y, timing, values, status, self._options)
        self._latest = values
        return _with_rates(values, status) if self.rates else (values, status)

    def feed(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        """Take a `step` for each row, going on from the present history. Row k holds u(k−1) and y(k)."""
        values, status = self.trace(u, y, planes=3)
        return Estimate(values[0], values[1], values[2], status)

    def trace(
        self, u: ArrayLike | None, y: ArrayLike, timing: Array | None = None, *, planes: int = len(FIGURES)
    ) -> tuple[Array, Indices]:
        """Internal: `feed`, giving the first so many `planes` of FIGURES and the statuses.

        A row of `timing` holds the time since the previous sample, over which u is the mean, and the
        standard deviation of the error in the sample's time, both in periods. A paper model ignores them.
        """
        u, y = self._tables(u, y)
        entries = 2 * self._outputs if self.rates else self._outputs
        values, status = np.empty((planes, len(y), entries)), np.empty((len(y), entries), np.int64)
        for start in range(0, len(y), _CHUNK):
            rows = slice(start, start + _CHUNK)
            part_status = np.empty((len(y[rows]), self._outputs), np.int64)
            part = np.empty((len(FIGURES), *part_status.shape))
            times = None if timing is None else numbers("timing", timing[rows])
            self._engine.feed(u[rows], y[rows], times, part, part_status, self._options)
            self._latest = part[:, -1].copy()
            if self.rates:
                part, part_status = _with_rates(part, part_status)
            values[:, rows], status[rows] = part[:planes], part_status
        return values, status

    def _tables(self, u: ArrayLike | None, y: ArrayLike) -> tuple[Array, Array]:
        y = table("y", y, self._sensors)
        u = self._commands(u, len(y))
        same_length(u, y)
        return u, y

    def _commands(self, u: ArrayLike | None, rows: int) -> Array:
        """`rows` is the number of samples that None stands for."""
        if u is None and self._inputs:
            raise SmFilterError(f"u is None, but the model was fitted with {self._inputs} command(s)")
        return np.empty((rows, 0)) if u is None else table("u", u, self._inputs)

    def predict(self, u: ArrayLike | None) -> Estimate:
        """Look ahead along planned commands, and leave the filter as it is.

        Row i of `u` acts from i samples after the latest step on. Row i of the result is the next sample.
        A model without commands takes rows with no columns, or None for one sample.
        """
        values, status = self.look_ahead(u)
        return Estimate(values[0], values[1], values[2], status)

    def look_ahead(self, u: ArrayLike | None, timing: Array | None = None) -> tuple[Array, Indices]:
        """Internal: `predict` with a row of `timing` for each of `u`, giving what `trace` does."""
        u = self._commands(u, 1 if timing is None else len(timing))
        now, options = self.checkpoint(), self._options
        self._options = options._replace(ahead=True)
        try:
            values, status = self.trace(u, np.full((len(u), self._sensors), np.nan), timing)
        finally:
            self._options = options
            self.restore(now)
        latest = _beside_rates(self._latest) if self.rates else self._latest
        ahead = _with_statements(Estimate(values[0], values[1], values[2], status), latest)
        values[:3] = ahead[:3]
        return values, ahead.status

    def run(self, u: ArrayLike | None, y: ArrayLike) -> Estimate:
        """Filter a whole recording from an empty history. Row k holds u(k) and y(k), as for `fit`."""
        u, y = self._tables(u, y)
        self.reset()
        return self.feed(np.vstack([np.full(self._inputs, np.nan), u])[:-1], y)

    def intervals(self) -> list[Array]:
        """For each output, a row (steps, lower, upper) for each horizon at the latest step; NaN if unused.

        They are for the plant as it was in the log.
        """
        tables = []
        for i, channel in enumerate(self.model.channels):
            known, history = np.split(np.frombuffer(self._engine.history(i)), [len(channel.delays)])
            history, local = history.reshape(len(known) + 1, -1), self._options.local
            bounds = np.array(
                [
                    interval(channel, h, history, known, partial(_support, h) if local else None)
                    for h in channel.horizons
                ]
            ).reshape(-1, 2)
            bounds[~np.isfinite(bounds)] = np.nan
            tables.append(np.column_stack([[h.steps for h in channel.horizons], bounds + channel.level]))
        return tables


def rate_name(output: str) -> str:
    """What an output's rate is called in results and messages."""
    return f"{output}/rate"


def _beside_rates(figures: Array) -> Array:
    """Planes of FIGURES, with an entry for each rate after those for the outputs."""
    rates = np.full_like(figures, np.nan)
    rates[[0, 1, 2, _VARIANCE]] = figures[_RATE : _RATE_VARIANCE + 1]
    return np.concatenate([figures, rates], axis=-1)


def _with_rates(figures: Array, status: Indices) -> tuple[Array, Indices]:
    rate_status = figures[_RATE_STATUS].astype(np.int64)
    return _beside_rates(figures), np.concatenate([status, rate_status], axis=-1)


def _with_statements(ahead: Estimate, latest: Array) -> Estimate:
    """A reading that is out of range or clipped holds until the next. `latest` are its sample's FIGURES."""
    estimate, lower, upper = latest[:3]
    is_out_of_range = np.isinf(latest[_VARIANCE])
    is_unbounded = np.isfinite(estimate) & (np.isinf(lower) | np.isinf(upper))
    is_clipped = is_unbounded & (ahead.status == Status.OK)
    is_stated = is_out_of_range | is_clipped
    return Estimate(
        np.where(is_out_of_range, estimate, ahead.estimate),
        np.where(is_stated & np.isinf(lower), lower, ahead.lower),
        np.where(is_stated & np.isinf(upper), upper, ahead.upper),
        np.where(is_out_of_range, Status.OUT_OF_RANGE, np.where(is_clipped, Status.CLIPPED, ahead.status)),
    )


def _support(horizon: Horizon, query: Array) -> float:
    return float(backend.support(horizon.rows, horizon.centres, query[None])[0])
