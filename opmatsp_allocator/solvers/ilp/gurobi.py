"""The model on Gurobi, with subtours cut by lazy constraints."""

import math
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

import numpy as np

from opmatsp_allocator.errors import SolverError
from opmatsp_allocator.solvers.ilp.attempt import Attempt
from opmatsp_allocator.solvers.ilp.cuts import Cut, violated_cuts
from opmatsp_allocator.solvers.options import missing_extra

try:
    import gurobipy
    from gurobipy import GRB
except ImportError as error:
    raise missing_extra("the gurobi back end", "gurobi", "gurobipy", error) from error

TRIAL_SIZE = 2000
"""The most variables, and constraints, under the licence that comes with gurobipy."""
_WAY_OUT = 'install a full Gurobi licence, or use the back end "highs"'


@contextmanager
def _new_model() -> Iterator[gurobipy.Model]:
    """A model that prints nothing, not even the licence's banner."""
    try:
        with gurobipy.Env(params={"OutputFlag": 0}) as env, gurobipy.Model(env=env) as model:
            yield model
    except gurobipy.GurobiError as error:
        raise SolverError(f"Gurobi cannot run ({error}): {_WAY_OUT}") from error


@cache
def has_full_licence() -> bool:
    with _new_model() as model:
        model.addVars(TRIAL_SIZE + 1)
        try:
            model.optimize()
        except gurobipy.GurobiError as error:
            if error.errno != GRB.Error.SIZE_LIMIT_EXCEEDED:
                raise
            return False
    return True


def check_licence(variables: int) -> None:
    if not has_full_licence() and variables > TRIAL_SIZE:
        raise SolverError(
            f"this model has {variables:,} variables, and the Gurobi licence found here allows "
            f"{TRIAL_SIZE:,}: {_WAY_OUT}"
        )


def solve(attempt: Attempt) -> None:
    with _new_model() as model:
        session = _Session(model, attempt)
        while not attempt.is_over() and session.branch():
            pass


class _Session:
    def __init__(self, model: gurobipy.Model, attempt: Attempt) -> None:
        self._model, self._attempt = model, attempt
        ours = attempt.model
        kinds = np.array([GRB.BINARY] * (ours.size - 1) + [GRB.CONTINUOUS])
        variables = model.addMVar(ours.size, ub=ours.upper, obj=ours.cost, vtype=kinds)
        matrix, lower, upper = ours.rows
        model.addMConstr(matrix, variables, np.where(lower == upper, "=", "<"), upper)
        self._variables: list[Any] = variables.tolist()
        self._exclusions: list[Cut] = []
        model.Params.LazyConstraints = 1
        model.Params.PreCrush = 1
        model.Params.MIPGap = 0.0
        model.Params.MIPGapAbs = attempt.closing_gap
        model.Params.Threads = attempt.run.workers
        model.Params.Seed = attempt.run.seed % GRB.MAXINT

    def branch(self) -> bool:
        """Run branch and bound. Returns whether a better plan came up, which calls for more."""
        model, attempt = self._model, self._attempt
        for cut in self._exclusions:
            model.addLConstr(self._inequality(cut))
        self._exclusions = []
        model.reset()
        model.Params.Cutoff = attempt.cutoff
        model.Params.NodeLimit = attempt.budget.nodes
        model.Params.TimeLimit = attempt.run.seconds_left()
        model.optimize(self._called_back)
        attempt.budget.spend(model.NodeCount)
        if model.Status in (GRB.INFEASIBLE, GRB.INF_OR_UNBD, GRB.CUTOFF):
            attempt.note_bound(math.inf)
        elif model.Status in (GRB.OPTIMAL, GRB.NODE_LIMIT):
            attempt.note_bound(model.ObjBound)
        return bool(self._exclusions)

    def _called_back(self, model: gurobipy.Model, where: int) -> None:
        attempt = self._attempt
        if where == GRB.Callback.MIPSOL:
            better, cuts = attempt.note_solution(np.array(model.cbGetSolution(self._variables)))
            if better:
                # Gurobi keeps this plan to prune with, so it is excluded only from the next run.
                self._exclusions += cuts
            else:
                for cut in cuts:
                    model.cbLazy(self._inequality(cut))
        elif where == GRB.Callback.MIPNODE and self._has_root_relaxation():
            values = np.array(model.cbGetNodeRel(self._variables))
            for cut in violated_cuts(attempt.model, values, attempt.is_over):
                model.cbCut(self._inequality(cut))
        elif where == GRB.Callback.MIP:
            attempt.note_bound(model.cbGet(GRB.Callback.MIP_OBJBND))
        if attempt.is_over():
            model.terminate()

    def _has_root_relaxation(self) -> bool:
        return bool(
            self._model.cbGet(GRB.Callback.MIPNODE_NODCNT) == 0
            and self._model.cbGet(GRB.Callback.MIPNODE_STATUS) == GRB.OPTIMAL
        )

    def _inequality(self, cut: Cut) -> Any:
        variables = [self._variables[column] for column in cut.columns]
        return gurobipy.LinExpr(cut.coefficients.tolist(), variables) <= cut.limit
