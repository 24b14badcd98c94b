"""The simple mode: robots only send poses, and follow waypoints with a planner of their own.

A task is done once `visits` has seen its robot at each of its places, in order, for as long as the
work takes. A report may say so too. Where the poses cannot tell, the task needs an operator.

Invariants:
- Nothing is acknowledged, so what is published stays put. A sequence shows only committed tasks,
  none is ever recalled, and only an operator can take one from its robot.
- A path has no times, so it ends at the next place where the robot must stay, until it has.
- There are no leases, so no robot counts as silent.
- Each phase is stored, as such a robot does not repeat its news after a restart.
"""

from collections import defaultdict
from dataclasses import replace

from opmatsp_allocator.fleet.messages import Phase, TaskReport, TaskState
from opmatsp_allocator.fleet.protocol import health, lifecycle, watchdog
from opmatsp_allocator.fleet.protocol.matcher import Matcher
from opmatsp_allocator.fleet.protocol.mode import Mode
from opmatsp_allocator.fleet.protocol.visits import Stop, Trail, Visit
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot, TrackedTask
from opmatsp_allocator.fleet.state.transitions import HELD
from opmatsp_allocator.model.entities import Point


class SimpleMode(Mode):
    always_may_lift = revises_on_progress = True
    sends_on_errands = acknowledges = False

    def __init__(self, fleet: FleetState) -> None:
        super().__init__(fleet)
        self._trails: defaultdict[TrackedRobot, Trail] = defaultdict(Trail)

    def is_resolvable(self, task: TrackedTask) -> bool:
        return task.state in HELD

    def on_pose(self, robot: TrackedRobot, position: Point) -> None:
        idle = _in_hand(robot) is None
        if self._trails[robot].add(position, self._fleet.now, robot.spec.speed, idle):
            self._follow(robot)

    def before_matching(self) -> None:
        for robot, trail in self._trails.items():
            if _in_hand(robot) is None:
                trail.rest(self._fleet.now)

    def after_matching(self, matcher: Matcher) -> None:
        """Fill each sequence with committed tasks. A robot may stand at its first pod already."""
        matcher.fill(self._fleet.settings.sequence_length)
        for robot in list(self._fleet.dirty):
            self._follow(robot)

    def on_report(self, task: TrackedTask, report: TaskReport) -> None:
        report = replace(report, ticket=report.ticket or task.progress.ticket)
        lifecycle.on_report(self._fleet, task, report, store_phase=True)

    def watch(self, robot: TrackedRobot) -> None:
        self._follow(robot)
        watchdog.check(self._fleet, robot)
        self.review(robot)

    def review(self, robot: TrackedRobot) -> None:
        health.review(self._fleet, robot)

    def path(self, robot: TrackedRobot) -> tuple[Point, ...]:
        places, sparse = [], self._trails[robot].sparse
        for task in robot.work.committed:
            for place, seconds, _, _ in self._stops(task):
                places.append(place)
                if seconds or sparse:
                    return tuple(places)
        return tuple(places)

    def _stops(self, task: TrackedTask) -> list[tuple[Point, float, Phase, Phase]]:
        """Those still to make: the place, the seconds there, and the phases there and after."""
        settings, phase = self._fleet.settings, task.progress.phase
        if phase is Phase.STRANDED:
            return []
        if task.progress.cancel and phase < Phase.SERVING:
            return [(task.pod, settings.lower_time, phase, Phase.CANCELLED)]
        lift, service, lower = task.handling(settings)
        stops = [
            (task.pod, lift, Phase.LIFTING, Phase.TO_TARGET),
            (task.target, service, Phase.SERVING, Phase.RETURNING),
            (task.end, lower, Phase.LOWERING, Phase.DONE),
        ]
        if task.is_move:
            del stops[1]
        return [stop for stop in stops if stop[2] >= phase]

    def _follow(self, robot: TrackedRobot) -> None:
        fleet, trail = self._fleet, self._trails[robot]
        while trail.position and (task := _in_hand(robot)):
            place, seconds, during, after = self._stops(task)[0]
            aim, stop = (task.progress.ticket, after), Stop(place, seconds, task.waypoints)
            visit = trail.visit(fleet.layout, aim, stop, fleet.now, robot.spec.speed)
            if visit is Visit.WORKING:
                lifecycle.advance(fleet, task, during, store_phase=True)
            if visit in (Visit.AWAY, Visit.WORKING):
                returning = task.progress.phase is Phase.RETURNING
                if returning and not fleet.layout.is_at(trail.position, task.target):
                    lifecycle.leave_station(fleet, task)
                return
            if visit is Visit.UNSURE:
                reason = (
                    f"the poses of robot {robot.id!r} are too few to tell whether it was at "
                    f"({place[0]:g}, {place[1]:g})"
                )
                lifecycle.doubt(fleet, task, reason)
            if after >= Phase.DONE and task.state is TaskState.NEEDS_OPERATOR:
                lifecycle.set_aside(fleet, task)
            else:
                lifecycle.advance(fleet, task, after, store_phase=True, at_station=True)


def _in_hand(robot: TrackedRobot) -> TrackedTask | None:
    """The robot drives on past a task that is left to an operator."""
    tasks = robot.work.committed
    return next((task for task in tasks if task.progress.phase is not Phase.STRANDED), None)
