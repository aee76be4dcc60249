"""Values that wrap, and counters that are reset."""

import numpy as np
import pytest

from sm_filter_ros import Filter, SmFilterError, fit
from sm_filter_ros.demo import changing
from sm_filter_ros.identify.seams import Seamless

KINDS = {
    "radians": (2 * np.pi, -np.pi),
    "radians from 0": (2 * np.pi, 0),
    "degrees": (360, 0),
    "signed 16 bits": (2**16, -(2**15)),
    "32 bits": (2**32, 0),
}


def turning(seed, turn, lowest, bias=0.5, samples=2000):
    """Commands, wrapped measurements and the unwrapped truth of a joint, with noise of 1/300 of a turn."""
    rng = np.random.default_rng(seed)
    u = changing.steps(samples, rng) + bias
    z = changing.respond("integrating", u) * turn / 5
    return u, (z + rng.normal(0, turn / 300, samples) - lowest) % turn + lowest, z


@pytest.mark.parametrize("kind", KINDS)
def test_a_wrap_is_recognised_and_followed(kind, judged):
    turn, lowest = KINDS[kind]
    model = fit(*turning(0, turn, lowest)[:2], period=0.02)
    (channel,) = model.channels
    assert (channel.sensor.turn, channel.sensor.lowest, channel.findings.verdict) == (turn, lowest, "good")
    assert "wraps every" in channel.findings.notes[0] and not any(channel.input_turns)
    for adapt in (False, True):
        run = judged(model, *turning(1, turn, lowest), adapt=adapt)
        assert run.good >= 0.99 and run.missed.mean() <= 0.001 and run.error <= 0.25 * turn / 300
        assert ((lowest <= run.estimate) & (run.estimate <= lowest + turn)).all()
        assert ((run.lower <= run.estimate) & (run.estimate <= run.upper)).all() and run.widths[
            100:
        ].max() < turn / 50


@pytest.mark.parametrize("lowest", [0, -180])
def test_a_named_wrap_serves_a_log_that_never_reaches_the_seam(lowest, judged):
    u, _, z = turning(0, 360, 0, bias=0)
    scale = 140 / np.ptp(z)
    y = (z - z.min()) * scale + 20 + np.random.default_rng(0).normal(0, 1.2, len(z))
    u2, _, z2 = turning(1, 360, 0, samples=4000)
    y2 = (z2 * scale + np.random.default_rng(1).normal(0, 1.2, len(z2)) - lowest) % 360 + lowest
    run = judged(fit(u, y, period=0.02, wrap=360), u2, y2, z2 * scale)
    assert run.good >= 0.99 and run.missed.mean() <= 0.001
    assert np.mean((lowest <= run.estimate) & (run.estimate <= lowest + 360)) > 0.99


def test_a_set_point_wraps_with_its_output(judged):
    def servo(seed):
        rng = np.random.default_rng(seed)
        target = np.repeat(np.cumsum(rng.uniform(-1, 2, 60)), 35)
        z = changing.respond("first-order", target)
        u, y = ((x + np.pi) % (2 * np.pi) - np.pi for x in (target, z + rng.normal(0, 0.03, len(z))))
        return u, y, z

    model = fit(*servo(0)[:2], period=0.02)
    run = judged(model, *servo(1))
    assert model.channels[0].input_turns == (2 * np.pi,)
    assert run.good >= 0.98 and run.missed.mean() <= 0.002 and run.error <= 0.3 * 0.03


@pytest.mark.parametrize("size", [np.pi, 180, 3.0])
def test_a_quick_plant_that_spans_a_turn_neither_wraps_nor_is_reset(size):
    rng = np.random.default_rng(0)
    u = np.repeat(rng.integers(-1, 2, 30), 100) * size
    log = Seamless.of(u[:, None], u + rng.normal(0, size / 100, len(u)), u * np.nan, None, 0.02, jumps=True)
    assert (log.turn, log.notes) == (0, ())


def test_a_spike_costs_no_turn():
    _, y, z = turning(0, 360, 0)
    y[[500, 900]] = (y[[500, 900]] + [180, 179]) % 360
    log = Seamless.of(np.zeros((len(y), 1)), y, y * np.nan, 360, 0.02, jumps=False)
    assert np.ptp(np.delete(log.y - z, [500, 900])) < 15


@pytest.mark.parametrize("delay", [0, 6])
def test_a_reset_starts_a_segment_and_is_named(delay):
    u, _, z = turning(0, 40, 0)
    z[700:] -= z[700]
    z[1500:] -= z[1500]
    (channel,) = fit(
        np.roll(u, -delay), z + np.random.default_rng(0).normal(0, 0.1, len(z)), period=0.02
    ).channels
    assert channel.findings.notes[0].endswith("a new segment: at 14, 30 s")
    assert (
        channel.findings.verdict == "good" and channel.noise_bound < 0.6 and channel.findings.outliers == ()
    )


def test_a_paper_model_wraps_only_if_told():
    u, y, _ = turning(0, 360, 0, samples=600)
    options = {"period": 0.02, "paper": True, "order": 2, "horizon": 3, "noise_bound": 5}
    assert fit(u, y, **options).channels[0].sensor.turn == 0
    result = Filter(fit(u, y, wrap=360, **options)).run(u, y)
    assert np.max((result.upper - result.lower)[10:]) < 60


@pytest.mark.parametrize("wrap", [-1, np.inf, [1, 2], "turn"])
def test_a_bad_wrap_is_refused(wrap):
    with pytest.raises(SmFilterError, match="wrap"):
        fit(*turning(0, 360, 0)[:2], period=0.02, wrap=wrap)


@pytest.mark.parametrize("missing", ["commands", "measurements", "both"])
def test_a_set_point_is_in_its_outputs_turn_after_a_gap(missing):
    target = np.repeat(np.arange(1, 61) * 0.8, 35)
    z = changing.respond("first-order", target)
    u, y = ((x + np.pi) % (2 * np.pi) - np.pi for x in (target, z))
    gap = slice(700, 900)  # in which both go more than half a turn
    u[gap], y[gap] = (
        np.nan if missing != kept else x[gap] for kept, x in (("measurements", u), ("commands", y))
    )
    log = Seamless.of(u[:, None], y, y * np.nan, None, 0.02, jumps=True)
    assert log.input_turns == (2 * np.pi,)
    known = np.isfinite(u + y)
    np.testing.assert_allclose((log.y - log.u[:, 0])[known], (z - target)[known], atol=1e-9)


@pytest.mark.parametrize("wraps", [True, False])
def test_only_a_command_that_wraps_is_averaged_the_short_way_round(wraps, prepared, tmp_path):
    rng = np.random.default_rng(0)
    headings = (np.cumsum(rng.uniform(0.2, 0.6, 40)) + np.pi) % (2 * np.pi) - np.pi
    levels = headings if wraps else np.resize([-3.0, 3.0], 40) + rng.normal(0, 0.02, 40)
    u = np.repeat(levels, 202)[1:]  # each is held for long, and changes midway between two measurements
    y = np.where(np.arange(len(u)) % 2, np.nan, rng.normal(size=len(u)))
    table = np.column_stack([0.01 * np.arange(len(u)), u, y])
    np.savetxt(tmp_path / "log.csv", table, delimiter=",", header="time,u,y", comments="")
    means = prepared(tmp_path / "log.csv", "u", "y").streams[0].u[:, 0]
    across = means[101 * np.flatnonzero(np.abs(np.diff(levels)) > np.pi) + 100]
    assert len(across) >= 2
    assert np.abs(across) == pytest.approx(np.full(len(across), np.pi if wraps else 0), abs=0.3)
