"""Unrolls one plan from start to end, improving its next stretch before each step forward.

Planning a window at a time follows Li et al., "Lifelong Multi-Agent Path Finding in Large-Scale
Warehouses", AAAI 2021. Time that is saved in the window shifts no later path, as there is none yet.
The objective is a soft maximum of the robots' expected finishes, which hardens towards the end.
"""

import math
import time

import numpy as np

from opmatsp_allocator.model import Routes
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.kernels import Ints
from opmatsp_allocator.traffic.distances import SHORTEST
from opmatsp_allocator.traffic.exchange import improve
from opmatsp_allocator.traffic.extension import extend
from opmatsp_allocator.traffic.instance import Instance, Timetable
from opmatsp_allocator.traffic.replanning import new_group
from opmatsp_allocator.traffic.reservations import STEP, Records, new_reservations
from opmatsp_allocator.traffic.schedule import DIALS, POD, ROBOT, STOPS_A_TASK, Schedule, refresh
from opmatsp_allocator.traffic.sipp import STOP, new_workspace

# In the time of a usual task. Tolls fade, and the search slows down, over the plan's last stretch.
_WINDOW, _STRIDE, _LOOKBACK, _SLACK, _FADING = 0.6, 0.1, 0.5, 0.15, 2.0
_LAST_EFFORT = 2.5
# In the time of a usual edge; `_SOFTNESS` is a share of the time that is left.
_HEAT, _LAST_SOFTNESS, _SOFTNESS = 0.2, 1.5, 0.25
_EXCHANGES, _GROUP = 20, 4
_GREED, _FIRST_GREED = 1.01, 1.1
_INFLATION = 1.05
_LINEAR = 0.1
_NEARBY_TASKS = 48
_WORK_A_CALL = 30_000
_MAX_SETBACKS = 6


