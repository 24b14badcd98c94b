"""The paper's integer program with a robot index, on Gurobi or HiGHS.

The paper is Gao, Li, Xu and Lv, Applied Sciences 12, 4843, 2022. `model` has the matrices, `cuts`
the subtour constraints, and `attempt` the rules by which a back end's result counts as a proof.
"""

from contextlib import suppress
from dataclasses import replace

from opmatsp_allocator.errors import SolverError
from opmatsp_allocator.model import Costs, Weights, costs_of
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.ilp import highs
from opmatsp_allocator.solvers.ilp.model import variable_count
from opmatsp_allocator.solvers.ilp.proof import Backend, prove
from opmatsp_allocator.solvers.incumbent import Incumbent
from opmatsp_allocator.solvers.options import IlpBackend, IlpOptions, options_or_default
from opmatsp_allocator.solvers.search import Search

MAX_VARIABLES = 1_000_000
_STARTING_MOVES_PER_TASK = 1000
_STARTING_SHARE = 0.2


def solve(costs: Costs, run: Run) -> Outcome:
    variables = variable_count(costs)
    backend = choose_backend(options_or_default(run.options, IlpOptions).backend, variables)
    if variables > MAX_VARIABLES:
        raise SolverError(
            f"the ilp model of this problem has {variables:,} variables, and the limit is "
            f'{MAX_VARIABLES:,}: use the solver "auto"'
        )
    best = _starting_plan(costs, run)
    prove(costs, run, best, backend)
    return Outcome(best.routes, best.lower_bound)


def warm_up() -> None:
    """Load the kernels that make the starting plan, and look for a licence."""
    _starting_plan(costs_of(uniform_problem(2, 8)), Run(weights=Weights(0.0, 1.0)))
    choose_backend("auto", 0)


def choose_backend(name: IlpBackend, variables: int) -> Backend:
    """The back end of that name. Importing Gurobi's fails if the extra is missing."""
    if name == "gurobi":
        from opmatsp_allocator.solvers.ilp import gurobi

        gurobi.check_licence(variables)
        return gurobi.solve
    if name == "auto":
        with suppress(SolverError):
            from opmatsp_allocator.solvers.ilp import gurobi

            if gurobi.has_full_licence():
                return gurobi.solve
    return highs.solve


def _starting_plan(costs: Costs, run: Run) -> Incumbent:
    """A short search. The better the plan to beat, the fewer arcs and nodes the model needs."""
    short = replace(
        run.share(_STARTING_SHARE), iterations=_STARTING_MOVES_PER_TASK * costs.task_count
    )
    search = Search(costs, short)
    search.improve(short)
    return search.incumbent
