import base64
import re
import runpy
from dataclasses import replace
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace
from xml.etree import ElementTree

import numpy as np
import pytest
import yaml
from scipy.signal import lfilter

from sm_filter_ros import Filter, Model, Status, fit
from sm_filter_ros.cli.main import main
from sm_filter_ros.demo import changing
from sm_filter_ros.jobs.filtering import read_for
from sm_filter_ros.report import plots
from sm_filter_ros.report.biases import follow_biases
from sm_filter_ros.report.evaluation import evaluate
from sm_filter_ros.report.rates import compare_rate
from sm_filter_ros.report.sampling import sampled
from sm_filter_ros.report.scores import by_distance, by_horizon, compare, judge_bounds, low_pass
from sm_filter_ros.report.spectrum_plot import draw_spectrum
from sm_filter_ros.report.verdict import conclude
from sm_filter_ros.signals import recorded
from sm_filter_ros.signals.names import Signal

robot = SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "robot.py")))
HOSTILE = '<img src=x onerror="alert(1)"> $\\frac$ &amp;'


class Page(HTMLParser):
    """A page's elements with their attributes, and its text."""

    def __init__(self, path):
        super().__init__()
        self.elements, self.parts = [], []
        self.feed(path.read_text(encoding="utf-8"))
        self.text = "".join(text for name, text in self.parts if name != "style")

    def handle_starttag(self, tag, attrs):
        self.elements.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.parts.append((self.lasttag, data))


@pytest.fixture(scope="module")
def fitted(tmp_path_factory):
    folder = tmp_path_factory.mktemp("report")
    bag = robot.record(folder / "<b>bag", 600)
    signals = ["-u", "/cmd_vel:linear.x", "-y", "speed=/odom:twist.twist.linear.x"]
    assert (
        main(["fit", str(bag), *signals, "--order", "1", "--horizon", "8", "-o", str(folder / "m.smf")]) == 0
    )
    return SimpleNamespace(bag=bag, path=folder / "m.smf", model=Model.load(folder / "m.smf"))


def table(folder, u, y, z, period=0.05):
    np.savetxt(
        folder / "log.txt", np.column_stack([np.arange(len(y)) * period, u, y, z]), header="time u y z"
    )
    return folder / "log.txt"


def drive(samples=600):
    return [values[:, 0] for values in robot.simulate(samples, seed=1)]


def examine(model, log, *, truth, adapt=True):
    signals = [[Signal.parse(name)] for name in "uyz"[: 2 + truth]]
    (found,) = evaluate(read_for(model, [log], *signals), "local", None, adapt)
    comparison, bounds = compare(found), judge_bounds(found, found.chosen)
    return found, comparison, bounds, conclude(found, comparison, bounds)


def test_the_page_has_every_part_and_needs_nothing_else(fitted, tmp_path, capsys):
    assert main(["report", str(fitted.path), str(fitted.bag), "-o", str(tmp_path / "r.html")]) == 0
    assert "This is the log that the model was fitted on." in capsys.readouterr().out
    page = Page(tmp_path / "r.html")
    parts = [
        "Verdict",
        "speed: The filter appears to help",
        "This is the log that the model was fitted on.",
        "Measurement, estimate and bounds over time",
        "Against the raw sensor and a low-pass filter",
        "This is not the error against the true value",
        "Signal and noise by frequency",
        "What has changed since the fit",
        "Error and misses against the distance ahead",
        "judged against the measurements",
        "Width and error against horizon",
        "Each horizon's interval at one moment",
        "Local against global",
        "Step time against the period",
        f"ros2 launch sm_filter_ros filter.launch.py model:={fitted.path} params_file:=sm_filter.yaml",
    ]
    assert sorted(parts, key=page.text.index) == parts
    links = [
        value
        for _, attributes in page.elements
        for key, value in attributes.items()
        if key in ("src", "href")
    ]
    pictures = [base64.b64decode(link.partition(",")[2]) for link in links if not link.startswith("#")]
    assert len(pictures) == 9
    assert all(ElementTree.fromstring(picture).tag.endswith("svg") for picture in pictures)
    assert "Time to record again" not in page.text
    assert not {"script", "link", "b"} & {name for name, _ in page.elements}
    parameters = yaml.safe_load(next(text for name, text in page.parts if name == "pre"))["/**"][
        "ros__parameters"
    ]
    assert (parameters["model"], parameters["outputs"]) == (
        str(fitted.path),
        list(fitted.model.source.outputs),
    )


