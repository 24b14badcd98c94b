from importlib.util import find_spec

import pytest

# Without ROS 2 the modules in here cannot even be imported. `make test` always has it.
if not find_spec("rclpy"):
    collect_ignore_glob = ["*"]


@pytest.fixture
def ros(tmp_path_factory, monkeypatch):
    """A DDS domain and a ROS home of the test's own, on this host alone; see ros_support."""
    from ros_support import Domain

    from opmatsp_allocator.ros.processes import private_domain

    folder = tmp_path_factory.mktemp("ros")
    with private_domain(folder) as variables:
        for name, value in variables.items():
            monkeypatch.setenv(name, value)
        domain = Domain(variables, folder)
        yield domain
        domain.close()
