"""What the report's figures share: their look, and being small however long the log is."""

import io
import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from sm_filter_ros.arrays import Array

INK, GREY, GREEN, ORANGE, RED = "#1c2733", "#8b949e", "#00875a", "#e08600", "#d1242f"
MODE_COLOURS = {"local": "#0b66c3", "global": "#9150c9"}
WIDTH = 10.0
COLUMNS = 600  # a longer series is drawn as its range in this many stretches of time
_LONGEST_NAME = 36
_STYLE: dict[Any, Any] = {
    "font.size": 10,
    "font.family": "sans-serif",
    "font.sans-serif": ["DejaVu Sans"],
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.edgecolor": GREY,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.formatter.useoffset": False,
    "grid.color": "#e8ebef",
    "legend.frameon": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "sm_filter_ros",
    "text.usetex": False,
}


@contextmanager
def styled() -> Iterator[None]:
    """Figures are made and written in here. The browser sets their text, so no letter is missing."""
    with matplotlib.rc_context(_STYLE), np.errstate(invalid="ignore"), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        yield


def canvas(height: float, *, top: float = 0.4, **spaces: float) -> Figure:
    """A figure with `top` inches for its legend. Fixed margins take half the time of fitted ones."""
    figure = Figure((WIDTH, height))
    figure.subplots_adjust(left=0.1, right=0.985, bottom=0.5 / height, top=1 - top / height, **spaces)
    return figure


def svg(figure: Figure) -> bytes:
    """The figure, with its paths rounded to a tenth of a point."""
    buffer = io.BytesIO()
    figure.savefig(buffer, format="svg", metadata={"Date": None, "Creator": None})
    return re.sub(
        rb'<path [^>]*?d="M[^"]*"',
        lambda path: re.sub(rb"(\.\d)\d+", rb"\1", path[0]).replace(b" \nL ", b"L"),
        buffer.getvalue(),
    )


def legend(axes: Axes, columns: int = 6) -> None:
    """Above the axes."""
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncol=columns, borderaxespad=0.2, columnspacing=1.4)


def plain(name: str) -> str:
    """A signal's name as a label: not too long, no formula, and not hidden for a leading underscore."""
    name = "".join(letter if letter.isprintable() else "?" for letter in name)
    name = name if len(name) <= _LONGEST_NAME else "…" + name[1 - _LONGEST_NAME :]
    return " " * name.startswith("_") + name.replace("$", r"\$")


def envelope(times: Array, lower: Array, upper: Array) -> tuple[Array, Array, Array]:
    """At most COLUMNS times, each with the least and the greatest value from there to the next."""
    starts = np.arange(0, len(times), -(-len(times) // COLUMNS))
    return times[starts], np.fmin.reduceat(lower, starts), np.fmax.reduceat(upper, starts)


def line(axes: Axes, times: Array, values: Array, **style: Any) -> None:
    """A line that keeps its peaks."""
    if len(times) > 2 * COLUMNS:
        times, low, high = envelope(times, values, values)
        falling = np.diff(low + high, prepend=0) < 0
        times, values = np.repeat(times, 2), np.where(falling, [high, low], [low, high]).T.ravel()
    axes.plot(times, values, **style)
