"""A dispatcher that stores its changes before anyone hears of them."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Protocol

from opmatsp_allocator.fleet.dispatcher import Dispatcher, Output
from opmatsp_allocator.fleet.messages import (
    Code,
    Decision,
    FleetStatus,
    Reply,
    TaskRequest,
    TaskSequence,
    TaskState,
    TaskStatus,
)
from opmatsp_allocator.fleet.record import StorageError
from opmatsp_allocator.fleet.settings import Settings, Site
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.fleet.storage.journal import new_journal_id
from opmatsp_allocator.travel import Distance

_RETRY_PERIOD = 1.0


class Store(Protocol):
    """What a `Journal` offers. Both calls raise StorageError."""

    def load(self) -> Stored: ...

    def write(self, changes: Stored) -> None: ...


class DurableDispatcher(Dispatcher):
    """Each call commits at most once. While the journal cannot be written, new tasks are refused,
    and sequences and statuses are held back. Without a journal, a restart loses everything.

    `check_journal` raises StorageError if what was written is no longer safe.
    """

    def __init__(
        self,
        settings: Settings,
        site: Site,
        distance: Distance | None,
        journal: Store | None,
        check_journal: Callable[[], None] | None = None,
    ) -> None:
        stored = journal.load() if journal else Stored(new_journal_id())
        super().__init__(settings, site, distance, stored)
        self._journal, self._check_journal = journal, check_journal
        self._unstored: Stored | None = None
        self._error = ""
        self._tried_at = -math.inf
        self._held_sequences: dict[str, TaskSequence] = {}
        self._held_statuses: dict[str, TaskStatus] = {}

    def submit(self, requests: Sequence[TaskRequest], now: float) -> list[Reply]:
        replies = super().submit(requests, now)
        new = {reply.task_id for reply in replies if reply.code is Code.OK}
        if not new or self._commit(now):
            return replies
        # Last first, so that each task is the last of its pod's line when it is taken out.
        replies = [
            self.withdraw(reply.task_id, Code.STORAGE_FAILED, self._error)
            if reply.ok and reply.task_id in new
            else reply
            for reply in reversed(replies)
        ]
        if (withdrawn := self.take_changes()) and self._unstored:
            for number in withdrawn.tasks:
                del self._unstored.tasks[number]
        return replies[::-1]

    def cancel(self, task_id: str, now: float) -> Reply:
        return self._once_stored(super().cancel(task_id, now), now)

    def resolve(self, task_id: str, decision: Decision, now: float) -> Reply:
        return self._once_stored(super().resolve(task_id, decision, now), now)

    def set_robot_available(self, robot_id: str, available: bool, now: float) -> Reply:
        return self._once_stored(super().set_robot_available(robot_id, available, now), now)

    def poll(self, now: float) -> Output:
        output = super().poll(now)
        resting = self._error and 0 < now - self._tried_at < _RETRY_PERIOD
        stored = not resting and self._commit(now)
        if stored and not (self._held_sequences or self._held_statuses):
            return output
        refusals = [each for each in output.statuses if each.state is TaskState.REJECTED]
        self._held_sequences.update((each.robot_id, each) for each in output.sequences)
        self._held_statuses.update(
            (each.task_id, each) for each in output.statuses if each.state is not TaskState.REJECTED
        )
        output.sequences, output.statuses = [], refusals
        if stored:
            output.sequences += self._held_sequences.values()
            output.statuses += self._held_statuses.values()
            self._held_sequences, self._held_statuses = {}, {}
        return output

    def status(self, now: float) -> FleetStatus:
        return replace(super().status(now), storage_error=self._error)

    @property
    def _can_send(self) -> bool:
        return not self._error

    def _once_stored(self, reply: Reply, now: float) -> Reply:
        if not reply.ok or self._commit(now):
            return reply
        reason = f"{self._error}; this takes effect once it can be, unless the allocator restarts"
        return replace(reply, code=Code.STORAGE_FAILED, reason=reason)

    def _commit(self, now: float) -> bool:
        if changes := self.take_changes():
            if self._unstored:
                self._unstored.add(changes)
            else:
                self._unstored = changes
        try:
            if self._unstored and self._journal:
                self._journal.write(self._unstored)
            elif self._check_journal:
                self._check_journal()
        except StorageError as error:
            self._error, self._tried_at = str(error), now
            self._warn("journal", "", f"{error}; no task is accepted or handed out until it can be")
            return False
        self._unstored, self._error = None, ""
        return True
