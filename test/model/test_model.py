import math

import numpy as np
import pytest

from opmatsp_allocator import InfeasibleError, InputError, Problem, Robot, SolverError, Task
from opmatsp_allocator.model import Weights, costs_of, score

PICK = Task("pick", "pick", (4, 5), station=(0, 8))
REPLENISH = Task("replenish", "replenish", (6, 1), station=(0, 2))
MOVE = Task("move", "move", (9, 3), destination=(12, 7))


def test_a_pick_returns_to_its_pod_and_a_move_ends_at_its_destination():
    costs = costs_of(Problem([Robot("a", (1, 2)), Robot("b", (0, 0))], [PICK, REPLENISH, MOVE]))
    scored = score(costs, [[0, 2, 1], []])
    assert scored.empty_travel == 6 + 7 + 12
    assert scored.sum_of_cost == scored.makespan == 25 + 14 + 7 + 14
    assert scored.starts.tolist() == [6, 46, 27]
    assert scored.ends.tolist() == [20, 60, 34]
    assert scored.objective(Weights(0.5, 2)) == 150


def test_speed_scales_driving_but_not_handling_or_earlier_work():
    task = Task("t", "move", (4, 0), destination=(10, 0), handling_time=7)
    robots = [Robot("fast", (0, 0), speed=2, ready_at=1), Robot("busy", (0, 0), ready_at=30)]
    scored = score(costs_of(Problem(robots, [task])), [[0], []])
    assert scored.robot_costs.tolist() == [1 + 5 + 7, 30]
    assert (scored.sum_of_cost, scored.makespan, scored.empty_travel) == (43, 30, 4)


def test_a_matrix_has_the_tasks_rows_first_and_its_diagonal_is_ignored():
    tasks = [Task("x", cost=1), Task("y", cost=2)]
    travel = [[math.inf, 10], [20, -1], [300, 400]]
    costs = costs_of(Problem([Robot("r")], tasks, travel=travel))
    assert score(costs, [[0, 1]]).makespan == 313
    assert score(costs, [[1, 0]]).makespan == 423


@pytest.mark.parametrize("routes", [[[0], []], [[0, 1], [1]], [[0, 1]], [[1], [0]]])
def test_scoring_refuses_a_lost_repeated_or_forbidden_task(routes):
    robots = [Robot("a", (0, 0)), Robot("b", (0, 0))]
    costs = costs_of(Problem(robots, [PICK, MOVE], forbidden=[("b", "pick")]))
    with pytest.raises(SolverError):
        score(costs, routes)


def test_a_task_goes_only_to_robots_with_its_capability():
    heavy = Task("h", "move", (0, 0), destination=(1, 1), capability="heavy")
    robots = [Robot("a", (0, 0)), Robot("b", (0, 0), capabilities=["heavy"])]
    assert costs_of(Problem(robots, [heavy, PICK])).allowed.tolist() == [[0, 1], [1, 1]]
    with pytest.raises(InfeasibleError, match="task 'h': no robot has the capability 'heavy'"):
        costs_of(Problem(robots[:1], [heavy, PICK]))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: Robot(7, (0, 0)), "id must be non-empty text"),
        (lambda: Robot("r", (0, math.nan)), "robot 'r': position y"),
        (lambda: Robot("r", (0, 0, 0)), "must be a pair"),
        (lambda: Robot("r", (0, 0), speed=0), "speed"),
        (lambda: Robot("r", (0, 0), capabilities="heavy"), "list of names"),
        (lambda: Task("t", "fetch", (0, 0)), "kind must be"),
        (lambda: Task("t", "pick", (0, 0)), "a pick task needs a station"),
        (lambda: Task("t", "pick", (0, 0), station=(1, 1), destination=(2, 2)), "no destination"),
        (lambda: Task("t", cost=-1), "cost must be between"),
        (lambda: Problem([], [PICK, PICK]), "task id 'pick' is used 2 times"),
        (lambda: Problem([Robot("r")], [PICK]), "robot 'r' needs a position"),
        (lambda: Problem([], [PICK], forbidden=[("r", "pick")]), "there is no robot 'r'"),
        (lambda: Problem([Robot("r")], [PICK], travel=np.ones((2, 1))), "give a cost"),
        (lambda: Problem([Robot("r")], [Task("t", cost=1)], travel=[[1]]), "needs 2 rows"),
        (lambda: Problem([Robot("r")], [Task("t", cost=1)], travel=[[0], [-1]]), "from 'r' to 't'"),
    ],
)
def test_bad_input_is_refused_by_its_cause(make, cause):
    with pytest.raises(InputError, match=cause):
        make()
