from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def shared_data():
    """The public recordings, which are other people's and so are kept beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the public recordings are not at ../shared/data")
    return folder
