"""The demo's picture."""

from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from sm_filter_ros.demo.plants import PERIOD, Array
from sm_filter_ros.files import replacing

_BEFORE, _AFTER = 200, 400  # samples shown
_BLUE, _GREY, _RED = "#1f6fb4", "#8a8a8a", "#b5372f"


def draw(path: Path, y: Array, z: Array, values: Array, change: int, label: str) -> None:
    """Plot the samples around the `change`: above as they are, below less the true signal."""
    rows = np.arange(change - _BEFORE, change + _AFTER)
    time, y, z = PERIOD * rows, y[rows], z[rows]
    estimate, lower, upper, _ = np.where(values[rows, 3:] == 0, values[rows], np.nan).T
    figure = Figure(figsize=(9, 4.8), constrained_layout=True)
    grid = figure.add_gridspec(2, 1, height_ratios=[3, 2])
    above = figure.add_subplot(grid[0])
    below = figure.add_subplot(grid[1], sharex=above)
    for axes, base in ((above, 0 * z), (below, z)):
        axes.plot(time, y - base, ".", color=_GREY, markersize=3, label="measurement")
        axes.fill_between(
            time, lower - base, upper - base, color=_BLUE, alpha=0.25, linewidth=0, label="bounds"
        )
        axes.plot(time, estimate - base, color=_BLUE, linewidth=1.4, label="estimate")
        axes.plot(time, z - base, "--", color="black", linewidth=0.8, label="true signal")
        axes.axvline(PERIOD * change, color=_RED, linewidth=1)
        axes.spines[["top", "right"]].set_visible(False)
    above.text(
        PERIOD * (change + 3), 0.99, label, color=_RED, va="top", transform=above.get_xaxis_transform()
    )
    above.set_ylabel("speed")
    above.tick_params(labelbottom=False)
    above.legend(ncol=4, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    below.set(xlabel="time (s)", ylabel="error", xlim=(time[0], time[-1]))
    with replacing(path) as draft:
        figure.savefig(draft, format="png", dpi=110)
