"""Plans what is not released yet, a few robots at a time, round the routes of the others.

A robot's way may cross the end of another's route, whether that one is idle or has yet to learn its
next goal. That robot's route then gets a few more drives, to make way. A change is a transaction:
unless every robot ends where it can stay for ever, the old routes come back.

Delayed robots are planned again together with those that they wait for, and the new routes stay if
they cost less: the large-neighbourhood search of Li, Chen, Harabor, Stuckey and Koenig, "Anytime
Multi-Agent Path Finding via Large Neighborhood Search", IJCAI 2021.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np
from scipy.sparse import csr_array
from scipy.sparse.csgraph import connected_components

from opmatsp_allocator.solvers.kernels import Flags, Floats, hot_kernel
from opmatsp_allocator.traffic.control.guidance import Guidance
from opmatsp_allocator.traffic.control.passing_order import FOREVER, NOBODY, PassingOrder, Routes
from opmatsp_allocator.traffic.control.shunting import Shunting
from opmatsp_allocator.traffic.reservations import STEP, Records
from opmatsp_allocator.traffic.roadmap import Graph, Roadmap
from opmatsp_allocator.traffic.sipp import NO_ROOM, STOP, Query, find_path, new_workspace

PATIENCE = 1.0
# A robot that could not make way in time gets longer, and then counts as a wall.
_MORE_PATIENCE = {PATIENCE: 6.0, 6.0: np.inf}
_MAX_TRIES = 4
_MAX_PUSHED = 12
_MAX_DELAY = FOREVER / 4
_MAX_GROUP = 3
_GREED = 1.1
_TOLL_WEIGHT = 1.0
# Driving after the last goal costs this share of its time.
_IDLE_COST = 0.05
_MIN_GAIN = 0.02


class Replanner:
    """Call `order.retime` before each round of changes."""

    def __init__(self, order: PassingOrder, seed: int) -> None:
        self._order = order
        self.goals: dict[int, list[int]] = {}
        """The nodes that each robot should visit. Its route has stays at the first ones."""
        self.guidance = Guidance(order.roadmap, order.graph.toll)
        self.changed: set[int] = set()
        self._space = new_workspace(order.graph, seed)
        self._random = np.random.default_rng(seed)
        self._traps = _trap_finder(order.roadmap)
        self._path = np.zeros(256, STEP)
        self._before: dict[int, Records] = {}
        self._hopeless: dict[int, object] = {}

    def route(self, robot: int, now: float) -> None:
        """Give the robot a route over its goals, or at least to the first, if there is any."""
        order, goals = self._order, len(self.goals[robot])
        if self._insist(robot, order.fixed_count(robot), goals):
            return
        if len(order.stays_of(robot)) < goals:
            self._insist(robot, len(order.steps_of(robot)), goals)
        if goals > 1 and not order.stays_of(robot):
            self._insist(robot, order.fixed_count(robot), 1)
        if goals and not order.stays_of(robot):
            self._shunt(robot, now)

    def make_way(self) -> bool:
        """Move on whoever is in the way, as a robot that has just joined may be."""
        return self._end(self._push_aside() == NOBODY)

    def improve(self, share: float) -> None:
        """Try to better the routes of this share of the robots, the most delayed more often."""
        order, robots = self._order, self._order.robots
        able = (robots["count"] > robots["released"] + 2) & (robots["halted"] == 0)
        weights = able * (1 + np.minimum(robots["waited"], 30.0))
        if (count := int(np.ceil(share * able.sum()))) == 0:
            return
        for robot in self._random.choice(
            len(robots), count, False, weights / weights.sum()
        ).tolist():
            group, size = [robot], self._random.integers(_MAX_GROUP) + 1
            while len(group) < size and (other := int(robots[group[-1]]["behind"])) != NOBODY:
                if other in group or robots[other]["halted"]:
                    break
                group.append(other)
            goals = [len(order.stays_of(each)) for each in group]
            for each in group:
                self._write(each, order.steps_of(each)[: order.fixed_count(each)])
            found = all(
                self._plan(each, len(order.steps_of(each)), wanted, self._before[each])
                for each, wanted in zip(group, goals, strict=True)
            )
            self._end(found and self._push_aside() == NOBODY and self._gain() > _MIN_GAIN)

    def _insist(self, robot: int, kept: int, goals: int) -> bool:
        """Replan all but the first steps, and try again round those who cannot make way."""
        order, stubborn, done = self._order, set(), False
        for _ in range(_MAX_TRIES):
            if not self._plan(robot, kept, goals):
                break
            stuck = self._push_aside()
            done = self._end(stuck == NOBODY)
            if done or stuck == robot:
                break
            stubborn.add(stuck)
            self._set_patience(stuck, _MORE_PATIENCE.get(order.robots[stuck]["patience"], np.inf))
        for each in stubborn:
            self._set_patience(each, PATIENCE)
        return done

    def _push_aside(self) -> int:
        """Lengthen the routes that end in somebody's way. Returns a robot that is stuck there."""
        for _ in range(_MAX_PUSHED):
            robot = self._order.in_the_way()
            if robot == NOBODY or not self._plan(robot, len(self._order.steps_of(robot)), 0):
                return robot
        return self._order.in_the_way()

    def _plan(self, robot: int, kept: int, goals: int, old: Records | None = None) -> bool:
        """Go on from the first steps, over as many goals. `old` is a route to beat, roughly."""
        order, steps = self._order, self._order.steps_of(robot)[:kept]
        pace, made = order.robots[robot]["pace"], np.count_nonzero(steps["edge"] < 0) - 1
        nodes, dwells = self.goals[robot][made:goals], order.routes.dwells[robot, made:goals]
        rows = self.guidance.rows(nodes)
        stops = np.array([(*it, 0, 0) for it in zip(nodes, rows, dwells, strict=False)], STOP)
        traps = self._traps(nodes[-1] if nodes else steps[-1]["node"])
        _bar_rests(order.graph, order.routes, robot, traps, self._space.no_rest)
        if nodes:
            self._space.no_rest[nodes[-1]] = False
        leave = steps[-1]["end"]
        delay = _MAX_DELAY if old is None else min(_MAX_DELAY, old[-1]["end"] - leave + 10 * pace)
        query = Query(robot, pace, leave, FOREVER**2, _TOLL_WEIGHT, delay, _GREED)
        while True:
            if len(self._path) > kept:
                self._path[:kept] = steps
                given = order.graph, order.table, self.guidance.distances, self._space, query, stops
                if (count := find_path(*given, self._path, kept)) != NO_ROOM:
                    break
            self._path = np.zeros(2 * len(self._path), STEP)
        if count > 0:
            self._write(robot, self._path[:count])
        return count > 0

    def _shunt(self, robot: int, now: float) -> None:
        order, roadmap, goal = self._order, self._order.roadmap, self.goals[robot][0]
        ends = {each: order.steps_of(each)[-1] for each in self.goals}
        standing = {int(last["node"]): each for each, last in ends.items()}
        walls = frozenset(at for at, each in standing.items() if ends[each]["end"] > _MAX_DELAY)
        own = int(ends[robot]["node"])
        start = own, frozenset(standing) - walls - {own}
        if own in walls or self._hopeless.get(robot) == (goal, start, walls):
            return
        edges = Shunting(roadmap, goal, walls, self._traps(goal)).drives(start)
        if edges is None:
            self._hopeless[robot] = goal, start, walls
            return
        time, added = max(last["end"] for last in ends.values()) + 1, {robot: list[object]()}
        for number, edge in enumerate(edges):
            head = int(roadmap.heads[edge])
            mover = standing[head] = standing.pop(int(roadmap.tails[edge]))
            added.setdefault(mover, []).append((time + number, time + number + 1, 0, head, edge, 0))
        added[robot].append((time + len(edges), time + len(edges), 0, goal, -1, 0))
        for mover, steps in added.items():
            order.write(mover, np.append(order.steps_of(mover), np.array(steps, STEP)))
        self.changed.update(added)
        order.retime(now)

    def _set_patience(self, robot: int, patience: float) -> None:
        self._order.robots[robot]["patience"] = patience
        self._order.write(robot, self._order.steps_of(robot))

    def _write(self, robot: int, steps: Records) -> None:
        if robot not in self._before:
            self._before[robot] = self._order.steps_of(robot).copy()
        self._order.write(robot, steps)

    def _gain(self) -> float:
        order, gain = self._order, 0.0
        for robot, steps in self._before.items():
            given = order.graph.length, order.graph.toll, order.robots[robot]["pace"]
            gain += _cost(steps, *given) - _cost(order.steps_of(robot), *given)
        return gain

    def _end(self, keep: bool) -> bool:
        """End the transaction."""
        for robot, steps in self._before.items():
            if keep:
                self.changed.add(robot)
            else:
                self._order.write(robot, steps)
        self._before.clear()
        return keep


