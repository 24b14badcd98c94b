"""A solver's answer, in the user's ids."""

from dataclasses import dataclass, field


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Who does what in which order, what that costs, and how far from the best it can be."""

    routes: dict[str, list[str]]
    """Every robot's id, with its tasks' ids in order."""
    sum_of_cost: float
    """The sum of the robots' costs, the tasks' own costs included."""
    empty_travel: float
    """The distance driven without a pod."""
    makespan: float
    """The largest robot's cost."""
    objective: float
    lower_bound: float
    """No plan has a smaller objective than this."""
    optimal: bool
    """Whether it is proved that no plan has a smaller objective."""
    solver: str
    seconds: float
    robot_costs: dict[str, float] = field(repr=False)
    task_times: dict[str, tuple[float, float]] = field(repr=False)
    """For each task, when its robot reaches the pod and when it is done."""
    front: tuple["Plan", ...] = field(default=(), repr=False)
    """From a multi-objective run: the Pareto front, by rising sum-of-cost."""
    note: str = field(default="", repr=False)
    """Says so if the time limit was too short for a first plan, or for the solver to better it."""
    paths: dict[str, list[tuple[float, float, float]]] = field(default_factory=dict, repr=False)
    """With traffic: each robot's (time, x, y). It drives straight from each entry to the next, and
    stays at the last for ever. All costs and times then include the waits."""

    @property
    def gap(self) -> float:
        """The share of the objective that a better plan could save, at most."""
        return 1.0 - self.lower_bound / self.objective if self.objective > 0 else 0.0
