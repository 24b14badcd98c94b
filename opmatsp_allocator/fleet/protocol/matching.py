"""Gives each robot that is free, or about to be, its next task.

Level by level, from the most urgent: a robot follows its plan if that has a task at this level.
The others are matched with the level's tasks so that the sum of the arrival times is least. Busy
robots without such a plan take part too, so an idle robot leaves a task to one that will be there
sooner, and takes from a plan only what it can reach sooner itself.
"""

from collections.abc import Sequence
from itertools import islice

import numpy as np
from scipy.optimize import linear_sum_assignment

from opmatsp_allocator.fleet.messages import TaskState
from opmatsp_allocator.fleet.planning import forecast
from opmatsp_allocator.fleet.protocol.handover import release
from opmatsp_allocator.fleet.settings import Station
from opmatsp_allocator.fleet.state.backlog import Group
from opmatsp_allocator.fleet.state.eligibility import Fitness, Outlook, fitness
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.world import World
from opmatsp_allocator.travel.distance import Floats

_SOONER = 0.1
"""Seconds. A smaller gain is within the noise of the forecasts."""


class Matcher:
    def __init__(self, world: World) -> None:
        self._world = world
        self._backlog = world.ledger.backlog
        self._promised: set[Station] = set()
        """Stations whose last place is kept for a more urgent task, lest that one starve."""
        self._passed_on: set[Entry] = set()
        """Each task is left to a busy robot at most once in a run, so that the run ends."""

    def run(self) -> None:
        world = self._world
        if not self._backlog:
            return
        working = world.working()
        free = [robot for robot in working if self._is_free(robot)]
        self._promised, self._passed_on = set(), set()
        for level in self._backlog.levels():
            free = [robot for robot in free if not self._follow_plan(robot, level)]
            while free and self._match(free, working, level):
                free = [robot for robot in free if self._is_free(robot)]
            if not free:
                break
            urgent = self._backlog.at(level, lambda group: group.station is not None)
            for entry in islice(urgent, world.settings.max_planned_tasks):
                if entry.station and entry.state is TaskState.PLANNED:
                    self._promised.add(entry.station)
        if world.settings.simple:
            for robot in working:
                while len(robot.head) < world.settings.sequence_length and self._follow_plan(robot):
                    pass

    def rivals(self, working: Sequence[Member], level: int) -> list[Member]:
        """The robots that a task of this level could be promised to."""
        return [robot for robot in working if not robot.tail or robot.tail[0].level < level]

    def pairs(self, arrivals: Floats) -> list[tuple[int, int]]:
        """Rows with columns: as many finite pairs as can be, with the least sum."""
        finite = np.isfinite(arrivals)
        never = (arrivals[finite].max(initial=0.0) + 1.0) * (min(arrivals.shape) + 1)
        rows, columns = linear_sum_assignment(np.where(finite, arrivals, never))
        return [pair for pair in zip(rows.tolist(), columns.tolist(), strict=True) if finite[pair]]

    def sooner_robot(
        self, working: Sequence[Member], entry: Entry, arrival: float
    ) -> Member | None:
        """A busy robot that would reach the pod sooner, even after all that it has to do first."""
        world = self._world
        if entry.candidate is None or entry in self._passed_on:
            return None
        by_then = world.now + arrival
        busy = [each for each in working if each.head and each.head[0].ends_at < by_then]
        busy = [each for each in busy if each.id != entry.robot_id]
        forecast.measure_tails(world, busy)
        outlooks = [
            forecast.outlook(world, each, [it for it in each.tail if it.level >= entry.level])
            for each in busy
        ]
        if not any(each.free_in < arrival for each in outlooks):
            return None
        avoided = forecast.avoided_robots(world, [entry])
        fit = fitness(world.floor.distance, outlooks, [entry.candidate], avoided)
        arrivals = _arrivals(outlooks, fit)[:, 0]
        return busy[int(arrivals.argmin())] if arrivals.min() < arrival - _SOONER else None

    def _is_free(self, robot: Member) -> bool:
        if not robot.head:
            return True
        first = robot.head[0]
        # The next task of the same pod is best left to the robot that stands under it.
        if len(robot.head) > 1 or first.state is not TaskState.EXECUTING or first.later:
            return False
        return forecast.first_ends_in(self._world, robot) < self._world.settings.release_lead

    def _has_room(self, station: Station | None) -> bool:
        return station is None or self._world.ledger.room_at(station) > (station in self._promised)

    def _follow_plan(self, robot: Member, level: int | None = None) -> bool:
        """Release the first task of the robot's plan that has room, unless it is below `level`."""
        world = self._world
        while entry := next((each for each in robot.tail if self._has_room(each.station)), None):
            if level is not None and entry.level < level:
                break
            group, place = self._backlog.group_of(entry), robot.free_place
            assert place and robot.kind and entry.candidate
            if entry.approach_from != place:
                entry.approach = world.floor.lengths([place], [entry.pod])[0]
                entry.approach_from = place
            charged = entry.approach + entry.candidate.range_needed <= forecast.range_left(
                world, robot
            )
            avoided = forecast.avoided_robots(world, [entry]).get(entry.id, ())
            if group and group.suits(robot.kind) and charged and robot.id not in avoided:
                release(world, robot, entry, entry.approach)
                return True
            world.unplan(entry)
            world.open_window()
        return False

    def _match(self, free: list[Member], working: list[Member], level: int) -> bool:
        """Returns whether it is worth going again, as a free robot's match fell through."""
        world = self._world
        entries = self._offers(free, level)
        if not entries:
            return False
        is_free = set(free)
        robots = free + [robot for robot in self.rivals(working, level) if robot not in is_free]
        outlooks = [forecast.outlook(world, robot) for robot in robots]
        fit = fitness(
            world.floor.distance,
            outlooks,
            [entry.candidate for entry in entries if entry.candidate],
            forecast.avoided_robots(world, entries),
        )
        arrivals = _arrivals(outlooks, fit)
        owners = {entry.robot_id: None for entry in entries if entry.robot_id}
        starts = forecast.planned_starts(world, [world.robots[name] for name in owners])
        to_beat = np.array([starts.get(entry, np.inf) for entry in entries]) - _SOONER
        arrivals[arrivals >= to_beat] = np.inf
        short = (fit.suited & ~fit.charged)[: len(free), np.isinf(to_beat)].any(axis=1)
        for row in np.flatnonzero(short).tolist():
            free[row].short_of_charge = True

        again = False
        for row, column in sorted(self.pairs(arrivals), key=arrivals.__getitem__):
            robot, entry = robots[row], entries[column]
            if not self._has_room(entry.station):
                again = True
                continue
            if entry.state is TaskState.PLANNED:
                world.open_window()
            if robot not in is_free:
                world.plan(entry, robot)
            elif sooner := self.sooner_robot(working, entry, arrivals[row, column]):
                world.plan(entry, sooner)
                self._passed_on.add(entry)
                again = True
            else:
                release(world, robot, entry, float(fit.approach[row, column]))
        return again

    def _offers(self, free: list[Member], level: int) -> list[Entry]:
        settings = self._world.settings
        kinds = {robot.kind for robot in free if robot.kind}

        def wanted(group: Group) -> bool:
            return self._has_room(group.station) and any(map(group.suits, kinds))

        entries = islice(self._backlog.at(level, wanted), settings.max_planned_tasks)
        return [
            each for each in entries if settings.dispatch_idle or each.robot_id or each.passed_over
        ]


def _arrivals(robots: Sequence[Outlook], fit: Fitness) -> Floats:
    """Seconds until each robot could be at each pod."""
    free_in, speed = np.array([(each.free_in, each.speed) for each in robots]).T[:, :, None]
    return np.where(fit.able, free_in + fit.approach / speed, np.inf)
