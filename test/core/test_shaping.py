"""The stages: what each does, and that the kernel and the reference agree."""

import copy

import numpy as np
import pytest

from sm_filter_ros.core.packing import pack_shaping
from sm_filter_ros.core.shaped_logs import shape
from sm_filter_ros.core.shaping import Shaper
from sm_filter_ros.core.structs import filled
from sm_filter_ros.model.shaping import KINDS, PAIRED, Shaping, Stage


def single(kind, **values):
    sources = (0, 1) if kind in PAIRED else (0,)
    stage = Stage.of(kind, *sources, **values)
    return Shaping(commands=len(sources), stages=(stage,), outputs=(len(sources),))


def random_shaping(rng, extreme=False):
    stages = []
    for own, kind in enumerate(rng.permutation(list(KINDS)).tolist(), 3):
        values = {
            name: rng.choice(span)
            if extreme
            else np.clip(rng.uniform(-0.1, 0.6), max(span.least, 0.02), span.most)
            for name, span in KINDS[kind].items()
            if rng.random() < 0.7
        }
        values |= {name: rng.integers(2) for name in ("servo", "speed") if name in values}
        sources = rng.integers(0, own, 1 + (kind in PAIRED)).tolist()
        stages.append(
            Stage.of(kind, *sources, centre=rng.normal(0, 0.2), scale=rng.uniform(0.5, 2), **values)
        )
    return Shaping(commands=3, stages=tuple(stages), outputs=tuple(range(3 + len(stages))))


@pytest.mark.parametrize("seed", range(20))
def test_the_kernel_equals_the_reference(seed, kernel):
    rng = np.random.default_rng(seed)
    shaping, u = random_shaping(rng), np.repeat(rng.normal(0, 0.7, (30, 3)), 10, axis=0)
    u[rng.random(u.shape) < 0.02], u[0, seed % 3], u[150, 1] = np.nan, np.nan, np.inf
    elapsed = rng.choice([0, 0.3, 1, 1, 1.5, 9, -1, np.nan], len(u))
    shaper = Shaper(shaping)
    expected = [shaper.step(row, time) for row, time in zip(u, elapsed, strict=True)]
    np.testing.assert_allclose(shape(shaping, u, elapsed), expected, rtol=1e-8, atol=1e-10)


@pytest.mark.parametrize("seed", range(30))
def test_any_valid_stage_stays_finite_under_any_command(seed, any_backend):
    rng = np.random.default_rng(seed)
    u = np.repeat(rng.choice([0, 1, -1e3, 1e30, -1e-300], (10, 3)), 5, axis=0)
    shaping = random_shaping(rng, extreme=True)
    stages = tuple(Stage.of("product", *s.sources) if s.kind == "product" else s for s in shaping.stages)
    assert np.isfinite(shape(Shaping(commands=3, stages=stages, outputs=shaping.outputs), u, 1.5)).all()


def test_a_curve_in_the_commands_units(any_backend):
    shaping = single("curve", centre=1500, scale=500, band=0.1, reverse=0.5, ceiling=0.8)
    assert shape(shaping, [1000, 1460, 1550, 1600, 2000])[:, 0] == pytest.approx(
        [1275, 1500, 1500, 1550, 1850]
    )


def test_a_square_law_goes_on_straight_beyond_the_log(any_backend):
    assert shape(single("curve", power=2), [-0.5, 1, 2, 3])[:, 0] == pytest.approx([-0.25, 1, 3, 5])


def test_a_ramp_brakes_to_zero_and_accelerates_from_there(any_backend):
    ramped = shape(single("ramp", rate=0.1, ratio=2), [0.3, -1, -1, -1, 0, 0])
    assert ramped[:, 0] == pytest.approx([0.3, 0.1, -0.05, -0.15, 0, 0])


def test_dry_friction_brings_a_motor_exactly_to_rest(any_backend):
    speeds = shape(single("motor", rate=0.1, friction=0.2), [1.0] + [0.15] * 100)[:, 0]
    assert speeds[0] == pytest.approx(0.8)
    assert not speeds[50:].any()


@pytest.mark.parametrize(
    "shaping",
    [
        single("slew", rate=0.02, ratio=2),
        single("ramp", rate=0.02, ratio=2),
        single("motor", rate=0.1, drag=0.8, friction=0.1),
        single("joint", frequency=0.2, damping=0.3, servo=0, weight=1, turn=0.5),
    ],
)
def test_time_counts_and_not_samples(shaping):
    u = np.repeat([0, 0.9, -0.6, 0.2], 45)
    whole = shape(shaping, u)
    assert shape(shaping, np.repeat(u, 2), 0.5)[1::2] == pytest.approx(whole, abs=0.01)
    assert shape(shaping, np.repeat(u, 2)[::3], 1.5)[1::2] == pytest.approx(whole[2::3], abs=0.01)
    assert shape(shaping, np.column_stack([u, u + 1]).ravel(), np.tile([1, 0], len(u)))[
        1::2
    ] == pytest.approx(whole)


def test_an_unknown_command_spoils_only_its_own_rows_and_inputs(any_backend):
    shaping = Shaping(commands=2, stages=(Stage.of("slew", 0, rate=0.1),), outputs=(2, 1))
    u = np.array([[np.nan, 5], [0, 5], [1, 5], [np.nan, 5], [1, 5]])
    np.testing.assert_allclose(shape(shaping, u).T, [[np.nan, 0, 0.1, np.nan, 0.3], [5] * 5])


def test_a_copy_goes_its_own_way_and_reset_forgets():
    shaper = Shaper(single("slew", rate=0.1))
    shaper.step([0])
    twin = copy.deepcopy(shaper)
    assert [shaper.step([1])[0], twin.step([-1])[0]] == [0.1, -0.1]
    shaper.reset()
    assert shaper.step([1])[0] == 1


def test_the_kernel_refuses_arrays_that_disagree(kernel):
    packed = filled("sm_shaping", pack_shaping(random_shaping(np.random.default_rng(0))))
    u, out = np.ones((4, 3)), np.empty((4, 11))
    for arguments in (
        (packed, u[:3], None, out),
        (packed, u, np.ones(3), out),
        (packed, u, None, out[:3]),
        (bytes(packed)[:-1], u, None, out),
    ):
        with pytest.raises(ValueError, match="sizes"):
            kernel.shape(*arguments)
