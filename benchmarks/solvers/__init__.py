"""Our solvers and their peers side by side, against the project's targets."""
