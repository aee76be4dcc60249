"""The same sources on other processors, and under the sanitizers."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from sm_filter_ros import Filter, Model
from sm_filter_ros.core.packing import pack

HERE = Path(__file__).resolve().parent
KERNEL = HERE.parents[1] / "sm_filter_ros" / "core" / "kernel"
FLAGS = ["-std=gnu11", "-fno-math-errno", "-fno-trapping-math", "-Wall", "-Werror", f"-I{KERNEL}"]
TARGETS = {
    "arm64": ("aarch64-linux-gnu-gcc", ["qemu-aarch64"]),
    "arm32": ("arm-linux-gnueabihf-gcc", ["qemu-arm"]),
    "x86-64 without AVX": ("x86_64-linux-gnu-gcc", ["qemu-x86_64", "-cpu", "core2duo"]),
}


def need(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"not installed: {', '.join(missing)}")


@pytest.mark.parametrize("target", TARGETS)
def test_another_processor_gives_the_same_numbers(target, stored_model, paper_model, eventful, tmp_path):
    compiler, emulator = TARGETS[target]
    need(compiler, emulator[0])
    sources = [
        HERE / "driver.c",
        *(path for path in KERNEL.glob("*.c") if not path.name.endswith("module.c")),
    ]
    subprocess.run(
        [
            compiler,
            "-O3" if target == "arm64" else "-O1",
            "-static",
            *FLAGS,
            *sources,
            "-o",
            tmp_path / "driver",
            "-lm",
        ],
        check=True,
    )
    u, y = eventful[0], eventful[1][:, 0]
    for channel in (stored_model.channels[0], paper_model.channels[0]):
        packed = pack(channel)
        data = np.concatenate([[len(packed), len(u)], packed, np.column_stack([u, y]).ravel()]).tobytes()
        output = subprocess.run(
            [*emulator, tmp_path / "driver"], input=data, capture_output=True, check=True
        ).stdout
        for mode, theirs in zip(("local", "global"), np.frombuffer(output).reshape(2, -1, 4), strict=True):
            ours = np.hstack(Filter(Model((channel,)), mode).feed(u, y))
            np.testing.assert_allclose(theirs, ours, atol=1e-9, rtol=1e-9)


def test_the_kernels_tests_pass_under_the_sanitizers(tmp_path):
    need("gcc")
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    if not Path(runtime).is_file():
        pytest.skip("gcc has no address sanitizer here")
    library, headers = tmp_path / "_kernel.so", f"-I{sysconfig.get_paths()['include']}"
    checks = ["-O0", "-g1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    subprocess.run(
        ["gcc", "-shared", "-fPIC", headers, *checks, *FLAGS, *KERNEL.glob("*.c"), "-o", library], check=True
    )
    # With C++ loaded only later, by HiGHS, the sanitizer could not intercept its exceptions.
    cxx = subprocess.check_output(["gcc", "-print-file-name=libstdc++.so.6"], text=True).strip()
    environment = {
        "LD_PRELOAD": f"{runtime} {cxx}",
        "ASAN_OPTIONS": "detect_leaks=0",
        "SM_FILTER_TEST_KERNEL": str(library),
    }
    files = [HERE / name for name in ("test_support.py", "test_engines.py", "test_filter_api.py")]
    command = [
        sys.executable,
        "-m",
        "pytest",
        "-q",
        "-s",
        "-p",
        "no:cacheprovider",
        "-k",
        "not highs and not agree_through",
        *files,
    ]
    run = subprocess.run(command, env=os.environ | environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout[-3000:] + run.stderr[-3000:]
