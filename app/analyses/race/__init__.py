"""Rank competing models on blocks that they were not fitted to."""
