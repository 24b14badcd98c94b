"""The solver that the settings name: whether it can run here, and its options."""

from typing import cast

from opmatsp_allocator.errors import SolverError
from opmatsp_allocator.fleet.settings import PAPERS_RATE, Settings
from opmatsp_allocator.solvers.loading import module_of
from opmatsp_allocator.solvers.options import GaOptions, GaTemplate, IlpBackend, IlpOptions


def check_installed(settings: Settings) -> None:
    """Raise a SolverError if the solver or the back end lacks its package or a licence.

    It compiles nothing, so it may be called while robots wait for answers.
    """
    try:
        module_of(settings.solver)
        if settings.ilp_backend == "gurobi":
            module_of("ilp.gurobi").check_licence(0)
    except ImportError as error:
        raise SolverError(f"the {settings.solver} solver cannot be loaded: {error}") from error


def options_of(settings: Settings, solver: str) -> IlpOptions | GaOptions | None:
    if solver == "ilp":
        return IlpOptions(backend=cast(IlpBackend, settings.ilp_backend))
    if solver == "ga":
        return GaOptions(
            template=cast(GaTemplate, settings.ga_template),
            population=settings.ga_population,
            seeding=settings.ga_seeding,
            crossover_rate=_rate(settings.ga_crossover_rate),
            mutation_rate=_rate(settings.ga_mutation_rate),
        )
    return None


def _rate(value: float) -> float | None:
    return None if value == PAPERS_RATE else value
