"""The demo's steps, in order."""

import shlex
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy import signal

from sm_filter_ros.demo.plants import PERIOD, Array, paper_example, paper_plant
from sm_filter_ros.demo.plot import draw
from sm_filter_ros.errors import SmFilterError
from sm_filter_ros.logs.bags.writer import header, write_bag
from sm_filter_ros.node.listener import estimates_of
from sm_filter_ros.node.player import ros_node

FIT_SAMPLES, FRESH_SAMPLES = 6000, 1200
REPLAY_RATE = 20
CHANGE_AT, GAIN = 560, 0.7  # as of a battery that sags
SM_FILTER = [sys.executable, "-m", "sm_filter_ros.cli"]
SIGNALS = ["-u", "/demo/command:twist.linear.x", "-y", "speed=/demo/sensor:twist.linear.x"]

_START, _STEP = 1_700_000_000 * 10**9, round(PERIOD * 1e9)


def demonstrate(folder: Path, confinement: str) -> None:
    with ros_node("demo") as listener:  # first, so that a missing ROS is reported before the fit
        folder.mkdir(parents=True, exist_ok=True)
        recording, fresh, model = folder / "recording", folder / "fresh", folder / "speed.smf"
        print(f"1. Recording {FIT_SAMPLES} samples of the paper's plant, with noise of ±0.2, in {recording}")
        record(recording, *paper_example(FIT_SAMPLES, seed=0)[:2])

        arguments = ["fit", str(recording), *SIGNALS, "-o", str(model)]
        print(f"2. {as_typed(*arguments)}", flush=True)
        print(findings_of(arguments))

        print(f"3. Playing {FRESH_SAMPLES} fresh samples to the node over DDS ({confinement})", flush=True)
        print(f"   Midway, the plant loses {1 - GAIN:.0%} of its gain.", flush=True)
        u, y, z = paper_example(FRESH_SAMPLES, seed=1)
        loss = signal.lfilter(*paper_plant(), (1 - GAIN) * u * (np.arange(len(u)) >= CHANGE_AT))
        y, z = y - loss, z - loss
        record(fresh, u, y)
        values = np.full((FRESH_SAMPLES, 4), np.nan)
        play = [*SM_FILTER, "play", str(fresh), "--rate", str(REPLAY_RATE)]
        for stamp, row in estimates_of(listener, model, play).items():
            if (sample := round((stamp - _START) / _STEP)) < FRESH_SAMPLES:
                values[sample] = row

    print("4. Against the true signal, which neither the fit nor the node has seen:")
    print(score(values, y, z))
    draw(folder / "demo.png", y, z, values, CHANGE_AT, f"the plant loses {1 - GAIN:.0%} of its gain")
    print(f"The plot is {folder / 'demo.png'}. Next, on the fresh log:")
    print("  " + as_typed("report", str(model), str(fresh), "-o", str(folder / "report.html")))
    print("  " + as_typed("run", str(model), str(fresh), "-o", str(folder / "fresh.csv")))


def as_typed(*arguments: str) -> str:
    """A command line that starts this very installation, which need not be on the PATH."""
    script, on_path = Path(sys.executable).with_name("sm-filter"), shutil.which("sm-filter")
    if not script.is_file():
        return shlex.join([*SM_FILTER, *arguments])
    is_on_path = on_path is not None and script.samefile(on_path)
    return shlex.join(["sm-filter" if is_on_path else str(script), *arguments])


def findings_of(fit_arguments: list[str]) -> str:
    """What the fit prints, without its next steps, which are for a robot of one's own."""
    done = subprocess.run(
        [*SM_FILTER, *fit_arguments], stdout=subprocess.PIPE, text=True, errors="replace", check=False
    )
    if done.returncode < 0:
        raise SmFilterError(f"The demo's fit was ended by signal {-done.returncode}. Is memory short?")
    if done.returncode:
        raise SmFilterError(f"The demo's fit failed with exit code {done.returncode}.")
    return done.stdout.rpartition(" Next:")[0]


def record(path: Path, u: Array, y: Array) -> None:
    with write_bag(path) as bag:
        for k, pair in enumerate(zip(y, u, strict=True)):
            time = _START + k * _STEP
            for topic, value in zip(("/demo/sensor", "/demo/command"), pair, strict=True):
                fields = {"header": header(time), "twist": {"linear": {"x": value}}}
                bag.write(topic, "geometry_msgs/msg/TwistStamped", time, fields)


def score(values: Array, y: Array, z: Array) -> str:
    estimate, lower, upper, status = values.T
    good = status == 0
    if not good.any():
        raise SmFilterError("The node published no bounds. Is DDS traffic on localhost blocked?")
    inside = ((lower <= z) & (z <= upper))[good]
    lines = {
        "estimates received": f"{np.isfinite(status).sum()} of {len(z)}, {good.sum()} with status 0",
        "RMS error of the sensor": f"{np.sqrt(np.mean((y - z)[good] ** 2)):.4f}",
        "RMS error of the estimate": f"{np.sqrt(np.mean((estimate - z)[good] ** 2)):.4f}",
        "mean half-width": f"{np.mean((upper - lower)[good]) / 2:.4f}",
        "coverage": f"{100 * inside.mean():.2f} % of those true values are inside the bounds",
    }
    return "\n".join(f"   {name:<26} {value}" for name, value in lines.items())