class Rollout:
    """`reallocate` lets tasks change robots. The search goes on from `paths` if they are given."""

    def __init__(
        self,
        instance: Instance,
        run: Run,
        stream: int,
        routes: Routes,
        reallocate: bool,
        paths: list[Records] | None = None,
    ) -> None:
        self._instance, self._run = instance, run
        self.plan = _new_schedule(instance, run, stream, routes, paths)
        self._group = new_group(self.plan)
        self._dials = self.plan.dials[0]
        self._dials["exchanges"] = _EXCHANGES if reallocate else 0
        self._dials["tick"] = instance.hop_time
        self._window = self._whole_ticks(_WINDOW * instance.task_time)
        self._stride = self._whole_ticks(_STRIDE * instance.task_time)
        self._toll_weight, self._slack = 1.0, _SLACK
        self._nearby: Ints = np.zeros((1, 1), np.int32)
        self._listed = math.inf
        self._measured = 1.0, 0.0
        """So far, for each metre of the planned tasks: their time, in metres, and their tolls."""
        self.overhead = 0.0
        """The seconds spent on anything but improving, which any rollout needs."""
        self._reload()

    @property
    def work(self) -> int:
        return int(self.plan.space.work[0])

    def vary(self, random: np.random.Generator) -> None:
        """Trust the tolls less and try bolder exchanges, as suits a few robots on a small floor."""
        self._toll_weight = max(0.0, random.uniform(-1, 1))
        self._slack = _SLACK * 2 ** random.uniform(0, 4)

    def unroll(self, work: float, deadline: float, must_end: bool) -> Timetable | None:
        """Spread about so much work, or the time to the deadline, over the plan.

        Returns None if a robot stays shut in, or meets a setback late and `must_end` is not set.
        """
        dials, work = self._dials, self.work + work
        setbacks, furthest, overhead, rounds = 0, -1, 0.0, 0
        dials["greed"] = _GREED if work > self.work else _FIRST_GREED
        while True:
            began = time.perf_counter()
            made = self._stops_made()
            if made > furthest:
                furthest, setbacks, patience = made, 0, self._patience()
            ending = made == STOPS_A_TASK * len(self.plan.owner)
            following = dials["now"] if ending else self._next_moment(rounds)
            dials["horizon"] = math.inf if ending else following + self._window * 2**setbacks
            if dials["now"] > patience or not self._extend():
                setbacks += 1
                if setbacks > _MAX_SETBACKS or (self._run.should_stop() and not must_end):
                    return None
                self._rewind(dials["now"] - self._window * 2**setbacks)
                patience = self._patience()
                continue
            if ending:
                return self._timetable()
            dials["now"] = following
            self._steer()
            rounds += 1
            self.overhead += time.perf_counter() - began
            overhead += (time.perf_counter() - began - overhead) / min(rounds, 20)
            left = max(self.plan.robots["finish"].max() - following, 0.0) / self._stride
            last = _FADING * self._instance.task_time / self._stride
            share = 1 / (left + 1 if left < last else left + 1 + (_LAST_EFFORT - 1) * last)
            spare = deadline - time.perf_counter() - 1.3 * overhead * (left + 3)
            self._improve(share * (work - self.work), time.perf_counter() + share * spare)

    def _improve(self, work: float, deadline: float) -> None:
        enough = self.work + work
        while self.work < enough and time.perf_counter() < deadline and not self._run.interrupt():
            self._list_nearby_tasks()
            self._level()
            work = int(min(_WORK_A_CALL, enough - self.work)) + 1
            improve(self.plan, self._group, self._nearby, work)
            self._make_room()

    def _extend(self) -> bool:
        limit = 50 * len(self.plan.space.labels) + 20_000 * len(self.plan.robots)
        while not extend(self.plan, self._group, limit):
            if not self._make_room():
                return False
        return True

    def _stops_made(self) -> int:
        robots = self.plan.robots
        return int(self.plan.paths["done"][np.arange(len(robots)), robots["live"]].sum())

    def _patience(self) -> float:
        """By when another stop must have been made, or else the robots only dodge each other."""
        start = max(self._dials["now"], self._instance.costs.ready.max())
        return float(start + 4 * (self._instance.longest_leg + self._window))

    def _whole_ticks(self, seconds: float) -> float:
        return self._instance.hop_time * max(1, round(seconds / self._instance.hop_time))

    def _next_moment(self, rounds: int) -> float:
        """A stride on; or further, while no robot with work starts or ends a step."""
        now, robots = self._dials["now"], self.plan.robots
        if not rounds:
            return float(now)
        rows = np.arange(len(robots))
        busy = self.plan.paths["done"][rows, robots["live"]] < STOPS_A_TASK * robots["tasks"]
        coming = self.plan.paths["end"][rows, np.minimum(robots["live"] + 1, robots["steps"] - 1)]
        return max(now + self._stride, self._whole_ticks(coming[busy].min() - self._window))

    def _steer(self) -> None:
        """Set the dials for the time that is left."""
        dials, robots, instance = self._dials, self.plan.robots, self._instance
        working = robots["tasks"] > 0
        left = max(robots["finish"][working].mean() - dials["now"], 0.0)
        dials["softness"] = _LAST_SOFTNESS * instance.hop_time + _SOFTNESS * left
        dials["toll_weight"] = self._toll_weight * min(1.0, left / (_FADING * instance.task_time))
        dials["inflation"] = self._inflation(left)
        dials["heat"] = _HEAT * instance.hop_time
        dials["lookback"] = _LOOKBACK * instance.task_time
        dials["slack"] = self._slack * instance.task_time
        dials["group"] = _GROUP
        for_sum, for_makespan = self._run.weights
        share = for_sum * len(robots) / (for_sum * len(robots) + for_makespan)
        dials["linear"] = max(share, _LINEAR)
        refresh(self.plan, True)
        self._level()

    def _inflation(self, left: float) -> float:
        """What the planned tasks cost, over their estimate. Too little would put off long tasks."""
        plan, instance, weight = self.plan, self._instance, self._dials["toll_weight"]
        robots = np.flatnonzero(plan.robots["planned"] < plan.robots["tasks"])
        states = plan.robots[robots]
        last, planned = plan.paths[robots, states["steps"] - 1], (robots, states["planned"])
        tolls = last["toll"].sum()
        length = plan.lengths[planned].sum() - self._toll_weight * tolls
        if left > _FADING * instance.task_time and length > 0:
            driving = last["end"] - instance.costs.ready[robots] - plan.dwells[planned]
            self._measured = (driving / states["pace"]).sum() / length, tolls / length
        taken, tolls = self._measured
        return float(np.clip(_INFLATION * (taken + weight * tolls) / (1 + weight * tolls), 1, 2))

    def _level(self) -> None:
        """Make the robots' mean urgency 1."""
        finishes, softness = self.plan.robots["finish"], self._dials["softness"]
        latest = finishes.max()
        spread = np.exp((finishes - latest) / softness).mean()
        self._dials["level"] = latest + softness * math.log(spread)

    def _list_nearby_tasks(self) -> None:
        """For each goal, and then each start, the open tasks with the nearest pods."""
        plan, instance = self.plan, self._instance
        if not self._dials["exchanges"]:
            return
        done = plan.paths["done"][plan.owner, plan.robots["live"][plan.owner]]
        tasks = np.flatnonzero(STOPS_A_TASK * plan.position >= done)
        if not 0 < len(tasks) < 0.7 * self._listed:
            return
        self._listed = len(tasks)
        nodes = np.append(instance.goals, instance.starts)
        away = plan.distances[plan.stop_goals[tasks, POD], nodes[:, None], SHORTEST]
        count = min(_NEARBY_TASKS, len(tasks))
        nearest = np.argpartition(away, count - 1, axis=1)[:, :count]
        order = np.argsort(np.take_along_axis(away, nearest, axis=1), axis=1)
        self._nearby = np.ascontiguousarray(tasks[np.take_along_axis(nearest, order, 1)], np.int32)

    def _make_room(self) -> bool:
        """Enlarge what has run full, and say whether anything had."""
        plan = self.plan
        if short := bool(self._dials["out_of_room"]):
            self._dials["out_of_room"] = 0
            self.plan = plan._replace(paths=np.hstack([plan.paths, np.zeros_like(plan.paths)]))
            self._group = new_group(self.plan)
        if full := bool(plan.table.overflow[0]):
            self._reload()
        return short or full

    def _rewind(self, moment: float) -> None:
        self._dials["now"], self._listed = max(0.0, moment), math.inf
        self._reload()

    def _reload(self) -> None:
        """Write all paths into a new table that is large enough."""
        while True:
            table = self.plan.table
            capacity = table.holds.shape[1]
            capacity = 2 * capacity + 1 if table.overflow[0] else capacity
            self.plan = self.plan._replace(table=new_reservations(self.plan.graph, capacity))
            refresh(self.plan, False)
            if not self.plan.table.overflow[0]:
                return

    def _timetable(self) -> Timetable:
        plan = self.plan
        return Timetable(
            [
                route[:n].tolist()
                for route, n in zip(plan.routes, plan.robots["tasks"], strict=True)
            ],
            [path[:n].copy() for path, n in zip(plan.paths, plan.robots["steps"], strict=True)],
        )


