"""The same name twice in -y, through each command."""

import numpy as np
import yaml
from scipy.signal import lfilter

from sm_filter_ros import Model
from sm_filter_ros.cli.main import main


def test_sensors_in_any_order_go_through_every_command(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    rng, count = np.random.default_rng(0), 600
    u = np.repeat(rng.uniform(-1, 1, count // 15), 15)
    z = lfilter([0, 0.2], [1, -0.8], u)
    y = np.outer(z, [1, 3, -2]) + rng.normal(0, 0.03, (count, 3))
    y[1::2, 2] = y[400:500, 0] = np.nan
    table = np.column_stack([0.02 * np.arange(count), u, y, z])
    np.savetxt("log.csv", table, "%.6f", ",", header="time,u,gyro,v,wheels,z", comments="")
    fit = "fit log.csv -u u -y yaw=gyro -y v -y yaw=wheels -o m.smf --order 1 --horizon 4 --jobs 1"
    assert main([*fit.split(), "--params", "m.yaml", "--truth", "yaw=z"]) == 0
    model = Model.load("m.smf")
    assert (model.names, model.sensors) == (("yaw", "v"), (0, 1, 0))
    assert abs(model.channels[0].secondaries[0].scale + 2) < 0.05
    outputs = yaml.safe_load((tmp_path / "m.yaml").read_text())["/**"]["ros__parameters"]["outputs"]
    assert [text.partition("=")[0] for text in outputs] == ["yaw", "v", "yaw"]
    capsys.readouterr()

    for command in (
        "run m.smf log.csv -o out.csv",
        "run m.smf log.csv -o bag",
        "inspect m.smf",
        "inspect bag",
    ):
        assert main(command.split()) == 0
    assert main(["report", "m.smf", "log.csv", "-o", "r.html", "--truth", "yaw=z"]) == 0
    printed = "".join(capsys.readouterr())
    assert "gyro is silent" in printed and "yaw=wheels" in printed and "yaw/sensor2" in printed
    assert "gyro with wheels" in (tmp_path / "r.html").read_text()
    result = np.loadtxt("out.csv", delimiter=",", skiprows=1)
    assert result.shape == (count, 9) and np.mean(result[:, 4] == 0) > 0.98
    assert np.std((result[:, 1] - z)[400:500]) < 0.015

    assert (
        main(["run", "m.smf", "log.csv", "-y", "gyro", "-y", "v", "-y", "other=wheels", "-o", "out.csv"]) == 1
    )
    assert "another sensor of 'yaw'" in " ".join(capsys.readouterr().err.split())
    assert main(["fit", "log.csv", "-u", "u", "-y", "yaw=gyro", "-y", "yaw=gyro", "-o", "m.smf"]) == 1
    assert "given twice" in capsys.readouterr().err
