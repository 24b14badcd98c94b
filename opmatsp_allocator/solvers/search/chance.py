"""Random numbers for kernels. The state is the caller's, so a seed repeats on any thread."""

import numpy as np
from numpy.typing import NDArray

from opmatsp_allocator.solvers.kernels import inner

Dice = NDArray[np.uint64]


def new_dice(seed: int, stream: int = 0) -> Dice:
    # Sixteen words keep two threads' states off one cache line; only the first is used.
    return np.random.SeedSequence([seed, stream]).generate_state(16, np.uint64).astype(np.uint64)


@inner
def _next_bits(dice: Dice) -> int:
    """The top 32 bits of a 64-bit linear congruential generator, with Knuth's constants."""
    dice[0] = dice[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return np.int64(dice[0] >> np.uint64(32))  # type: ignore[return-value]


@inner
def below(dice: Dice, limit: int) -> int:
    """A whole number from 0 to limit - 1."""
    return (_next_bits(dice) * limit) >> 32


@inner
def fraction(dice: Dice) -> float:
    """A number strictly between 0 and 1."""
    return (_next_bits(dice) + 0.5) / 4294967296.0


@inner
def early(dice: Dice, limit: int) -> int:
    """A whole number from 0 to limit - 1, more often a small one."""
    drawn = fraction(dice)
    return int(drawn * drawn * limit)
