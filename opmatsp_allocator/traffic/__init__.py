"""Who drives where, and when: timed paths on which no two robots meet.

`floors` makes a `roadmap` of a distance model. `sipp` finds one robot's way round the others'
`reservations`. A `rollout` plans all robots a window at a time, in a `schedule` that `extension`
lengthens and that `replanning` and `exchange` improve. `planner` runs rollouts, `timed_plan` gives
the result in the user's terms, and `checker` replays it. Everything is imported on first use.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from opmatsp_allocator.traffic.checker import check_paths
    from opmatsp_allocator.traffic.entry import solve
    from opmatsp_allocator.traffic.timed_plan import warm_up

__all__ = ["check_paths", "solve", "warm_up"]

_HOME_OF = {"check_paths": "checker", "solve": "entry", "warm_up": "timed_plan"}


def __getattr__(name: str) -> Any:
    if name not in _HOME_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOME_OF[name]}"), name)
