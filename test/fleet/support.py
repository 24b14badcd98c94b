"""A dispatcher and simulated robots that talk in memory, over links that can fail.

The warehouse keeps its own account of pods and finished work, taken from the robots' bodies, and
checks the dispatcher's promises against it at every tick.
"""

import math
import random
from collections import Counter, defaultdict

from opmatsp_allocator.fleet.agent import Action
from opmatsp_allocator.fleet.messages import (
    Lease,
    RobotState,
    TaskRequest,
    TaskSequence,
    TaskState,
)
from opmatsp_allocator.fleet.planning import planner
from opmatsp_allocator.fleet.record import StorageError
from opmatsp_allocator.fleet.settings import RobotProfile, Settings, Site
from opmatsp_allocator.fleet.state.stored import Stored
from opmatsp_allocator.fleet.storage.durable import DurableDispatcher
from opmatsp_allocator.sim.robot import Faults, SimulatedRobot
from opmatsp_allocator.travel import Manhattan

TICK = 0.25
OPEN_FLOOR = Manhattan()
ENDS = {TaskState.DONE, TaskState.FAILED, TaskState.CANCELLED}


def pick(task_id, pod, station=(0, 0), **fields):
    return TaskRequest(id=task_id, kind="pick", pod=pod, station=station, **fields)


def move(task_id, pod, destination, **fields):
    return TaskRequest(id=task_id, kind="move", pod=pod, destination=destination, **fields)


class Disk:
    """A journal in memory, or in front of a real one, that can be full."""

    def __init__(self, journal=None, journal_id=1):
        self.journal = journal
        self.stored = Stored(journal_id)
        self.full = False
        self.writes = 0

    def load(self):
        return self.journal.load() if self.journal else self.stored

    def write(self, changes):
        if self.full:
            raise StorageError("the disk is full")
        self.writes += 1
        if self.journal:
            self.journal.write(changes)
        else:
            self.stored.add(changes)


class Agv:
    """A robot with its executor, its record on disk, and a clock of its own."""

    def __init__(self, warehouse, profile, position, battery):
        self.warehouse, self.profile = warehouse, profile
        self.record = None
        self.session = 0
        self.clock_offset, self.clock_rate = 1000.0 * len(warehouse.agvs), 1.0
        self.hears = self.is_heard = True
        self.jammed = self.misses_sequences = False
        self.fails = lambda step: ""
        self.faults = Faults()
        self.crashes_before_storing = False
        self._start(position, battery)

    @property
    def now(self):
        return self.clock_offset + self.clock_rate * self.warehouse.now

    @property
    def position(self):
        return self.robot.position

    @property
    def task_id(self):
        """The task that its body is working on."""
        step = self.robot.step
        return step.task.id if self.running and step and step.task else None

    @property
    def may_start(self):
        """The tasks that it could start now, for all that it knows."""
        agent = self.robot.agent
        if not (self.running and agent.has_lease(self.now)):
            return []
        finished = {report.ticket for report in self.record.finished} if self.record else set()
        return [task.id for task in agent.sequence.tasks if task.ticket not in {0, *finished}]

    def cut_off(self):
        self.hears = self.is_heard = False

    def reconnect(self):
        self.hears = self.is_heard = True

    def kill(self):
        self.running = False

    def restart(self):
        self._start(self.robot.position, self.robot.battery)

    def receive(self, message):
        if self.running and isinstance(message, Lease):
            self.robot.agent.on_lease(message, self.now)
        elif self.running and not self.misses_sequences:
            self.robot.agent.on_sequence(message, self.now)

    def tick(self):
        if not self.running:
            return
        robot = self.robot
        if robot.step and (reason := self.fails(robot.step)):
            robot.fail(reason)
        if self.jammed:
            robot.hold_up(TICK)
        output = robot.poll(self.now)
        if output.record and self.crashes_before_storing:
            self.crashes_before_storing = self.running = False
            return
        self.record = output.record or self.record
        for message in filter(None, (output.state, *output.reports)):
            if self.is_heard:
                self.warehouse.send(self.warehouse, message)

    def _start(self, position, battery):
        self.session += 1
        self.running = True
        self.robot = SimulatedRobot(
            self.profile,
            position,
            self.warehouse.floor,
            session=self.session,
            record=self.record,
            battery=battery,
            charge_time=20.0,
            faults=self.faults,
            on_step=lambda step: self.warehouse.witness(self, step),
        )


