"""All that the dispatcher knows, shared by the modules that each decide one thing."""

from opmatsp_allocator.fleet.messages import Errand, Health, TaskState
from opmatsp_allocator.fleet.settings import RobotProfile, Settings
from opmatsp_allocator.fleet.state.entry import Entry
from opmatsp_allocator.fleet.state.floor import Floor
from opmatsp_allocator.fleet.state.ledger import Ledger
from opmatsp_allocator.fleet.state.member import Member
from opmatsp_allocator.fleet.state.stored import Stored, StoredRobot
from opmatsp_allocator.model.entities import Point

# Numbers are reserved in blocks, so that a new revision seldom needs a write of its own.
_BLOCK = 10_000


class World:
    def __init__(self, settings: Settings, floor: Floor, stored: Stored) -> None:
        self.settings = settings
        self.floor = floor
        self.journal_id = stored.journal_id
        self.now = stored.clock
        """Never goes back, whatever the caller's clock does."""
        self.ledger = Ledger(settings.arrival_tolerance, filter(None, stored.tasks.values()))
        self.robots: dict[str, Member] = {}
        self.touched: dict[Member, None] = {}
        """Robots whose health or sequence may have changed since the last poll."""
        self.window_opened_at: float | None = None
        self._counter = self._reserved = stored.counter
        self._unstored_robots: dict[str, StoredRobot | None] = {}

    def next_number(self, above: int = 0) -> int:
        self._counter = max(self._counter, above) + 1
        return self._counter

    def open_window(self) -> None:
        if self.window_opened_at is None:
            self.window_opened_at = self.now

    def touch(self, robot: Member) -> None:
        self.touched[robot] = None

    def enrol(self, robot_id: str, configured: RobotProfile | None = None) -> Member:
        if robot_id not in self.robots:
            robot = Member(robot_id, configured, self.now, progress_at=self.now)
            robot.idle_since = self.now
            self.robots[robot_id] = robot
            self.equip(robot)
        return self.robots[robot_id]

    def equip(self, robot: Member) -> None:
        """What a robot says of itself comes first, then its profile, then the settings."""
        speed, battery_range, capabilities = robot.announced
        profile = robot.configured or RobotProfile(robot.id)
        robot.speed = speed or profile.speed or self.settings.robot_speed
        robot.battery_range = battery_range or profile.battery_range or self.settings.battery_range
        robot.capabilities = frozenset(capabilities or profile.capabilities)
        self.touch(robot)

    def forget(self, robot: Member) -> None:
        del self.robots[robot.id]
        self.touched.pop(robot, None)
        self._unstored_robots[robot.id] = None

    def working(self) -> list[Member]:
        return [robot for robot in self.robots.values() if robot.health is Health.OK]

    def set_errand(self, robot: Member, errand: Errand, place: Point | None = None) -> None:
        if (robot.errand, robot.errand_place) != (errand, place):
            robot.errand, robot.errand_place, robot.progress_at = errand, place, self.now
            self.store(robot)

    def store(self, robot: Member) -> None:
        stored = StoredRobot(robot.available)
        if robot.errand is Errand.CHARGE:
            stored = StoredRobot(robot.available, robot.errand_place, robot.came_from)
        if stored != robot.stored:
            robot.stored = stored
            self._unstored_robots[robot.id] = None if stored == StoredRobot() else stored
        self.touch(robot)

    def plan(self, entry: Entry, robot: Member) -> None:
        """Put a waiting task into the robot's tail, ahead of the less urgent ones."""
        self.unplan(entry)
        robot.tail.insert(sum(each.level >= entry.level for each in robot.tail), entry)
        entry.robot_id = robot.id
        self.ledger.move(entry, TaskState.PLANNED)
        self.touch(robot)

    def unplan(self, entry: Entry) -> None:
        if entry.state is TaskState.PLANNED:
            robot = self.robots[entry.robot_id]
            robot.tail.remove(entry)
            entry.robot_id = ""
            self.ledger.move(entry, TaskState.QUEUED)
            self.touch(robot)

    def take_changes(self) -> Stored | None:
        tasks = self.ledger.take_unstored()
        robots, self._unstored_robots = self._unstored_robots, {}
        if self._counter > self._reserved:
            self._reserved = self._counter + _BLOCK
        elif not (tasks or robots):
            return None
        return Stored(self.journal_id, self._reserved, self.now, tasks, robots)
