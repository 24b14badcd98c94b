"""Checks a request, and accepts it or refuses it with a reason."""

from dataclasses import replace
from typing import get_args

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.messages import Code, Reply, TaskRequest
from opmatsp_allocator.fleet.settings import MAX_ID_LENGTH, MAX_PRIORITY, MAX_SERVICE_TIME
from opmatsp_allocator.fleet.state.floor import Floor
from opmatsp_allocator.fleet.state.stored import StoredTask
from opmatsp_allocator.fleet.state.world import World
from opmatsp_allocator.model.entities import TaskKind, checked_number, checked_point


class Refusal(InputError):
    def __init__(self, code: Code, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def admit(world: World, request: TaskRequest) -> Reply:
    """Raises Refusal unless the request is new and sound, or a true repeat."""
    ledger, request = world.ledger, checked_request(request)
    if known := ledger.entries.get(request.id):
        if known.request != request:
            raise Refusal(Code.ID_CONFLICT, "the id belongs to a task with other content")
        ledger.tell(known, again=True)
        reason = f"it was accepted before, and is {known.state.name}"
        return Reply(code=Code.DUPLICATE, reason=reason, task_id=request.id)
    if len(ledger.open) >= (most := world.settings.max_open_tasks):
        raise Refusal(Code.LIMIT_EXCEEDED, f"max_open_tasks ({most}) are unfinished")
    _check_places(request, world.floor)
    number = world.next_number()
    if not request.id:
        while (made := f"task-{world.journal_id % 2**32:08x}-{number}") in ledger.entries:
            number = world.next_number()
        request = replace(request, id=made)
    pod = ledger.pods.place_of(request.pod_id, request.pod)
    ledger.accept(StoredTask(number, request, world.now, pod))
    return Reply(reason="accepted", task_id=request.id)


def check_name(text: object, what: str) -> None:
    if not isinstance(text, str):
        raise Refusal(Code.INVALID, f"{what} must be text, not {type(text).__name__}")
    if len(text) > MAX_ID_LENGTH:
        raise Refusal(
            Code.LIMIT_EXCEEDED, f"{what} has {len(text)} characters; the limit is {MAX_ID_LENGTH}"
        )
    if not text.isprintable():
        raise Refusal(Code.INVALID, f"{what} has a character that cannot be printed: {text!r}")


def checked_request(request: TaskRequest) -> TaskRequest:
    """The request with its numbers in one form, so that a repeat compares equal."""
    for name in ("id", "kind", "pod_id", "capability"):
        check_name(getattr(request, name), name)
    try:
        return _checked(request)
    except InputError as error:
        raise Refusal(Code.INVALID, str(error)) from None


def _check_places(request: TaskRequest, floor: Floor) -> None:
    for name in ("pod", "station", "destination"):
        place = getattr(request, name)
        if place and (fault := floor.fault(place)):
            raise Refusal(Code.INVALID, f"{name} {fault}")


def _checked(request: TaskRequest) -> TaskRequest:
    kind = request.kind
    if kind not in get_args(TaskKind):
        raise InputError(f"kind must be pick, replenish or move, not {kind!r}")
    needed, unused = ("destination", "station") if kind == "move" else ("station", "destination")
    if getattr(request, needed) is None:
        raise InputError(f"a {kind} task needs a {needed}")
    if getattr(request, unused) is not None:
        raise InputError(f"a {kind} task takes no {unused}")
    if type(request.priority) is not int or abs(request.priority) > MAX_PRIORITY:
        raise InputError(
            f"priority must be a whole number from {-MAX_PRIORITY} to {MAX_PRIORITY}, "
            f"not {request.priority!r}"
        )
    service_time = checked_number(request.service_time, "service_time")
    if service_time > MAX_SERVICE_TIME:
        raise InputError(f"service_time must be at most {MAX_SERVICE_TIME:g} s, not {service_time}")
    if service_time and kind == "move":
        raise InputError("a move task takes no service_time, as it visits no station")
    target = checked_point(getattr(request, needed), needed)
    return replace(
        request,
        pod=checked_point(request.pod, "pod"),
        station=None if kind == "move" else target,
        destination=target if kind == "move" else None,
        service_time=service_time,
    )
