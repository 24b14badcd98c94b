"""The figures for diagnostics."""

from opmatsp_allocator.fleet.messages import AllocationReport, FleetStatus, RobotStatus, TaskState
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.transitions import WAITING
from opmatsp_allocator.fleet.state.world import World


def fleet_status(world: World, last_allocation: AllocationReport | None) -> FleetStatus:
    ledger = world.ledger
    oldest = next((entry for entry in ledger.open if entry.state in WAITING), None)
    return FleetStatus(
        backlog=sum(ledger.counts[state] for state in WAITING),
        oldest_wait=world.now - oldest.accepted_at if oldest else 0.0,
        blocked=len(ledger.backlog.blocked),
        counts={state: ledger.counts[state] for state in TaskState},
        robots=tuple(_robot_status(world, robot) for robot in world.robots.values()),
        last_allocation=last_allocation,
        storage_error="",
    )


def _robot_status(world: World, robot: Member) -> RobotStatus:
    return RobotStatus(
        robot_id=robot.id,
        health=robot.health,
        reason=robot.reason,
        position=robot.position,
        battery=robot.battery,
        task_id=robot.head[0].id if robot.head else "",
        task_count=len(robot.head) + len(robot.tail),
        revision=robot.revision,
        acknowledged_revision=robot.acknowledged,
        silent_for=0.0 if world.settings.simple else world.now - robot.heard_at,
    )
