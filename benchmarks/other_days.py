"""Fitted on one recording and run on others: real machines, and simulated robots that are not linear."""

import time

import numpy as np
from rivals import best_low_pass_error
from scoring import DATA, in_parallel, misses, print_machine, print_table, rms, score, spread

from sm_filter_ros import fit

WARM_UP = 60


def read(path):
    """Commands, measurement and truth."""
    table = np.loadtxt(path, delimiter=",", skiprows=1)
    return table[:, 1:-2], table[:, -2], table[:, -1]


def real_machines():
    return [
        (path, sorted(set(path.parent.glob("*.csv")) - {path}))
        for path in sorted(DATA.glob("other_days/*/fit.csv"))
    ]


def simulated_robots():
    return [
        (path, [path.with_name(path.name.replace(".fit", ".test"))])
        for path in sorted(DATA.glob("simulated/*.fit.csv"))
    ]


def judged(model, u, y, z, mode="local"):
    figures, noise = score(model, mode, u, y, z, WARM_UP), rms((y - z)[WARM_UP:])
    return figures | {
        "low_pass": figures["rmse"] / best_low_pass_error(y, z, WARM_UP),
        "raw": figures["rmse"] / noise,
        "width": figures["half_width"] / noise,
    }


def runs_of(machine):
    (log, others), start = machine, time.process_time()
    model = fit(*read(log)[:2], period=1, jobs=1)
    seconds = time.process_time() - start
    return [
        judged(model, *read(path))
        | {"name": f"{path.parent.name}/{path.name.partition('.')[0]}", "seconds": seconds}
        | {"global": judged(model, *read(path), "global")["misses"]}
        for path in others
    ]


def main():
    print_machine()
    if not DATA.is_dir():
        print("Left out: the recordings are not at ../shared/data.")
        return
    for machines in (real_machines(), simulated_robots()):
        runs = [run for some in in_parallel(runs_of, machines) for run in some]
        rows = [
            [run["name"], *(f"{run[key]:.2f}" for key in ("low_pass", "raw", "width"))]
            + [f"{run[key]:.2%}" for key in ("misses", "global")]
            + [f"{run['good']:.1%}", f"{run['seconds']:.1f}"]
            for run in runs
        ]
        column = {key: [run[key] for run in runs] for key in runs[0]}
        overall = [spread(column[key]) for key in ("low_pass", "raw", "width")]
        overall += [
            misses(column["misses"]),
            misses(column["global"]),
            spread(column["good"], "{:.1%}", np.min, np.mean),
            "",
        ]
        header = [
            "run",
            "error / low-pass",
            "error / raw",
            "half-width / σ",
            "misses",
            "misses, global",
            "status 0",
            "fit, s",
        ]
        print_table(header, [*rows, ["all", *overall]])


if __name__ == "__main__":
    main()
