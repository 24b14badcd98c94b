"""Notices that the journal is an old copy, and halts the fleet until an operator has caught it up.

No revision goes out before the journal's counter covers it, and each change to a robot's tasks
moves the counter far past what was covered before. So a robot whose first heartbeat has a revision
above the stored counter has seen changes that the journal lacks.

Invariants:
- Until it is heard, a robot gets no revision that could replace such a one and hide the evidence.
- A start with open tasks releases none until the robots have had time to be heard.
- Each task that was open in an old journal is marked in it, so a restart does not end the halt.
- The halt outlasts every pod that a robot carries under a ticket that the journal lacks, since a
  sequence without that ticket would stop the robot under its pod.
"""

from opmatsp_allocator.fleet.messages import Phase, TaskReport
from opmatsp_allocator.fleet.state import FleetState, TrackedRobot
from opmatsp_allocator.fleet.state.stored import LOST_TICKET

OLD_JOURNAL = "old journal"

_MAX_ROLL_CALL = 2.5
_REPORTS_REPEAT_WITHIN = 3.0
# Later, and with none of the journal's tasks open, such a robot has come from another zone.
_SUSPICIOUS_FOR = 60.0


class History:
    """`stored_counter` is the journal's, or 0 if robots have nothing to hold against it."""

    def __init__(self, fleet: FleetState, stored_counter: int) -> None:
        self._fleet, self._stored_counter = fleet, stored_counter
        self._last_own_number = fleet.next_number()
        self._began = self._halted_at = fleet.watched
        self._roll_call = bool(stored_counter and fleet.tasks.open)
        self._may_go_on = False
        self._strays: dict[str, TaskReport] = {}
        """By robot, its last word on a ticket that the journal lacks."""
        if any(task.in_doubt for task in fleet.tasks.open):
            self._halt()

    @property
    def is_old(self) -> bool:
        return OLD_JOURNAL in self._fleet.halts

    def awaits_robots(self) -> bool:
        if self._roll_call:
            fleet = self._fleet
            heard = all(robot.link.session is not None for robot in fleet.robots.values())
            late = fleet.watched - self._began > min(fleet.settings.lease_time / 2, _MAX_ROLL_CALL)
            self._roll_call = not (late or (heard and fleet.layout.site.robots))
        return self._roll_call

    def on_first_heartbeat(self, robot: TrackedRobot, revision: int) -> bool:
        """Returns whether it has shown the journal to be old."""
        fleet = self._fleet
        if not self._stored_counter or revision <= self._last_own_number or self.is_old:
            return False
        inherited = [task for task in fleet.tasks.open if task.number <= self._stored_counter]
        if not inherited and fleet.watched - self._began > _SUSPICIOUS_FOR:
            return False
        for task in inherited:
            fleet.tasks.update(task, doubted_ticket=LOST_TICKET)
        self._halt()
        return True

    def on_report(self, report: TaskReport) -> None:
        if not self.is_old:
            return
        task, last = self._fleet.tasks.by_id.get(report.task_id), self._strays.get(report.robot_id)
        if task and task.progress.ticket == report.ticket:
            return
        if last is None or (report.ticket, report.phase) > (last.ticket, last.phase):
            self._strays[report.robot_id] = report

    def write_off(self, task_id: str) -> bool:
        """An operator has taken this task's pod off its robot. Returns whether one had it."""
        strays = [report for report in self._carried() if report.task_id == task_id]
        for report in strays:
            self._strays[report.robot_id] = TaskReport(
                robot_id=report.robot_id, task_id="", ticket=report.ticket, phase=Phase.STRANDED
            )
        return bool(strays)

    def go_on(self) -> None:
        """An operator's word that what is still open is still to do."""
        self._may_go_on = True

    def watch(self) -> None:
        fleet = self._fleet
        if not self.is_old:
            return
        settled = fleet.watched - self._halted_at > _REPORTS_REPEAT_WITHIN
        if not (self._may_go_on and settled) or self._carried():
            fleet.halt(OLD_JOURNAL, self._advice())
            return
        for task in fleet.tasks.open:
            if task.in_doubt:
                fleet.tasks.update(task, doubted_ticket=0)
        self._stored_counter, self._strays = 0, {}
        fleet.resume(OLD_JOURNAL)

    def _halt(self) -> None:
        self._halted_at = self._fleet.watched
        self._fleet.halt(OLD_JOURNAL, self._advice())

    def _carried(self) -> list[TaskReport]:
        return [
            report
            for report in self._strays.values()
            if report.task_id
            and (Phase.LIFTING <= report.phase < Phase.DONE or report.phase is Phase.STRANDED)
        ]

    def _advice(self) -> str:
        text = "the journal is older than what the robots have seen, so its tasks may be done"
        if not self._may_go_on:
            text += (
                ". Put the newest journal back. Or run `opmatsp resolve TASK done` for each open "
                "task that was done, submit those that it lacks, and go on with "
                "`opmatsp enable ROBOT` for any robot"
            )
        for report in self._carried()[:3]:
            text += (
                f". Work waits until robot {report.robot_id!r} has put down the pod of task "
                f"{report.task_id!r}; if it cannot, take the pod off and `opmatsp resolve` the task"
            )
        return text
