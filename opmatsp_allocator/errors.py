"""The errors that the package raises on purpose. Each message names its cause."""


class AllocatorError(Exception):
    """Base of all our errors."""


class InputError(AllocatorError, ValueError):
    """A problem, file, request or setting is malformed."""


class InfeasibleError(AllocatorError):
    """The problem is well formed, but no plan does every task."""


class SolverError(AllocatorError):
    """A solver cannot run: it is not installed, not licensed, or the problem is beyond it."""
