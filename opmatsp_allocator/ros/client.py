"""A blocking client of a running allocator, in which every wait has a deadline."""

import math
import secrets
import time
from collections import deque
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from typing import Any

import rclpy
from rclpy.exceptions import InvalidNamespaceException
from rclpy.executors import SingleThreadedExecutor
from rclpy.validate_namespace import validate_namespace
from std_msgs.msg import String

from opmatsp_allocator.errors import AllocatorError, InputError
from opmatsp_allocator.fleet.messages import (
    Code,
    Decision,
    Reply,
    RobotStatus,
    TaskRequest,
    TaskStatus,
)
from opmatsp_allocator.ros.common import claims, qos
from opmatsp_allocator.ros.common.conversions import from_message, to_message
from opmatsp_interfaces import msg, srv

# Ctrl-C is noticed between spins.
_SPIN_SECONDS = 0.05
_FIRST_REPEAT_SECONDS = 1.0


class NoAnswer(AllocatorError):
    """No allocator was found, or it did not answer in time."""


class AllocatorClient:
    """Use it in a `with` block, from one thread. `timeout` is the seconds that it waits to find
    the allocator, and for each answer. With `follow`, it keeps task_status for `changes`."""

    def __init__(self, namespace: str = "", timeout: float = 5.0, *, follow: bool = False) -> None:
        self.namespace = _checked_namespace(namespace)
        self._timeout = timeout
        self._clients: dict[str, Any] = {}
        self._changes: deque[Any] = deque()
        with ExitStack() as opened:
            context = rclpy.Context()
            try:
                context.init([], initialize_logging=False)
                opened.callback(context.try_shutdown)
                self._node = rclpy.create_node(
                    f"_opmatsp_{secrets.token_hex(4)}",
                    context=context,
                    namespace=self.namespace,
                    enable_rosout=False,
                    start_parameter_services=False,
                )
            except RuntimeError as error:
                raise AllocatorError(f"ROS 2 cannot start: {error}") from error
            opened.callback(self._node.destroy_node)
            if follow:
                # DDS announces this before any service client, so no change that follows the
                # first answer is missed.
                self._node.create_subscription(
                    msg.TaskStatus, "task_status", lambda m: self._changes.append(m), qos.EVENTS
                )
            self._executor = SingleThreadedExecutor(context=context)
            self._executor.add_node(self._node)
            opened.callback(self._executor.shutdown)
            self._opened = opened.pop_all()

    def __enter__(self) -> "AllocatorClient":
        return self

    def __exit__(self, *_error: object) -> None:
        self._opened.close()

    def submit(self, requests: Sequence[TaskRequest]) -> list[Reply]:
        """A reply for each request. They need ids, since an unanswered call is repeated."""
        tasks = list(map(to_message, requests))
        response = self._call(srv.SubmitTasks, "submit_tasks", tasks=tasks)
        return list(map(from_message, response.replies)) or [
            _reply(response, request.id) for request in requests
        ]

    def tasks(self, ids: Sequence[str] = (), *, finished: bool = False) -> list[TaskStatus]:
        """The tasks with these ids, as far as they are known; without ids, all unfinished ones."""
        response = self._call(
            srv.GetTasks, "get_tasks", task_ids=list(ids), include_finished=finished
        )
        self._require_answer(response)
        return list(map(from_message, response.tasks))

    def robots(self) -> list[RobotStatus]:
        response = self._call(srv.GetRobots, "get_robots")
        self._require_answer(response)
        return list(map(from_message, response.robots))

    def cancel(self, task_id: str) -> Reply:
        return _reply(self._call(srv.CancelTask, "cancel_task", task_id=task_id), task_id)

    def resolve(self, task_id: str, decision: Decision) -> Reply:
        # A decision must not be sent twice, so a call that decides nothing opens the line.
        self._call(srv.ResolveTask, "resolve_task")
        fields: dict[str, Any] = {"task_id": task_id, "decision": int(decision)}
        return _reply(self._call(srv.ResolveTask, "resolve_task", repeat=False, **fields), task_id)

    def set_available(self, robot_id: str, available: bool) -> Reply:
        fields: dict[str, Any] = {"robot_id": robot_id, "available": available}
        return _reply(self._call(srv.SetRobotAvailable, "set_robot_available", **fields))

    def claim(self) -> claims.Claim:
        """Where the active allocator runs, and where its journal is."""
        heard: list[claims.Claim | None] = []
        subscription = self._node.create_subscription(
            String, claims.TOPIC, lambda m: heard.append(claims.claim_of(m)), qos.LATCHED
        )
        self._wait(lambda: any(heard), self._timeout)
        self._node.destroy_subscription(subscription)
        for claim in filter(None, heard):
            return claim
        raise NoAnswer(self._not_found("active allocator"))

    def changes(self, seconds: float) -> list[TaskStatus]:
        """What has come on task_status. It waits up to `seconds` for the first."""
        self._wait(lambda: bool(self._changes), seconds)
        return [from_message(self._changes.popleft()) for _ in range(len(self._changes))]

    def _call(self, sort: Any, name: str, *, repeat: bool = True, **fields: Any) -> Any:
        """DDS drops a call, or its answer, while one side has yet to discover the other."""
        if name not in self._clients:
            self._clients[name] = self._node.create_client(sort, name)
        client, request = self._clients[name], sort.Request(**fields)
        if not self._wait(client.service_is_ready, self._timeout):
            raise NoAnswer(self._not_found())
        calls: list[Any] = []
        deadline = time.monotonic() + self._timeout
        patience = _FIRST_REPEAT_SECONDS if repeat else math.inf
        try:
            while (left := deadline - time.monotonic()) > 0:
                calls.append(client.call_async(request))
                if self._wait(lambda: any(call.done() for call in calls), min(patience, left)):
                    return next(call for call in calls if call.done()).result()
                patience *= 2
        finally:
            for call in calls:
                call.cancel()
        raise NoAnswer(
            f"the allocator in namespace {self.namespace} gave no answer to {name} within "
            f"{self._timeout:g} s. It may be starting, overloaded or just ended, "
            "and may yet act on the call."
        )

    def _wait(self, condition: Callable[[], bool], seconds: float) -> bool:
        deadline = time.monotonic() + seconds
        while not condition():
            left = deadline - time.monotonic()
            if left <= 0:
                return False
            self._executor.spin_once(min(left, _SPIN_SECONDS))
        return True

    def _require_answer(self, response: Any) -> None:
        if response.code == Code.NOT_ACTIVE:
            raise NoAnswer(f"the allocator in namespace {self.namespace} is not configured")

    def _not_found(self, what: str = "allocator") -> str:
        text = (
            f"found no {what} in namespace {self.namespace} on ROS domain "
            f"{self._node.context.get_domain_id()} within {self._timeout:g} s"
        )
        elsewhere = {
            name.rpartition("/")[0] or "/"
            for node in self._node.get_node_names_and_namespaces()
            for name in self._services_of(*node)
            if name.endswith("/submit_tasks")
        }
        if others := sorted(elsewhere - {self.namespace}):
            return f"{text}; there is one in {', '.join(others)}: give it as --namespace"
        return f"{text}; check that it runs, and that ROS_DOMAIN_ID is the same as its own"

    def _services_of(self, name: str, namespace: str) -> list[str]:
        try:
            services = self._node.get_service_names_and_types_by_node(name, namespace)
        except RuntimeError:
            # The node has just gone.
            return []
        return [service for service, _types in services]


def _reply(response: Any, task_id: str = "") -> Reply:
    return Reply(code=Code(response.code), reason=response.reason, task_id=task_id)


def _checked_namespace(namespace: str) -> str:
    namespace = "/" + namespace.strip("/")
    try:
        validate_namespace(namespace)
    except (InvalidNamespaceException, TypeError):
        raise InputError(
            f"{namespace!r} is no ROS namespace: each part between slashes takes letters, digits "
            "and underscores, and does not start with a digit"
        ) from None
    return namespace
