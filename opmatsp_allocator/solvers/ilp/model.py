"""The paper's model with a robot index, as matrices that any back end takes.

    minimise    w1 * sum(c x) + w2 * z
    subject to  sum_i x[r, i, j]  = y[r, j]       robot r comes to each task that it does,
                sum_j x[r, i, j] <= y[r, i]       and leaves it once at most;
                sum_j x[r, start, j] <= 1         (= 1 if no robot may stay idle)
                sum_r y[r, j] = 1                 each task is done once;
                ready[r] + sum(c x[r]) <= z       z is the makespan.

Paths are open, so the paper's arcs back to the depots, which cost nothing, are left out. Subtours
are not ruled out here: see `cuts`.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_matrix, csr_matrix, vstack

from opmatsp_allocator.model import Costs, Routes, Weights
from opmatsp_allocator.travel.distance import Floats

Columns = NDArray[np.integer]

SPAN = 1000.0
"""The model's objective for the plan to beat, so that tolerances mean the same on any problem."""
MARGIN = 1e-4
"""How far a back end's figures may be off, on that scale: 100 times their own tolerances."""


class Rows(NamedTuple):
    """The constraints lower <= matrix @ variables <= upper."""

    matrix: csr_matrix
    lower: Floats
    upper: Floats


def variable_count(costs: Costs) -> int:
    """The model's size before any arc is dropped."""
    tasks_of_robots = costs.allowed.sum(axis=1, dtype=np.int64)
    return int((tasks_of_robots * (tasks_of_robots + 1)).sum()) + 1


class Model:
    """Holds every plan whose objective is at most `target` and makespan at most `longest`.

    The columns are the arcs x, then the choices y, then z. All but z are binary.
    """

    def __init__(
        self, costs: Costs, weights: Weights, target: float, longest: float, all_robots: bool
    ) -> None:
        self.robot_count, self.task_count = costs.robot_count, costs.task_count
        robot, origin, task, times = _arcs(costs)
        least = np.full(self.task_count, np.inf)
        np.minimum.at(least, task, times)
        # What every plan pays stays out of the model, where it would only cost precision.
        self.offset = weights.sum_of_cost * float(costs.ready.sum() + least.sum())
        room = max(target - self.offset, 1e-12 * target) or 1.0
        self.unit = room / SPAN

        extra, finish = times - least[task], costs.ready[robot] + times
        room, longest = (limit * (1 + MARGIN / SPAN) for limit in (room, longest))
        kept = (weights.sum_of_cost * extra + weights.makespan * finish <= room) & (
            finish <= longest
        )
        self.robot, self.origin, self.task = robot[kept], origin[kept], task[kept]
        self.times = times[kept]
        self.arc_count = len(self.times)
        self._number_columns(costs.allowed)

        self.cost, self.upper = np.zeros(self.size), np.ones(self.size)
        self.cost[: self.arc_count] = weights.sum_of_cost * extra[kept] / self.unit
        blocks = self._path_rows(all_robots)
        if weights.makespan:
            longest = min(longest, room / weights.makespan)
        if np.isfinite(longest):
            z_unit = longest / SPAN or 1.0
            self.cost[-1], self.upper[-1] = weights.makespan * z_unit / self.unit, longest / z_unit
            blocks.append(self._makespan_rows(costs.ready, least, z_unit))
        self.rows = stacked(blocks)

    def read(self, values: Floats) -> tuple[Routes, list[list[int]]]:
        """The routes of a whole-numbered solution, and the subtours beside them."""
        n = self.task_count
        used = np.flatnonzero(values[: self.arc_count] > 0.5)
        nodes = np.where(self.origin[used] == n, n + self.robot[used], self.origin[used])
        following = dict(zip(nodes.tolist(), self.task[used].tolist(), strict=True))

        def path_from(node: int) -> list[int]:
            path = []
            while node in following:
                node = following.pop(node)
                path.append(node)
            return path

        routes = [path_from(n + robot) for robot in range(self.robot_count)]
        return routes, [path_from(task) for task in range(n) if task in following]

    def _number_columns(self, allowed: NDArray[np.bool_]) -> None:
        """Fill `x[robot, origin, task]` and `y[robot, task]` with columns, or -1 for none."""
        m, n = allowed.shape
        self.x = np.full((m, n + 1, n), -1, np.int32)
        self.x[self.robot, self.origin, self.task] = np.arange(self.arc_count)
        self.y = np.full((m, n), -1, np.int32)
        self._y_robot, self._y_task = np.nonzero(allowed)
        self._y_columns = self.arc_count + np.arange(len(self._y_task))
        self.y[allowed] = self._y_columns
        self.size = self.arc_count + len(self._y_task) + 1

    def _path_rows(self, all_robots: bool) -> list[Rows]:
        arcs = np.arange(self.arc_count)
        first = self.origin == self.task_count
        # The rows of a robot and a task are numbered like their y.
        entered = self.y[self.robot, self.task] - self.arc_count
        left = self.y[self.robot[~first], self.origin[~first]] - self.arc_count
        pairs = len(self._y_columns)
        done = (np.arange(pairs), self._y_columns, -1.0)
        return [
            self._block(pairs, 0, 0, (entered, arcs, 1.0), done),
            self._block(pairs, -np.inf, 0, (left, arcs[~first], 1.0), done),
            self._block(self.robot_count, all_robots, 1, (self.robot[first], arcs[first], 1.0)),
            self._block(self.task_count, 1, 1, (self._y_task, self._y_columns, 1.0)),
        ]

    def _makespan_rows(self, ready: Floats, least: Floats, z_unit: float) -> Rows:
        """A task's least time is counted on y, which shows the back end a knapsack to cut."""
        m = self.robot_count
        return self._block(
            m,
            -np.inf,
            -ready / z_unit,
            (self.robot, np.arange(self.arc_count), (self.times - least[self.task]) / z_unit),
            (self._y_robot, self._y_columns, least[self._y_task] / z_unit),
            (np.arange(m), np.full(m, self.size - 1), -1.0),
        )

    def _block(
        self,
        count: int,
        lower: float,
        upper: float | Floats,
        *terms: tuple[Columns, Columns, float | Floats],
    ) -> Rows:
        """`count` rows; each term gives rows, columns and their coefficients."""
        rows, columns, values = (
            np.concatenate(parts)
            for parts in zip(*(np.broadcast_arrays(*term) for term in terms), strict=True)
        )
        matrix = coo_matrix((values, (rows, columns)), shape=(count, self.size)).tocsr()
        matrix.eliminate_zeros()
        return Rows(matrix, np.full(count, lower, float), np.full(count, upper, float))


def stacked(blocks: list[Rows]) -> Rows:
    matrices, lowers, uppers = zip(*blocks, strict=True)
    return Rows(vstack(matrices, "csr"), np.concatenate(lowers), np.concatenate(uppers))


def _arcs(costs: Costs) -> tuple[Columns, Columns, Columns, Floats]:
    """Each allowed arc's robot, origin and task, and the time to drive it and do the task.

    The origin is a task, or n for the robot's start.
    """
    m, n = costs.allowed.shape
    origins = np.hstack([costs.allowed, np.ones((m, 1), np.bool_)])
    usable = origins[:, :, None] & costs.allowed[:, None, :] & ~np.eye(n + 1, n, dtype=np.bool_)
    robot, origin, task = np.nonzero(usable)
    legs = costs.legs.between(np.where(origin == n, n + robot, origin), task)
    times = costs.pace[robot] * (legs + costs.carry[task]) + costs.handling[task]
    return robot, origin, task, times
