"""Answers the robots' heartbeats with leases, and with any sequence that a robot has missed."""

import math

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.messages import Lease, RobotState
from opmatsp_allocator.fleet.protocol import handover
from opmatsp_allocator.fleet.protocol.intake import check_name
from opmatsp_allocator.fleet.settings import MAX_CAPABILITIES, MAX_REASON_LENGTH, MAX_ROBOTS
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.world import World
from opmatsp_allocator.model.entities import SLOWEST_SPEED, checked_number

# A lease ends this much sooner for the robot than for us, in case its clock runs slow.
_LEASE_SHARE = 0.9
_RESEND_AFTER = 0.5
_LARGEST_REVISION = 2**62


class Heartbeats:
    def __init__(self, world: World) -> None:
        self._world = world
        self._unanswered: dict[Member, None] = {}

    def hear(self, state: RobotState) -> Member | None:
        """The sender, unless the heartbeat is out of date. Raises InputError for a bad one."""
        world = self._world
        robot = world.robots.get(state.robot_id)
        if robot and robot.session == state.session and state.heartbeat <= robot.heartbeat:
            return None
        if not 0 <= state.revision < _LARGEST_REVISION:
            raise InputError(f"there has been no revision {state.revision}")
        announced = (state.speed, state.battery_range, state.capabilities)
        if robot is None or announced != robot.announced:
            _check_profile(state)
            robot = robot or self._admit(state.robot_id)
            robot.announced = announced
            world.equip(robot)
        if state.session == robot.replaced_session:
            robot.contested_until = world.now + world.settings.lease_time
        if state.session != robot.session:
            robot.replaced_session = robot.session
        returned = robot.silent or robot.session is None
        if robot.session != state.session or state.revision > robot.revision:
            # A restarted executor has no sequence, and one from a lost journal has the wrong
            # one. Either is behind a new revision until it has received that.
            world.next_number(above=state.revision)
            robot.session, robot.gist = state.session, None
            world.touch(robot)
        robot.heartbeat, robot.heard_at = state.heartbeat, world.now
        robot.battery = min(1.0, state.battery) if state.battery >= 0 else math.nan
        robot.unready_reason = state.reason[:MAX_REASON_LENGTH]
        if robot.ready != state.ready:
            robot.ready, robot.progress_at = state.ready, world.now
            world.touch(robot)
        if not world.settings.simple:
            handover.acknowledge(world, robot, state.revision)
            if returned:
                handover.regain(world, robot)
            self._unanswered[robot] = None
        return robot

    def answer(self) -> tuple[list[Lease], list[Member]]:
        """The leases, and the robots whose sequences should go out again."""
        world, robots = self._world, [robot for robot in self._unanswered if not robot.silent]
        self._unanswered = {}
        leases = [
            Lease(
                robot_id=robot.id,
                session=robot.session or 0,
                heartbeat=robot.heartbeat,
                revision=robot.revision,
                duration=_LEASE_SHARE * world.settings.lease_time,
            )
            for robot in robots
            if world.now >= robot.contested_until
        ]
        behind = [robot for robot in robots if robot.acknowledged < robot.revision]
        return leases, [robot for robot in behind if world.now - robot.sent_at >= _RESEND_AFTER]

    def _admit(self, robot_id: str) -> Member:
        check_name(robot_id, "its id")
        if not robot_id:
            raise InputError("its id is empty")
        if not self._world.settings.accept_new_robots:
            raise InputError("it is unknown, and accept_new_robots is off")
        if len(self._world.robots) >= MAX_ROBOTS:
            raise InputError(f"it is unknown, and the limit of {MAX_ROBOTS} robots is reached")
        return self._world.enrol(robot_id)


def _check_profile(state: RobotState) -> None:
    if state.speed:
        checked_number(state.speed, "speed", SLOWEST_SPEED)
    checked_number(state.battery_range, "battery_range")
    if len(state.capabilities) > MAX_CAPABILITIES:
        raise InputError(f"it names more than {MAX_CAPABILITIES} capabilities")
    for name in state.capabilities:
        check_name(name, "a capability")
