"""Seeded runs in which anything may fail at any time. Set OPMATSP_SEEDS for more of them.

`Warehouse` checks at every tick that no task is done twice or ends twice, that no pod or task has
two robots, that no revision is reused and that no cancelled goal is sent again.
"""

import os
from collections import Counter

import pytest

from opmatsp_allocator.fleet.agent import Action
from opmatsp_allocator.fleet.messages import (
    Code,
    Decision,
    Health,
    Lease,
    RobotState,
    TaskReport,
    TaskSequence,
    TaskState,
)
from opmatsp_allocator.fleet.settings import Site, Station
from opmatsp_allocator.fleet.storage.journal import Journal
from test.fleet.support import Disk, Warehouse, move, pick

SEEDS = int(os.environ.get("OPMATSP_SEEDS", "25"))
STATIONS = (Station("one", (0, 0), 1), Station("two", (12, 0), 2))
SITE = Site(stations=STATIONS, chargers=((0, 9), (12, 9)), parking=((5, 9), (7, 9)))
PODS = {f"pod{number}": (2.0 * number + 1, 5.0) for number in range(5)}
SETTINGS = {
    "lease_time": 3.0,
    "stall_time": 6.0,
    "ageing_time": 20.0,
    "park_after": 2.0,
    "lift_time": 0.5,
    "lower_time": 0.5,
    "release_lead": 1.0,
    "sequence_length": 4,
    "iterations": 50,
}


