"""`fit`: checks what it is given, and learns each output's channel."""

from collections.abc import Sequence
from dataclasses import replace
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sm_filter_ros.arrays import Array, numbers, same_length, table
from sm_filter_ros.core import backend
from sm_filter_ros.errors import FitError
from sm_filter_ros.identify import no_command
from sm_filter_ros.identify.calibration.fitting import fit_calibrated
from sm_filter_ros.identify.calibration.paper_truth import judged_by_truth
from sm_filter_ros.identify.calibration.secondaries import with_secondaries
from sm_filter_ros.identify.seams import Seamless
from sm_filter_ros.identify.sets.paper import fit_paper
from sm_filter_ros.identify.settings import Settings, whole
from sm_filter_ros.identify.spans import Range, Spanned
from sm_filter_ros.identify.work import UNITS, Progress, workers
from sm_filter_ros.model import limits
from sm_filter_ros.model.model import Model
from sm_filter_ros.model.parts import Channel

_LARGEST = 1e100  # squares of anything larger overflow


def fit(
    u: ArrayLike | None,
    y: ArrayLike,
    *,
    period: float,
    order: int | None = None,
    horizon: int | None = None,
    noise_bound: ArrayLike | None = None,
    bandwidth: float | Sequence[float | None] | None = None,
    paper: bool = False,
    alpha: float | None = None,
    gamma: float | None = None,
    delay: int | None = None,
    truth: ArrayLike | None = None,
    names: Sequence[str] | None = None,
    derivatives: Sequence[int] | None = None,
    input_names: Sequence[str] | None = None,
    wrap: float | Sequence[float | None] | None = None,
    valid_range: ArrayLike | Sequence[Range | None] | None = None,
    jobs: int | None = None,
    progress: Progress | None = None,
) -> Model:
    """Learn a filter for y(k) = z(k) + d(k), where z is the output of a plant driven by u.

    Row k holds the measurement y(k) and the command u(k) that acts from then until the next sample. NaN
    marks a missing value. No regressor spans an unknown command, so a row of NaN separates recordings.
    For a sensor with no command `u` is None or has no columns, and more than 20 rows of NaN do that.

    `order`, `horizon` and `delay` are in samples, and `noise_bound` bounds |d|, for all outputs or for
    each. Whatever is None is found from the data, except that `paper` needs the order, the horizon and the
    noise bound. `alpha` (1.2) and `gamma` (1.1) are the safety factors on the margin and on the feasible
    set's spread. `bandwidth` is the frequency in Hz beyond which whatever the commands do not explain is
    noise. `truth`, shaped like y, is a reference that teaches the estimate and its bounds. `wrap` is the turn
    after which the values start again, such as 2π; 0 says that they do not. Both are for all outputs or each.
    A reading outside `valid_range`, a (LOW, HIGH) for all sensors or for each, is no measurement.
    Columns with the same name in `names` are sensors of one output, and the settings of the first count.
    Where `derivatives` has a 1 in place of a 0, that sensor reads the output's rate per second.
    `progress` is called with the work done and the total. Each channel's `findings` say what was chosen
    and give a verdict.
    """
    outputs = _signals("y", y, limits.MAX_OUTPUTS)
    inputs = np.empty((len(outputs), 0)) if u is None else _signals("u", u, limits.MAX_INPUTS, least=0)
    same_length(inputs, outputs)
    count = outputs.shape[1]
    reference = np.full_like(outputs, np.nan) if truth is None else _signals("truth", truth, count)
    if reference.shape != outputs.shape:
        raise FitError(f"truth must have the shape of y, {outputs.shape}, not {reference.shape}")
    if names is None:
        names = ["y"] if count == 1 else [f"y{i + 1}" for i in range(count)]
    if len(names) != count:
        raise FitError(f"names must hold {count} name(s), one for each column of y, not {names!r}")
    groups = _groups([str(name) for name in names], paper=paper)
    orders = _derivatives(derivatives, groups, names)
    if input_names is None:
        input_names = (
            ["the command"] if inputs.shape[1] == 1 else [f"input {j + 1}" for j in range(inputs.shape[1])]
        )
    if len(input_names) != inputs.shape[1]:
        raise FitError(
            f"input_names must hold {inputs.shape[1]} name(s), one for each input, not {input_names!r}"
        )
    turns = _turns(wrap, count)
    bandwidths = _each_or_none("bandwidth", bandwidth, count)
    if paper and bandwidth is not None:
        raise FitError("the paper's filter has no bandwidth: leave it out, or fit without --paper")
    whole("jobs", jobs, 1, 1024)
    alpha, gamma = 1.2 if alpha is None else alpha, 1.1 if gamma is None else gamma
    settings = [
        Settings(
            name=str(name),
            input_names=tuple(map(str, input_names)),
            period=period,
            order=order,
            horizon=horizon,
            delay=delay,
            noise_bound=noise,
            bandwidth=hertz,
            alpha=alpha,
            gamma=gamma,
        )
        for name, noise, hertz in zip(names, _noise_bounds(noise_bound, count), bandwidths, strict=True)
    ]
    spanned = [
        Spanned.of(raw, given, search=not paper)
        for raw, given in zip(table("y", y).T, _valid_ranges(valid_range, count), strict=True)
    ]
    outputs = np.where(np.isnan(np.column_stack([each.y for each in spanned])), np.nan, outputs)
    commanded = inputs.shape[1] > 0
    if not commanded:
        inputs = no_command.stand_in(outputs)
    backend.warn_if_slow()

    with workers(jobs, UNITS * len(groups), progress) as team:

        def channel(group: list[int]) -> Channel:
            i, *others = group
            turn = (turns[i] or 0.0) if paper else turns[i]  # the paper finds nothing by itself
            log = Seamless.of(inputs, outputs[:, i], reference[:, i], turn, period, jumps=not paper)
            if paper:
                fitted = judged_by_truth(fit_paper(log.u, log.y, settings[i], team), log.u, log.y, log.truth)
            else:
                fitted = fit_calibrated(log.u, log.y, log.truth, settings[i], team)
            fitted = with_secondaries(
                log.marked(fitted), inputs, outputs[:, i], outputs[:, others], [orders[j] for j in others]
            )
            return _with_spans(fitted, [spanned[column] for column in group])

        owners = {column: owner for owner, group in enumerate(groups) for column in group}
        columns = tuple(owners[column] for column in range(count)) if len(groups) < count else ()
        channels = team.each(channel, groups)
    return Model(
        tuple(channels if commanded else map(no_command.without_stand_in, channels)), columns=columns
    )