def _new_schedule(
    instance: Instance, run: Run, stream: int, routes: Routes, paths: list[Records] | None
) -> Schedule:
    costs, graph = instance.costs, instance.graph
    n, m = costs.task_count, costs.robot_count
    width = min(n, 2 * max(map(len, routes)) + 8)
    plan = Schedule(
        graph=graph,
        table=new_reservations(graph),
        distances=instance.distances,
        space=new_workspace(graph, run.seed, stream),
        stop_nodes=instance.stop_nodes,
        stop_goals=instance.stop_goals,
        handling=costs.handling,
        allowed=costs.allowed,
        robots=np.zeros(m, ROBOT),
        routes=np.zeros((m, width), np.int32),
        paths=np.zeros((m, 256 + max(map(len, paths or ()), default=0)), STEP),
        lengths=np.zeros((m, width + 1)),
        dwells=np.zeros((m, width + 1)),
        owner=np.zeros(n, np.int32),
        position=np.zeros(n, np.int32),
        dials=np.zeros(1, DIALS),
        stops=np.zeros(STOPS_A_TASK * width, STOP),
    )
    for name in ("inflation", "greed", "softness", "toll_weight", "linear"):
        plan.dials[name] = 1.0
    plan.dials["require_all_robots"] = run.require_all_robots
    plan.dials["restricted"] = not costs.unrestricted
    robots, first = plan.robots, plan.paths[:, 0]
    robots["pace"], robots["tasks"], robots["steps"] = 1 / instance.speeds, [*map(len, routes)], 1
    robots["until"] = costs.ready + robots["pace"] * graph.exit_length[instance.starts]
    first["node"], first["edge"], first["end"] = instance.starts, -1, costs.ready
    for robot, route in enumerate(routes):
        plan.routes[robot, : len(route)] = route
    for robot, path in enumerate(paths or []):
        plan.paths[robot, : len(path)] = path
        state = robots[robot]
        state["steps"], state["planned"], state["until"] = len(path), state["tasks"], math.inf
    return plan
