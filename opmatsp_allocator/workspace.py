"""Finds the packages that pip has added to the colcon workspace in which we are installed.

Ubuntu lets pip write only to a virtual environment, but `ros2 launch` always runs the system's
Python, and a service or a new terminal activates nothing. So the package looks for it itself.
"""

import site
import sys
from pathlib import Path

# The dot keeps colcon from searching it for packages.
VENV_NAME = ".venv-opmatsp"


def workspace_venv() -> Path | None:
    """Its place, made or not. None outside a workspace, and in an environment of the user's."""
    if sys.prefix == sys.base_prefix:
        for folder in Path(__file__).parents:
            if (folder / ".colcon_install_layout").exists():
                return folder.parent / VENV_NAME
    return None


def use_workspace_venv() -> None:
    """Put its packages where activating it would: after PYTHONPATH, before the system's."""
    venv = workspace_venv()
    if venv is None:
        return
    packages = venv / "lib" / "python{}.{}".format(*sys.version_info) / "site-packages"
    if packages.is_dir():
        system = {site.getusersitepackages(), *site.getsitepackages()}
        places = (place for place, entry in enumerate(sys.path) if entry in system)
        sys.path.insert(next(places, len(sys.path)), str(packages))
