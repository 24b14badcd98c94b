"""Submits a file's tasks at their release times, and counts them done by the robots' reports."""

import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from rclpy.node import Node

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.files import load_tasks
from opmatsp_allocator.files.fleet_file import Fleet, load_fleet
from opmatsp_allocator.files.tables import printable
from opmatsp_allocator.fleet.messages import Code, TaskState
from opmatsp_allocator.fleet.settings import setting
from opmatsp_allocator.ros.common import qos
from opmatsp_allocator.ros.common.conversions import to_message
from opmatsp_allocator.ros.common.parameters import declare_settings
from opmatsp_allocator.ros.common.running import run_node, seconds_now, wall_timer
from opmatsp_interfaces import msg, srv

TICK_SECONDS = 0.1
CHECK_SECONDS = 2.0
ANSWER_SECONDS = 10.0
BATCH = 1000
_TRY_AGAIN = (Code.NOT_ACTIVE, Code.STORAGE_FAILED)


@dataclass(frozen=True, kw_only=True)
class Options:
    tasks_file: str = setting("", "The tasks, as JSON, YAML or CSV, with any release times.")
    fleet_file: str = setting("", "A fleet file, whose stations the tasks may name.")
    timeout: float = setting(600.0, "It gives up after so many seconds without news.", 0.1, 1e9)
    wait_for_operator: bool = setting(True, "If false, it gives up when a task needs an operator.")


class _Caller:
    """Makes one call at a time, and forgets one that gets no answer."""

    def __init__(self, node: Node, service_type: Any, name: str) -> None:
        self._client: Any = node.create_client(service_type, name)
        self._pending: Any = None
        self._called_at = 0.0

    @property
    def free(self) -> bool:
        if self._pending and time.monotonic() - self._called_at > ANSWER_SECONDS:
            self._client.remove_pending_request(self._pending)
            self._pending = None
        return self._pending is None and self._client.service_is_ready()

    def call(self, on_answer: Callable[[Any], None], **fields: Any) -> None:
        def answered(future: Any) -> None:
            if future is self._pending:
                self._pending = None
                on_answer(future.result())

        self._called_at = time.monotonic()
        self._pending = self._client.call_async(self._client.srv_type.Request(**fields))
        self._pending.add_done_callback(answered)


class DemoTasks(Node):
    """Ends with the line "N of N tasks done", and with status 1 if it gave any up."""

    def __init__(self, **node_options: Any) -> None:
        super().__init__("demo_tasks", **node_options)
        self.exit_code: int | None = None
        options = declare_settings(self, Options)
        if not options.tasks_file:
            raise InputError("pass a file of tasks as tasks_file")
        fleet = load_fleet(options.fleet_file) if options.fleet_file else Fleet()
        self._unsent = deque(load_tasks(options.tasks_file, locations=fleet.locations))
        self._total, self._done = len(self._unsent), 0
        self._left = dict.fromkeys(task.request.id for task in self._unsent)
        self._ended: set[str] = set()
        self._options = options
        self._news_at = self._checked_at = time.monotonic()
        self._clock_was: float | None = None
        self._elapsed = 0.0
        self._submit = _Caller(self, srv.SubmitTasks, "submit_tasks")
        self._ask = _Caller(self, srv.GetTasks, "get_tasks")
        self.create_subscription(msg.TaskReport, "task_reports", self._on_report, qos.EVENTS)
        self.create_subscription(
            msg.AllocationReport, "allocation_report", self._on_window, qos.STREAM
        )
        wall_timer(self, TICK_SECONDS, self._tick)
        self._say(f"{self._total} tasks to do; waiting for the allocator")

    def destroy_node(self) -> None:
        print(f"{self._done} of {self._total} tasks done", flush=True)
        super().destroy_node()

    def _tick(self) -> None:
        self._send_due()
        if not self._left:
            self.exit_code = int(self._done < self._total)
        elif time.monotonic() - self._news_at > self._options.timeout:
            self._say(f"giving up after {self._options.timeout:g} s without news")
            self.exit_code = 1
        elif time.monotonic() - self._checked_at > CHECK_SECONDS and self._ask.free:
            self._checked_at = time.monotonic()
            self._ask.call(self._on_statuses, task_ids=list(self._left))

    def _send_due(self) -> None:
        if self._clock_was is not None:
            now = seconds_now(self)
            self._elapsed += max(0.0, now - self._clock_was)
            self._clock_was = now
        if not (self._unsent and self._submit.free):
            return
        due: list[msg.TaskRequest] = []
        for task in self._unsent:
            if task.release_time > self._elapsed or len(due) == BATCH:
                break
            due.append(to_message(task.request))
        # The first call goes out even if it is empty: its answer starts the stream's clock.
        if due or self._clock_was is None:
            self._submit.call(self._on_replies, tasks=due)
        else:
            self._news_at = time.monotonic()

    def _on_replies(self, response: Any) -> None:
        if response.code in _TRY_AGAIN:
            return
        if self._clock_was is None:
            self._clock_was = seconds_now(self)
        self._news_at = time.monotonic()
        for reply in response.replies:
            task_id = self._unsent.popleft().request.id
            if reply.code not in (Code.OK, Code.DUPLICATE):
                self._give_up(task_id, f"was refused: {reply.reason}")

    def _on_report(self, report: msg.TaskReport) -> None:
        if report.phase == report.DONE and report.task_id in self._left:
            del self._left[report.task_id]
            self._done += 1
            self._news_at = time.monotonic()
            count = f"{self._done:>{len(str(self._total))}}/{self._total}"
            self._say(f"{count}  {report.robot_id} finished {report.task_id}")

    def _on_statuses(self, response: Any) -> None:
        """Stop waiting for tasks that have ended with no robot's report that they are done."""
        ended = {task.task_id: task for task in response.tasks if TaskState(task.state).final}
        # Twice in a row, since the report may still be on its way.
        for task_id in sorted(ended.keys() & self._ended):
            task = ended[task_id]
            cause = task.reason or "no robot has reported it in this run"
            self._give_up(task_id, f"is {TaskState(task.state).name}: {cause}")
        self._ended = set(ended)
        undecided = [task for task in response.tasks if task.state == TaskState.NEEDS_OPERATOR]
        if undecided and not self._options.wait_for_operator:
            # Other tasks may wait for its pod or its robot, so none is waited for.
            self._say(f"giving up, as {undecided[0].task_id} needs an operator")
            self.exit_code = 1

    def _on_window(self, report: msg.AllocationReport) -> None:
        quality = "optimal" if report.optimal else f"at most {report.gap:.1%} from the optimum"
        self._say(
            f"planned {report.task_count} tasks for {report.robot_count} robots "
            f"in {report.seconds:.2f} s: {quality}"
        )

    def _give_up(self, task_id: str, why: str) -> None:
        if task_id in self._left:
            del self._left[task_id]
            self._say(f"{task_id} {why}")

    def _say(self, line: str) -> None:
        print(printable(line), flush=True)


def main() -> int:
    return run_node(DemoTasks)
