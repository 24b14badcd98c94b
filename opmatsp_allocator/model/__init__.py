"""Robots, tasks, their costs, and plans."""

from opmatsp_allocator.model.costs import Costs, Legs, Routes
from opmatsp_allocator.model.entities import Point, Robot, Task, TaskKind
from opmatsp_allocator.model.plan import Plan
from opmatsp_allocator.model.problem import Problem, costs_of, own_costs_of
from opmatsp_allocator.model.scoring import Score, Weights, score

__all__ = [
    "Costs",
    "Legs",
    "Plan",
    "Point",
    "Problem",
    "Robot",
    "Routes",
    "Score",
    "Task",
    "TaskKind",
    "Weights",
    "costs_of",
    "own_costs_of",
    "score",
]