def test_a_fresh_log_with_a_truth_and_hostile_names(fitted, tmp_path):
    log = robot.tabulate(tmp_path / "log.csv", 300, seed=1)
    name = HOSTILE.replace('"', "'")
    log.write_text(log.read_text().replace("throttle", name))
    signals = ["-u", f"u={name}", "-y", "</title><script>x=speed", "--truth", "true_speed"]
    assert (
        main(
            [
                "report",
                str(fitted.path),
                str(log),
                *signals,
                "--mode",
                "global",
                "-o",
                str(tmp_path / "r.html"),
            ]
        )
        == 0
    )
    page = Page(tmp_path / "r.html")
    for expected in (name, "</title><script>x: The filter helps", "This is not the log", "mode: global"):
        assert expected in page.text
    assert "Against the true signal its error is" in page.text
    assert not any(name == "script" or "onerror" in attributes for name, attributes in page.elements)


def test_the_figures_are_those_of_an_independent_calculation(fitted, tmp_path):
    u, y, z = drive()
    found, comparison, bounds, verdict = examine(fitted.model, table(tmp_path, u, y, z), truth=True)
    for mode in ("global", "local"):
        expected = np.hstack(Filter(fitted.model, mode).run(u, y))
        np.testing.assert_allclose(found.passes[mode].values, expected, atol=1e-9)
    estimate, lower, upper, status = expected.T
    assert comparison.count == 600
    assert comparison.raw.error == pytest.approx(np.sqrt(np.mean((y - z) ** 2)))
    assert comparison.filters["local"].error == pytest.approx(np.sqrt(np.mean((estimate - z) ** 2)))
    assert bounds.half_width == pytest.approx(np.mean((upper - lower)[status == 0]) / 2)
    assert bounds.outside == np.mean(((z < lower) | (z > upper))[status == 0])
    assert verdict.level == "good"
    alone, joint, error = by_horizon(found, found.chosen)
    assert (np.diff(joint) <= 1e-12).all()
    assert (joint <= alone + 1e-12).all()
    assert (error < joint).all()


def test_without_a_truth_a_sample_is_predicted_without_its_own_measurement(fitted, tmp_path):
    u, y, z = drive()
    found, comparison, _, verdict = examine(fitted.model, table(tmp_path, u, y, z), truth=False)
    withheld = Filter(fitted.model).run(u[:301], np.append(y[:300], np.nan))
    np.testing.assert_allclose(found.chosen.predicted[300], np.hstack(withheld)[-1], atol=1e-9)
    assert comparison.raw.error == pytest.approx(np.sqrt(np.mean((y - z) ** 2)), rel=0.05)
    true_error = np.sqrt(np.mean((found.chosen.values[:, 0] - z) ** 2))
    assert comparison.filters["local"].error == pytest.approx(true_error, abs=0.1 * comparison.raw.error)
    assert comparison.raw.roughness == pytest.approx(
        np.sqrt(np.mean((y[1:-1] - (y[:-2] + y[2:]) / 2) ** 2)), rel=0.02
    )
    assert verdict.reasons[0].startswith("No true signal was given")


def test_the_rate_and_its_sensor_are_shown_as_run_has_them(arm, tmp_path, capsys):
    model, truth = Model.load(arm.path).select([0]), Signal.parse("/truth:data")
    model.save(tmp_path / "m.smf")
    arguments = [str(tmp_path / "m.smf"), str(arm.fresh), "--truth", str(truth), "--rates"]
    assert main(["report", *arguments, "-o", str(tmp_path / "r.html")]) == 0
    page = Page(tmp_path / "r.html")
    for part in ("Rate of change", "Rate sensors and their bias", "Bias in the fitted log", "rates: true"):
        assert part in page.text
    own, rival = re.search(r"its error is ([\d.]+), where the best low.* has ([\d.]+)", page.text).groups()
    assert float(own) < 0.25 * float(rival) and f"its error is {own}, where" in capsys.readouterr().out

    job = read_for(model, [arm.fresh], truths=[truth])
    (found,) = evaluate(job, "local", None)
    filtered = recorded.run(model, job.recording.inputs, job.recording.outputs, rates=True)
    rate, (bias,) = compare_rate(found), follow_biases(found)
    np.testing.assert_array_equal(rate.values, filtered.values[:, 1])
    assert np.nanstd(rate.truth - arm.rate) < 0.1 * np.std(arm.rate) and bias.values[-1] == filtered.biases[1]


