"""Exports, compiled and run."""

import re
import shlex
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.signal import lfilter

from sm_filter_ros import Filter, Model, Status
from sm_filter_ros.cli.main import main
from sm_filter_ros.core.figures import FIGURES
from sm_filter_ros.export.writing import ExportChoices, export, rendered

pytestmark = pytest.mark.usefixtures("compilers")
MANUAL = Path(__file__).parents[2] / "docs/export.md"
QUICK = ["-O0"]


def eventful_run(model):
    """For the fixtures of formats 2 and 3, with a spike, a stuck sensor, silence and unknown commands."""
    rng = np.random.default_rng(0)
    u = np.repeat(rng.uniform(-1, 1, 30), 20)
    z, angle = lfilter([0.2], [1, -0.8], u - np.clip(u, -0.3, 0.3)), (np.cumsum(20 * u) + 100) % 360
    columns = [z, angle, 2 * z + 1] if len(model.sensors) == 3 else [angle, 20 * u / model.period]
    y = np.column_stack(columns) + rng.normal(0, 0.03, (600, len(columns)))
    y[100], y[200:250, 0], y[300:330, 0], y[400, 0], u[500:510] = (
        y[100] + 3,
        y[200, 0],
        np.nan,
        np.inf,
        np.nan,
    )
    return u if model.n_inputs else None, y


@pytest.mark.parametrize(
    ("fixture", "choices"),
    [
        ("format-2.smf", {"rates": True}),
        ("format-2.smf", {"mode": "global", "adapt": False}),
        ("format-3-rate.smf", {"mode": "global", "rates": True}),
    ],
    ids=range(3),
)
def test_an_export_gives_the_filters_numbers(fixture, choices, fixtures, rig, tmp_path):
    model = Model.load(fixtures / fixture)
    u, y = eventful_run(model)
    periods = np.where(np.arange(600) < 400, 1, np.random.default_rng(0).uniform(0, 3, 600))
    theirs = rig.replay(
        rig.for_host(model, tmp_path, QUICK, **choices), tmp_path, u, y, periods * model.period
    )
    values, status = Filter(model, **choices).trace(u, y, np.column_stack([periods, 0 * periods]))
    np.testing.assert_array_equal(theirs.status, status)
    np.testing.assert_allclose(theirs[:4], values[[0, 1, 2, FIGURES.index("variance")]], rtol=1e-7, atol=1e-7)
    assert (
        len(set(status.ravel())) >= 4
        and theirs.memory == rendered(model, ExportChoices(name="a", **choices)).sizes.memory
    )


def test_a_steps_time_is_limited_and_its_bounds_then_hold_the_exact_ones(
    paper_model, speed_model, drive, rig, tmp_path
):
    u, y = drive(2, 200)
    hurried = rig.replay(
        rig.for_host(paper_model, tmp_path, [*QUICK, "-Dtried_PIVOTS=2"]), tmp_path, u, y, np.nan
    )
    exact = Filter(paper_model).feed(u, y)
    assert (hurried.lower <= exact.lower + 1e-9).all() and (hurried.upper >= exact.upper - 1e-9).all()
    assert (hurried.upper > exact.upper + 1e-6).any()

    seconds = np.where(np.arange(200) == 100, 1e9, np.nan)
    late = rig.replay(
        rig.for_host(speed_model, tmp_path, QUICK, mode="global"),
        tmp_path,
        u,
        y + 1e-3 * np.sin(np.arange(200)),
        seconds,
    )
    assert late.status[99:104, 0].tolist() == [
        Status.OK,
        Status.WARMING_UP,
        Status.WARMING_UP,
        Status.OK,
        Status.OK,
    ]


PROGRAM = """
#include "rate.h"
#include "sm.h"
static rate_filter first;
static sm_filter second;
int main(void)
{
    rate_real u = 0, y = 1;
    sm_real pair[] = {1, 0};
    rate_estimate a[rate_RESULTS];
    sm_estimate b[sm_RESULTS];
    rate_step(&first, &u, &y, rate_PERIOD, a);
    if (a[0].status != rate_NO_BOUNDS || a[1].status != rate_NO_BOUNDS) return 1;
    rate_reset(&first);
    sm_reset(&second);
    rate_step(&first, &u, &y, rate_PERIOD, a);
    sm_step(&second, 0, pair, sm_PERIOD, b);
    return a[0].status == rate_WARMING_UP && b[0].status == sm_WARMING_UP ? 0 : 2;
}
"""


