"""Keeps each robot's tentative tasks: those that it should do after its committed ones.

A task is PLANNED exactly while it is among one robot's tentative tasks, and it stays in the backlog
meanwhile. No robot may start it, so it can change robots at any time, without a hand-over.
"""

from collections.abc import Mapping, Sequence

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask


def assign(fleet: FleetState, task: TrackedTask, robot: TrackedRobot) -> None:
    """Plan a waiting task for the robot, ahead of its less urgent ones."""
    unassign(fleet, task)
    tasks = robot.plan.tentative
    at = sum(each.queue.level >= task.queue.level for each in tasks)
    robot.plan.tentative = (*tasks[:at], task, *tasks[at:])
    _set_robot(fleet, task, robot.id)


def unassign(fleet: FleetState, task: TrackedTask) -> None:
    if task.state is TaskState.PLANNED:
        plan = fleet.robots[task.plan.robot_id].plan
        at = plan.tentative.index(task)
        plan.tentative = plan.tentative[:at] + plan.tentative[at + 1 :]
        _set_robot(fleet, task, "")


def replace(fleet: FleetState, task: TrackedTask, substitute: TrackedTask) -> None:
    """The substitute gives up its own place in the plan, and takes the task's."""
    unassign(fleet, substitute)
    if robot_id := task.plan.robot_id:
        plan = fleet.robots[robot_id].plan
        plan.tentative = tuple(substitute if each is task else each for each in plan.tentative)
        _set_robot(fleet, substitute, robot_id)
        _set_robot(fleet, task, "")
    else:
        fleet.open_window()


def reassign(
    fleet: FleetState, offered: Mapping[str, TrackedTask], routes: Mapping[str, Sequence[str]]
) -> None:
    """Share out the offered tasks as the routes say. Other tentative tasks stay where they are."""
    unplaced = dict(offered)
    for robot in fleet.working():
        tasks = [task for task in robot.plan.tentative if task.id not in offered]
        tasks += [unplaced.pop(name) for name in routes.get(robot.id, ()) if name in offered]
        tasks.sort(key=lambda task: -task.queue.level)
        if tuple(tasks) != robot.plan.tentative:
            robot.plan.tentative = tuple(tasks)
            for task in tasks:
                _set_robot(fleet, task, robot.id)
    for task in unplaced.values():
        task.plan.passed_over = True
        _set_robot(fleet, task, "")


def _set_robot(fleet: FleetState, task: TrackedTask, robot_id: str) -> None:
    task.plan.robot_id = robot_id
    if task.state is not (state := TaskState.PLANNED if robot_id else TaskState.QUEUED):
        fleet.tasks.move(task, state)