def test_the_ticks_of_the_horizons_keep_apart():
    steps = [1, 2, 3, 4, 6, 8, 11, 16, 23, 32, 45, 64, 100, 128]
    assert plots.spaced_ticks(steps) == [1, 2, 4, 8, 16, 32, 64, 128]


def test_the_low_pass_holds_in_a_gap_and_starts_afresh():
    y = np.array([np.nan, 4, 0, np.nan, 0, 8, 0])
    smoothed = low_pass(y, np.array([1, 0, 0, 0, 0, 1, 0], bool), 0.5)
    np.testing.assert_array_equal(smoothed, [np.nan, 4, 2, 2, 1, 8, 4])


def test_bounds_that_miss_the_truth_are_never_called_good(fitted, tmp_path):
    u, y, z = drive()
    z[::40] += 1
    *_, verdict = examine(fitted.model, table(tmp_path, u, y, z), truth=True)
    assert (verdict.level, "miss the true value" in verdict.headline) == ("bad", True)


@pytest.mark.parametrize(
    ("fit_verdict", "level"),
    [
        ("unrelated", "bad"),
        ("bounds_miss", "bad"),
        ("too_dull", "caution"),
        ("too_short", "caution"),
        ("no_gain", "caution"),
    ],
)
def test_the_fits_doubts_are_passed_on(fit_verdict, level, fitted, tmp_path):
    (channel,) = fitted.model.channels
    doubtful = Model(
        (replace(channel, findings=replace(channel.findings, verdict=fit_verdict, summary="Why.")),)
    )
    *_, verdict = examine(doubtful, table(tmp_path, *drive(100)), truth=False)
    assert (verdict.level, verdict.reasons[-1][-4:]) == (level, "Why.")


def test_a_filter_that_is_worse_than_the_sensor_is_not_praised(tmp_path):
    u, y, z = drive()
    model = fit(u, y, period=0.05, order=1, horizon=1, noise_bound=0.05, paper=True)
    *_, verdict = examine(model, table(tmp_path, u, z, z), truth=True)
    assert "does not beat the raw sensor" in verdict.headline


def test_flagged_samples_are_marked_and_do_not_set_the_scale(fitted, tmp_path):
    u, y, z = drive()
    y[200], y[400:420] = -143.6, np.nan
    found, comparison, *_ = examine(fitted.model, table(tmp_path, u, y, z), truth=False)
    assert found.chosen.values[200, 3] == Status.OUTLIER
    assert comparison.raw.error < 1
    overview = plots.draw(found, comparison)["overview"].decode()
    assert "status 3, outlier" in overview
    assert not re.search(r">−\d\d", overview)


def test_a_right_sample_that_the_filter_rejects_counts_against_it(fitted, tmp_path):
    u, y, z = drive(200)
    y[100] += 1
    z[100] += 1
    found, comparison, *_ = examine(fitted.model, table(tmp_path, u, y, z), truth=True)
    assert found.chosen.values[100, 3] == Status.OUTLIER
    assert comparison.filters["local"].error > comparison.raw.error


@pytest.mark.parametrize("case", ["another plant", "another rate", "one sample"])
def test_a_log_that_the_model_does_not_suit_still_gets_a_page(case, fitted, tmp_path, capsys):
    u, y, z = drive(1 if case == "one sample" else 200)
    log = table(
        tmp_path, u, -y if case == "another plant" else y, z, 0.02 if case == "another rate" else 0.05
    )
    assert (
        main(["report", str(fitted.path), str(log), "-u", "u", "-y", "y", "-o", str(tmp_path / "r.html")])
        == 0
    )
    text = Page(tmp_path / "r.html").text
    verdict = "does not beat the raw sensor" if case == "another rate" else "Do not use this filter here"
    assert verdict in text
    assert ("but the model is for 20 Hz" in text) == (case == "another rate")
    assert not re.search(r"\bnan\b", text)
    assert "encountered" not in capsys.readouterr().err


