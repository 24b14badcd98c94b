"""Answers heartbeats on a thread of its own while the node's thread is busy.

A large batch, a slow disk or a table of distances may keep the node's thread for seconds. This
thread then takes the heartbeats off the node's subscription, renews the leases that the dispatcher
could grant at its last poll, and keeps the heartbeats for the node. It never touches the
dispatcher.

Invariants:
- The dispatcher learns of every renewal before it next decides who is silent, and no lease is
  renewed for a robot that the poll under way may find silent.
- A lease is renewed under a revision only until the poll that replaces that revision ends.
- A node that hangs for good stops its fleet.
"""

import threading
import time
from collections import deque
from collections.abc import Callable

from rclpy.subscription import Subscription

from opmatsp_allocator.fleet.dispatcher import Dispatcher
from opmatsp_allocator.fleet.messages import Lease
from opmatsp_interfaces import msg

BUSY_AFTER_SECONDS = 0.1
HUNG_AFTER_SECONDS = 60.0
_PERIOD_SECONDS = 0.05
_MAX_TAKEN_AT_ONCE = 1000


class LeaseKeeper:
    """`send` and `is_active` are called on its thread. All its methods are for the node's."""

    def __init__(
        self,
        dispatcher: Dispatcher,
        heartbeats: Subscription,
        send: Callable[[Lease], None],
        is_active: Callable[[], bool],
    ) -> None:
        self._dispatcher, self._heartbeats = dispatcher, heartbeats
        self._send, self._is_active = send, is_active
        self._lock = threading.Lock()
        self._terms: dict[str, tuple[int, int, float]] = {}
        self._unanswered: dict[str, int] = {}
        self._renewed: set[str] = set()
        self._taken: deque[msg.RobotState] = deque()
        self._handing_back = False
        self._polled_at = time.monotonic()
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._run, name="leases", daemon=True)
        self._thread.start()

    def hear(self, heartbeat: msg.RobotState) -> None:
        """The node has a heartbeat, which may have to be answered before its next poll is over."""
        if not self._handing_back:
            self._hand_back()
            with self._lock:
                self._note(heartbeat)

    def before_poll(self, clock: Callable[[], float]) -> float:
        """Returns the time to poll with."""
        self._hand_back()
        with self._lock:
            now, renewed, self._renewed = clock(), self._renewed, set()
            self._dispatcher.note_renewals(renewed, now)
            allowed = self._dispatcher.renewable_leases()
            self._terms = {name: it for name, it in self._terms.items() if name in allowed}
        return now

    def after_poll(self) -> None:
        with self._lock:
            self._terms, self._unanswered = self._dispatcher.renewable_leases(), {}
            self._polled_at = time.monotonic()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()

    def _hand_back(self) -> None:
        self._handing_back = True
        try:
            for _ in range(len(self._taken)):
                self._heartbeats.callback(self._taken.popleft())
        finally:
            self._handing_back = False

    def _note(self, heartbeat: msg.RobotState) -> None:
        name = heartbeat.robot_id
        if terms := self._terms.get(name):
            if heartbeat.session == terms[0]:
                self._unanswered[name] = heartbeat.heartbeat
            else:
                # A restart, or a second executor under this id: the dispatcher must judge.
                del self._terms[name]

    def _run(self) -> None:
        while not self._closing.wait(_PERIOD_SECONDS):
            with self._lock:
                overdue = time.monotonic() - self._polled_at
                if self._terms and BUSY_AFTER_SECONDS < overdue < HUNG_AFTER_SECONDS:
                    self._renew()

    def _renew(self) -> None:
        handle = self._heartbeats.handle
        if not self._is_active():
            return
        with handle:
            for _ in range(_MAX_TAKEN_AT_ONCE):
                if (taken := handle.take_message(msg.RobotState, False)) is None:
                    break
                self._taken.append(taken[0])
                self._note(taken[0])
        unanswered, self._unanswered = self._unanswered, {}
        for name in unanswered.keys() & self._terms.keys():
            session, revision, duration = self._terms[name]
            self._renewed.add(name)
            self._send(
                Lease(
                    robot_id=name,
                    session=session,
                    heartbeat=unanswered[name],
                    revision=revision,
                    duration=duration,
                )
            )
