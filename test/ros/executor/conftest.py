import pytest


@pytest.fixture(scope="session", autouse=True)
def _needs_nav2_msgs(nav2_msgs):
    """Every test here loads the executor."""


@pytest.fixture
def rig(ros, tmp_path):
    from test.ros.executor.rig import Rig

    return Rig(ros, tmp_path)
