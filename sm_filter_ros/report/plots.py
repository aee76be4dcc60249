"""The report's figures, as SVG. Names from the log never enter them: they stay text on the page."""

import io
from dataclasses import replace
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, MaxNLocator

from sm_filter_ros.core.status import Status
from sm_filter_ros.report.evaluation import Evaluation, Floats
from sm_filter_ros.report.scores import Comparison, by_horizon, mean

INK, GREY, GREEN, ORANGE, RED = "#1c2733", "#8b949e", "#00875a", "#e08600", "#d1242f"
MODE_COLOURS = {"local": "#0b66c3", "global": "#9150c9"}
MARKERS = {Status.WARMING_UP: ("|", GREY), Status.OUTLIER: ("x", RED), Status.CONTRADICTION: ("+", RED)}
WIDTH = 10.0
MOST_POINTS = 3000
CLOSE_UP = 160  # samples
STYLE: dict[Any, Any] = {
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "figure.constrained_layout.use": True,
    "svg.hashsalt": "sm_filter_ros",
    "text.usetex": False,
}


def draw(evaluation: Evaluation, comparison: Comparison) -> dict[str, bytes]:
    """All figures of one output."""
    window = liveliest(evaluation)
    with matplotlib.rc_context(STYLE), np.errstate(invalid="ignore"):
        figures = {
            "overview": _overview(evaluation, window),
            "close_up": _close_up(evaluation, comparison, window),
            "horizons": _horizons(evaluation),
            "moment": _moment(evaluation, window),
            "modes": _modes(_less_estimate(evaluation), window),
            "speed": _speed(evaluation),
        }
        return {name: _svg(figure) for name, figure in figures.items()}


