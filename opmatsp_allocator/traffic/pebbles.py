"""The last resort on tight floors: one robot moves at a time, and the others are pushed aside.

This is pebble motion on a graph. Each leg is a best-first search over where all robots stand, first
with the pushes of Luna and Bekris, "Push and Swap", IJCAI 2011, and then with single moves, which
miss no way on a small floor. The moves then start as early as their passing order allows.
"""

import heapq
from collections import deque
from collections.abc import Callable, Iterator
from functools import cache
from itertools import pairwise

import numpy as np

from opmatsp_allocator.errors import InfeasibleError
from opmatsp_allocator.model import Routes
from opmatsp_allocator.traffic.distances import SHORTEST
from opmatsp_allocator.traffic.instance import Instance, Timetable
from opmatsp_allocator.traffic.reservations import STEP
from opmatsp_allocator.traffic.schedule import STOPS_A_TASK, TARGET

State = tuple[int, frozenset[int]]
"""The node of the robot whose turn it is, and those of the others, which are all alike to it."""

_MAX_STATES = 30_000
_MAX_ROBOTS_TRIED = 8


def plan_one_by_one(instance: Instance, routes: Routes) -> Timetable:
    """A task goes to another robot only if its own cannot do it. Raises InfeasibleError."""
    floor, waiting = _Floor(instance), [deque(route) for route in routes]
    while working := [robot for robot, route in enumerate(waiting) if route]:
        owner = min(working, key=floor.clock)
        task = waiting[owner].popleft()
        away = instance.distances[instance.stop_goals[task, 0], floor.nodes, SHORTEST]
        able = np.flatnonzero(instance.costs.allowed[:, task] & np.isfinite(away)).tolist()
        others = sorted(set(able) - {owner}, key=lambda robot: (away[robot], robot))
        cause = ""
        for robot in [owner, *others[:_MAX_ROBOTS_TRIED]]:
            if not (fault := floor.do(robot, task)):
                break
            cause = cause or fault
        else:
            raise InfeasibleError(f"no collision-free plan was found: {cause}")
    return Timetable(floor.routes, [np.array(steps, STEP) for steps in floor.steps])


