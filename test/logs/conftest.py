import runpy
from pathlib import Path
from types import SimpleNamespace

import pytest

from sm_filter_ros.logs.fitting import prepare
from sm_filter_ros.signals.names import Signal


@pytest.fixture(scope="session")
def robot():
    return SimpleNamespace(**runpy.run_path(str(Path(__file__).with_name("robot.py"))))


@pytest.fixture(scope="session")
def prepared():
    """`prepare` with one path or several, and signals as text."""

    def call(paths, inputs, outputs, truths=(), **options):
        groups = ([texts] if isinstance(texts, str) else texts for texts in (inputs, outputs, truths))
        signals = [[Signal.parse(text) for text in group] for group in groups]
        return prepare(paths if isinstance(paths, list) else [paths], *signals, **options)

    return call
