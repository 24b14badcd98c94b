"""Whether Nav2's navigator is active. An inactive one is discovered too, but rejects goals."""

import math

from lifecycle_msgs.msg import State
from lifecycle_msgs.srv import GetState
from rclpy.node import Node

from opmatsp_allocator.ros.executor.service_call import ServiceCall

ASK_PERIOD = 0.5
NOT_UP = "Nav2 is not up"


class Nav2State:
    """Keeps asking the navigator. With no service to ask, it counts as active."""

    def __init__(self, node: Node, service: str, timeout: float) -> None:
        self._client = node.create_client(GetState, service) if service else None
        self._name = node.resolve_service_name(service) if service else ""
        self._timeout = timeout
        self._call: ServiceCall | None = None
        self._asked_at = -math.inf
        self.fault = f"{NOT_UP}: no answer from {self._name}" if service else ""
        """Why Nav2 would take no goal, or nothing."""
        self.in_doubt = False

    def doubt(self) -> None:
        """Ask again at once: a goal that failed may be the first sign that Nav2 is going down."""
        self._hang_up()
        self._asked_at, self.in_doubt = -math.inf, self._client is not None

    def poll(self, now: float) -> None:
        if self._client and self._call is None and now >= self._asked_at + ASK_PERIOD:
            self._call, self._asked_at = ServiceCall(self._client, GetState.Request()), now
        if self._call is None:
            return
        if response := self._call.response():
            state = response.current_state
            active = state.id == State.PRIMARY_STATE_ACTIVE
            self.fault = "" if active else f"Nav2 is not active: its navigator is {state.label}"
        elif now >= self._asked_at + self._timeout:
            self.fault = f"{NOT_UP}: no answer from {self._name}"
        else:
            return
        self.in_doubt = False
        self._hang_up()

    def _hang_up(self) -> None:
        if self._call:
            self._call.drop()
        self._call = None