def liveliest(evaluation: Evaluation) -> slice:
    """The stretch in which the estimate moves most, since that is where a filter lags."""
    length = min(max(CLOSE_UP, min(evaluation.channel.memory, MOST_POINTS)), len(evaluation.y))
    estimate = np.where(evaluation.chosen.reliable, evaluation.chosen.values[:, 0], np.nan)
    reach = max(length // 8, 1)
    moves = np.nan_to_num(np.abs(estimate[reach:] - estimate[:-reach]))
    centre = int(np.argmax(moves)) + reach // 2 if len(moves) else 0
    first = min(max(centre - length // 2, 0), len(evaluation.y) - length)
    return slice(first, first + length)


def _svg(figure: Figure) -> bytes:
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", dpi=160, metadata={"Date": None, "Creator": None})
    return buffer.getvalue()


def _legend(axes: Axes, columns: int = 6) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=columns, borderaxespad=0.2, columnspacing=1.4)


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
    times = evaluation.seconds[rows]
    if len(times) > MOST_POINTS:
        starts = np.arange(0, len(times), len(times) // MOST_POINTS + 1)
        times, lower, upper = times[starts], np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)
    axes.fill_between(times, lower, upper, color=MODE_COLOURS[mode], alpha=0.2, linewidth=0, label=label)


def _signals(axes: Axes, evaluation: Evaluation, rows: slice) -> None:
    """Measurement, bounds, estimate and truth, with each flagged sample marked."""
    times, values, y = evaluation.seconds[rows], evaluation.chosen.values[rows], evaluation.y[rows]
    low, high = _limits(evaluation, rows, (evaluation.mode,))
    dense = len(times) > MOST_POINTS
    size = 4.5 if len(times) <= 2 * CLOSE_UP else 2.2
    axes.plot(times, y, ".", color=GREY, markersize=size, label="measurement", rasterized=dense)
    _band(axes, evaluation, evaluation.mode, rows, "bounds")
    line: dict[str, Any] = {"rasterized": dense, "linewidth": 1.5 if size > 3 else 1.0}
    axes.plot(
        times,
        _broken(evaluation, evaluation.chosen.values[:, 0], rows),
        color=MODE_COLOURS[evaluation.mode],
        label="estimate",
        **line,
    )
    if evaluation.truth is not None:
        axes.plot(
            times, _broken(evaluation, evaluation.truth, rows), "--", color=GREEN, label="true value", **line
        )
    margin = 0.015 * (high - low)  # a marker beyond the range is kept at its edge
    height = np.where(np.isfinite(y), y, low).clip(low + margin, high - margin)
    for status in map(Status, np.unique(values[:, 3]).astype(int).tolist()):
        if status != Status.OK:
            flagged = values[:, 3] == status
            marker, colour = MARKERS.get(status, ("osv^D"[status % 5], ORANGE))
            label = f"status {status.value}, {status.name.lower().replace('_', ' ')}"
            style: dict[str, Any] = {"color": colour, "markerfacecolor": "none", "markersize": 5.5}
            axes.plot(times[flagged], height[flagged], marker, label=label, rasterized=dense, **style)
    axes.set_ylim(low, high)
    axes.margins(x=0.005)


def _overview(evaluation: Evaluation, window: slice) -> Figure:
    figure = Figure((WIDTH, 4.8))
    top, bottom = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": [3.4, 1]})
    _signals(top, evaluation, slice(None))
    _legend(top, 5)
    several = evaluation.u.shape[1] > 1  # their units may differ, so each gets its own scale
    sizes = np.nan_to_num(np.abs(evaluation.u)).max(axis=0).clip(1e-300) if several else 1.0
    for index, command in enumerate((evaluation.u / sizes).T):
        colour = [INK, ORANGE, GREEN, RED, GREY][index % 5]
        style: dict[str, Any] = {"color": colour, "linewidth": 1, "rasterized": len(command) > MOST_POINTS}
        bottom.step(evaluation.seconds, command, where="pre", label=f"input {index + 1}", **style)
    if several and evaluation.u.shape[1] <= 5:
        _legend(bottom, 8)
    bottom.axvspan(
        evaluation.seconds[window][0], evaluation.seconds[window][-1], color=GREY, alpha=0.2, linewidth=0
    )
    bottom.set(xlabel="time (s)", ylabel="scaled" if several else "command")
    return figure


def _less_estimate(evaluation: Evaluation) -> Evaluation:
    """The evaluation with the estimate subtracted from every signal, so that narrow bounds can be seen."""
    estimate = evaluation.chosen.values[:, 0]
    shift = np.column_stack([estimate, estimate, estimate, np.zeros_like(estimate)])
    passes = {
        mode: replace(results, values=results.values - shift) for mode, results in evaluation.passes.items()
    }
    truth = None if evaluation.truth is None else evaluation.truth - estimate
    return replace(evaluation, y=evaluation.y - estimate, truth=truth, passes=passes)


def _close_up(evaluation: Evaluation, comparison: Comparison, window: slice) -> Figure:
    figure = Figure((WIDTH, 5.0))
    top, bottom = figure.subplots(2, sharex=True, gridspec_kw={"height_ratios": [1.7, 1]})
    _signals(top, evaluation, window)
    _signals(bottom, _less_estimate(evaluation), window)
    if comparison.time_constant:
        times, smoothed = evaluation.seconds[window], comparison.smoothed[window]
        top.plot(times, smoothed, color=ORANGE, linewidth=1.1, label="low-pass")
        bottom.plot(times, smoothed - evaluation.chosen.values[window, 0], color=ORANGE, linewidth=1.1)
    bottom.set(xlabel="time (s)", ylabel="less the estimate")
    _legend(top, 5)
    return figure


def _horizon_axis(axes: Axes, evaluation: Evaluation) -> None:
    steps = evaluation.steps
    if steps[-1] > 3 * len(steps):
        axes.set_xscale("log")
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.set_xticks(steps[:: len(steps) // 10 + 1])
        axes.minorticks_off()
    else:
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set_xlabel("horizon (samples)")


def _horizons(evaluation: Evaluation) -> Figure:
    figure = Figure((WIDTH, 3.6))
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
        _legend(axes, 2)
    return figure


def _moment(evaluation: Evaluation, window: slice) -> Figure:
    results, rows = evaluation.chosen, evaluation.dissected
    known = np.isfinite(results.intervals).all(axis=2).sum(axis=1)
    place = np.lexsort((np.abs(rows - (window.start + window.stop) / 2), -known, ~results.reliable[rows]))[0]
    row, (lower, upper) = rows[place], results.intervals[place].T
    figure, colour = Figure((WIDTH, 3.4)), MODE_COLOURS[evaluation.mode]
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
    _legend(axes)
    return figure


def _modes(evaluation: Evaluation, window: slice) -> Figure:
    figure = Figure((WIDTH, 3.0))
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
    _legend(axes)
    return figure


def _speed(evaluation: Evaluation) -> Figure:
    figure = Figure((WIDTH, 2.2))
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
    _legend(axes)
    return figure