class Storm:
    def __init__(self, seed, disk, **settings):
        self.warehouse = warehouse = Warehouse(site=SITE, disk=disk, **SETTINGS | settings)
        self.random = warehouse.random
        self.random.seed(seed)
        warehouse.pod_places.update(PODS)
        for number in range(4):
            agv = warehouse.add_robot(
                f"r{number}",
                (3.0 * number, 7.0),
                self.random.uniform(0.25, 1.0),
                speed=self.random.choice((2.0, 4.0)),
                battery_range=1500.0,
                capabilities=("cold",) * (number % 2),
            )
            agv.clock_rate = self.random.uniform(0.97, 1.03)
        self.sent, self.accepted = {}, []
        self.workload, self.mending = self.random.choice((8, 16)), self.random.choice((1, 8))

    def events(self):
        return {
            self.submit: self.workload,
            self.replay: 6,
            self.fail_once: 4,
            self.withdraw_deaf_robot: 3,
            self.mend_everything: self.mending,
            self.submit_again: 2,
            self.cancel: 3,
            self.change_links: 3,
            self.cut_or_mend_link: 6,
            self.crash_robot: 5,
            self.restart_robots: 5,
            self.crash_allocator: 2,
            self.fill_or_free_disk: 2,
            self.jump_clock: 1,
            self.hinder_robot: 3,
            self.decide: 5,
        }

    def blow(self):
        events = self.events()
        self.random.choices(list(events), list(events.values()))[0]()
        for _ in range(self.random.randrange(1, 8)):
            self.tick()

    def tick(self):
        self.warehouse.tick()
        steps = [agv.robot.step for agv in self.warehouse.agvs.values() if agv.running]
        serving = Counter(step.place for step in steps if step and step.action is Action.SERVE)
        assert all(serving[station.position] <= station.capacity for station in STATIONS)

    def some_robot(self):
        return self.random.choice(list(self.warehouse.agvs.values()))

    def submit(self):
        name, chance = f"t{len(self.sent)}", self.random
        pod_id = chance.choice([*PODS, "", ""])
        pod = self.warehouse.pod_places.get(pod_id) or (chance.randrange(12), 3)
        fields = {"pod_id": pod_id, "priority": chance.choice((0, 0, 0, 1))}
        fields["capability"] = chance.choice(("", "", "", "cold"))
        if chance.random() < 0.4:
            # No two moves end at the same place, so a pod is never moved to where it stands.
            request = move(name, pod, (chance.randrange(12), 6 + len(self.sent) / 1000), **fields)
        else:
            station = chance.choice(STATIONS).position
            request = pick(name, pod, station, service_time=chance.choice((1.0, 3.0)), **fields)
        self.sent[name] = request
        if self.warehouse.submit(request)[0].ok:
            self.accepted.append(name)

    def submit_again(self):
        if self.accepted:
            (reply,) = self.warehouse.submit(self.sent[self.random.choice(self.accepted)])
            assert reply.code is Code.DUPLICATE

    def cancel(self):
        tasks = self.warehouse.dispatcher.tasks(self.warehouse.clock)
        if unfinished := [task for task in tasks if not task.state.final]:
            under_way = [task for task in unfinished if task.state >= TaskState.RELEASED]
            self.warehouse.cancel(self.random.choice(unfinished + 5 * under_way).task_id)

    def replay(self):
        """Old messages of one sort come again."""
        sort = self.random.choice((Lease, RobotState, TaskReport, TaskSequence))
        for receiver, message in self.warehouse.ever_sent[-1000:]:
            if isinstance(message, sort) and self.random.random() < 0.5:
                receiver.receive(message)

    def withdraw_deaf_robot(self):
        warehouse = self.warehouse
        for task in warehouse.dispatcher.tasks(warehouse.clock):
            if task.state is TaskState.RELEASED:
                agv = warehouse.agvs[task.robot_id]
                agv.misses_sequences = True
                warehouse.dispatcher.set_robot_available(task.robot_id, False, warehouse.clock)
                if self.random.random() < 0.5:
                    agv.cut_off()
                    warehouse.run(4)
                    agv.reconnect()
                return

    def fail_once(self):
        self.some_robot().robot.fail("it slipped")

    def change_links(self):
        warehouse, chance = self.warehouse, self.random
        warehouse.loss = chance.choice((0.0, 0.1, 0.5))
        warehouse.repeats = chance.choice((0.0, 0.3))
        warehouse.longest_delay = chance.choice((0.0, 2.0, 15.0))
        warehouse.solver_time = chance.choice((0.25, 0.5, 4.0))

    def cut_or_mend_link(self):
        agv = self.some_robot()
        agv.hears, agv.is_heard = self.random.random() < 0.6, self.random.random() < 0.6

    def crash_robot(self):
        agvs = self.warehouse.agvs.values()
        handling = [agv for agv in agvs if agv.robot.step and agv.robot.step.duration]
        agv = self.random.choice(handling) if handling else self.some_robot()
        if self.random.random() < 0.6:
            agv.crashes_before_storing = True
        else:
            agv.kill()

    def restart_robots(self):
        for agv in self.warehouse.agvs.values():
            if not agv.running:
                agv.restart()

    def crash_allocator(self):
        self.warehouse.kill_allocator()
        self.warehouse.run(self.random.choice((0.0, 1.0, 5.0)))
        self.warehouse.restart_allocator()

    def fill_or_free_disk(self):
        self.warehouse.disk.full = self.random.random() < 0.3

    def jump_clock(self):
        self.warehouse.clock_offset += self.random.choice((-100.0, -1.0, 50.0))

    def hinder_robot(self):
        agv, warehouse = self.some_robot(), self.warehouse
        agv.jammed = self.random.random() < 0.2
        agv.robot.agent.ready = self.random.random() < 0.8
        rate = self.random.choice((0.0, 0.0, 0.05))
        agv.fails = lambda step: "it slipped" if self.random.random() < rate else ""
        available = self.random.random() < 0.8
        warehouse.dispatcher.set_robot_available(agv.profile.id, available, warehouse.clock)

    def decide(self):
        """An operator stops the robot, sees to the pod, and says truly what was done."""
        warehouse = self.warehouse
        for task in warehouse.dispatcher.tasks(warehouse.clock):
            stuck = task.state is TaskState.EXECUTING and "broken down" in task.reason
            if (stuck or task.state is TaskState.NEEDS_OPERATOR) and not warehouse.disk.full:
                agv, request = warehouse.agvs[task.robot_id], self.sent[task.task_id]
                agv.kill()
                pod = request.pod_id or request.id
                if warehouse.carrier.get(pod) is agv:
                    del warehouse.carrier[pod]
                decision = self.random.choice((Decision.RETRY, Decision.RETRY, Decision.FAIL))
                done = task.task_id in dict(warehouse.done)
                assert warehouse.resolve(task.task_id, Decision.DONE if done else decision).ok

    def mend_everything(self):
        warehouse = self.warehouse
        warehouse.loss = warehouse.longest_delay = 0.0
        warehouse.disk.full = False
        for name, agv in warehouse.agvs.items():
            agv.reconnect()
            agv.jammed = agv.crashes_before_storing = agv.misses_sequences = False
            agv.fails, agv.robot.agent.ready = lambda step: "", True
            warehouse.dispatcher.set_robot_available(name, True, warehouse.clock)
        self.restart_robots()

    def calm_down(self):
        warehouse = self.warehouse
        self.mend_everything()
        for _ in range(200):
            self.restart_robots()
            for _ in range(20):
                self.tick()
            if warehouse.all_ended():
                return
            self.decide()
        warehouse.finish(1)


@pytest.mark.parametrize("seed", range(SEEDS))
def test_every_accepted_task_ends_once_and_truly(seed, tmp_path):
    journal = Journal(tmp_path / "journal.db") if seed % 10 == 0 else None
    storm = Storm(seed, Disk(journal))
    for _ in range(120):
        storm.blow()
    storm.calm_down()

    warehouse = storm.warehouse
    warehouse.restart_allocator()
    ends = {task.task_id: task.state for task in warehouse.dispatcher.tasks(warehouse.clock)}
    assert sorted(ends) == sorted(storm.accepted)
    done = [task_id for task_id, _ in warehouse.done]
    assert done
    assert sorted(done) == sorted(name for name in ends if ends[name] is TaskState.DONE)
    assert all(state.final for state in ends.values())
    assert not warehouse.carrier
    for pod in PODS:
        order = [storm.accepted.index(name) for name in done if storm.sent[name].pod_id == pod]
        assert order == sorted(order)
    warehouse.until(
        lambda: all(
            robot.health in (Health.OK, Health.CHARGING) and not robot.task_count
            for robot in warehouse.dispatcher.status(warehouse.clock).robots
        )
    )
    if journal:
        journal.close()
