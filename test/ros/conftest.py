from importlib.util import find_spec

import pytest

from test.ros.minimal_interfaces import provide_messages

# Without ROS 2 the modules in here cannot even be imported. `make test` always has it.
if not find_spec("rclpy"):
    collect_ignore_glob = ["*"]


@pytest.fixture
def ros(tmp_path_factory, monkeypatch):
    """A DDS domain and a ROS home of the test's own, on this host alone; see support.py."""
    from opmatsp_allocator.ros.launch_support.processes import private_domain
    from test.ros.support import Domain

    folder = tmp_path_factory.mktemp("ros")
    with private_domain(folder) as variables:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        domain = Domain(variables, folder)
        yield domain
        domain.close()


@pytest.fixture(scope="session")
def nav2_msgs(pytestconfig):
    with pytest.MonkeyPatch.context() as monkeypatch:
        provide_messages("nav2_msgs", pytestconfig.cache, monkeypatch)
        yield


@pytest.fixture(scope="session")
def tf2_msgs(pytestconfig):
    with pytest.MonkeyPatch.context() as monkeypatch:
        provide_messages("tf2_msgs", pytestconfig.cache, monkeypatch)
        yield
