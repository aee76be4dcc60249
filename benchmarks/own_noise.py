"""Real sensors with their own noise: fitted on one recording and run on others, with and without a truth."""

import time

import numpy as np
from rivals import best_alpha_beta_error, best_low_pass_error
from scipy import signal
from scoring import DATA, in_parallel, print_machine, print_table, rms

from sm_filter_ros import Filter, fit

WARM_UP = 60
SLOW = 0.003  # cycles a sample; without a truth, a sensor's slower error does not count against the bounds
POOR_TRUTH = {"pendulum"}
LAGGING = {"smoothed_joint"}  # its error is the driver's smoothing, which only a truth can show


def read(path):
    """Commands, measurement and truth."""
    log = np.genfromtxt(path, delimiter=",", names=True)
    commands = [log[name] for name in log.dtype.names if name.startswith("u")]
    return np.reshape(commands, (len(commands), len(log))).T, log["y"], log["truth"]


def sensors():
    return [
        (path, sorted(set(path.parent.glob("*.csv")) - {path}))
        for path in sorted(DATA.glob("own_noise/*/fit.csv"))
    ]


def with_slow_error(y, z):
    return z + signal.sosfiltfilt(signal.butter(2, SLOW, fs=1, output="sos"), np.nan_to_num(y - z))


def judged(model, u, y, z, *, taught):
    estimate, lower, upper, status = (part[WARM_UP:, 0] for part in Filter(model).run(u, y))
    held, good = (z if taught else with_slow_error(y, z))[WARM_UP:], status == 0
    error = rms(np.where(np.isnan(estimate), y[WARM_UP:], estimate) - z[WARM_UP:])
    return {
        "raw": error / rms((y - z)[WARM_UP:]),
        "low_pass": error / best_low_pass_error(y, z, WARM_UP),
        "alpha_beta": error / best_alpha_beta_error(y, z, WARM_UP),
        "misses": np.mean(((held < lower) | (held > upper))[good]),
        "width": np.median((upper - lower)[good]) / 2 / error,
        "good": good.mean(),
    }


def figures_of(job):
    (log, others), taught = job
    (u, y, z), start = read(log), time.process_time()
    model = fit(u, y, period=1, truth=z if taught else None, jobs=1)
    seconds, findings = time.process_time() - start, model.channels[0].findings
    runs = [judged(model, *read(path), taught=taught) for path in others]
    said = findings.figures["estimate_error"] / findings.figures["sensor_error"]
    return {key: np.mean([run[key] for run in runs]) for key in runs[0]} | {
        "name": log.parent.name,
        "verdict": f"{findings.verdict.replace('_', ' ')}, {said:.2f}",
        "seconds": seconds,
    }


def cells(row):
    ratios = (f"{row[key]:.2f}" for key in ("raw", "low_pass", "alpha_beta"))
    return [*ratios, f"{row['misses']:.2%}", f"{row['width']:.1f}", f"{row['good']:.1%}"]


def main():
    print_machine()
    if not DATA.is_dir():
        print("Left out: the recordings are not at ../shared/data.")
        return
    for taught in (False, True):
        rows = in_parallel(figures_of, [(sensor, taught) for sensor in sensors()])
        left_out = POOR_TRUTH if taught else POOR_TRUTH | LAGGING
        column = {key: [row[key] for row in rows if row["name"] not in left_out] for key in rows[0]}
        typical = {
            key: np.exp(np.mean(np.log(column[key]))) for key in ("raw", "low_pass", "alpha_beta", "width")
        }
        typical |= {key: np.mean(column[key]) for key in ("misses", "good")}
        worst = {key: max(column[key]) for key in typical} | {"good": min(column["good"])}
        header = ["with --truth" if taught else "no settings", "error / raw", "/ low-pass", "/ alpha-beta"]
        print_table(
            [*header, "misses", "half-width / error", "status 0", "verdict, error / raw", "fit, s"],
            [
                *([row["name"], *cells(row), row["verdict"], f"{row['seconds']:.1f}"] for row in rows),
                ["typical", *cells(typical), "", f"{sum(row['seconds'] for row in rows):.0f} in all"],
                ["worst", *cells(worst), "", ""],
            ],
        )


if __name__ == "__main__":
    main()
