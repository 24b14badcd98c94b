"""Nodes that stand in for robots or for Nav2."""
