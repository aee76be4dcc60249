"""The figures of the signals, the horizons and the step time, as SVG."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sm_filter_ros.core.status import Status
from sm_filter_ros.report.drawing import (
    COLUMNS,
    GREEN,
    GREY,
    INK,
    MODE_COLOURS,
    ORANGE,
    RED,
    canvas,
    envelope,
    legend,
    line,
    plain,
    styled,
    svg,
)
from sm_filter_ros.report.evaluation import Evaluation, Floats
from sm_filter_ros.report.scores import Comparison, by_horizon, mean

MARKERS = {Status.WARMING_UP: ("|", GREY), Status.OUTLIER: ("x", RED), Status.CONTRADICTION: ("+", RED)}
COMMAND_COLOURS = (INK, ORANGE, GREEN)
CLOSE_UP = 160  # samples
_TICK_SPACING = 0.1  # of an axis, which is room for a label of three digits


def draw(evaluation: Evaluation, comparison: Comparison, *, full: bool = True) -> dict[str, bytes]:
    """One output's overview and, if `full`, the other figures that it has."""
    window = liveliest(evaluation)
    with styled():
        figures = {"overview": _overview(evaluation, window if full else None)}
        if full:
            figures["close_up"] = _close_up(evaluation, comparison, window)
            figures |= {"modes": _modes(_less_estimate(evaluation), window), "speed": _speed(evaluation)}
        if full and evaluation.steps:
            figures |= {"horizons": _horizons(evaluation), "moment": _moment(evaluation, window)}
        return {name: svg(figure) for name, figure in figures.items()}


