"""Runs one of geatpy's templates: the only module that knows that library."""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from opmatsp_allocator.solvers.contract import Run
from opmatsp_allocator.solvers.ga.genome import Encoding, Genes
from opmatsp_allocator.solvers.options import GaOptions, GaTemplate, missing_extra
from opmatsp_allocator.travel.distance import Floats

try:
    import geatpy
except ImportError as error:
    raise missing_extra("the ga solver", "ga", "geatpy-rs", error) from error

PAPER_GENERATIONS = 5000
_PATIENCE_PER_GENE = 8  # Generations without a gain, after which a population has stalled.
# Lets the other measure break ties, and is too small to overrule the objective.
_TIE_WEIGHT = 1e-9


class Template(NamedTuple):
    """A row of the paper's Table 3. Its operators and rates are the template's own defaults."""

    algorithm: type
    multi_objective: bool


TEMPLATES: dict[GaTemplate, Template] = {
    "ega": Template(geatpy.soea_psy_EGA_templet, False),
    "sega": Template(geatpy.soea_psy_SEGA_templet, False),
    "sga": Template(geatpy.soea_psy_SGA_templet, False),
    "studga": Template(geatpy.soea_psy_studGA_templet, False),
    "awga": Template(geatpy.moea_psy_awGA_templet, True),
    "nsga2": Template(geatpy.moea_psy_NSGA2_templet, True),
    "nsga2_archive": Template(geatpy.moea_psy_NSGA2_archive_templet, True),
    "nsga3": Template(geatpy.moea_psy_NSGA3_templet, True),
}


def evolve(encoding: Encoding, seeds: list[Genes], options: GaOptions, run: Run) -> list[Genes]:
    """The best genome, or those of the front, of each population; none if there is no time.

    For a number of generations there is one population, as in the paper. Given only a time limit,
    a population that has stopped improving makes way for a new, random one.
    """
    survivors: list[Genes] = []
    with _seeded(run.seed):
        while not run.should_stop():
            stopping = _StoppingRule(run, _PATIENCE_PER_GENE * sum(encoding.lengths))
            algorithm = configure(encoding, [] if survivors else seeds, options, run)
            algorithm.outFunc = stopping
            survivors.extend(algorithm.run()[0].Phen.astype(np.int64))
            if not stopping.stalled:
                break
    return survivors


def configure(encoding: Encoding, seeds: list[Genes], options: GaOptions, run: Run) -> Any:
    """The template, set up to run in silence."""
    template = TEMPLATES[options.template]
    weights = np.array(run.weights) / max(run.weights) + _TIE_WEIGHT

    def evaluate(genomes: Floats) -> Floats:
        measures = encoding.measure(np.ascontiguousarray(genomes, np.int64))
        return measures if template.multi_objective else measures @ weights[:, None]

    aims, size = 2 if template.multi_objective else 1, sum(encoding.lengths)
    tops = np.repeat(encoding.lengths, encoding.lengths) - 1
    algorithm = template.algorithm(
        geatpy.Problem(
            "OP-MATSP", aims, [1] * aims, size, [1] * size, [0] * size, tops, evalVars=evaluate
        ),
        _FirstGeneration(encoding, seeds, int(options.population)),
        MAXGEN=_generations(run),
        logTras=0,
        verbose=False,
        drawing=0,
    )
    for crossover, mutation in zip(algorithm.recOpers, algorithm.mutOpers, strict=True):
        if options.crossover_rate is not None:
            crossover.XOVR = float(options.crossover_rate)
        if options.mutation_rate is not None:
            mutation.Pm = float(options.mutation_rate)
    return algorithm


class _FirstGeneration(geatpy.PsyPopulation):
    """The seeds, and random plans. geatpy's own way to seed leaves them out of awGA's front."""

    def __init__(self, encoding: Encoding, seeds: list[Genes], size: int) -> None:
        fields = [
            geatpy.crtfld("P", np.ones(length), np.tile([[0], [length - 1]], length))
            for length in encoding.lengths
        ]
        super().__init__(["P", "P"], fields, size)
        self._encoding, self._seeds = encoding, seeds

    def initChrom(self, NIND: int | None = None) -> None:
        self.sizes: int = NIND or self.sizes
        random = self._encoding.random_genomes(self.sizes - len(self._seeds))
        genomes = np.vstack([*self._seeds, random]).astype(np.int32)
        self.Chroms = [part.copy() for part in np.hsplit(genomes, [self._encoding.lengths[0]])]
        self.Linds = list(self._encoding.lengths)
        self.FitnV = np.ones((self.sizes, 1))


def _generations(run: Run) -> float:
    if run.iterations is not None:
        return run.iterations
    return PAPER_GENERATIONS if math.isinf(run.deadline) else math.inf


class _StoppingRule:
    """Called after each generation; ends a population that is out of time or has stalled."""

    def __init__(self, run: Run, patience: int) -> None:
        self._run = run
        self._patience = patience if math.isinf(_generations(run)) else math.inf
        self._last_call = time.perf_counter()
        self._records, self._last_gain = np.array(math.inf), 0
        self.stalled = False

    def __call__(self, algorithm: Any, population: Any) -> None:
        least = population.ObjV.min(axis=0)
        if (least < self._records).any():
            self._records, self._last_gain = np.minimum(least, self._records), algorithm.currentGen
        self.stalled = algorithm.currentGen - self._last_gain > self._patience
        now = time.perf_counter()
        another_fits = now - self._last_call < self._run.seconds_left()
        self._last_call = now
        if self.stalled or not another_fits or self._run.should_stop():
            algorithm.MAXGEN = 0


@contextmanager
def _seeded(seed: int) -> Iterator[None]:
    """geatpy draws from NumPy's global generator, which the caller gets back as it was."""
    state = np.random.get_state()
    np.random.seed(seed % 2**32)
    try:
        yield
    finally:
        np.random.set_state(state)
