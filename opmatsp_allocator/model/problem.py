"""An allocation problem, and how it turns into costs."""

from collections import Counter
from collections.abc import Iterable
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from opmatsp_allocator.errors import InfeasibleError, InputError
from opmatsp_allocator.model import speed_limits
from opmatsp_allocator.model.costs import Costs, Legs, OwnCosts, Routes
from opmatsp_allocator.model.entities import LARGEST_NUMBER, Point, Robot, Task
from opmatsp_allocator.model.faults import Faults
from opmatsp_allocator.model.scoring import Numbers, Score, score
from opmatsp_allocator.model.speed_limits import Trips
from opmatsp_allocator.model.survey import NEAREST_PODS, Progress, Survey
from opmatsp_allocator.travel import Distance, Manhattan, PlaceError
from opmatsp_allocator.travel.distance import Floats, SparseDistance, check_position

MAX_TABLE_ENTRIES = 10_000_000
# A survey costs about as much as a search from each of this many pods.
_FEW_PODS = 4 * NEAREST_PODS
_TASKS_AT_ONCE = 2000


class Problem:
    """Robots, tasks, and how far it is between them.

    Distances are Manhattan unless a `distance` model, such as a map or lanes, or a `travel`
    matrix is given. The matrix has a row for each task, then each robot, and a column for each
    task; the entry from a task to itself is ignored. `forbidden` lists (robot id, task id) pairs
    that no plan may use. `place_names` is filled by the readers of files, for pictures.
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
        self.place_names: dict[Point, str] = {}
        _refuse(InputError, self._id_faults())
        self.travel = None if travel is None else self._checked_matrix(travel)
        _refuse(InputError, self._place_faults())
        self._own_costs: OwnCosts | None = None

    def __repr__(self) -> str:
        return f"<Problem: {len(self.robots)} robots, {len(self.tasks)} tasks>"

    @cached_property
    def _costs(self) -> Costs:
        """Built on first use, so that a solver's time limit covers it."""
        own, legs = own_costs_of(self), self._legs
        if self._needs_searches:
            table = self._fit.distance.table(*legs.distinct_places())
            # The table of a user's own model is copied, since dead ends are priced in it.
            keep = np.ascontiguousarray if isinstance(self.distance, SparseDistance) else np.array
            legs = legs._replace(table=np.ascontiguousarray(keep(table, np.float64)))
        costs = own.with_legs(legs)
        _price_dead_ends(costs)
        return costs

    @property
    def _needs_searches(self) -> bool:
        return bool(self.tasks) and type(self.distance) is not Manhattan

    @cached_property
    def _legs(self) -> Legs:
        """Without any table that needs searches."""
        n, m = len(self.tasks), len(self.robots)
        rows: NDArray[np.int32] = np.arange(n + m, dtype=np.int32)
        columns: NDArray[np.int32] = np.arange(n, dtype=np.int32)
        if self.travel is not None:
            return Legs(self.travel, rows, columns, np.zeros((n + m, 2)), np.zeros((n, 2)))
        origins, pods = self._trips.origins, self._trips.pods
        if self._needs_searches:
            rows, columns = _distinct(origins)[1], _distinct(pods)[1]
        return Legs(np.empty((0, 0)), rows, columns, origins, pods)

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

    def _id_faults(self) -> Iterable[tuple[str, str]]:
        known = []
        for noun, sort, things in (("robot", Robot, self.robots), ("task", Task, self.tasks)):
            if strangers := [thing for thing in things if not isinstance(thing, sort)]:
                raise InputError(f"{noun}s must be {sort.__name__} objects, not {strangers[0]!r}")
            known.append(Counter(thing.id for thing in things))
            for identifier, count in known[-1].items():
                if count > 1:
                    yield f"{noun} id {identifier!r}", f" is used {count} times"
        for pair in self.forbidden:
            for noun, identifier, ids in zip(("robot", "task"), pair, known, strict=True):
                if identifier not in ids:
                    yield f"forbidden pair {pair!r}", f": there is no {noun} {identifier!r}"

    def _place_faults(self) -> Iterable[tuple[str, str]]:
        if self.travel is not None:
            for task in self.tasks:
                if task.cost is None:
                    yield f"task {task.id!r}", ": with a travel matrix, give a cost and no places"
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
                yield f"{noun} {identifier!r}", f" needs a {name}, as there is no travel matrix"
                continue
            try:
                if noun == "robot":
                    check_position(self.distance, place)
                else:
                    self.distance.check(place)
            except PlaceError as error:
                yield f"{noun} {identifier!r}", f": {name} ({place[0]:g}, {place[1]:g}) {error}"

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
                (
                    f"travel from {origins[row].id!r} to {self.tasks[column].id!r}",
                    f" must be between 0 and {LARGEST_NUMBER:g}, not {matrix[row, column]}",
                )
                for row, column in np.argwhere(~((matrix >= 0) & (matrix <= LARGEST_NUMBER)))
            ),
        )
        return matrix

    def _measure_own_costs(self, progress: Progress) -> OwnCosts:
        n = len(self.tasks)
        if n and not self.robots:
            raise InfeasibleError(f"there are no robots for the {n} tasks")
        if self.travel is not None:
            carry = np.array([task.cost for task in self.tasks], np.float64)
        else:
            carry = np.empty(n)
            for first in range(0, n, _TASKS_AT_ONCE):
                progress("the tasks' own distances", first / n)
                tasks = np.arange(first, min(n, first + _TASKS_AT_ONCE))
                carry[tasks] = self._trips.carry(self._fit.distance, tasks)
        return OwnCosts(
            carry=carry,
            handling=np.array([task.handling_time for task in self.tasks], np.float64),
            ready=np.array([robot.ready_at for robot in self.robots], np.float64),
            pace=self._fit.pace,
            allowed=self._allowed(carry),
        )

    def _reachable(self) -> NDArray[np.bool_]:
        """Whether each robot can get to each task's pod."""
        n, m = len(self.tasks), len(self.robots)
        if not self._needs_searches:
            return np.ones((m, n), np.bool_)
        distance, starts = self._fit.distance, self._trips.origins[n:]
        if isinstance(distance, SparseDistance):
            return distance.connected(starts, self._trips.pods)
        pods, columns = _distinct(self._trips.pods)
        return np.isfinite(distance.table(starts, pods)).take(columns, axis=1)

    def _allowed(self, carry: Floats) -> NDArray[np.bool_]:
        reachable = self._reachable()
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

        def why_impossible(number: int) -> tuple[str, str]:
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
            return f"task {task.id!r}", f": {cause}"

        _refuse(InfeasibleError, map(why_impossible, np.flatnonzero(~allowed.any(axis=0)).tolist()))
        return np.ascontiguousarray(allowed)