def liveliest(evaluation: Evaluation) -> slice:
    """The stretch in which the estimate moves most, since that is where a filter lags."""
    length = min(max(CLOSE_UP, min(evaluation.channel.memory, COLUMNS)), len(evaluation.y))
    estimate = np.where(evaluation.chosen.reliable, evaluation.chosen.values[:, 0], np.nan)
    reach = max(length // 8, 1)
    moves = np.nan_to_num(np.abs(estimate[reach:] - estimate[:-reach]))
    centre = int(np.argmax(moves)) + reach // 2 if len(moves) else 0
    first = min(max(centre - length // 2, 0), len(evaluation.y) - length)
    return slice(first, first + length)


def _limits(evaluation: Evaluation, rows: slice, modes: tuple[str, ...]) -> tuple[float, float]:
    """A range for the output that no wild sample or very wide bound stretches."""
    bounds = [
        evaluation.passes[mode].values[rows][evaluation.passes[mode].reliable[rows], 1:3].ravel()
        for mode in modes
    ]
    values = np.concatenate([evaluation.y[rows], *bounds])
    if not len(values := values[np.isfinite(values)]):
        return -1.0, 1.0
    low, high = np.quantile(values, [0.01, 0.99])
    near = values[(values >= low - (high - low) / 2) & (values <= high + (high - low) / 2)]
    margin = 0.06 * float(near.max() - near.min()) or 0.1 * abs(float(high)) or 1.0
    return float(near.min()) - margin, float(near.max()) + margin


def _broken(evaluation: Evaluation, values: Floats, rows: slice) -> Floats:
    """Values whose line is not drawn across a restart."""
    return np.where(evaluation.restart, np.nan, values)[rows]


def _band(axes: Axes, evaluation: Evaluation, mode: str, rows: slice, label: str) -> None:
    results = evaluation.passes[mode]
    lower, upper = (np.where(results.reliable, results.values[:, side], np.nan)[rows] for side in (1, 2))
    times, lower, upper = envelope(evaluation.seconds[rows], lower, upper)
    axes.fill_between(times, lower, upper, color=MODE_COLOURS[mode], alpha=0.2, linewidth=0, label=label)


def _signals(axes: Axes, evaluation: Evaluation, rows: slice) -> None:
    """Measurement, bounds, estimate and truth, with each flagged sample marked."""
    times, values, y = evaluation.seconds[rows], evaluation.chosen.values[rows], evaluation.y[rows]
    low, high = _limits(evaluation, rows, (evaluation.mode,))
    colour, short = MODE_COLOURS[evaluation.mode], len(times) <= 2 * CLOSE_UP
    if len(times) <= COLUMNS:
        axes.plot(times, y, ".", color=GREY, markersize=4.5 if short else 2.2, label="measurement")
    else:
        shown = np.where(np.isinf(y), np.nan, y).clip(2 * low - high, 2 * high - low)
        axes.fill_between(
            *envelope(times, shown, shown), color="#c4cad1", linewidth=0.6, label="measurements"
        )
    _band(axes, evaluation, evaluation.mode, rows, "bounds")
    estimate, width = _broken(evaluation, evaluation.chosen.values[:, 0], rows), 1.5 if short else 1.0
    line(axes, times, estimate, color=colour, linewidth=width, label="estimate")
    if evaluation.truth is not None:
        truth = _broken(evaluation, evaluation.truth, rows)
        line(axes, times, truth, linestyle="--", color=GREEN, linewidth=width, label="true value")
    margin = 0.015 * (high - low)  # a marker beyond the range is kept at its edge
    height = np.where(np.isnan(y), low, y).clip(low + margin, high - margin)
    for status in map(Status, np.unique(values[:, 3]).astype(int).tolist()):
        if status != Status.OK:
            flagged = np.flatnonzero(values[:, 3] == status)
            flagged = flagged[np.unique(flagged * (COLUMNS // 3) // len(times), return_index=True)[1]]
            marker, colour = MARKERS.get(status, ("osv^D"[status % 5], ORANGE))
            label = f"status {status.value}, {status.name.lower().replace('_', ' ')}"
            style: dict[str, Any] = {"color": colour, "markerfacecolor": "none", "markersize": 5.5}
            axes.plot(times[flagged], height[flagged], marker, label=label, **style)
    axes.set_ylim(low, high)
    axes.margins(x=0.005)


def _legend_room(evaluation: Evaluation, rows: slice) -> float:
    """Inches for the legend of `_signals`, in four columns."""
    statuses = len(set(np.unique(evaluation.chosen.values[rows, 3]).tolist()) - {Status.OK})
    return 0.2 + 0.22 * -(-(4 + (evaluation.truth is not None) + statuses) // 4)


def _overview(evaluation: Evaluation, window: slice | None) -> Figure:
    figure = canvas(4.8 if window else 3.8, top=_legend_room(evaluation, slice(None)), hspace=0.28)
    if evaluation.inputs:
        top, bottom = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": [3.4, 1]})
        _commands(bottom, evaluation)
    else:
        top = bottom = figure.subplots()
    _signals(top, evaluation, slice(None))
    legend(top, 4)
    if window:
        times = evaluation.seconds[window]
        bottom.axvspan(times[0], times[-1], color=GREY, alpha=0.2, linewidth=0)
    bottom.set(xlabel="time (s)")
    return figure


def _commands(axes: Axes, evaluation: Evaluation) -> None:
    shown = (evaluation.drivers or list(range(len(evaluation.commands))))[: len(COMMAND_COLOURS)]
    for rank, (j, colour) in enumerate(zip(shown, COMMAND_COLOURS, strict=False)):
        command = evaluation.u[:, j]
        if len(shown) > 1:  # their units may differ
            command = command / (np.nan_to_num(np.abs(command)).max() or 1)
        style: dict[str, Any] = {"color": colour, "linewidth": 0.7 if rank else 1, "zorder": 5 - rank}
        line(axes, evaluation.seconds, command, label=plain(evaluation.commands[j]), **style)
    legend(axes)
    axes.set(ylabel="scaled" if len(shown) > 1 else "command")


def _less_estimate(evaluation: Evaluation) -> Evaluation:
    """The evaluation with the estimate subtracted from every signal, so that narrow bounds can be seen."""
    estimate = evaluation.chosen.values[:, 0]
    y = np.where(np.isinf(evaluation.y), evaluation.y, evaluation.y - estimate)
    shift = np.column_stack([estimate, estimate, estimate, np.zeros_like(estimate)])
    passes = {
        mode: replace(results, values=results.values - shift) for mode, results in evaluation.passes.items()
    }
    truth = None if evaluation.truth is None else evaluation.truth - estimate
    return replace(evaluation, y=y, truth=truth, passes=passes)


def _close_up(evaluation: Evaluation, comparison: Comparison, window: slice) -> Figure:
    figure = canvas(5.0, top=_legend_room(evaluation, window), hspace=0.1)
    top, bottom = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": [1.7, 1]})
    _signals(top, evaluation, window)
    _signals(bottom, _less_estimate(evaluation), window)
    if comparison.time_constant:
        times, smoothed = evaluation.seconds[window], comparison.smoothed[window]
        top.plot(times, smoothed, color=ORANGE, linewidth=1.1, label="low-pass")
        bottom.plot(times, smoothed - evaluation.chosen.values[window, 0], color=ORANGE, linewidth=1.1)
    bottom.set(xlabel="time (s)", ylabel="less the estimate")
    legend(top, 4)
    return figure


def spaced_ticks(steps: list[int]) -> list[int]:
    """Of rising numbers, the last and those whose labels keep clear of the next on a logarithmic axis."""
    least_ratio = (steps[-1] / steps[0]) ** _TICK_SPACING
    ticks = [steps[-1]]
    for step in reversed(steps[:-1]):
        if ticks[0] >= least_ratio * step:
            ticks.insert(0, step)
    return ticks


def _horizon_axis(axes: Axes, evaluation: Evaluation) -> None:
    steps = evaluation.steps
    if steps[-1] > 3 * len(steps):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set_xticks(spaced_ticks(steps))
        axes.minorticks_off()
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("horizon (samples)")


def _horizons(evaluation: Evaluation) -> Figure:
    figure = canvas(3.6, top=0.6, wspace=0.27)
    left, right = figure.subplots(1, 2)
    tallest = evaluation.channel.noise_bound
    for mode, results in evaluation.passes.items():
        alone, joint, error = by_horizon(evaluation, results)
        style: dict[str, Any] = {"color": MODE_COLOURS[mode], "markersize": 3.5}
        left.plot(evaluation.steps, joint, "o-", label=f"{mode}, all up to it", **style)
        left.plot(evaluation.steps, alone, ":", label=f"{mode}, alone", **style)
        right.plot(evaluation.steps, error, "o-", label=mode, **style)
        tallest = max(tallest, *np.nan_to_num(joint), 1.5 * np.nan_to_num(mean(alone)))
    left.axhline(evaluation.channel.noise_bound, color=GREY, linestyle="--", linewidth=1)
    left.set(ylabel="mean half-width", ylim=(0, 1.08 * tallest or 1))
    right.set_ylabel("centre's RMS " + ("distance to sensor" if evaluation.truth is None else "error"))
    right.set_ylim(0, 1.08 * right.get_ylim()[1])
    for axes in (left, right):
        _horizon_axis(axes, evaluation)
        legend(axes, 2)
    return figure


def _moment(evaluation: Evaluation, window: slice) -> Figure:
    results, rows = evaluation.chosen, evaluation.dissected
    known = np.isfinite(results.intervals).all(axis=2).sum(axis=1)
    place = np.lexsort((np.abs(rows - (window.start + window.stop) / 2), -known, ~results.reliable[rows]))[0]
    row, (lower, upper) = rows[place], results.intervals[place].T
    figure, colour = canvas(3.4), MODE_COLOURS[evaluation.mode]
    axes = figure.subplots()
    estimate, low, high, _ = results.values[row]
    if np.isfinite(high - low):
        axes.axhspan(low, high, color=colour, alpha=0.2, linewidth=0, label="published bounds")
    axes.vlines(evaluation.steps, lower, upper, color=INK, linewidth=1.4, label="each horizon's interval")
    axes.plot(evaluation.steps * 2, [*lower, *upper], "_", color=INK)
    truth = np.nan if evaluation.truth is None else evaluation.truth[row]
    lines = (
        (estimate, colour, "-", "estimate"),
        (evaluation.y[row], GREY, ":", "measurement"),
        (truth, GREEN, "--", "true value"),
    )
    for value, ink, dashes, label in lines:
        if np.isfinite(value):
            axes.axhline(value, color=ink, linestyle=dashes, linewidth=1.4, label=label)
    axes.set_ylabel(f"output at {evaluation.seconds[row]:.5g} s")
    _horizon_axis(axes, evaluation)
    legend(axes)
    return figure


def _modes(evaluation: Evaluation, window: slice) -> Figure:
    figure = canvas(3.0)
    axes = figure.subplots()
    _band(axes, evaluation, "local", window, "local bounds")
    outer = evaluation.passes["global"]
    edges = np.where(outer.reliable[window, None], outer.values[window, 1:3], np.nan)
    axes.plot(evaluation.seconds[window], edges, color=MODE_COLOURS["global"], linewidth=1)[0].set_label(
        "global bounds"
    )
    axes.plot(
        evaluation.seconds[window], evaluation.y[window], ".", color=GREY, markersize=4, label="measurement"
    )
    axes.set(
        xlabel="time (s)", ylabel="less the estimate", ylim=_limits(evaluation, window, ("global", "local"))
    )
    axes.margins(x=0.005)
    legend(axes)
    return figure


def _speed(evaluation: Evaluation) -> Figure:
    figure = canvas(2.2)
    axes = figure.subplots()
    period = 1e3 * evaluation.channel.period
    times = {
        mode: np.maximum(1e3 * results.step_seconds, 1e-4) for mode, results in evaluation.passes.items()
    }
    everything = np.concatenate([*times.values(), [period]])
    edges = np.geomspace(everything.min() / 1.5, everything.max() * 1.5, 140).tolist()
    for mode, values in times.items():
        axes.hist(values, edges, color=MODE_COLOURS[mode], alpha=0.7, label=mode, histtype="stepfilled")
    axes.axvline(period, color=RED, linewidth=1.5, label="period")
    axes.set(xscale="log", xlabel="time of one step (ms)", ylabel="steps")
    axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
    axes.minorticks_off()
    legend(axes)
    return figure
