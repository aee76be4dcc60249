"""The same sources on other processors, and under the sanitizers."""

import os
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest

from sm_filter_ros import Filter

HERE = Path(__file__).resolve().parent
KERNEL = HERE.parents[1] / "sm_filter_ros" / "core" / "kernel"
FLAGS = ["-std=gnu11", "-fno-math-errno", "-fno-trapping-math", "-Wall", "-Werror"]
NEEDED = "asin cbrt copysign erfc exp fabs floor log pow rint sin sqrt memcpy memset"
TARGETS = {
    "arm64": ("aarch64-linux-gnu-gcc", ["qemu-aarch64"]),
    "arm32": ("arm-linux-gnueabihf-gcc", ["qemu-arm"]),
    "x86-64 without AVX": ("x86_64-linux-gnu-gcc", ["qemu-x86_64", "-cpu", "core2duo"]),
}


def need(*programs):
    if missing := [program for program in programs if not shutil.which(program)]:
        pytest.skip(f"not installed: {', '.join(missing)}")


@pytest.mark.parametrize("target", TARGETS)
def test_another_processor_gives_the_same_numbers(target, stored_model, eventful, rig, tmp_path):
    """The model has a default output and a paper one."""
    compiler, emulator = TARGETS[target]
    need(compiler, emulator[0])
    command = [*emulator, *rig.for_host(stored_model, tmp_path, ["-O1", "-static"], compiler)]
    theirs, ours = (
        rig.replay(command, tmp_path, *eventful, stored_model.period),
        Filter(stored_model).feed(*eventful),
    )
    np.testing.assert_allclose([*theirs[:3], theirs.status], ours, atol=1e-9, rtol=1e-9)


def test_the_module_has_no_name_outside_it_but_its_entry(kernel):
    need("nm")
    listed = subprocess.check_output(["nm", "--dynamic", "--defined-only", kernel.__file__], text=True)
    assert [line.split()[-1] for line in listed.splitlines()] == ["PyInit__kernel"]


def test_the_library_is_strict_c99_with_three_functions_and_no_variable(rig, tmp_path):
    need("gcc", "nm")
    rig.call(
        tmp_path,
        "gcc",
        "-std=c99",
        *rig.STRICT,
        "-fno-stack-protector",
        "-DSM_SCALAR",
        "-c",
        KERNEL / "sm_filter.c",
    )
    symbols = [line.split()[-2:] for line in rig.call(tmp_path, "nm", "sm_filter.o").splitlines()]
    assert sorted(name for kind, name in symbols if kind == "T") == ["sm_init", "sm_size", "sm_step"]
    assert [name for kind, name in symbols if kind in "bBdDC"] == []
    assert {name for kind, name in symbols if kind == "U"} <= set(NEEDED.split())


def test_the_kernels_tests_pass_under_the_sanitizers(tmp_path):
    need("gcc")
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    if not Path(runtime).is_file():
        pytest.skip("gcc has no address sanitizer here")
    library, headers = tmp_path / "_kernel.so", f"-I{sysconfig.get_paths()['include']}"
    checks = ["-O0", "-g1", "-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    subprocess.run(
        ["gcc", "-shared", "-fPIC", headers, *checks, *FLAGS, *KERNEL.glob("binding/*.c"), "-o", library],
        check=True,
    )
    # With C++ loaded only later, by HiGHS, the sanitizer could not intercept its exceptions.
    cxx = subprocess.check_output(["gcc", "-print-file-name=libstdc++.so.6"], text=True).strip()
    environment = {
        "LD_PRELOAD": f"{runtime} {cxx}",
        "ASAN_OPTIONS": "detect_leaks=0:malloc_context_size=0",  # tracing each allocation is slow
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
