"""Step and fit times, each as a ratio to a baseline from the same run."""

import argparse
import re
import subprocess
import sys
import time
from pathlib import Path

import highspy
import numpy as np
from other_days import read
from paper_tables import truncated
from rivals import kalman
from scipy import signal
from scoring import DATA, print_machine, print_table

from sm_filter_ros import Filter, fit
from sm_filter_ros.demo.changing import PLANTS, recording
from sm_filter_ros.demo.plants import PERIOD, paper_example, paper_plant

SAMPLES, ORDER, LEAD = 6000, 3, 200
PAPER = {"period": PERIOD, "order": ORDER, "noise_bound": 0.2, "paper": True}
PAPER_TIMES = {3: (9000, 28), 8: (33000, 87), 15: (46000, 120)}  # its mean local and global step, in µs


def solver(rows, lower, upper):
    """A persistent HiGHS model, and the function that maximises over it from the last basis."""
    highs, (m, n) = highspy.Highs(), rows.shape
    highs.setOptionValue("output_flag", False)
    highs.setOptionValue("presolve", "off")
    highs.setOptionValue("dual_feasibility_tolerance", 1e-9)
    highs.addVars(n, np.full(n, -np.inf), np.full(n, np.inf))
    columns = np.arange(n, dtype=np.int32)
    highs.addRows(m, lower, upper, m * n, np.arange(m, dtype=np.int32) * n, np.tile(columns, m), rows.ravel())

    def greatest(direction):
        scale = np.abs(direction).max() or 1.0
        highs.changeColsCost(n, columns, -direction / scale)
        highs.run()
        return -highs.getObjectiveValue() * scale

    return greatest


def regressor(u, y, k, p):
    return np.concatenate([y[k - p - ORDER + 1 : k - p + 1][::-1], u[k - p - ORDER + 1 : k][::-1].T.ravel()])


def baseline(model, u, y):
    """The local filter on highspy: one warm model for each horizon, facets only, and two LPs."""
    solvers = [[solver(h.rows, h.centres - 1, h.centres + 1) for h in c.horizons] for c in model.channels]

    def step(k):
        bounds = []
        for channel, output, own in zip(model.channels, y.T, solvers, strict=True):
            lower, upper = -np.inf, np.inf
            for h, greatest in zip(channel.horizons, own, strict=True):
                window = np.append(regressor(u, output, k, h.steps), 1)
                query = window @ h.axes
                high, low = greatest(query), -greatest(-query)
                middle, half = (
                    window @ h.centre + (high + low) / 2,
                    channel.gamma * (high - low) / 2 + h.margin,
                )
                lower, upper = max(lower, middle - half), min(upper, middle + half)
            bounds.append((lower, upper))
        return np.transpose(bounds)

    return step


def stepper(model, u, y, mode="local"):
    runner = Filter(model, mode)
    runner.run(u[:LEAD], y[:LEAD])
    return lambda k: runner.step(u[k - 1], y[k])


def race(steps, count, turn=50):
    """Times in µs and results of each contender on the same samples. They take turns, to share any load."""
    times, results = np.empty((len(steps), count)), [[] for _ in steps]
    for start in range(0, count, turn):
        for i, step in enumerate(steps):
            for k in range(start, min(start + turn, count)):
                began = time.perf_counter()
                results[i].append(step(LEAD + k))
                times[i, k] = 1e6 * (time.perf_counter() - began)
    return times, results


def versus(name, ours, theirs, speed_up=True):
    ours, theirs = np.percentile(ours, [50, 99]), np.percentile(theirs, [50, 99])
    return [
        name,
        "{:,.1f} / {:,.1f}".format(*ours),
        "{:,.1f} / {:,.1f}".format(*theirs),
        "{:.3g} / {:.3g}".format(*(theirs / ours if speed_up else ours / theirs)),
    ]


def example(samples=SAMPLES, hold=40, seed=0):
    u, y, _ = paper_example(samples, seed=seed, hold=hold)
    return u[:, None], y[:, None]


