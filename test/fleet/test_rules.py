"""Seeded runs with random parameters, in both modes. Set OPMATSP_SEEDS for more of them.

They add to the checks of `test_properties.py`, and judge by what the robots' bodies did:
- DONE means that the robot was at each place, in order, for as long as the work takes.
- If work waits and no body has moved for the stall time, there is an alert.
- No task is released before a more urgent one that its robot could take, or an older equal one.
- No work is done twice because an old journal was put back.
- No allowed value of a parameter makes the dispatcher raise.
"""

import random
from copy import deepcopy
from dataclasses import fields

import pytest

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.messages import Decision, TaskState
from opmatsp_allocator.fleet.settings import Settings
from opmatsp_allocator.fleet.state.transitions import HELD, WAITING
from test.fleet.simple_support import SimpleWarehouse
from test.fleet.support import Disk, Warehouse, move, pick
from test.fleet.test_properties import SEEDS, SITE, STATIONS, Storm

SOME_SEEDS = range(max(1, SEEDS // 4))
CHOICES = {
    "stall_time": (4.0, 9.0),
    "lease_time": (2.0, 3.0, 6.0),
    "lift_time": (0.0, 0.5, 2.0),
    "lower_time": (0.0, 0.5, 2.0),
    "arrival_tolerance": (0.2, 0.5, 1.0),
    "ageing_time": (20.0, 900.0),
    "dispatch_idle": (True, True, False),
    "window_time": (0.0, 1.0, 3.0),
    "release_lead": (0.0, 1.0, 5.0),
    "sequence_length": (2, 4, 10),
    "max_planned_tasks": (2, 1000),
    "park_after": (0.0, 10.0),
    "max_attempts": (1, 3),
}


def usual_settings(rng):
    return {"solver": "nearest"} | {name: rng.choice(values) for name, values in CHOICES.items()}


def extreme_settings(rng):
    """Each number is at its least, at its greatest, or at its default."""
    while True:
        chosen = {"solver": "nearest", "iterations": 1}
        for each in fields(Settings):
            values = (False, True) if isinstance(each.default, bool) else ()
            if values := each.metadata.get("range", values):
                chosen.setdefault(each.name, rng.choice((*values, each.default)))
        try:
            Settings(**chosen)
        except InputError:
            continue
        return chosen


class Referee:
    """Call `look` after each tick."""

    def __init__(self, warehouse, requests, bodies):
        self.warehouse, self.requests, self.bodies = warehouse, requests, bodies
        self.tasks, self.activity, self.active_at = {}, None, 0.0

    def look(self):
        warehouse = self.warehouse
        before = self.tasks
        self.tasks = {task.task_id: task for task in warehouse.dispatcher.tasks(warehouse.clock)}
        were_waiting = {name for name, task in before.items() if task.state in WAITING}
        waiting = [n for n, it in self.tasks.items() if it.state in WAITING and n in were_waiting]
        for name in were_waiting:
            if name in self.tasks and self.tasks[name].state in HELD:
                self.check_order(name, waiting)
        # A restart, a jump of the clock, a new phase or a false pose may each renew the stall time.
        activity = (
            [body.position for body in self.bodies()],
            [robot.position for robot in warehouse.dispatcher.status(warehouse.clock).robots],
            [(task.phase, task.state.final) for task in self.tasks.values() if task.phase],
            warehouse.dispatcher,
            warehouse.clock_offset,
            waiting[:1],
        )
        if activity != self.activity or not waiting:
            self.activity, self.active_at = activity, warehouse.now
        if warehouse.now - self.active_at > warehouse.settings.stall_time + 1.5:
            assert any("`opmatsp " in alert.text for alert in warehouse.causes().values())

    def check_order(self, name, waiting):
        """Against the moves that any robot could take: they need no station, pod or capability."""
        request, task = self.requests[name], self.tasks[name]
        same_pod = [
            it for it in self.requests.values() if it.pod_id and it.pod_id == request.pod_id
        ]
        level = max(each.priority for each in (request, *same_pod))
        level += (task.waited + 1) / self.warehouse.settings.ageing_time
        battery = self.warehouse.robot(task.robot_id).battery
        names = list(self.tasks)
        for other in map(self.requests.get, waiting):
            if other.station or other.pod_id or other.capability or self.tasks[other.id].failures:
                continue
            assert other.priority <= level or battery < 0.3, f"{name} passed {other.id}"
            equal = not (request.pod_id or request.capability or task.failures) and all(
                getattr(other, field) == getattr(request, field)
                for field in ("pod", "destination", "priority")
            )
            assert not equal or names.index(name) < names.index(other.id), f"{other.id} is older"


class HandOverStorm(Storm):
    def __init__(self, seed, settings):
        super().__init__(seed, Disk(), **settings)
        agvs = self.warehouse.agvs.values()
        self.referee = Referee(self.warehouse, self.sent, lambda: [it.robot.body for it in agvs])

    def events(self):
        return super().events() | {self.spoil_robot: 8, self.submit_moves: 4}

    def tick(self):
        super().tick()
        self.referee.look()

    def crash_allocator(self):
        super().crash_allocator()
        self.referee.tasks = {}

    def spoil_robot(self):
        faults, rng = self.some_robot().faults, self.random
        faults.deaf, faults.broken, faults.lift_fails = (rng.random() < 0.25 for _ in range(3))
        faults.dead_chargers = tuple(rng.sample(SITE.chargers, rng.randrange(3)))
        faults.idle_drain = rng.choice((0.0, 0.001))
        faults.false_pose = rng.choice((None, *SITE.chargers, STATIONS[0].position))

    def submit_moves(self):
        for _ in range(2):
            name = f"t{len(self.sent)}"
            self.sent[name] = move(name, (4, 2), (6, 2), priority=self.random.choice((0, 50)))
            if self.warehouse.submit(self.sent[name])[0].ok:
                self.accepted.append(name)

    def mend_everything(self):
        for agv in self.warehouse.agvs.values():
            vars(agv.faults).update(vars(type(agv.faults)()))
        super().mend_everything()


class SimpleStorm:
    def __init__(self, seed, settings):
        rng = self.random = random.Random(seed)
        self.warehouse = SimpleWarehouse(
            {f"r{number}": (3.0 * number, 7.0) for number in range(3)},
            speed=rng.choice((1.0, 1.5)),
            pose_period=rng.choice((0.25, 1.0)),
            stations=STATIONS[1:],
            **settings,
        )
        self.followers = list(self.warehouse.followers.values())
        bodies = [each.body for each in self.followers]
        self.referee = Referee(self.warehouse, self.warehouse.requests, lambda: bodies)

    def blow(self):
        events = [self.submit, self.spoil_robot, self.cancel, self.decide, self.restart]
        self.random.choices(events, [6, 6, 1, 2, 1])[0]()
        self.run(self.random.randrange(1, 16))

    def run(self, ticks):
        for _ in range(ticks):
            self.warehouse.tick()
            self.referee.look()

    def submit(self):
        rng, name = self.random, f"t{len(self.warehouse.requests)}"
        pod, priority = (rng.randrange(4, 12, 2), 3), rng.choice((0, 0, 50))
        target = rng.choice(((pod[0] + 0.3, 3), (8, 6), STATIONS[1].position))
        if rng.random() < 0.5:
            request = move(name, pod, (target[0], target[1] or 1), priority=priority)
        else:
            request = pick(name, pod, target, priority=priority, service_time=rng.choice((0, 3)))
        self.warehouse.submit(request)

    def spoil_robot(self):
        follower, rng = self.random.choice(self.followers), self.random
        follower.faults.deaf, follower.faults.broken = rng.random() < 0.1, rng.random() < 0.15
        x, y = follower.body.position
        # Far off, since a false pose that the robot could have driven to is beyond telling.
        follower.faults.false_pose = rng.choice((None, (x + 40, y), (x, y - 40)))

    def cancel(self):
        if self.warehouse.requests:
            self.warehouse.cancel(self.random.choice(list(self.warehouse.requests)))

    def restart(self):
        self.warehouse.restart_allocator()
        self.referee.tasks = {}

    def decide(self):
        """An operator does as the tasks' reasons say, and tells the truth."""
        warehouse = self.warehouse
        for task in warehouse.dispatcher.tasks(warehouse.clock):
            if task.state is TaskState.NEEDS_OPERATOR or "opmatsp resolve" in task.reason:
                done = warehouse.was_done(task.task_id, task.robot_id)
                assert warehouse.resolve(task.task_id, Decision.DONE if done else Decision.RETRY).ok

    def calm_down(self):
        for follower in self.followers:
            follower.faults.deaf = follower.faults.broken = False
        for _ in range(200):
            self.run(20)
            if self.warehouse.all_ended():
                return
            self.decide()
        self.warehouse.finish(1)


@pytest.mark.parametrize("seed", SOME_SEEDS)
@pytest.mark.parametrize("sort", [HandOverStorm, SimpleStorm])
def test_the_rules_hold_through_any_fault_and_all_work_ends(sort, seed):
    storm = sort(seed, usual_settings(random.Random(seed)))
    for _ in range(60):
        storm.blow()
    storm.calm_down()
    storm.submit()
    storm.calm_down()
    warehouse = storm.warehouse
    tasks = warehouse.dispatcher.tasks(warehouse.clock)
    done = {task.task_id for task in tasks if task.state is TaskState.DONE}
    by_operator = {task.task_id for task in tasks if "operator" in task.reason}
    assert done and done - by_operator == dict(warehouse.done).keys() - by_operator


@pytest.mark.parametrize("seed", SOME_SEEDS)
@pytest.mark.parametrize("sort", [Warehouse, SimpleWarehouse])
def test_no_allowed_values_of_the_parameters_end_the_dispatcher(sort, seed):
    rng = random.Random(seed)
    settings = extreme_settings(rng)
    site = {"site": SITE} if sort is Warehouse else {}
    warehouse = sort({"a": (1, 1), "b": (5, 1)}, **settings, **site)
    for agv in warehouse.agvs.values():
        agv.robot.battery = rng.random()
    for n in range(5):
        warehouse.submit(pick(f"t{n}", (n % 3, 3), (12, 0)), move(f"m{n}", (1, 2), (2, 1)))
        warehouse.run(2)
    # Every robot leaves, for hours.
    dispatcher, step = warehouse.dispatcher, settings["lease_time"] / 4
    for count in range(40):
        dispatcher.poll(warehouse.clock + count * step)
    for hours in range(1, 4):
        dispatcher.poll(warehouse.clock + 40 * step + 3600 * hours)
    status = dispatcher.status(0.0)
    assert sum(status.counts.values()) == len(dispatcher.tasks(0.0))


@pytest.mark.parametrize("seed", SOME_SEEDS)
def test_an_old_journal_put_back_at_any_moment_has_no_work_done_twice(seed):
    rng = random.Random(seed)
    robots = {f"r{number}": (3.0 * number, 7.0) for number in range(3)}
    warehouse, sent = Warehouse(robots, site=SITE, **usual_settings(rng)), {}

    def work(count):
        for _ in range(count):
            name, pod = f"t{len(sent)}", rng.randrange(4)
            station = rng.choice(STATIONS).position
            sent[name] = pick(name, (3 * pod, 4), station, pod_id=f"p{pod}", service_time=1.0)
            warehouse.submit(sent[name])
            warehouse.run(rng.randrange(5))

    work(4)
    copy, lifted = deepcopy(warehouse.disk.stored), set(warehouse.lifted_at)
    work(rng.randrange(4))
    warehouse.until(lambda: warehouse.lifted_at.keys() - lifted or warehouse.all_ended())
    warehouse.run(rng.randrange(30))
    warehouse.restore(copy)
    for _ in range(rng.randrange(1, 3)):
        warehouse.run(rng.choice((0, 3)))
        warehouse.restart_allocator()
    warehouse.run(60)
    assert "old journal" in warehouse.causes() and not warehouse.carrier
    for task in warehouse.dispatcher.tasks(warehouse.clock):
        done = task.task_id in dict(warehouse.done)
        if not task.state.final and (done or task.state in HELD):
            assert warehouse.resolve(task.task_id, Decision.DONE if done else Decision.RETRY).ok
    warehouse.submit(*(task for name, task in sent.items() if name not in dict(warehouse.done)))
    warehouse.dispatcher.set_robot_available("r0", True, warehouse.clock)
    warehouse.finish()
    assert sorted(name for name, _ in warehouse.done) == sorted(sent)
