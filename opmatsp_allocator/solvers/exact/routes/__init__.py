"""Makespans and mixed weights: a plan as a choice of one whole route for each robot."""