def report(model, log, *options):
    model.save(log.with_name("m.smf"))
    assert (
        main(["report", str(log.with_name("m.smf")), str(log), *options, "-o", str(log.with_name("r.html"))])
        == 0
    )
    return Page(log.with_name("r.html"))


@pytest.mark.parametrize("adapt", [True, False])
def test_the_values_are_those_of_run_on_uneven_rows(adapt, fitted, tmp_path):
    u, y, _ = drive(300)
    times = np.cumsum(np.random.default_rng(0).uniform(0.03, 0.07, 300)) + 5 * (np.arange(300) > 200)
    np.savetxt(tmp_path / "log.txt", np.column_stack([times, u, y]), header="time u y")
    job = read_for(fitted.model, [tmp_path / "log.txt"], [Signal.parse("u")], [Signal.parse("y")])
    run = recorded.run(
        job.model, job.recording.inputs, job.recording.outputs, adapt=adapt, sampling=job.sampling
    )
    np.testing.assert_allclose(
        evaluate(job, "local", None, adapt)[0].chosen.values, run.values[:, 0], atol=1e-9
    )


@pytest.mark.parametrize("options", [[], ["--no-adapt"]])
def test_a_changed_plant_is_named_with_or_without_adapting(options, fitted, tmp_path, capsys):
    u, y, z = drive()
    page = report(fitted.model, table(tmp_path, u, y - 0.3 * z, z), "-u", "u", "-y", "y", *options)
    warning = r"Time to record again: against the fitted log, the gain is (29|30|31)% lower\."
    assert re.search(warning, page.text)
    assert re.search(f"warning: speed: {warning}", capsys.readouterr().err)
    assert ("adapt: false" in page.text) == bool(options)


@pytest.mark.parametrize("truth", [True, False])
@pytest.mark.parametrize("fit_verdict", ["good", "too_dull", "too_short"])
def test_a_filter_that_loses_to_the_low_pass_is_never_said_to_help(fit_verdict, truth, fitted, tmp_path):
    z = np.zeros(600)
    found, *_ = examine(fitted.model, table(tmp_path, z, drive()[1] - drive()[2], z), truth=truth)
    values = found.chosen.values.copy()
    values[:, 0] = found.y / 2
    lazy = replace(found.chosen, values=values)
    channel = replace(found.channel, findings=replace(found.channel.findings, verdict=fit_verdict))
    found = replace(found, channel=channel, passes={"local": lazy})
    verdict = conclude(found, compare(found), judge_bounds(found, lazy))
    assert (verdict.level, "worse than a low-pass" in verdict.headline) == ("caution", True)
    assert "help" not in verdict.headline


def test_a_smooth_estimate_that_is_off_is_found_out_without_a_truth(fitted, tmp_path):
    found, comparison, bounds, _ = examine(fitted.model, table(tmp_path, *drive()), truth=False)
    assert comparison.raw.error == pytest.approx(robot.NOISE / 3**0.5, rel=0.15)
    values = found.chosen.values + np.array([0.04, 0, 0, 0])
    biased = replace(found.chosen, values=values)
    found = replace(found, passes={"local": biased})
    comparison = compare(found)
    assert (comparison.over_raw, comparison.filters["local"].error) == (-1, pytest.approx(0.04, rel=0.15))
    assert "does not beat the raw sensor" in conclude(found, comparison, bounds).headline


def test_advice_stands_apart_from_the_verdict(fitted, tmp_path):
    (channel,) = fitted.model.channels
    model = Model((replace(channel, findings=replace(channel.findings, advice=("Drive more.",))),))
    *_, verdict = examine(model, table(tmp_path, *drive()), truth=True)
    assert (verdict.level, verdict.advice) == ("good", ["Drive more."])
    assert "Drive more." not in "".join(verdict.reasons)


def test_the_errors_ahead_are_those_of_predict(fitted, tmp_path):
    u, y, z = drive(120)
    ahead = by_distance(examine(fitted.model, table(tmp_path, u, y, z), truth=True)[0])
    running, errors = Filter(fitted.model), []
    for k in range(110):
        running.step(u[k - 1] if k else np.nan, y[k])
        estimate, _, _, status = (column[-1, 0] for column in running.predict(u[k : k + 10]))
        errors += [estimate - z[k + 10]] * (not status)
    assert ahead.checked[9] == len(errors) > 100
    assert ahead.error[9] == pytest.approx(np.sqrt(np.mean(np.square(errors))))