class Warehouse:
    def __init__(self, robots=None, *, site=None, distance=OPEN_FLOOR, disk=None, **settings):
        self.settings = Settings(**{"solver": "search", "iterations": 300} | settings)
        self.site, self.distance, self.disk = site or Site(), distance, disk or Disk()
        self.floor = distance or OPEN_FLOOR
        self.now = self.clock_offset = 0.0
        self.random = random.Random(0)
        self.loss = self.repeats = self.longest_delay = 0.0
        self.solver_time = 0.5
        self.solve = planner.plan
        self.agvs = {}
        self.in_flight, self.ever_sent = [], []
        self.done = []
        """(task id, robot id) for each piece of work that was really done."""
        self.carrier = {}
        self.pod_places = {}
        self.lifted_at = {}
        self.statuses = defaultdict(list)
        self.sequences = defaultdict(list)
        self.allocations, self.warnings = [], []
        self.cancelled = set()
        self.restart_allocator()
        for name, position in (robots or {}).items():
            self.add_robot(name, position)
        self.run(1.0)

    @property
    def clock(self):
        """The allocator's."""
        return self.now + self.clock_offset

    def add_robot(self, name, position, battery=math.nan, **profile):
        self.agvs[name] = Agv(self, RobotProfile(name, **profile), position, battery)
        return self.agvs[name]

    def kill_allocator(self):
        self.dispatcher = self.job = None

    def restart_allocator(self):
        self.dispatcher = DurableDispatcher(self.settings, self.site, self.distance, self.disk)
        self.job = None

    def restore(self, stored):
        """Put an old copy of the journal back."""
        self.disk.stored = stored
        self.statuses.clear()
        self.sequences.clear()
        self.restart_allocator()

    def causes(self):
        return {alert.cause: alert for alert in self.dispatcher.status(self.clock).alerts}

    def submit(self, *requests):
        return self.dispatcher.submit(requests, self.clock)

    def cancel(self, task_id):
        reply = self.dispatcher.cancel(task_id, self.clock)
        if reply.ok:
            self.cancelled.add(task_id)
        return reply

    def resolve(self, task_id, decision):
        return self.dispatcher.resolve(task_id, decision, self.clock)

    def take_pod_off(self, agv, place):
        """What an operator does before deciding."""
        for pod in [pod for pod, carrier in self.carrier.items() if carrier is agv]:
            del self.carrier[pod]
            self.pod_places[pod] = place

    def task(self, task_id):
        (status,) = self.dispatcher.tasks(self.clock, [task_id])
        return status

    def state(self, task_id):
        return self.task(task_id).state

    def robot(self, name):
        robots = self.dispatcher.status(self.clock).robots
        return next(robot for robot in robots if robot.robot_id == name)

    def listed(self, name):
        return [task.id for task in self.sequences[name][-1].tasks]

    def run(self, seconds):
        for _ in range(round(seconds / TICK)):
            self.tick()

    def until(self, condition, seconds=600):
        for _ in range(round(seconds / TICK)):
            if condition():
                return
            self.tick()
        tasks = [task for task in self.dispatcher.tasks(self.clock) if not task.state.final]
        raise AssertionError(
            f"not within {seconds} s: {tasks} {self.dispatcher.status(self.clock)}"
        )

    def until_state(self, task_id, state):
        self.until(lambda: self.state(task_id) is state)

    def until_phase(self, task_id, phase):
        self.until(lambda: self.task(task_id).phase is phase)

    def finish(self, seconds=600):
        """Run until every task has ended, and everyone has heard."""
        self.until(self.all_ended, seconds)
        self.run(1.0)

    def all_ended(self):
        return all(task.state.final for task in self.dispatcher.tasks(self.clock))

    def send(self, receiver, message):
        self.ever_sent.append((receiver, message))
        if self.random.random() < self.loss:
            return
        for _ in range(1 + (self.random.random() < self.repeats)):
            delay = self.longest_delay * self.random.random() ** 6
            self.in_flight.append((self.now + delay, receiver, message))

    def receive(self, message):
        if self.dispatcher and isinstance(message, RobotState):
            self.dispatcher.on_state(message, self.clock)
        elif self.dispatcher:
            self.dispatcher.on_report(message, self.clock)

    def tick(self):
        self.now += TICK
        for agv in self.agvs.values():
            agv.tick()
        self._deliver()
        if self.dispatcher:
            self._poll()
        self._deliver()
        at_work = Counter(agv.task_id for agv in self.agvs.values() if agv.task_id)
        assert max(at_work.values(), default=1) == 1, f"two robots work on one task: {at_work}"
        allowed = [task_id for agv in self.agvs.values() for task_id in agv.may_start]
        assert len(allowed) == len(set(allowed)), f"two robots may start one task: {allowed}"

    def witness(self, agv, step):
        """A body has completed a step."""
        if step.task is None:
            return
        task = step.task
        pod = task.pod_id or task.id
        if step.action is Action.LIFT:
            assert self.carrier.setdefault(pod, agv) is agv, f"two robots have pod {pod}"
            assert self.pod_places.setdefault(pod, step.place) == step.place, f"{pod} is elsewhere"
            self.lifted_at.setdefault(task.id, self.now)
        elif step.action is Action.SERVE:
            assert self.carrier.get(pod) is agv, f"{task.id} was served without its pod"
            self._count(task, agv)
        elif step.action is Action.LOWER and self.carrier.get(pod) is agv:
            del self.carrier[pod]
            self.pod_places[pod] = step.place
            if task.kind == "move" and step.place == task.waypoints[1]:
                self._count(task, agv)

    def _count(self, task, agv):
        assert task.id not in dict(self.done), f"{task.id} was done twice"
        self.done.append((task.id, agv.profile.id))

    def _deliver(self):
        due = [each for each in self.in_flight if each[0] <= self.now]
        self.in_flight = [each for each in self.in_flight if each[0] > self.now]
        for _, receiver, message in sorted(due, key=lambda each: each[0]):
            receiver.receive(message)

    def _poll(self):
        if self.job and self.now >= self.job_began + self.solver_time:
            job, self.job = self.job, None
            self.dispatcher.on_plan(self.solve(job), self.clock)
        output = self.dispatcher.poll(self.clock)
        if output.job:
            assert self.job is None
            self.job, self.job_began = output.job, self.now
        self.allocations += output.allocations
        self.warnings += output.warnings
        for status in output.statuses:
            if status.state is not TaskState.REJECTED:
                ends = {each.state for each in self.statuses[status.task_id]} & ENDS
                assert ends <= {status.state}, f"{status.task_id} had ended as {ends}: {status}"
            self.statuses[status.task_id].append(status)
        for message in (*output.sequences, *output.leases):
            if isinstance(message, TaskSequence):
                self._check(message)
            agv = self.agvs.get(message.robot_id)
            if agv and agv.hears:
                self.send(agv, message)

    def _check(self, sequence):
        earlier = self.sequences[sequence.robot_id]
        if earlier and earlier[-1].journal_id == sequence.journal_id:
            assert sequence.revision > earlier[-1].revision or sequence == earlier[-1]
        for task in sequence.tasks:
            assert task.cancel or task.id not in self.cancelled, f"{task.id} was sent again"
        earlier.append(sequence)
