"""`sm-filter run` on an hour of 100 Hz data: its speed, and its memory with and without other topics.

The model is the paper's example with --paper and horizons up to 15. The logs take about 1.9 GB of the
temporary folder while this runs.
"""

import argparse
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from sm_filter_ros import Filter, Model, fit
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.jobs.filtering import read_for
from sm_filter_ros.jobs.results import write_csv
from sm_filter_ros.logs.bags.message_types import standard_types
from sm_filter_ros.logs.bags.writer import build, header, write_bag
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.names import Signal

STEP = 10_000_000
START = 1_700_000_000 * 10**9
TOPICS = ["-u", "/cmd_vel:twist.linear.x", "-y", "/odom:twist.twist.linear.x"]
IMAGE, IMU = "sensor_msgs/msg/Image", "sensor_msgs/msg/Imu"
# The kernel's own peak for the child would include this process's memory at the fork.
RUN_AND_TELL_PEAK = """
import sys
from sm_filter_ros.cli.main import main
if main(sys.argv[1:]):
    sys.exit(1)
print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0])
"""


def record(path, u, y, *, crowded):
    """Command and odometry at 100 Hz and, in a crowded bag, an IMU at 200 Hz and 30 kB images at 10 Hz."""
    store = standard_types()
    image = store.serialize_cdr(build(store, IMAGE, {"data": np.arange(30_000) % 251}), IMAGE)
    imu = store.serialize_cdr(build(store, IMU, {}), IMU)
    with write_bag(path) as bag:
        for k in range(len(y)):
            now = START + k * STEP
            odometry = {"header": header(now), "twist": {"twist": {"linear": {"x": y[k]}}}}
            command = {"header": header(now), "twist": {"linear": {"x": u[k]}}}
            bag.write("/odom", "nav_msgs/msg/Odometry", now, odometry)
            bag.write("/cmd_vel", "geometry_msgs/msg/TwistStamped", now, command)
            if crowded:
                if k % 10 == 0:
                    bag.write_raw("/image", IMAGE, now, image, store)
                bag.write_raw("/imu", IMU, now, imu, store)
                bag.write_raw("/imu", IMU, now + STEP // 2, imu, store)


def run(arguments):
    """The seconds and the peak memory in MB of one `sm-filter run`, start-up included."""
    started = time.perf_counter()
    command = [sys.executable, "-c", RUN_AND_TELL_PEAK, "run", *map(str, arguments)]
    output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
    return time.perf_counter() - started, int(output.split()[-1]) * 1024 / 1e6


def shares(folder):
    """The processor time that each part of `run` takes for a row of the table, in µs."""
    model, seconds = Model.load(folder / "model.smf"), {}

    def timed(name, work, *arguments):
        started = time.process_time()
        result = work(*arguments)
        seconds[name] = time.process_time() - started
        return result

    job = timed("reading", read_for, model, [folder / "table.csv"], [Signal.parse("u")], [Signal.parse("y")])
    signals = job.recording.inputs, job.recording.outputs
    samples = timed("sampling", recorded.sample_for, model, *signals)
    timed("the step", Filter(model).feed, samples.u, samples.y)
    timed("writing", write_csv, folder / "shares.csv", recorded.run(model, *signals), job.names, 0)
    return ", ".join(f"{name} {1e6 * spent / len(samples.y):.1f}" for name, spent in seconds.items())


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60, help="the log's length (default: 60)")
    duration = 60 * parser.parse_args().minutes
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        u, y, _ = paper_example(6000, seed=0)
        fit(u, y, period=STEP / 1e9, order=3, horizon=15, noise_bound=0.2, paper=True).save(
            folder / "model.smf"
        )
        u, y, _ = paper_example(round(duration * 1e9 / STEP), seed=1)
        record(folder / "plain", u, y, crowded=False)
        record(folder / "crowded", u, y, crowded=True)
        rows = np.column_stack([np.arange(len(y)) * STEP / 1e9, u, y])
        np.savetxt(folder / "table.csv", rows, fmt=["%.2f", "%g", "%.17g"], delimiter=",", header="time,u,y")

        print(
            "| log | size | output | time | × real time | peak memory |\n| --- | --- | --- | --- | --- "
            "| --- |"
        )
        peaks = {}
        for label, log, signals, target in (
            ("bag, two topics", "plain", TOPICS, "plain.csv"),
            ("bag with an IMU and a camera too", "crowded", TOPICS, "crowded.csv"),
            ("bag with an IMU and a camera too", "crowded", TOPICS, "result"),
            ("table", "table.csv", ["-u", "u", "-y", "y"], "from_table.csv"),
        ):
            source = folder / log
            size = sum(file.stat().st_size for file in (source.iterdir() if source.is_dir() else [source]))
            seconds, peaks[target] = run([folder / "model.smf", source, *signals, "-o", folder / target])
            kind = "CSV" if target.endswith(".csv") else "bag"
            print(
                f"| {label} | {size / 1e6:.0f} MB | {kind} | {seconds:.1f} s | {duration / seconds:.0f} "
                f"| {peaks[target]:.0f} MB |",
                flush=True,
            )
        print(f"\nA row of the table, in µs: {shares(folder)}")
        if (folder / "plain.csv").read_bytes() != (folder / "crowded.csv").read_bytes():
            sys.exit("The other topics changed the result.")
        print(
            "\nPeak memory with the other topics over without: "
            f"{peaks['crowded.csv'] / peaks['plain.csv']:.3f}"
        )


if __name__ == "__main__":
    main()
