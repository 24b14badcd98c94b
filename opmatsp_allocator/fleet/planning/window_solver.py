"""The window's solver: closes windows into jobs, and turns their results into tentative tasks.

This is the rolling horizon of Gao et al. (Appl. Sci. 2022, 12, 4843). A window opens at the first
change that matters to the plan, and closes after a time or a number of requests. The backlog and
the robots' forecasts are then frozen into a job, which `planner.py` solves on another thread.

Invariants:
- It never commits a task. Only the matcher does.
- A result counts only for the tasks that have not left the backlog since its job was made.
"""

from itertools import chain, islice

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.planning import forecast, tentative
from opmatsp_allocator.fleet.planning.jobs import Job, Result
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask

_MAX_TIERS = 4


class WindowSolver:
    """One job runs at a time. What arrives meanwhile belongs to the next window."""

    def __init__(self, fleet: FleetState) -> None:
        self._fleet = fleet
        self._number = self._requests = 0
        self._forced = False
        self._running: Job | None = None
        self._room_at = -1

    def count_request(self) -> None:
        self._requests += 1
        self._fleet.open_window()

    def force(self) -> None:
        self._forced = True
        self._fleet.open_window()

    def close_if_due(self) -> Job | None:
        fleet, settings = self._fleet, self._fleet.settings
        size = len(fleet.tasks.backlog)
        if size > fleet.tasks.counts[TaskState.PLANNED] and size != self._room_at:
            # Tasks that the last job had no room or no robot for get their turn as others go.
            fleet.open_window()
        if self._running or fleet.window_opened_at is None:
            return None
        full = self._requests >= settings.window_count
        if not (self._forced or full or fleet.now - fleet.window_opened_at >= settings.window_time):
            return None
        fleet.close_window()
        self._requests, self._forced = 0, False
        self._room_at = size
        self._running = self._job()
        return self._running

    def adopt(self, result: Result) -> bool:
        """Use what still holds of the result. Returns whether it was the one awaited."""
        if result.job is not self._running:
            return False
        self._running = None
        fleet = self._fleet
        offered: dict[str, TrackedTask] = {}
        for candidate in chain.from_iterable(result.job.tiers):
            task = fleet.tasks.by_id.get(candidate.id)
            if task and task.queue.candidate is candidate and not task.queue.block_reason:
                offered[candidate.id] = task
        tentative.reassign(fleet, offered, result.routes)
        return True

    def _job(self) -> Job | None:
        fleet, backlog = self._fleet, self._fleet.tasks.backlog
        robots = fleet.working()
        if not (robots and backlog):
            return None
        pinned = {it: it.plan.tentative[:1] if self._starts_soon(it) else () for it in robots}
        forecast.measure_tentative(fleet, [robot for robot in robots if pinned[robot]], 1)
        fixed = set(chain.from_iterable(pinned.values()))
        tiers: list[list[TrackedTask]] = []
        room = fleet.settings.max_planned_tasks
        for level in backlog.levels():
            tasks = list(islice((each for each in backlog.at(level) if each not in fixed), room))
            room -= len(tasks)
            if len(tiers) == _MAX_TIERS:
                tiers[-1] += tasks
            elif tasks:
                tiers.append(tasks)
        if not tiers:
            return None
        self._number += 1
        return Job(
            self._number,
            fleet.now,
            fleet.settings,
            fleet.layout.distance,
            tuple(forecast.robot_forecast(fleet, robot, pinned[robot]) for robot in robots),
            tuple(tuple(filter(None, (task.queue.candidate for task in tier))) for tier in tiers),
            {robot.id: [task.id for task in robot.plan.tentative] for robot in robots},
            forecast.avoided_robots(fleet, chain.from_iterable(tiers)),
        )

    def _starts_soon(self, robot: TrackedRobot) -> bool:
        """Whether its next task will be released before the solver is done."""
        settings = self._fleet.settings
        horizon = settings.time_limit + settings.release_lead
        return bool(robot.work.committed) and forecast.free_in(self._fleet, robot) <= horizon
