"""Small floors drawn as text, and the optimum on them by brute force."""

from itertools import count, product

import numpy as np

from opmatsp_allocator import Problem, Robot, Task, check_paths, solve
from opmatsp_allocator.travel.grid import OccupancyMap
from opmatsp_allocator.travel.lanes import Lane, LaneGraph, Node


def grid(*rows, resolution=1.0, **settings):
    """`#` is a wall. The first row is y = 0, and cells' centres are at whole multiples."""
    cells = np.array([[100 * (cell == "#") for cell in row] for row in rows])
    return OccupancyMap(cells, resolution, (-resolution / 2, -resolution / 2), **settings)


def lanes(points, *links, **settings):
    """`points` maps names to (x, y); a link is "ab" for a lane from a to b, or a `Lane`."""
    nodes = [Node(name, *point) for name, point in points.items()]
    edges = [link if isinstance(link, Lane) else Lane(link, *link) for link in links]
    return LaneGraph(nodes, edges, **settings)


def moves(floor, starts, *trips):
    """Robots r0, r1, ... and a move task t0, t1, ... for each (pod, destination)."""
    return Problem(
        [Robot(f"r{number}", start) for number, start in enumerate(starts)],
        [Task(f"t{number}", "move", a, destination=b) for number, (a, b) in enumerate(trips)],
        distance=floor,
    )


def planned(problem, solver="search", iterations=1000, **rules):
    """A checked plan with traffic, which a seed repeats."""
    plan = solve(problem, solver, traffic=True, iterations=iterations, **rules)
    checked = {name: rules[name] for name in rules.keys() & {"following", "robot_radius"}}
    assert check_paths(problem, plan, **checked) == []
    assert plan.lower_bound <= plan.makespan + 1e-9 or "objective" in rules
    return plan


def least_makespan(problem, following):
    """By breadth-first search over all robots' steps at once, for move tasks; None if no plan."""
    free = {(float(x), float(y)) for y, x in np.argwhere(problem.distance.free)}
    trips = [(task.pod, task.destination) for task in problem.tasks]
    waiting, done = -1, -2

    def handled(places, holders):
        """Every way to drop and lift pods on the spot. A task's holder is a robot, or as above."""
        found, stack = {holders}, [holders]
        while stack:
            holders = stack.pop()
            for (task, holder), (robot, place) in product(enumerate(holders), enumerate(places)):
                lifts = holder == waiting and robot not in holders and place == trips[task][0]
                if lifts or (holder == robot and place == trips[task][1]):
                    after = (*holders[:task], robot if lifts else done, *holders[task + 1 :])
                    stack += [after] * (after not in found)
                    found.add(after)
        return {(places, holders) for holders in found}

    def steps(places):
        around = [
            free & {(x, y), (x + 1, y), (x - 1, y), (x, y + 1), (x, y - 1)} for x, y in places
        ]
        for after in product(*around):
            driven = {(a, b) for a, b in zip(places, after, strict=True) if a != b}
            clash = any((b, a) in driven if following else b in places for a, b in driven)
            if len(set(after)) == len(after) and not clash:
                yield after

    layer = handled(tuple(robot.position for robot in problem.robots), (waiting,) * len(trips))
    seen = set(layer)
    for time in count():
        if not layer:
            return None
        if any(set(holders) == {done} for _, holders in layer):
            return time
        moved = {(after, holders) for places, holders in layer for after in steps(places)} - seen
        layer = {state for each in moved for state in handled(*each)} - seen
        seen |= layer
