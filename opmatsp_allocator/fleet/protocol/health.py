"""Whether a robot wins tasks, and what becomes of its work when it stops doing so."""

import math

from opmatsp_allocator.fleet.messages import Errand, Health, Phase, TaskState
from opmatsp_allocator.fleet.planning.forecast import first_ends_in, handling_left
from opmatsp_allocator.fleet.protocol import handover
from opmatsp_allocator.fleet.state.backlog import Kind
from opmatsp_allocator.fleet.state.floor import NOWHERE
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.world import World

_FIT = frozenset({Health.OK, Health.CHARGING, Health.LOW_BATTERY})
_GIVES_BACK = frozenset({Health.NOT_READY, Health.UNAVAILABLE, Health.STALLED, Health.STRANDED})
# A stalled robot has nothing to show progress on, so it gets a task after this many stall times.
_PROBATION = 5
# Seconds of lateness after which a task that was released ahead is asked back.
_LATE = 2.0
_FORGOTTEN_AFTER = 3600.0


def watch(world: World, robot: Member) -> None:
    """Notice what the mere passing of time says about a robot."""
    settings, now = world.settings, world.now
    if not settings.simple and now - robot.heard_at > settings.lease_time:
        if not robot.silent:
            handover.lose(world, robot)
        if now - robot.heard_at > _FORGOTTEN_AFTER and not (robot.configured or robot.head):
            if robot.available:
                world.forget(robot)
            return
    if robot.stalled_at is None:
        if now - robot.progress_at > settings.stall_time and _is_stuck(world, robot):
            robot.stalled_at = now
    elif not robot.head and now - robot.stalled_at > _PROBATION * settings.stall_time:
        robot.stalled_at = None
    if len(robot.head) > 1 and not settings.simple:
        ahead = robot.head[-1]
        if ahead.phase is Phase.NOT_STARTED and (
            first_ends_in(world, robot) > settings.release_lead + _LATE
        ):
            handover.recall(world, robot, ahead)
    review(world, robot)


def review(world: World, robot: Member) -> None:
    region = world.floor.region(robot.position) if robot.position else NOWHERE
    health, robot.reason = _diagnosis(world, robot, region)
    robot.kind = None
    if health in _FIT:
        robot.kind = Kind(robot.capabilities, region, _full_range(world, robot))
    if health is robot.health:
        return
    robot.health = health
    world.touch(robot)
    world.open_window()
    if health is not Health.OK:
        for entry in list(robot.tail):
            world.unplan(entry)
    if health in _GIVES_BACK and not world.settings.simple:
        for entry in [each for each in robot.head if each.state is TaskState.RELEASED]:
            handover.recall(world, robot, entry)


def _is_stuck(world: World, robot: Member) -> bool:
    if robot.head:
        patience = world.settings.stall_time + handling_left(world, robot.head[0])
        return world.now - robot.progress_at > patience
    if robot.errand is Errand.CHARGE and robot.position and robot.errand_place:
        return not world.floor.is_at(robot.position, robot.errand_place)
    return False


def _diagnosis(world: World, robot: Member, region: int) -> tuple[Health, str]:
    if robot.session is None and not world.settings.simple:
        health = Health.SILENT if robot.silent else Health.UNLOCATED
        hint = "; robots that only send poses need mode: simple" if robot.position else ""
        return health, f"it has sent no heartbeat{hint}"
    if robot.silent:
        return Health.SILENT, "its heartbeat has stopped"
    for entry in robot.head:
        if entry.state is TaskState.NEEDS_OPERATOR:
            return Health.STRANDED, f"task {entry.id!r} waits for an operator"
    if not robot.available:
        return Health.UNAVAILABLE, "an operator took it out of service"
    if world.now < robot.contested_until:
        return Health.NOT_READY, "two executors use its id"
    if not robot.ready:
        return Health.NOT_READY, robot.unready_reason
    if robot.stalled_at is not None:
        return Health.STALLED, "it makes no progress"
    if world.now < robot.resting_until:
        return Health.STALLED, "it has failed task after task"
    if robot.position is None:
        return Health.UNLOCATED, "it has sent no pose"
    if not world.floor.known:
        return Health.UNLOCATED, "there is no map yet"
    if region == NOWHERE:
        return Health.UNLOCATED, f"its pose {world.floor.fault(robot.position)}"
    if robot.errand is Errand.CHARGE:
        return Health.CHARGING, ""
    if robot.battery < world.settings.battery_low:
        return Health.LOW_BATTERY, "" if robot.head else "no charger is free"
    return Health.OK, ""


def _full_range(world: World, robot: Member) -> float:
    if math.isnan(robot.battery):
        return math.inf
    full = world.settings.battery_charged if world.floor.site.chargers else 1.0
    return (full - world.settings.battery_reserve) * robot.battery_range
