import os

import pytest

from benchmarks.data import SETS, NoDataError, data_folder, find_set


class PublicData:
    """`public_data / "kiva"` is that set's folder. A test whose set is missing is skipped."""

    def __truediv__(self, path):
        name, _, rest = path.partition("/")
        try:
            return find_set(name, data_folder()) / rest
        except NoDataError as error:
            # A folder that was named on purpose must at least have what `make data` brings.
            if os.environ.get("OPMATSP_DATA") and name in SETS:
                raise
            pytest.skip(str(error))


@pytest.fixture(scope="session")
def public_data():
    if folder := os.environ.get("OPMATSP_DATA"):
        assert os.path.isdir(folder), f"OPMATSP_DATA names {folder}, which is no folder"
    return PublicData()
