"""Simulated plants and sensors that change after the log, the filter in a loop, and its bounds ahead."""

import argparse
from functools import cache
from itertools import product

import numpy as np
from scipy import signal
from scoring import in_parallel, misses, print_machine, print_table, rms, score, spread

from sm_filter_ros import Filter, fit
from sm_filter_ros.demo import changing
from sm_filter_ros.demo.changing import CHANGES, FAULTS, NOISE, PLANTS, recording

FITTED, SAMPLES, WARM_UP, AHEAD = 4000, 3000, 100, 25
NOISES = (0.02, 0.05, 0.1)  # in turn, seed by seed
START = SAMPLES // 3


@cache
def fitted(plant, seed, noise):
    return fit(*recording(plant, FITTED, seed=seed, noise=noise)[:2], period=1, jobs=1)


def changed(plant, seed, mode="local"):
    """Figures for each change, in units of the noise."""
    noise, found = NOISES[seed % 3], {}
    for number, (name, change) in enumerate(CHANGES.items()):
        run = recording(plant, SAMPLES, seed=100 * (seed + 1) + number, change=change, noise=noise)
        figures = score(fitted(plant, seed, noise), mode, *run, WARM_UP)
        found[name] = figures | {
            "error": figures["rmse"] / noise,
            "width": figures["half_width"] / noise,
            "honesty": figures["rmse"] ** 2 / figures["variance"],
        }
    return found


def broken(plant, seed):
    """For each fault, what came after it began."""
    found, noise = {}, NOISES[seed % 3]
    for number, name in enumerate([*FAULTS, "motors off"]):
        change = changing.Alteration(gain=1 if name in FAULTS else 0)
        u, y, z = recording(plant, SAMPLES, seed=100 * (seed + 1) + number, change=change, noise=noise)
        if name in FAULTS:
            y[START:] = FAULTS[name](y[START:], (y - z)[START:])
        figures = score(fitted(plant, seed, noise), "local", u, y, z, START)
        found[name] = figures | {"share": figures["missed"] / max(figures["trusted"], 1)}
    return found


def in_a_loop(plant, seed):
    """Distance from the same loop on a perfect sensor, and command jitter, over those on the raw sensor."""
    noise, found = np.random.default_rng(seed).normal(0, NOISES[seed % 3], SAMPLES), {}
    for load in (0.05, 0.3):
        running = Filter(fitted(plant, seed, NOISES[seed % 3]))
        senses = (
            (lambda u, y: y, 0 * noise),
            (lambda u, y: y, noise),
            (lambda u, y, f=running: f.step(u, y).estimate[0], noise),
        )
        perfect, raw, ours = (changing.pi_loop(plant, *each, load=load, seed=seed) for each in senses)
        (raw_u, raw_z), (u, z) = (np.subtract(each, perfect)[:, WARM_UP:] for each in (raw, ours))
        found[f"load of {load:.0%}"] = {
            "tracking": rms(z) / rms(raw_z),
            "jitter": rms(np.diff(u)) / rms(np.diff(raw_u)),
        }
    return found


def noisier(plant, seed):
    u, y, z = recording(plant, SAMPLES, seed=seed + 100)
    tripled = score(
        fitted(plant, seed, NOISE),
        "local",
        u,
        z + (y - z) * np.where(np.arange(SAMPLES) < START, 1, 3),
        z,
        START,
    )
    found = {"noise tripled": tripled | {"error": tripled["rmse"] / (3 * NOISE), "rest": np.nan}}
    if plant != "integrating":
        rng = np.random.default_rng(seed)
        u = changing.steps(FITTED + SAMPLES, rng) * (np.arange(FITTED + SAMPLES) % 500 < 350)
        z = changing.respond(plant, u)
        y = z + rng.normal(0, 0.005 + 0.1 * np.abs(z))
        model, (u, y, z) = fit(u[:FITTED], y[:FITTED], period=1, jobs=1), (x[FITTED:] for x in (u, y, z))
        figures, result = score(model, "local", u, y, z, WARM_UP), Filter(model).run(u, y)
        widths = (result.upper - result.lower)[:, 0]
        rest = widths[np.abs(z) < 0.01].mean() / widths[np.abs(z) > 0.6].mean()
        found["noise that grows with speed"] = figures | {"error": figures["rmse"] / rms(y - z), "rest": rest}
    return found


