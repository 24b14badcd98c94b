"""The dispatcher's settings and limits, and what it is told about the site and the robots."""

from dataclasses import dataclass, field, fields
from functools import partial
from typing import Any

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model.entities import Point, checked_number, checked_point
from opmatsp_allocator.solvers import SOLVER_NAMES
from opmatsp_allocator.solvers.options import GA_POPULATIONS, GA_TEMPLATES, ILP_BACKENDS

MAX_BATCH = 10_000
MAX_ID_LENGTH = 128
MAX_PRIORITY = 100
MAX_ROBOTS = 2_000
MAX_REASON_LENGTH = 500
MAX_CAPABILITIES = 64
MAX_SERVICE_TIME = 86_400.0

PAPERS_RATE = -1.0
"""Stands for the rate that the paper gives the GA's template, as a parameter cannot be None."""

_DAY = 86_400.0


def setting(default: Any, description: str, *allowed: Any, live: bool = False) -> Any:
    """A dataclass's field. `allowed` is the least and the greatest number, or every choice of text.

    A tuple as the default stands for a list of names.
    """
    limits = {"choices" if isinstance(default, str) else "range": allowed} if allowed else {}
    return field(default=default, metadata={"description": description, "live": live, **limits})


def fixed_changes(old: Any, new: Any) -> list[str]:
    """The names of the settings that differ although they are not live."""
    fixed = (each.name for each in fields(old) if not each.metadata["live"])
    return [name for name in fixed if getattr(old, name) != getattr(new, name)]


