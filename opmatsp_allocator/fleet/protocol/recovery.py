"""Hands the stored tasks and errands back to their robots after a restart."""

from operator import attrgetter

from opmatsp_allocator.fleet.messages import Errand, TaskState
from opmatsp_allocator.fleet.planning.forecast import seconds_left
from opmatsp_allocator.fleet.state.backlog import measure_carry
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.fleet.state.transitions import HELD
from opmatsp_allocator.fleet.state.world import World


def restore(world: World, stored: Stored) -> None:
    """Robots that had tasks get a whole lease's time to be heard, as if they just had been."""
    held = [entry for entry in world.ledger.open if entry.state in HELD]
    measure_carry(held, world.floor)
    for entry in sorted(held, key=attrgetter("ticket")):
        robot = world.enrol(entry.robot_id)
        (robot.recalled if entry.state is TaskState.RECALLING else robot.head).append(entry)
        entry.ends_at = world.now + seconds_left(world, robot, entry)
        world.ledger.update_hold(entry)
    for robot_id, kept in stored.robots.items():
        if kept:
            robot = world.enrol(robot_id)
            robot.stored, robot.available, robot.came_from = (
                kept,
                kept.available,
                kept.came_from,
            )
            if kept.charger in world.floor.site.chargers:
                world.set_errand(robot, Errand.CHARGE, kept.charger)
