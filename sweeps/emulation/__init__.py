"""A fit from single runs: each has its own point and seed, and regressions on them stand for the model."""
