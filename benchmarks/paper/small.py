"""Tables 1 and 2: the integer program on small problems."""

from itertools import product
from statistics import fmean

from benchmarks.paper import published
from benchmarks.paper.published import SMALL_SIZES
from benchmarks.paper.trials import OBJECTIVES, Effort, Trial, problem_of, run_all
from benchmarks.report import duration, figure, heading, row, size_name, table
from opmatsp_allocator import Plan, Problem, SolverError, solve, warm_up
from opmatsp_allocator.solvers.options import IlpOptions

_MEASURES = (("sum_of_cost", "soc"), ("empty_travel", "soc"), ("makespan", "makespan"))
_LEAST_CLAIMED_GAIN = 0.3


def table_1(effort: Effort) -> None:
    heading(
        "Table 1: time to a proof",
        f"One run each, stopped after {effort.ilp_seconds:g} s. A makespan's time includes "
        "breaking its ties. The paper's times are from its own problems and machine.",
    )
    table("problem", "objective", "paper, Gurobi", "`ilp`, Gurobi", "`ilp`, HiGHS", "`auto`")
    solvers = [("ilp", IlpOptions(backend=name)) for name in ("gurobi", "highs")]
    for objective, (index, size) in product(OBJECTIVES, enumerate(SMALL_SIZES)):
        times = [
            _time_to_proof(problem_of(size, effort.seed), solver, options, objective, effort)
            for solver, options in [*solvers, ("auto", None)]
        ]
        theirs = published.TABLE_1_SECONDS[objective][index]
        row(size_name(size), OBJECTIVES[objective], theirs, *times)


def _time_to_proof(
    problem: Problem, solver: str, options: IlpOptions | None, objective: str, effort: Effort
) -> str:
    warm_up(solver)
    try:
        plan = solve(
            problem,
            solver,
            objective=objective,
            time_limit=effort.ilp_seconds,
            require_all_robots=True,
            options=options,
        )
    except SolverError as error:
        if "licence" not in str(error):
            raise
        return "beyond the licence"
    return duration(plan.seconds) if plan.optimal else f"no proof, gap {plan.gap:.1%}"


def table_2(effort: Effort) -> None:
    seeds = range(effort.seed, effort.seed + effort.problems)
    cases = list(product(SMALL_SIZES, OBJECTIVES))
    plans = run_all(
        [Trial(size, effort.seed, "ilp", objective, effort.ilp_nodes) for size, objective in cases]
        + [
            Trial(size, seed, solver, objective)
            for (size, objective), seed, solver in product(cases, seeds, ("nearest", "auto"))
        ]
    )
    heading(
        "Table 2: the nearest rule against the optimum",
        f"`ilp` has a node limit of {effort.ilp_nodes}; a star marks a plan without a proof. "
        "The gain is (nearest - optimum) / nearest. The last two columns cover "
        f"{effort.problems} problems of each size, each solved by `auto`.",
    )
    spread = ("mean gain (range)", f"gains of {_LEAST_CLAIMED_GAIN:.0%} or more")
    table("problem", "measure", "nearest", "`ilp`", "`auto`", "gain", "paper's gain", *spread)
    for (measure, objective), (index, size) in product(_MEASURES, enumerate(SMALL_SIZES)):
        nearest, best = (
            [plans[Trial(size, seed, solver, objective)] for seed in seeds]
            for solver in ("nearest", "auto")
        )
        gains = [
            1 - getattr(after, measure) / getattr(before, measure)
            for before, after in zip(nearest, best, strict=True)
        ]
        theirs = published.TABLE_2_GAINS[objective][index]
        row(
            size_name(size),
            measure.replace("_", " "),
            getattr(nearest[0], measure),
            _starred(plans[Trial(size, effort.seed, "ilp", objective, effort.ilp_nodes)], measure),
            _starred(best[0], measure),
            f"{gains[0]:.1%}",
            "" if measure == "empty_travel" else f"{theirs:.1%}",
            f"{fmean(gains):.1%} ({min(gains):.0%} to {max(gains):.0%})",
            f"{sum(gain >= _LEAST_CLAIMED_GAIN for gain in gains)} of {len(gains)}",
        )


def _starred(plan: Plan, measure: str) -> str:
    return figure(getattr(plan, measure)) + ("" if plan.optimal else "\\*")
