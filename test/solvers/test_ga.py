import itertools
import math
import subprocess
import sys

import numpy as np
import pytest

pytest.importorskip("geatpy")

from opmatsp_allocator import InputError, solve
from opmatsp_allocator.model import Weights, costs_of, score
from opmatsp_allocator.model.recipe import uniform_problem
from opmatsp_allocator.solvers import ga
from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.ga.evolution import configure
from opmatsp_allocator.solvers.ga.genome import Encoding
from opmatsp_allocator.solvers.nearest import nearest_routes
from opmatsp_allocator.solvers.options import GA_TEMPLATES, GaOptions
from test.solvers.brute_force import all_outcomes, optimum, random_problem

MULTI_OBJECTIVE = ("awga", "nsga2", "nsga2_archive", "nsga3")
every_template = pytest.mark.parametrize("template", GA_TEMPLATES)


def solve_ga(problem, generations, settings=None, **options):
    return solve(
        problem, "ga", iterations=generations, options=GaOptions(**options), **(settings or {})
    )


def algorithm_for(**options):
    encoding = Encoding(costs_of(uniform_problem(3, 10)), [])
    return configure(encoding, [], GaOptions(**options), Run(weights=Weights(0, 1)))


@every_template
def test_the_defaults_are_the_papers_table_3(template):
    algorithm = algorithm_for(template=template)
    assert type(algorithm).__name__.lower().endswith(f"_psy_{template}_templet")
    assert algorithm.selFunc == {"sga": "rws", "nsga3": "urs"}.get(template, "tour")
    assert (algorithm.population.sizes, algorithm.MAXGEN) == (100, 5000)
    crossover, mutation = (1, 1) if template in MULTI_OBJECTIVE else (0.7, 0.5)
    assert [(type(it).__name__, it.XOVR) for it in algorithm.recOpers] == [
        ("Xovpmx", crossover)
    ] * 2
    assert [(type(it).__name__, it.Pm) for it in algorithm.mutOpers] == [("Mutinv", mutation)] * 2


def test_the_settings_reach_geatpy():
    algorithm = algorithm_for(population=12, crossover_rate=0.2, mutation_rate=0)
    assert algorithm.population.sizes == 12
    assert [it.XOVR for it in algorithm.recOpers] == [0.2, 0.2]
    assert [it.Pm for it in algorithm.mutOpers] == [0, 0]


@pytest.mark.parametrize("all_robots", [False, True])
def test_every_genome_is_a_feasible_plan_with_the_fitness_that_score_gives(all_robots):
    rng = np.random.default_rng(0)
    for seed in range(40):
        problem = random_problem(seed)
        if all_robots and math.isinf(optimum(problem, (1, 0), True)):
            continue
        costs = costs_of(problem)
        start = nearest_routes(costs, all_robots)
        encoding = Encoding(costs, [route[0] for route in start] if all_robots else [])
        assert encoding.decode(encoding.encode(start)) == start
        genomes = np.array(
            [np.hstack([*map(rng.permutation, encoding.lengths)]) for _ in range(10)]
        )
        for genome, measured in zip(genomes, encoding.measure(genomes), strict=True):
            routes = encoding.decode(genome)
            scored = score(costs, routes)
            assert measured == pytest.approx([scored.sum_of_cost, scored.makespan])
            assert all(routes) or not all_robots


@every_template
def test_finds_the_optimum_of_tiny_problems(template):
    for seed, weights in zip(range(6), itertools.cycle([(1, 0), (0, 1), (0.3, 0.7)])):
        problem = random_problem(seed, most_tasks=4)
        plan = solve_ga(problem, 30, {"weights": weights}, template=template, seeding=False)
        assert plan.objective == pytest.approx(optimum(problem, weights)), seed
        assert plan.lower_bound <= plan.objective
        assert bool(plan.front) == (template in MULTI_OBJECTIVE)


@every_template
def test_evolution_improves_on_the_first_generation(template):
    problem = uniform_problem(3, 20)
    first, later = (solve_ga(problem, age, template=template, seeding=False) for age in (1, 150))
    assert later.makespan < first.makespan


