"""What the dispatcher knows: tasks, robots, pods, the backlog, and the table of state changes.

`FleetState` holds it all. Any module may read it, but each part of a robot or a task has one
module that writes it. `robot.py` and `task.py` name those.
"""

from opmatsp_allocator.fleet.state.fleet import FleetState
from opmatsp_allocator.fleet.state.robot import TrackedRobot
from opmatsp_allocator.fleet.state.task import TrackedTask

__all__ = ["FleetState", "TrackedRobot", "TrackedTask"]
