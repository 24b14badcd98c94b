"""All that the dispatcher knows, and which of it has changed."""

import math

from opmatsp_allocator.fleet.messages import Health
from opmatsp_allocator.fleet.settings import RobotProfile, Settings
from opmatsp_allocator.fleet.state.backlog import measure_hauls
from opmatsp_allocator.fleet.state.layout import Layout
from opmatsp_allocator.fleet.state.robot import TrackedRobot
from opmatsp_allocator.fleet.state.stored import Stored, StoredRobot
from opmatsp_allocator.fleet.state.task_table import TaskTable
from opmatsp_allocator.model.entities import Capabilities, Point
from opmatsp_allocator.travel import Distance

# Numbers are reserved in blocks, so that a new revision seldom needs a write of its own.
_BLOCK = 1_000
# A change to a robot's tasks skips so many, more than a start uses. protocol/history.py says why.
_GAP = 10_000


class FleetState:
    def __init__(self, settings: Settings, layout: Layout, stored: Stored) -> None:
        self.settings, self.layout, self.journal_id = settings, layout, stored.journal_id
        self.now = stored.clock
        """Never goes back, whatever the caller's clock does."""
        self.watched = 0.0
        """Seconds since the start, less those in which the robots had no chance to be heard."""
        self.moved_at = self.now
        """When a robot with a task last made progress."""
        self.can_send = True
        """False while the driver holds sequences back."""
        self.robots: dict[str, TrackedRobot] = {}
        self.dirty: dict[TrackedRobot, None] = {}
        """Robots that have changed since the last poll, or whose committed tasks have."""
        self.tasks = TaskTable(layout, filter(None, stored.tasks.values()), self._on_task_change)
        self.window_opened_at: float | None = None
        self.halts: dict[str, str] = {}
        """While there is any cause in here, with its reason, the robots are sent nothing."""
        self._counter = self._reserved = stored.counter
        self._stored_robots = {name: robot for name, robot in stored.robots.items() if robot}
        self._unstored_robots: dict[str, None] = {}

    def next_number(self, above: int = 0) -> int:
        """Revisions, tickets and task numbers share one counter, which no restart sets back."""
        self._counter = max(self._counter, above) + 1
        return self._counter

    def pass_time(self, seconds: float, unwatched: float) -> None:
        self.now += seconds
        self.watched += seconds - unwatched

    def note_movement(self) -> None:
        self.moved_at = self.now

    def halt(self, cause: str, reason: str) -> None:
        self.halts[cause] = reason

    def resume(self, cause: str) -> None:
        if self.halts.pop(cause, None) is not None and not self.halts:
            for robot in self.robots.values():
                self.next_number(above=robot.link.acknowledged)
                self._mark_dirty(robot.id)
            self.open_window()

    def open_window(self) -> None:
        """Something has changed that the window's solver should see."""
        if self.window_opened_at is None:
            self.window_opened_at = self.now

    def close_window(self) -> None:
        self.window_opened_at = None

    def configure(self, settings: Settings) -> None:
        old, self.settings = self.settings, settings
        if (settings.lift_time, settings.lower_time) != (old.lift_time, old.lower_time):
            self.tasks.backlog.reconsider_all()
        for robot in self.robots.values():
            self.set_spec(robot, robot.spec.announced)
        self.open_window()

    def set_distance(self, distance: Distance | None) -> None:
        self.layout = Layout(distance, self.layout.site, self.settings)
        self.tasks.backlog.reconsider_all()
        for robot in self.robots.values():
            measure_hauls(robot.work.committed, self.layout)
            self._mark_dirty(robot.id)

    def add_robot(self, robot_id: str, configured: RobotProfile | None = None) -> TrackedRobot:
        """The robot with this id, which is added if it is new."""
        if robot_id not in self.robots:
            robot = TrackedRobot(robot_id, configured, self.now, self._mark_dirty)
            self.robots[robot_id] = robot
            self.set_spec(robot, robot.spec.announced)
        return self.robots[robot_id]

    def remove_robot(self, robot: TrackedRobot) -> None:
        self._mark_dirty(robot.id)
        del self.robots[robot.id], self.dirty[robot]

    def set_spec(
        self, robot: TrackedRobot, announced: tuple[float, float, tuple[str, ...]]
    ) -> None:
        """What a robot says of itself comes first, then its profile, then the settings."""
        spec, profile = robot.spec, robot.spec.configured or RobotProfile(robot.id)
        speed, battery_range, capabilities = spec.announced = announced
        spec.speed = speed or profile.speed or self.settings.robot_speed
        spec.battery_range = battery_range or profile.battery_range or self.settings.battery_range
        spec.capabilities = Capabilities(capabilities or profile.capabilities)

    def working(self) -> list[TrackedRobot]:
        return [robot for robot in self.robots.values() if robot.health.status is Health.OK]

    def standing_at(self, place: Point) -> list[TrackedRobot]:
        return [
            robot
            for robot in self.robots.values()
            if (at := robot.motion.position) and math.dist(at, place) <= self.layout.tolerance
        ]

    def take_dirty(self) -> list[TrackedRobot]:
        dirty, self.dirty = self.dirty, {}
        return list(dirty)

    def take_changes(self) -> Stored | None:
        tasks, robots = self.tasks.take_unstored(), {}
        names, self._unstored_robots = self._unstored_robots, {}
        for name in names:
            stored = _stored_form(self.robots.get(name))
            if stored != self._stored_robots.pop(name, None):
                robots[name] = stored
            if stored:
                self._stored_robots[name] = stored
        if self._counter > self._reserved:
            self._reserved = self._counter + _BLOCK
        elif not (tasks or robots):
            return None
        return Stored(self.journal_id, self._reserved, self.now, tasks, robots)

    def _on_task_change(self, robot_id: str) -> None:
        if robot_id:
            self._counter = max(self._counter, self._reserved + _GAP)
            self._mark_dirty(robot_id)

    def _mark_dirty(self, robot_id: str) -> None:
        if robot := self.robots.get(robot_id):
            self.dirty[robot] = self._unstored_robots[robot_id] = None


def _stored_form(robot: TrackedRobot | None) -> StoredRobot | None:
    """None if there is nothing to remember."""
    if robot and robot.errand.must_charge:
        return StoredRobot(robot.health.available, robot.errand.place, robot.errand.came_from)
    return StoredRobot(available=False) if robot and not robot.health.available else None
