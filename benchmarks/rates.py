"""Rates from positions, and a gyro beside an angle, against rivals that are tuned with hindsight."""

import numpy as np
from scipy.signal import lfilter
from scoring import DATA, in_parallel, print_machine, print_table

from sm_filter_ros import Filter, fit

GAINS = np.geomspace(0.003, 0.999, 60)
SKIPPED = 60  # samples at the start of each recording
JOINTS = {
    "surgical_arm": 0.005,
    "surgical_wrist": 0.005,
    "drivetrain": 0.005,
    "smoothed_joint": 0.01,
    "pendulum": 0.005,
}
TRUTH_DELAY = {"smoothed_joint": 19}  # its truth is aligned with the driver's smoothed velocity
IMUS, IMU_PERIOD = ("helicopter_pitch", "helicopter_elevation"), 0.002


def rms(errors):
    return float(np.sqrt(np.nanmean(errors[SKIPPED:] ** 2)))


def logs(sensor):
    """The fitted one first."""
    paths = sorted((DATA / "own_noise" / sensor).glob("*.csv"), key=lambda path: (path.stem != "fit", path))
    return [np.genfromtxt(path, delimiter=",", names=True) for path in paths]


def best_difference(y, rate, period):
    """The better of a low-passed difference and an alpha-beta filter's rate."""
    moves, betas = np.nan_to_num(np.diff(y, prepend=y[0])) / period, 2 * (2 - GAINS) - 4 * np.sqrt(1 - GAINS)
    filters = [([a], [1, a - 1]) for a in GAINS] + [
        ([b], [1, a + b - 2, 1 - a]) for a, b in zip(GAINS, betas, strict=True)
    ]
    return min(rms(lfilter(*each, moves) - rate) for each in filters)


def best_complementary(y, gyro, angle, period):
    """It is also given the gyro's mean over the run, as its bias."""
    turns = period * (gyro - gyro.mean())
    return min(rms(lfilter([1], [1, a - 1], a * (y - y[0]) + (1 - a) * turns) + y[0] - angle) for a in GAINS)


def scored(result, entry, truth, rival):
    estimate, lower, upper, status = (part[:, entry] for part in result)
    promised = (status == 0) & np.isfinite(truth) & (np.arange(len(truth)) >= SKIPPED)
    missed = (truth < lower) | (truth > upper)
    error = rms(estimate - truth)
    width = np.nanmedian(upper - lower) / 2 / error
    return error / rival, 100 * missed[promised].mean(), width, 100 * np.mean(status[SKIPPED:] == 0)


def cells(scores):
    """Those of each run."""
    ratios, misses, widths, good = np.array(scores).T
    each_ratio = ", ".join(f"{ratio:.2f}" for ratio in ratios)
    return [each_ratio, f"{misses.max():.1f}", f"{widths.mean():.1f}", f"{good.min():.1f}"]


def simulated_joint(seed):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([-0.5, -0.25, 0, 0.25, 0.5], 400), rng.integers(10, 60, 400))[:4000]
    rate = lfilter([0, 0.1], [1, -0.9], u * rng.normal(1, 0.05, 4000))
    return u, 0.02 * (np.cumsum(rate) - rate / 2) + rng.normal(0, 0.002, 4000), rate


def real_joint(name, log):
    """What follows a row that separates two recordings is skipped, as at the start."""
    delay = TRUTH_DELAY.get(name, 0)
    truth = np.append(log["truth"][delay:], np.full(delay, np.nan))
    after_a_gap = np.convolve(np.isnan(log["x0"]), np.ones(SKIPPED))[: len(log)] > 0
    return log["u0"], log["x0"], np.where(after_a_gap, np.nan, truth)


def joint_row(name):
    period = JOINTS.get(name, 0.02)
    runs = (
        [real_joint(name, log) for log in logs(name)]
        if name in JOINTS
        else list(map(simulated_joint, (1, 2, 3)))
    )
    row = [name]
    for commanded in (True, False):
        model = fit(runs[0][0] if commanded else None, runs[0][1], period=period, jobs=1)
        results = (Filter(model, rates=True).run(u if commanded else None, y) for u, y, _ in runs[1:])
        row += cells(
            [
                scored(result, 1, rate, best_difference(y, rate, period))
                for result, (_, y, rate) in zip(results, runs[1:], strict=True)
            ]
        )
    return row


def imu_row(name):
    (first, *others), row = logs(name), [name]
    for commanded in (True, False):
        given = [
            (log["u0"] if commanded else None, np.column_stack([log["y"], log["x0"]]))
            for log in (first, *others)
        ]
        model = fit(*given[0], period=IMU_PERIOD, names=["a", "a"], derivatives=[0, 1], jobs=1)
        rivals = [best_complementary(log["y"], log["x0"], log["truth"], IMU_PERIOD) for log in others]
        row += cells(
            [
                scored(Filter(model).run(*signals), 0, log["truth"], rival)
                for signals, log, rival in zip(given[1:], others, rivals, strict=True)
            ]
        )
    return row


def main():
    print_machine()
    columns = ["error over the rival's", "misses %", "half-width over error", "status 0 %"]
    both = [*columns, f"with no command: {columns[0]}", *columns[1:]]
    has_data = DATA.is_dir()
    print_table(
        ["rate from position", *both], in_parallel(joint_row, ["simulated", *(JOINTS if has_data else ())])
    )
    if has_data:
        print_table(["angle with a gyro", *both], in_parallel(imu_row, IMUS))


if __name__ == "__main__":
    main()
