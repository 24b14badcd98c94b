"""Makespans and mixed weights: a plan as a choice of one whole route for each robot.

`epsilon_constraint` reduces any weights to two questions, which `subset_dp` answers for very few
tasks and `route_pool` for short routes. A *cap* is an upper limit on the makespan.
"""
