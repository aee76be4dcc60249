"""Misses, width and error on plants that do not change, with the filter adapting and not."""

import argparse

import numpy as np
from random_plants import random_case
from rivals import best_low_pass_error, identified_kalman
from scipy import signal
from scoring import DATA, in_parallel, print_machine, print_table, rms, score

from sm_filter_ros import Filter, fit
from sm_filter_ros.demo.plants import PERIOD, paper_example, paper_plant

SAMPLES, WARM_UP, REAL_WARM_UP = 6000, 200, 20


def both_modes(model, u, y, z, warm_up, width_unit=1.0, error_unit=1.0):
    """A row of figures for the filter that adapts, and one for the filter that does not."""
    rows = []
    for adapt in (True, False):
        local, wide = (score(model, mode, u, y, z, warm_up, adapt=adapt) for mode in ("local", "global"))
        widths = local["half_width"] / width_unit, wide["half_width"] / width_unit
        rows.append(
            [
                local["misses"],
                wide["misses"],
                min(local["good"], wide["good"]),
                *widths,
                local["rmse"] / error_unit,
            ]
        )
    return rows


def spoiled(y, rng):
    """1 % spikes of 2 to 25 times the noise bound, and 10 % drops."""
    spikes = (rng.random(len(y)) < 0.01) * rng.choice([-1, 1], len(y)) * rng.uniform(0.4, 5, len(y))
    return np.where(rng.random(len(y)) < 0.1, np.nan, y + spikes)


def alarm_delays(model, u, y, z, rng):
    """From the truth leaving the bounds that the unchanged plant has, to the first status other than 0."""
    old, delays = Filter(model, adapt=False).run(u, y), []
    for gain in (0.5, 1.5):
        for start in rng.integers(500, len(u) - 1000, 5):
            changed = z + signal.lfilter(*paper_plant(), (gain - 1) * u * (np.arange(len(u)) >= start))
            status = Filter(model, adapt=False).run(u, changed + y - z).status[start:, 0]
            outside = (changed < old.lower[:, 0]) | (changed > old.upper[:, 0])
            delays.append(np.argmax(status != 0) - np.argmax(outside[start:]) if status.any() else np.inf)
    return delays


def example(job):
    scenario, seed = job
    u, y, z = paper_example(2 * SAMPLES, seed=seed, scenario=scenario[0])
    rng = np.random.default_rng(seed)
    y = y if len(scenario) == 1 else spoiled(y, rng)
    model, fresh = fit(u[:SAMPLES], y[:SAMPLES], period=PERIOD, jobs=1), [x[SAMPLES:] for x in (u, y, z)]
    return both_modes(model, *fresh, WARM_UP), alarm_delays(model, *fresh, rng) if scenario == "a" else []


def random_plant(seed):
    case = random_case(seed, 2 * SAMPLES)
    (u, fresh_u), (y, fresh_y), (_, z) = (np.split(x, 2) for x in (case.u, case.y, case.z))
    rival = identified_kalman(u, y, fresh_u, fresh_y, np.poly(case.poles).real, case.delays)
    units = np.abs(fresh_y - z).max(), rms((rival - z)[WARM_UP:])
    return both_modes(fit(u, y, period=1, jobs=1), fresh_u, fresh_y, z, WARM_UP, *units)


def recordings():
    dryer, arm = (np.loadtxt(DATA / "daisy" / name) for name in ("dryer.dat", "CD_player_arm.dat"))
    car = np.loadtxt(DATA / "dart_car" / "free_driving.csv", delimiter=",", skiprows=1)
    fresh = car[np.flatnonzero(np.diff(car[:, 0])) + 1]  # the rows in which the sensors' own clock moves
    return {
        "dryer": (dryer[:, 0], dryer[:, 1]),
        "CD arm, output 1": (arm[:, :2], arm[:, 2]),
        "CD arm, output 2": (arm[:, :2], arm[:, 3]),
        "car's gyro": (fresh[:, 9], fresh[:, 5]),
    }


def recording(job):
    (u, z), seed = job
    bound, half = z.std() / 2, len(z) // 2
    y = z + np.random.default_rng(seed).uniform(-bound, bound, len(z))
    model = fit(u[:half], y[:half], period=1, noise_bound=bound, jobs=1)
    rival = best_low_pass_error(y[half:], z[half:], REAL_WARM_UP)
    return both_modes(model, u[half:], y[half:], z[half:], REAL_WARM_UP, bound, rival)


def row(name, runs):
    """Misses as the mean, status as the median and the rest as the median, each with the worst run."""
    runs = np.array(runs)
    misses = [f"{column.mean():.3%} ({column.max():.2%})" for column in runs.T[:2]]
    others = [f"{np.median(column):.3g} ({column.max():.3g})" for column in runs.T[3:]]
    return [name, *misses, f"{np.median(runs[:, 2]):.1%} ({runs[:, 2].min():.1%})", *others]


def both_rows(name, runs):
    return [row(name, own) for own in np.swapaxes(runs, 0, 1)]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument(
        "parts", nargs="*", default=["example", "random", "real"], help="example, random, real"
    )
    parser.add_argument("--first-seed", type=int, default=0)
    arguments = parser.parse_args()
    seeds, rows, delays = range(arguments.first_seed, arguments.first_seed + 50), [], []
    print_machine()
    for scenario in ("a", "b", "c", "a with spikes and drops") if "example" in arguments.parts else ():
        runs = in_parallel(example, [(scenario, seed) for seed in seeds[:10]])
        rows.append(both_rows(f"({scenario[0]}){scenario[1:]}", [figures for figures, _ in runs]))
        delays += [delay for _, some in runs for delay in some]
    if "random" in arguments.parts:
        rows.append(both_rows("50 random plants", in_parallel(random_plant, seeds)))
    if "real" in arguments.parts and not DATA.is_dir():
        print("The real recordings are left out: they are not at ../shared/data.\n")
    elif "real" in arguments.parts:
        for name, data in recordings().items():
            rows.append(both_rows(name, in_parallel(recording, [(data, seed) for seed in seeds[:10]])))
    header = [
        "misses, local",
        "misses, global",
        "status 0",
        "half-width, local",
        "half-width, global",
        "RMSE",
    ]
    for title, table in zip(("adapting", "adapt=False"), zip(*rows, strict=True), strict=True):
        print_table([title, *header], table)
    if delays:
        print(
            f"Without adapting, a gain change of ±50 % in (a), {len(delays)} trials:"
            f" reported after {np.median(delays):g} samples"
        )
        print(f"at the median, and {max(delays):g} at worst.")


if __name__ == "__main__":
    main()
