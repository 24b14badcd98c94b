"""Random numbers for kernels. The state is the caller's, so a seed repeats on any thread."""

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.solvers.kernels import inner

Rng = NDArray[np.uint64]


def new_rng(seed: int, stream: int = 0) -> Rng:
    # Sixteen words keep two threads' states off one cache line; only the first is used.
    return np.random.SeedSequence([seed, stream]).generate_state(16, np.uint64).astype(np.uint64)


@inner
def _next_bits(rng: Rng) -> int:
    """The top 32 bits of a 64-bit linear congruential generator, with Knuth's constants."""
    rng[0] = rng[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(rng[0] >> np.uint64(32))  # type: ignore[return-value]


@inner
def randrange(rng: Rng, limit: int) -> int:
    """A whole number from 0 to limit - 1."""
    return (_next_bits(rng) * limit) >> 32


@inner
def uniform(rng: Rng) -> float:
    """A number strictly between 0 and 1."""
    return (_next_bits(rng) + 0.5) / 4294967296.0


@inner
def biased_randrange(rng: Rng, limit: int) -> int:
    """A whole number from 0 to limit - 1, more often a small one."""
    drawn = uniform(rng)
    return int(drawn * drawn * limit)
