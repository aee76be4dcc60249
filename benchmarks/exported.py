"""Exported C: what it costs on an emulated Cortex-M4 and on this machine, and how single precision lasts."""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import export_rig as rig
import numpy as np
from scipy.signal import lfilter
from scoring import print_machine, print_table

from sm_filter_ros import Model, fit
from sm_filter_ros.core import backend
from sm_filter_ros.core.figures import FIGURES, Options
from sm_filter_ros.export.writing import bank_order

PERIOD, TURN = 0.02, 2 * np.pi
BLOCK = 100_000
LONG_RUN = int(float(sys.argv[1])) if sys.argv[1:] else 10**8


def drive(seed, samples, roughness=0.05):
    """Commands as `Filter.feed` takes them, the speed, and the position."""
    rng = np.random.default_rng(seed)
    u = np.repeat(
        rng.choice([-0.5, -0.25, 0, 0.25, 0.5], samples // 10), rng.integers(10, 60, samples // 10)
    )[:samples]
    speed = lfilter([0.1], [1, -0.9], u * (1 + rng.normal(0, roughness, samples)))
    return u, speed, PERIOD * np.cumsum(speed)


def recordings(seed):
    noise = np.random.default_rng(seed + 9).normal(size=4000)
    (u, speed, position), even = drive(seed, 4000), drive(seed, 4000, 0)[1]
    return {
        "wheel": (u, even + 0.02 * noise),
        "wheel on a rough floor": (u, speed + 0.02 * noise),
        "joint": (u, position + 0.002 * noise),
    }


def cost_row(name, model, choices, folder):
    u, y = recordings(2)[name]
    host = (
        rig.replay(rig.for_host(model, folder, **choices), folder, np.tile(u, 5), np.tile(y, 5), PERIOD).cost
        / 1000
    )
    words = [
        choices["mode"],
        "single" if choices.get("single") else "double",
        *["rates"] * choices.get("rates", 0),
    ]
    cells = [
        name,
        bank_order(model.channels[0]),
        ", ".join(words),
        f"{np.median(host):.1f}",
        f"{np.quantile(host, 0.999):.0f}",
        f"{host.max():.0f}",
    ]
    if rig.missing_for_cortex_m4():
        return [*cells, *["not run"] * 5]
    board = rig.replay(rig.for_cortex_m4(model, folder, **choices), folder, u[:500], y[:500], PERIOD)
    counts = (np.median(board.cost), board.cost.max(), board.memory, board.stack, rig.flash(folder))
    return [*cells, *(f"{count / 1000:,.1f}" for count in counts)]


def long_run(model):
    """A joint that wraps. Both precisions see the same samples, and the last million are scored."""
    channel = model.channels[0]
    model = Model((replace(channel, sensor=replace(channel.sensor, turn=TURN, lowest=0.0)),))
    engines = {
        kind: backend.compiled_engine(model, single=kind is np.float32) for kind in (np.float64, np.float32)
    }
    sums, start, blocks = {kind: np.zeros(3) for kind in engines}, 0.0, LONG_RUN // BLOCK
    state, scored = np.zeros(1), min(10, blocks)
    for block in range(blocks):
        rng = np.random.default_rng(block)
        u = drive(block, BLOCK)[0] + 0.1
        speed, state = lfilter([0.1], [1, -0.9], u * (1 + rng.normal(0, 0.05, BLOCK)), zi=state)
        z = start + PERIOD * np.cumsum(speed)
        y, start = (z + rng.normal(0, 0.002, BLOCK)) % TURN, z[-1] % TURN
        is_scored = block >= blocks - scored
        for kind, engine in engines.items():
            if kind is np.float64 and block < blocks - 2 * scored:  # it has long forgotten all before
                continue
            figures, status = np.empty((len(FIGURES), BLOCK), kind), np.empty(BLOCK, np.int64)
            engine.feed(u.astype(kind), y.astype(kind), None, figures, status, Options(local=False))
            if is_scored:
                truth = z + TURN * np.round((figures[0] - z) / TURN)
                missed = ((truth < figures[1]) | (truth > figures[2]))[status == 0]
                sums[kind] += (
                    np.array([np.mean((figures[0] - truth) ** 2), missed.mean(), np.mean(status == 0)])
                    / scored
                )
    return [
        [name, f"{square**0.5 / 0.002:.4f}", f"{100 * missed:.4f}", f"{100 * good:.2f}"]
        for name, (square, missed, good) in zip(("double", "single"), sums.values(), strict=True)
    ]


def main():
    print_machine()
    models = {name: fit(np.roll(u, -1), y, period=PERIOD, jobs=1) for name, (u, y) in recordings(1).items()}
    small = {"mode": "global", "single": True}
    cases = [(name, small) for name in models]
    cases += [
        ("joint", small | {"rates": True}),
        ("wheel", {"mode": "local", "single": True}),
        ("wheel", {"mode": "global"}),
        ("joint", {"mode": "local"}),
    ]
    with tempfile.TemporaryDirectory() as folder:
        rows = [cost_row(name, models[name], choices, Path(folder)) for name, choices in cases]
    host = ["here, median µs", "99.9 %", "worst"]
    board = ["M4, median 1,000 instructions", "worst", "RAM kB", "stack kB", "flash kB"]
    print_table(["model", "states", "export", *host, *board], rows)
    print_table(
        [f"after {LONG_RUN:,} steps", "error / σ", "misses %", "status 0 %"], long_run(models["joint"])
    )


if __name__ == "__main__":
    main()