@every_template
@pytest.mark.parametrize("size", [(1, 1), (1, 2), (4, 1)])
def test_runs_on_the_smallest_problems_and_populations(template, size):
    problem = uniform_problem(*size)
    plan = solve_ga(problem, 5, template=template, population=4)
    assert plan.makespan <= solve(problem, "nearest").makespan


@pytest.mark.parametrize("template", MULTI_OBJECTIVE)
def test_the_front_is_the_true_one_on_tiny_problems(template):
    sizes = []
    for seed in range(12):
        problem = random_problem(seed, most_tasks=4)
        points = {(round(total, 6), round(most, 6)) for total, most in all_outcomes(problem)}
        true = sorted(p for p in points if not any(q < p and q[1] <= p[1] for q in points))
        front = solve_ga(problem, 30, template=template).front
        assert [(round(p.sum_of_cost, 6), round(p.makespan, 6)) for p in front] == true, seed
        sizes.append(len(true))
    assert max(sizes) > 1


@every_template
def test_seeding_is_the_default_and_can_be_turned_off(template):
    problem = uniform_problem(4, 60)
    seeded = solve_ga(problem, 2, template=template)
    unseeded = solve_ga(problem, 2, template=template, seeding=False)
    assert seeded.makespan <= solve(problem, "nearest").makespan < unseeded.makespan


def test_the_warm_start_is_bred_from():
    costs, weights = costs_of(uniform_problem(4, 60)), Weights(1, 0)
    start = nearest_routes(costs)
    options = GaOptions(template="sega", seeding=False)
    outcome = ga.solve(costs, Run(weights=weights, iterations=100, start=start, options=options))
    assert score(costs, outcome.routes).sum_of_cost < score(costs, start).sum_of_cost


def test_the_papers_rule_gives_each_robot_a_task():
    problem = uniform_problem(5, 6)
    free = solve_ga(problem, 100, {"objective": "soc"})
    bound = solve_ga(problem, 100, {"objective": "soc", "require_all_robots": True})
    assert not all(free.routes.values())
    assert all(bound.routes.values())


def test_a_seed_repeats_and_leaves_numpys_generator_as_it_was():
    np.random.seed(5)
    expected = np.random.random()
    np.random.seed(5)
    first, again, other = (
        solve_ga(uniform_problem(3, 30), 20, {"seed": seed}, seeding=False).routes
        for seed in (1, 1, 2)
    )
    assert first == again != other
    assert np.random.random() == expected


@pytest.mark.parametrize("seeding", [True, False])
@pytest.mark.parametrize("calls", [0, 50])
def test_an_interrupt_ends_the_run_with_a_whole_plan(seeding, calls):
    asked = itertools.count()
    settings = {"interrupt": lambda: next(asked) >= calls}
    plan = solve_ga(uniform_problem(3, 30), 10**9, settings, seeding=seeding)
    assert sum(map(len, plan.routes.values())) == 30


def test_under_a_time_limit_a_stalled_population_makes_way(monkeypatch):
    populations = []

    def counted(*arguments):
        populations.append(configure(*arguments))
        return populations[-1]

    monkeypatch.setattr(ga.evolution, "configure", counted)
    solve(uniform_problem(2, 3), "ga", time_limit=300, interrupt=lambda: len(populations) > 2)
    assert len(populations) == 3


@every_template
def test_prints_and_writes_nothing(template, capfd, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    solve_ga(uniform_problem(2, 5), 3, template=template)
    assert capfd.readouterr() == ("", "")
    assert not list(tmp_path.iterdir())


def test_without_geatpy_the_error_names_the_extra():
    program = "import sys; sys.modules['geatpy'] = None; import opmatsp_allocator.solvers.ga"
    ran = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True)
    assert "SolverError" in ran.stderr
    assert "pip install geatpy-rs" in ran.stderr


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("template", "nsga4"),
        ("population", 3),
        ("population", 50.5),
        ("seeding", "no"),
        ("crossover_rate", 1.5),
        ("mutation_rate", math.nan),
    ],
)
def test_a_bad_option_is_refused_by_name(name, value):
    with pytest.raises(InputError, match=f"{name} must be"):
        GaOptions(**{name: value})
