"""Switches faults on and off in the simulated robots, through their parameters."""

import time
from collections.abc import Collection, Mapping
from dataclasses import fields

import rclpy
from rcl_interfaces.srv import SetParametersAtomically
from rclpy.parameter import Parameter

from opmatsp_allocator.errors import AllocatorError
from opmatsp_allocator.ros.common.running import make_executor, spin_until
from opmatsp_allocator.ros.sim.switches import Switches

_PATIENCE_SECONDS = 40.0
_REPEAT_SECONDS = 1.0


class Switchboard:
    """`nodes` has the name of each robot's node."""

    def __init__(self, nodes: Mapping[str, str]) -> None:
        self._context = rclpy.Context()
        self._context.init([], initialize_logging=False)
        self._node = rclpy.create_node("switchboard", context=self._context, enable_rosout=False)
        self._executor = make_executor(self._context)
        self._executor.add_node(self._node)
        self._clients = {
            robot: self._node.create_client(
                SetParametersAtomically, f"{node}/set_parameters_atomically"
            )
            for robot, node in nodes.items()
        }

    def switch(self, robot: str, on: Collection[str]) -> None:
        """These switches go on, and the others off. It waits for a robot that is starting."""
        values = {it.name: [robot] * (it.name in on) for it in fields(Switches)}
        request = SetParametersAtomically.Request(
            parameters=[
                Parameter(name, Parameter.Type.STRING_ARRAY, value).to_parameter_msg()
                for name, value in values.items()
            ]
        )
        began, calls = time.monotonic(), []
        while not (answers := [call.result().result for call in calls if call.done()]):
            if (waited := time.monotonic() - began) > _PATIENCE_SECONDS:
                raise AllocatorError(f"{robot} does not answer a change of its parameters")
            if waited >= len(calls) * _REPEAT_SECONDS:
                calls.append(self._clients[robot].call_async(request))
            spin_until(self._executor, self._node, lambda: True, 0.02)
        if not answers[0].successful:
            raise AllocatorError(f"{robot} refused its faults: {answers[0].reason}")

    def close(self) -> None:
        self._executor.shutdown()
        self._node.destroy_node()
        self._context.try_shutdown()
