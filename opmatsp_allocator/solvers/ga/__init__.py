"""The paper's multi-chromosome genetic algorithm, on geatpy."""

import numpy as np

from opmatsp_allocator.model import Costs, Weights, costs_of, score
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers.bounds import quick_bound
from opmatsp_allocator.solvers.contract import Outcome, Run
from opmatsp_allocator.solvers.ga.evolution import TEMPLATES, evolve
from opmatsp_allocator.solvers.ga.genome import Coding, Genes
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.solvers.options import GaOptions, options_or_default


def solve(costs: Costs, run: Run) -> Outcome:
    options = options_or_default(run.options, GaOptions)
    bound = quick_bound(costs, run.weights)
    constructed = nearest_routes(costs, run.require_all_robots)
    coding = Coding(costs, [route[0] for route in constructed] if run.require_all_robots else [])
    seeds = [] if run.start is None else [coding.encode(run.start)]
    if options.seeding:
        seeds.append(coding.encode(constructed))

    # Not every template keeps its elite, so the seeds compete once more.
    genomes = [*evolve(coding, seeds, options, run), *seeds] or [coding.encode(constructed)]
    front = [coding.decode(genome) for genome in _undominated(coding, np.array(genomes))]
    best = min(front, key=lambda routes: score(costs, routes).rank(run.weights))
    return Outcome(best, bound, front if TEMPLATES[options.template].multi_objective else [])


def warm_up() -> None:
    """Load the compiled fitness function."""
    solve(costs_of(uniform_problem(2, 4)), Run(weights=Weights(0.0, 1.0), iterations=2))


def _undominated(coding: Coding, genomes: Genes) -> Genes:
    """One genome for each point of the Pareto front, by rising sum-of-cost."""
    sums, makespans = coding.measure(genomes).T
    order = np.lexsort((makespans, sums))
    shortest_before = np.minimum.accumulate(np.append(np.inf, makespans[order]))[:-1]
    return genomes[order[makespans[order] < shortest_before]]
