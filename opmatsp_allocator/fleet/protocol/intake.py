"""Intake: checks a request, and accepts it or refuses it with a reason.

Invariants:
- An id names one task for as long as that task is kept. The same request again is a harmless
  duplicate, and other content under the same id is refused.
- A refused request changes nothing, and harms no other request of its batch.
"""

from dataclasses import replace

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.messages import Code, Reply, TaskRequest
from opmatsp_allocator.fleet.settings import MAX_ID_LENGTH, MAX_PRIORITY, MAX_SERVICE_TIME
from opmatsp_allocator.fleet.state import FleetState
from opmatsp_allocator.fleet.state.layout import Layout
from opmatsp_allocator.fleet.state.stored import StoredTask
from opmatsp_allocator.model.entities import PLACE_NAMES, checked_number, checked_places

ACCEPTED = "accepted"
_ORIGIN = (0.0, 0.0)


class Refusal(InputError):
    def __init__(self, code: Code, reason: str) -> None:
        super().__init__(reason)
        self.code = code


def admit(fleet: FleetState, request: TaskRequest) -> Reply:
    """Raises Refusal unless the request is new and sound, or a true repeat."""
    tasks, request = fleet.tasks, checked_request(request)
    if known := tasks.by_id.get(request.id):
        if known.request != request:
            raise Refusal(Code.ID_CONFLICT, "the id belongs to a task with other content")
        tasks.publish(known, again=True)
        reason = f"it was accepted before, and is {known.state.name}"
        return Reply(code=Code.DUPLICATE, reason=reason, task_id=request.id)
    if len(tasks.open) >= (limit := fleet.settings.max_open_tasks):
        raise Refusal(Code.LIMIT_EXCEEDED, f"max_open_tasks ({limit}) are unfinished")
    _check_places(request, fleet.layout)
    if (doubt := missing_places(request, fleet.layout)) and fleet.settings.refuse_missing_places:
        raise Refusal(Code.INVALID, doubt)
    number = fleet.next_number()
    if not request.id:
        while (made := f"task-{fleet.journal_id % 2**32:08x}-{number}") in tasks.by_id:
            number = fleet.next_number()
        request = replace(request, id=made)
    pod = tasks.pods.place_of(request.pod_id, request.pod)
    tasks.accept(StoredTask(number, request, fleet.now, pod))
    return Reply(reason=f"accepted, but {doubt}" if doubt else ACCEPTED, task_id=request.id)


def missing_places(request: TaskRequest, layout: Layout) -> str:
    """A message cannot leave a place out, so one that its sender forgot arrives as (0, 0)."""
    names = [name for name in PLACE_NAMES if getattr(request, name) == _ORIGIN]
    if "station" in names and any(each.position == _ORIGIN for each in layout.site.stations):
        names.remove("station")
    return f"it has (0, 0) as its {' and '.join(names)}, as if left out" if names else ""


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


def _check_places(request: TaskRequest, layout: Layout) -> None:
    for name in PLACE_NAMES:
        place = getattr(request, name)
        if place and (fault := layout.fault(place)):
            raise Refusal(Code.INVALID, f"{name} {fault}")


def _checked(request: TaskRequest) -> TaskRequest:
    places = checked_places(request)
    if type(request.priority) is not int or abs(request.priority) > MAX_PRIORITY:
        raise InputError(
            f"priority must be a whole number from {-MAX_PRIORITY} to {MAX_PRIORITY}, "
            f"not {request.priority!r}"
        )
    service_time = checked_number(request.service_time, "service_time")
    if service_time > MAX_SERVICE_TIME:
        raise InputError(f"service_time must be at most {MAX_SERVICE_TIME:g} s, not {service_time}")
    return replace(request, service_time=service_time, **places)
