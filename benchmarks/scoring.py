"""Scoring a run against the true signal, and printing tables."""

import os
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sm_filter_ros import Filter, Status
from sm_filter_ros.core import backend

DATA = Path(__file__).resolve().parents[2] / "shared" / "data"


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def score(model, mode, u, y, z, warm_up, **options):
    """Misses are a share of the samples with status 0, from the first on. All else is after the warm-up."""
    before = np.roll(u, 1, axis=0).astype(float)
    before[0] = np.nan
    values, status = Filter(model, mode, **options).trace(before, y)
    (estimate, lower, upper, _, variance), status = values[:5, :, 0], status[:, 0]
    good, outside, later = status == 0, (z < lower) | (z > upper), slice(warm_up, None)
    half_widths = (upper - lower)[later][good[later]] / 2
    return {
        "misses": np.sum(good & outside) / max(good.sum(), 1),
        "missed": np.sum((good & outside)[later]),
        "trusted": np.sum(good[later]),
        "outside": np.mean(outside[later]),
        "good": good[later].mean(),
        "half_width": half_widths.mean() if len(half_widths) else np.nan,
        "widest": half_widths.max(initial=0),
        "rmse": rms((estimate - z)[later]),
        "variance": np.nan if model.channels[0].paper else np.nanmean(variance[later]),
        "alarmed": np.mean(status[later] == Status.MISMATCH),
        "worst": np.nanmax(np.abs(estimate - z)[later]),
    }


def in_parallel(job, items):
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(job, items))


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def spread(values, form="{:.2f}", worst=np.max, middle=np.median):
    """The typical value, with the worst in brackets."""
    return f"{form.format(middle(values))} ({form.format(worst(values))})"


def misses(values):
    return spread(100 * np.array(values), "{:.2f} %", middle=np.mean)


def print_machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    python = platform.python_version()
    print(f"{name}, {os.cpu_count()} cores, Python {python}, numpy {np.__version__}, {backend.describe()}\n")