def _trap_finder(roadmap: Roadmap) -> Callable[[int], Flags]:
    """Gives the nodes where a robot from this node should not end: those with no way back.

    From a node on no loop of one-way lanes, it should end on the largest loops near it.
    """
    ends, size = (roadmap.tails, roadmap.heads), roadmap.node_count
    links = csr_array((np.ones(len(roadmap.heads)), ends), shape=(size, size))
    pieces, loops = (connected_components(links, connection=how)[1] for how in ("weak", "strong"))
    sizes, largest = np.bincount(loops)[loops], np.zeros(size, np.int64)
    np.maximum.at(largest, pieces, sizes)
    minor, outside = sizes < largest[pieces], lru_cache(64)(lambda loop: loops != loop)
    return lambda node: outside(loops[node]) if sizes[node] > 1 else minor


@hot_kernel
def _bar_rests(graph: Graph, routes: Routes, robot: int, traps: Flags, barred: Flags) -> None:
    """A route should not end where another does, or in a trap."""
    for node in range(len(barred)):
        barred[node] = traps[node]
    barred[routes.steps[robot, routes.robots[robot]["released"]]["node"]] = False
    for other in range(len(routes.robots)):
        if other != robot and routes.robots[other]["count"]:
            node = routes.steps[other, routes.robots[other]["count"] - 1]["node"]
            barred[node] = True
            for slot in range(graph.first_conflict[node], graph.first_conflict[node + 1]):
                if graph.conflict[slot] < len(barred):
                    barred[graph.conflict[slot]] = True


@hot_kernel
def _cost(steps: Records, lengths: Floats, tolls: Floats, pace: float) -> float:
    """When the last goal is done, with the tolls on the way there and a little for what follows."""
    cost, paid, idle = 0.0, 0.0, 0.0
    for index in range(1, len(steps)):
        edge = steps[index]["edge"]
        if edge < 0:
            cost, idle = steps[index]["end"] + _TOLL_WEIGHT * pace * paid, 0.0
        else:
            paid, idle = paid + tolls[edge], idle + lengths[edge]
    return cost + _IDLE_COST * pace * idle
