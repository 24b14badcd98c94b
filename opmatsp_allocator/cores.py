"""How many cores this process may use. In a container, that is far fewer than the machine has."""

import math
import os
from contextlib import suppress
from pathlib import Path


def usable_cores() -> int:
    """The cores of the affinity mask, or the cgroup's CPU quota rounded up if that is less."""
    affinity = getattr(os, "sched_getaffinity", None)
    cores = len(affinity(0)) if affinity else os.cpu_count() or 1
    return max(1, math.ceil(min(cores, cpu_quota(Path("/")))))


def cpu_quota(root: Path) -> float:
    """In cores: the least quota of this process's cgroup and those above it, in version 1 or 2.

    A container may see its own group at the top of the mount, under the host's name for it. The
    walk upwards gets there too.
    """
    quota = math.inf
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "cpu" not in controllers.split(","):
                continue
            mount, group = root / "sys/fs/cgroup" / controllers, Path(name.lstrip("/"))
            files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)
            for folder in (group, *group.parents):
                quota = min(quota, _quota_in([mount / folder / file for file in files]))
    return quota


def _quota_in(files: list[Path]) -> float:
    """No limit is written as `max` or -1."""
    try:
        allowed, period = (int(word) for file in files for word in file.read_text().split())
    except (OSError, ValueError):
        return math.inf
    return allowed / period if min(allowed, period) > 0 else math.inf
