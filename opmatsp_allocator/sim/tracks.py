"""Where robots were when, and what they did: of a simulation, or of a plan."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from opmatsp_allocator.errors import InputError
from opmatsp_allocator.fleet.agent import Action, Step
from opmatsp_allocator.model import Plan, Problem, Robot, Task
from opmatsp_allocator.sim.body import Body
from opmatsp_allocator.sim.robot import SimulatedRobot
from opmatsp_allocator.travel import Distance
from opmatsp_allocator.travel.distance import Floats

Row = tuple[float, float, float]
Span = tuple[float, float]

# Shorter stands are rounding.
_MIN_WAIT = 1e-6


class Carry(NamedTuple):
    """A task, from the start of its lift to the end of its lowering."""

    task: str
    start: float
    end: float


class Track:
    """One robot's history.

    `path` has rows of time, x and y. The robot drives straight from each to the next, and stays at
    the last. In the `bound` spans it has somewhere to go, so that to stand is to wait. They are in
    order and apart; by default they are the whole path.
    """

    def __init__(
        self, path: ArrayLike, carries: Sequence[Carry] = (), bound: Sequence[Span] | None = None
    ) -> None:
        try:
            rows = np.array(path, np.float64)
        except (TypeError, ValueError):
            rows = np.empty(0)
        if rows.shape[1:] != (3,) or not len(rows) or not np.isfinite(rows).all():
            raise InputError("a path needs rows of three finite numbers: time, x and y")
        if (np.diff(rows[:, 0]) < 0).any():
            raise InputError("the times of a path must not fall")
        self.path: Floats = rows
        self.carries = tuple(carries)
        self._bound = [rows[[0, -1], 0]] if bound is None else bound

    def at(self, times: ArrayLike) -> Floats:
        """A row of x and y for each time."""
        known, moments = self.path[:, 0], np.asarray(times, np.float64)
        return np.column_stack([np.interp(moments, known, self.path[:, axis]) for axis in (1, 2)])

    def between(self, start: float, end: float) -> Floats:
        """The bends of the way that it drives in this time, ends included."""
        times = self.path[:, 0]
        return np.vstack(
            [self.at(start), self.path[(start < times) & (times < end), 1:], self.at(end)]
        )

    def stands(self) -> Floats:
        """A row of start and end for each time that it stands, before its path ends."""
        still = (np.diff(self.path[:, 1:], axis=0) == 0).all(axis=1)
        changes = np.flatnonzero(np.diff(still, prepend=False, append=False))
        return self.path[changes, 0].reshape(-1, 2)

    def waits(self) -> Floats:
        """A row of start and end for each time that it stands though it has somewhere to go."""
        stands, waits = self.stands(), [np.empty((0, 2))]
        for start, end in self._bound:
            first, last = stands[:, 1].searchsorted(start), stands[:, 0].searchsorted(end)
            waits.append(stands[first:last].clip(start, end))
        spans = np.vstack(waits)
        return spans[spans[:, 1] - spans[:, 0] > _MIN_WAIT]


def tracks_of(problem: Problem, plan: Plan) -> dict[str, Track]:
    """Along the plan's paths, if it was made with traffic, and else along shortest ways."""
    task_of, tracks = {task.id: task for task in problem.tasks}, {}
    for robot in problem.robots:
        tasks = [task_of[name] for name in plan.routes[robot.id]]
        carries = [Carry(task.id, *plan.task_times[task.id]) for task in tasks]
        if not plan.paths:
            tracks[robot.id] = Track(_shortest_ways(robot, tasks, problem.distance), carries, ())
            continue
        path = plan.paths[robot.id]
        plain = Track([*path, (max(plan.makespan, path[-1][0]), *path[-1][1:])])
        marks = [robot.ready_at]
        for task, carry in zip(tasks, carries, strict=True):
            marks += _handling(plain, task, carry) if task.handling_time else ()
        marks.append(carries[-1].end if carries else robot.ready_at)
        tracks[robot.id] = Track(plain.path, carries, [*zip(marks[::2], marks[1::2], strict=True)])
    return tracks


def _shortest_ways(robot: Robot, tasks: Sequence[Task], distance: Distance) -> list[Row]:
    assert robot.position
    body, now = Body(robot.position, robot.speed, distance), robot.ready_at
    path = [(0.0, *robot.position)]
    for task in tasks:
        for place, dwell in ((task.pod, 0.0), (task.target, task.handling_time), (task.end, 0.0)):
            assert place
            if place != body.position:
                body.drive(place, now)
                path += [(now, *path[-1][1:]), *body.timed_way()]
                now = body.arrives_at or now
                body.advance(now)
            now += dwell
    return [*path, (now, *path[-1][1:])] if tasks else path


def _handling(track: Track, task: Task, carry: Carry) -> Span:
    """A plan does not say when it is. It is in the stand, long enough, nearest to the target."""
    stands = track.stands().clip(carry.start, carry.end)
    enough = np.diff(stands)[:, 0] >= task.handling_time - _MIN_WAIT
    if task.kind == "move" or not enough.any():
        return carry.end - task.handling_time, carry.end
    starts = stands[enough, 0]
    start = float(starts[np.hypot(*(track.at(starts) - np.array(task.target)).T).argmin()])
    return start, start + task.handling_time


@dataclass
class _Log:
    robot: SimulatedRobot
    path: list[Row]
    step: Step | None = None
    carries: list[Carry] = field(default_factory=list)
    bound: list[Span] = field(default_factory=list)


class Recorder:
    """Give one to `simulate`, and then ask for its `tracks`, even if the run has failed."""

    def __init__(self) -> None:
        self._logs: dict[str, _Log] = {}
        self._now = 0.0

    def begin(self, robots: Mapping[str, SimulatedRobot], now: float) -> None:
        self._logs = {name: _Log(it, [(now, *it.position)]) for name, it in robots.items()}
        self._now = now

    def see(self, name: str, now: float) -> None:
        """The robot has been polled, which is when its step can change."""
        log, self._now = self._logs[name], now
        ended, step = log.step, log.robot.step
        if step is ended:
            return
        log.step = step
        if ended and ended.action is Action.DRIVE:
            log.bound[-1] = log.bound[-1][0], now
        if ended and ended.action is Action.LOWER:
            log.carries[-1] = log.carries[-1]._replace(end=now)
        if step and step.action is Action.LIFT and step.task:
            log.carries.append(Carry(step.task.id, now, np.inf))
        _end_at(log.path, now)
        if step and step.action is Action.DRIVE:
            log.bound.append((now, np.inf))
            if not hasattr(log.robot.body, "path"):
                log.path += log.robot.body.timed_way()

    def tracks(self) -> dict[str, Track]:
        tracks = {}
        for name, log in self._logs.items():
            # Under traffic control a body also drives between steps, and keeps its own path.
            path = [log.path[0], *getattr(log.robot.body, "path", log.path)[1:]]
            _end_at(path, self._now)
            tracks[name] = Track(path, log.carries, log.bound)
        return tracks


def _end_at(path: list[Row], now: float) -> None:
    """Cut a drive short, or add the stand since the last one."""
    ahead = None
    while path[-1][0] > now:
        ahead = path.pop()
    time, x, y = path[-1]
    if time < now:
        until, next_x, next_y = ahead or (now, x, y)
        share = (now - time) / (until - time)
        path.append((now, x + share * (next_x - x), y + share * (next_y - y)))
