"""What a seed stands for: the warehouse, the tasks and the faults."""

import random
from dataclasses import dataclass
from itertools import cycle, islice
from typing import Any

from opmatsp_allocator.fleet.messages import TaskRequest

ALLOCATOR, RELAY = "allocator", "relay"
SQUATTER, TAKEN_CHARGER = "squatter", (22.0, 10.0)
"""A robot that has broken down on the handiest charger, and stays there."""
LEASE_SECONDS = 2.0
SPEEDUP = 100.0
SETTINGS = {
    "lease_time": LEASE_SECONDS,
    "stall_time": 2 * LEASE_SECONDS,
    "window_time": 0.3,
    "time_limit": 0.05,
    "lift_time": 0.1,
    "lower_time": 0.1,
    "pose_source": "none",
}
SWITCHES = {
    "deafen": ("deaf",),
    "break": ("breaks_under_pod",),
    "starve": ("low_battery", "dead_chargers"),
    "mislead": ("false_poses",),
    "blur": ("sparse_poses",),
}
"""The kinds of fault that are a robot's own, with the parameters that cause them."""

_SIDE = 20
_BATTERY_RANGE = 3000.0
_CHARGERS = (TAKEN_CHARGER, *((24.0, float(y)) for y in range(0, _SIDE + 1, 4)))
_STATIONS = ((0.0, 4.0), (0.0, 10.0), (0.0, 16.0))
_PODS = 80
# Each kind's shortest and longest time, in leases: faults end on both sides of a lease's end.
_LENGTHS = {
    "kill": (0.0, 3.0),
    "pause": (0.2, 2.0),
    "cut": (1.5, 3.0),
    "drop": (1.0, 3.0),
    "repeat": (2.0, 4.0),
    "deafen": (0.5, 3.0),
    "break": (1.0, 3.0),
    "starve": (3.0, 4.0),
    "mislead": (1.0, 3.0),
    "blur": (2.0, 4.0),
    "restore": (1.0, 2.0),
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
        if self.kind == "restore":
            return f"back up the journal, and put that copy back after {self.seconds:.1f} s"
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


def make_scenario(
    seed: int, robots: int, tasks: int, faults: int, *, cuts: bool, restores: bool = True
) -> Scenario:
    chance = random.Random(seed)
    names = [f"agv_{number}" for number in range(robots)]
    fleet = {
        "robots": [
            *(_robot(chance, name) for name in names),
            {"id": SQUATTER, "start": TAKEN_CHARGER},
        ],
        "chargers": [
            {"id": f"charger_{number}", "pose": place} for number, place in enumerate(_CHARGERS)
        ],
        "stations": [
            {"id": f"station_{number}", "pose": place, "capacity": 3}
            for number, place in enumerate(_STATIONS)
        ],
    }
    requests = _tasks(chance, tasks)
    chosen = _faults(chance, names, tasks, faults, cuts)
    return Scenario(
        seed, names, fleet, requests, [it for it in chosen if restores or it.kind != "restore"]
    )


def _robot(chance: random.Random, name: str) -> dict[str, Any]:
    battery = {"battery_range": _BATTERY_RANGE, "start_battery": chance.uniform(0.4, 1.0)}
    return {"id": name, "start": _place(chance), "speed": 1.0, **battery}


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
    kinds += [("restore", [ALLOCATOR]), *((kind, robots) for kind in SWITCHES)]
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
