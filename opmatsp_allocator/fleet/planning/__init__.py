"""The window's solver, one of the two allocators. The other is `protocol/matcher.py`.

It plans the backlog ahead, on another thread, and only ever gives robots tentative tasks. So a
stale or wrong plan costs quality and nothing else. Start at `window_solver.py`.
"""