class _Floor:
    """Where the robots stand, and what they have done."""

    def __init__(self, instance: Instance) -> None:
        self._instance, roadmap = instance, instance.roadmap
        self.nodes: list[int] = instance.starts.tolist()
        self.routes: Routes = [[] for _ in self.nodes]
        self.steps = [
            [(0.0, ready, 0.0, node, -1, 0)]
            for ready, node in zip(instance.costs.ready.tolist(), self.nodes, strict=True)
        ]
        self._tails, self._heads = roadmap.tails.tolist(), roadmap.heads.tolist()
        self._edges, self._node_count = roadmap.edges_from, roadmap.node_count
        self._conflicts = cache(lambda element: frozenset(roadmap.conflicts(element).tolist()))
        self._drive_times = cache(roadmap.drive_times)
        self._free_at = [0.0] * (roadmap.node_count + len(self._heads))

    def clock(self, robot: int) -> float:
        return self.steps[robot][-1][1]

    def do(self, robot: int, task: int) -> str:
        """Add the task to the robot's work; or else say what blocks it."""
        state: State = self.nodes[robot], frozenset(self.nodes) - {self.nodes[robot]}
        legs: list[list[int]] = []
        for stop in range(STOPS_A_TASK):
            leg = self._search(state, task, stop, False) or self._search(state, task, stop, True)
            if leg is None:
                return self._blocked(robot, task, stop, state, [e for edges in legs for e in edges])
            state, edges = leg
            legs.append(edges)
        for stop, edges in enumerate(legs):
            for edge in edges:
                self._drive(edge)
            _, time, _, node, _, done = self.steps[robot][-1]
            dwell = self._instance.costs.handling[task] if stop == TARGET else 0.0
            self.steps[robot].append((time, time + dwell, 0.0, node, -1, done + 1))
        self.routes[robot].append(task)
        return ""

    def _drive(self, edge: int) -> None:
        tail, head, element = self._tails[edge], self._heads[edge], self._node_count + edge
        robot = self.nodes.index(tail)
        begin = max(self.clock(robot), self._free_at[head], self._free_at[element])
        end = begin + self._drive_times(self._instance.speeds[robot])[edge]
        for left in (tail, *self._conflicts(tail), *self._conflicts(element)):
            self._free_at[left] = max(self._free_at[left], end)
        self.nodes[robot] = head
        self.steps[robot].append((begin, end, 0.0, head, edge, self.steps[robot][-1][5]))

    def _search(
        self, start: State, task: int, stop: int, single_moves: bool
    ) -> tuple[State, list[int]] | None:
        """The state with the robot at the stop, and the edges that are driven to get there."""
        goal = self._instance.stop_nodes[task, stop]
        away, way = self._guide(task, stop)
        hop = float(self._instance.graph.length.max(initial=1.0))
        reached: dict[State, tuple[State, list[int]]] = {start: (start, [])}
        queue = [(0.0, 0, start)]
        while queue and len(reached) < _MAX_STATES:
            _, _, state = heapq.heappop(queue)
            if state[0] == goal:
                edges, last = deque[int](), state
                while state != start:
                    state, taken = reached[state]
                    edges.extendleft(reversed(taken))
                return last, list(edges)
            for taken in self._moves(state, way(state[0]), single_moves):
                after = self._after(state, taken)
                if after and after not in reached and away[after[0]] < np.inf:
                    reached[after] = state, taken
                    blockers = len(after[1].intersection(way(after[0])))
                    rank = away[after[0]] + 3 * hop * blockers / (1 + blockers)
                    heapq.heappush(queue, (rank, len(reached), after))
        return None

    def _guide(self, task: int, stop: int) -> tuple[list[float], Callable[[int], dict[int, None]]]:
        """Each node's distance to the stop; and from a node, those in order that must be clear."""
        instance, heads = self._instance, self._heads
        away = instance.distances[instance.stop_goals[task, stop], :, SHORTEST].tolist()
        lengths = instance.speeds.min() * self._drive_times(instance.speeds.min())

        @cache
        def way(node: int) -> dict[int, None]:
            needed: dict[int, None] = {}
            while 0 < away[node] < np.inf and len(needed) < len(away):
                edge = min(self._edges(node), key=lambda each: lengths[each] + away[heads[each]])
                if away[heads[edge]] >= away[node]:
                    break
                node = heads[edge]
                near = self._conflicts(self._node_count + edge) | self._conflicts(node)
                needed |= dict.fromkeys([node, *sorted(near)])
            return needed

        return away, way

    def _moves(self, state: State, way: dict[int, None], single: bool) -> Iterator[list[int]]:
        node, others = state
        for edge in self._edges(node):
            head = self._heads[edge]
            yield [*(self._push(state, head, {}) if head in others else []), edge]
        for blocker in [each for each in way if each in others][:3]:
            yield self._push(state, blocker, way)
        for other in sorted(others) if single else ():
            yield from ([edge] for edge in self._edges(other))

    def _push(self, state: State, start: int, barred: dict[int, None]) -> list[int]:
        """Drives that clear `start`: all robots on the way to the nearest free node move up."""
        own, others = state
        came_by, queue = {start: -1, own: -1}, deque([start])
        while queue:
            node = queue.popleft()
            if node not in others and node not in barred:
                chain = []
                while node != start:
                    chain.append(came_by[node])
                    node = self._tails[chain[-1]]
                chain.reverse()
                starts = [index for index, edge in enumerate(chain) if self._tails[edge] in others]
                shares = [chain[first:last] for first, last in pairwise([*starts, len(chain)])]
                return [edge for share in reversed(shares) for edge in share]
            for edge in self._edges(node):
                head = self._heads[edge]
                near = self._conflicts(head) | self._conflicts(self._node_count + edge)
                if head not in came_by and own not in near and near & others <= {start}:
                    came_by[head] = edge
                    queue.append(head)
        return []

    def _after(self, state: State, edges: list[int]) -> State | None:
        """The state after the drives, if there is room for each."""
        own, standing = state[0], {state[0], *state[1]}
        for edge in edges:
            tail, head = self._tails[edge], self._heads[edge]
            standing.remove(tail)
            near = self._conflicts(head) | self._conflicts(self._node_count + edge)
            if head in standing or near & standing:
                return None
            standing.add(head)
            own = head if tail == own else own
        return own, frozenset(standing - {own})

    def _blocked(self, robot: int, task: int, stop: int, state: State, driven: list[int]) -> str:
        instance, nodes = self._instance, list(self.nodes)
        for edge in driven:
            nodes[nodes.index(self._tails[edge])] = self._heads[edge]
        robots, way = instance.problem.robots, self._guide(task, stop)[1](state[0])
        blocker = next((node for node in way if node in state[1]), None)
        return (
            f"robot {robots[robot].id!r} is blocked at {instance.place_of(state[0])} on its way "
            f"to {instance.place_of(instance.stop_nodes[task, stop])} for task "
            f"{instance.problem.tasks[task].id!r}: "
        ) + (
            "no lane leads there"
            if blocker is None
            else f"robot {robots[nodes.index(blocker)].id!r} at {instance.place_of(blocker)} "
            "cannot make way"
        )
