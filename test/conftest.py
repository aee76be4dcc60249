import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from sm_filter_ros import Model, fit
from sm_filter_ros.demo.plants import paper_example
from sm_filter_ros.signals.names import Signal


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
def prepared():
    """`prepare` with one path or several, and signals as text."""
    from sm_filter_ros.jobs.fitting import prepare

    def call(paths, inputs, outputs, truths=(), **options):
        groups = ([texts] if isinstance(texts, str) else texts for texts in (inputs, outputs, truths))
        signals = [[Signal.parse(text) for text in group] for group in groups]
        return prepare(paths if isinstance(paths, list) else [paths], *signals, **options)

    return call
