"""An allocation problem, and how it turns into costs."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opmatsp_allocator.errors import InfeasibleError, InputError
from opmatsp_allocator.model import speed_limits
from opmatsp_allocator.model.costs import Costs, Legs, Routes
from opmatsp_allocator.model.entities import LARGEST_NUMBER, Point, Robot, Task
from opmatsp_allocator.model.scoring import Numbers, Score, score
from opmatsp_allocator.model.speed_limits import Trips
from opmatsp_allocator.travel import Distance, Manhattan, PlaceError
from opmatsp_allocator.travel.distance import Floats, check_position

_MAX_CAUSES_SHOWN = 50


class Problem:
    """Robots, tasks, and how far it is between them.

    Distances are Manhattan unless a `distance` model, such as a map or lanes, or a `travel`
    matrix is given. The matrix has a row for each task, then each robot, and a column for each
    task; the entry from a task to itself is ignored. `forbidden` lists (robot id, task id) pairs
    that no plan may use.
    """

    def __init__(
        self,
        robots: Iterable[Robot],
        tasks: Iterable[Task],
        *,
        distance: Distance | None = None,
        travel: ArrayLike | None = None,
        forbidden: Iterable[tuple[str, str]] = (),
    ) -> None:
        self.robots = tuple(robots)
        self.tasks = tuple(tasks)
        if distance is not None and travel is not None:
            raise InputError("give either a map or a travel matrix, not both")
        self.distance: Distance = Manhattan() if distance is None else distance
        self.forbidden = frozenset((robot, task) for robot, task in forbidden)
        _refuse(InputError, self._id_faults())
        self.travel = None if travel is None else self._checked_matrix(travel)
        _refuse(InputError, self._place_faults())

    def __repr__(self) -> str:
        return f"<Problem: {len(self.robots)} robots, {len(self.tasks)} tasks>"

    @cached_property
    def _costs(self) -> Costs:
        """Built on first use, so that a solver's time limit covers it."""
        if self.tasks and not self.robots:
            raise InfeasibleError(f"there are no robots for the {len(self.tasks)} tasks")
        legs, carry = self._measure()
        allowed = self._allowed(legs, carry)
        costs = Costs(
            legs=legs,
            carry=carry,
            handling=np.array([task.handling_time for task in self.tasks], np.float64),
            ready=np.array([robot.ready_at for robot in self.robots], np.float64),
            pace=self._fit.pace,
            allowed=allowed,
        )
        _price_dead_ends(costs)
        return costs

    @cached_property
    def _trips(self) -> Trips:
        return Trips(
            _coordinates([task.end for task in self.tasks] + [it.position for it in self.robots]),
            _coordinates([task.pod for task in self.tasks]),
            _coordinates([task.target for task in self.tasks]),
            np.array([task.kind != "move" for task in self.tasks], np.bool_),
        )

    @cached_property
    def _speeds(self) -> Floats:
        return np.array([robot.speed for robot in self.robots], np.float64)

    @cached_property
    def _fit(self) -> speed_limits.Fit:
        if self.tasks and hasattr(self.distance, "at_speed"):
            return speed_limits.fit(self.distance, self._speeds, self._trips)
        return speed_limits.Fit(self.distance, 1.0 / self._speeds)

    def _drives(
        self, robots: Numbers, nodes: Numbers, tasks: Numbers
    ) -> tuple[Floats, Floats, Floats]:
        drives = speed_limits.drives(self.distance, self._speeds[robots], self._trips, nodes, tasks)
        for step in np.flatnonzero(np.isinf(drives[0]))[:1].tolist():
            before, task = self.tasks[nodes[step]], self.tasks[tasks[step]]
            name = "destination" if before.kind == "move" else "pod"
            x, y = self._trips.origins[nodes[step]]
            raise InfeasibleError(
                f"task {before.id!r}: its {name} ({x:g}, {y:g}) cannot be left for the pod of "
                f"task {task.id!r}, and no plan was found that avoids such a drive"
            )
        return drives

    def _id_faults(self) -> Iterable[str]:
        known = []
        for noun, sort, things in (("robot", Robot, self.robots), ("task", Task, self.tasks)):
            if strangers := [thing for thing in things if not isinstance(thing, sort)]:
                raise InputError(f"{noun}s must be {sort.__name__} objects, not {strangers[0]!r}")
            known.append(Counter(thing.id for thing in things))
            for identifier, count in known[-1].items():
                if count > 1:
                    yield f"{noun} id {identifier!r} is used {count} times"
        for pair in self.forbidden:
            for noun, identifier, ids in zip(("robot", "task"), pair, known, strict=True):
                if identifier not in ids:
                    yield f"forbidden pair {pair!r}: there is no {noun} {identifier!r}"

    def _place_faults(self) -> Iterable[str]:
        if self.travel is not None:
            for task in self.tasks:
                if task.cost is None:
                    yield f"task {task.id!r}: with a travel matrix, give a cost and no places"
            return
        places: list[tuple[str, str, str, Point | None]] = [
            ("robot", robot.id, "position", robot.position) for robot in self.robots
        ]
        for task in self.tasks:
            places.append(("task", task.id, "pod", task.pod))
            if task.target is not None:
                name = "destination" if task.kind == "move" else "station"
                places.append(("task", task.id, name, task.target))
        for noun, identifier, name, place in places:
            if place is None:
                yield f"{noun} {identifier!r} needs a {name}, as there is no travel matrix"
                continue
            try:
                if noun == "robot":
                    check_position(self.distance, place)
                else:
                    self.distance.check(place)
            except PlaceError as error:
                yield f"{noun} {identifier!r}: {name} ({place[0]:g}, {place[1]:g}) {error}"

    def _checked_matrix(self, travel: ArrayLike) -> Floats:
        shape = (len(self.tasks) + len(self.robots), len(self.tasks))
        wanted = (
            f"travel needs {shape[0]} rows (each task, then each robot) "
            f"of {shape[1]} numbers (each task)"
        )
        try:
            matrix = np.array(travel, np.float64, order="C")
        except (TypeError, ValueError, OverflowError):
            raise InputError(f"{wanted}; it has uneven rows or entries that are not") from None
        if matrix.size == 0 and not self.tasks:
            return np.empty(shape)
        if matrix.shape != shape:
            raise InputError(f"{wanted}, but its shape is {matrix.shape}")
        np.fill_diagonal(matrix[: shape[1]], 0.0)
        origins: tuple[Task | Robot, ...] = self.tasks + self.robots
        _refuse(
            InputError,
            (
                f"travel from {origins[row].id!r} to {self.tasks[column].id!r} must be between 0 "
                f"and {LARGEST_NUMBER:g}, not {matrix[row, column]}"
                for row, column in np.argwhere(~((matrix >= 0) & (matrix <= LARGEST_NUMBER)))
            ),
        )
        return matrix

    def _measure(self) -> tuple[Legs, Floats]:
        """The legs, and each task's loaded distance."""
        n, m = len(self.tasks), len(self.robots)
        rows: NDArray[np.int32] = np.arange(n + m, dtype=np.int32)
        columns: NDArray[np.int32] = np.arange(n, dtype=np.int32)
        if self.travel is not None:
            legs = Legs(self.travel, rows, columns, np.zeros((n + m, 2)), np.zeros((n, 2)))
            return legs, np.array([task.cost for task in self.tasks], np.float64)

        distance, origins, pods = self._fit.distance, self._trips.origins, self._trips.pods
        table: Floats = np.empty((0, 0))
        if n and type(distance) is not Manhattan:
            distinct_origins, rows = _distinct(origins)
            distinct_pods, columns = _distinct(pods)
            table = np.array(distance.table(distinct_origins, distinct_pods), float, order="C")
        carry = self._trips.carry(distance, np.arange(n)) if n else np.empty(0)
        return Legs(table, rows, columns, origins, pods), carry

    def _allowed(self, legs: Legs, carry: Floats) -> NDArray[np.bool_]:
        n, m = len(self.tasks), len(self.robots)
        reachable: NDArray[np.bool_] = np.ones((m, n), np.bool_)
        if legs.table.size:
            reachable = np.isfinite(legs.table[legs.row[n:]]).take(legs.column, axis=1)
        allowed = reachable & np.isfinite(carry)
        able = {
            name: np.array([name in robot.capabilities for robot in self.robots])
            for name in {task.capability for task in self.tasks if task.capability}
        }
        for name, robots in able.items():
            needing = np.array([task.capability == name for task in self.tasks])
            allowed[np.ix_(~robots, needing)] = False
        if self.forbidden:
            robot_number = {robot.id: number for number, robot in enumerate(self.robots)}
            task_number = {task.id: number for number, task in enumerate(self.tasks)}
            for robot_id, task_id in self.forbidden:
                allowed[robot_number[robot_id], task_number[task_id]] = False

        def why_impossible(number: int) -> str:
            task = self.tasks[number]
            cause = "every robot that could do it is forbidden to, or lacks its capability"
            if not reachable[:, number].any():
                cause = "no robot can reach its pod"
            elif not np.isfinite(carry[number]):
                cause = "there is no way from its pod to where the pod must go"
                there = (places[[number]] for places in (self._trips.pods, self._trips.targets))
                if np.isfinite(self.distance.pairs(*there)).all():
                    cause = "there is no way back from its station to its pod"
            elif task.capability and not able[task.capability].any():
                cause = f"no robot has the capability {task.capability!r}"
            return f"task {task.id!r}: {cause}"

        _refuse(InfeasibleError, map(why_impossible, np.flatnonzero(~allowed.any(axis=0)).tolist()))
        return np.ascontiguousarray(allowed)


