"""When robots should be free, and when they should reach their tentative tasks."""

import math
from collections.abc import Iterable, Sequence
from itertools import pairwise

from opmatsp_allocator.fleet.messages import Phase
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask
from opmatsp_allocator.fleet.state.eligibility import RobotForecast
from opmatsp_allocator.model.entities import Point

_DRIVES = (Phase.TO_POD, Phase.TO_TARGET, Phase.RETURNING)


def metres_left(task: TrackedTask) -> float:
    """From the start of the present phase."""
    phase = task.progress.phase
    metres = task.estimate.approach if phase <= Phase.TO_POD else 0.0
    if phase <= Phase.TO_TARGET:
        metres += task.haul.one_way
    if phase <= Phase.RETURNING:
        metres += task.haul.way_back
    # A new map may have cut the way of a task that is under way.
    return metres if math.isfinite(metres) else 0.0


def handling_left(fleet: FleetState, task: TrackedTask) -> float:
    lift, service, seconds = task.handling(fleet.settings)
    if task.progress.phase <= Phase.SERVING:
        seconds += service
    if task.progress.phase <= Phase.LIFTING:
        seconds += lift
    return seconds


def seconds_left(fleet: FleetState, robot: TrackedRobot, task: TrackedTask) -> float:
    seconds = metres_left(task) / robot.spec.speed + handling_left(fleet, task)
    if fleet.layout.on_lanes:
        drives = zip(delays(fleet, robot, task), _DRIVES, strict=True)
        seconds += sum(delay for delay, phase in drives if task.progress.phase <= phase)
    return seconds


def delays(fleet: FleetState, robot: TrackedRobot, task: TrackedTask) -> list[float]:
    """The seconds that speed limits add on the way to the pod, to the target, and back."""
    if not fleet.layout.on_lanes:
        return [0.0] * len(_DRIVES)
    stops = task.estimate.origin or task.pod, task.pod, task.target, task.end
    return [fleet.layout.delay(*ends, robot.spec.speed) for ends in pairwise(stops)]


def first_ends_in(fleet: FleetState, robot: TrackedRobot) -> float:
    """A robot that is late by so much is expected to need as much again."""
    tasks = robot.work.committed
    return abs(tasks[0].estimate.ends_at - fleet.now) if tasks else 0.0


def free_in(fleet: FleetState, robot: TrackedRobot) -> float:
    seconds = first_ends_in(fleet, robot)
    if later := robot.work.committed[1:]:
        seconds += sum(seconds_left(fleet, robot, task) for task in later)
    return seconds


def range_left(fleet: FleetState, robot: TrackedRobot) -> float:
    """Metres above the reserve once its committed tasks are done."""
    if math.isnan(robot.link.battery):
        return math.inf
    spare = (robot.link.battery - fleet.settings.battery_reserve) * robot.spec.battery_range
    return spare - sum(map(metres_left, robot.work.committed))


def robot_forecast(
    fleet: FleetState, robot: TrackedRobot, after: Sequence[TrackedTask] = ()
) -> RobotForecast:
    """The robot once its committed tasks, and then these tentative ones, are done."""
    place, seconds, metres = robot.free_place, free_in(fleet, robot), range_left(fleet, robot)
    if after:
        place = after[-1].end
        seconds += sum(seconds_left(fleet, robot, task) for task in after)
        metres -= sum(map(metres_left, after))
    assert place is not None
    spec = robot.spec
    return RobotForecast(robot.id, place, seconds, spec.speed, metres, spec.capabilities)


def estimate_end(fleet: FleetState, robot: TrackedRobot, task: TrackedTask) -> None:
    expect_end(fleet, task, seconds_left(fleet, robot, task))


def expect_end(fleet: FleetState, task: TrackedTask, seconds: float) -> None:
    task.estimate.ends_at = fleet.now + seconds


def set_approach(task: TrackedTask, metres: float, origin: Point | None = None) -> None:
    estimate = task.estimate
    estimate.approach, estimate.origin, estimate.for_haul = metres, origin, task.haul


def approach_from(fleet: FleetState, task: TrackedTask, place: Point) -> float:
    if _is_stale(task, place):
        set_approach(task, fleet.layout.lengths([place], [task.pod])[0], place)
    return task.estimate.approach


def _is_stale(task: TrackedTask, origin: Point) -> bool:
    return task.estimate.origin != origin or task.estimate.for_haul is not task.haul


def measure_tentative(
    fleet: FleetState, robots: Iterable[TrackedRobot], length: int | None = None
) -> None:
    """Bring the approach up to date for each robot's first `length` tentative tasks."""
    stale, origins = [], []
    for robot in robots:
        place = robot.free_place
        for task in robot.plan.tentative[:length]:
            if place and _is_stale(task, place):
                stale.append(task)
                origins.append(place)
            place = task.end
    lengths = fleet.layout.lengths(origins, [task.pod for task in stale])
    for task, origin, metres in zip(stale, origins, lengths, strict=True):
        set_approach(task, metres, origin)


def planned_starts(fleet: FleetState, robots: Sequence[TrackedRobot]) -> dict[TrackedTask, float]:
    """Seconds until the robots reach the pods of their tentative tasks."""
    measure_tentative(fleet, robots)
    starts = {}
    for robot in robots:
        elapsed = free_in(fleet, robot)
        for task in robot.plan.tentative:
            drive = task.estimate.approach / robot.spec.speed + delays(fleet, robot, task)[0]
            starts[task] = elapsed + drive
            elapsed += seconds_left(fleet, robot, task)
    return starts


def avoided_robots(fleet: FleetState, tasks: Iterable[TrackedTask]) -> dict[str, frozenset[str]]:
    """By task id, the robots that failed at it, as far as that leaves another to try."""
    avoided = {}
    for task in tasks:
        if task.progress.failed_on and (task_class := fleet.tasks.backlog.class_of(task)):
            classes = {robot.id: robot.health.robot_class for robot in fleet.working()}
            suited = {name for name, each in classes.items() if each and task_class.suits(each)}
            for failed in (task.progress.failed_on, task.progress.failed_on[-1:]):
                if suited.difference(failed):
                    avoided[task.id] = frozenset(failed)
                    break
    return avoided
