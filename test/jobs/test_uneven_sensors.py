"""The sensors of benchmarks/clocks.py, through `inspect`, `fit` and `run`."""

import runpy
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from scipy.interpolate import CubicSpline

from sm_filter_ros.jobs.filtering import read_for
from sm_filter_ros.jobs.survey import survey
from sm_filter_ros.logs.recording import TableOptions
from sm_filter_ros.signals import recorded

clocks = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[2] / "benchmarks" / "clocks.py")))
WANDERING, PATTERN = "0.16 s, then 0.2 to 0.28 s", "the same, in a pattern"


@pytest.fixture(scope="module")
def steady(tmp_path_factory):
    return clocks.fitted(
        clocks.save(tmp_path_factory.mktemp("steady") / "log.csv", *clocks.simulate("steady", 11, 1500)[:2])
    )


def check(table, sensor, z, error=0.5, good=0.95):
    found = clocks.score(table, sensor.values, z)
    assert found[0] > good and found[1] <= 0.002 and found[2] < error, found


@pytest.mark.parametrize("case", clocks.CASES)
def test_a_model_of_a_steady_log_filters_it_and_warns_only_with_cause(case, steady):
    command, sensor, z = clocks.simulate(case, 12, 1500)
    table = recorded.run(clocks.at_period(steady, clocks.CASES[case][0]), [command], [sensor])
    check(table, sensor, z)
    check(
        recorded.run(clocks.at_period(steady, clocks.CASES[case][0]), [command], [sensor], adapt=False),
        sensor,
        z,
    )
    cause = {
        WANDERING: "but the model is for 4.348 Hz",
        "half the rate": "at 10 Hz, but the model is for 20 Hz",
        "twice the rate": "at 40 Hz, but the model is for 20 Hz",
        "commands 0.1 s ahead": "another clock, 0.1 s ahead",
    }.get(case)
    assert [cause in warning for warning in table.warnings] == [True] * bool(cause)


@pytest.mark.parametrize(
    ("case", "name"),
    [(WANDERING, "bag"), (PATTERN, "bag"), (PATTERN, "rows.csv"), ("stamped in bursts", "rows.csv")],
)
def test_so_does_a_model_of_its_own_log(case, name, tmp_path):
    in_step = name == "rows.csv"
    logs = [clocks.simulate(case, seed, 1500, in_step=in_step) for seed in (13, 14)]
    first, second = (
        clocks.save(tmp_path / f"{i}{name}", *log[:2], in_step=in_step) for i, log in enumerate(logs)
    )
    model = clocks.fitted(first)
    job = read_for(model, [second])
    check(recorded.run(model, job.recording.inputs, job.recording.outputs), *logs[1][1:])


@pytest.mark.parametrize("source", ["header", "receive"])
def test_the_grid_for_a_fit_has_the_output_at_its_own_times_in_each_segment(source, prepared, tmp_path):
    command, sensor, z = clocks.simulate(WANDERING, 17, 1500)
    kept = np.r_[:700, 900:1500]
    sensor = recorded.Series(sensor.signal, sensor.received[kept], sensor.stamps[kept], z[kept])
    bag = clocks.save(tmp_path / "bag", command, sensor)
    stream = prepared(bag, "/u:point.x", "/y:point.x", time_source=source).streams[0]
    assert np.count_nonzero(stream.log < 0) == 1
    known = np.isfinite(stream.y[:, 0])
    taken = (sensor.stamps - sensor.stamps[0]) / 1e9
    between = CubicSpline(taken, z[kept])(stream.seconds[known])
    nearest = z[kept][np.abs(taken - stream.seconds[known, None]).argmin(axis=1)]
    assert np.std(stream.y[known, 0] - between) < 0.2 * np.std(nearest - between)


def test_the_grid_for_a_fit_keeps_most_samples_and_their_noise(prepared, tmp_path):
    command, sensor, z = clocks.simulate(WANDERING, 15)
    noisy, exact = (
        prepared(
            clocks.save(tmp_path / f"{i}.csv", command, sensor._replace(values=values)), "u", "y"
        ).streams[0]
        for i, values in enumerate((sensor.values, z))
    )
    noise = (noisy.y - exact.y)[:, 0]
    assert np.isfinite(noise).sum() > 0.9 * len(z)
    assert np.nanstd(noise) == pytest.approx(np.std(sensor.values - z), rel=0.02)
    assert abs(np.nanmean(noise[1:] * noise[:-1])) < 0.06 * np.nanvar(noise)
    np.testing.assert_allclose(np.diff(exact.seconds), exact.period, rtol=1e-6)


@pytest.mark.parametrize(
    "case", ["stamped in bursts", "three with the last's stamp", "three with the first's stamp"]
)
def test_inspect_gives_the_rate_of_the_samples(case, tmp_path):
    found = survey(clocks.save(tmp_path / "bag", *clocks.simulate(case, 16, 600)[:2]), TableOptions())
    sensor = next(signal for signal in found.signals if signal.signal == "/y:point.x")
    assert (sensor.rate, sensor.gaps) == (pytest.approx(100, rel=0.01), 0)


def test_a_heading_command_is_not_averaged_across_its_seam(prepared, tmp_path):
    heading = (np.arange(1200) * 1.3 + 180) % 360 - 180
    np.savetxt(
        tmp_path / "log.txt",
        np.column_stack([np.arange(1200) / 100, heading, np.arange(1200)]),
        header="t u y",
    )
    u = prepared(tmp_path / "log.txt", "u", "y", period=0.04).streams[0].u[:-1, 0]
    np.testing.assert_allclose(np.diff(u) % 360, 4 * 1.3, atol=1e-6)
    assert np.abs(u).max() <= 180
