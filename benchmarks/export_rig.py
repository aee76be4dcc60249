"""Builds an export and replays samples through it: on this machine, or on an emulated Cortex-M4."""

import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sm_filter_ros.export.writing import ExportChoices, export

SOURCES = Path(__file__).with_name("export")
STRICT = ["-Wall", "-Wextra", "-pedantic", "-Werror"]
CORTEX_M4 = [
    "arm-none-eabi-gcc",
    "-mcpu=cortex-m4",
    "-mthumb",
    "-mfpu=fpv4-sp-d16",
    "-mfloat-abi=hard",
    "-O2",
]
EMULATOR = [
    "qemu-system-arm",
    "-M",
    "mps2-an386",
    "-nographic",
    "-nic",
    "none",
    "-semihosting",
    "-icount",
    "shift=0",
    "-kernel",
]


class Replayed(NamedTuple):
    """Arrays have a row for each sample, and all but `cost` a column for each result. Sizes are in bytes."""

    estimate: np.ndarray
    lower: np.ndarray
    upper: np.ndarray
    variance: np.ndarray
    status: np.ndarray
    cost: np.ndarray
    memory: int
    stack: int


def missing_for_cortex_m4():
    return [program for program in (CORTEX_M4[0], EMULATOR[0]) if not shutil.which(program)]


def call(folder, *command):
    done = subprocess.run(
        command, cwd=folder, capture_output=True, text=True, stdin=subprocess.DEVNULL, timeout=280
    )
    assert done.returncode == 0, f"{command[0]} gave {done.returncode}: {done.stderr[:3000]}"
    return done.stdout


def for_host(model, folder, flags=("-O2",), compiler="gcc", **choices):
    """The command that runs it."""
    export(model, folder, ExportChoices(name="tried", **choices))
    call(
        folder,
        compiler,
        "-std=c99",
        *STRICT,
        *flags,
        "-I.",
        SOURCES / "replay.c",
        "tried.c",
        "-lm",
        "-o",
        "replay",
    )
    return ["./replay"]


def for_cortex_m4(model, folder, **choices):
    """The command that runs it. The compiler's own dialect lets it fuse multiplications and additions."""
    export(model, folder, ExportChoices(name="tried", **choices))
    call(folder, *CORTEX_M4, *STRICT, "-Wdouble-promotion", "-c", "tried.c")
    harness = ["-DCORTEX_M4", "-I.", SOURCES / "replay.c", SOURCES / "cortex_m4.c"]
    linking = ["--specs=rdimon.specs", "-T", SOURCES / "cortex_m4.ld", "-lm"]
    call(folder, *CORTEX_M4, *harness, "tried.o", *linking, "-o", "replay")
    return [*EMULATOR, "replay"]


def flash(folder):
    """After `for_cortex_m4`: the export with all that it takes from the C and maths libraries."""
    entries = ["-Wl,-e,tried_step", "-Wl,-u,tried_reset", "-Wl,--gc-sections"]
    call(folder, *CORTEX_M4, "-nostartfiles", *entries, "tried.o", "-lm", "-o", "alone")
    text, data, *_ = call(folder, "arm-none-eabi-size", "alone").splitlines()[1].split()
    return int(text) + int(data)


def replay(command, folder, u, y, seconds):
    """Row k holds u(k−1) and y(k), as for `Filter.feed`."""
    rows = np.column_stack([*([] if u is None else [u]), y, np.broadcast_to(seconds, len(y))])
    rows.astype(float).tofile(folder / "samples")
    memory, stack = map(int, call(folder, *command).split()[-2:])
    results = np.fromfile(folder / "results").reshape(len(rows), -1)
    planes = results[:, :-1].reshape(len(rows), -1, 5).transpose(2, 0, 1)
    return Replayed(*planes, results[:, -1], memory, stack)