def costs_of(problem: Problem) -> Costs:
    """The problem as arrays, built once. Raises InfeasibleError if a task has no robot."""
    return problem._costs


def true_score(problem: Problem, routes: Routes) -> Score:
    """What the routes cost, each robot under its own speed limits.

    Raises InfeasibleError if they lead on from a dead end.
    """
    on_lanes = hasattr(problem.distance, "at_speed")
    return score(problem._costs, routes, problem._drives if on_lanes else None)


def fit_of(problem: Problem) -> speed_limits.Fit:
    """How well the costs stand for the robots' true times."""
    return problem._fit


def _price_dead_ends(costs: Costs) -> None:
    """One-way lanes can lead a robot where it cannot go on to a task that it is allowed.

    Solvers need finite legs, so these get a length that outweighs every plan without one.
    """
    table, row, column = costs.legs[:3]
    if np.isfinite(table).all():
        return
    blocked, n = np.isinf(table), costs.task_count
    for reach in np.unique(~blocked[np.unique(row[n:])], axis=0):
        if (blocked[np.unique(row[:n][reach[column]])] & reach).any():
            driving = (n * table[~blocked].max() + costs.carry.sum()) * costs.pace.max()
            longest = driving + costs.handling.sum() + costs.ready.max()
            table[blocked] = np.ceil(longest / costs.pace.min()) + 1
            return


def _coordinates(places: list[Point | None]) -> Floats:
    return np.array(places, np.float64).reshape(-1, 2)


def _distinct(places: Floats) -> tuple[Floats, NDArray[np.int32]]:
    distinct, index = np.unique(places, axis=0, return_inverse=True)
    return distinct, index.reshape(-1).astype(np.int32)


def _refuse(error: type[Exception], causes: Iterable[str]) -> None:
    """Raise one error with a line for each cause, if there is any."""
    lines = list(causes)
    if len(lines) > _MAX_CAUSES_SHOWN:
        lines[_MAX_CAUSES_SHOWN:] = [f"and {len(lines) - _MAX_CAUSES_SHOWN} more"]
    if lines:
        raise error("\n".join(lines))
