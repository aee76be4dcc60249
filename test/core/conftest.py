import importlib.util
import os

import numpy as np
import pytest

from sm_filter_ros.core import backend
from sm_filter_ros.demo.plants import paper_example

if other_build := os.environ.get("SM_FILTER_TEST_KERNEL"):  # set by test_kernel_builds.py
    specification = importlib.util.spec_from_file_location("_kernel", other_build)
    backend.kernel = importlib.util.module_from_spec(specification)


@pytest.fixture
def kernel():
    assert backend.kernel is not None, backend.MISSING_KERNEL
    return backend.kernel


@pytest.fixture(scope="session")
def eventful():
    """Two measurements with spikes, drops, a push, unknown and excessive commands, and silence."""
    u, y, _ = paper_example(700, seed=5, hold=20)
    y[[90, 130, 131]] += [3, -2, 1e3]
    y[[100, 104, 105]] = [np.nan, np.inf, np.nan]
    y[170:190] += 0.7
    y[260:290] += 0.17
    u[380] = np.nan
    u[430:435] = 4
    y[540:660] = np.nan
    return u, np.column_stack([y, y])
