"""The allocator's services. Every response has a code and a reason."""

from collections.abc import Callable
from typing import Any

from rclpy.node import Node
from rclpy.qos import QoSProfile
from rclpy.service import Service

from opmatsp_allocator.fleet.messages import Code, Decision, Reply
from opmatsp_allocator.fleet.settings import MAX_BATCH, MAX_REASON_LENGTH
from opmatsp_allocator.ros.allocator.runtime import AllocatorRuntime
from opmatsp_allocator.ros.common.conversions import from_message, to_message
from opmatsp_interfaces import srv

NOT_ACTIVE = Reply(code=Code.NOT_ACTIVE, reason="the allocator is not active")
# ROS's default of 10 would drop the calls of a client that does not wait for each answer.
_CALLS = QoSProfile(depth=1000)

Handler = Callable[[AllocatorRuntime, Any, Any], Reply]


def _submit_tasks(runtime: AllocatorRuntime, request: Any, response: Any) -> Reply:
    if len(request.tasks) > MAX_BATCH:
        reason = f"a call takes at most {MAX_BATCH:,} tasks, not {len(request.tasks):,}"
        return Reply(code=Code.LIMIT_EXCEEDED, reason=reason)
    replies = runtime.dispatcher.submit(list(map(from_message, request.tasks)), runtime.now)
    response.replies = list(map(to_message, replies))
    refused = [reply for reply in replies if not reply.ok]
    summary = f"{len(replies) - len(refused)} of {len(replies)} tasks accepted"
    if refused:
        return Reply(code=refused[0].code, reason=f"{summary}; first refusal: {refused[0].reason}")
    return Reply(reason=summary)


def _cancel_task(runtime: AllocatorRuntime, request: Any, response: Any) -> Reply:
    return runtime.dispatcher.cancel(request.task_id, runtime.now)


def _resolve_task(runtime: AllocatorRuntime, request: Any, response: Any) -> Reply:
    if request.decision not in list(Decision):
        choices = ", ".join(f"{each.value} ({each.name})" for each in Decision)
        return Reply(code=Code.INVALID, reason=f"decision must be one of {choices}")
    return runtime.dispatcher.resolve(request.task_id, Decision(request.decision), runtime.now)


def _set_robot_available(runtime: AllocatorRuntime, request: Any, response: Any) -> Reply:
    return runtime.set_robot_available(request.robot_id, request.available)


def _allocate_now(runtime: AllocatorRuntime, request: Any, response: Any) -> Reply:
    return runtime.dispatcher.allocate_now(runtime.now)


def _get_tasks(runtime: AllocatorRuntime, request: Any, response: Any) -> Reply:
    wanted = dict.fromkeys(request.task_ids)
    tasks = runtime.dispatcher.tasks(runtime.now, list(wanted) or None)
    if not (wanted or request.include_finished):
        tasks = [task for task in tasks if not task.state.final]
    response.tasks = list(map(to_message, tasks))
    if unknown := sorted(wanted.keys() - {task.task_id for task in tasks}):
        reason = f"there is no task {', '.join(map(repr, unknown))}"
        return Reply(code=Code.UNKNOWN_TASK, reason=reason[:MAX_REASON_LENGTH])
    return Reply(reason=f"{len(tasks)} tasks")


def _get_robots(runtime: AllocatorRuntime, request: Any, response: Any) -> Reply:
    response.robots = list(map(to_message, runtime.dispatcher.status(runtime.now).robots))
    return Reply(reason=f"{len(response.robots)} robots")


_COMMANDS = {
    "submit_tasks": (srv.SubmitTasks, _submit_tasks),
    "cancel_task": (srv.CancelTask, _cancel_task),
    "resolve_task": (srv.ResolveTask, _resolve_task),
    "set_robot_available": (srv.SetRobotAvailable, _set_robot_available),
    "allocate_now": (srv.AllocateNow, _allocate_now),
}
# These change nothing, so an inactive allocator answers them too.
_QUERIES = {
    "get_tasks": (srv.GetTasks, _get_tasks),
    "get_robots": (srv.GetRobots, _get_robots),
}


def create_services(
    node: Node, current_runtime: Callable[[], AllocatorRuntime | None]
) -> list[Service]:
    def serve(name: str, service_type: type, handle: Handler) -> Service:
        def answer(request: Any, response: Any) -> Any:
            runtime, reply = current_runtime(), NOT_ACTIVE
            if runtime and (runtime.active or name in _QUERIES):
                runtime.submit_requests()
                reply = handle(runtime, request, response)
            response.code, response.reason = int(reply.code), reply.reason or "done"
            return response

        return node.create_service(service_type, name, answer, qos_profile=_CALLS)

    return [serve(name, *service) for name, service in (_COMMANDS | _QUERIES).items()]
