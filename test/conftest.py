import runpy
from functools import cache
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

from sm_filter_ros import Filter, Model, fit
from sm_filter_ros.core import backend
from sm_filter_ros.core.figures import FIGURES
from sm_filter_ros.demo.changing import recording
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.signals.names import Signal


@pytest.fixture(params=["kernel", "highs"])
def any_backend(request, monkeypatch):
    if request.param == "highs":
        monkeypatch.setattr(backend, "kernel", None)
        monkeypatch.setattr(backend, "warn_if_slow", lambda: None)
    assert backend.name() == request.param


@pytest.fixture(scope="session")
def shared_data():
    """The public recordings, which are other people's and so are kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not at ../shared/data")
    return folder


@pytest.fixture(scope="session")
def fixtures():
    return Path(__file__).parent / "model" / "fixtures"


@pytest.fixture(scope="session")
def paper_model():
    u, y, _ = paper_example(800, seed=0, hold=8)
    return fit(u, y, period=0.1, order=3, horizon=12, noise_bound=0.2, paper=True)


@pytest.fixture(scope="session")
def stored_model(fixtures):
    """The paper's plant, fitted the default way as `speed` and the paper's way as `paper`."""
    return Model.load(fixtures / "format-1.smf")


@pytest.fixture(scope="session")
def robot():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("robot.py"))))


@pytest.fixture(scope="session")
def arm(robot, tmp_path_factory):
    """A model of `robot.record_arm` with two outputs, and a fresh log in which the gyro's bias drifts."""
    from sm_filter_ros.cli.main import main

    folder = tmp_path_factory.mktemp("arm")
    arguments = (
        "-u /commands:data[0] -y pitch=/imu:orientation.pitch -y elbow=/joint_states:position[elbow] "
        "--rate-sensor pitch=/imu:angular_velocity.y --order 2 --horizon 6 --jobs 1"
    )
    bag, path = robot.record_arm(folder / "bag", 1000), folder / "arm.smf"
    assert main(["fit", str(bag), *arguments.split(), "-o", str(path)]) == 0
    _, angle, rate = robot.swing(500, seed=5)
    fresh = robot.record_arm(folder / "fresh", 500, seed=5, drift=0.03)
    return SimpleNamespace(bag=bag, path=path, fresh=fresh, angle=angle, rate=rate, drift=0.03)


@pytest.fixture(scope="session")
def rig():
    """For building and running exports."""
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).parents[1] / "benchmarks/export_rig.py")))


@pytest.fixture(scope="session")
def prepared():
    """`prepare` with one path or several, and signals as text."""
    from sm_filter_ros.jobs.fitting import prepare

    def call(paths, inputs, outputs, truths=(), **options):
        groups = ([texts] if isinstance(texts, str) else texts for texts in (inputs, outputs, truths))
        signals = [[Signal.parse(text) for text in group] for group in groups]
        return prepare(paths if isinstance(paths, list) else [paths], *signals, **options)

    return call


@pytest.fixture(scope="session")
def fitted():
    """The default model of one of `changing.PLANTS`."""
    return cache(lambda plant: fit(*recording(plant, 3000, seed=0)[:2], period=0.02))


@pytest.fixture(scope="session")
def undriven():
    """A force that no command explains: a model from bare arrays, and fresh measurements with their truth."""
    seconds = 0.05 * np.arange(1200)
    z = np.sin(0.5 * seconds) + 0.5 * np.sin(1.2 * seconds)
    y = z + np.random.default_rng(0).normal(0, 0.1, len(z))
    return SimpleNamespace(
        model=fit(None, y[:800], period=0.05, names=["force"], jobs=1), y=y[800:], z=z[800:]
    )


@pytest.fixture(scope="session")
def judged():
    """Runs a model's first output, and scores it against the truth."""

    def run(model, u, y, z, mode="local", timing=None, **options):
        before = np.roll(u, 1, axis=0).astype(float)
        before[0] = np.nan
        values, status = Filter(model, mode, **options).trace(before, y, timing)
        found = SimpleNamespace(**dict(zip(FIGURES, values[:, :, 0], strict=True)), status=status[:, 0])
        turn = model.channels[0].sensor.turn
        z = z + turn * np.round((found.estimate - z) / turn) if turn else z
        found.missed = (found.status == 0) & ((z < found.lower) | (z > found.upper))
        found.errors, found.widths = found.estimate - z, (found.upper - found.lower) / 2
        found.error, found.width = np.sqrt(np.mean(found.errors[100:] ** 2)), found.widths[100:].mean()
        found.good = np.mean(found.status == 0)
        return found

    return run
