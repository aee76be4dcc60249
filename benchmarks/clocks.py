"""Sensors that are no metronomes: a model fitted on a steady log, and one fitted on the sensor itself."""

import argparse
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from scipy.signal import lfilter

from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.jobs.filtering import read_for
from sm_filter_ros.jobs.fitting import fit_prepared, prepare
from sm_filter_ros.logs.bags.writer import header, write_bag
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.names import Signal

START, FINE, NOISE = 1_700_000_000 * 10**9, 50, 0.05
POINT = "geometry_msgs/msg/PointStamped"


def wandering(k, random):
    steps = 0.24 + 0.04 * np.sin(k / 25) + random.normal(0, 0.004, len(k))
    return np.cumsum(np.where(k < len(k) // 5, 0.16, steps)) / 0.23


def bursts(k, random):
    """The samples of a burst are stamped a third of a period apart, from when the last was taken."""
    ends = np.cumsum(random.integers(2, 6, len(k))) - 1
    burst = np.searchsorted(ends, k)
    return k, ends[burst] + (k - np.append(0, ends + 1)[burst]) * 0.33 * 3 / np.maximum(
        np.diff(ends, prepend=-1)[burst], 3
    )


def jittered(k, random):
    return k + random.uniform(-0.25, 0.25, len(k))


# The period, and in periods when each sample is taken [, stamped [, received]].
CASES = {
    "steady": (0.05, lambda k, _: (k,)),
    "0.16 s, then 0.2 to 0.28 s": (0.23, lambda k, random: (wandering(k, random),)),
    "three beats in ten skipped": (0.02, lambda k, random: (k[random.random(len(k)) > 0.3],)),
    "the same, in a pattern": (0.02, lambda k, _: (k[~np.isin(k % 10, (2, 5, 8))],)),
    "six slow steps first": (0.002, lambda k, _: (k + 0.55 * np.minimum(k, 6),)),
    "stamped in bursts": (0.01, bursts),
    "three with the last's stamp": (0.01, lambda k, _: (k, k // 3 * 3 + 2)),
    "three with the first's stamp": (0.01, lambda k, _: (k, k // 3 * 3, k)),
    "the same, sent together": (0.01, lambda k, _: (k, k // 3 * 3, k // 3 * 3 + 2)),
    "half the rate": (0.05, lambda k, _: (2 * k,)),
    "twice the rate": (0.05, lambda k, _: (k / 2,)),
    "random steps": (0.05, lambda k, random: (np.cumsum(random.uniform(0.4, 1.6, len(k))),)),
    "taken with jitter": (0.05, lambda k, random: (jittered(k, random),)),
    "stamped with jitter": (0.05, lambda k, random: (k, jittered(k, random))),
    "commands 0.1 s ahead": (0.02, lambda k, _: (k,)),
}


def simulate(case, seed, samples=3000, *, in_step=False):
    """A command's and a sensor's Series, and the truth. The plant lags by five periods and by one.

    Commands come once a period, or `in_step` with the samples.
    """
    (period, clock), random = CASES[case], np.random.default_rng(seed)
    times = clock(np.arange(samples), random)
    taken, stamps, received = (2.0 + each for each in (*times, times[-1], times[-1])[:3])
    count = int(taken[-1]) + 3
    u = np.repeat(random.uniform(-1, 1, count), random.integers(8, 30, count))[:count]
    sent = taken if in_step else np.arange(count)
    u = u[sent.astype(int)]
    z = np.append(0, u)[np.searchsorted(sent, (np.arange(count * FINE) - 0.5) / FINE)]
    for lag in (5, 1):
        pole = np.exp(-1 / (lag * FINE))
        z = lfilter([1 - pole], [1, -pole], z)
    z = np.interp(taken * FINE, np.arange(len(z)), z)

    def clock_time(periods):
        return START + np.rint(periods * period * 1e9).astype(np.int64)

    sent, y = clock_time(sent), z + random.normal(0, NOISE, len(z))
    ahead = 10**8 * ("ahead" in case)
    arrival = clock_time(received) + np.arange(len(y)) % 3000
    return (
        recorded.Series(Signal.parse("/u:point.x"), sent, sent + ahead, u),
        recorded.Series(Signal.parse("/y:point.x"), arrival, clock_time(stamps), y),
        z,
    )


def save(path, command, sensor, *, in_step=False):
    """As a bag, or as a table with a row for each message or, `in_step`, for each sample."""
    if in_step:
        rows = zip(sensor.stamps.tolist(), command.values.tolist(), sensor.values.tolist(), strict=True)
        path.write_text("\n".join(["time_ns,u,y", *(",".join(map(str, row)) for row in rows)]))
        return path
    rows = sorted(
        (time, series.signal.topic, stamp, value)
        for series in (command, sensor)
        for time, stamp, value in zip(*(each.tolist() for each in series[1:4]), strict=True)
    )
    if path.suffix == ".csv":
        lines = (
            f"{stamp},{value}," if topic == "/u" else f"{stamp},,{value}"
            for _, topic, stamp, value in sorted(rows, key=lambda row: row[2])
        )
        path.write_text("\n".join(["time_ns,u,y", *lines]))
        return path
    with write_bag(path) as bag:
        for time, topic, stamp, value in rows:
            bag.write(topic, POINT, time, {"header": header(stamp), "point": {"x": value}})
    return path


def signals(path):
    return [[Signal.parse(name if path.suffix else f"/{name}:point.x")] for name in "uy"]


def fitted(path):
    return fit_prepared(prepare([path], *signals(path)), {"jobs": 1})


def score(table, y, z):
    """The shares of measurements with status 0 and wrong at status 0, and the error over the sensor's."""
    rows, order = np.isfinite(table.measured[:, 0]), np.argsort(y)
    estimate, lower, upper, status = table.values[rows, 0].T
    truth = z[order[np.searchsorted(y, table.measured[rows, 0], sorter=order)]]
    wrong = (status == 0) & ((truth < lower) | (truth > upper))
    error = np.sqrt(np.nanmean((estimate - truth) ** 2) / np.mean((y - z) ** 2))
    return np.sum(status == 0) / len(z), wrong.sum() / len(z), error


def at_period(model, period):
    return replace(model, channels=tuple(replace(channel, period=period) for channel in model.channels))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", help="words of the cases to run (default: all)")
    parser.add_argument(
        "--log",
        choices=["bag", "sparse", "rows"],
        default="bag",
        help="a bag (the default), or a table with a row for each message or sample",
    )
    parser.add_argument("--no-fit", action="store_true", help="use only the steady log's model")
    arguments = parser.parse_args()
    in_step = arguments.log == "rows"
    print("| sensor | fitted on | status 0 | wrong at status 0 | error over the sensor's | warnings |")
    print("| --- " * 6 + "|")
    with tempfile.TemporaryDirectory() as name:

        def log(case, seed):
            command, sensor, z = simulate(case, seed, in_step=in_step)
            path = Path(tempfile.mkdtemp(dir=name)) / ("bag" if arguments.log == "bag" else "log.csv")
            return save(path, command, sensor, in_step=in_step), sensor.values, z

        steady = fitted(log("steady", 1)[0])
        for case, (period, _) in CASES.items():
            if arguments.cases and not any(word in case for word in arguments.cases):
                continue
            path, y, z = log(case, 2)
            for source in ["a steady log", "itself"][: 2 - arguments.no_fit]:
                try:
                    model = fitted(log(case, 1)[0]) if source == "itself" else at_period(steady, period)
                    job = read_for(model, [path], *signals(path))
                except SmFilterError as error:
                    print(f"| {case} | {source} | | | | {error} |")
                    continue
                table = recorded.run(
                    model, job.recording.inputs, job.recording.outputs, sampling=job.sampling
                )
                good, wrong, error = score(table, y, z)
                print(
                    f"| {case} | {source}, {1 / model.period:.4g} Hz | {good:.1%} | {wrong:.2%} "
                    f"| {error:.2f} | {'; '.join(table.warnings)} |",
                    flush=True,
                )


if __name__ == "__main__":
    main()
