"""The figure of the nonlinear stages."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sm_filter_ros.arrays import Array
from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.model.shaping import Shaping, Stage
from sm_filter_ros.report.drawing import GREY, MODE_COLOURS, WIDTH, legend, plain, styled, svg

_TITLES = {
    "curve": "static curve",
    "slew": "rate limit",
    "ramp": "acceleration limit",
    "wheels": "acceleration limit of each wheel",
    "backlash": "backlash",
    "motor": "speed of response",
    "joint": "joint",
}
_COLOUR = MODE_COLOURS["local"]
_MOST_PANELS, _MOST_ROWS, _CLOSE_UP = 12, 50_000, 300


def draw_shaping(shaping: Shaping, u: Array, period: float, commands: Sequence[str]) -> bytes | None:
    """An SVG with a panel for each stage, at work on the commands `u`. None if there is no stage."""
    if not shaping.stages:
        return None
    with styled():
        return svg(_figure(shaping, u, period, [plain(name) for name in commands]))


def _figure(shaping: Shaping, u: Array, period: float, commands: list[str]) -> Figure:
    stages = shaping.stages[:_MOST_PANELS]
    columns = min(len(stages), 2)
    rows = -(-len(stages) // columns)
    figure = Figure(figsize=(WIDTH, 3.0 * rows), constrained_layout=True)
    first = int(np.argmax(np.isfinite(u).all(axis=1))) if len(u) else 0
    for i, stage in enumerate(stages):
        axes = figure.add_subplot(rows, columns, i + 1)
        watched = replace(shaping, outputs=(*stage.sources, shaping.commands + i))
        signals = shape(watched, u[first : first + _MOST_ROWS])
        signals[~(np.abs(signals) < 1e100)] = np.nan
        names = [commands[shaping.origins(source)[0]] for source in stage.sources]
        if stage.kind == "product":
            _product(axes, signals, names)
        elif stage.kind == "curve":
            _curve(axes, stage, signals[:, 0], names[0])
        else:
            _response(axes, signals[:, 0], signals[:, -1], period)
        title = " times ".join(names) if stage.kind == "product" else f"{names[0]}: {_TITLES[stage.kind]}"
        axes.set_title(title, loc="left", fontsize=10, fontweight="bold", pad=22)
    return figure


def _curve(axes: Axes, stage: Stage, source: Array, name: str) -> None:
    known = source[np.isfinite(source)]
    ends = (
        np.quantile(known, [0.001, 0.999]) if len(known) else stage.centre + stage.scale * np.array([-1, 1])
    )
    grid = np.linspace(ends[0], ends[1], 400)
    alone = Shaping(commands=1, stages=(replace(stage, sources=(0,)),), outputs=(1,))
    axes.plot(grid, grid, color=GREY, linewidth=1, linestyle="--", label="linear")
    axes.plot(grid, shape(alone, grid)[:, 0], color=_COLOUR, linewidth=1.8, label="found")
    axes.set(xlabel=name, ylabel="effect")
    legend(axes)


def _response(axes: Axes, source: Array, result: Array, period: float) -> None:
    """The stretch in which the stage's output moves most."""
    moves = np.append(0, np.cumsum(np.nan_to_num(np.abs(np.diff(result)))))
    start = int(np.argmax(moves[_CLOSE_UP:] - moves[:-_CLOSE_UP])) if len(moves) > _CLOSE_UP else 0
    source, result = source[start : start + _CLOSE_UP], result[start : start + _CLOSE_UP]
    times = period * np.arange(len(source))
    axes.step(times, source, where="post", color=GREY, linewidth=1, label="in")
    axes.plot(times + period, result, color=_COLOUR, linewidth=1.8, label="out")
    axes.set(xlabel="seconds")
    legend(axes)


def _product(axes: Axes, signals: Array, names: list[str]) -> None:
    """Where the log has been, coloured by the effect."""
    known = signals[np.isfinite(signals).all(axis=1)]
    first, second, effect = known[:: len(known) // 500 + 1].T
    reach = float(np.abs(effect).max(initial=0)) or 1.0
    dots = axes.scatter(first, second, c=effect, s=9, cmap="coolwarm", vmin=-reach, vmax=reach, linewidths=0)
    axes.figure.colorbar(dots, ax=axes, label="effect")
    axes.set(xlabel=names[0], ylabel=names[1])