@pytest.mark.parametrize("compiler", [["gcc", "-std=c99"], ["g++", "-std=c++11"]], ids=["C", "C++"])
def test_two_exports_link_into_one_program_whatever_their_names(
    compiler, speed_model, fixtures, rig, tmp_path
):
    """Both names begin identifiers of the kernel too."""
    awkward = replace(speed_model.channels[0], name="a*/ b /* ??/\n#error ü\\")
    export(Model((awkward,)), tmp_path, ExportChoices(name="rate", single=True, rates=True))
    export(Model.load(fixtures / "format-3-rate.smf"), tmp_path, ExportChoices(name="sm", mode="global"))
    (tmp_path / "main.c").write_text(PROGRAM)
    rig.call(tmp_path, *compiler, *rig.STRICT, "main.c", "rate.c", "sm.c", "-lm", "-o", "both")
    rig.call(tmp_path, "./both")
    included = re.findall(
        r"#include (\S+)", (tmp_path / "rate.h").read_text() + (tmp_path / "rate.c").read_text()
    )
    assert sorted(included) == ['"rate.h"', "<math.h>", "<string.h>"]


def test_a_first_order_model_fits_a_cortex_m4(speed_model, drive, rig, tmp_path):
    if missing := rig.missing_for_cortex_m4():
        pytest.skip(f"not installed: {', '.join(missing)}")
    u, z = drive(2, 600)
    y, choices = z + np.random.default_rng(1).normal(0, 0.02, 600), {"mode": "global", "single": True}
    theirs = rig.replay(
        rig.for_cortex_m4(speed_model, tmp_path, **choices), tmp_path, u, y, speed_model.period
    )
    ours, sizes = (
        Filter(speed_model, "global").feed(u, y),
        rendered(speed_model, ExportChoices(name="a", **choices)).sizes,
    )
    np.testing.assert_array_equal(theirs.status, ours.status)
    np.testing.assert_allclose(np.array(theirs[:3])[:, 20:], np.array(ours[:3])[:, 20:], atol=0.1 * 0.02)
    assert theirs.memory <= sizes.memory <= 24_000 and 0 < theirs.stack < sizes.stack <= 4000
    assert sizes.data < rig.flash(tmp_path) <= min(sizes.data + sizes.code, 96_000)
    assert 10_000 < theirs.cost.max() < 84_000  # instructions: half of 1 ms at 168 MHz
    assert "__aeabi_d" not in rig.call(tmp_path, "arm-none-eabi-nm", "tried.o")


def test_the_manuals_examples_run(speed_model, rig, tmp_path, monkeypatch):
    """ros2_control and the board are stood in for by the few lines of examples/."""
    monkeypatch.chdir(tmp_path)
    speed_model.save("speed.smf")
    blocks = re.findall(r"```(\w+)\n(.*?)```", MANUAL.read_text(), re.DOTALL)
    for line in "".join(code for language, code in blocks if language == "bash").splitlines():
        assert main(shlex.split(line)[1:]) == 0
    for language, compiler, name in (("cpp", "g++", "speed"), ("c", "gcc", "wheel")):
        (code,) = (code for each, code in blocks if each == language)
        Path("example.h").write_text(code)
        rig.call(tmp_path, "gcc", *rig.STRICT, "-c", f"filter/{name}.c")
        program = Path(__file__).with_name("examples") / f"main.{language}"
        rig.call(
            tmp_path, compiler, *rig.STRICT, "-I.", "-Ifilter", program, f"{name}.o", "-lm", "-o", "example"
        )
        working, unplugged = map(float, rig.call(tmp_path, "./example").split())
        assert working == pytest.approx(0.3, abs=0.02) and abs(unplugged) < 0.01