def costs_of(problem: Problem) -> Costs:
    """The problem as arrays, built once. On a map that takes a table of all pairs of places.

    Raises InfeasibleError if a task has no robot.
    """
    return problem._costs


def own_costs_of(problem: Problem, progress: Progress = lambda *_: None) -> OwnCosts:
    """The same without the legs, in time and memory that grow in step with the tasks."""
    if problem._own_costs is None:
        problem._own_costs = problem._measure_own_costs(progress)
    return problem._own_costs


def survey_of(problem: Problem, seconds: float, progress: Progress) -> Survey | None:
    """A new survey, unless `costs_of` is small and takes one core no more than these seconds."""
    own, distance = own_costs_of(problem, progress), problem.distance
    if not (problem.tasks and isinstance(distance, SparseDistance)):
        return None
    rows, columns = int(problem._legs.row.max()) + 1, int(problem._legs.column.max()) + 1
    at_hand = "_costs" in vars(problem) or columns <= _FEW_PODS
    quick = at_hand or distance.table_seconds(rows, columns) <= seconds
    if quick and rows * columns <= MAX_TABLE_ENTRIES:
        return None
    return Survey(distance, own, problem._legs, progress)


def true_score(problem: Problem, routes: Routes, costs: Costs | None = None) -> Score:
    """What the routes cost, each robot under its own speed limits.

    Given `costs` must be exact for the routes' legs. Raises InfeasibleError if they lead on from a
    dead end.
    """
    on_lanes = hasattr(problem.distance, "at_speed")
    return score(costs or problem._costs, routes, problem._drives if on_lanes else None)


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
    as_numbers = places[:, 0] + 1j * places[:, 1]
    _, first, index = np.unique(as_numbers, return_index=True, return_inverse=True)
    return places[first], index.astype(np.int32)


def _refuse(error: type[Exception], found: Iterable[tuple[str, str]]) -> None:
    """Raise one error if there is any fault. Each is its subject, and the rest of its line."""
    faults = Faults()
    for subject, rest in found:
        faults.add_line(subject + rest, rest, subject)
    if faults:
        raise error(str(faults))
