"""The package's `solve`: the solvers' own, with traffic on request."""

from collections.abc import Callable
from typing import Any

from opmatsp_allocator import solvers
from opmatsp_allocator.errors import InputError
from opmatsp_allocator.model import Plan, Problem
from opmatsp_allocator.model.survey import Progress
from opmatsp_allocator.solvers.options import GaOptions, IlpOptions
from opmatsp_allocator.solvers.request import WarmStart


def solve(
    problem: Problem,
    solver: str = "auto",
    *,
    objective: str | None = None,
    weights: tuple[float, float] | None = None,
    time_limit: float | None = None,
    iterations: int | None = None,
    seed: int = 0,
    warm_start: WarmStart | None = None,
    interrupt: Callable[[], bool] | None = None,
    require_all_robots: bool = False,
    workers: int | None = None,
    options: IlpOptions | GaOptions | None = None,
    progress: Progress | None = None,
    traffic: bool = False,
    following: bool = False,
    robot_radius: float | None = None,
) -> Plan:
    """Allocate the problem's tasks to its robots.

    Parameters
    ----------
    solver
        `auto`, `exact`, `search`, `ilp`, `ga` or `nearest`.
    objective
        `makespan`, the default, with ties broken by sum-of-cost; or `soc`.
    weights
        Instead of `objective`: the weights of the sum-of-cost and of the makespan.
    time_limit
        In seconds, distances included; 1 unless `iterations` is given. A proof ends the run early.
        If it is too short for the solver to start, the plan's `note` says so.
    iterations
        A limit on work, with which a seed gives the same plan again.
    warm_start
        An earlier plan, or routes by id. What no longer fits is dropped and new tasks are put in.
        With `iterations=0`, that is the plan returned.
    interrupt
        Asked often, from any thread. Once it returns True, the best plan so far is returned.
    require_all_robots
        Give every robot a task, as the paper's model does.
    workers
        How many threads to use; by default one a core, up to 8.
    options
        Settings of `ilp` or `ga`.
    progress
        Until there is a first plan, it is told what is being worked out and the share that is done.
    traffic
        Also give each robot a timed path on which it meets no other. The solver's routes are then
        changed where robots delay each other, except those of `nearest`.
    following
        With traffic, let a robot enter a place as another leaves it. By default it waits until
        that one has reached its next place.
    robot_radius
        With traffic, robots' centres stay twice this apart. By default it is the map's, or 0.
    """
    settings: dict[str, Any] = {
        "objective": objective,
        "weights": weights,
        "time_limit": time_limit,
        "iterations": iterations,
        "seed": seed,
        "warm_start": warm_start,
        "interrupt": interrupt,
        "require_all_robots": require_all_robots,
        "workers": workers,
        "options": options,
        "progress": progress,
    }
    if not traffic:
        if following or robot_radius is not None:
            raise InputError(f"{'following' if following else 'robot_radius'} needs traffic=True")
        return solvers.solve(problem, solver, **settings)
    # Imported here, so that a plan without traffic does not wait for it.
    from opmatsp_allocator.traffic.timed_plan import solve_with_traffic

    return solve_with_traffic(problem, solver, settings, bool(following), robot_radius)
