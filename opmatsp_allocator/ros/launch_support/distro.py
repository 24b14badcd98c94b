"""Refuses the releases of ROS 2 that our files for Gazebo and Nav2 do not fit."""

import os

from opmatsp_allocator.errors import AllocatorError

_WHY_NOT = {
    "humble": "whose Nav2 names its plugins differently, and whose Gazebo is Fortress",
    "kilted": "whose Nav2 renames error_code_names and takes a stamped cmd_vel",
}


def require_jazzy(what: str) -> None:
    """Refuse `what` under any other release. Jazzy's wheels set no ROS_DISTRO, so none passes."""
    distro = os.environ.get("ROS_DISTRO", "").strip().lower()
    if distro not in ("", "jazzy"):
        why = _WHY_NOT.get(distro, "for which its Nav2 parameters were not written")
        raise AllocatorError(
            f"{what} needs ROS 2 Jazzy, but this is {distro.capitalize()}, {why}. "
            "Use Jazzy, or connect a Nav2 of your own with fleet.launch.py."
        )
