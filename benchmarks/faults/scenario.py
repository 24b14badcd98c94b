"""What a seed stands for: the warehouse, the tasks and the faults."""

import random
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

from opmatsp_allocator.fleet.messages import TaskRequest

ALLOCATOR, RELAY = "allocator", "relay"
LEASE_SECONDS = 2.0
SETTINGS = {
    "lease_time": LEASE_SECONDS,
    "window_time": 0.3,
    "time_limit": 0.05,
    "lift_time": 0.1,
    "lower_time": 0.1,
    "pose_source": "none",
}

_SIDE = 20
_SPEED = 100.0
_STATIONS = ((0.0, 4.0), (0.0, 10.0), (0.0, 16.0))
_PODS = 80
# Each kind's shortest and longest time, in leases: faults end on both sides of a lease's end.
_LENGTHS = {
    "kill": (0.0, 3.0),
    "pause": (0.2, 2.0),
    "cut": (1.5, 3.0),
    "drop": (1.0, 3.0),
    "repeat": (2.0, 4.0),
}


@dataclass(frozen=True)
class Fault:
    kind: str
    target: str
    after_tasks: int
    """It is due `delay` seconds after so many tasks have been accepted."""
    delay: float
    seconds: float
    share: float
    """Of the messages, for `drop` and `repeat`."""

    def __str__(self) -> str:
        what = f"{self.share:.0%} of the messages" if self.target == RELAY else self.target
        return f"{self.kind} {what} for {self.seconds:.1f} s"


@dataclass(frozen=True)
class Scenario:
    seed: int
    robots: list[str]
    fleet: dict[str, Any]
    """The fleet file's content."""
    tasks: list[TaskRequest]
    faults: list[Fault]

    @property
    def relayed(self) -> list[str]:
        """These talk through the relay. The others meet the allocator directly."""
        return self.robots[::2]


def make_scenario(seed: int, robots: int, tasks: int, faults: int, *, cuts: bool) -> Scenario:
    chance = random.Random(seed)
    names = [f"agv_{number}" for number in range(robots)]
    fleet = {
        "robots": [{"id": name, "start": _place(chance), "speed": _SPEED} for name in names],
        "stations": [
            {"id": f"station_{number}", "pose": place, "capacity": 3}
            for number, place in enumerate(_STATIONS)
        ],
    }
    requests = _tasks(chance, tasks)
    return Scenario(seed, names, fleet, requests, _faults(chance, names, tasks, faults, cuts))


def _place(chance: random.Random) -> tuple[float, float]:
    return float(chance.randint(2, _SIDE)), float(chance.randint(0, _SIDE))


def _tasks(chance: random.Random, count: int) -> list[TaskRequest]:
    """Tasks share pods, and a move changes where its pod's later tasks start."""
    pods = [_place(chance) for _ in range(_PODS)]
    tasks = []
    for number in range(count):
        pod, kind = chance.randrange(_PODS), chance.choice(("pick", "replenish", "move"))
        fields: dict[str, Any] = {"pod": pods[pod], "pod_id": f"pod_{pod}"}
        if kind == "move":
            pods[pod] = fields["destination"] = _place(chance)
        else:
            fields |= {"station": chance.choice(_STATIONS), "service_time": 0.2}
        priority = chance.choice((0, 0, 0, 1))
        tasks.append(TaskRequest(id=f"task_{number}", kind=kind, priority=priority, **fields))
    return tasks


def _faults(
    chance: random.Random, robots: list[str], tasks: int, count: int, cuts: bool
) -> list[Fault]:
    """Every kind in turn, in a shuffled order, spread over the stream of tasks."""
    kinds = [("kill", [ALLOCATOR]), ("kill", robots), ("drop", [RELAY]), ("repeat", [RELAY])]
    kinds += [("pause", [ALLOCATOR]), ("pause", robots), ("kill", robots)]
    if cuts:
        kinds.insert(2, ("cut", robots))
    chosen = list(islice(cycle(kinds), count))
    chance.shuffle(chosen)
    faults = []
    for number, (kind, targets) in enumerate(chosen):
        target = chance.choice(targets)
        seconds = LEASE_SECONDS * chance.uniform(*_LENGTHS[kind])
        if (kind, target) == ("kill", ALLOCATOR):
            # Its start alone outlasts a lease.
            seconds /= 6
        after_tasks = 1 + int((number + chance.random()) * (tasks - 1) / count)
        delay, share = chance.uniform(0.0, 1.5), chance.uniform(0.4, 1.0)
        faults.append(Fault(kind, target, after_tasks, delay, seconds, share))
    return faults
