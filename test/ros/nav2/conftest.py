import pytest
from nav2_support import provide_messages


@pytest.fixture(scope="session", autouse=True)
def nav2_msgs(pytestconfig):
    with pytest.MonkeyPatch.context() as monkeypatch:
        provide_messages("nav2_msgs", pytestconfig.cache, monkeypatch)
        yield


@pytest.fixture(scope="session")
def tf2_msgs(pytestconfig):
    with pytest.MonkeyPatch.context() as monkeypatch:
        provide_messages("tf2_msgs", pytestconfig.cache, monkeypatch)
        yield


@pytest.fixture
def rig(ros, tmp_path):
    from nav2_rig import Rig

    return Rig(ros, tmp_path)