def robot(seed):
    """Three commands, each mixed into six third-order outputs."""
    rng, mixing = np.random.default_rng(seed), np.random.default_rng(99).uniform(-1, 1, (3, 6))
    u = np.column_stack([np.repeat(rng.uniform(-1, 1, SAMPLES // hold), hold) for hold in (20, 30, 40)])
    return u, signal.lfilter(*paper_plant(), u @ mixing, axis=0) + rng.uniform(-0.2, 0.2, (SAMPLES, 6))


def against_highs(name, model, fresh, count):
    (ours, theirs), (results, expected) = race([stepper(model, *fresh), baseline(model, *fresh)], count)
    difference = np.abs(np.array(results)[:, 1:3] - expected).max()
    print(f"{name} is done", file=sys.stderr)
    assert difference <= 1e-7, f"{name}: the bounds differ from the baseline's by {difference}"
    return [*versus(name, ours, theirs), f"{difference:.0e}"]


def steps():
    fresh, rows = example(seed=1), []
    model = fit(*example(), horizon=39, **PAPER)
    for p in (15, 39):
        rows.append(against_highs(f"p̄ = {p}", truncated(model, p), fresh, 600))
    lively = fit(*example(hold=4), horizon=39, **PAPER)
    for p in (15, 39):
        rows.append(
            against_highs(f"4-sample input, p̄ = {p}", truncated(lively, p), example(hold=4, seed=1), 150)
        )
    large = fit(*robot(0), horizon=15, **PAPER)
    rows.append(against_highs("3 inputs, 6 outputs, p̄ = 15", large, robot(1), 50))
    print("Local step against highspy: median / 99th percentile\n")
    print_table(["case", "ours, µs", "baseline, µs", "times faster", "largest difference"], rows)

    b, a = paper_plant()
    rival = kalman(a, [b[1:]], 0.04 / 3)

    def kalman_step(k):
        rival.predict(u=fresh[0][k - 1 : k])
        rival.update(fresh[1][k])

    contests = {"global, p̄ = 39, against filterpy": (stepper(model, *fresh, "global"), kalman_step)}
    longer = fit(*example(10 * SAMPLES), horizon=39, **PAPER)
    contests["60,000 samples against 6,000, p̄ = 39"] = stepper(longer, *fresh), stepper(model, *fresh)
    rows = [versus(name, *race(pair, 2000)[0], speed_up=False) for name, pair in contests.items()]
    print_table(["step", "first, µs", "second, µs", "first over second"], rows)

    rows = []
    for p, published in PAPER_TIMES.items():
        times = race([stepper(truncated(model, p), *fresh, mode) for mode in ("local", "global")], 3000)[0]
        rows.append(
            [
                p,
                *(
                    f"{t.min():.1f} / {t.mean():.1f} / {t.max():.0f} ({mean:,})"
                    for t, mean in zip(times, published, strict=True)
                ),
            ]
        )
    print("The paper's timing table: least / mean / greatest in µs (the paper's mean)\n")
    print_table(["p̄", "local", "global"], rows)


def joints(count, seed):
    """Independent joints, each with a command of its own."""
    runs = [recording("first-order", SAMPLES, seed=100 * seed + joint)[:2] for joint in range(count)]
    return np.transpose(runs, (1, 2, 0))


def default_steps():
    rows, cases = [], {"the paper's example": [example(seed=seed) for seed in (0, 1)]}
    cases |= {plant: [recording(plant, SAMPLES, seed=seed)[:2] for seed in (0, 1)] for plant in PLANTS}
    if DATA.is_dir():
        days = [DATA / "other_days" / "boat" / name for name in ("fit.csv", "faster.csv")]
        cases["a real boat"] = [read(path)[:2] for path in days]
    for name, (log, (u, y)) in cases.items():
        model = fit(*log, period=PERIOD)
        states = len(model.channels[0].tracker.drift)
        rival, u = kalman(np.poly(np.full(states, 0.5)), np.ones((1, states)), 1.0), np.reshape(u, -1)

        def kalman_step(k, rival=rival, u=u, y=y):
            rival.predict(u=u[k - 1])
            rival.update(y[k])

        rows.append(
            versus(
                f"{name}, against filterpy with {states} state(s)",
                *race([stepper(model, u, y), kalman_step], 1200)[0],
                False,
            )
        )
    steppers = [stepper(fit(*joints(count, 0), period=PERIOD), *joints(count, 1)) for count in (12, 1)]
    rows.append(versus("12 joints with 12 commands, against one", *race(steppers, 1200)[0], False))
    print("The default step: median / 99th percentile\n")
    print_table(["step", "first, µs", "second, µs", "first over second"], rows)


def plain_fit_time(u, y, model):
    """highspy on all rows, counting only the LP for each side of each row that the global bound needs."""
    total, rng = 0.0, np.random.default_rng(0)
    sampled = model.channels[0].horizons[1::4]
    for h in sampled:
        times = np.arange(h.steps + ORDER - 1, len(y))
        rows, width = (
            np.array([regressor(u, y[:, 0], k, h.steps) for k in times]),
            h.margin + PAPER["noise_bound"],
        )
        greatest = solver(rows, y[times, 0] - width, y[times, 0] + width)
        greatest(rows[0])
        first, began = rng.integers(len(rows) - 20), time.perf_counter()
        for row in rows[first : first + 20]:  # neighbours, for the best warm starts
            greatest(row)
        total += (time.perf_counter() - began) / 20 * 2 * len(rows)
    return total * len(model.channels[0].horizons) / len(sampled)


def one_fit(samples, hold, paper):
    data, began = example(samples, hold), time.perf_counter()
    fit(*data, horizon=39, **PAPER) if paper else fit(*data, period=PERIOD)
    seconds, status = time.perf_counter() - began, Path("/proc/self/status").read_text()
    print(seconds, int(re.search(r"VmHWM:\s*(\d+)", status)[1]) / 1024)  # getrusage would give the parent's


def fits():
    def measured(*arguments):
        """Seconds and peak megabytes, in a process of its own."""
        command = [sys.executable, "-c", f"import speed; speed.one_fit{arguments}"]
        return [float(word) for word in subprocess.check_output(command, cwd=sys.path[0]).split()]

    plain = plain_fit_time(*example(), fit(*example(), horizon=39, **PAPER))
    cases = {
        "--paper, p̄ = 39, 6,000 samples": (SAMPLES, 40, True),
        "the same, 60,000 samples": (10 * SAMPLES, 40, True),
        "no settings, 6,000 samples": (SAMPLES, 40, False),
        "no settings, 60,000 samples": (10 * SAMPLES, 40, False),
        "--paper, p̄ = 39, 4-sample input": (SAMPLES, 4, True),
    }
    results = {name: measured(*arguments) for name, arguments in cases.items()}
    first = next(iter(results.values()))[0]
    rows = [
        [name, f"{seconds:.1f}", f"{seconds / first:.2f}", f"{megabytes:.0f}"]
        for name, (seconds, megabytes) in results.items()
    ]
    print_table(["fit", "seconds", "times the first", "peak MB"], rows)
    print(f"highspy on all rows and one core, estimated: {plain:,.0f} s, {plain / first:,.0f} × the first.\n")


def drift():
    model, (u, y) = fit(*example(), horizon=15, **PAPER), example(1_000_000, seed=1)
    veteran, fresh = Filter(model).run(u, y), Filter(model).run(u[-1100:], y[-1100:])
    difference = max(np.abs(old[-1000:] - new[-1000:]).max() for old, new in zip(veteran, fresh, strict=True))
    print(f"After a million steps the bounds differ from a fresh filter's by at most {difference:.0e}.\n")


def main():
    parts = {"default": default_steps, "steps": steps, "fits": fits, "drift": drift}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts), help=", ".join(parts))
    chosen = parser.parse_args().parts
    print_machine()
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