@pytest.mark.parametrize("truth", [True, False])
def test_a_seam_changes_no_figure(truth, tmp_path):
    (u, y, _), (u2, y2, z2) = (
        changing.recording("integrating", 800, seed=seed, noise=0.01) for seed in (0, 1)
    )
    model = fit(u, y % 0.5, period=0.05, wrap=0.5, order=2, horizon=8)
    assert (np.abs(np.diff(y2 % 0.5)) > 0.25).sum() > 10
    found, comparison, bounds, verdict = examine(model, table(tmp_path, u2, y2 % 0.5, z2 % 0.5), truth=truth)
    np.testing.assert_allclose(np.diff(found.y), np.diff(y2), atol=1e-9)
    assert comparison.raw.error == pytest.approx(np.sqrt(np.mean((y2 - z2) ** 2)), rel=0.02)
    assert comparison.filters["local"].error < comparison.low_pass.error <= comparison.raw.error
    assert (verdict.level, bounds.outside) == ("good", 0)
    ahead = by_distance(found)
    assert (ahead.error.max() < 0.02, ahead.outside.max() < 0.01) == (True, True)
    assert by_horizon(found, found.chosen)[2].max() < 0.02


def test_stages_are_shown_by_name_and_horizons_are_optional(tmp_path):
    rng = np.random.default_rng(0)
    u = changing.steps(1000, rng)
    z = changing.respond("first-order", u - u.clip(-0.3, 0.3))
    y = z + rng.normal(0, 0.02, 1000)
    model = Model((replace(fit(u, y, period=0.05).channels[0], horizons=()),))
    text = report(model, table(tmp_path, u, y, z), "-u", "pwm=u", "-y", "y").text
    assert re.search(r"What is not linear\s+pwm: no motion between", text)
    assert "against horizon" not in text


def test_twelve_joints_give_a_small_page_from_the_samples_of_run(fitted, tmp_path):
    (channel,) = fitted.model.channels
    model = Model(tuple(replace(channel, name=f"j{i}") for i in range(12)))
    u, y, _ = drive(1500)
    columns = np.column_stack([np.arange(1500) / 20, u, *[y] * 7, -y, *[y] * 4])
    np.savetxt(log := tmp_path / "log.txt", columns, header="time u " + " ".join(model.names))
    page = report(model, log, "-u", "u", *(word for name in model.names for word in ("-y", name)))
    assert (tmp_path / "r.html").stat().st_size < 3e6
    assert "only j7 has the close-up" in page.text
    assert page.text.count("Error and misses against the distance ahead") == 12

    mixed = Model((channel, replace(channel, name="short", horizons=())))
    for rows, groups in ((np.r_[:99], 1), (np.r_[:60, :40], 2)):  # time jumps back
        np.savetxt(log, columns[rows, :4], header="time u a b")
        job = read_for(mixed, [log], [Signal.parse("u")], [Signal.parse("a"), Signal.parse("b")])
        assert len([*sampled(mixed, job.recording.inputs, job.recording.outputs, job.sampling)]) == groups


@pytest.mark.parametrize("commanded", [True, False])
def test_removing_a_hum_is_a_gain_with_or_without_a_truth(commanded, tmp_path):
    def humming(seed):
        random = np.random.default_rng(seed)
        u = np.repeat(random.uniform(-1, 1, 30), 50)
        z = lfilter([0, 0.08], [1, -0.92], u)
        return u, z + 0.11 * np.sin(np.cumsum(0.9 + 0.4 * z)) + random.normal(0, 0.017, len(u)), z

    u, y, _ = humming(1)
    model = fit(u if commanded else None, y, period=0.05, jobs=1)
    log = table(tmp_path, *humming(2))
    for truths in ([], [Signal.parse("z")]):
        job = read_for(model, [log], [Signal.parse("u")] * commanded, [Signal.parse("y")], truths)
        (found,) = evaluate(job, "local", None)
        assert conclude(found, compare(found), judge_bounds(found, found.chosen)).level == "good"
    bandwidth = model.describe()["outputs"][0]["bandwidth"]
    for label in ("sensor", "estimate", "true value", f"bandwidth, {bandwidth:.3g} Hz"):
        assert f">{label}<" in draw_spectrum(found).decode()
