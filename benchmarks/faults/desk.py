"""The people's part in a run: a client that submits the tasks, and an operator."""

import random
import threading
import time
from collections.abc import Callable, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from benchmarks.faults.scenario import LEASE_SECONDS, SQUATTER, Scenario
from benchmarks.programs import Program
from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.fleet.messages import Code, Decision, Health, Phase, TaskState, TaskStatus
from opmatsp_allocator.ros.client import AllocatorClient, NoAnswer
from opmatsp_allocator.ros.sim.step_log import executions, read_steps
from opmatsp_allocator.sim.robot import BROKEN_DOWN

_ROUND_SECONDS = 0.25
_BACKLOG_FOR_A_ROBOT = 4
_REPEATED_SHARE = 0.2


class Desk:
    """Works on a thread of its own. It keeps the allocator supplied, and like a real client never
    submits a task again because it was not done, unless the journal was put back without it."""

    def __init__(
        self,
        scenario: Scenario,
        programs: Mapping[str, Program],
        records: Path,
        say: Callable[[str], None],
    ) -> None:
        self.accepted: list[str] = []
        self.unfinished: list[TaskStatus] = []
        self.silent: set[str] = set()
        self.hindrance = ""
        """What was amiss in the last round: no answer, or robots that do not work."""
        self.decisions = 0
        self.idle_rounds = 0
        """In a row, in which all tasks were submitted and the allocator had none left."""
        self.lock = threading.Lock()
        self.held: set[str] = set()
        """Dead robots that must not start while the operator takes their pods off."""
        self.broken: set[str] = set()
        """Robots that break down under their next pod, and stay so until they are restarted."""
        self.restoring = False
        """An old journal has been put back, and the operator has yet to catch it up."""
        self._steps_seen, self._moved_at, self._at_rest = -1, 0.0, False
        self._scenario, self._programs, self._records, self._say = scenario, programs, records, say
        self._chance = random.Random(scenario.seed)
        self._unmet = {*scenario.robots, SQUATTER}
        self._closing = threading.Event()
        self._pool = ThreadPoolExecutor(1, "desk")
        self._work = self._pool.submit(self._run)

    def check(self) -> None:
        """Raise what has ended its thread, if anything."""
        if self._work.done():
            self._work.result()

    def close(self) -> None:
        self._closing.set()
        self._pool.shutdown()

    def _run(self) -> None:
        with AllocatorClient(timeout=2.0) as client:
            while not self._closing.wait(_ROUND_SECONDS):
                try:
                    self._round(client)
                except NoAnswer as error:
                    self.hindrance = str(error)

    def _round(self, client: AllocatorClient) -> None:
        restoring = self.restoring
        robots = [it for it in client.robots() if it.robot_id != SQUATTER or self._unmet]
        self.silent = {robot.robot_id for robot in robots if robot.health is Health.SILENT}
        self.hindrance = ", ".join(
            f"{robot.robot_id}: {robot.reason}" for robot in robots if robot.health is not Health.OK
        )
        self._unmet -= {robot.robot_id for robot in robots if robot.position}
        if self._unmet:
            return
        self.unfinished = client.tasks()
        if restoring:
            self._catch_up(client)
        if self.restoring:
            self.idle_rounds = 0
            return
        idle = not self.unfinished and len(self.accepted) == len(self._scenario.tasks)
        self.idle_rounds = self.idle_rounds + 1 if idle else 0
        self._decide(client, {it.robot_id for it in robots if it.reason == BROKEN_DOWN})
        for robot in robots:
            if robot.health is Health.STALLED:
                client.set_available(robot.robot_id, True)
        self._submit(client)

    def _catch_up(self, client: AllocatorClient) -> None:
        """What the allocator asks of an operator after a restore. That waits until the robots have
        come to rest by themselves, so an allocator that went on would have tasks done twice."""
        if not self._at_rest:
            if (count := len(read_steps(self._records))) != self._steps_seen:
                self._steps_seen, self._moved_at = count, time.monotonic()
            self._at_rest = time.monotonic() - self._moved_at > 2 * LEASE_SECONDS
            return
        done, known = executions(self._records), client.tasks(finished=True)
        doubted = [task.task_id for task in known if task.reason.startswith("the journal is old")]
        for task_id in filter(done.get, doubted):
            self.decisions += client.resolve(task_id, Decision.DONE).ok
        kept = {task.task_id for task in known} | done.keys()
        lacking = [it for it in self._scenario.tasks[: len(self.accepted)] if it.id not in kept]
        if lacking:
            client.submit(lacking)
        client.set_available(self._scenario.robots[0], True)
        if not (doubted or lacking):
            self._say("operator: the old journal is caught up")
            self._steps_seen, self._at_rest, self.restoring = -1, False, False

    def _submit(self, client: AllocatorClient) -> None:
        tasks, first = self._scenario.tasks, len(self.accepted)
        room = _BACKLOG_FOR_A_ROBOT * len(self._scenario.robots) - len(self.unfinished)
        new = tasks[first : first + max(0, room)]
        if not new:
            return
        # As if the answer to the last request had been lost.
        again = tasks[first - 1 : first] if self._chance.random() < _REPEATED_SHARE else []
        for reply in client.submit(again + new)[len(again) :]:
            if reply.code is Code.NOT_ACTIVE:
                return
            if not reply.ok:
                raise AllocatorError(f"{reply.task_id} was refused: {reply.reason}")
            self.accepted.append(reply.task_id)

    def _decide(self, client: AllocatorClient, broken_down: set[str]) -> None:
        """The operator takes a pod only off a robot that is dead, broken or has given up. One
        that is paused or cut off still moves its pod, and is left to finish."""
        asking = [task for task in self.unfinished if task.state is TaskState.NEEDS_OPERATOR]
        with self.lock:
            self.held = {task.robot_id for task in asking if self._programs[task.robot_id].killed}
            down = broken_down & self.broken
            stuck = [
                it
                for it in self.unfinished
                if it.robot_id in down and it.state is TaskState.EXECUTING
            ]
            self.held |= {task.robot_id for task in stuck}
        for task in asking + stuck:
            if task.robot_id in self.held or task.phase is Phase.STRANDED:
                decision = Decision.DONE if self._work_was_done(task) else Decision.RETRY
                if client.resolve(task.task_id, decision).ok:
                    self.decisions += 1
                    self._say(f"operator: {task.task_id} on {task.robot_id}: {decision.name}")

    def _work_was_done(self, task: TaskStatus) -> bool:
        """What the operator sees at that one robot."""
        return any(
            step["does_the_work"]
            for step in read_steps(self._records)
            if (step["robot_id"], step["task_id"]) == (task.robot_id, task.task_id)
        )
