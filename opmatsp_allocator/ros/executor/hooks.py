"""Lifting, lowering, station work and docking: a call to the user's service, or a timed wait."""

import math
from typing import Any

from rclpy.node import Node
from std_srvs.srv import Trigger

from opmatsp_allocator.fleet.agent import Step
from opmatsp_allocator.ros.executor.service_call import Outcome, ServiceCall
from opmatsp_interfaces import srv

SERVICE_TYPES = {"opmatsp_interfaces/srv/HandlePod": srv.HandlePod, "std_srvs/srv/Trigger": Trigger}


class TimedWait:
    """The hook that no service is bound to: it takes as long as the work should."""

    def __init__(self) -> None:
        self._ends_at = math.inf

    def fault(self) -> str:
        return ""

    def start(self, step: Step, now: float) -> None:
        self._ends_at = now + step.duration

    def poll(self, now: float) -> Outcome | None:
        return Outcome(True) if now >= self._ends_at else None


class ServiceHook:
    """Calls a service of either type, once for each step, and waits for its answer."""

    def __init__(self, node: Node, service: str, robot_id: str, timeout: float) -> None:
        self._node, self._robot_id, self._timeout = node, robot_id, timeout
        self._name = node.resolve_service_name(service)
        self._client: Any = None
        self._step: Step | None = None
        self._call: ServiceCall | None = None
        self._started_at = -math.inf

    def fault(self) -> str:
        """Why the service cannot be called, if it cannot."""
        if self._client is None:
            types = dict(self._node.get_service_names_and_types()).get(self._name, [])
            known = [SERVICE_TYPES[name] for name in types if name in SERVICE_TYPES]
            if known:
                try:
                    self._client = self._node.create_client(known[0], self._name)
                except RuntimeError:
                    return f"{self._name} is in use with another type"
            elif types:
                return f"{self._name} is a {types[0]}, not a {' or a '.join(SERVICE_TYPES)}"
        if self._client and self._client.service_is_ready():
            return ""
        return f"{self._name} is not available"

    def start(self, step: Step, now: float) -> None:
        # A step is paused and given again while the robot's record cannot be stored.
        if step == self._step:
            return
        if self._call:
            self._call.drop()
        self._step, self._started_at, self._call = step, now, None

    def poll(self, now: float) -> Outcome | None:
        assert self._step is not None
        if self._call is None and not self.fault():
            self._call = ServiceCall(self._client, self._request(self._step))
        if self._call and (response := self._call.response()):
            if response.success:
                return Outcome(True)
            return Outcome(False, f"{self._name} failed: {response.message or 'no reason given'}")
        allowed = self._step.duration + self._timeout
        if now < self._started_at + allowed:
            return None
        if self._call and self._call.sent:
            return Outcome(False, f"{self._name} did not answer in {allowed:g} s", uncertain=True)
        return Outcome(False, f"{self._name} was not available for {allowed:g} s")

    def _request(self, step: Step) -> Any:
        if self._client.srv_type is Trigger:
            return Trigger.Request()
        if step.task is None:
            return srv.HandlePod.Request(robot_id=self._robot_id, action=step.action.value)
        return srv.HandlePod.Request(
            robot_id=self._robot_id,
            task_id=step.task.id,
            pod_id=step.task.pod_id,
            kind=step.task.kind,
            action=step.action.value,
        )