def _with_spans(channel: Channel, sensors: list[Spanned]) -> Channel:
    first, *others = sensors
    notes = [f"sensor {number}: {note}" for number, other in enumerate(others, 2) for note in other.notes]
    return replace(
        channel,
        sensor=replace(channel.sensor, span=first.span),
        secondaries=tuple(
            replace(sensor, span=other.span)
            for sensor, other in zip(channel.secondaries, others, strict=True)
        ),
        findings=replace(channel.findings, notes=(*first.notes, *channel.findings.notes, *notes)),
    )


def _groups(names: list[str], *, paper: bool) -> list[list[int]]:
    """Each output's columns."""
    groups = {name: [i for i, other in enumerate(names) if other == name] for name in names}
    for name, group in groups.items():
        if len(group) > (1 if paper else limits.MAX_SENSORS):
            most = "--paper takes one" if paper else f"the limit is {limits.MAX_SENSORS}"
            raise FitError(f"names gives {name} {len(group)} sensors, and {most}: give them different names")
    return list(groups.values())


def _derivatives(given: Sequence[int] | None, groups: list[list[int]], names: Sequence[str]) -> list[int]:
    """For each column, 0 if it measures its output, and 1 if it measures the rate."""
    orders = np.zeros(len(names)) if given is None else numbers("derivatives", given).ravel()
    if len(orders) != len(names) or not np.isin(orders, (0, 1)).all():
        raise FitError(
            f"derivatives must hold a 0 or a 1 for each of the {len(names)} column(s), not {given!r}"
        )
    for first, *others in groups:
        if orders[first]:
            raise FitError(
                f"the first sensor of {names[first]} must measure it, and not its rate: give a rate sensor "
                "the name of a column before it"
            )
        if orders[others].sum() > 1:
            raise FitError(
                f"{names[first]} has {orders[others].sum():.0f} rate sensors, and the limit is one"
            )
    return [int(order) for order in orders]


def _signals(name: str, values: ArrayLike, most: int, least: int = 1) -> Array:
    array = table(name, values)
    if not least <= array.shape[1] <= most:
        raise FitError(
            f"{name} has {array.shape[1]} columns, but needs {least} to the limit of {most}: a row is a "
            "sample and a column a signal"
        )
    if not 1 <= len(array) <= limits.MAX_SAMPLES:
        raise FitError(f"{name} has {len(array)} samples, but needs 1 to the limit of {limits.MAX_SAMPLES}")
    return np.where(np.abs(array) < _LARGEST, array, np.nan)


def _noise_bounds(given: ArrayLike | None, count: int) -> list[float | None]:
    if given is None:
        return [None] * count
    bounds = numbers("noise_bound", given).ravel()
    if len(bounds) not in (1, count):
        raise FitError(f"give one noise bound, or one for each of the {count} outputs, not {len(bounds)}")
    return [float(bound) for bound in np.broadcast_to(bounds, count)]


def _valid_ranges(given: Any, count: int) -> list[Range | None]:
    if given is None:
        return [None] * count
    advice = f"valid_range must be (LOW, HIGH) with LOW < HIGH, once or for each of the {count} sensor(s)"
    try:
        each = [given] * count if all(isinstance(limit, Real) for limit in given) else list(given)
        ranges = [None if pair is None else tuple(map(float, pair)) for pair in each]
    except (TypeError, ValueError):
        raise FitError(f"{advice}, not {given!r}") from None
    if len(ranges) not in (1, count) or not all(
        pair is None or (len(pair) == 2 and pair[0] < pair[1]) for pair in ranges
    ):
        raise FitError(f"{advice}, not {given!r}")
    return [None if pair is None else (pair[0], pair[1]) for pair in ranges] * (count // len(ranges))


def _each_or_none(name: str, given: float | Sequence[float | None] | None, count: int) -> list[float | None]:
    values = numbers(name, np.nan if given is None else given).ravel()  # type: ignore[arg-type]
    if len(values) not in (1, count):
        raise FitError(f"give one {name}, or one for each of the {count} outputs, not {len(values)}")
    return [None if np.isnan(value) else float(value) for value in np.broadcast_to(values, count)]


def _turns(given: float | Sequence[float | None] | None, count: int) -> list[float | None]:
    turns = _each_or_none("wrap", given, count)
    if not all(turn is None or 0 <= turn < np.inf for turn in turns):
        raise FitError(f"wrap must be the length of a turn, such as 360, or 0 for none, not {given!r}")
    return turns
