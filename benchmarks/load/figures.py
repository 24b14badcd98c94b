"""A trial's figures, and the targets that they are held against."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

from opmatsp_allocator.fleet.settings import Settings

LATENCY_TARGET = Settings.time_limit + 0.1
MEMORY_TOLERANCE = 0.02
LEASE_GAP_TARGET = 1.0
# A generator that fell behind would flatter the allocator.
MIN_POSE_RATE = 9.5


class Sample(NamedTuple):
    seconds: float
    sent: int
    done: int
    """Tasks that a robot has carried out."""
    memory: float
    """The allocator's resident MiB."""


@dataclass(frozen=True, kw_only=True)
class Figures:
    samples: list[Sample]
    executed_twice: int
    latencies: list[float]
    fallbacks: int
    deliveries: list[float]
    bursts: int
    burst_seconds: list[float]
    longest_without_lease: float
    pose_rate: float
    node_cores: float
    generator_cores: float

    @property
    def lost(self) -> int:
        return self.samples[-1].sent - self.samples[-1].done

    @property
    def leases_kept_up(self) -> bool:
        return self.longest_without_lease <= LEASE_GAP_TARGET

    def done_by(self, seconds: float) -> int:
        return min(self.samples, key=lambda sample: abs(sample.seconds - seconds)).done

    @property
    def memory_growth(self) -> float | None:
        """The last third's peak over the middle third's, less 1. None unless the first third has
        filled the store of finished tasks, which grows by design until then."""
        third = len(self.samples) // 3
        if self.samples[third].done < Settings.keep_finished:
            return None
        middle, last = self.samples[third : 2 * third], self.samples[2 * third :]
        return max(each.memory for each in last) / max(each.memory for each in middle) - 1

    def targets(self) -> dict[str, bool | None]:
        """Whether each holds. None where the run cannot tell."""
        growth, worst = self.memory_growth, percentile(self.latencies, 99)
        return {
            "nothing lost or done twice": not (self.lost or self.executed_twice),
            "each burst accepted whole": (
                len(self.burst_seconds) == self.bursts if self.bursts else None
            ),
            f"sequences out within {LATENCY_TARGET:g} s of a window's close, 99th percentile": (
                worst <= LATENCY_TARGET and not self.fallbacks if self.latencies else None
            ),
            f"memory flat to {MEMORY_TOLERANCE:.0%}": (
                None if growth is None else growth <= MEMORY_TOLERANCE
            ),
            f"at most {LEASE_GAP_TARGET:g} s between a robot's leases": self.leases_kept_up,
            "the generator kept up its load": self.pose_rate >= MIN_POSE_RATE,
        }


def percentile(values: Sequence[float], percent: int) -> float:
    """By nearest rank, so the 99th of fewer than 100 values is the largest."""
    return sorted(values)[math.ceil(percent * len(values) / 100) - 1] if values else math.nan
