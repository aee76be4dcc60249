from pathlib import Path

import numpy as np
import pytest
import yaml

from sm_filter_ros import Filter, Model, fit


def test_without_settings_it_says_what_it_chose_and_gives_the_librarys_model(cli, robot):
    u, y, z = (values[:, 0] for values in robot.simulate(600))
    y[250] = 90
    np.savetxt("log.txt", np.column_stack([np.arange(600) / 20, u, y, z]), header="time u y z")
    printed = cli("fit", "log.txt", "-u", "u", "-y", "y", "--truth", "z", "-o", "m.smf")
    for expected in ("Time: column 'time'", "0.05 s (20 Hz)", "order", "delay", "horizons", "noise bound"):
        assert expected in printed.out
    assert "Outliers left out: 90 at 12.5 s" in printed.out and printed.out.lower().count("outlier") == 1
    assert "Verdict (good)" in printed.out
    assert "100%" in printed.err
    model = Model.load("m.smf")
    assert "truth_misses" in model.channels[0].findings.figures
    u[-1] = np.nan  # no sample follows the last command, so the sampler never sees it act
    expected = Filter(fit(u, y, period=0.05, truth=z)).run(u, y)
    np.testing.assert_array_equal(Filter(model).run(u, y), expected)


def test_each_setting_reaches_the_model(cli, logs):
    settings = (
        "--order 2 --horizon 4 --noise-bound 0.04 --alpha 1.3 --gamma 1.05 --delay 1 --jobs 1 --period 0.05"
    )
    sampling = "--time-source receive --command-timeout 0.5"
    cli("fit", logs.bag, *logs.topics, "-o", "m.smf", "--paper", *settings.split(), *sampling.split())
    model = Model.load("m.smf")
    (channel,) = model.channels
    assert (channel.paper, channel.order, len(channel.horizons), channel.delay) == (True, 2, 4, 1)
    assert (channel.noise_bound, channel.alpha, channel.gamma, channel.period) == (0.04, 1.3, 1.05, 0.05)
    assert (model.source.time_source, model.source.options) == ("receive", {"command_timeout": 0.5})


def test_a_turn_is_given_for_all_outputs_or_by_name(cli, logs, quick):
    wraps = ["--wrap", "2pi", "--wrap", "b=360", "--wrap", "c=0"]
    signals = ["-y", "b=true_speed", "-y", "c=speed"]
    cli("fit", logs.table, *logs.columns, *signals, *wraps, "-o", "m.smf", *quick)
    assert [channel.sensor.turn for channel in Model.load("m.smf").channels] == [2 * np.pi, 360, 0]


def test_advice_is_printed_apart_from_the_verdict(cli):
    u = np.repeat([0.0, 1.0, 0.0], 150)
    y = np.convolve(u, 0.2 * 0.8 ** np.arange(40))[:449] + np.random.default_rng(0).normal(0, 0.03, 449)
    np.savetxt("log.txt", np.column_stack([np.arange(449) / 20, u[1:], y]), header="time pwm y")
    lines = cli("fit", "log.txt", "-u", "pwm", "-y", "y", "-o", "m.smf").out.splitlines()
    verdict, advice = (line for line in lines if line.startswith(("  Verdict", "  Advice")))
    assert ("richer" in verdict, "pwm makes only" in advice) == (False, True)


def test_the_parameter_file_matches_the_model(cli, logs, quick, tmp_path):
    signals = ["-u", "/cmd_vel:linear.x", "-y", "#left, 'x'=/joint_states:velocity[wheel_left_joint]"]
    printed = cli("fit", logs.bag, *signals, "-o", "a: b.smf", "--params", "p.yaml", *quick)
    assert yaml.safe_load(Path("p.yaml").read_text())["/**"]["ros__parameters"] == {
        "model": str(tmp_path / "a: b.smf"),
        "mode": "local",
        "autostart": True,
        "time_source": "header",
        "inputs": [signals[1]],
        "outputs": [signals[3]],
    }
    assert f"filter.launch.py 'model:={tmp_path}/a: b.smf' params_file:=p.yaml" in printed.out


def test_a_tables_parameter_file_asks_for_the_topics(cli, logs, quick):
    printed = cli("fit", logs.table, *logs.columns, "-o", "m.smf", "--params", "p.yaml", *quick)
    assert yaml.safe_load(Path("p.yaml").read_text())["/**"]["ros__parameters"]["outputs"] == [
        "speed=/TOPIC:FIELD"
    ]
    assert "replace each /TOPIC:FIELD" in printed.out


def test_a_damaged_log_is_used_with_a_warning(cli, logs, quick):
    content = (logs.bag / "bag.mcap").read_bytes()
    Path("cut.mcap").write_bytes(content[: len(content) // 2])
    assert (
        "warning: cut.mcap was cut short" in cli("fit", "cut.mcap", *logs.topics, "-o", "m.smf", *quick).err
    )


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ("--order 0", "order must be"),
        ("--order 100000", "limit"),
        ("--horizon 1000000000", "limit"),
        ("--order two", "invalid int"),
        ("--period 0", "positive number of seconds"),
        ("--period nan", "positive number of seconds"),
        ("--noise-bound -1", "noise bound"),
        ("--noise-bound 1 --noise-bound 2", "1 outputs and 2 noise bounds"),
        ("--gamma 0.5", "gamma"),
        ("--wrap round", "not the length of a turn"),
        ("--wrap speed=-1", "not the length of a turn"),
        ("--wrap heading=2pi", "the outputs are speed"),
        ("--wrap 360 --wrap 2pi", "two turns"),
        ("--jobs 0", "jobs"),
        ("--paper", "order"),
        ("-y /odom:a..b", "not a field path"),
        ("--time clock", "no column 'clock'"),
        ("--truth true_sped", "nearest are 'true_speed'"),
        ("--params m.smf", "same file"),
        ("--params nowhere/p.yaml", "folder nowhere does not exist"),
        ("--verbose", "unrecognized"),
    ],
)
def test_a_mistake_gives_one_message_and_no_file(extra, message, cli, logs, tmp_path):
    assert message in cli.fails("fit", logs.table, *logs.columns, "-o", "m.smf", *extra.split())
    assert not list(tmp_path.iterdir())
