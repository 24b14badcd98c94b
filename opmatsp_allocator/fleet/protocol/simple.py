"""The simple mode: robots only send poses, and follow waypoints with a planner of their own.

A task is done once its robot's poses have passed its waypoints in order. A report may say so too.

Invariants:
- Nothing is acknowledged, so what is published stays put. A sequence shows only committed tasks,
  none is ever recalled, and only an operator can take one from its robot.
- There are no leases, so no robot counts as silent.
- Each phase is stored, as such a robot does not repeat its news after a restart.
"""

from dataclasses import replace

from opmatsp_allocator.fleet.messages import Phase, TaskReport
from opmatsp_allocator.fleet.protocol import health, lifecycle, watchdog
from opmatsp_allocator.fleet.protocol.matcher import Matcher
from opmatsp_allocator.fleet.protocol.mode import Mode
from opmatsp_allocator.fleet.protocol.sequences import places_left
from opmatsp_allocator.fleet.state import TrackedRobot, TrackedTask
from opmatsp_allocator.fleet.state.transitions import HELD
from opmatsp_allocator.model.entities import Point


class SimpleMode(Mode):
    resolvable = HELD
    always_may_lift = revises_on_progress = True
    sends_on_errands = False

    def on_pose(self, robot: TrackedRobot, before: Point | None) -> None:
        fleet, position, work = self._fleet, robot.motion.position, robot.work
        while position and work.committed and (places := places_left(task := work.committed[0])):
            if not fleet.layout.is_at(position, places[0], before):
                serving = task.progress.phase is Phase.SERVING
                if serving and not fleet.layout.is_at(position, task.target):
                    lifecycle.advance(fleet, task, Phase.RETURNING, store_phase=True)
                return
            lifecycle.advance(fleet, task, _phase_on_arrival(task), store_phase=True)
            before = None

    def after_matching(self, matcher: Matcher) -> None:
        """Fill each sequence with committed tasks. A robot may stand at its first pod already."""
        length = self._fleet.settings.sequence_length
        for robot in self._fleet.working():
            while len(robot.work.committed) < length and matcher.follow_plan(robot):
                pass
        for robot in list(self._fleet.dirty):
            self.on_pose(robot, None)

    def on_report(self, task: TrackedTask, report: TaskReport) -> None:
        report = replace(report, ticket=report.ticket or task.progress.ticket)
        lifecycle.on_report(self._fleet, task, report, store_phase=True)

    def watch(self, robot: TrackedRobot) -> None:
        watchdog.check(self._fleet, robot)
        self.review(robot)

    def review(self, robot: TrackedRobot) -> None:
        health.review(self._fleet, robot)


def _phase_on_arrival(task: TrackedTask) -> Phase:
    if task.progress.phase >= Phase.SERVING:
        return Phase.DONE
    if task.progress.cancel:
        return Phase.CANCELLED
    if task.progress.phase < Phase.AT_POD:
        return Phase.TO_TARGET
    return Phase.DONE if task.is_move else Phase.SERVING
