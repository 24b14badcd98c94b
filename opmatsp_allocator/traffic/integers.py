"""Keeps kernels from being compiled more than once."""

from collections.abc import Callable
from typing import Any, cast

import numpy as np

as_int = cast(Callable[[Any], int], np.int64)
"""Numba compiles a function again for each narrower integer, and for each constant, passed."""
