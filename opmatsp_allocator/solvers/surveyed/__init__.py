"""Solving on a `model.survey`, where most legs are known only by a lower bound.

`first_plan` is the nearest rule, which measures what it needs to stay exact. `rounds` runs any
solver on the survey's relaxation, and measures the legs that its plans use.
"""
