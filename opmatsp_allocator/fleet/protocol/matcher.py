"""The matcher, one of the two allocators: gives each robot that is free, or about to be, a task.

It runs within the poll and never waits for the other allocator, the window's solver, whose plan it
follows where there is one. Level by level, from the most urgent, a free robot takes its first
tentative task if that is of this level. The others are matched with the level's tasks so that the
sum of the arrival times is least, which is a linear assignment problem. Busy robots without such a
plan take part too. So an idle robot leaves a task to one that will be there sooner, and takes
another's tentative task only if it can reach that sooner itself.

Invariants:
- Only the matcher releases tasks.
- It checks eligibility and `access` at each release, whatever the plan says.
- No robot gets a task while one of a higher level that it could take is waiting, even if that is
  planned for another robot. Of tasks that are the same work, the oldest goes.

Its arrays have a row for each robot and a column for each task.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.planning import forecast, tentative
from opmatsp_allocator.fleet.planning.pairing import cheapest_pairs
from opmatsp_allocator.fleet.protocol import errands, lifecycle
from opmatsp_allocator.fleet.protocol.access import Access
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask
from opmatsp_allocator.fleet.state.backlog import TaskClass
from opmatsp_allocator.fleet.state.eligibility import Eligibility, RobotForecast, eligibility
from opmatsp_allocator.fleet.state.transitions import WAITING
from opmatsp_allocator.travel.distance import Floats

_SOONER = 0.1
"""Seconds. A smaller gain is within the noise of the forecasts."""
_TIE_BREAK = 1e-9
_MAX_PASSED_OVER = 5_000
"""Tasks whose pod is away, that are looked past for one that can start."""


class Matcher:
    def __init__(self, fleet: FleetState) -> None:
        self._fleet = fleet
        self._backlog = fleet.tasks.backlog
        self._access = Access(fleet)
        self._passed_on: set[TrackedTask] = set()
        """Each task is left to a busy robot at most once in a run, so that the run ends."""

    def run(self) -> None:
        fleet = self._fleet
        self._access, self._passed_on = Access(fleet), set()
        if not self._backlog:
            return
        working = fleet.working()
        free = [robot for robot in working if self._is_free(robot)]
        for level in self._backlog.levels():
            free = [robot for robot in free if not self._follow_plan(robot, level)]
            again = True
            while free and again:
                again = self._match(free, working, level)
                free = [robot for robot in free if self._is_free(robot)]
            if not free:
                break
            urgent = self._backlog.at(level, lambda task_class: task_class.station is not None)
            for task in islice(urgent, fleet.settings.max_planned_tasks):
                if task.haul.station and task.state is TaskState.PLANNED:
                    self._access.promise(task.haul.station, level)

    def fill(self, length: int) -> None:
        """After `run`, commit tentative tasks until each robot has so many."""
        robots = [robot for robot in self._fleet.working() if robot.plan.tentative]
        for level in self._backlog.levels():
            for robot in robots:
                while len(robot.work.committed) < length and self._follow_plan(robot, level):
                    pass

    def rivals(self, working: Sequence[TrackedRobot], level: int) -> list[TrackedRobot]:
        """The robots that a task of this level could be promised to."""
        return [
            it for it in working if not (own := it.plan.tentative) or own[0].queue.level < level
        ]

    def pairs(self, arrivals: Floats) -> list[tuple[int, int]]:
        """Rows with columns: as many finite pairs as can be, with the least sum."""
        return cheapest_pairs(arrivals)

    def sooner_robot(
        self, working: Sequence[TrackedRobot], task: TrackedTask, arrival: float
    ) -> TrackedRobot | None:
        """A busy robot that would reach the pod sooner, even after all that it has to do first."""
        fleet = self._fleet
        if (
            task.queue.candidate is None
            or task in self._passed_on
            or not self._access.is_open(task)
        ):
            return None
        by_then = fleet.now + arrival
        busy = [
            robot
            for robot in working
            if (tasks := robot.work.committed) and tasks[0].estimate.ends_at < by_then
            if robot.id != task.plan.robot_id
        ]
        forecast.measure_tentative(fleet, busy)
        forecasts = []
        for robot in busy:
            ahead = [each for each in robot.plan.tentative if each.queue.level >= task.queue.level]
            forecasts.append(forecast.robot_forecast(fleet, robot, ahead))
        if not any(each.free_in < arrival for each in forecasts):
            return None
        eligible = self._eligibility(forecasts, [task])
        arrivals = _arrivals(forecasts, eligible)[:, 0]
        return busy[int(arrivals.argmin())] if arrivals.min() < arrival - _SOONER else None

    def _is_free(self, robot: TrackedRobot) -> bool:
        if not (tasks := robot.work.committed):
            return True
        # The next task of the same pod is best left to the robot that stands under it.
        if len(tasks) > 1 or tasks[0].state is not TaskState.EXECUTING or tasks[0].line.later:
            return False
        return forecast.first_ends_in(self._fleet, robot) < self._fleet.settings.release_lead

    def _follow_plan(self, robot: TrackedRobot, level: int) -> bool:
        """Release the robot's first tentative task that has room, unless it is below `level`."""
        fleet = self._fleet
        for task in robot.plan.tentative:
            if task.queue.level < level:
                break
            if not self._access.allows(robot, task):
                continue
            task_class, robot_class = self._backlog.class_of(task), robot.health.robot_class
            place, candidate = robot.free_place, task.queue.candidate
            assert place and robot_class and candidate
            approach = forecast.approach_from(fleet, task, place)
            charged = approach + candidate.range_needed <= forecast.range_left(fleet, robot)
            avoided = forecast.avoided_robots(fleet, [task]).get(task.id, ())
            if task_class and task_class.suits(robot_class) and charged and robot.id not in avoided:
                return self._release(robot, task, approach) is not None
            tentative.unassign(fleet, task)
            fleet.open_window()
        return False

    def _release(
        self, robot: TrackedRobot, task: TrackedTask, approach: float
    ) -> TrackedTask | None:
        """Release the task, or the one that must go before it. Returns that, if any."""
        fleet = self._fleet
        if urgent := self._more_urgent(robot, task.queue.level):
            if not self._is_free(robot):
                return None
            task, approach = urgent
            fleet.open_window()
        twins = self._backlog.older_twins(task)
        if twin := next((each for each in twins if self._access.allows(robot, each)), None):
            tentative.replace(fleet, twin, task)
            task = twin
        lifecycle.release(fleet, robot, task, approach)
        return task

    def _more_urgent(self, robot: TrackedRobot, level: int) -> tuple[TrackedTask, float] | None:
        """The nearest of the most urgent tasks above the level that it can take, and how far."""
        fleet = self._fleet
        for higher in self._backlog.levels():
            if higher <= level:
                break
            if tasks := self._within_reach([robot], higher, _MAX_PASSED_OVER):
                eligible = self._eligibility([forecast.robot_forecast(fleet, robot)], tasks)
                metres = np.where(eligible.able, eligible.approach, np.inf)[0]
                if np.isfinite(metres.min()):
                    return tasks[int(metres.argmin())], float(metres.min())
        return None

    def _eligibility(
        self, forecasts: Sequence[RobotForecast], tasks: Sequence[TrackedTask]
    ) -> Eligibility:
        candidates = [task.queue.candidate for task in tasks if task.queue.candidate]
        avoided = forecast.avoided_robots(self._fleet, tasks)
        return eligibility(self._fleet.layout.distance, forecasts, candidates, avoided)

    def _match(self, free: list[TrackedRobot], working: list[TrackedRobot], level: int) -> bool:
        """Returns whether it is worth going again, as a free robot's match fell through."""
        fleet = self._fleet
        tasks = self._offers(free, level)
        if not tasks:
            return False
        is_free = set(free)
        robots = free + [robot for robot in self.rivals(working, level) if robot not in is_free]
        forecasts = [forecast.robot_forecast(fleet, robot) for robot in robots]
        eligible = self._eligibility(forecasts, tasks)
        arrivals = _arrivals(forecasts, eligible)
        owners = {task.plan.robot_id: None for task in tasks if task.plan.robot_id}
        starts = forecast.planned_starts(fleet, [fleet.robots[name] for name in owners])
        to_beat = np.array([starts.get(task, np.inf) for task in tasks]) - _SOONER
        for column, task in enumerate(tasks):
            if task.haul.home and not self._access.is_open(task):
                arrivals[[not self._access.allows(it, task) for it in robots], column] = np.inf
                to_beat[column] = np.inf
        arrivals[arrivals >= to_beat] = np.inf
        arrivals += _TIE_BREAK * np.arange(len(tasks))
        short = (eligible.suited & ~eligible.charged)[: len(free), np.isinf(to_beat)].any(axis=1)
        for row in np.flatnonzero(short).tolist():
            errands.note_short_of_charge(free[row])

        again = False
        for row, column in sorted(self.pairs(arrivals), key=arrivals.__getitem__):
            robot, task = robots[row], tasks[column]
            if task.state not in WAITING or not self._access.allows(robot, task):
                again = True
                continue
            if task.state is TaskState.PLANNED:
                fleet.open_window()
            if robot not in is_free:
                tentative.assign(fleet, task, robot)
            elif sooner := self.sooner_robot(working, task, arrivals[row, column]):
                tentative.assign(fleet, task, sooner)
                self._passed_on.add(task)
                again = True
            else:
                again |= (
                    self._release(robot, task, eligible.approach[row, column].item()) is not task
                )
        return again

    def _offers(self, free: list[TrackedRobot], level: int) -> list[TrackedTask]:
        settings = self._fleet.settings
        tasks = self._within_reach(free, level, settings.max_planned_tasks)
        if settings.dispatch_idle:
            return tasks
        return [task for task in tasks if task.plan.robot_id or task.plan.passed_over]

    def _within_reach(self, robots: list[TrackedRobot], level: int, most: int) -> list[TrackedTask]:
        """The level's oldest tasks whose class, station and pod are right for one of the robots."""
        access, holder_of_place = self._access, self._fleet.tasks.holder_of_place
        robot_classes = {robot.health.robot_class for robot in robots if robot.health.robot_class}
        names = {robot.id for robot in robots}

        def wanted(task_class: TaskClass) -> bool:
            station = task_class.station
            has_room = access.has_room(station, level) or any(
                robot.id in names and access.has_room(station, level, robot)
                for robot in access.occupants(station)
            )
            return has_room and any(map(task_class.suits, robot_classes))

        tasks = (
            task
            for task in islice(self._backlog.at(level, wanted), most + _MAX_PASSED_OVER)
            if not (holder := holder_of_place(task)) or holder.progress.robot_id in names
        )
        return list(islice(tasks, most))


def _arrivals(robots: Sequence[RobotForecast], eligible: Eligibility) -> Floats:
    """Seconds until each robot could be at each pod."""
    free_in, speed = np.array([(each.free_in, each.speed) for each in robots]).T[:, :, None]
    return np.where(eligible.able, free_in + eligible.approach / speed, np.inf)
