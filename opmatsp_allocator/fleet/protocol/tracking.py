"""Reads a robot's progress from its poses."""

import math

from opmatsp_allocator.fleet.messages import Phase
from opmatsp_allocator.fleet.protocol import handover
from opmatsp_allocator.fleet.protocol.sequences import places_left
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.world import World
from opmatsp_allocator.model.entities import Point


def locate(world: World, robot: Member, position: Point) -> None:
    before, robot.position = robot.position, position
    if before is None:
        world.touch(robot)
    if robot.anchor is None or math.dist(robot.anchor, position) > world.floor.tolerance:
        handover.note_progress(world, robot)
    if world.settings.simple:
        follow_waypoints(world, robot, before)


def follow_waypoints(world: World, robot: Member, before: Point | None = None) -> None:
    """In the simple mode a task is done once the robot has passed its waypoints in order."""
    while robot.position and robot.head and (places := places_left(robot.head[0])):
        entry = robot.head[0]
        if not world.floor.is_at(robot.position, places[0], before):
            if entry.phase is Phase.SERVING and not world.floor.is_at(robot.position, entry.target):
                handover.advance(world, entry, Phase.RETURNING)
            return
        handover.advance(world, entry, _phase_on_arrival(entry))
        before = None


def _phase_on_arrival(entry: Entry) -> Phase:
    if entry.phase >= Phase.SERVING:
        return Phase.DONE
    if entry.cancel:
        return Phase.CANCELLED
    if entry.phase < Phase.AT_POD:
        return Phase.TO_TARGET
    return Phase.DONE if entry.is_move else Phase.SERVING
