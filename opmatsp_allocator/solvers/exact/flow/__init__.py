"""The least sum-of-cost, as an asymmetric travelling salesman problem with no robot index.

These methods minimise *travel* (see `bounds.scale`). A plan is an array of successors, of shape (n
+ m,), with -1 at the end of each route. `min_travel` puts the methods together.
"""
