"""Reruns the experiments of Gao et al. (2022). docs/paper.md has the findings."""