def ahead(plant, seed):
    found, noise = {}, NOISES[seed % 3]
    for name in ("unchanged", "gain −35 %, slowly", "gain +35 %, slowly") if plant != "integrating" else ():
        u, y, z = recording(plant, SAMPLES, seed=seed + 100, change=CHANGES[name], noise=noise)
        running, rows = Filter(fitted(plant, seed, noise)), []
        running.run(u[:WARM_UP], y[:WARM_UP])
        for k in range(WARM_UP, SAMPLES - AHEAD - 5, 5):
            estimate, lower, upper, _ = (
                values[-1, 0] for values in running.predict(u[k - 1 : k - 1 + AHEAD])
            )
            truth = z[k - 1 + AHEAD]
            rows.append(
                (not lower <= truth <= upper, (upper - lower) / 2 / noise, ((estimate - truth) / noise) ** 2)
            )
            running.feed(u[k - 1 : k + 4], y[k : k + 5])
        missed, width, squared = np.mean(rows, axis=0)
        found[name] = {"misses": missed, "width": width, "error": squared**0.5}
    return found


def two_sensors(plant, seed):
    """A disturbed plant, and a second sensor of the same quality with its own scale and offset."""
    rng, count = np.random.default_rng(seed), FITTED + SAMPLES
    u = changing.steps(count, rng)
    z = changing.respond(plant, u + signal.lfilter([1], [1, -0.9], rng.normal(0, 0.05, count)))
    y = np.column_stack([z, z]) + rng.normal(0, NOISE, (count, 2))
    y[:, 1] = 3 * y[:, 1] - 1
    alone, both = (fit(u[:FITTED], y[:FITTED, :n], period=1, names=["y"] * n, jobs=1) for n in (1, 2))
    u, y, z, found = u[FITTED:], y[FITTED:], z[FITTED:], {}
    single, later = score(alone, "local", u, y[:, 0], z, WARM_UP)["rmse"], np.arange(SAMPLES) >= START
    slip = 3 * NOISE * rng.uniform(0.5, 10, SAMPLES // 100).repeat(100) * (np.arange(SAMPLES) % 300 < 100)
    for name, first, second in (
        ("both sound", *y.T),
        ("first silent", np.where(later, np.nan, y[:, 0]), y[:, 1]),
        ("first stuck", np.where(later, y[START, 0], y[:, 0]), y[:, 1]),
        ("second stuck", y[:, 0], np.where(later, y[START, 1], y[:, 1])),
        ("second slips", y[:, 0], y[:, 1] + slip),
    ):
        figures = score(both, "local", u, np.column_stack([first, second]), z, WARM_UP)
        found[name] = figures | {"error": figures["rmse"] / single}
    return found


def count(values):
    return spread(values, "{:.0f}", middle=np.mean)


def status(values):
    return spread(values, "{:.1%}", np.min, np.mean)


RELIABLE = {"misses": ("misses", misses), "good": ("status 0", status)}
PARTS = {
    "changes": (
        changed,
        RELIABLE
        | {
            "error": ("error / σ", spread),
            "width": ("half-width / σ", spread),
            "honesty": ("squared error / variance", lambda values: f"{min(values):.2f} to {max(values):.2f}"),
        },
    ),
    "broken": (
        broken,
        {
            "trusted": ("samples with status 0", count),
            "missed": ("of which miss", count),
            "share": ("misses", misses),
            "alarmed": ("status 4", status),
        },
    ),
    "loop": (in_a_loop, {"tracking": ("tracking error / raw", spread), "jitter": ("jitter / raw", spread)}),
    "noise": (
        noisier,
        RELIABLE | {"error": ("error / σ", spread), "rest": ("width at rest / at speed", spread)},
    ),
    "ahead": (
        ahead,
        {"misses": ("misses", misses), "width": ("half-width / σ", spread), "error": ("error / σ", spread)},
    ),
    "sensors": (two_sensors, RELIABLE | {"error": ("error / one sensor's", spread)}),
}


def run_parts(job):
    parts, plant, seed = job
    return {part: PARTS[part][0](plant, seed) for part in parts}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(PARTS), help=", ".join(PARTS))
    parser.add_argument("--seeds", type=int, nargs=2, default=(0, 6), metavar=("FIRST", "END"))
    arguments = parser.parse_args()
    print_machine()
    jobs = list(product([arguments.parts], PLANTS, range(*arguments.seeds)))
    results = in_parallel(run_parts, jobs)
    for part in arguments.parts:
        cases, columns = {}, PARTS[part][1]
        for (_, plant, _), result in zip(jobs, results, strict=True):
            for name, figures in result[part].items():
                apart = part == "changes" and name == "unchanged" and plant == "integrating"
                cases.setdefault(name + ", integrating" * apart, []).append(figures)
        rows = [
            [name, *(show([run[key] for run in runs]) for key, (_, show) in columns.items())]
            for name, runs in cases.items()
        ]
        print_table([part, *(title for title, _ in columns.values())], rows)


if __name__ == "__main__":
    main()
