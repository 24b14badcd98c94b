"""The least sum-of-cost: a flow of robots along legs, with no robot index."""
