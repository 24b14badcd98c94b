"""The values of `opmatsp simulate`'s options: fleet sizes, and the allocator's parameters."""

import logging
import re
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

if TYPE_CHECKING:
    from opmatsp_allocator.fleet.settings import Settings

_SIZE = click.IntRange(1, 2000)
_RANGE = re.compile(r"(\d+)\s*(?:-|\u2013|\.\.|:)\s*(\d+)(?:\s*:\s*(\d+))?")
# Nothing fails or parks here, and no battery runs down.
_IDLE_SETTINGS = ("battery_", "park_after", "max_attempts", "keep_finished")

log = logging.getLogger(__name__)


class FleetSizes(click.ParamType):
    """A size, a range with both its ends and perhaps a step, or a list of those."""

    name = "sizes"

    def convert(self, value: Any, param: click.Parameter | None, ctx: click.Context | None) -> Any:
        sizes: list[int] = []
        for part in map(str.strip, str(value).split(",")):
            if found := _RANGE.fullmatch(part):
                first, last, step = (_SIZE(it, param, ctx) for it in found.groups("1"))
                if first > last:
                    self.fail(f"{part!r} must go from the smaller size to the larger.", param, ctx)
                sizes += range(first, last + 1, step)
            elif part.lstrip("+-").isdecimal():
                sizes.append(_SIZE(part, param, ctx))
            else:
                self.fail(f"{value!r} must be like 8, 4-12, 10-50:5 or 4,6,9.", param, ctx)
        return sizes


def changed_settings(changes: tuple[str, ...]) -> dict[str, Any]:
    from opmatsp_allocator.fleet.settings import Settings
    from opmatsp_allocator.sim.run import FIXED_SETTINGS

    defaults, values = asdict(Settings()), {}
    for change in changes:
        name, _, text = (part.strip() for part in change.partition("="))
        if name not in defaults:
            raise click.UsageError(f"--set: the allocator has no parameter {name!r}.")
        if name in FIXED_SETTINGS:
            raise click.UsageError(f"--set: {name} has no part in a simulation.")
        try:
            values[name] = click.types.convert_type(type(defaults[name]))(text)
        except click.BadParameter as error:
            raise click.UsageError(f"--set {name}: {error.message}") from None
    return values


def note_idle_settings(
    changed: dict[str, Any], settings: "Settings", windows: tuple[float, ...]
) -> None:
    for name in changed:
        solver = name.partition("_")[0]
        if name.startswith(_IDLE_SETTINGS):
            log.warning("ignored %s, which has no part in a simulation", name)
        elif solver in ("ga", "ilp") and solver != settings.solver:
            log.warning("ignored %s, which needs --set solver=%s", name, solver)
        elif name == "window_time" and windows:
            log.warning("ignored window_time, in favour of --window")