_live = partial(setting, live=True)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Each field's metadata has its `description`, its `range` or `choices`, and whether it is
    `live`, which means that it may change while the dispatcher runs."""

    mode: str = setting(
        "handover",
        "handover: robots acknowledge and report. simple: poses only; what is published stays put.",
        *("handover", "simple"),
    )
    solver: str = _live("auto", "Plans each window.", *SOLVER_NAMES)
    ilp_backend: str = _live(
        "auto", "Solves ilp's model. auto is Gurobi with a full licence, else HiGHS.", *ILP_BACKENDS
    )
    ga_template: str = _live("ega", "Which of the paper's algorithms ga runs.", *GA_TEMPLATES)
    ga_population: int = _live(
        100, "Plans in each of ga's generations.", GA_POPULATIONS[0], GA_POPULATIONS[-1]
    )
    ga_seeding: bool = _live(True, "The nearest rule's plan joins ga's first generation.")
    ga_crossover_rate: float = _live(
        PAPERS_RATE, "From 0 to 1, or -1 for the paper's rate.", PAPERS_RATE, 1.0
    )
    ga_mutation_rate: float = _live(
        PAPERS_RATE, "From 0 to 1, or -1 for the paper's rate.", PAPERS_RATE, 1.0
    )
    require_all_robots: bool = _live(
        False, "A window gives every robot a task, as the paper does, as far as its tasks go."
    )
    weight_sum_of_cost: float = _live(1.0, "Weight of the robots' summed costs.", 0.0, 1e6)
    weight_makespan: float = _live(1.0, "Weight of the largest robot's cost.", 0.0, 1e6)
    weight_waiting: float = _live(
        10.0,
        "Weight of the tasks' mean wait, in a last pass over the solver's plan; 0 is none.",
        0.0,
        1e6,
    )
    time_limit: float = _live(0.5, "Seconds that the solver gets for a window.", 0.001, 3600.0)
    iterations: int = _live(
        0, "If above 0, limits the solver by work instead of time, so that runs repeat.", 0, 10**9
    )
    seed: int = _live(0, "The solver's random seed.", 0, 2**31 - 1)
    window_time: float = _live(
        1.0, "A window closes this many seconds after the first change in it.", 0.0, _DAY
    )
    window_count: int = _live(200, "A window closes once it has this many requests.", 1, 10**6)
    dispatch_idle: bool = _live(
        True, "An idle robot takes work at once, without waiting for the window to close."
    )
    max_planned_tasks: int = _live(
        1000, "The solver sees at most this many tasks, the most urgent first.", 1, 20_000
    )
    sequence_length: int = _live(10, "A published sequence has at most this many.", 2, 1000)
    replan_gain: float = _live(
        0.02,
        "Tentative tasks are rearranged only to save this share of the avoidable cost.",
        0.0,
        1.0,
    )
    release_lead: float = _live(
        0.5,
        "A robot's next task is released this many seconds before it should be free.",
        0.0,
        _DAY,
    )
    ageing_time: float = _live(
        900.0, "A waiting task gains a level of priority every so many seconds.", 1.0, _DAY
    )
    lease_time: float = setting(
        5.0, "A robot that is unheard for this many seconds is silent.", 0.5, 3600.0
    )
    stall_time: float = _live(
        60.0, "A robot that makes no progress for this many seconds is stalled.", 1.0, _DAY
    )
    max_attempts: int = _live(3, "A task fails for good after this many failures.", 1, 100)
    lift_time: float = _live(0.0, "Seconds to lift a pod.", 0.0, 3600.0)
    lower_time: float = _live(0.0, "Seconds to lower a pod.", 0.0, 3600.0)
    robot_speed: float = _live(1.0, "Metres a second, for robots that name none.", 0.001, 1e6)
    battery_range: float = _live(
        10_000.0, "Metres on a full battery, for robots that name none.", 1.0, 1e9
    )
    battery_reserve: float = _live(
        0.05, "Share of the battery that must be left on reaching a charger.", 0.0, 1.0
    )
    battery_low: float = _live(0.2, "Below this share a robot goes to charge.", 0.0, 1.0)
    battery_charged: float = _live(0.9, "At this share it comes back to work.", 0.0, 1.0)
    station_capacity: int = setting(
        0, "Robots that a station takes unless it names a number; 0 is any.", 0, 1000
    )
    park_after: float = _live(
        10.0, "Idle seconds after which a robot goes to a free parking place.", 0.0, _DAY
    )
    arrival_tolerance: float = setting(
        0.5, "Metres within which a robot or a request is at a place.", 0.001, 100.0
    )
    refuse_missing_places: bool = _live(
        False,
        "A request with a place at (0, 0), as one left out is, is refused, not only warned of.",
    )
    accept_new_robots: bool = _live(True, "A heartbeat is enough for a robot to join.")
    max_open_tasks: int = _live(
        100_000, "Requests are refused while this many tasks are unfinished.", 1, 10**6
    )
    keep_finished: int = _live(
        20_000, "So many finished tasks are kept; the ones that ended first go first.", 1, 10**6
    )

    def __post_init__(self) -> None:
        for each in fields(self):
            value, sort = getattr(self, each.name), type(each.default)
            if sort is float and type(value) is int:
                value = vars(self)[each.name] = float(value)
            if not isinstance(value, sort) or isinstance(value, bool) != (sort is bool):
                raise InputError(f"{each.name} must be of type {sort.__name__}, not {value!r}")
            choices = each.metadata.get("choices")
            if choices and value not in choices:
                raise InputError(f"{each.name} must be one of {', '.join(choices)}: {value!r}")
            limits = each.metadata.get("range")
            if limits and not limits[0] <= value <= limits[1]:
                raise InputError(
                    f"{each.name} must be between {limits[0]:g} and {limits[1]:g}, not {value}"
                )
        for name in ("ga_crossover_rate", "ga_mutation_rate"):
            if PAPERS_RATE < (rate := getattr(self, name)) < 0:
                raise InputError(f"{name} must be from 0 to 1, or -1 for the paper's, not {rate}")
        if not self.weight_sum_of_cost and not self.weight_makespan:
            raise InputError("weight_sum_of_cost and weight_makespan cannot both be 0")
        if not self.battery_reserve <= self.battery_low < self.battery_charged:
            raise InputError("battery_reserve <= battery_low < battery_charged must hold")

    @property
    def simple(self) -> bool:
        return self.mode == "simple"


@dataclass(frozen=True)
class RobotProfile:
    """A robot known before it is heard. Numbers left at 0 come from the settings."""

    id: str
    speed: float = 0.0
    battery_range: float = 0.0
    capabilities: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        checked_number(self.speed, f"robot {self.id!r}: speed")
        checked_number(self.battery_range, f"robot {self.id!r}: battery_range")


@dataclass(frozen=True)
class Station:
    """A station that takes `capacity` robots at a time; 0 leaves that to the settings."""

    name: str
    position: Point
    capacity: int = 0

    def __post_init__(self) -> None:
        vars(self)["position"] = checked_point(self.position, f"station {self.name!r}: position")
        checked_number(self.capacity, f"station {self.name!r}: capacity")


@dataclass(frozen=True, kw_only=True)
class Site:
    """What stands in the warehouse. A charger or a parking place takes one robot."""

    robots: tuple[RobotProfile, ...] = ()
    stations: tuple[Station, ...] = ()
    chargers: tuple[Point, ...] = ()
    parking: tuple[Point, ...] = ()

    def __post_init__(self) -> None:
        for name in ("chargers", "parking"):
            vars(self)[name] = tuple(checked_point(place, name) for place in getattr(self, name))
