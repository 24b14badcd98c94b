"""Tables 4 and 5: the genetic algorithm, over repeats."""

from itertools import product
from statistics import fmean

from benchmarks.paper import published
from benchmarks.paper.boxes import draw_boxes
from benchmarks.paper.published import LARGE_SIZE, SMALL_SIZES
from benchmarks.paper.trials import OBJECTIVES, Effort, Size, Trial, run_all, value_of
from benchmarks.report import figure, heading, row, size_name, table
from opmatsp_allocator import Plan
from opmatsp_allocator.solvers.options import GA_TEMPLATES

_LONGER = 4  # The paper sets 20,000 generations against 5,000.


def table_4(effort: Effort) -> None:
    work = dict.fromkeys(GA_TEMPLATES, effort.generations) | {"search": effort.search_moves // 10}
    cases = list(product(SMALL_SIZES, OBJECTIVES))
    series = {
        (size, objective, method): _repeated(effort, size, method, objective, work[method])
        for (size, objective), method in product(cases, work)
    }
    proofs = {case: Trial(case[0], effort.seed, "auto", case[1]) for case in cases}
    plans = run_all([*proofs.values(), *(trial for each in series.values() for trial in each)])
    heading(
        "Table 4: the eight templates",
        f"{effort.repeats} runs of {effort.generations:,} generations, unseeded; `search` has "
        f"{work['search']:,} moves. A cell has the best and the mean gap, (plan - optimum) / plan, "
        "and the paper's mean gap in brackets, all in percent.",
    )
    for objective, title in OBJECTIVES.items():
        optima = {size: plans[proofs[size, objective]].lower_bound for size in SMALL_SIZES}
        values = {
            (size, method): _values(plans, series[size, objective, method])
            for size, method in product(SMALL_SIZES, work)
        }
        table(title, *map(size_name, SMALL_SIZES), "mean")
        row("optimum, by `auto`", *optima.values(), "")
        for method in work:
            gaps = [[100 * (1 - optima[s] / v) for v in values[s, method]] for s in SMALL_SIZES]
            theirs = published.TABLE_4_MEAN_GAPS_PERCENT[objective].get(method, ())
            cells = [f"{min(each):.1f} / {fmean(each):.1f}" for each in gaps]
            cells.append(f"{fmean(map(fmean, gaps)):.1f}")
            for index, gap in enumerate([*theirs, fmean(theirs)] if theirs else []):
                cells[index] += f" ({gap:.1f})"
            row(f"`{method}`", *cells)
        picture = effort.folder / f"paper-{objective}.png"
        draw_boxes(values, optima, title, picture)
        print(f"\n![Box plots of the {title}]({picture})")


def table_5(effort: Effort) -> None:
    short, long = effort.generations, _LONGER * effort.generations
    templates = ("ega", "nsga3")
    methods = [(name, age, False) for name in templates for age in (short, long)]
    methods += [(name, short, True) for name in templates]
    methods += [(solver, effort.search_moves, False) for solver in ("search", "auto")]
    series = {
        (method, objective): _repeated(effort, LARGE_SIZE, method[0], objective, *method[1:])
        for method, objective in product(methods, OBJECTIVES)
    }
    nearest = Trial(LARGE_SIZE, effort.seed, "nearest", "makespan")
    plans = run_all([nearest, *(trial for each in series.values() for trial in each)])
    values = {key: _values(plans, trials) for key, trials in series.items()}

    heading(
        f"Table 5: {size_name(LARGE_SIZE)}",
        f"{effort.repeats} runs each. A seeded population starts with the nearest rule's plan.",
    )
    columns = (f"{title}, {which}" for title in OBJECTIVES.values() for which in ("best", "mean"))
    table("method", "iterations", *columns)
    row("`nearest`", "", plans[nearest].sum_of_cost, "", plans[nearest].makespan, "")
    for method in methods:
        name, iterations, seeded = method
        cells = [summary(values[method, each]) for each in OBJECTIVES for summary in (min, fmean)]
        label = f"`{name}`" + ", seeded" * seeded
        row(label, f"{iterations:,}", *(figure(round(cell)) for cell in cells))
    bounds = [max(plans[t].lower_bound for t in series[methods[-1], each]) for each in OBJECTIVES]
    row("lower bound", "", bounds[0], "", bounds[1], "")

    table(f"mean gain from {short:,} to {long:,} generations (paper's)", *OBJECTIVES.values())
    for name in templates:
        gains = []
        for objective in OBJECTIVES:
            before, after = (fmean(values[(name, age, False), objective]) for age in (short, long))
            theirs = published.TABLE_5_MEAN_GAINS[objective][name]
            gains.append(f"{1 - after / before:.1%} ({theirs:.1%})")
        row(f"`{name}`", *gains)


def _repeated(
    effort: Effort, size: Size, method: str, objective: str, iterations: int, seeding: bool = False
) -> list[Trial]:
    return [
        Trial(size, effort.seed, method, objective, iterations, seed, seeding)
        for seed in range(effort.repeats)
    ]


def _values(plans: dict[Trial, Plan], trials: list[Trial]) -> list[float]:
    return [value_of(plans[trial], trial.objective) for trial in trials]
