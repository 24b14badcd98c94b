"""Simulated robots, and runs in virtual time. Robots do not block each other here."""
