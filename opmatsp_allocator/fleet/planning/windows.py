"""Closes windows into jobs for the solver, and turns their results into the robots' tails."""

from itertools import chain, islice

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.planning import forecast
from opmatsp_allocator.fleet.planning.jobs import Job, Result
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.world import World

_MOST_TIERS = 4


class Windows:
    """One job runs at a time. What arrives meanwhile belongs to the next window."""

    def __init__(self, world: World) -> None:
        self._world = world
        self._number = self._requests = 0
        self._forced = False
        self._running: Job | None = None
        self._room_at = -1

    def count_request(self) -> None:
        self._requests += 1
        self._world.open_window()

    def force(self) -> None:
        self._forced = True
        self._world.open_window()

    def close_if_due(self) -> Job | None:
        world, settings = self._world, self._world.settings
        if len(world.ledger.backlog) > world.ledger.counts[TaskState.PLANNED] and (
            len(world.ledger.backlog) != self._room_at
        ):
            # Tasks that the last job had no room or no robot for get their turn as others go.
            world.open_window()
        if self._running or world.window_opened_at is None:
            return None
        full = self._requests >= settings.window_count
        if not (self._forced or full or world.now - world.window_opened_at >= settings.window_time):
            return None
        world.window_opened_at, self._requests, self._forced = None, 0, False
        self._room_at = len(world.ledger.backlog)
        self._running = self._job()
        return self._running

    def adopt(self, result: Result) -> bool:
        """Use what still holds of the result. Returns whether it was the one awaited."""
        if result.job is not self._running:
            return False
        self._running = None
        world = self._world
        offered: dict[str, Entry] = {}
        for candidate in chain.from_iterable(result.job.tiers):
            entry = world.ledger.entries.get(candidate.id)
            if entry and entry.candidate is candidate and not entry.obstacle:
                offered[candidate.id] = entry
        unplaced = dict(offered)
        for robot in world.working():
            tail = [entry for entry in robot.tail if entry.id not in offered]
            tail += [unplaced.pop(id_) for id_ in result.routes.get(robot.id, ()) if id_ in offered]
            tail.sort(key=lambda entry: -entry.level)
            if tail != robot.tail:
                robot.tail = tail
                world.touch(robot)
            for entry in tail:
                entry.robot_id = robot.id
                if entry.state is TaskState.QUEUED:
                    world.ledger.move(entry, TaskState.PLANNED)
        for entry in unplaced.values():
            entry.passed_over = True
            if entry.state is TaskState.PLANNED:
                entry.robot_id = ""
                world.ledger.move(entry, TaskState.QUEUED)
        return True

    def _job(self) -> Job | None:
        world, backlog = self._world, self._world.ledger.backlog
        robots = world.working()
        if not (robots and backlog):
            return None
        pinned = {robot: robot.tail[:1] if self._starts_soon(robot) else [] for robot in robots}
        forecast.measure_tails(world, [robot for robot in robots if pinned[robot]], 1)
        fixed = set(chain.from_iterable(pinned.values()))
        tiers: list[list[Entry]] = []
        room = world.settings.max_planned_tasks
        for level in backlog.levels():
            entries = list(islice((each for each in backlog.at(level) if each not in fixed), room))
            room -= len(entries)
            if len(tiers) == _MOST_TIERS:
                tiers[-1] += entries
            elif entries:
                tiers.append(entries)
        if not tiers:
            return None
        self._number += 1
        return Job(
            self._number,
            world.now,
            world.settings,
            world.floor.distance,
            tuple(forecast.outlook(world, robot, pinned[robot]) for robot in robots),
            tuple(tuple(each.candidate for each in tier if each.candidate) for tier in tiers),
            {robot.id: [entry.request.id for entry in robot.tail] for robot in robots},
            forecast.avoided_robots(world, chain.from_iterable(tiers)),
        )

    def _starts_soon(self, robot: Member) -> bool:
        """Whether its next task will be released before the solver is done."""
        settings = self._world.settings
        horizon = settings.time_limit + settings.release_lead
        return bool(robot.head) and forecast.free_in(self._world, robot) <= horizon
