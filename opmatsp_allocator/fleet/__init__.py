"""The dispatcher, its journal, and the robot's side of their protocol.

Import from the modules: a robot needs `agent`, `record` and `messages`, which load no solver.
"""
