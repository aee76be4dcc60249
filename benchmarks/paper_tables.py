"""Tables I, III and IV of the paper, from the median of five seeds. speed.py has its timing table."""

import sys
from dataclasses import replace

import numpy as np
from rivals import identified_kalman, kalman, run_kalman
from scoring import in_parallel, print_machine, print_table, rms, score

from sm_filter_ros import Model, fit
from sm_filter_ros.demo.plants import PERIOD, paper_example, paper_plant

SEEDS, SAMPLES, WARM_UP = range(5), 6000, 50
NOISE_BOUNDS = {"a": 0.2, "b": 0.3, "c": 0.3}  # three standard deviations where the noise is Gaussian
HORIZONS = {"a": (3, 5, 7, 15, 20, 35, 39), "b": (3, 5, 7, 15, 20, 35, 39), "c": (3, 5, 7, 15, 25, 35)}
LABELS = {
    "rmse": "RMSE",
    "worst": "largest error",
    "half_width": "mean half-width",
    "widest": "largest half-width",
}

# Lauricella and Fagiano's figures, in thousandths, in the order of LABELS.
PAPER = {
    ("a", "local"): "98 74 56 39 38 19 15, 615 542 297 245 223 108 79, 344 288 184 117 110 54 40, "
    "658 565 327 252 242 119 87",
    ("a", "global"): "105 82 64 44 45 27 23, 623 621 317 257 228 127 91, 633 563 371 252 251 128 95, "
    "687 624 381 262 262 135 101",
    ("b", "local"): "96 75 58 45 44 47 45, 773 659 498 423 422 313 313, 355 317 212 164 156 110 107, "
    "744 686 470 432 422 295 295",
    ("b", "global"): "112 94 71 48 45 47 45, 781 774 501 427 426 325 325, 732 704 509 433 421 309 307, "
    "783 783 513 455 455 326 326",
    (
        "c",
        "local",
    ): "95 85 58 43 37 37, 379 337 231 206 203 165, 392 253 165 135 111 97, 730 514 336 328 298 278",
    ("c", "global"): "108 100 66 42 39 37, 395 463 360 326 308 185, 778 519 397 367 349 320, "
    "795 522 403 403 393 363",
}
PAPER_KALMAN = {"a": (1, 43, 44, 228), "b": (2, 93, 53, 1089), "c": (30, 884, 43, 933)}


def truncated(model, horizon):
    """Horizons are fitted independently, so this is what a fit with a shorter one gives."""
    return Model(tuple(replace(c, horizons=c.horizons[:horizon]) for c in model.channels))


def one_seed(job):
    scenario, seed = job
    (u, fresh_u), (y, fresh_y), (_, z) = (
        np.split(x, 2) for x in paper_example(2 * SAMPLES, seed=seed, scenario=scenario)
    )
    horizons = HORIZONS[scenario]
    model = fit(
        u,
        y,
        period=PERIOD,
        order=3,
        horizon=horizons[-1],
        noise_bound=NOISE_BOUNDS[scenario],
        paper=True,
        jobs=1,
    )
    scores = {
        mode: [score(truncated(model, p), mode, fresh_u, fresh_y, z, WARM_UP) for p in horizons]
        for mode in ("local", "global")
    }
    b, a = paper_plant()
    push, noise = 0.001 * (scenario == "c"), 0.04 / 3 if scenario == "a" else 0.01
    errors = (
        run_kalman(kalman(a, [b[1:]], noise, push), fresh_u[:, None], fresh_y) - z,
        identified_kalman(u[:, None], y, fresh_u[:, None], fresh_y, a, [0], push) - z,
    )
    return scores, [figure for e in errors for figure in (rms(e[WARM_UP:]), np.abs(e[WARM_UP:]).max())]


def main():
    print_machine()
    ratios = {"rmse": [], "half_width": []}
    for scenario, horizons in HORIZONS.items():
        runs, rows = in_parallel(one_seed, [(scenario, seed) for seed in SEEDS]), []
        for mode in ("local", "global"):

            def median(key, mode=mode, runs=runs):
                return np.median([[one[key] for one in scores[mode]] for scores, _ in runs], axis=0)

            for (key, label), text in zip(LABELS.items(), PAPER[scenario, mode].split(","), strict=True):
                ours, theirs = median(key), np.array(text.split(), float) / 1000
                rows.append(
                    [f"{mode} {label}", *(f"{x:.3f} ({t:.3f})" for x, t in zip(ours, theirs, strict=True))]
                )
                if scenario == "a" and key in ratios:
                    ratios[key] += list(ours / theirs)
            rows.append([f"{mode}, truth outside", *(f"{share:.1%}" for share in median("outside"))])
            rows.append([f"{mode}, empty", *(f"{1 - share:.1%}" for share in median("good"))])
        print(f"Scenario ({scenario}), d̄ = {NOISE_BOUNDS[scenario]}: ours (the paper's)\n")
        print_table(["p̄", *horizons], rows)
        pairs = zip(np.median([rival for _, rival in runs], axis=0), PAPER_KALMAN[scenario], strict=True)
        cells = [f"{ours:.3f} ({theirs / 1000:.3f})" for ours, theirs in pairs]
        print_table(
            ["Kalman filter", "RMSE", "largest error"], [["exact", *cells[:2]], ["identified", *cells[2:]]]
        )
    for key, values in ratios.items():
        print(f"(a), {LABELS[key]} over the paper's: {min(values):.2f} to {max(values):.2f}")
    return int(max(*ratios["rmse"], *ratios["half_width"]) > 1.25 or min(ratios["half_width"]) < 0.75)


if __name__ == "__main__":
    sys.exit(main())
