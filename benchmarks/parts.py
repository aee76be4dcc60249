"""What each part of the default filter is worth: the figures with that part taken out."""

from dataclasses import replace
from unittest.mock import patch

import numpy as np
import own_noise
from changes import NOISES, fitted
from other_days import judged, read, real_machines, simulated_robots
from scoring import DATA, in_parallel, print_machine, print_table

from sm_filter_ros import Model, fit
from sm_filter_ros.core import design
from sm_filter_ros.core.members import MEMBERS
from sm_filter_ros.demo.changing import CHANGES, FAULTS, PLANTS, recording, respond, steps
from sm_filter_ros.identify.calibration import attempt
from sm_filter_ros.model.shaping import Shaping

STATES = {
    "gain": design.GAIN,
    "load": design.LOAD,
    "speed": design.SPEED,
    "delay": design.DELAY,
    "damping": design.DAMPING,
}
DESIGN = design.Design.of


def simulated(job):
    """(group, model, recording) for one plant."""
    plant, seed = job
    noise = NOISES[seed]
    model, runs = fitted(plant, seed, noise), []
    for number, change in enumerate(list(CHANGES.values())[1:]):
        runs.append(
            (
                "changed",
                model,
                recording(plant, 3000, seed=number + 100 * seed + 100, change=change, noise=noise),
            )
        )
    u, y, z = recording(plant, 3000, seed=seed + 50, noise=noise)
    runs.append(("no commands", model, (u * np.nan, y, z)))
    runs.append(("noisier", model, (u, z + (y - z) * np.where(np.arange(3000) < 1000, 1, 3), z)))
    runs += [
        ("broken", model, (u, np.append(y[:1000], fault(y, y - z)[1000:]), z)) for fault in FAULTS.values()
    ]
    rng = np.random.default_rng(seed)
    slow = np.sin(np.arange(3000) / 150) * np.sin(np.arange(3000) / 230)
    runs.append(("slow, no model", model, (0 * u + 0.3, slow + y - z, slow)))
    timid = 0.3 * steps(400, rng)
    short = fit(timid, respond(plant, timid) + rng.normal(0, noise, 400), period=1, jobs=1)
    return runs + [("timid log", short, recording(plant, 400, seed=50 + i, noise=noise)) for i in range(8)]


def recorded(job):
    """The same for one machine, and again as fitted without nonlinear stages."""
    group, (log, others) = job
    model = fit(*read(log)[:2], period=1, jobs=1)
    with patch.object(attempt, "find_shaping", lambda u, y: Shaping.identity(u.shape[1])):
        linear = fit(*read(log)[:2], period=1, jobs=1)
    return [[(group, each, read(path)) for path in others] for each in (model, linear)]


def with_own_noise(sensor):
    log, others = sensor
    model = fit(*own_noise.read(log)[:2], period=1, jobs=1)
    recordings = map(own_noise.read, others)
    return [("own noise", model, (u, y, z)) for u, y, z in recordings]


def changed(runs, **changes):
    return [(group, Model((replace(model.channels[0], **changes),)), data) for group, model, data in runs]


def without_state(state):
    def of(channel, tracker):
        whole = DESIGN(channel, tracker)
        kept = np.arange(design.EXTRA) != state
        members = replace(whole.members, process_variances=whole.members.process_variances * kept)
        return replace(whole, members=members, first_variances=whole.first_variances * kept)

    return patch.object(design.Design, "of", of)


def row(name, runs):
    groups = {}
    for group, model, data in runs:
        groups.setdefault(group, []).append(judged(model, *data))
    cells = [name]
    for group, each in groups.items():
        real = group in ("other days", "own noise")
        error = (
            np.median([run["low_pass"] for run in each]) if real else np.mean([run["raw"] for run in each])
        )
        cells.append(
            f"{error:.3f}, " * (group != "broken") + f"{100 * np.mean([run['misses'] for run in each]):.3f}"
        )
    return cells


def sets_worth(runs):
    widths = {}
    for (group, model, data), (_, bare, _) in zip(runs, changed(runs, horizons=()), strict=True):
        own = [judged(model, *data, mode)["half_width"] for mode in ("local", "global")]
        widths.setdefault(group, []).append(np.array(own) / judged(bare, *data)["half_width"])
    return [
        [group, *(f"{ratio:.3f}" for ratio in np.nanmean(ratios, axis=0))] for group, ratios in widths.items()
    ]


def main():
    print_machine()
    plain = [
        run
        for some in in_parallel(simulated, [(plant, seed) for plant in PLANTS for seed in (0, 1)])
        for run in some
    ]
    machines = [("other days", each) for each in real_machines()] + [
        ("not linear", each) for each in simulated_robots()
    ]
    pairs = in_parallel(recorded, machines) if DATA.is_dir() else []
    scored = [
        each
        for each in own_noise.sensors()
        if each[0].parent.name not in own_noise.POOR_TRUTH | own_noise.LAGGING
    ]
    real = [run for some in in_parallel(with_own_noise, scored) for run in some]
    runs, linear = (real + [run for pair in pairs for run in pair[which]] + plain for which in (0, 1))
    rows = [row("nothing", runs), row("the nonlinear stages", linear)]
    rows.append(row("hindsight", changed(runs, hindsight=None)))
    rows.append(row("the feasible sets", changed(runs, horizons=())))
    rows.append(row("the watchdog", changed(runs, watched=False)))
    for name in list(MEMBERS)[2:]:
        with patch.dict(MEMBERS):
            del MEMBERS[name]
            rows.append(row(f"`{name}`", runs))
    for name, state in STATES.items():
        with without_state(state):
            rows.append(row(f"the state {name}", runs))
    print("Mean error over the raw sensor's, and mean misses in %.")
    print("With own noise and on other days, the median error over the best low-pass filter's.\n")
    print_table(["without", *dict.fromkeys(group for group, _, _ in runs)], rows)
    print_table(["half-width over that without the sets", "local", "global"], sets_worth(runs))


if __name__ == "__main__":
    main()
