"""Scoring a run against the true signal, and printing tables."""

import os
import platform
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from threadpoolctl import threadpool_limits

from sm_filter_ros import Filter
from sm_filter_ros.core import backend


def rms(values):
    return float(np.sqrt(np.nanmean(np.square(values))))


def score(model, mode, u, y, z, warm_up):
    """Misses count from the first sample, and everything else after the warm-up."""
    estimate, lower, upper, status = (values[:, 0] for values in Filter(model, mode).run(u, y))
    good, outside, later = status == 0, (z < lower) | (z > upper), slice(warm_up, None)
    half_widths = (upper - lower)[later][good[later]] / 2
    return {
        "misses": np.mean(good & outside),
        "outside": np.mean(outside[later]),
        "good": good[later].mean(),
        "half_width": half_widths.mean(),
        "widest": half_widths.max(),
        "rmse": rms((estimate - z)[later]),
        "worst": np.nanmax(np.abs(estimate - z)[later]),
    }


def in_parallel(job, items):
    with ProcessPoolExecutor(initializer=threadpool_limits, initargs=(1,)) as pool:
        return list(pool.map(job, items))


def print_table(header, rows):
    for row in (header, ["---"] * len(header), *rows):
        print("| " + " | ".join(map(str, row)) + " |")
    print(flush=True)


def print_machine():
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    name = next((line.split(": ")[1] for line in lines if line.startswith("model name")), platform.machine())
    python = platform.python_version()
    print(f"{name}, {os.cpu_count()} cores, Python {python}, numpy {np.__version__}, {backend.describe()}\n")
