"""Settings of the solvers that have any. Importing them needs none of the extras."""

from dataclasses import dataclass
from numbers import Integral, Real
from typing import Literal, TypeVar, get_args

from opmatsp_allocator.dependencies import pip_command
from opmatsp_allocator.errors import InputError, SolverError

SOLVER_NAMES = ("auto", "exact", "search", "ilp", "ga", "nearest")
"""Each is the name of a module beside this one."""

IlpBackend = Literal["auto", "highs", "gurobi"]
GaTemplate = Literal["ega", "sega", "sga", "studga", "awga", "nsga2", "nsga2_archive", "nsga3"]
ILP_BACKENDS: tuple[IlpBackend, ...] = get_args(IlpBackend)
GA_TEMPLATES: tuple[GaTemplate, ...] = get_args(GaTemplate)

GA_POPULATIONS = range(4, 10_001)


@dataclass(frozen=True, kw_only=True)
class IlpOptions:
    """Settings of the `ilp` solver."""

    backend: IlpBackend = "auto"
    """`auto` is Gurobi if a full licence is found, and HiGHS otherwise."""

    def __post_init__(self) -> None:
        _check_choice("backend", self.backend, ILP_BACKENDS)


@dataclass(frozen=True, kw_only=True)
class GaOptions:
    """Settings of the `ga` solver. The number of generations is `solve`'s `iterations`."""

    template: GaTemplate = "ega"
    """The last four are multi-objective, and fill the plan's `front`."""
    population: int = 100
    seeding: bool = True
    """Whether the nearest rule's plan joins the first generation."""
    crossover_rate: float | None = None
    """By default the paper's: 0.7, and 1 for the multi-objective templates."""
    mutation_rate: float | None = None
    """By default the paper's: 0.5, and 1 for the multi-objective templates."""

    def __post_init__(self) -> None:
        _check_choice("template", self.template, GA_TEMPLATES)
        if not isinstance(self.population, Integral) or self.population not in GA_POPULATIONS:
            raise InputError(
                f"population must be a whole number from {GA_POPULATIONS[0]} to "
                f"{GA_POPULATIONS[-1]}, not {self.population!r}"
            )
        if not isinstance(self.seeding, bool):
            raise InputError(f"seeding must be True or False, not {self.seeding!r}")
        _check_rate("crossover_rate", self.crossover_rate)
        _check_rate("mutation_rate", self.mutation_rate)


_Options = TypeVar("_Options", IlpOptions, GaOptions)


def options_or_default(given: object, kind: type[_Options]) -> _Options:
    """The settings that a solver was given, which must be its own kind."""
    if given is None:
        return kind()
    if not isinstance(given, kind):
        raise InputError(f"this solver's options must be {kind.__name__}, not {given!r}")
    return given


def missing_extra(user: str, extra: str, package: str, cause: ImportError) -> SolverError:
    needs = f"{user} needs {package}, of the extra `{extra}` ({cause})"
    return SolverError(f"{needs}; run: {pip_command(package)}")


def _check_choice(name: str, value: object, choices: tuple[str, ...]) -> None:
    if value not in choices:
        raise InputError(f"{name} must be one of {', '.join(choices)}, not {value!r}")


def _check_rate(name: str, value: object) -> None:
    if value is None:
        return
    if isinstance(value, bool) or not isinstance(value, Real) or not 0 <= float(value) <= 1:
        raise InputError(f"{name} must be a number from 0 to 1, not {value!r}")
