from opmatsp_allocator import Problem, Robot, Task
from opmatsp_allocator.model import Weights, costs_of
from opmatsp_allocator.solvers.incumbent import Incumbent


def test_rounding_does_not_decide_a_tie_of_the_makespan():
    tasks = [Task("x", cost=0), Task("y", cost=0)]
    travel = [[9, 0.2], [9, 9], [0.1, 0.3], [0.25, 9]]
    costs = costs_of(Problem([Robot("a"), Robot("b")], tasks, travel=travel))
    incumbent = Incumbent(costs, Weights(0.0, 1.0), [[1], [0]])
    assert incumbent.offer([[0, 1], []])
    assert incumbent.objective == 0.1 + 0.2 > 0.3
    assert not incumbent.offer([[1], [0]])
