"""The paper's multi-chromosome genetic algorithm, on geatpy.

The paper is Gao, Li, Xu and Lv, Applied Sciences 12, 4843, 2022. `genome` has the encoding, and
`evolution` runs the templates.
"""

import numpy as np

from opmatsp_allocator.model import Costs, Weights, costs_of, score
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.bounds import quick_bound
from opmatsp_allocator.solvers.contract import Outcome, Run, nondominated
from opmatsp_allocator.solvers.ga.evolution import TEMPLATES, evolve
from opmatsp_allocator.solvers.ga.genome import Encoding
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.solvers.options import GaOptions, options_or_default


def solve(costs: Costs, run: Run) -> Outcome:
    options = options_or_default(run.options, GaOptions)
    bound = quick_bound(costs, run.weights)
    constructed = nearest_routes(costs, run.require_all_robots)
    encoding = Encoding(
        costs, [route[0] for route in constructed] if run.require_all_robots else []
    )
    seeds = [] if run.start is None else [encoding.encode(run.start)]
    if options.seeding:
        seeds.append(encoding.encode(constructed))

    # Not every template keeps its elite, so the seeds compete once more.
    genomes = [*evolve(encoding, seeds, options, run), *seeds] or [encoding.encode(constructed)]
    measured = zip(genomes, encoding.measure(np.array(genomes)).tolist(), strict=True)
    front = [encoding.decode(genome) for genome, _ in nondominated(measured, lambda pair: pair[1])]
    best = min(front, key=lambda routes: score(costs, routes).rank(run.weights))
    return Outcome(best, bound, front if TEMPLATES[options.template].multi_objective else [])


def warm_up() -> None:
    """Load the compiled fitness function."""
    solve(costs_of(uniform_problem(2, 4)), Run(weights=Weights(0.0, 1.0), iterations=2))
