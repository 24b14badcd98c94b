import os
from pathlib import Path

import pytest


@pytest.fixture(scope="session")
def public_data():
    """The folder of public data sets, which is not part of the repository."""
    folder = os.environ.get("OPMATSP_DATA")
    if not folder:
        pytest.skip("set OPMATSP_DATA to the folder of public data to run this test")
    assert Path(folder).is_dir(), f"OPMATSP_DATA names {folder}, which is no folder"
    return Path(folder).resolve()
