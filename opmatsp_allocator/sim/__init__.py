"""Simulated robots, and runs in virtual time. They block each other only on a `shared_floor`."""
